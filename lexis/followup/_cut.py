"""Cut follow-up at an intermediate event that moves a person to a new state."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, rows_with_ids, warn
from lexis._support.types import Booleans, Floats, Integers, State
from lexis.followup._records import History, Pieces, Records
from lexis.followup._scales import TOLERANCE, Scale


def cut_records(
    records: Records,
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
    states, entered, renamed = _relabelling(records.states, new_states, precursors, split_states)
    target = entered[new_state_of_row]
    later_current = renamed[new_state_of_row, records.current]
    later_exit = renamed[new_state_of_row, records.exit]

    history = records.history()
    earlier, later = history.neighbours()
    touched = after | inside
    is_precursor = np.isin(records.current, precursors)
    if (touched & ~is_precursor).any():
        stays = _in_sojourn_of_cut(records, touched, history)
        later_current = np.where(stays, target, later_current)
        goes_on = np.zeros(len(records), dtype=bool)
        goes_on[earlier] = stays[later] & stays[earlier]
        later_exit = np.where(goes_on, target, later_exit)
        _warn_of_return(records, stays & (records.current == records.exit) & (later_exit != target))

    # A cut on the border of two records is a transition at the end of the first.
    on_border = ~touched[earlier] & after[later] & (until_cut[earlier] <= records.duration[earlier] + TOLERANCE)
    earlier_exit = np.where(inside, target, records.exit)
    earlier_exit[earlier[on_border]] = later_current[later[on_border]]
    bordering = earlier[on_border]
    moves = records.exit[bordering] != records.current[bordering]
    warn_of_ties(records.ids, bordering[moves & (records.exit[bordering] != earlier_exit[bordering])])

    rows = np.repeat(np.arange(len(records)), 1 + inside)
    second = np.zeros(len(rows), dtype=bool)
    second[1:] = rows[1:] == rows[:-1]
    is_later, cut = second | after[rows], until_cut[rows]
    offset = np.where(second, cut, 0.0)
    duration = np.where(inside[rows] & ~second, cut, records.duration[rows] - offset)
    current = np.where(is_later, later_current[rows], records.current[rows])
    exit = np.where(is_later, later_exit[rows], earlier_exit[rows])

    times, scales = {name: values[rows] + offset for name, values in records.times.items()}, records.scales
    if new_scale is not None:
        since = np.where(offset - cut > TOLERANCE, offset - cut, 0.0)
        times[new_scale] = np.where(is_later, since, np.nan)
        scales = (*scales, Scale(new_scale, new_states[0]))

    order = _state_order(len(records.states), len(states), entered, precursors, current, exit)
    return Pieces(rows, scales, times, duration, current, exit, tuple(states)).with_states(order)


def _relabelling(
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


def _in_sojourn_of_cut(records: Records, touched: Booleans, history: History) -> Booleans:
    """The records after the cut that no transition separates from it."""
    order, (earlier, later) = history.order, history.neighbours()
    opens = touched.copy()
    opens[later] &= ~touched[earlier]
    moved = np.zeros(len(records), dtype=bool)
    moved[later] = records.current[later] != records.current[earlier]
    position = np.arange(len(records))
    last_opening = np.maximum.accumulate(np.where(opens[order], position, -1))
    last_move = np.maximum.accumulate(np.where(moved[order], position, -1))
    stays = np.empty(len(records), dtype=bool)
    stays[order] = last_opening >= last_move
    return stays & touched


def _warn_of_return(records: Records, returns: Booleans) -> None:
    if returns.any():
        warn(
            f"{rows_with_ids(records.ids, returns)} end without an event in a state that is not a precursor, "
            "so the cut leaves a transition back to that state at their exit. "
            "Add the state to precursor_states, or use mcut to keep both events in the state's name."
        )


def warn_of_ties(ids: pd.Series, tied: Integers) -> None:
    """Warn of the rows whose own transition gave way to a cut at the same time."""
    if len(tied):
        warn(
            f"In {rows_with_ids(ids, tied)} the cut falls on another transition, and the two "
            "became one. Move one of the times slightly to keep both."
        )


def require_one_new_state(new_states: Sequence[State]) -> None:
    """A new time scale counts from entry to one state."""
    if len(new_states) != 1:
        raise LexisError("new_scale needs a single new_state. Cut once for each state, with its own scale.")
