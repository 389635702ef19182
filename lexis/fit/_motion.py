"""Tell a column that moves with time from one that changes at measurements or events."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats
from lexis._support.types import Booleans, Floats, Integers
from lexis.fit._provenance import Clock
from lexis.followup._records import Records, person_codes
from lexis.followup._scales import TOLERANCE
from lexis.followup._split import band_of
from lexis.formula._dates import holds_times
from lexis.formula._factor import plain_column

# In fewer persons than this, chance can make a column look like a function of time.
_ENOUGH = 10


@dataclass(frozen=True)
class Motion:
    """A column's values in some records, as numbers or codes. `later` follows `earlier` in the same person."""

    numbers: Floats
    numeric: bool
    is_time: bool
    records: Records
    earlier: Integers
    later: Integers

    @classmethod
    def of(cls, values: pd.Series, records: Records, earlier: Integers, later: Integers) -> Motion:
        is_time, values = holds_times(values), plain_column(values, str(values.name), records.unit)
        numeric = values.dtype.kind in "fiu"
        numbers = as_floats(values, "A covariate") if numeric else pd.factorize(values)[0].astype(float)
        return cls(np.where(np.isfinite(numbers), numbers, np.nan), numeric, is_time, records, earlier, later)

    def clock(self, kinds: Callable[[], Iterable[Integers]]) -> Clock | None:
        """How the column follows time, or None. It may do so differently in each group of one of the `kinds`."""
        clock = self._clock(kinds)
        if clock is None or clock.slope is None:
            return clock
        # Dates cannot be advanced as numbers are.
        return Clock(clock.scale) if self.is_time else replace(clock, pauses=self._pauses(clock.slope))

    def _clock(self, kinds: Callable[[], Iterable[Integers]]) -> Clock | None:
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
        scale = self._scale_of_an_earlier_split(changes) or self._scale_within_groups(changes, kinds())
        return Clock(scale) if scale is not None or self._is_smooth() or self._is_table(changes, kinds()) else None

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

    def _pauses(self, slope: float) -> bool:
        """Whether it also has another pace within a stay. To start anew, as a time since an event does, is none."""
        change, duration, _ = self._steps()
        stays = (self.records.current == self.records.exit)[self.earlier] & (change * slope >= 0)
        stays &= self.records.pause(self.earlier, self.later) == 0
        was_reset = np.abs(self.numbers[self.later]) <= TOLERANCE
        other_pace = np.abs(change / slope - duration) > 0.01 * duration + 1e3 * TOLERANCE
        return bool((stays & other_pace & ~(was_reset & (change != 0))).sum() > 2)

    def _is_table(self, changes: Integers, kinds: Iterable[Integers]) -> bool:
        """Whether the bands of a split on several scales determine it, as age and year do a population's rate."""
        split = [scale for scale in self.records.scales if scale.breaks]
        if len(split) < 2:
            return False
        cells = [band_of(self.records.times[s.name], self.records.duration, np.array(s.breaks)) for s in split]
        rows = pd.DataFrame({"value": self.numbers, "person": person_codes(self.records.ids)})
        for codes in (np.zeros(len(rows)), *kinds):
            alike = rows.groupby([*cells, codes])
            shared = alike["person"].transform("nunique").to_numpy() > 1
            if shared[changes].sum() >= 2 * _ENOUGH and alike["value"].nunique().max() == 1:
                return True
        return False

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
