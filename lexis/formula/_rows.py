"""Some rows of a data frame, read a column at a time so that no copy of the whole is made."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import require_columns
from lexis._support.types import Integers
from lexis.followup._units import Unit
from lexis.formula._factor import plain_column


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of `frame` at `positions`, or all of them. Call it with a column's name. Times come in `unit`."""

    frame: pd.DataFrame
    positions: Integers | None = None
    unit: Unit = None
    _read: dict[str, pd.Series] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.frame) if self.positions is None else len(self.positions)

    def __call__(self, name: str) -> pd.Series:
        if name not in self._read:
            require_columns(self.frame, [name], "in the data, which the formula needs")
            column = self.frame[name]
            values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
            values = values if self.positions is None else self._own(values)
            self._read[name] = plain_column(pd.Series(values, dtype=column.dtype, copy=False), name, self.unit)
        return self._read[name]

    def _own(self, values: Any) -> Any:
        """A copy, since a formula's function may write to it."""
        return values.take(self.positions) if self._span is None else values[self._span].copy()

    @cached_property
    def _span(self) -> slice | None:
        """The positions as a slice, where they are consecutive."""
        own = self.positions
        if own is None or not len(own) or own[-1] - own[0] != len(own) - 1 or (own[1:] <= own[:-1]).any():
            return None
        return slice(own[0], own[-1] + 1)

    def in_unit(self, unit: Unit) -> Rows:
        """The same rows, with dates and time spans in another unit."""
        return self if unit == self.unit else Rows(self.frame, self.positions, unit)

    def subset(self, which: slice | Integers) -> Rows:
        """Some of these rows, with nothing read yet."""
        return Rows(self.frame, (np.arange(len(self)) if self.positions is None else self.positions)[which], self.unit)

    def chunks(self, size: int) -> Iterator[tuple[slice, Rows]]:
        """Consecutive parts of at most `size` rows."""
        positions = np.arange(len(self)) if self.positions is None else self.positions
        for start in range(0, len(self), size):
            part = slice(start, min(start + size, len(self)))
            yield part, Rows(self.frame, positions[part], self.unit)
