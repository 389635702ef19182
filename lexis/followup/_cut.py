"""Cut follow-up at an intermediate event that moves a person to a new state."""

from collections.abc import Sequence

import numpy as np

from lexis._support.errors import rows_with_ids, warn
from lexis._support.types import Floats, Integers, State
from lexis.followup._records import History, Pieces, Records
from lexis.followup._relabel import Events, relabel, warn_of_ties
from lexis.followup._scales import TOLERANCE, Scale


def cut_records(
    records: Records,
    history: History,
    until_cut: Floats,
    new_states: Sequence[State],
    new_state_of_row: Integers,
    precursors: Sequence[int],
    split_states: bool,
    new_scale: str | None,
) -> Pieces:
    """Cut each record `until_cut` after its start: never for NaN, and before it for a negative value.

    At the cut a person moves to the new state and stays there until their next transition. From then
    on the new state stands in for the precursors, and other states are kept or, if split, renamed.
    """
    after = until_cut <= TOLERANCE
    inside = ~after & (until_cut < records.duration - TOLERANCE)
    states, entered, renamed = _new_states(records.states, new_states, precursors, split_states)

    rows = np.repeat(np.arange(len(records)), 1 + inside)
    second = np.zeros(len(rows), dtype=bool)
    second[1:] = rows[1:] == rows[:-1]
    is_later, cut, ends_at_cut = second | after[rows], until_cut[rows], inside[rows] & ~second
    offset = np.where(second, cut, 0.0)
    duration = np.where(ends_at_cut, cut, records.duration[rows] - offset)
    old_current = records.current[rows]
    old_exit = np.where(ends_at_cut, old_current, records.exit[rows])

    history = history.divided(rows)
    earlier, later = history.neighbours()
    event = new_state_of_row[rows]
    at_start, at_end = np.where(is_later, event, -1), np.where(is_later | ends_at_cut, event, -1)
    # A cut on the border of two records is a transition at the end of the first.
    on_border = (at_end[earlier] < 0) & is_later[later] & (cut[earlier] <= duration[earlier] + TOLERANCE)
    bordering = earlier[on_border]
    at_end[bordering] = event[later[on_border]]
    events = Events(at_start, at_end, entered, renamed)
    current, exit, replaced = relabel(old_current, old_exit, events, precursors, lambda: history)

    # As in Epi, a censoring in a state that is no precursor keeps that state.
    returns = replaced & (old_current == old_exit) & ~np.isin(old_current, precursors)
    returns[earlier[replaced[later]]] = False
    kept = renamed[event[returns], old_exit[returns]]
    _warn_of_return(records, rows[returns][kept != exit[returns]])
    exit[returns] = kept
    moves = old_exit[bordering] != old_current[bordering]
    warn_of_ties(records.ids, rows[bordering[moves & (old_exit[bordering] != exit[bordering])]])

    times, scales = {name: values[rows] + offset for name, values in records.times.items()}, records.scales
    if new_scale is not None:
        since = np.where(offset - cut > TOLERANCE, offset - cut, 0.0)
        times[new_scale] = np.where(is_later, since, np.nan)
        scales = (*scales, Scale(new_scale).starting_in(new_states))

    order = _state_order(len(records.states), len(states), entered, precursors, current, exit)
    return Pieces(rows, scales, times, duration, current, exit, tuple(states)).with_states(order)


def _new_states(
    old: Sequence[State], new_states: Sequence[State], precursors: Sequence[int], split_states: bool
) -> tuple[list[State], Integers, Integers]:
    """All states, the code of each new state, and what each old state becomes after each new one."""
    codes = {state: code for code, state in enumerate(dict.fromkeys([*old, *new_states]))}
    renamed = np.empty((len(new_states), len(old)), dtype=np.intp)
    for k, new in enumerate(new_states):
        for code, state in enumerate(old):
            if code in precursors or state == new:
                renamed[k, code] = codes[new]
            else:
                renamed[k, code] = codes.setdefault(f"{state}({new})", len(codes)) if split_states else code
    return list(codes), np.array([codes[new] for new in new_states]), renamed


def _state_order(
    n_old: int, n_all: int, entered: Integers, precursors: Sequence[int], current: Integers, exit: Integers
) -> list[int]:
    """Epi's order: precursors, new states, other states, then the split states that occur."""
    added = [code for code in entered.tolist() if code >= n_old]
    kept = sorted(range(n_old), key=lambda code: bool(added) and code not in precursors)
    used = np.bincount(current, minlength=n_all) + np.bincount(exit, minlength=n_all)
    split = [code for code in range(n_old + len(added), n_all) if used[code]]
    return kept[: len(precursors)] + added + kept[len(precursors) :] + split


def _warn_of_return(records: Records, returns: Integers) -> None:
    if len(returns):
        warn(
            f"{rows_with_ids(records.ids, returns)} end without an event in a state that is not a precursor, "
            "so the cut leaves a transition back to that state at their exit. "
            "Add the state to precursor_states, or use mcut to keep both events in the state's name."
        )
