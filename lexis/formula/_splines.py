"""Natural cubic splines in the bases that R users know."""

from __future__ import annotations

from collections.abc import Callable
from math import factorial
from typing import Any

import numpy as np

from lexis._support.arguments import as_floats, finite_values, whole_number
from lexis._support.errors import LexisError, listed
from lexis._support.types import Floats
from lexis.formula._piecewise import Piecewise


def Ns(
    x: Any,
    *,
    knots: Any = None,
    df: int | None = None,
    ref: float | None = None,
    intercept: bool = False,
    boundary_knots: Any = None,
    fixsl: Any = (False, False),
    detrend: Any = False,
) -> Floats:
    """The natural cubic spline basis of Epi's ``Ns``: linear beyond the outer knots.

    Formulas know it without an import, and keep the basis of the fit for predictions.

    Parameters
    ----------
    x : array
    knots : array, optional
        All knots, the outer ones included.
    df : int, optional
        Without `knots`: the number of columns. The knots are then quantiles of `x`.
    ref : float, optional
        The value of `x` at which all columns are 0.
    intercept : bool
        Add a column, so that the basis spans the constant. Ignored with `ref` or `detrend`.
    boundary_knots : pair, optional
        The outer knots. `knots` are then the inner ones.
    fixsl : pair of bool
        Make the spline flat below the first knot, and above the last. Ignored with `detrend`.
    detrend : bool or array
        Project the columns off the constant and `x`, with these weights if an array is given.

    Returns
    -------
    ndarray
        A row for each value of `x`, and one column fewer than there are knots.

    Examples
    --------
    >>> lx.Ns([1, 4, 12], knots=[1, 3, 5, 10]).round(3)
    array([[ 0.   ,  0.   ,  0.   ],
           [ 0.089,  0.587, -0.337],
           [-0.683,  0.44 ,  1.243]])
    """
    options = {"ref": ref, "intercept": intercept, "fixsl": fixsl, "detrend": detrend}
    return epi_basis(x, knots=knots, df=df, boundary_knots=boundary_knots, **options)(spline_input(x))


def spline_input(x: Any) -> Floats:
    """The variable of a spline as a flat array."""
    return as_floats(x, "The variable of a spline").reshape(-1)


def epi_basis(
    x: Any,
    *,
    knots: Any = None,
    df: int | None = None,
    ref: Any = None,
    intercept: Any = False,
    boundary_knots: Any = None,
    fixsl: Any = (False, False),
    detrend: Any = False,
) -> Piecewise:
    """The functions that `Ns` evaluates."""
    x = spline_input(x)
    detrended = bool(np.ndim(detrend) or detrend)
    intercept = bool(intercept) and ref is None and not detrended
    if np.shape(fixsl) != (2,):
        raise LexisError("fixsl must be a pair, such as (False, True) for a spline that is flat at the top.")
    flat = (False, False) if detrended else (bool(fixsl[0]), bool(fixsl[1]))
    basis = natural_basis(place_knots(x, knots, df, boundary_knots, intercept), intercept, flat)
    if detrended:
        return _without_trend(basis, x, as_floats(detrend, "detrend") if np.ndim(detrend) else np.ones(len(x)))
    if ref is not None:
        return basis.less_line(basis(finite_values(ref, "ref"))[0], np.zeros(basis.width))
    return basis


def place_knots(x: Floats, knots: Any, df: int | None, boundary: Any, intercept: bool) -> Floats:
    """All knots, sorted: as given, or at equally spaced quantiles of `x` within the boundary."""
    if knots is not None:
        parts = [finite_values(knots, "knots")] if np.size(knots) else []
        parts += [] if boundary is None else [finite_values(boundary, "boundary_knots")]
        placed = np.sort(np.concatenate([[], *parts]))
    elif df is not None:
        x = x[np.isfinite(x)]
        if not len(x):
            raise LexisError("A spline with df needs values to place its knots at, and all are missing.")
        low, high = (x.min(), x.max()) if boundary is None else np.sort(finite_values(boundary, "boundary_knots"))
        levels = np.linspace(0, 1, whole_number(df, "df", 1 + intercept) + 1 - intercept)[1:-1]
        placed = np.array([low, *np.quantile(x[(x >= low) & (x <= high)], levels), high])
    else:
        raise LexisError("A spline needs knots or df.")
    if len(placed) < 2 or (np.diff(placed) <= 0).any():
        raise LexisError(
            f"A spline needs two or more knots that all differ, not [{listed(placed)}]. "
            "Use fewer knots, or place them yourself."
        )
    return placed


def natural_basis(knots: Floats, intercept: bool, flat: tuple[bool, bool] = (False, False)) -> Piecewise:
    """The cubic B-splines on the knots, rotated into the null space of the two boundary conditions."""
    from scipy.interpolate import BSpline

    padded = np.concatenate([[knots[0]] * 3, knots, [knots[-1]] * 3])
    bsplines = BSpline(padded, np.eye(len(knots) + 2)[:, int(not intercept) :], 3)
    conditions = [bsplines(end, nu=1 if fixed else 2) for end, fixed in zip(knots[[0, -1]], flat, strict=True)]
    rotation = np.linalg.qr(np.column_stack(conditions), mode="complete")[0][:, 2:]
    origins = np.concatenate([knots[:1], knots])
    coefficients = np.stack([bsplines(origins, nu=power) / factorial(power) for power in range(4)], axis=2)
    coefficients[[0, -1], :, 2:] = 0
    return Piecewise(knots, origins, coefficients).combined(rotation)


def _without_trend(basis: Piecewise, x: Floats, weights: Floats) -> Piecewise:
    if weights.shape != x.shape or not (weights >= 0).all():
        raise LexisError("detrend must be True, or a weight of 0 or more for each value of the variable.")
    if basis.width < 2:
        raise LexisError("A spline with two knots is a straight line, so detrend leaves nothing of it.")
    root, x = np.sqrt(weights[np.isfinite(x)]), x[np.isfinite(x)]
    centre = x.mean()
    line = np.column_stack([root, root * (x - centre)])
    level, slope = np.linalg.lstsq(line, basis(x) * root[:, None], rcond=None)[0]
    # The columns span the straight line, so one of them is redundant without it: R drops the last.
    return basis.less_line(level - slope * centre, slope).combined(np.eye(basis.width)[:, :-1])


def ns(
    x: Any, df: int | None = None, *, knots: Any = None, intercept: bool = False, boundary_knots: Any = None
) -> Floats:
    """The basis of R's ``splines::ns``. `knots` are the inner ones, and the outer default to the range of `x`."""
    return ns_basis(x, df, knots=knots, intercept=intercept, boundary_knots=boundary_knots)(spline_input(x))


def ns_basis(
    x: Any, df: int | None = None, *, knots: Any = None, intercept: bool = False, boundary_knots: Any = None
) -> Piecewise:
    """The functions that `ns` evaluates."""
    x = spline_input(x)
    if knots is None:
        df = 1 + bool(intercept) if df is None else df
    else:
        boundary_knots = [np.nanmin(x), np.nanmax(x)] if boundary_knots is None else boundary_knots
        inner, outer = spline_input(knots), finite_values(boundary_knots, "boundary_knots")
        if ((inner <= outer.min()) | (inner >= outer.max())).any():
            raise LexisError(
                f"The knots of ns are the inner ones, and must lie between {outer.min():g} and {outer.max():g}. "
                "Give boundary_knots, or use Ns, whose knots include the outer ones."
            )
    return natural_basis(place_knots(x, knots, df, boundary_knots, bool(intercept)), bool(intercept))


def nsk(
    x: Any,
    *,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    b: float = 0.05,
    boundary_knots: Any = None,
) -> Floats:
    """The natural spline basis of R's ``survival::nsk``, whose coefficients are the values at the knots.

    Without `intercept` they are differences from the first knot. `knots` are the inner knots, or `df`
    places them at quantiles. The outer knots default to the quantiles `b` and 1 - `b` of `x`.

    Examples
    --------
    >>> lx.nsk([0, 5, 10], knots=[5], boundary_knots=[0, 10]).round(9) + 0
    array([[0., 0.],
           [1., 0.],
           [0., 1.]])
    """
    return nsk_basis(x, df=df, knots=knots, intercept=intercept, b=b, boundary_knots=boundary_knots)(spline_input(x))


def nsk_basis(
    x: Any, *, df: Any = None, knots: Any = None, intercept: bool = False, b: float = 0.05, boundary_knots: Any = None
) -> Piecewise:
    """The functions that `nsk` evaluates."""
    x = spline_input(x)
    boundary: Any = (
        np.nanquantile(x, [b, 1 - b]) if boundary_knots is None else finite_values(boundary_knots, "boundary_knots")
    )
    if knots is not None or df is None:
        knots = spline_input([] if knots is None else knots)
        # An inner knot at or beyond an outer one takes its place.
        outer = [boundary.min() < knots.min(initial=np.inf), boundary.max() > knots.max(initial=-np.inf)]
        knots, boundary = np.append(knots, np.sort(boundary)[[0, -1]][outer]), None
    return cardinal_basis(place_knots(x, knots, df, boundary, bool(intercept)), bool(intercept))


def cardinal_basis(knots: Floats, intercept: bool) -> Piecewise:
    """The natural splines that are 1 at one knot and 0 at the others."""
    basis = natural_basis(knots, intercept=True)
    return basis.combined(np.linalg.inv(basis(knots)).astype(float)[:, int(not intercept) :])


def _patsy_transform(build: Callable[..., Piecewise]) -> type:
    """Let patsy, and so statsmodels, remember the basis of a fit."""

    class Remembered:
        def __init__(self) -> None:
            self.seen: list[Floats] = []

        def memorize_chunk(self, x: Any, **options: Any) -> None:
            self.seen.append(spline_input(x))
            self.options = options

        def memorize_finish(self) -> None:
            self.basis = build(np.concatenate(self.seen), **self.options)
            del self.seen, self.options

        def transform(self, x: Any, **options: Any) -> Floats:
            return self.basis(spline_input(x))

    return Remembered


# The functions whose basis a formula learns once, with what builds that basis.
SPLINES: dict[Callable[..., Any], Callable[..., Piecewise]] = {Ns: epi_basis, ns: ns_basis, nsk: nsk_basis}
for _spline, _build in SPLINES.items():
    _spline.__patsy_stateful_transform__ = _patsy_transform(_build)  # type: ignore[attr-defined]
