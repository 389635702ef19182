"""Cut follow-up at many events for each person: recurrent states, cross-classification and counts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lexis._support.arguments import positions, require_columns
from lexis._support.errors import LexisError, listed, rows_with_ids, warn
from lexis._support.types import Booleans, Floats, Integers, State
from lexis.followup._records import History, Pieces, code_type
from lexis.followup._relabel import Events, relabel, warn_of_ties
from lexis.followup._scales import TOLERANCE, Scale, Scales
from lexis.followup._timeline import Roster, Slices, Timeline


def read_new_states(table: pd.DataFrame, timeline: Timeline) -> tuple[Integers, list[State]]:
    """The state that each event leads to, as a position in a list: sorted, or in the order of the categories."""
    require_columns(table, ["new_state"], "in the events")
    codes, found = pd.factorize(table["new_state"], sort=True)
    codes = codes[timeline.source]
    if (codes < 0).any():
        rows = rows_with_ids(table["lex_id"], timeline.source[codes < 0])
        raise LexisError(f"new_state is missing in {rows} of the events. Fill it in or drop them.")
    return codes, found.tolist()


def require_one_event(table: pd.DataFrame, remedy: str) -> None:
    """Refuse a table of cuts that names a person twice."""
    if (again := table["lex_id"].duplicated().to_numpy()).any():
        raise LexisError(f"The events repeat a person in {rows_with_ids(table['lex_id'], again)}. {remedy}")


def recurrent_cut(
    roster: Roster, table: pd.DataFrame, timeline: Timeline, precursors: Sequence[int], new_scales: Scales = ()
) -> Pieces:
    """Move each person to the state of their latest event, and add the time-since scales."""
    labels, names = read_new_states(table, timeline)
    if (clash := timeline.tied & (labels != np.roll(labels, 1))).any():
        raise LexisError(
            f"Events at the same time lead to different states in "
            f"{rows_with_ids(table['lex_id'], timeline.source[clash])}. Keep one, or move one of the times slightly."
        )
    slices = Slices.of(roster, timeline.keep(~timeline.tied))
    labels = labels[~timeline.tied]
    pieces = enter_states(slices, labels, names, precursors, always=names)
    if not new_scales:
        return pieces
    history = roster.history.divided(slices.rows)
    times = {scale.name: _time_since(scale, slices, pieces, history, labels, names) for scale in new_scales}
    return replace(pieces, scales=(*pieces.scales, *new_scales), times=pieces.times | times)


def _time_since(
    scale: Scale, slices: Slices, pieces: Pieces, history: History, labels: Integers, names: Sequence[State]
) -> Floats:
    """The scale at each piece's start. An event that repeats the person's state is no entry to it."""
    timeline, order = slices.timeline, history.order
    positions("state", scale.starts, pieces.states)

    def origins(entries: Floats, person: Integers) -> Floats:
        """For each row, the time of the person's latest or first entry so far."""
        by_person = pd.Series(entries).groupby(person)
        so_far = by_person.ffill() if scale.restarts else by_person.cummin().groupby(person).ffill()
        return so_far.to_numpy()

    is_start = np.array([name in scale.starts for name in names], dtype=bool)
    enters = is_start[labels] & ((timeline.rank == 0) | (labels != np.roll(labels, 1)))
    by_event = np.append(origins(np.where(enters, timeline.time, np.nan), timeline.person), np.nan)

    state, event, start = pieces.current[order], slices.event[order], slices.start[order]
    moves = np.array([name in scale.starts for name in pieces.states])[state] & (state != np.roll(state, 1))
    # Before follow-up and in its gaps, only the events tell of entries.
    unseen = history.first | (start - np.roll(start + slices.duration[order], 1) > TOLERANCE)
    told = history.first | (unseen & (by_event[event] > np.roll(start, 1)))
    entries = np.where(told, by_event[event], np.where(moves, start, np.nan))
    origin = np.empty(len(order))
    origin[order] = origins(entries, np.cumsum(history.first))
    return slices.since(origin)


def enter_states(
    slices: Slices,
    labels: Integers,
    names: Sequence[State],
    precursors: Sequence[int],
    new_scales: dict[Scale, Floats] | None = None,
    *,
    always: Sequence[State],
) -> Pieces:
    """At each event move to the state `names[label]`.

    New states that nobody is in are left out, except those in `always`.
    """
    old, ids = slices.pieces(new_scales), slices.roster.records.ids
    states = list(dict.fromkeys([*old.states, *names]))
    code_of = {state: code for code, state in enumerate(states)}
    entered: Integers = np.array([code_of[name] for name in names], dtype=code_type(len(states)))
    events = Events(slices.event, slices.event_at_end(), entered[labels])
    current, exit, _ = relabel(
        old.current, old.exit, events, precursors, lambda: slices.roster.history.divided(slices.rows)
    )

    moves = old.current != old.exit
    warn_of_ties(ids, slices.rows[moves & (events.at_end != events.at_start) & (exit != old.exit)])
    overruled = (events.at_start >= 0) & moves & np.isin(np.arange(len(old.states)), precursors)[old.exit]
    if (lost := overruled & (exit == current) & (exit != old.exit)).any():
        warn(
            f"In {rows_with_ids(ids, slices.rows[lost])} a later transition is gone, because it led to a precursor "
            "state. To keep it, give all events in one call, or leave its state out of precursor_states."
        )
    followed, reached = (np.bincount(codes, minlength=len(states)) > 0 for codes in (current, exit))
    _warn_of_revival(slices, states, current, followed)
    added = [
        code
        for code in range(len(old.states), len(states))
        if followed[code] or reached[code] or states[code] in always
    ]
    others = [code for code in range(len(old.states)) if code not in precursors]
    order = [*precursors, *added, *others] if added else range(len(old.states))
    return replace(old, current=current, exit=exit, states=tuple(states)).with_states(order)


def _warn_of_revival(slices: Slices, states: Sequence[State], current: Integers, followed: Booleans) -> None:
    if revived := [code for code in slices.roster.records.absorbing if followed[code]]:
        rows = rows_with_ids(slices.roster.records.ids, slices.rows[np.isin(current, revived)])
        warn(
            f"{listed(states[code] for code in revived)} was absorbing, and now has follow-up in {rows}. "
            "A cut does not end follow-up: give such an event as the exit."
        )


def cross_cut(roster: Roster, table: pd.DataFrame, timeline: Timeline, sep: str) -> Pieces:
    """After a person's event, join its name to that of every state."""
    require_one_event(table, "Call xcut once for each kind of event.")
    labels, names = read_new_states(table, timeline)
    slices = Slices.of(roster, timeline)
    old = slices.pieces()
    states = (*old.states, *(f"{state}{sep}{name}" for name in names for state in old.states))
    shift = np.append(labels + 1, 0) * len(old.states)
    current, exit = old.current + shift[slices.event], old.exit + shift[slices.event_at_end()]
    order = np.union1d(np.arange(len(old.states)), pd.unique(np.append(current, exit))).tolist()
    if len({states[code] for code in order}) < len(order):
        raise LexisError(f"With sep={sep!r} two different states get the same name. Choose another sep or new_state.")
    return replace(old, current=current, exit=exit, states=states).with_states(order)


def counting_cut(roster: Roster, timeline: Timeline) -> Pieces:
    """Add the number of events so far to the state. Events at the same time all count."""
    states = roster.records.states
    if not all(isinstance(state, int | float) and float(state).is_integer() for state in states):
        raise LexisError(
            f"To count events the states must be whole numbers, not {listed(states)}. Use rcut with new_state "
            "numbering each person's events, which keeps the absorbing states."
        )
    final = ~np.roll(timeline.tied, -1)
    slices = Slices.of(roster, timeline.keep(final))
    old, values, count = slices.pieces(), np.array(states, dtype=np.intp), np.append(timeline.rank[final] + 1, 0)
    current, exit = values[old.current] + count[slices.event], values[old.exit] + count[slices.event_at_end()]
    levels = np.union1d(values, pd.unique(np.append(current, exit)))
    current, exit = (np.searchsorted(levels, side).astype(code_type(len(levels))) for side in (current, exit))
    return replace(old, current=current, exit=exit, states=tuple(levels.tolist()))
