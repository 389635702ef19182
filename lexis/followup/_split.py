"""Divide follow-up at breaks that all records share."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lexis._support.memory import require_memory
from lexis._support.types import Floats, Integers
from lexis.followup._records import Pieces, Records


def split_records(records: Records, breaks: Mapping[str, Floats], tol: float, row_bytes: float) -> Pieces:
    """Split at the sorted breaks of each named scale. No piece shorter than `tol` is made."""
    from lexis.followup._split_kernel import count_breaks, fill_pieces

    names = list(records.times)
    times = np.stack([records.times[name] for name in names])
    split_on = np.array([names.index(name) for name in breaks])
    bounds = np.cumsum([0, *(len(values) + 1 for values in breaks.values())])
    # An infinite break closes each scale's list, so the kernels need no bounds checks.
    edges = np.concatenate([np.append(values, np.inf) for values in breaks.values()])
    duration = np.array(records.duration)

    first = np.empty((len(split_on), len(records)), dtype=np.int64)
    most = count_breaks(times, duration, split_on, edges, bounds, tol, first)
    require_memory(
        most * (row_bytes + 16),
        f"Splitting {len(records):,} records into {most:,}",
        "Use fewer breaks, drop columns you do not need, or split part of the persons at a time.",
    )
    rows, new_duration = np.empty(most, dtype=np.int64), np.empty(most)
    new_times, last = np.empty((len(names), most)), np.empty(len(records), dtype=np.int64)
    size = fill_pieces(times, duration, split_on, edges, tol, first, rows, new_times, new_duration, last)

    current = records.current[rows[:size]]
    exit = current.copy()
    exit[last] = records.exit
    scales = tuple(
        replace(scale, breaks=tuple(np.union1d(scale.breaks or (), breaks[scale.name]).tolist()))
        if scale.name in breaks
        else scale
        for scale in records.scales
    )
    columns = dict(zip(names, new_times[:, :size], strict=True))
    return Pieces(rows[:size], scales, columns, new_duration[:size], current, exit, records.states)


def band_of(start: Floats, duration: Floats, breaks: Floats) -> Integers:
    """The band of each record: 0 below the first break, -1 where the time is missing.

    The midpoint decides, because rounding can leave a record's start just below its break.
    """
    return np.where(np.isnan(start), -1, np.searchsorted(breaks, start + duration / 2, side="right"))
