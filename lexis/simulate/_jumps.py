"""A Cox baseline as the arrays that the kernels read."""

from __future__ import annotations

import numpy as np

from lexis._support.types import Array, Floats
from lexis.rates._compiled import Jumps
from lexis.simulate._persons import Persons


class PackedJumps:
    """Running sums of the jumps times 1, t and t squared, so that a quadratic risk sums over any span at once."""

    def __init__(self, jumps: Jumps | None) -> None:
        self.jumps = jumps
        self.times = np.empty(0) if jumps is None else np.array(jumps.times)
        self.centre = float(self.times.mean()) if len(self.times) else 0.0
        self.sums = np.zeros((len(self.times) + 1, 3))
        if jumps is not None:
            self.sums[1:] = np.cumsum(jumps.sizes[:, None] * np.vander(self.times - self.centre, 3, True), axis=0)

    def for_kernel(self, persons: Persons) -> tuple[Array, Array, float, Array, Array, Array]:
        """The times, sums and centre; then each person's clock, next jump and end of stratum."""
        if self.jumps is None:
            return self.times, self.sums, self.centre, np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64)
        from lexis.simulate._walk_kernel import first_jumps

        stratum, bounds = self.jumps.stratum(persons.frame(self.jumps.columns)), self.jumps.bounds.astype(np.int64)
        clock, last = np.array(persons[self.jumps.scale], dtype=float), bounds.take(stratum + 1)
        return (
            self.times,
            self.sums,
            self.centre,
            clock,
            first_jumps(self.times, clock, bounds.take(stratum), last),
            last,
        )

    def spans(self, persons: Persons, length: Floats) -> tuple[Array, Array]:
        """The first jump that each person meets within `length`, and the first beyond it."""
        later = persons._later(np.arange(len(persons)), length)
        return self.for_kernel(persons)[4], self.for_kernel(later)[4]
