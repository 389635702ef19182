"""Find and read the data sets of R's Epi package. They are GPL, so lexis ships none of them."""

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
from lexis._support.r_data import read_r_objects

_SUFFIXES = (".rda", ".rdata")


def load_epi(
    name: str, *, path: str | os.PathLike[str] | None = None, download: bool = False, mirror: str | None = None
) -> pd.DataFrame:
    """Read one of Epi's data sets, such as ``"DMlate"``. R itself is not needed.

    Without `path` it looks in its cache (the folder that ``LEXIS_DATA`` names, or else ``lexis`` in your
    cache folder) and then in the installed R libraries.

    Parameters
    ----------
    name : str
    path : path, optional
        Epi's source archive (``Epi_*.tar.gz``), or a folder with that archive, the package or its data.
    download : bool
        If the data is not found, fetch Epi's source archive into the cache. Nothing is fetched otherwise.
    mirror : str, optional
        The address of the CRAN mirror to fetch from; by default that in ``CRAN_MIRROR``, or else the one
        that R is set to use.
    """
    if path is not None and not Path(path).expanduser().exists():
        raise LexisError(f"There is no file or folder {os.fspath(path)!r}.")
    known: list[str] = []
    for place in _places(download, mirror) if path is None else [Path(path).expanduser()]:
        content, others = _look_in(place, name)
        if content is not None:
            data = read_r_objects(content, f"{name} in {place}")
            if not isinstance(data, dict) or not isinstance(data.get(name), pd.DataFrame):
                raise LexisError(f"The file for {name} in {place} holds no data frame of that name.")
            return data[name]
        known += others
    if known:
        raise unknown("data set", name, sorted(set(known)), "in Epi")
    where = "" if path is None else f" in {os.fspath(path)!r}"
    raise LexisError(
        f"Epi's data set {name!r} was not found{where}, and lexis may not ship it. Install Epi in R, or call "
        "load_epi with download=True. On a server without a network, copy Epi's source archive "
        f"(Epi_*.tar.gz, from CRAN) there, and give it as path= or put it in {_cache()}."
    )


def _cache() -> Path:
    if folder := os.environ.get("LEXIS_DATA"):
        return Path(folder).expanduser()
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return (Path(base) if base else Path.home() / ".cache") / "lexis"


def _places(download: bool, mirror: str | None) -> Iterator[Path]:
    yield _cache()
    for variable in ("R_LIBS", "R_LIBS_USER", "R_LIBS_SITE"):
        yield from (Path(part).expanduser() / "Epi" for part in os.environ.get(variable, "").split(os.pathsep) if part)
    yield from (Path(library) / "Epi" for library in _ask_r("writeLines(.libPaths())"))
    if download:
        yield _download(mirror)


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


def _look_in(place: Path, name: str) -> tuple[bytes | None, list[str]]:
    """The data set's file if it is there, and else the names of those that are."""
    if place.is_file() and place.suffix.lower() not in _SUFFIXES:
        return _look_in_archive(place, name)
    folders = [place, place / "data", place / "Epi" / "data"]
    files = [place] if place.is_file() else [file for folder in folders for file in sorted(folder.glob("*"))]
    sets = {file.stem: file for file in files if file.suffix.lower() in _SUFFIXES}
    if name in sets:
        return sets[name].read_bytes(), []
    archives = [file for file in files if re.fullmatch(r"Epi_.*\.tar\.gz", file.name)]
    if archives:
        return _look_in_archive(max(archives, key=lambda file: [*map(int, re.findall(r"\d+", file.name))]), name)
    return None, list(sets)


def _look_in_archive(archive: Path, name: str | None) -> tuple[bytes | None, list[str]]:
    try:
        with tarfile.open(archive) as tar:
            files = {PurePosixPath(member.name): member for member in tar if member.isfile()}
            sets = {p.stem: m for p, m in files.items() if p.parent.name == "data" and p.suffix.lower() in _SUFFIXES}
            stream = tar.extractfile(sets[name]) if name in sets else None
            return (None, list(sets)) if stream is None else (stream.read(), [])
    except (tarfile.TarError, EOFError, OSError) as error:
        raise LexisError(f"{archive} is not a whole source archive of Epi. Get it anew.") from error


def _download(mirror: str | None) -> Path:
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
        if (found := re.search(r"^Package: Epi\s+Version: ([\d.-]+)", index, re.MULTILINE)) is None:
            raise LexisError(f"The mirror {mirror} does not list Epi.")
        archive = _cache() / f"Epi_{found[1]}.tar.gz"
        archive.parent.mkdir(parents=True, exist_ok=True)
        with replacing(archive) as draft, urlopen(f"{folder}/{archive.name}", timeout=60) as response:
            draft.write_bytes(response.read())
            _look_in_archive(draft, None)
    except (OSError, HTTPException) as error:
        raise LexisError(f"Cannot download Epi from {mirror}: {error}. Try another mirror, or give path=.") from error
    return archive
