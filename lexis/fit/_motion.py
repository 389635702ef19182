"""Tell a column that moves with time from one that changes at measurements or events."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats
from lexis._support.types import Booleans, Floats, Integers
from lexis.fit._provenance import Clock
from lexis.followup._records import Records
from lexis.followup._scales import TOLERANCE

# In fewer persons than this, chance can make a column look like a function of time.
_ENOUGH = 10


@dataclass(frozen=True)
class Motion:
    """A column's values in some records, as numbers or codes. `later` follows `earlier` in the same person."""

    numbers: Floats
    numeric: bool
    records: Records
    earlier: Integers
    later: Integers

    @classmethod
    def of(cls, values: pd.Series, records: Records, earlier: Integers, later: Integers) -> Motion:
        numeric = values.dtype.kind in "fiu"
        numbers = as_floats(values, "A covariate") if numeric else pd.factorize(values)[0].astype(float)
        return cls(np.where(np.isfinite(numbers), numbers, np.nan), numeric, records, earlier, later)

    def clock(self, kinds: Iterable[Integers]) -> Clock | None:
        """How the column follows time, or None. It may do so differently in each group of one of the `kinds`."""
        numbers, slope = self.numbers, self._slope() if self.numeric else None
        changes = self._changes()
        for name, times in self.records.times.items():
            if slope is not None and np.ptp(rest := numbers - slope * times) < 1e-6 * np.ptp(numbers):
                return Clock(name, slope, float(f"{rest.mean():.10g}"))
            if len(changes) and self._is_function(times, np.arange(len(times))):
                return Clock(name, slope)
        if slope is not None:
            return Clock(None, slope)
        if self.records.ids.take(changes).nunique() < _ENOUGH:
            return None
        scale = self._scale_of_an_earlier_split(changes) or self._scale_within_groups(changes, kinds)
        return Clock(scale) if scale is not None or self._is_smooth() else None

    def _changes(self) -> Integers:
        """The rows that begin with a new value within a stay. A change at a transition says nothing of time."""
        stays = self.records.current[self.earlier] == self.records.current[self.later]
        return self.later[stays & (np.abs(self.numbers[self.earlier] - self.numbers[self.later]) > 0)]

    def _steps(self) -> tuple[Floats, Floats, Booleans]:
        """For each pair: the change, the time that it took, and whether there was one."""
        change, duration = self.numbers[self.later] - self.numbers[self.earlier], self.records.duration[self.earlier]
        return change, duration, np.isfinite(change) & (change != 0) & (duration > 0)

    def _slope(self) -> float | None:
        change, duration, moved = self._steps()
        # A count that rises now and then among records of one length has a steady ratio too, but is no clock.
        goes_on = moved[1:][moved[:-1] & (self.later[:-1] == self.earlier[1:])]
        if not moved.any() or (np.ptp(change[moved]) <= TOLERANCE and goes_on.sum() < 0.8 * len(goes_on) + 3):
            return None
        ratios = change[moved] / duration[moved]
        middle = float(np.median(ratios))
        is_steady = len(ratios) >= 3 and np.mean(np.abs(ratios - middle) <= 1e-4 * abs(middle)) >= 0.9
        return float(f"{middle:.10g}") if is_steady else None

    def _is_smooth(self) -> bool:
        """Whether it keeps about its pace from one record to the next, as ``dose * log(t)`` does."""
        change, duration, moved = self._steps()
        if not self.numeric or (change[moved] % 1 == 0).all():  # A count at regular visits keeps its pace too.
            return False
        pace = change / np.where(duration > 0, duration, np.nan)
        first = np.flatnonzero(moved[:-1] & (self.later[:-1] == self.earlier[1:]))
        return bool(len(first) >= 2 * _ENOUGH and np.mean(np.abs(pace[first + 1] / pace[first] - 1) < 0.4) > 0.7)

    def _scale_of_an_earlier_split(self, changes: Integers) -> str | None:
        """A column that was computed from a scale, and copied by a later split, agrees with it where it changes."""
        times = self.records.times
        on_breaks = np.zeros(len(changes), dtype=bool)
        for scale in self.records.scales:
            on_breaks |= np.isin(times[scale.name][changes].round(6), np.round(scale.breaks or (), 6))
        if not on_breaks.all():
            return None
        return next((name for name in times if self._is_function(times[name], changes)), None)

    def _scale_within_groups(self, changes: Integers, kinds: Iterable[Integers]) -> str | None:
        """The scale that determines the column once the group is known, as for an age of retirement by sex."""
        for codes in kinds:
            groups = [np.flatnonzero(codes == code) for code in np.unique(codes[changes])]
            for name, times in self.records.times.items():
                if all(self._is_function(times, rows) for rows in groups):
                    return name
        return None

    def _is_function(self, times: Floats, rows: Integers) -> bool:
        """Whether rows that are close on the scale are far closer in the column than any two rows are."""
        rows = rows[np.isfinite(times[rows]) & np.isfinite(self.numbers[rows])]
        numbers, times = self.numbers[rows], times[rows]
        if len(times) < 20 or np.ptp(numbers) == 0:
            return False
        order = np.argsort(times, kind="stable")
        steps, tied = np.abs(np.diff(numbers[order])), np.diff(times[order]) == 0
        if (steps[tied] > 1e-6 * np.ptp(numbers)).any():
            return False
        levels = len(np.unique(numbers))
        if levels < len(numbers) / 5 and np.count_nonzero(steps) <= 2 * (levels - 1):
            return True
        return self.numeric and steps.sum() <= min(8, len(times) / 20) * np.ptp(numbers)
