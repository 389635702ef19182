"""Unpack gzip, bzip2 and xz, and refuse early what would not fit in memory."""

import bz2
import gzip
import io
import lzma
import re
from typing import Any

from lexis._support.memory import require_memory

_OPENERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_PIECE = 2**24


def require_room(size: float, name: str, held: float = 0) -> None:
    """A file of `size` bytes is in memory twice while it is read: as it is, and as columns."""
    require_memory(2 * size - held, f"Reading {name}", "Divide the file, or read it where there is more memory.")


def decompressed(content: bytes, name: str) -> bytes:
    """The bytes as they are, if they are not packed. No format states its full size, so that is projected."""
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, content)), None)
    if opener is None:
        return content
    packed, whole = io.BytesIO(content), io.BytesIO()
    with opener(packed) as stream:
        while piece := stream.read(_PIECE):
            whole.write(piece)
            require_room(whole.tell() * len(content) / packed.tell(), name, whole.tell())
    return whole.getvalue()
