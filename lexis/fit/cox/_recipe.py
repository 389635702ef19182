"""How a Cox model was fitted, as far as checks and curves need to know."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from lexis._support.arguments import per_row


class GivenValues:
    """Weights or clusters that were given as an array. They are persons' data, so no pickle or file holds them."""

    def __init__(self, values: pd.Series | None = None, mark: float = 0.0) -> None:
        self._values, self._mark = values, mark

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return GivenValues, ()

    def of(self, L: pd.DataFrame) -> pd.Series | None:
        """The values, if this is the follow-up that they came with."""
        same = self._values is not None and self._values.index.equals(L.index) and self._mark == _mark(L)
        return self._values if same else None


def _mark(L: pd.DataFrame) -> float:
    return float(L["lex_dur"].iloc[::2].sum())


Column = str | GivenValues | None


def remembered(value: Any, L: pd.DataFrame, what: str) -> Column:
    """An argument that is a column's name or an array, in the form that a fit keeps."""
    return value if value is None or isinstance(value, str) else GivenValues(per_row(value, L, what).copy(), _mark(L))


def recalled(column: Column, L: pd.DataFrame) -> str | pd.Series | None:
    """The argument again, for other follow-up; None if that does not have it."""
    if isinstance(column, GivenValues):
        return column.of(L)
    return column if column in L.columns else None


@dataclass(frozen=True)
class Recipe:
    """`ties` is None where it is unknown. `origin` is the time at which nearly all persons entered, if there is one.

    `whole_stays` says that records ended at transitions alone, so that scales were read at the entry to a state.
    """

    ties: str | None = None
    robust: bool = False
    weights: Column = None
    cluster: Column = None
    origin: float | None = None
    whole_stays: bool = False
