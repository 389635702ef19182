"""The bases of penalised smooths. In each, the last column is the straight line, which has no roughness."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lexis._support.arguments import one_of, whole_number
from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.formula._piecewise import Piecewise
from lexis.formula._splines import cardinal_basis, place_knots, spline_input


def s(x: Any, *, k: int = 10, bs: str = "tp", knots: Any = None) -> Piecewise:
    """A smooth with mean 0 over the data: a thin plate regression spline, or a cubic one on `k` knots."""
    one_of(bs, ["tp", "cr"], "bs")
    x = _finite(x)
    if bs == "tp" and knots is None:
        return _centred(_thin_plate(_distinct(x, k), int(k)), x)
    placed = _even_knots(x, k) if knots is None else place_knots(x, knots, None, None, False)
    if len(placed) < 3:
        raise LexisError("A smooth needs three or more knots.")
    return _centred(_by_roughness(placed, np.ones(len(placed))), x)


def te(x: Any, *, margin: tuple[int, int], k: Any = 5, bs: Any = "cr") -> Piecewise:
    """One margin of a tensor product, with mean 0 over its knots. `margin` is its place and their number."""
    knots = _margin_knots(_finite(x), margin, k, bs)
    return _by_roughness(knots, np.ones(len(knots)))


def ti(x: Any, *, margin: tuple[int, int], k: Any = 5, bs: Any = "cr") -> Piecewise:
    """One margin of a pure interaction, with mean 0 over the data."""
    knots = _margin_knots(x := _finite(x), margin, k, bs)
    return _by_roughness(knots, _means(cardinal_basis(knots, intercept=True), x))


# The parser calls these by names of their own, so that no smooth can be fitted without its penalty.
SMOOTHS: dict[str, Callable[..., Piecewise]] = {f"_smooth_{basis.__name__}": basis for basis in (s, te, ti)}


def with_smooths(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    """The caller's variables for a fit that penalises smooths. Only with these does a formula know them."""
    return ChainMap(SMOOTHS, dict(variables))


def roughness(basis: Piecewise) -> Floats:
    """The integrals of the products of the functions' second derivatives."""
    width = np.diff(basis.breaks)[:, None]
    square, cube = basis.coefficients[1:-1, :, 2], basis.coefficients[1:-1, :, 3]
    # A second derivative is linear on each piece, so two Gauss points integrate the products exactly.
    points = (0.5 - 12**-0.5, 0.5 + 12**-0.5)
    values = np.vstack([(2 * square + 6 * cube * point * width) * np.sqrt(width / 2) for point in points])
    return values.T @ values


def _finite(x: Any) -> Floats:
    x = spline_input(x)
    return x[np.isfinite(x)]


def _distinct(x: Floats, k: Any) -> Floats:
    distinct = np.unique(x)
    if len(distinct) < whole_number(k, "k", 3):
        raise LexisError(f"A smooth with k={k} needs as many distinct values, and there are {len(distinct)}. Lower k.")
    return distinct


def _even_knots(x: Floats, k: Any) -> Floats:
    """Spread evenly through the distinct values, as mgcv places them."""
    return np.quantile(_distinct(x, k), np.linspace(0, 1, int(k)))


def _margin_knots(x: Floats, margin: tuple[int, int], k: Any, bs: Any) -> Floats:
    place, count = margin
    if any(kind != "cr" for kind in np.ravel(bs)):
        raise LexisError(f"The margins of a tensor product are cubic regression splines: bs must be 'cr', not {bs!r}.")
    if np.size(k) not in (1, count):
        raise LexisError(f"k must be one number, or {count}: one for each variable.")
    return _even_knots(x, np.broadcast_to(k, count)[place].item())


def _thin_plate(distinct: Floats, k: int) -> Piecewise:
    """The thin plate regression spline of rank `k` (Wood, 2003).

    It has a knot at every value. Its functions are so smooth that a spline through 4 `k` of their points
    stands in for them, which keeps the fit small and quick to simulate from.
    """
    low, span = distinct[0], distinct[-1] - distinct[0]
    unit = (distinct - low) / span
    size = max(300, 8 * k)
    centres = unit if len(unit) <= size else np.quantile(unit, (np.arange(size) + 0.5) / size)
    values, vectors = np.linalg.eigh(np.abs(centres[:, None] - centres) ** 3)
    leading = vectors[:, np.argsort(-np.abs(values))[:k]]
    weights = leading @ np.linalg.qr(leading.T @ np.vander(centres, 2), mode="complete")[0][:, 2:]
    even = np.linspace(0, 1, 4 * k)
    knots = unit if len(unit) <= 4 * k else (even + np.quantile(unit, even)) / 2
    at_knots = np.column_stack([np.abs(knots[:, None] - centres) ** 3 @ weights, knots])
    return cardinal_basis(low + span * knots, intercept=True).combined(at_knots / at_knots.std(axis=0))


def _by_roughness(knots: Floats, weights: Floats) -> Piecewise:
    """The natural splines whose values at the knots have the weighted mean 0, from the roughest to the line.

    They are orthonormal over the knots and their roughness matrix is diagonal, so the penalties of a
    tensor product of them are diagonal too.
    """
    cardinal = cardinal_basis(knots, intercept=True)
    line = knots - weights @ knots / weights.sum()
    others = np.linalg.qr(np.column_stack([weights, line]), mode="complete")[0][:, 2:]
    curved = others @ np.linalg.eigh(others.T @ roughness(cardinal) @ others)[1][:, ::-1]
    at_knots = np.column_stack([curved * np.where(curved[0] < 0, -1, 1), line / np.linalg.norm(line)])
    return cardinal.combined(at_knots * np.sqrt(len(knots)))


def _means(basis: Piecewise, x: Floats) -> Floats:
    return np.sum([basis(x[start : start + 2**16]).sum(axis=0) for start in range(0, len(x), 2**16)], axis=0) / len(x)


def _centred(basis: Piecewise, x: Floats) -> Piecewise:
    return basis.less_line(_means(basis, x), np.zeros(basis.width))
