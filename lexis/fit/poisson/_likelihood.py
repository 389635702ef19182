"""The likelihood of any generalised linear model, read a chunk at a time so that memory stays flat."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lexis._support.types import Floats
from lexis.fit._linear_algebra import Rank, find_rank, triangle_of
from lexis.fit._newton import Local, Optimum, inverse, maximise
from lexis.formula._design import Design
from lexis.formula._rows import Rows

_CHUNK_VALUES = 2**18
_KEPT_VALUES = 2**23


class Problem(ABC):
    """A likelihood in coordinates where the design is orthogonal and of unit size.

    `crude` is the linear predictor of a constant model, and `unit` a large change in it.
    """

    def __init__(self, design: Design, rows: Rows, crude: float, unit: float) -> None:
        self.design = design
        # A chunk keeps the few columns that it has read. The far wider design is kept only while it is small.
        self.chunks = list(rows.chunks(max(_CHUNK_VALUES // len(design.names), 4096)))
        is_small = len(rows) * len(design.names) <= _KEPT_VALUES
        self.kept_blocks = list(self._new_blocks()) if is_small else None

        # glm's first step regresses a working response on the design. One pass serves that and the rank,
        # and two more columns give a constant model to fall back on.
        root = triangle_of(self._working_block(*block) for block in self._blocks())
        self.rank: Rank = find_rank(root[:, :-3])
        self.to_coefficients = np.zeros((len(design.names), self.rank.kept.sum()))
        self.to_coefficients[self.rank.kept] = np.linalg.inv(self.rank.triangle) * np.linalg.norm(root[:, -2]) * unit
        targets = np.column_stack([root[:, -3], crude * root[:, -2]]) - root[:, -1:]
        self.first_step, self.constant = np.linalg.lstsq(root[:, :-3] @ self.to_coefficients, targets, rcond=None)[0].T

    @abstractmethod
    def _working(self, part: slice) -> tuple[Floats, Floats]:
        """The working response and weight at glm's starting values."""

    @abstractmethod
    def _terms(self, part: slice, eta: Floats) -> tuple[float, Floats, Floats]:
        """The rows' log likelihood, and for each its slope in `eta` and the root of its information."""

    @abstractmethod
    def saturated(self) -> float:
        """What `local` would give as the value of a model that fits every row."""

    def _blocks(self) -> Iterable[tuple[slice, Floats, Floats]]:
        return self.kept_blocks or self._new_blocks()

    def _new_blocks(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """The design in blocks so small that they stay in the cache, and BLAS starts no threads."""
        size = max(2**18 // len(self.design.names) ** 2, 1024)
        for part, chunk in self.chunks:
            x, offset = self.design.matrix(chunk)
            for start in range(0, len(x), size):
                stop = min(start + size, len(x))
                yield slice(part.start + start, part.start + stop), x[start:stop], offset[start:stop]

    def _working_block(self, part: slice, x: Floats, offset: Floats) -> Floats:
        response, weight = self._working(part)
        block = np.vstack([x.T, response, np.ones(len(x)), offset])
        block *= np.sqrt(weight)
        return block.T

    def solve(self) -> Optimum:
        """The maximum, with the covariance that R's glm reports.

        glm stops once the deviance changes by less than 1e-8 of itself, and takes the covariance from the
        step before. That shows in the fifth digit of a standard error, so we follow its path.
        """
        path: list[Local] = []

        def recorded(point: Floats) -> Local:
            path.append(self.local(point))
            return path[-1]

        optimum = maximise(recorded, self.first_step, fallback=self.constant)
        saturated = self.saturated()
        for before, after in pairwise([*path, optimum.local]):
            deviance = 2 * (saturated - after.value)
            if optimum.runaway is None and 2 * abs(after.value - before.value) < 1e-8 * (abs(deviance) + 0.1):
                covariance = inverse(before.information)
                if np.allclose(np.diag(covariance), np.diag(optimum.covariance), rtol=0.01, atol=0):
                    return replace(optimum, covariance=covariance)
        return optimum

    def local(self, point: Floats) -> Local:
        """The log likelihood, up to a constant, with its gradient and information."""
        total = Local(0.0, np.zeros(len(point)), np.zeros((len(point), len(point))))
        for part, x, offset in self._blocks():
            z = self.to_coefficients.T @ x.T
            with np.errstate(all="ignore"):
                value, slope, root = self._terms(part, point @ z + offset)
            if not np.isfinite(value):
                return replace(total, value=-np.inf)
            score = z @ slope
            z *= root
            total = Local(total.value + value, total.score + score, total.information + z @ z.T)
        return total


def flag_boundary(optimum: Optimum, axes: Floats | None = None) -> Optimum:
    """Mark a maximum where some row's mean has reached its limit, under a link that allows that.

    `axes` are those of the problem's own coordinates, if the optimum has others.
    """
    axes = np.eye(len(optimum.point)) if axes is None else axes
    information = axes.T @ optimum.local.information @ axes
    if optimum.runaway is None and np.linalg.cond(information) > 1e6:  # That row's information has no bound.
        return replace(optimum, runaway=axes @ np.linalg.eigh(information)[1][:, -1])
    return optimum
