"""A Cox model's baseline hazard."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lexis._support.types import Floats, Integers
from lexis.fit._risk_sets import Coverage


@dataclass(frozen=True, eq=False)
class Baseline:
    """The hazard `jumps` at `times`, with their `variances`, of a person whose linear predictor is `level`.

    Stratum `s` starts at `bounds[s]`. `means[mean_of[k]]` are the mean covariates of risk set `k`.
    """

    times: Floats
    bounds: Integers
    jumps: Floats
    variances: Floats
    level: float
    means: Floats
    mean_of: Integers
    coverage: Coverage

    def of_stratum(self, stratum: int) -> Integers:
        """The positions of a stratum's event times; none if it has no events."""
        return np.arange(*self.bounds[stratum : stratum + 2]) if stratum + 1 < len(self.bounds) else np.arange(0)

    def coarsened(self, step: float) -> Baseline:
        """With the jumps of each band of width `step` pooled at its end, so that no event time remains."""
        stratum = np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))
        band = np.ceil(self.times / step - 1e-9)
        first = np.flatnonzero(np.append(True, (np.diff(band) != 0) | (np.diff(stratum) != 0)))
        jumps, variances = np.add.reduceat(self.jumps, first), np.add.reduceat(self.variances, first)
        weighted = self.means[self.mean_of] * self.jumps[:, None]
        means = np.add.reduceat(weighted, first, axis=0) / jumps[:, None]
        starts, stops = np.floor(self.coverage.starts / step) * step, np.ceil(self.coverage.stops / step) * step
        apart = starts[1:] > stops[:-1]
        coverage = Coverage(np.append(starts[0], starts[1:][apart]), np.append(stops[:-1][apart], stops[-1]))
        bounds = np.searchsorted(first, self.bounds)
        return Baseline(
            band[first] * step, bounds, jumps, variances, self.level, means, np.arange(len(first)), coverage
        )
