"""Where a formula jumps or bends: at fixed values of a time scale, or at times of each record's own."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lexis._support.types import Floats
from lexis.fit.continuous._switches import Scan, Switch, may_hide_a_window, may_jump, moves, switches_of
from lexis.fit.parts._survey import plain_value
from lexis.followup._scales import TOLERANCE
from lexis.formula._expression import Column, Expression

# Time scale to the lowest and highest value that it takes in the records.
Spans = Mapping[str, tuple[float, float]]

# Points over a scale's span, in the search of a function of that scale alone, and of one of several columns.
_GRID, _SCAN = 4096, 2048


@dataclass(frozen=True, eq=False)
class Breaks:
    """The breaks that all records share, for each scale, and the switches that depend on the record, in order."""

    on_scales: dict[str, Floats]
    switches: tuple[Switch | Scan, ...]


def find_breaks(expressions: Iterable[Expression], spans: Spans, edges: Mapping[str, Floats]) -> Breaks:
    """Read the code for knots and comparisons, and search for the jumps that it does not show."""
    found = {name: [values] for name, values in edges.items() if name in spans}
    switches: list[Switch | Scan] = []

    def known(name: str) -> Floats:
        return np.concatenate([[], *found.setdefault(name, [np.empty(0)])])

    for expression in (expression for expression in expressions if moves(expression, spans)):
        if len(expression.columns) > 1 and may_hide_a_window(expression, spans):
            lengths = [np.ptp(spans[name]) for name in expression.columns if name in spans]
            switches.append(Scan(expression, min((x for x in lengths if x > 0), default=np.inf) / _SCAN))
        for switch in switches_of(expression, spans):
            if len(switch.expression.columns) > 1:
                switches.append(switch)
            else:
                points = known(name := switch.expression.columns[0])
                found[name].append(_on_scale(switch, *spans[name], points))
        if len(expression.columns) == 1 and may_jump(expression):
            points = known(name := expression.columns[0])
            found[name].append(_jumps(expression, *spans[name], points))
    return Breaks({name: _inside(np.concatenate(found[name]), *spans[name]) for name in found}, tuple(switches))


def on_scale(name: str, x: Floats) -> Column:
    """The columns of rows that have nothing but a time scale."""
    return {name: pd.Series(x, copy=False)}.__getitem__


def _on_scale(switch: Switch, low: float, high: float, known: Floats) -> Floats:
    if switch.expression.code == "x0" and switch.period is None:
        return switch.levels
    grid, name = np.union1d(np.linspace(low, high, 257), _inside(known, low, high)), switch.expression.columns[0]
    return switch.crossings(lambda _, x: on_scale(name, x), grid[:-1], grid[1:])[1]


def _jumps(expression: Expression, low: float, high: float, known: Floats) -> Floats:
    """The jumps that the code does not show, as in ``Age // 5`` or a function of the user's."""
    values = partial(_values, expression)
    grid = np.linspace(low, high - 2 * TOLERANCE, _GRID + 1)
    on_grid = values(grid)
    steps = np.diff(on_grid, axis=0)
    with np.errstate(all="ignore"):
        padded = np.pad(steps, [(1, 1), (0, 0)], mode="reflect")
        odd = np.nan_to_num(np.abs(steps - (padded[:-2] + padded[2:]) / 2), posinf=0).max(axis=1)
    around = np.pad(odd, 1)
    size = np.abs(np.nan_to_num(on_grid, posinf=0, neginf=0)).max()
    suspect = (odd > 1e-7 * size) & (odd >= 0.99 * np.maximum(around[:-2], around[2:]))
    known = np.sort(known)
    suspect &= np.searchsorted(known, grid[:-1] - 2 * TOLERANCE) == np.searchsorted(known, grid[1:] + 2 * TOLERANCE)
    if not suspect.any():
        return np.empty(0)
    left, right, cells = grid[:-1][suspect], grid[1:][suspect], np.arange(suspect.sum())
    for _ in range(11):
        points = np.linspace(left, right, 17, axis=1)
        with np.errstate(all="ignore"):
            steps = np.diff(values(points.ravel()).reshape(*points.shape, -1), axis=1)
            sizes = np.nan_to_num(np.abs(steps - np.median(steps, axis=1, keepdims=True)), posinf=0).max(axis=2)
        largest = sizes.argmax(axis=1)
        left, right = points[cells, largest], points[cells, largest + 1]
    return right[sizes[cells, largest] > 0.2 * odd[suspect]]


def _values(expression: Expression, x: Floats) -> Floats:
    return plain_value(expression, on_scale(expression.columns[0], x))[0].reshape(len(x), -1).astype(float)


def _inside(points: Floats, low: float, high: float) -> Floats:
    """The points strictly within the span, in order. Of those that are the same time, one is kept."""
    points = np.unique(points[(points > low + 2 * TOLERANCE) & (points < high - 2 * TOLERANCE)])
    return points[np.diff(points, append=np.inf) > 2 * TOLERANCE]
