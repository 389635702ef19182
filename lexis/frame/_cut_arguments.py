"""Read the arguments of `cut` and its kin."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_list, per_row, positions, require_columns
from lexis._support.errors import LexisError, rows_with_ids
from lexis._support.types import Booleans, Floats, Integers, State
from lexis.followup._records import Records
from lexis.followup._recut import require_one_event
from lexis.followup._same_day import differs_from_exit, exit_stands_for_none, is_at_exit, keep_inside
from lexis.followup._scales import Scales, declare_scales
from lexis.followup._timeline import Roster, Timeline, match_persons, number_persons
from lexis.followup._units import as_times


def precursor_codes(records: Records, names: Any) -> list[int]:
    return records.transient if names is None else sorted(set(positions("state", names, records.states)))


def new_state_codes(new_state: Any, frame: pd.DataFrame, has_cut: np.ndarray) -> tuple[Integers, list[State]]:
    """The new state of each row of the frame, as a position in a list."""
    if pd.api.types.is_list_like(new_state):
        codes, found = pd.factorize(per_row(new_state, frame, "new_state"), sort=True)
        names = found.tolist()
        if (unnamed := (codes < 0) & has_cut).any():
            raise LexisError(f"new_state is missing in {rows_with_ids(frame['lex_id'], unnamed)} with a cut.")
    else:
        codes, names = np.zeros(len(frame), dtype=np.intp), as_list(new_state)
    if not names:
        raise LexisError("new_state is missing. Name the state that the event leads to.")
    return codes, names


def cuts_by_id(table: pd.DataFrame, new_state: Any, records: Records) -> tuple[Floats, Integers, list[State]]:
    """The time and the new state for each record, from a table with a row for each person."""
    require_columns(table, ["lex_id", "cut", *(["new_state"] if new_state is None else [])], "in the events")
    require_one_event(table, "Use rcut for many events of a person.")
    times = as_times(table["cut"], "The column 'cut' of the events", records.unit)
    codes, names = new_state_codes(table["new_state"] if new_state is None else new_state, table, np.isfinite(times))
    person, known = number_persons(records.ids)
    row_of = np.full(len(known) + 1, -1)  # The extra place takes the strangers.
    row_of[match_persons(known, table["lex_id"], "the events")] = np.arange(len(table))
    return np.append(times, np.nan)[row_of[person]], np.append(codes, 0)[row_of[person]], names


def time_until_cut(
    records: Records, until_cut: Floats, length: float | None, codes: Integers, states: list[State]
) -> Floats:
    """The time from each record's start to its cut, after `same_day`."""
    at_end = is_at_exit(until_cut - records.duration, records.unit)
    if length == 0 or (length is None and not at_end.any()):
        return until_cut
    roster = Roster(records, *number_persons(records.ids), records.clock)
    times = roster.start + until_cut
    if length is None and exit_stands_for_none(roster, roster.person, times):
        return until_cut

    def is_news(rows: Integers) -> Booleans:
        return at_end[rows] & differs_from_exit(roster, roster.person[rows], [states[k] for k in codes[rows]])

    kept = keep_inside(roster, roster.person, times, length, is_news)
    return np.where(kept == times, until_cut, kept - roster.start)


def same_day_kept(
    roster: Roster, timeline: Timeline, length: float | None, states: pd.Series | None = None
) -> Timeline:
    """The events after `same_day`. `states` is the column of the states that they lead to."""

    def is_news(lost: Integers) -> Booleans:
        if states is None:
            return np.ones(len(lost), dtype=bool)
        return differs_from_exit(
            roster, timeline.person[lost], states.iloc[timeline.source[lost]].astype(str if states.hasnans else object)
        )

    times = keep_inside(roster, timeline.person, timeline.time, length, is_news)
    if times is timeline.time:
        return timeline
    moved = Timeline.of(timeline.person, times, len(roster.ids))
    return replace(moved, source=timeline.source[moved.source])


def recurrent_scales(new_scales: Any, from_first: Any, events: pd.DataFrame) -> Scales:
    if not isinstance(new_scales, Mapping | bool | None):
        raise LexisError("new_scales must be True, or map states to names, as in new_scales={'Ill': 't_Ill'}.")
    if new_scales is True:
        new_scales = scale_names(True, pd.factorize(events["new_state"], sort=True)[1].tolist())
    starts: dict[str, list[State]] = {}
    for states, names in (new_scales or {}).items():
        for name in as_list(names):
            starts.setdefault(name, []).extend(as_list(states))
    return declare_scales(starts, starts, from_first)


def scale_names(new_scales: Any, events: list[State]) -> dict[State, str]:
    if new_scales is None or isinstance(new_scales, bool):
        return {event: f"tf{event}" for event in events if new_scales}
    if isinstance(new_scales, Mapping):
        positions("event", list(new_scales), events)
        return dict(new_scales)
    if len(as_list(new_scales)) != len(events):
        raise LexisError(f"new_scales needs a name for each of the {len(events)} events, or a dict for some of them.")
    return dict(zip(events, as_list(new_scales), strict=True))
