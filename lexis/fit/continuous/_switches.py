"""What a formula's code says of where it jumps or bends, and the times at which that happens in a record."""

from __future__ import annotations

import ast
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.types import Floats, Integers
from lexis.fit.parts._survey import part_of, plain_value
from lexis.followup._records import expand
from lexis.formula._expression import Column, Expression, Spline, Transform, drift

# The columns of some intervals at some times.
Columns = Callable[[Integers, Floats], Column]

_SMOOTH = {"identity", "log", "log2", "log10", "log1p", "exp", "sqrt", "sin", "cos", "Spline", "Transform"}
_CLAMPS = {"pmin", "pmax", "minimum", "maximum", "clip", "abs", "absolute", "fillna", "nan_to_num"}
_MONOTONE = (_SMOOTH - {"sin", "cos", "Spline", "Transform"}) | _CLAMPS | {"floor", "ceil", "round", "astype"}
_CHOICES = {"C", "factor", "relevel", "reduced", "band", "cut", "between", "where", "ifelse"}
_KNOWN = _SMOOTH | _MONOTONE | _CHOICES | {"isna", "notna", "isnull", "notnull", "isnan"}
_MOST_TURNS, _SCANNED_AT_ONCE = 10_000, 2**16


class _Course(IntEnum):
    """How a value runs in time, between the switches of its parts."""

    STILL, STRAIGHT, MONOTONE, ANY = range(4)


@dataclass(frozen=True, eq=False)
class Switch:
    """The formula may jump or bend where `expression`, a part of it, passes a level. `levels` recur each `period`."""

    expression: Expression
    levels: Floats
    period: float | None = None

    def crossings(self, columns: Columns, low: Floats, high: Floats) -> tuple[Integers, Floats]:
        """The intervals whose ends lie on two sides of a level, and when they pass it."""

        def value(which: Integers, time: Floats) -> Floats:
            try:
                found = np.asarray(self.expression.evaluate(columns(which, time)))
            except LexisError:  # Such as a difference of texts.
                found = np.empty(0)
            return found if found.shape == time.shape and found.dtype.kind == "f" else np.full(len(time), np.nan)

        every = np.arange(len(low))
        start, end = value(every, low), value(every, high)
        which, target = self._levels_between(np.minimum(start, end), np.maximum(start, end))
        if not len(which):
            return which, np.empty(0)
        low, high, start, end = low[which], high[which], start[which], end[which]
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

    def _levels_between(self, least: Floats, most: Floats) -> tuple[Integers, Floats]:
        if self.period is None:
            first, last = np.searchsorted(self.levels, [least, most], side="right")
            which, level = expand(first, last - first)
            return which, self.levels[level]
        levels = np.unique(self.levels % self.period)
        with np.errstate(invalid="ignore"):
            turns, rest = np.divmod(np.where(most - least < _MOST_TURNS * self.period, [least, most], 0), self.period)
        first, last = turns.astype(np.int64) * len(levels) + np.searchsorted(levels, rest, side="right")
        which, level = expand(first, last - first)
        return which, level // len(levels) * self.period + levels[level % len(levels)]


@dataclass(frozen=True, eq=False)
class Scan:
    """An `expression` whose code does not show all its jumps, and so is read at points at most `step` apart."""

    expression: Expression
    step: float

    def crossings(self, columns: Columns, low: Floats, high: Floats) -> tuple[Integers, Floats]:
        """The points on both sides of each abrupt change, so that no rule can step over a window."""
        cells = np.ceil((high - low) / self.step).astype(np.int64).clip(2)
        groups = np.split(np.arange(len(low)), np.flatnonzero(np.diff(np.cumsum(cells) // _SCANNED_AT_ONCE)) + 1)
        found = []
        for group in groups:
            own, point = expand(0, cells[group] + 1)
            which = group[own]
            time = low[which] + ((high - low) / cells)[which] * point
            values = plain_value(self.expression, columns(which, time))[0].reshape(len(time), -1).astype(float)
            with np.errstate(invalid="ignore"):
                before, after = values[1:-1] - values[:-2], values[2:] - values[1:-1]
                abrupt = np.abs(after - before) > 0.25 * np.abs(after + before) + 1e-9 * np.abs(values[1:-1])
            chosen = 1 + np.flatnonzero(abrupt.any(axis=1) & (which[:-2] == which[2:]))
            found.append((which[chosen], time[chosen]))
        return np.concatenate([which for which, _ in found]), np.concatenate([time for _, time in found])


def moves(expression: Expression, scales: Container[str]) -> bool:
    """Whether its value can change within a record."""
    return drift(expression, scales) != 0


def may_jump(expression: Expression) -> bool:
    """Whether its code holds more than arithmetic, splines and functions that are known to be continuous."""
    return any(
        isinstance(node, ast.FloorDiv | ast.Mod | ast.Subscript | ast.Compare)
        or (isinstance(node, ast.Call) and _function_name(node, expression) not in _SMOOTH | {"pmin", "pmax"})
        for node in _inside_out(ast.parse(expression.code, mode="eval"))
    )


def may_hide_a_window(expression: Expression, scales: Container[str]) -> bool:
    """Whether it can jump and jump back where the ends of an interval show no switch."""
    for node in _inside_out(ast.parse(expression.code, mode="eval")):
        name = _function_name(node, expression) if isinstance(node, ast.Call) else "between"
        for operand, _ in () if name in _SMOOTH else _moving_operands(node, expression, scales):
            if name not in _KNOWN or _course(_unwrapped(operand, expression)[0], expression, scales) == _Course.ANY:
                return True
    return False


def switches_of(expression: Expression, scales: Container[str]) -> Iterator[Switch]:
    """Inner parts come first, since their switches are where the outer ones turn. Too many do no harm."""
    for node in _inside_out(ast.parse(expression.code, mode="eval")):
        for operand, levels in _moving_operands(node, expression, scales):
            inner, period = _unwrapped(operand, expression)
            yield Switch(part_of(expression, inner), levels, period)
        if isinstance(node, ast.BinOp) and moves(left := part_of(expression, node.left), scales):
            if isinstance(node.op, ast.Pow):
                yield Switch(left, np.zeros(1))
            elif isinstance(node.op, ast.Mod | ast.FloorDiv) and (period := _period(node.right, expression)):
                yield Switch(left, np.zeros(1), period)


def _inside_out(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        yield from _inside_out(child)
    yield node


def _operands(node: ast.AST) -> list[ast.expr]:
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    if isinstance(node, ast.Call):
        owner = node.func.value if isinstance(node.func, ast.Attribute) else node.func
        return [owner, *node.args, *(keyword.value for keyword in node.keywords)]
    return []


def _moving_operands(node: ast.AST, whole: Expression, scales: Container[str]) -> Iterator[tuple[ast.expr, Floats]]:
    """Each moving operand of a call or a comparison with the constants beside it, and less each other operand."""
    operands = _operands(node)
    parts = [part_of(whole, operand) for operand in operands]
    levels = [_constants(operand, whole) for operand, part in zip(operands, parts, strict=True) if not part.columns]
    for k in (k for k, part in enumerate(parts) if moves(part, scales)):
        yield operands[k], np.unique(np.concatenate([[0.0], *levels]))
        for j, other in enumerate(parts):
            if other.columns and j != k and not (j < k and moves(other, scales)):
                difference = ast.BinOp(operands[k], ast.Sub(), operands[j])
                if moves(part_of(whole, difference), scales):
                    yield difference, np.zeros(1)


def _course(node: ast.expr, whole: Expression, scales: Container[str]) -> _Course:
    if isinstance(node, ast.Compare) or not moves(part_of(whole, node), scales):
        return _Course.STILL
    if isinstance(node, ast.Name):
        return _Course.STRAIGHT
    children = _operands(node) or [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    courses = [_course(child, whole, scales) for child in children]
    moving, operator = [course for course in courses if course != _Course.STILL], getattr(node, "op", None)
    if not moving or (max(moving) == _Course.STRAIGHT and isinstance(operator, ast.Add | ast.Sub | ast.USub)):
        return max(courses)
    if len(moving) > 1:
        return _Course.ANY
    if isinstance(operator, ast.Add | ast.Sub | ast.USub | ast.Mult) or (isinstance(operator, ast.Div) and courses[0]):
        return moving[0]
    if isinstance(operator, ast.Pow | ast.FloorDiv) or (
        isinstance(node, ast.Call) and _function_name(node, whole) in _MONOTONE
    ):
        return max(moving[0], _Course.MONOTONE)
    return _Course.ANY


def _function_name(call: ast.Call, whole: Expression) -> str | None:
    """None for a function of the user's, whatever its name."""
    if isinstance(call.func, ast.Attribute):
        return call.func.attr
    function = whole.values.get(getattr(call.func, "id", ""))
    home = "numpy" if isinstance(function, np.ufunc) else str(getattr(function, "__module__", "")).split(".")[0]
    return getattr(function, "__name__", type(function).__name__) if home in ("lexis", "numpy", "builtins") else None


def _unwrapped(node: ast.expr, whole: Expression) -> tuple[ast.expr, float | None]:
    """What a remainder is taken of, and by what. Anything else comes back as it is."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mod) and (period := _period(node.right, whole)):
        return node.left, period
    return node, None


def _period(node: ast.expr, whole: Expression) -> float | None:
    numbers = _constants(node, whole) if isinstance(node, ast.Name | ast.Constant) else np.empty(0)
    return float(numbers[0]) if len(numbers) == 1 and numbers[0] > 0 else None


def _constants(node: ast.expr, whole: Expression) -> Floats:
    literals = [child.value for child in ast.walk(node) if isinstance(child, ast.Constant)]
    return _numbers([*part_of(whole, node).values.values(), *literals])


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
