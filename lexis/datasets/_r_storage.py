"""The two ways in which an R package keeps data: ``.rda`` files, and the database that installing makes of them."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lexis._support.errors import LexisError
from lexis._support.r_data import read_r_objects

SUFFIXES = (".rda", ".rdata")
# The object if it is there, and else the names of those that are.
Found = tuple[Any, list[str]]
_DAMAGED = (OSError, EOFError, ValueError, KeyError, lzma.LZMAError, zlib.error)


def read_files(files: Mapping[str, bytes], name: str, place: Path) -> Found:
    """The object from the file of its name, or else from a file that it shares with others."""
    for stem in sorted(files, key=lambda stem: (stem != name, not name.startswith(stem))):
        if stem == name or _mentions(files[stem], name):
            objects = read_r_objects(files[stem], f"{stem} in {place}")
            if isinstance(objects, dict) and name in objects:
                return objects[name], []
            if stem == name and isinstance(objects, dict):
                return None, [*map(str, objects), *(other for other in files if other != name)]
    return None, [stem for stem in files if stem != name]


def _mentions(content: bytes, name: str) -> bool:
    """Whether the name occurs in the file, which is far quicker to learn than what the file holds."""
    openers: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZ": bz2, b"\xfd7": lzma}
    try:
        plain = openers[content[:2]].decompress(content) if content[:2] in openers else content
    except _DAMAGED:
        return False
    return len(name.encode()).to_bytes(4, "big") + name.encode() in plain


def read_database(folder: Path, name: str) -> Found:
    """``Rdata.rdx`` gives each object's offset and size in ``Rdata.rdb``."""
    try:
        index = read_r_objects((folder / "Rdata.rdx").read_bytes(), str(folder / "Rdata.rdx"))
        if name not in index["variables"]:
            return None, [str(known) for known in index["variables"]]
        offset, size = map(int, index["variables"][name])
        with (folder / "Rdata.rdb").open("rb") as file:
            file.seek(offset)
            content = _expand(file.read(size), int(index["compressed"][0]))
    except LexisError:
        raise
    except _DAMAGED as error:
        raise LexisError(f"The data in {folder} cannot be read: {error!r}. Install the package anew.") from error
    return read_r_objects(content, f"{name} in {folder}"), []


def _expand(entry: bytes, compression: int) -> bytes:
    """A compressed entry starts with four bytes of length; above level 1, a letter for the method follows."""
    if compression < 2:
        return zlib.decompress(entry[4:]) if compression else entry
    method, body = entry[4:5], entry[5:]
    if method == b"Z":
        filters = [{"id": lzma.FILTER_LZMA2, "dict_size": 2**26}]
        return lzma.decompress(body, lzma.FORMAT_RAW, filters=filters)
    return bz2.decompress(body) if method == b"2" else zlib.decompress(body) if method == b"1" else body
