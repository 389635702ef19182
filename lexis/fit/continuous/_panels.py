"""Panels: stretches of records on which the rate is smooth, so that one Gauss rule can serve each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lexis._support.types import Booleans, Floats, Integers
from lexis.fit.continuous._breaks import Breaks
from lexis.fit.continuous._switches import Columns
from lexis.fit.parts._batch import Batch, Moments
from lexis.followup._scales import TOLERANCE
from lexis.formula._expression import Column

# A panel whose ends differ by more than this ratio may have its nodes spaced evenly in log time.
_LONG = 4.0
# The earliest time after a record's start at which a rate is read.
EARLIEST = 1e-290


@dataclass(frozen=True, eq=False)
class Panels:
    """Panel `i` reaches from `low[i]` to `high[i]` after the start of `record[i]`."""

    record: Integers
    low: Floats
    high: Floats

    def __len__(self) -> int:
        return len(self.record)

    @classmethod
    def joined(cls, parts: Sequence[Panels]) -> Panels:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("record", "low", "high")))

    def take(self, which: slice | Integers | Booleans) -> Panels:
        return Panels(self.record[which], self.low[which], self.high[which])

    def blocks(self, size: int) -> Iterator[Panels]:
        return (self.take(slice(start, start + size)) for start in range(0, len(self), size))

    @property
    def logarithmic(self) -> Booleans:
        """The panels that lie close after their record's start, for their length."""
        return (self.low > 0) & (self.high > _LONG * self.low)

    def times(self, shares: Floats, graded: bool) -> tuple[Floats, Floats]:
        """The times at these shares (down) of each panel (across), and the log of the time that a unit of share covers.

        If `graded`, a power of the time since a record's start becomes an exponential, which Gauss's rule can follow.
        """
        width = self.high - self.low
        times, log_speed = self.low + shares * width, np.log(width)
        if graded and (which := self.logarithmic).any():
            log_low, log_speed = np.log(self.low[which]), np.tile(log_speed, (len(times), 1))
            length = np.log(self.high[which]) - log_low
            log_times = log_low + np.broadcast_to(shares, times.shape)[:, which] * length
            times[:, which], log_speed[:, which] = np.exp(log_times), log_times + np.log(length)
        return times, log_speed

    def halved(self, duration: Floats | None) -> Panels:
        """Each panel as two. With the records' `duration`, the cuts close in on a record's start ever faster."""
        middle = (self.low + self.high) / 2
        if duration is not None:
            towards_start = np.maximum(self.high * np.minimum(self.high / duration[self.record], 0.1), EARLIEST)
            middle = np.where(self.logarithmic, np.sqrt(self.low) * np.sqrt(self.high), middle)
            middle = np.where(self.low == 0, towards_start, middle)
        return Panels(np.tile(self.record, 2), np.append(self.low, middle), np.append(middle, self.high))

    def cut(self, which: Integers, times: Floats) -> Panels:
        """The panels after each of `which` is cut at its time."""
        if not len(which):
            return self
        panel, low = np.append(np.arange(len(self)), which), np.append(self.low, times)
        order = np.lexsort((low, panel))
        panel, low = panel[order], low[order]
        high = np.where(np.diff(panel, append=-1) == 0, np.roll(low, -1), self.high[panel])
        return Panels(self.record[panel], low, high).take(high > low)


def panels_of(batch: Batch, breaks: Breaks, size: int = 2**16) -> Iterator[Panels]:
    """The records cut at all breaks, in sets of about `size` panels."""
    from lexis.fit.continuous._kernel import cut

    edges = [np.append(values, np.inf) for values in breaks.on_scales.values()]
    flat, bounds = np.concatenate([[], *edges]), np.cumsum([0, *map(len, edges)], dtype=np.int64)
    clocks, first = clocks_of(batch, list(breaks.on_scales)), 0
    duration = np.require(batch.duration, np.float64, ["C", "W"])
    while first < len(batch):
        room = min(size, (len(batch) - first) * (len(flat) + 1)) + len(flat) + 1
        record, ends = np.empty(room, np.int64), np.empty((2, room))
        count, first = cut(clocks, duration, flat, bounds, TOLERANCE, first, record, ends)
        yield at_switches(partial(Moments, batch), Panels(record[:count], *ends[:, :count]), breaks)


def clocks_of(batch: Batch, scales: Sequence[str]) -> Floats:
    """The scales (down) at the start of each record (across)."""
    return np.array([batch.columns(name).to_numpy() for name in scales], np.float64).reshape(len(scales), len(batch))


def at_switches(read: Columns, panels: Panels, breaks: Breaks) -> Panels:
    """The panels cut at each switch in turn. `read` serves some records at some times."""
    for switch in breaks.switches:

        def columns(which: Integers, time: Floats, record: Integers = panels.record) -> Column:
            return read(record[which], time)

        which, times = switch.crossings(columns, panels.low, panels.high)
        inside = (times > panels.low[which] + TOLERANCE) & (times < panels.high[which] - TOLERANCE)
        panels = panels.cut(which[inside], times[inside])
    return panels
