"""Rank and conditioning of a design that is read a chunk at a time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis._support.types import Booleans, Floats


@dataclass(frozen=True)
class Rank:
    """The columns that are `kept`, a basis of the design's null space, and the kept columns' R factor."""

    kept: Booleans
    null_space: Floats
    triangle: Floats

    def basis(self, size: float = 1.0) -> Floats:
        """From coordinates in which the kept columns are orthogonal and of this size, to the coefficients."""
        basis = np.zeros((len(self.kept), self.kept.sum()))
        basis[self.kept] = np.linalg.inv(self.triangle) * size
        return basis


def triangle_of(blocks: Iterable[Floats]) -> Floats:
    """The square R factor of the stacked blocks. Unlike X'X it keeps every digit."""
    triangle: Any = None
    for block in blocks:
        width = block.shape[1]
        triangle = np.zeros((width, width)) if triangle is None else triangle
        step = max(8192 // width - width, 4 * width)  # Small enough that LAPACK starts no threads.
        for start in range(0, len(block), step):
            triangle = np.linalg.qr(np.vstack([triangle, block[start : start + step]]), mode="r")
    return triangle


def find_rank(root: Floats, tolerance: float = 1e-10) -> Rank:
    """Drop each column that earlier ones span, as R does. `root` has the design's cross products."""
    width = root.shape[1]
    kept, basis = np.zeros(width, dtype=bool), np.empty((len(root), 0))
    for k in range(width):
        rest = root[:, k] - basis @ (basis.T @ root[:, k])
        rest -= basis @ (basis.T @ rest)
        if (size := np.linalg.norm(rest)) > tolerance * np.linalg.norm(root[:, k]):
            kept[k], basis = True, np.column_stack([basis, rest / size])
    triangle = np.triu(basis.T @ root[:, kept])
    null_space = np.zeros((width, width - kept.sum()))
    null_space[~kept] = -np.eye(null_space.shape[1])
    null_space[kept] = np.linalg.solve(triangle, basis.T @ root[:, ~kept])
    return Rank(kept, null_space, triangle)
