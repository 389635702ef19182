"""Some records at risk, and their columns at any time within them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import rows_with_ids
from lexis._support.types import Array, Booleans, Floats, Integers
from lexis.followup._units import Unit
from lexis.formula._rows import Rows


@dataclass(frozen=True, eq=False)
class Batch:
    """The `rows` of `frame`, each with its risk time, event flag, weight and cluster. Clusters are in order.

    The `zeroed` scales are missing here where the data have a 0 that stands still.
    """

    frame: pd.DataFrame
    scales: tuple[str, ...]
    unit: Unit
    rows: Integers
    duration: Floats
    event: Booleans
    weights: Floats | None = None
    clusters: Array | None = None
    zeroed: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def columns(self) -> Rows:
        """The columns at the records' starts. Each is read once."""
        return Rows(self.frame, self.rows, self.unit)

    def weighted(self, values: Array) -> Array:
        """Values, one for each record, times the weights."""
        return values if self.weights is None else values * self.weights

    def take(self, which: slice | Integers | Booleans) -> Batch:
        arrays = {name: getattr(self, name) for name in ("rows", "duration", "event", "weights", "clusters")}
        return replace(self, **{name: values[which] for name, values in arrays.items() if values is not None})

    def chunks(self, size: int) -> Iterator[Batch]:
        """Consecutive batches of about one length, and at most `size`."""
        count = -(-len(self) // size)
        for k in range(count):
            yield self.take(slice(len(self) * k // count, len(self) * (k + 1) // count))

    def described(self, which: Any) -> str:
        """Such as '3 rows (lex_id 4, 9)'."""
        return rows_with_ids(self.frame["lex_id"], self.rows[which])


class Moments:
    """The columns of the records `record`, each `time` after its start. Call it with a column's name."""

    def __init__(self, batch: Batch, record: Integers, time: Floats) -> None:
        self.batch, self.record, self.time = batch, record, time
        self._read: dict[str, pd.Series] = {}

    def __len__(self) -> int:
        return len(self.record)

    def __call__(self, name: str) -> pd.Series:
        if name not in self._read:
            self._read[name] = self._advanced(name, self.batch.columns(name), self.record)
        return self._read[name]

    def frame(self, names: Iterable[str] | None) -> pd.DataFrame:
        """Some columns, or all, with the types that they have in the data."""
        source, rows = self.batch.frame, self.batch.rows[self.record]
        columns = {name: self._advanced(name, source[name], rows) for name in (source if names is None else names)}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self)), copy=False)

    def _advanced(self, name: str, column: pd.Series, positions: Integers) -> pd.Series:
        values = (column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array).take(positions)
        if name in self.batch.scales:
            numbers = values if isinstance(values, np.ndarray) else values.to_numpy(np.float64, na_value=np.nan)
            return pd.Series(np.asarray(numbers, np.float64) + self.time, copy=False)
        return pd.Series(values, dtype=column.dtype, copy=False)


def at_starts(batch: Batch) -> Moments:
    return Moments(batch, np.arange(len(batch)), np.zeros(len(batch)))


def at_middles(batch: Batch) -> Moments:
    return Moments(batch, np.arange(len(batch)), batch.duration / 2)


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Rows from several parts as one frame. A column of categories stays one, even if their levels differ."""
    if len(frames) == 1:
        return frames[0]
    columns = {}
    for name in dict.fromkeys(name for frame in frames for name in frame.columns):
        pieces = [frame[name] if name in frame else pd.Series(np.nan, index=frame.index) for frame in frames]
        dtypes = list(dict.fromkeys(piece.dtype for piece in pieces))
        if len(dtypes) > 1:
            orders = [dtype.categories.tolist() for dtype in dtypes if isinstance(dtype, pd.CategoricalDtype)]
            values = pd.concat([piece.astype(object) for piece in pieces], ignore_index=True)
            if orders:
                levels = dict.fromkeys([*_merged(orders), *values.dropna().unique()])
                ordered = all(getattr(dtype, "ordered", True) for dtype in dtypes)
                columns[name] = values.astype(pd.CategoricalDtype(list(levels), ordered))
            else:
                columns[name] = values.infer_objects()
        else:
            columns[name] = pd.concat(pieces, ignore_index=True)
    return pd.DataFrame(columns, index=pd.RangeIndex(sum(map(len, frames))))


def _merged(orders: list[list[Any]]) -> list[Any]:
    """All levels, in an order that agrees with each part's. Where that leaves a choice, they are sorted."""
    merged: list[Any] = []
    while orders := [order for order in orders if order]:
        firsts = [order[0] for order in orders]
        free = [level for level in dict.fromkeys(firsts) if not any(level in order[1:] for order in orders)]
        merged.append(min(free or firsts[:1], key=lambda level: (isinstance(level, str), level)))
        orders = [[level for level in order if level != merged[-1]] for order in orders]
    return merged
