"""The package's error and warning, and the phrases that their messages share."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd

_SHOWN = 5


class LexisError(ValueError):
    """Bad input. The message names the column, state or id at fault and says how to mend it."""


class LexisWarning(UserWarning):
    """Data was dropped or altered, or a result needs care."""


def calling_frame() -> tuple[FrameType, int]:
    """The innermost frame outside this package, and its stack level as seen from the caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").split(".")[0] == "lexis":
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str) -> None:
    """Give a `LexisWarning` that points at the user's own line."""
    warnings.warn(message, LexisWarning, stacklevel=calling_frame()[1])


def listed(values: Iterable[Any], most: int = 12) -> str:
    """The first few values, quoted where they are text."""
    items = [value.item() if isinstance(value, np.generic) else value for value in values]
    return ", ".join(map(repr, items[:most])) + (", ..." if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as '1 row' or '2,000 rows'."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def rows_with_ids(ids: Any, which: Any) -> str:
    """Such as '3 rows (lex_id 4, 9)', for the rows that a mask or positions select."""
    chosen = pd.Series(ids).iloc[np.asarray(which)]
    return f"{counted(len(chosen), 'row')} (lex_id {listed(chosen.unique()[: _SHOWN + 1], _SHOWN)})"


def closest(name: Any, known: Iterable[Any], cutoff: float = 0.6) -> Any:
    """The known name that `name` most likely misspells, or None."""
    plain = {re.sub(r"[\s._]+", "", str(item)).casefold(): item for item in known}
    matches = difflib.get_close_matches(re.sub(r"[\s._]+", "", str(name)).casefold(), plain, 1, cutoff)
    return plain[matches[0]] if matches else None


def unknown(kind: str, name: Any, known: Iterable[Any], where: str = "") -> LexisError:
    """The error for a name that is not among the known ones, with the likely spelling."""
    known = list(known)
    guess = closest(name, known)
    hint = "" if guess is None else f" Did you mean {listed([guess])}?"
    place = f" {where}" if where else ""
    return LexisError(f"There is no {kind} {listed([name])}{place}.{hint} Known: {listed(known) or 'none'}.")
