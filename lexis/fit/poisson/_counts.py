"""The Poisson likelihood of events and risk time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lexis._support.types import Array, Floats
from lexis.fit._newton import Optimum, maximise
from lexis.fit.poisson._likelihood import Problem
from lexis.formula._design import Design
from lexis.formula._rows import Rows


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


class PoissonProblem(Problem):
    """Sum(D log rate - Y rate), with its expected information."""

    def __init__(self, design: Design, counts: Counts, link: str) -> None:
        self.counts, self.link, self.is_log = counts, LINKS[link], link == "log"
        events, time = counts.totals()
        crude = float(self.link.forward(np.array(events / time)))
        super().__init__(design, counts.rows, crude, 1.0 if self.is_log else crude)

    def solve(self, as_r: bool = True) -> Optimum:
        return super().solve(as_r) if self.is_log else maximise(self.local, self.constant)

    def saturated(self) -> float:
        added, saturated = self.counts.constants()
        return saturated - added

    def _working(self, part: slice) -> tuple[Floats, Floats]:
        observed = self.counts.events[part] / self.counts.time[part]
        rate = observed + 0.1
        return np.log(rate) + (observed - rate) / rate, rate * self.counts.weighted(part)[1]

    def _chunk_sums(self, point: Floats, chunk: int) -> tuple[float, Floats]:
        if not self.is_log or len(self._chunks) == 1 or len(point) > 30:  # A small fit should not wait for numba.
            return super()._chunk_sums(point, chunk)
        from lexis.fit.poisson._kernel import poisson_sums

        (part, z, offset), sums = self._balanced(chunk), np.zeros((len(point), len(point) + 1))
        events, time = (np.require(values, np.float64, ["C", "W"]) for values in self.counts.weighted(part))
        return poisson_sums(z, point, offset, events, time, sums), sums

    def _terms(self, part: slice, eta: Floats) -> tuple[float, Floats, Floats]:
        events, time = self.counts.weighted(part)
        rate = self.link.inverse(eta)
        expected = rate * time
        value = float((events * (eta if self.is_log else np.log(rate))).sum() - expected.sum())
        if self.is_log:
            return value, events - expected, expected
        slope = self.link.log_slope(eta)
        return value, (events - expected) * slope, expected * slope**2
