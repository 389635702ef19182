"""Recurrent events that change no state, as a flag at the records' ends."""

from dataclasses import replace

import numpy as np

from lexis._support.errors import rows_with_ids, warn
from lexis.followup._records import Pieces
from lexis.followup._scales import TOLERANCE, Scale
from lexis.followup._timeline import Roster, Slices, Timeline


def flag_events(roster: Roster, timeline: Timeline, name: str, count: str | None, scale: str | None) -> Pieces:
    """End a record at each event, and flag it.

    `count` names a column for the number of earlier events, and `scale` one for the time since the latest.
    """
    if timeline.tied.any():
        repeats = rows_with_ids(roster.ids, timeline.person[timeline.tied])
        warn(f"Left out {repeats} of the events that repeat the time of another. Move one slightly to keep both.")
        timeline = timeline.keep(~timeline.tied)
    slices = Slices.of(roster, timeline)
    end = slices.start + slices.duration
    latest = timeline.latest(roster.person[slices.rows], end)
    covariates = {name: (np.append(timeline.time, -np.inf)[latest] >= end - TOLERANCE) & (latest != slices.event)}
    if count is not None:
        covariates[count] = np.append(timeline.rank + 1, 0)[slices.event]
    since = {Scale(scale, name): slices.since(np.append(timeline.time, np.nan)[slices.event])} if scale else None
    return replace(slices.pieces(since), covariates=covariates)
