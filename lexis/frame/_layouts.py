"""Read and write the columns of start-stop data and of mstate's long format."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, require_columns
from lexis._support.errors import LexisError, listed, rows_with_ids, warn
from lexis._support.types import Floats, Integers
from lexis.followup._records import History, Records, person_codes
from lexis.followup._scales import TOLERANCE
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
    data: Any, id: str, start: str, stop: str, event: str, state: str | None, states: Any, censored: Any, scale: str
) -> dict[str, Any]:
    """The arguments of `Lexis` for those of `Lexis.from_start_stop`."""
    data, used = as_frame(data, "data"), [id, start, stop, event, *as_list(state)]
    require_columns(data, used, "in the start-stop data")
    ids, events = data[id], data[event]
    if events.isna().any():
        raise LexisError(f"{event!r} is missing in {rows_with_ids(ids, events.isna())}. Fill it in or drop them.")
    numeric = pd.api.types.is_numeric_dtype(events)
    events = events.astype(np.int64) if pd.api.types.is_bool_dtype(events) else events
    if censored is None:
        # R takes a factor's first level for censoring, but pandas sorts "Dead" before "censor".
        levels = _levels(events) if isinstance(events.dtype, pd.CategoricalDtype) else [CENSOR]
        censored = 0 if numeric else next((s for s in levels if str(s).lower().startswith("cens")), levels[0])
    happens = (events.astype(object) != censored).to_numpy()
    if happens.all() and not numeric and events.duplicated().any() and states is None and state is None:
        warn(f"No value of {event!r} is {censored!r}, so every row ends in an event. If not, give censored=.")
    if states is None:
        first = _levels(data[state]) if state is not None else [0 if numeric else "Entry"]
        states = list(dict.fromkeys([*first, *(level for level in _levels(events) if level != censored)]))
    entered = events.to_numpy(dtype=object)

    if state is not None:
        current = data[state].to_numpy(dtype=object)
    else:
        history = History.of(person_codes(ids), as_times(data[start], f"The column {start!r}"))
        order, position = history.order, np.arange(len(data))
        changed = np.maximum.accumulate(np.where(history.first | np.roll(happens[order], 1), position, 0))
        current = np.empty(len(data), dtype=object)
        current[order] = np.where(
            history.first[changed], np.array(as_list(states)[:1], object), entered[order[changed - 1]]
        )
    if (again := happens & (entered == current)).any():
        raise LexisError(
            f"In {rows_with_ids(ids, again)} the event leads to the state that the person is in, and would be lost. "
            f"Number each person's repeated events in {event!r}, or give the value for no event as censored=."
        )
    return {
        "data": pd.DataFrame(data).drop(columns=used),
        "entry": {scale: data[start]},
        "exit": {scale: data[stop]},
        "entry_status": current,
        "exit_status": np.where(happens, entered, current),
        "states": states,
        "id": ids,
    }


def read_mstate(data: Any, id: str, states: Any, scale: str) -> dict[str, Any]:
    """The arguments of `Lexis` for those of `Lexis.from_mstate`."""
    data, keys = pd.DataFrame(as_frame(data, "data")), [id, "Tstart", "Tstop", "from"]
    require_columns(data, [*keys, "to", "status"], "in mstate's long format")
    if (faulty := ~data["status"].isin([0, 1, False, True])).any():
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
