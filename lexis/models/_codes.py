"""Match diagnosis and drug codes by their prefixes."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from lexis import LexisError


def plain_codes(codes: Iterable[Any]) -> Any:
    """The codes without dots and spaces, in upper case."""
    return np.array([re.sub(r"[.\s]", "", str(code)).upper() for code in codes], dtype=str)


def match_prefixes(codes: Iterable[Any], prefixes: Iterable[Any]) -> Any:
    """Whether each code (down) starts with each prefix (across), as plain codes."""
    starts = plain_codes(prefixes)
    if (starts == "").any():
        raise LexisError("A code prefix is empty, and would match every code.")
    if patterns := [str(start) for start in starts if re.search(r"[-*,;%|^\[]", start)]:
        raise LexisError(f"{patterns[0]!r} is no plain prefix. List each one, as in ['I60', 'I61'], or 'I6' for all.")
    return np.char.startswith(plain_codes(codes)[:, None], starts)
