"""Any function of one time scale or of two, as the curves and powers that the kernel walks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lexis._support.types import Floats, Integers
from lexis.rates._compiled import Component, Curve, Modifier, Power
from lexis.rates._tabulate import ACCURACY, tabulate

# So close to 0 that a logarithm is all that still changes.
_NEAR_ZERO = np.array([1e-30, 1e-60, 1e-90])
_MOST_PRODUCTS, _MOST_POINTS = 12, 600


@dataclass(frozen=True)
class Axis:
    """A time scale with its range, and where a function of it is likely to break."""

    scale: str
    low: float
    high: float
    hints: Floats
    may_be_missing: bool

    def curve(self, function: Callable[[Floats], Floats], accuracy: float | None = None) -> Curve | None:
        functions = tabulate(function, self.low, self.high, self.hints, accuracy)
        missing = function(np.array([np.nan]))[0] if self.may_be_missing else None
        return None if functions is None else Curve(self.scale, functions, missing=missing)

    def grid(self) -> Floats:
        """Four points between any two likely breaks, and some evenly spread."""
        edges = np.unique([self.low, self.high, *self.hints[(self.hints > self.low) & (self.hints < self.high)]])
        within = edges[:-1, None] + np.diff(edges)[:, None] * np.array([0.01, 0.31, 0.67, 0.99])
        return np.append(within, np.linspace(self.low, self.high, 24))


def of_one_scale(function: Callable[[Floats], Floats], axis: Axis, modifier: Modifier | None) -> Component | None:
    """The component whose log rate is the function. A logarithm that is singular at 0 becomes a power."""
    exponents = _exponents_at_zero(function) if -1e-9 < axis.low < 0.05 * axis.high else None
    if exponents is None:
        curve = axis.curve(function)
        return None if curve is None else Component(curves=(replace(curve, modifier=modifier),))

    def rest(x: Floats) -> Floats:
        x = np.maximum(x, _NEAR_ZERO[0])
        return function(x) - np.nan_to_num(np.log(x))[:, None] * exponents

    if (curve := axis.curve(rest, ACCURACY * min(1.0, float(np.abs(exponents).max()) or 1.0))) is None:
        return None
    powers = (Power(axis.scale, exponents, modifier, axis.may_be_missing),)
    is_nothing = np.abs(curve.functions.coefficients).max() < 1e-12 and not axis.may_be_missing
    return Component(curves=() if is_nothing else (replace(curve, modifier=modifier),), powers=powers)


def _exponents_at_zero(function: Callable[[Floats], Floats]) -> Floats | None:
    """The slopes of the columns in log(x) just above 0, if they are steady and the function needs them."""
    values = function(np.append(_NEAR_ZERO, 0))
    if not np.isfinite(values[:-1]).all():
        return None
    first, second = np.diff(values[:-1], axis=0) / np.diff(np.log(_NEAR_ZERO))[:, None]
    is_singular = np.abs(second).max() > 1e-9 or not np.isfinite(values[-1]).all()
    return second if is_singular and np.allclose(first, second, rtol=1e-9, atol=1e-9) else None


def of_two_scales(
    function: Callable[[Floats, Floats], Floats], across: Axis, down: Axis, modifier: Modifier | None
) -> Component | None:
    """The component whose log rate is the function, as a few products of a curve of each scale.

    Gaussian elimination on a grid finds the lines of the function from which all others follow. That is exact
    for products of splines, and converges quickly for what is smooth.
    """

    def table(x: Floats, y: Floats) -> Floats:
        return function(x.repeat(len(y)), np.tile(y, len(x))).reshape(len(x), len(y), -1)

    x, y, missing = across.grid(), down.grid(), np.array([np.nan])
    if max(len(x), len(y)) > _MOST_POINTS:
        return None
    across = replace(across, may_be_missing=across.may_be_missing and not np.isnan(table(missing, y)).all())
    down = replace(down, may_be_missing=down.may_be_missing and not np.isnan(table(x, missing)).all())
    x, y = np.append(x, [np.nan] * across.may_be_missing), np.append(y, [np.nan] * down.may_be_missing)
    values = table(x, y)
    if not np.isfinite(values).all():
        return None
    crosses = [_cross(values[:, :, k]) for k in range(values.shape[2])]
    if (rank := max(len(cross.rows) for cross in crosses)) > _MOST_PRODUCTS:
        return None
    rows, columns = (np.concatenate([getattr(cross, side) for cross in crosses]) for side in ("rows", "columns"))
    # Each side has a column for each product and, within that, for each column of the function.
    to_left, to_right = np.zeros((2, len(rows), len(crosses), rank, len(crosses)))
    start = 0
    for k, cross in enumerate(crosses):
        own = slice(start, start := start + len(cross.rows))
        to_left[own, k, : len(cross.rows), k], to_right[own, k, : len(cross.rows), k] = cross.left, cross.right

    def left(at: Floats) -> Floats:
        return np.tensordot(table(at, y[columns]), to_left, 2).reshape(len(at), -1)

    def right(at: Floats) -> Floats:
        return np.tensordot(table(x[rows], at).swapaxes(0, 1), to_right, 2).reshape(len(at), -1)

    # Points that the grid has not seen, spread evenly by the two-dimensional golden ratio.
    shares = (np.arange(1, 2049)[:, None] * np.array([0.7548776662466927, 0.5698402909980532])) % 1
    u, v = (axis.low + share * (axis.high - axis.low) for axis, share in zip((across, down), shares.T, strict=True))
    if not np.abs((left(u) * right(v)).reshape(len(u), rank, -1).sum(axis=1) - function(u, v)).max() <= ACCURACY:
        return None
    accuracy = ACCURACY / max(1.0, float(np.sqrt(np.abs(values).max())))
    first, second = across.curve(left, accuracy), down.curve(right, accuracy)
    if first is None or second is None:
        return None
    parts = (slice(k * len(crosses), (k + 1) * len(crosses)) for k in range(rank))
    pairs = ((_some(first, part, modifier, True), _some(second, part, modifier, False)) for part in parts)
    return Component(curves=tuple(curve for pair in pairs for curve in pair))


@dataclass(frozen=True)
class _Cross:
    """A matrix is about ``(matrix[:, columns] @ left) @ (matrix[rows].T @ right).T``."""

    rows: Integers
    columns: Integers
    left: Floats
    right: Floats


def _cross(matrix: Floats) -> _Cross:
    if not matrix.any():
        return _Cross(np.zeros(1, dtype=np.intp), np.zeros(1, dtype=np.intp), np.zeros((1, 1)), np.zeros((1, 1)))
    rows: list[np.intp] = []
    rest, columns, lower, upper = matrix.copy(), [], [], []
    while not rows or (np.abs(rest).max() > ACCURACY / 10 and len(rows) <= _MOST_PRODUCTS):
        i, j = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        size = np.sqrt(abs(rest[i, j]))  # Both sides get half of the pivot, so that their errors count alike.
        lower.append(rest[:, j] * (size / rest[i, j]))
        upper.append(rest[i] / size)
        rest -= np.outer(lower[-1], upper[-1])
        rows.append(i)
        columns.append(j)
    left, right = np.linalg.inv(np.array(upper)[:, columns]), np.linalg.inv(np.array(lower)[:, rows])
    return _Cross(np.array(rows), np.array(columns), left, right)


def _some(curve: Curve, part: slice, modifier: Modifier | None, multiplies: bool) -> Curve:
    functions = replace(curve.functions, coefficients=curve.functions.coefficients[:, part])
    missing = None if curve.missing is None else curve.missing[part]
    return replace(curve, functions=functions, modifier=modifier, missing=missing, multiplies=multiplies)
