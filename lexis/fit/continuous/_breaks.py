"""Where a formula jumps or bends: at fixed values of a time scale, or at times of each record's own."""

from __future__ import annotations

import ast
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.types import Floats, Integers
from lexis.fit.parts._survey import part_of, plain_value
from lexis.followup._records import expand
from lexis.followup._scales import TOLERANCE
from lexis.formula._expression import Column, Expression, Spline, Transform, drift
from lexis.formula._functions import OWN

# Time scale to the lowest and highest value that it takes in the records.
Spans = Mapping[str, tuple[float, float]]

_GRID = 4096
_CONTINUOUS = ("I", "log", "exp", "sqrt", "pmin", "pmax")


@dataclass(frozen=True, eq=False)
class Switch:
    """The formula may jump or bend where `expression`, a part of it, passes one of the `levels`."""

    expression: Expression
    levels: Floats

    def crossings(
        self, columns: Callable[[Integers, Floats], Column], low: Floats, high: Floats
    ) -> tuple[Integers, Floats]:
        """The intervals in which it passes a level, and when. `columns` serves some intervals at some times."""

        def value(which: Integers, time: Floats) -> Floats:
            try:
                found = np.asarray(self.expression.evaluate(columns(which, time)))
            except LexisError:  # Such as a difference of texts.
                found = np.empty(0)
            return found if found.shape == time.shape and found.dtype.kind == "f" else np.full(len(time), np.nan)

        every = np.arange(len(low))
        start, end = value(every, low), value(every, high)
        first = np.searchsorted(self.levels, np.minimum(start, end), side="right")
        counts = np.searchsorted(self.levels, np.maximum(start, end), side="right") - first
        which, level = expand(first, counts)
        if not len(which):
            return which, np.empty(0)
        target, low, high, start, end = self.levels[level], low[which], high[which], start[which], end[which]
        with np.errstate(all="ignore"):
            time = low + (high - low) * np.nan_to_num((target - start) / (end - start), posinf=0, neginf=0)
            missed = np.abs(value(which, time) - target) / (np.abs(end - start) + 1e-3 * np.abs(target))
        if len(curved := np.flatnonzero(~(missed < 1e-11) | np.isinf(start) | np.isinf(end))):
            low, high, rising = low[curved], high[curved], (end > start)[curved]
            for _ in range(44):
                middle = (low + high) / 2
                passed = (value(which[curved], middle) >= target[curved]) == rising
                low, high = np.where(passed, low, middle), np.where(passed, middle, high)
            time[curved] = high
        return which, time


@dataclass(frozen=True, eq=False)
class Breaks:
    """The breaks that all records share, for each scale, and the switches that depend on the record."""

    on_scales: dict[str, Floats]
    switches: tuple[Switch, ...]


def moves(expression: Expression, scales: Container[str]) -> bool:
    """Whether its value can change within a record."""
    return drift(expression, scales) != 0


def find_breaks(expressions: Iterable[Expression], spans: Spans, edges: Mapping[str, Floats]) -> Breaks:
    """Read the code for knots and comparisons, and search each function of one scale for jumps besides."""
    found = {name: [values] for name, values in edges.items() if name in spans}
    switches = []
    for expression in (expression for expression in expressions if moves(expression, spans)):
        for switch in _switches(expression, spans):
            if len(switch.expression.columns) > 1:
                switches.append(switch)
            else:
                name = switch.expression.columns[0]
                found.setdefault(name, []).append(_on_scale(switch, *spans[name]))
        if len(expression.columns) == 1 and _may_hide_a_jump(expression):
            name = expression.columns[0]
            known = np.concatenate([[], *found.setdefault(name, [])])
            found[name].append(_jumps(expression, *spans[name], known))
    return Breaks({name: _inside(np.concatenate(found[name]), *spans[name]) for name in found}, tuple(switches))


def on_scale(name: str, x: Floats) -> Column:
    """The columns of rows that have nothing but a time scale."""
    return {name: pd.Series(x, copy=False)}.__getitem__


def _may_hide_a_jump(expression: Expression) -> bool:
    """Whether its code holds more than arithmetic, splines and functions that are known to be continuous."""
    for node in ast.walk(ast.parse(expression.code, mode="eval")):
        if isinstance(node, ast.Call):
            function = expression.values.get(getattr(node.func, "id", ""))
            if not isinstance(function, Spline) and not any(function is OWN[name] for name in _CONTINUOUS):
                return True
        elif isinstance(node, ast.FloorDiv | ast.Mod | ast.Subscript | ast.Compare):
            return True
    return False


def _switches(expression: Expression, scales: Container[str]) -> Iterator[Switch]:
    """Each moving operand of a call or a comparison, against every other. Too many breaks do no harm."""
    for node in ast.walk(ast.parse(expression.code, mode="eval")):
        if isinstance(node, ast.Compare):
            operands = [node.left, *node.comparators]
        elif isinstance(node, ast.Call):
            owner = node.func.value if isinstance(node.func, ast.Attribute) else node.func
            operands = [owner, *node.args, *(keyword.value for keyword in node.keywords)]
        else:
            continue
        parts = [part_of(expression, operand) for operand in operands]
        constants = [[*part.values.values(), *_literals(o)] for o, part in zip(operands, parts, strict=True)]
        levels = [_numbers(values) for values, part in zip(constants, parts, strict=True) if not part.columns]
        for k, part in enumerate(parts):
            if not moves(part, scales):
                continue
            yield Switch(part, np.unique(np.concatenate([[0.0], *levels])))
            for j, other in enumerate(parts):
                if other.columns and j != k and not (j < k and moves(other, scales)):
                    difference = part_of(expression, ast.BinOp(operands[k], ast.Sub(), operands[j]))
                    if moves(difference, scales):
                        yield Switch(difference, np.zeros(1))


def _literals(node: ast.expr) -> list[Any]:
    return [child.value for child in ast.walk(node) if isinstance(child, ast.Constant)]


def _numbers(value: Any) -> Floats:
    """The finite numbers in a constant of a formula, and the knots of a spline."""
    if isinstance(value, Spline):
        return value.basis.breaks
    if isinstance(value, Transform):
        return _numbers([item for name, item in value.state.items() if "knots" in name])
    if isinstance(value, list | tuple):
        return np.concatenate([[], *map(_numbers, value)])
    if isinstance(value, int | float | range | np.number | np.ndarray | pd.Series | pd.Index):
        numbers = np.ravel(value)
        if numbers.dtype.kind in "fiu":
            return numbers[np.isfinite(numbers)].astype(float)
    return np.empty(0)


def _on_scale(switch: Switch, low: float, high: float) -> Floats:
    if switch.expression.code == "x0":
        return switch.levels
    grid, name = np.linspace(low, high, 257), switch.expression.columns[0]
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
