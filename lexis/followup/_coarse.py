"""Join consecutive records of a person."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from lexis._support.types import Booleans, Floats, Integers
from lexis.followup._records import Pieces, Records
from lexis.followup._scales import TOLERANCE


def join_records(
    records: Records,
    limits: tuple[float, float] | None,
    keep: Booleans,
    covariates: Iterable[pd.Series],
    flags: Iterable[Booleans],
) -> tuple[Pieces, Integers]:
    """Join short records within the limits or, without limits, all that lose nothing by it.

    Returns the joined records, and the last row that went into each.
    """
    history = records.history()
    order, (earlier, later) = history.order, history.neighbours()
    state = records.current[earlier]
    free = (records.exit[earlier] == state) & (records.current[later] == state)
    free &= (records.pause(earlier, later) == 0) & ~keep[later]
    for values in flags:
        free &= ~values[earlier]
    if limits is None:
        for times in records.times.values():
            carried = times[earlier] + records.duration[earlier]
            free &= np.isclose(carried, times[later], rtol=0, atol=2 * TOLERANCE, equal_nan=True)
        for column in covariates:
            codes = pd.factorize(column)[0]
            free &= codes[earlier] == codes[later]
    joins = np.zeros(len(records), dtype=bool)
    joins[~history.first] = free
    if limits is not None:
        joins = _join_short(records.duration[order], joins, *limits)

    opens, last = np.flatnonzero(~joins), order[~np.roll(joins, -1)]
    joined = replace(
        records.pieces(order[opens]),
        scales=tuple(replace(scale, breaks=None) for scale in records.scales),
        duration=np.bincount(np.cumsum(~joins) - 1, records.duration[order]).astype(float),
        exit=records.exit[last],
    )
    return joined, last


def _join_short(duration: Floats, may_join: Booleans, short: float, longest: float) -> Booleans:
    """Which records join the one before. Pairs are joined in rounds, until none qualifies."""
    joins, left = np.zeros(len(duration), dtype=bool), np.arange(len(duration))
    while True:
        before = np.roll(duration, 1)
        fits = may_join[left] & (before < short) & (before + duration < longest)
        if not fits.any():
            return joins
        position = np.arange(len(left))
        in_run = position - np.maximum.accumulate(np.where(fits, 0, position))
        chosen = in_run % 2 == 1  # No record is in two pairs.
        joins[left[chosen]] = True
        duration = (duration + np.roll(np.where(chosen, duration, 0), -1))[~chosen]
        left = left[~chosen]
