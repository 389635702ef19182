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

    def for_kernel(self, persons: Persons) -> tuple[Array, Array, float, Array, Array, Array, Array]:
        """The times, sums and centre; then each person's clock, next jump, end of stratum and share spent of the jump.

        An event changes no state, so after one the rest of its jump still acts, for every exit.
        """
        if self.jumps is None:
            nobody = np.empty(0, np.int64)
            return self.times, self.sums, self.centre, np.empty(0), nobody, nobody, np.empty(0)
        from lexis.simulate._jump_kernel import first_jumps

        stratum, bounds = self.jumps.stratum(persons.frame(self.jumps.columns)), self.jumps.bounds.astype(np.int64)
        clock, last = np.array(persons[self.jumps.scale], dtype=float), bounds.take(stratum + 1)
        resumes = np.zeros(len(clock), dtype=bool) if persons._resumes is None else persons._resumes
        first, spent = first_jumps(self.times, clock, bounds.take(stratum), last, resumes)
        return self.times, self.sums, self.centre, clock, first, last, spent

    def spans(self, persons: Persons, length: Floats) -> tuple[Array, Array]:
        """The first jump that each person meets within `length`, and the first beyond it."""
        later = persons._later(np.arange(len(persons)), length)
        return self.for_kernel(persons)[4], self.for_kernel(later)[4]
