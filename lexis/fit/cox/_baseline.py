"""A Cox model's baseline hazard."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lexis._support.types import Floats, Integers
from lexis.fit._risk_sets import Coverage

# No mean that is made public rests on fewer events.
FEWEST_EVENTS = 5
# Where in its band a coarse baseline jumps: the middles of 16 equal parts and, for times that are rounded up, the end.
_PLACES = np.append((np.arange(16) + 0.5) / 16, 1.0)
_TRACE = 1e-9


@dataclass(frozen=True, eq=False)
class Baseline:
    """The hazard `jumps` at `times`, with their `variances`, of a person whose linear predictor is `level`.

    Stratum `s` starts at `bounds[s]`. `means[mean_of[k]]` are the mean covariates of risk set `k`.
    `step` is the width of its bands, if it was coarsened.
    """

    times: Floats
    bounds: Integers
    jumps: Floats
    variances: Floats
    level: float
    means: Floats
    mean_of: Integers
    coverage: Coverage
    by_stratum: Coverage | None = None
    step: float | None = None

    def of_stratum(self, stratum: int) -> Integers:
        """The positions of a stratum's event times; none if it has no events."""
        return np.arange(*self.bounds[stratum : stratum + 2]) if stratum + 1 < len(self.bounds) else np.arange(0)

    def coverage_of(self, stratum: int) -> Coverage:
        """Where anybody in the stratum is at risk; where anybody at all is, if that is all that is known."""
        spans = self.by_stratum
        if spans is None or spans.strata is None:
            return self.coverage
        own = slice(*np.searchsorted(spans.strata, [stratum, stratum + 1]))
        return Coverage(spans.starts[own], spans.stops[own])

    def shown_times(self, own: Integers) -> Floats:
        """The times at which a table gives a curve: the distinct event times, or the ends of the bands."""
        times = self.times[own]
        return np.unique(times if self.step is None else _band(times, self.step) * self.step)

    def coarsened(self, step: float) -> Baseline:
        """With the hazard of each band of width `step` spread over a fixed grid, so that no event time remains.

        A band keeps its total, and so the curves at its end. It keeps its mean time too, and so the expectancies.
        """
        stratum = np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))
        band = _band(self.times, step)
        first = np.flatnonzero(np.append(True, (np.diff(band) != 0) | (np.diff(stratum) != 0)))
        jumps, variances = np.add.reduceat(self.jumps, first), np.add.reduceat(self.variances, first)
        weighted = self.means[self.mean_of] * self.jumps[:, None]
        means = np.add.reduceat(weighted, first, axis=0) / jumps[:, None]

        coverage, ends = self.coverage.rounded(step), band[first] * step
        centres = np.add.reduceat(self.jumps * (self.times / step - band + 1), first) / jumps
        centres = _blurred(centres, np.minimum(jumps**2 / variances, self._most_events(first)))
        at_entry = ends <= coverage.starts[0]
        shares = _shares(np.where(at_entry, 1.0, centres))
        of_band, place = np.nonzero(shares)
        share = shares[of_band, place]
        return Baseline(
            ends[of_band] - (1 - _PLACES[place]) * step,
            np.searchsorted(of_band, np.searchsorted(first, self.bounds)),
            jumps[of_band] * share,
            variances[of_band] * share,
            self.level,
            means,
            of_band,
            coverage,
            None if self.by_stratum is None else self.by_stratum.rounded(step),
            step,
        )

    def _most_events(self, first: Integers) -> Floats:
        """Weights can pass one event for many. Where times are seldom tied, each counts as one."""
        distinct = np.diff(first, append=len(self.times))
        return np.where(len(np.unique(self.times)) > 100 and self.step is None, distinct, np.inf)


def _band(times: Floats, step: float) -> Floats:
    return np.ceil(times / step - 1e-9)


def _blurred(centres: Floats, events: Floats) -> Floats:
    """The mean times within the bands, rounded. Bands with few events share one, which would else be a person's."""
    few = events < FEWEST_EVENTS - 0.5
    enough = events[few].sum() >= FEWEST_EVENTS - 0.5
    shared = np.average(centres[few], weights=events[few]) if enough else 0.5
    return np.round(np.where(few, shared, centres) * 128) / 128


def _shares(centres: Floats) -> Floats:
    """For each band, the evenest shares of the places that have the given mean: they rise or fall exponentially."""
    distinct, which = np.unique(centres, return_inverse=True)
    even = np.append(np.zeros(len(_PLACES) - 1), np.log(_TRACE))
    low, high = np.full(len(distinct), -2000.0), np.full(len(distinct), 2000.0)
    for _ in range(40):
        tilt = (low + high) / 2
        logs = even + np.outer(tilt, _PLACES)
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        early = shares @ _PLACES < distinct
        low, high = np.where(early, tilt, low), np.where(early, high, tilt)
    shares[shares < 1e-6] = 0
    shares[:, -1] += _TRACE  # So that the baseline reaches the end of its last band.
    return (shares / shares.sum(axis=1, keepdims=True))[which]
