"""Which rows are at risk at which event time."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lexis._support.types import Array, Booleans, Floats, Integers
from lexis.followup._scales import TOLERANCE

# Gives a code for each row's person. It is called only where some event has no time at risk.
PersonCodes = Callable[[], Array]


class Places(NamedTuple):
    """Row `i` is at risk at the event times `times[low[i]:high[i]]`, and its own event is at the last.

    `times` holds each stratum's event times in turn, and those of stratum `s` start at `bounds[s]`.
    """

    times: Floats
    bounds: Integers
    low: Integers
    high: Integers


def place_rows(
    entry: Floats, exit: Floats, event: Booleans, stratum: Integers | None = None, persons: PersonCodes | None = None
) -> Places:
    """Place rows, at risk for `entry < t <= exit`, among the distinct event times.

    An event in a row without length falls just after that instant, so all who enter then are at risk of it.
    Its time may therefore stand twice in `times`.
    """
    tied = _tie_starts(_distinct(np.sort(np.concatenate([entry[_breaks_off(entry, exit)], exit]))))
    times = tied[_distinct(np.searchsorted(tied, np.sort(exit[event]), side="right") - 1)]
    low, high = _count_up_to(times, entry, exit)
    if (event & (low == high)).any():
        steps, start, stop = _instants(tied, entry, exit, event, persons)
        instants = np.unique(stop[event])
        times, (low, high) = tied[instants // steps], _count_up_to(instants, start, stop)
    bounds = np.array([0, len(times)])
    if stratum is not None and stratum.any():
        base = stratum.astype(np.int64) * len(times)
        keys = _distinct(np.sort((base + high - 1)[event]))
        low, high = np.searchsorted(keys, base + low), np.searchsorted(keys, base + high)
        bounds = np.searchsorted(keys, np.arange(stratum.max() + 2, dtype=np.int64) * len(times))
        times = times[keys % max(len(times), 1)]
    return Places(times, bounds, low, high)


def _breaks_off(entry: Array, exit: Array) -> Booleans:
    """Whether a row starts elsewhere than the one before it ends. In split follow-up few do."""
    return np.append(True, entry[1:] != exit[:-1])


def _count_up_to(times: Array, entry: Array, exit: Array) -> tuple[Integers, Integers]:
    high = np.searchsorted(times, exit, side="right")
    low, own = np.roll(high, 1), np.flatnonzero(_breaks_off(entry, exit))
    low[own] = np.searchsorted(times, entry[own], side="right")
    return low, high


def _instants(
    tied: Floats, entry: Floats, exit: Floats, event: Booleans, persons: PersonCodes | None
) -> tuple[int, Integers, Integers]:
    """Entries and exits on a clock with some steps to each distinct time, of which a row without length takes one."""
    first, last = (np.searchsorted(tied, ends, side="right").astype(np.int64) - 1 for ends in (entry, exit))
    short = first == last
    delay, earlier = np.zeros(len(entry), dtype=np.int64), np.zeros(len(entry), dtype=np.int64)
    if persons is not None:
        person = persons()
        rows = np.flatnonzero(np.isin(person, person[short]))
        rows = rows[np.lexsort((exit[rows], entry[rows], last[rows], first[rows], person[rows]))]
        before, after = rows[:-1], rows[1:]
        joined = (person[before] == person[after]) & (last[before] == first[after])
        # A person's rows at one instant take their steps in turn, so that nobody is at risk twice.
        position = np.arange(len(rows))
        opener = np.maximum.accumulate(np.where(np.append(False, joined & short[before]), 0, position))
        # A sliver that only ends a longer row takes that row's last step, as if there had been no split.
        sliver = joined & short[after] & ~short[before] & ~event[before]
        delay[rows], earlier[before] = position - opener - np.append(False, sliver)[opener], sliver
    steps = int(delay.max()) + 3
    return steps, first * steps + delay, last * steps + np.where(short, delay + 1, -earlier)


def _distinct(ordered: Array) -> Array:
    return ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]]


def _tie_starts(distinct: Floats) -> Floats:
    """The first of each run of times that differ by rounding only, with R's tolerance.

    That tolerance is relative, and would chain millions of calendar times into one. Then a finer one serves.
    """
    gaps, size = np.diff(distinct), max(1.0, float(np.abs(distinct).mean()))
    for tolerance in (TOLERANCE * size, 1e-13 * size):
        first = np.flatnonzero(np.append(True, gaps > tolerance))
        if np.diff(first, append=len(distinct)).max() <= 100:
            break
    return distinct[first]
