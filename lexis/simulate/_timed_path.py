"""Exit times that are set in advance, by `rates.after`."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from lexis._support.types import Floats
from lexis.followup._scales import TOLERANCE
from lexis.rates._after import After
from lexis.simulate._jumps import PackedJumps
from lexis.simulate._persons import Persons


@dataclass(frozen=True, eq=False)
class TimedPath:
    """Waits for the scale to reach the time. `event` names what it brings about, unless that is a transition."""

    rate: After
    event: str | None
    jumps: PackedJumps = field(default_factory=lambda: PackedJumps(None))

    def times(self, persons: Persons) -> Floats:
        """The wait of each person; infinity if the time has passed."""
        wait = self.rate.time - persons[self.rate.time_scale]
        due = wait >= -TOLERANCE
        if self.event in persons._just:  # It leaves the person at its own time, and must not happen again.
            due &= (wait > 2 * TOLERANCE) | ~persons._just[self.event]
        return np.where(due, np.maximum(wait, 0), np.inf)

    def invert(self, persons: Persons, target: Floats, limit: Floats) -> tuple[Floats, Floats]:
        """The waits, and the intensity up to `limit`: infinite or 0."""
        times = self.times(persons)
        return times, np.where(times <= limit, np.inf, 0.0)
