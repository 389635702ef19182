"""Read and write the columns of start-stop data and of mstate's long format."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, positions, require_columns
from lexis._support.errors import LexisError, listed, rows_with_ids, warn
from lexis._support.types import Floats, Integers
from lexis.followup._records import History, Records, person_codes
from lexis.followup._scales import TOLERANCE
from lexis.followup._state_names import first_is_in_doubt, no_event_among
from lexis.followup._units import as_times

CENSOR = "censor"


def start_and_stop(records: Records, scale: str, rows: Integers) -> tuple[Floats, Floats]:
    """The ends of the rows. Other packages would take a stop just beyond the next start for an overlap."""
    start = records.times[scale]
    if (missing := np.isnan(start[rows])).any():
        raise LexisError(
            f"The time scale {scale!r} is missing in {rows_with_ids(records.ids, rows[missing])}. "
            "Choose another time_scale, or only the states in which it runs."
        )
    stop = start + records.duration
    earlier, later = records.history().neighbours()
    meets = np.abs(start[later] - stop[earlier]) <= TOLERANCE
    stop[earlier[meets]] = start[later[meets]]
    return start[rows], stop[rows]


def beside(columns: dict[str, Any], rest: pd.DataFrame) -> pd.DataFrame:
    """A layout's own columns, then the rest. One of the rest may share a name only if it is a copy."""
    own = pd.DataFrame(columns)
    shared = rest.columns.intersection(own.columns)
    for name in shared:
        if not own[name].astype(object).equals(rest[name].astype(object)):
            raise LexisError(f"This layout has its own column {name!r}. Rename or drop that of the follow-up.")
    return pd.concat([own, rest.drop(columns=shared)], axis=1)


def read_start_stop(
    data: Any,
    id: str,
    start: str,
    stop: str,
    event: str,
    state: str | None,
    states: Any,
    censored: Any,
    scale: str,
    recurrent: Any,
) -> dict[str, Any]:
    """The arguments of `Lexis` for those of `Lexis.from_start_stop`."""
    data, used = as_frame(data, "data"), [id, start, stop, event, *as_list(state)]
    require_columns(data, used, "in the start-stop data")
    ids, events = data[id], data[event]
    if events.isna().any():
        raise LexisError(f"{event!r} is missing in {rows_with_ids(ids, events.isna())}. Fill it in or drop them.")
    events = events.astype(np.int64) if pd.api.types.is_bool_dtype(events) else events
    numeric = pd.api.types.is_numeric_dtype(events)
    is_confirmed = censored is not None
    no_event = as_list(censored) if is_confirmed else [_no_event(events, states is None and state is None)]
    codes, found = pd.factorize(events)
    happens = np.array([value not in no_event for value in found], dtype=bool)[codes]
    if recurrent is None:
        is_plain = states is None and state is None and events[happens].nunique() == 1 and not happens.all()
        recurrent = bool(is_plain and ids[happens].duplicated().any())
    repeating = _levels(events) if recurrent is True else [] if recurrent is False else as_list(recurrent)
    positions("event", repeating, _levels(events))
    flags = happens & np.array([value in repeating for value in found], dtype=bool)[codes]
    happens = happens & ~flags
    if states is None:
        first = _levels(data[state]) if state is not None else [0 if numeric else "Entry"]
        states = list(
            dict.fromkeys([*first, *(level for level in _levels(events) if level not in no_event + repeating)])
        )
    entered = events.to_numpy(dtype=object)

    if state is not None:
        current = data[state].to_numpy(dtype=object)
    else:
        # By their middles, a record without length comes before one that starts with it.
        middle = sum(as_times(data[name], f"The column {name!r}") for name in (start, stop))
        history = History.of(person_codes(ids), np.asarray(middle))
        order, position = history.order, np.arange(len(data))
        changed = np.maximum.accumulate(np.where(history.first | np.roll(happens[order], 1), position, 0))
        current = np.empty(len(data), dtype=object)
        current[order] = np.where(
            history.first[changed], np.array(as_list(states)[:1], object), entered[order[changed - 1]]
        )
    if (again := happens & (entered == current)).any():
        raise LexisError(
            f"In {rows_with_ids(ids, again)} the event leads to the state that the person is in, and would be lost. "
            "For repeated events give recurrent=True, and fit them with "
            f"event={event!r}. Or give the value for no event as censored=."
        )
    rest = pd.DataFrame(data).drop(columns=used)
    if repeating:
        rest[event] = flags
    return {
        "data": rest,
        "event_flags": [event] if repeating else [],
        "censored": [] if is_confirmed else None,
        "entry": {scale: data[start]},
        "exit": {scale: data[stop]},
        "entry_status": current,
        "exit_status": np.where(happens, entered, current),
        "states": states,
        "id": ids,
    }


def _no_event(events: pd.Series, is_guess: bool) -> Any:
    """The value that means no event, with a warning where it is in doubt and no states tell."""
    levels, advice = _levels(events), "If not, give the value that means no event as censored=."
    # R takes a factor's first level for censoring, but pandas sorts "Dead" before "censor".
    named = 0 if pd.api.types.is_numeric_dtype(events) else no_event_among(levels)
    if named is None and isinstance(events.dtype, pd.CategoricalDtype) and levels:
        if first_is_in_doubt(levels, events.cat.ordered):
            warn(f"{levels[0]!r}, the first category of {events.name!r}, is taken to mean no event. {advice}")
        return levels[0]
    named = CENSOR if named is None else named
    if is_guess and named not in levels and (len(levels) > 1 if named == 0 else events.duplicated().any()):
        warn(f"No value of {events.name!r} is {named!r}, so every row ends in an event. {advice}")
    return named


def read_mstate(data: Any, id: str, states: Any, scale: str) -> dict[str, Any]:
    """The arguments of `Lexis` for those of `Lexis.from_mstate`."""
    data, keys = pd.DataFrame(as_frame(data, "data")), [id, "Tstart", "Tstop", "from"]
    require_columns(data, [*keys, "to", "status"], "in mstate's long format")
    if (faulty := ~data["status"].astype(object).isin([0, 1, False, True])).any():
        raise LexisError(f"status must be 0 or 1, and is not in {rows_with_ids(data[id], faulty)}.")
    stay = data.groupby(keys, observed=True, dropna=False).ngroup().to_numpy()
    first, moves = np.unique(stay, return_index=True)[1], np.flatnonzero(data["status"] == 1)
    if (twice := moves[np.bincount(stay[moves], minlength=len(first))[stay[moves]] > 1]).size:
        raise LexisError(f"One stay ends in several transitions in {rows_with_ids(data[id], twice)}. Keep one.")
    current = data["from"].to_numpy(dtype=object)[first]
    final = current.copy()
    final[stay[moves]] = data["to"].to_numpy(dtype=object)[moves]

    rest = data.drop(columns=[*keys, "to", "status", "trans", "time"], errors="ignore")
    varying = [name for name in rest if ((codes := pd.factorize(rest[name])[0]) != codes[first[stay]]).any()]
    if varying:
        warn(f"Dropped {listed(varying)}, whose values differ between the transitions of one stay.")
    found = list(dict.fromkeys([*_levels(data["from"]), *_levels(data["to"])]))
    numbered = pd.api.types.is_numeric_dtype(data["from"])
    if states is None:
        states = sorted(found) if numbered else found
    elif numbered and not isinstance(states, Mapping) and not set(found) <= set(states):
        states = dict(enumerate(states, 1))
    return {
        "data": rest.drop(columns=varying).take(first).reset_index(drop=True),
        "entry": {scale: data["Tstart"].array.take(first)},
        "exit": {scale: data["Tstop"].array.take(first)},
        "entry_status": current,
        "exit_status": final,
        "states": states,
        "id": data[id].array.take(first),
    }


def _levels(column: pd.Series) -> list[Any]:
    return pd.Categorical(column).categories.tolist()
