"""The log rates of all transitions of a panel model, as linear functions of one vector."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.types import Floats, Integers
from lexis.formula._design import Design
from lexis.formula._expression import drift
from lexis.formula._factor import Factor
from lexis.formula._rows import Rows

Matrices = Sequence[tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Predictors:
    """Transition `k` has the design `designs[design_of[k]]`. `bases` take its part of a point to its coefficients.

    `jumps` holds the values of each scale at which a formula is known to jump.
    """

    designs: tuple[Design, ...]
    bases: tuple[Floats, ...]
    design_of: tuple[int, ...]
    scales: tuple[str, ...]
    jumps: dict[str, Floats]

    @cached_property
    def move(self) -> bool:
        """Whether any rate changes between visits."""
        return any(drift(factor.expression, self.scales) != 0 for design in self.designs for factor in design.factors)

    @cached_property
    def slices(self) -> list[slice]:
        """Each transition's part of a point."""
        ends = np.cumsum([0, *(self.bases[own].shape[1] for own in self.design_of)]).tolist()
        return [slice(*ends[k : k + 2]) for k in range(len(self.design_of))]

    def matrices(self, frame: pd.DataFrame, rows: Integers, later: Floats) -> list[tuple[Floats, Floats]]:
        """Each design, in its basis, and its offset, some time after some rows."""
        moved = Rows(advanced(frame, self.scales, rows, later))
        found = [design.matrix(moved) for design in self.designs]
        return [(matrix @ basis, offset) for (matrix, offset), basis in zip(found, self.bases, strict=True)]

    def rates(self, matrices: Matrices, point: Floats) -> Floats:
        logs = np.empty((len(matrices[0][1]), len(self.design_of)))
        for k, (own, part) in enumerate(zip(self.design_of, self.slices, strict=True)):
            logs[:, k] = matrices[own][0] @ point[part] + matrices[own][1]
        with np.errstate(over="ignore"):
            return np.exp(logs, out=logs)

    def gradient(self, matrices: Matrices, slopes: Floats) -> Floats:
        """The gradient in the point, from that in the log rates."""
        products = [slopes.T @ matrix for matrix, _ in matrices]
        return np.concatenate([products[own][k] for k, own in enumerate(self.design_of)])

    def gradients(self, matrices: Matrices, slopes: Floats, starts: Integers) -> Floats:
        """The same for each run of rows."""
        parts = (matrices[own][0] * slopes[:, k, None] for k, own in enumerate(self.design_of))
        return np.hstack([np.add.reduceat(part, starts) for part in parts])


def advanced(frame: pd.DataFrame, scales: Sequence[str], rows: Integers, later: Floats) -> pd.DataFrame:
    """Some rows as they are some time on."""
    moved = frame.take(rows).reset_index(drop=True)
    return moved.assign(**{name: moved[name].to_numpy() + later for name in scales if name in moved.columns})


def find_jumps(designs: Sequence[Design], frame: pd.DataFrame, scales: Sequence[str]) -> dict[str, Floats]:
    """Try the numbers in the formulas, and the whole numbers, as places of jumps. Halving finds any others."""
    found: dict[str, Floats] = {}
    for factor in (factor for design in designs for factor in design.factors if factor.expression.code != "x0"):
        for name in set(factor.expression.columns) & set(scales):
            low, high = frame[name].min(), frame[name].max()
            tried = np.append(_numbers_in(factor), np.arange(np.ceil(low), high) if high - low < 500 else [])
            tried = np.unique(tried[(tried > low + 1e-6) & (tried < high - 1e-6)])
            found[name] = np.union1d(found.get(name, []), tried[_jumps_at(factor, frame, name, tried)])
    return {name: places for name, places in found.items() if len(places)}


def _numbers_in(factor: Factor) -> Floats:
    constants = (node.value for node in ast.walk(ast.parse(factor.expression.code)) if isinstance(node, ast.Constant))
    values = [value for value in (*constants, *factor.expression.values.values()) if not callable(value)]
    arrays = [np.ravel(v) for v in values if isinstance(v, int | float | np.number | np.ndarray | list | tuple | range)]
    return np.concatenate([[], *(array for array in arrays if array.dtype.kind in "fiu")])


def _jumps_at(factor: Factor, frame: pd.DataFrame, name: str, places: Floats) -> np.ndarray:
    if not len(places):
        return np.zeros(0, dtype=bool)
    rows = frame.take(np.linspace(0, len(frame) - 1, 4).astype(np.intp).repeat(len(places)))
    try:
        sides = [factor.evaluate(Rows(rows.assign(**{name: np.tile(places, 4) + side}))) for side in (-1e-7, 1e-7)]
    except LexisError:  # A band that nobody is in.
        return np.ones(len(places), dtype=bool)
    return (np.abs(sides[1] - sides[0]) > 1e-4).reshape(4, len(places), -1).any(axis=(0, 2))
