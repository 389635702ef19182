"""The smooths of a design, and the penalties on their coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lexis._support.types import Floats, Integers
from lexis.formula._design import Design
from lexis.formula._expression import Spline
from lexis.formula._factor import Factor
from lexis.formula._piecewise import Piecewise
from lexis.formula._smooth_bases import roughness


@dataclass(frozen=True, eq=False)
class Smooth:
    """One curve or surface: its columns of the design, its `margins` among the factors, and its penalties."""

    label: str
    columns: Integers
    margins: tuple[int, ...]
    penalties: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Penalties:
    """With ``coefficients = rotation @ a``, penalty `j` is ``diagonals[j] @ a**2``. `rotation` is orthogonal."""

    smooths: tuple[Smooth, ...]
    rotation: Floats
    diagonals: Floats


def smooth_basis(factor: Factor) -> Piecewise | None:
    """The basis, if the factor is a smooth or a margin of one. Of use only in a fit that knows smooths."""
    text = factor.expression.text
    splines = [value for value in factor.expression.values.values() if isinstance(value, Spline)]
    is_smooth = text.startswith("s(") or (text.startswith(("te(", "ti(")) and text.endswith("]"))
    return splines[-1].basis if is_smooth and splines else None


def has_smooths(design: Design) -> bool:
    """Whether a design that was learnt `with_smooths` needs a penalty."""
    return any(smooth_basis(factor) is not None for factor in design.factors)


def penalties_of(design: Design) -> Penalties:
    """A penalty for each curve, and one for each direction of a surface. Each level of `by` has its own."""
    width = len(design.names)
    bases = {k: basis for k, factor in enumerate(design.factors) if (basis := smooth_basis(factor)) is not None}
    axes = {k: _principal_axes(basis, design.factors[k].expression.text) for k, basis in bases.items()}
    rotation = np.eye(width)
    columns: dict[str, list[int]] = {}
    diagonals: dict[tuple[str, int], Floats] = {}
    for term, own in zip(design.terms, design.slices, strict=True):
        margins = [(axis, part.factor) for axis, part in enumerate(term.parts) if part.factor in bases]
        if not margins:
            continue
        widths = [design.factors[p.factor].width if p.coding is None else p.coding.shape[1] for p in term.parts]
        places = np.arange(own.start, own.stop).reshape(widths, order="F")
        places = np.moveaxis(places, [axis for axis, _ in margins], range(-len(margins), 0))
        for block in places.reshape(-1, *(bases[k].width for _, k in margins)):
            label = _label(design.names[block.flat[0]], [design.factors[k].expression.text for _, k in margins])
            columns.setdefault(label, []).extend(block.ravel())
            for axis, (_, k) in enumerate(margins):
                diagonals.setdefault((label, k), np.zeros(width))[np.moveaxis(block, axis, -1)] = axes[k][0]
            if len(margins) == 1:
                rotation[np.ix_(block, block)] = axes[margins[0][1]][1]
    smooths = []
    for label, found in columns.items():
        numbers, factors = zip(*((j, k) for j, (name, k) in enumerate(diagonals) if name == label), strict=True)
        smooths.append(Smooth(label, np.sort(found), factors, numbers))
    return Penalties(tuple(smooths), rotation, np.array(list(diagonals.values())).reshape(-1, width))


def _principal_axes(basis: Piecewise, text: str) -> tuple[Floats, Floats]:
    """The roughness along each axis, and the axes. The margins of a surface are built along theirs."""
    curved, axes = roughness(basis)[:-1, :-1], np.eye(basis.width)
    values = np.diag(curved)
    if text.startswith("s("):
        values, axes[:-1, :-1] = np.linalg.eigh(curved)
    return np.append(np.maximum(values, 1e-15 * values.max()), 0.0), axes


def _label(first_column: str, margins: list[str]) -> str:
    """Such as 's(Age):sex[M]', from the name of its first column."""
    rest = f":{first_column}:"
    for text in margins:
        rest = rest.replace(f":{text}[0]:", ":", 1)
    call = margins[0] if margins[0].startswith("s(") else margins[0][: margins[0].rindex(")[") + 1]
    return (call + rest).rstrip(":")
