"""Which rows are at risk at which event time."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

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
    distinct, first, last = _coded(entry, exit)
    opens = _tie_starts(distinct)
    tied, tie = distinct[opens], np.cumsum(opens, dtype=np.int64) - 1
    has_event = np.zeros(len(tied), dtype=bool)
    has_event[tie[last[event]]] = True
    times, passed = tied[has_event], np.cumsum(has_event, dtype=np.int64)[tie]
    low, high = passed[first], passed[last]
    if (event & (low == high)).any():
        steps, start, stop = _instants(tie[first], tie[last], entry, exit, event, persons)
        instants = np.unique(stop[event])
        times, (low, high) = tied[instants // steps], np.searchsorted(instants, [start, stop], side="right")
    del first, last
    bounds = np.array([0, len(times)])
    if stratum is not None and stratum.any():
        base = stratum.astype(np.int64) * len(times)
        keys = np.unique((base + high - 1)[event])
        low, high = np.searchsorted(keys, base + low), np.searchsorted(keys, base + high)
        bounds = np.searchsorted(keys, np.arange(stratum.max() + 2, dtype=np.int64) * len(times))
        times = times[keys % max(len(times), 1)]
    return Places(times, bounds, low, high)


def _coded(entry: Floats, exit: Floats) -> tuple[Floats, Integers, Integers]:
    """The distinct times in order, and where each entry and exit stands among them."""
    # In split follow-up most rows start where the one before ends, and few times are distinct.
    own = np.flatnonzero(np.append(True, entry[1:] != exit[:-1]))
    starts = entry[own]
    ends = np.concatenate([exit, starts[:1] if (starts == starts[0]).all() else starts])
    sample = ends[:: len(ends) // 20_000 + 1]
    # Where many times stand alone, a hash table outgrows the cache and sorting is quicker.
    if (np.unique(sample, return_counts=True)[1] == 1).sum() < 0.3 * len(sample):
        codes, distinct = pd.factorize(ends, sort=True, size_hint=len(sample))
    else:
        distinct, codes = np.unique(ends, return_inverse=True)
    first = np.roll(codes[: len(exit)], 1)
    first[own] = codes[len(exit) :]
    return distinct, first, codes[: len(exit)]


def _instants(
    first: Integers, last: Integers, entry: Floats, exit: Floats, event: Booleans, persons: PersonCodes | None
) -> tuple[int, Integers, Integers]:
    """Entries and exits on a clock with some steps to each distinct time, of which a row without length takes one."""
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


def _tie_starts(distinct: Floats) -> Booleans:
    """Marks the first of each run of times that differ by rounding only, with R's tolerance.

    That tolerance is relative, and would chain millions of calendar times into one. Then a finer one serves.
    """
    gaps, size = np.diff(distinct), max(1.0, float(np.abs(distinct).mean()))
    for tolerance in (TOLERANCE * size, 1e-13 * size):
        opens = np.append(True, gaps > tolerance)
        if np.diff(np.flatnonzero(opens), append=len(distinct)).max() <= 100:
            break
    return opens
