"""The Poisson likelihood of events and risk time, read a chunk at a time so that memory stays flat."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from lexis._support.types import Array, Floats
from lexis.fit._linear_algebra import Rank, find_rank, triangle_of
from lexis.fit._newton import Local, Optimum, inverse, maximise
from lexis.formula._design import Design
from lexis.formula._rows import Rows

_CHUNK_VALUES = 2**17


@dataclass(frozen=True)
class Link:
    """Rate to linear predictor and back, and the slope of the log rate in the linear predictor."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    log_slope: Callable[[Array], Array | float]


LINKS = {
    "log": Link(np.log, np.exp, lambda eta: 1.0),
    "identity": Link(np.asarray, np.asarray, lambda eta: 1 / eta),
    "sqrt": Link(np.sqrt, lambda eta: eta * np.abs(eta), lambda eta: 2 / eta),
}


@dataclass(frozen=True)
class Counts:
    """Rows with their events, risk time and prior weights."""

    rows: Rows
    events: Array
    time: Floats
    weights: Floats | None

    def weighted(self, part: slice = slice(None)) -> tuple[Floats, Floats]:
        """Events and risk time, each times the weight."""
        if self.weights is None:
            return self.events[part], self.time[part]
        return self.events[part] * self.weights[part], self.time[part] * self.weights[part]

    def totals(self) -> tuple[float, float]:
        events, time = self.weighted()
        return float(events.sum()), float(time.sum())

    def constants(self) -> tuple[float, float]:
        """What the log likelihood adds to sum(D log rate - Y rate), and its value if saturated."""
        from scipy.special import gammaln

        some = np.flatnonzero(self.events)
        events = self.events[some].astype(float)
        weights = 1.0 if self.weights is None else self.weights[some]
        common = weights * gammaln(events + 1)
        added = weights * events * np.log(self.time[some]) - common
        return float(added.sum()), float((weights * events * (np.log(events) - 1) - common).sum())


class PoissonProblem:
    """The likelihood in coordinates where the design is orthogonal and of unit size."""

    def __init__(self, design: Design, counts: Counts, link: str) -> None:
        self.design, self.counts, self.link = design, counts, LINKS[link]
        self.is_log = link == "log"
        # A chunk keeps the few columns that it has read; the far wider design is built anew in each pass.
        self.chunks = list(counts.rows.chunks(max(_CHUNK_VALUES // len(design.names), 4096)))

        # glm's first step regresses the working response at these rates on the design. One pass serves
        # that and the rank, and two more columns give a constant rate to fall back on.
        root = triangle_of(self._working_block(*block) for block in self._blocks())
        self.rank: Rank = find_rank(root[:, :-3])
        events, time = counts.totals()
        crude = float(self.link.forward(np.array(events / time)))
        unit = np.linalg.norm(root[:, -2]) * (1.0 if self.is_log else crude)
        self.to_coefficients = np.zeros((len(design.names), self.rank.kept.sum()))
        self.to_coefficients[self.rank.kept] = np.linalg.inv(self.rank.triangle) * unit
        targets = np.column_stack([root[:, -3], crude * root[:, -2]]) - root[:, -1:]
        self.first_step, self.constant = np.linalg.lstsq(root[:, :-3] @ self.to_coefficients, targets, rcond=None)[0].T

    def _blocks(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """The design in blocks so small that they stay in the cache, and BLAS starts no threads."""
        size = max(2**18 // len(self.design.names) ** 2, 1024)
        for part, chunk in self.chunks:
            x, offset = self.design.matrix(chunk)
            for start in range(0, len(x), size):
                stop = min(start + size, len(x))
                yield slice(part.start + start, part.start + stop), x[start:stop], offset[start:stop]

    def _working_block(self, part: slice, x: Floats, offset: Floats) -> Floats:
        observed = self.counts.events[part] / self.counts.time[part]
        rate = observed + 0.1
        block = np.vstack([x.T, np.log(rate) + (observed - rate) / rate, np.ones(len(x)), offset])
        block *= np.sqrt(rate * self.counts.weighted(part)[1])
        return block.T

    def solve(self) -> Optimum:
        """The maximum, with the covariance that R's glm reports.

        glm stops once the deviance changes by less than 1e-8 of itself, and takes the covariance from the
        step before. That shows in the fifth digit of a standard error, so we follow its path.
        """
        if not self.is_log:
            return maximise(self.local, self.constant)
        path: list[Local] = []

        def recorded(point: Floats) -> Local:
            path.append(self.local(point))
            return path[-1]

        optimum = maximise(recorded, self.first_step, fallback=self.constant)
        added, saturated = self.counts.constants()
        for before, after in pairwise([*path, optimum.local]):
            deviance = 2 * (saturated - added - after.value)
            if optimum.runaway is None and 2 * abs(after.value - before.value) < 1e-8 * (abs(deviance) + 0.1):
                covariance = inverse(before.information)
                if np.allclose(np.diag(covariance), np.diag(optimum.covariance), rtol=0.01, atol=0):
                    return replace(optimum, covariance=covariance)
        return optimum

    def local(self, point: Floats) -> Local:
        """Sum(D log rate - Y rate) with its gradient and expected information."""
        total = Local(0.0, np.zeros(len(point)), np.zeros((len(point), len(point))))
        for part, x, offset in self._blocks():
            events, time = self.counts.weighted(part)
            z = self.to_coefficients.T @ x.T
            with np.errstate(all="ignore"):
                eta = point @ z + offset
                rate = self.link.inverse(eta)
                expected = rate * time
                value = float((events * (eta if self.is_log else np.log(rate))).sum() - expected.sum())
            if not np.isfinite(value):
                return replace(total, value=-np.inf)
            slope = self.link.log_slope(eta)
            score = z @ ((events - expected) * slope)
            z *= np.sqrt(expected) * slope
            total = Local(total.value + value, total.score + score, total.information + z @ z.T)
        return total
