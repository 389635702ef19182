"""How a variable is spread over the risk time. Splines learn their knots from that, as they would from a fine split.

It is found from sums over the records, so it does not depend on their order, their splitting or their parts.
"""

from __future__ import annotations

import ast
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from lexis._support.arguments import as_floats
from lexis._support.types import Floats
from lexis.fit.continuous._breaks import on_scale
from lexis.fit.continuous._switches import moves
from lexis.fit.parts._batch import Batch, Moments
from lexis.fit.parts._source import Source
from lexis.fit.parts._survey import part_of
from lexis.formula._expression import Expression

_LEVELS = np.linspace(0, 1, 2001)
_BINS = 1024


class Spread:
    """Call it with an expression for evenly spaced quantiles of its value, from the lowest to the highest."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._of_columns: dict[str, Floats] = {}

    def __call__(self, expression: Expression) -> Floats:
        expression = part_of(expression, ast.parse(expression.code, mode="eval").body)
        name = expression.columns[0]
        if expression.code == "x0":
            return self._of_column(name)
        if expression.columns == (name,) and name in self.source.head.scales:
            values = as_floats(expression.evaluate(on_scale(name, self._of_column(name))), expression.text)
            return values[np.isfinite(values)]
        return self._quantiles(expression)

    def _of_column(self, name: str) -> Floats:
        if name not in self._of_columns:
            self._of_columns[name] = self._quantiles(Expression(name, "x0", (name,), (), {}))
        return self._of_columns[name]

    def _quantiles(self, expression: Expression) -> Floats:
        limits, distinct, many = self.source.total(partial(_outline, expression))
        if not limits:
            return np.array([np.nan])
        if not many and len(distinct) < len(_LEVELS):
            values = np.array(sorted(distinct))
            below = np.cumsum([distinct[value] for value in values])
            found = values[np.searchsorted(below / below[-1], _LEVELS - 1e-12)]
            return np.sort(np.append(found, np.setdiff1d(values, found)))
        edges = np.linspace(min(limits), max(limits), _BINS + 1)
        for _ in range(5):  # A skewed variable needs finer bins where it is dense.
            below = np.maximum.accumulate(self.source.total(partial(_time_below, expression, edges)))
            below /= below[-1]
            found = np.interp(_LEVELS, below, edges)
            if np.diff(below).max() < 0.02:
                break
            edges = np.union1d(edges, found)
        found[[0, -1]] = edges[[0, -1]]
        apart = np.diff(found, prepend=-np.inf) > 1e-10 * (edges[-1] - edges[0])
        return found[apart][np.cumsum(apart) - 1]


def _segments(expression: Expression, batch: Batch) -> tuple[Floats, Floats, Floats]:
    """The lowest and highest value in each record that has one, and its weighted risk time."""
    what, time = f"The variable of {expression.text}", batch.weighted(batch.duration)
    low = high = as_floats(expression.evaluate(batch.columns), what)
    if moves(expression, batch.scales):
        end = as_floats(expression.evaluate(Moments(batch, np.arange(len(batch)), batch.duration)), what)
        start = np.where(np.isinf(low), end, low)
        low, high = np.minimum(start, end), np.maximum(start, end)
    elif any(name in batch.scales for name in expression.columns):
        low = high = np.round(low, 9)  # Age less duration is not quite the same in two records of a person.
    known = np.isfinite(low) & np.isfinite(high)
    return (low, high, time) if known.all() else (low[known], high[known], time[known])


def _outline(expression: Expression, batch: Batch) -> tuple[list[float], Any, int]:
    """The extremes, and the risk time at each value unless there are too many."""
    low, high, time = _segments(expression, batch)
    limits = [low.min(), high.max()] if len(low) else []
    if (low == high).all():
        values, codes = np.unique(low, return_inverse=True)
        if len(values) < len(_LEVELS):
            return limits, Counter(dict(zip(values.tolist(), np.bincount(codes, time).tolist(), strict=True))), 0
    return limits, Counter(), 1


def _time_below(expression: Expression, edges: Floats, batch: Batch) -> Floats:
    """The risk time up to each edge, if the value changes evenly through each record."""
    low, high, time = _segments(expression, batch)
    moving = high - low > 1e-7 * (edges[-1] - edges[0])
    first = np.maximum(np.searchsorted(edges, low), 1)
    below = np.cumsum(np.bincount(first[~moving], time[~moving], len(edges) + 1))[:-1].astype(float)
    density = time[moving] / (high - low)[moving]
    for sign, end, edge in ((1, low[moving], first[moving]), (-1, high[moving], np.searchsorted(edges, high[moving]))):
        slope, start = (
            np.cumsum(np.bincount(edge, w, len(edges) + 1))[:-1] for w in (density, density * (end - edges[0]))
        )
        below += sign * (slope * (edges - edges[0]) - start)
    return below
