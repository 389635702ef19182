"""Find and read the data sets of R packages. Most are GPL, so lexis ships none of them."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import pandas as pd

from lexis._support.errors import LexisError, unknown
from lexis._support.files import replacing
from lexis.datasets._r_storage import SUFFIXES, Found, read_database, read_files


def load_r(
    package: str,
    name: str,
    *,
    path: str | os.PathLike[str] | None = None,
    download: bool = False,
    mirror: str | None = None,
) -> pd.DataFrame:
    """Read a data frame of an R package: ``load_r("survival", "nafld1")`` is R's ``survival::nafld1``.

    R itself is not needed. Without `path` it looks in its cache (the folder that ``LEXIS_DATA`` names, or else
    ``lexis`` in your cache folder) and then in the installed R libraries.

    Parameters
    ----------
    package, name : str
    path : path, optional
        The package's source archive (``survival_*.tar.gz``), or a folder with that archive, the package or its data.
    download : bool
        If the data is not found, fetch the source archive into the cache. Nothing is fetched otherwise.
    mirror : str, optional
        The address of the CRAN mirror to fetch from; by default that in ``CRAN_MIRROR``, or else the one
        that R is set to use.
    """
    if not isinstance(package, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9.]*", package) or not isinstance(name, str):
        raise LexisError(f"Give the names of an R package and of its data set, not {package!r} and {name!r}.")
    if path is not None and not Path(path).expanduser().exists():
        raise LexisError(f"There is no file or folder {os.fspath(path)!r}.")
    known: list[str] = []
    for place in _places(package, download, mirror) if path is None else [Path(path).expanduser()]:
        data, others = _look_in(place, package, name, is_shared=path is None and place == _cache())
        if isinstance(data, pd.DataFrame):
            return data
        if data is not None:
            raise LexisError(f"The file for {name} in {place} holds no data frame of that name.")
        known += others
    if known:
        raise unknown("data set", name, sorted(set(known)), f"in {package}")
    where = "" if path is None else f" in {os.fspath(path)!r}"
    raise LexisError(
        f"{package}'s data set {name!r} was not found{where}, and lexis may not ship it. Install {package} in R, or "
        f"give download=True. On a server without a network, copy the source archive ({package}_*.tar.gz, from "
        f"CRAN) there, and give it as path= or put it in {_cache()}."
    )


def load_epi(
    name: str, *, path: str | os.PathLike[str] | None = None, download: bool = False, mirror: str | None = None
) -> pd.DataFrame:
    """Read one of Epi's data sets, such as ``"DMlate"``. It is `load_r` for that package."""
    return load_r("Epi", name, path=path, download=download, mirror=mirror)


def _cache() -> Path:
    if folder := os.environ.get("LEXIS_DATA"):
        return Path(folder).expanduser()
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return (Path(base) if base else Path.home() / ".cache") / "lexis"


def _places(package: str, download: bool, mirror: str | None) -> Iterator[Path]:
    yield _cache()
    for variable in ("R_LIBS", "R_LIBS_USER", "R_LIBS_SITE"):
        yield from (
            Path(part).expanduser() / package for part in os.environ.get(variable, "").split(os.pathsep) if part
        )
    yield from (Path(library) / package for library in _ask_r("writeLines(.libPaths())"))
    if download:
        yield _download(package, mirror)


def _ask_r(code: str) -> list[str]:
    """The lines that R prints, or none without R. Its Windows installer leaves it off the PATH."""
    installed = sorted(Path(os.environ.get("PROGRAMFILES", "."), "R").glob("R-*/bin/Rscript.exe"))
    program = shutil.which("Rscript") or (installed[-1] if installed and "PROGRAMFILES" in os.environ else None)
    if program is None:
        return []
    try:
        return os.fsdecode(subprocess.run([program, "-e", code], capture_output=True, timeout=60).stdout).splitlines()
    except (OSError, subprocess.TimeoutExpired):
        return []


def _look_in(place: Path, package: str, name: str, is_shared: bool) -> Found:
    if place.is_file():
        is_data = place.suffix.lower() in SUFFIXES
        return read_files({place.stem: place.read_bytes()} if is_data else _unpack(place, package), name, place)
    # Loose files in the cache are Epi's: packages use the same names for different data.
    own = [] if is_shared and package != "Epi" else [place, place / "data"]
    folders = [*own, place / package / "data"]
    for folder in folders:
        if (folder / "Rdata.rdx").is_file():
            return read_database(folder, name)
    files = {f.stem: f for folder in folders for f in sorted(folder.glob("*")) if f.suffix.lower() in SUFFIXES}
    if name in files:
        return read_files({name: files[name].read_bytes()}, name, place)
    if archives := list(place.glob(f"{package}_*.tar.gz")):
        newest = max(archives, key=lambda file: [*map(int, re.findall(r"\d+", file.name))])
        return read_files(_unpack(newest, package), name, newest)
    return read_files({stem: file.read_bytes() for stem, file in files.items()}, name, place)


def _unpack(archive: Path, package: str) -> dict[str, bytes]:
    """The data files of a source archive."""
    files = {}
    try:
        with tarfile.open(archive) as tar:
            for member in tar:
                path = PurePosixPath(member.name)
                is_data = member.isfile() and path.parent.name == "data" and path.suffix.lower() in SUFFIXES
                if is_data and (stream := tar.extractfile(member)):
                    files[path.stem] = stream.read()
    except (tarfile.TarError, EOFError, OSError) as error:
        raise LexisError(f"{archive} is not a whole source archive of {package}. Get it anew.") from error
    return files


def _download(package: str, mirror: str | None) -> Path:
    """Fetch the mirror's current source archive into the cache."""
    from http.client import HTTPException
    from urllib.request import urlopen

    mirror = mirror or os.environ.get("CRAN_MIRROR") or "".join(_ask_r("writeLines(getOption('repos')[1])")[-1:])
    if not mirror.startswith(("http://", "https://", "file://")):
        raise LexisError("To download, give the address of a CRAN mirror as mirror=, or set CRAN_MIRROR to it.")
    folder = f"{mirror.rstrip('/')}/src/contrib"
    try:
        with urlopen(f"{folder}/PACKAGES", timeout=60) as response:
            index = response.read().decode("utf-8", "replace")
        if (found := re.search(rf"^Package: {re.escape(package)}\s+Version: ([\d.-]+)", index, re.MULTILINE)) is None:
            raise LexisError(f"The mirror {mirror} does not list {package}.")
        archive = _cache() / f"{package}_{found[1]}.tar.gz"
        archive.parent.mkdir(parents=True, exist_ok=True)
        with replacing(archive) as draft, urlopen(f"{folder}/{archive.name}", timeout=60) as response:
            draft.write_bytes(response.read())
            _unpack(draft, package)
    except (OSError, HTTPException) as error:
        raise LexisError(
            f"Cannot download {package} from {mirror}: {error}. Try another mirror, or give path=."
        ) from error
    return archive
