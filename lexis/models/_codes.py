"""Match diagnosis and drug codes by their prefixes."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from lexis import LexisError


def match_prefixes(codes: Iterable[Any], prefixes: Iterable[Any]) -> Any:
    """Whether each code (down) starts with each prefix (across). Dots, spaces and case are ignored."""
    plain, starts = ([re.sub(r"[.\s]", "", str(text)).upper() for text in texts] for texts in (codes, prefixes))
    if "" in starts:
        raise LexisError("A code prefix is empty, and would match every code.")
    return np.char.startswith(np.array(plain, dtype=str)[:, None], np.array(starts, dtype=str))
