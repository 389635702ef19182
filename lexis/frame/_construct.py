"""Build the columns of a `Lexis` from a cohort's entry, exit and status."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, per_row
from lexis._support.errors import LexisError, counted, listed, rows_with_ids, unknown, warn
from lexis._support.types import Floats, Integers, State
from lexis.followup._records import state_column
from lexis.followup._scales import MEASUREMENT, RESERVED, Scales, declare_scales, in_unit, unit_of
from lexis.followup._times import resolve_time
from lexis.followup._units import Unit

Times = Mapping[str, Any]


def build_follow_up(
    data: Any,
    entry: Times | None,
    exit: Times | None,
    duration: Any,
    entry_status: Any,
    exit_status: Any,
    states: Any,
    id: Any,
    tol: float,
    time_since: Mapping[str, Any] | None,
    from_first: Any,
    unit: Unit,
) -> tuple[pd.DataFrame, Scales]:
    """The frame and the scales for the arguments of `Lexis`."""
    for what, times in (("entry", entry), ("exit", exit)):
        if times is not None and not isinstance(times, Mapping):
            raise LexisError(f"{what} must map time scales to times, such as {what}={{'Age': 'age'}}.")
    entry, exit = entry or {}, exit or {}
    if data is None:
        data = _empty_rows([*entry.values(), *exit.values(), duration, entry_status, exit_status, id])
    data = pd.DataFrame(as_frame(data, "data"))
    if not data.columns.is_unique:
        raise LexisError(f"More than one column is named {listed(data.columns[data.columns.duplicated()])}.")

    ids = pd.Series(np.arange(1, len(data) + 1), index=data.index) if id is None else per_row(id, data, "id")
    if ids.isna().any():
        raise LexisError(f"id is missing in {counted(ids.isna().sum(), 'row')}. Give every row an id.")
    scales = in_unit(declare_scales([*entry, *exit] or ["time"], time_since, from_first), unit)
    starts, span = _starts_and_duration(data, ids, scales, entry, exit, duration, tol)
    names, current, final = _state_codes(data, ids, entry_status, exit_status, states)
    for state in (state for scale in scales for state in scale.starts):
        if state not in (MEASUREMENT, *names):
            raise unknown("state", state, names, "for time_since")

    columns = {"lex_id": ids.array, **starts, "lex_dur": span}
    columns |= {"lex_Cst": state_column(current, names), "lex_Xst": state_column(final, names)}
    own = pd.DataFrame(columns, index=data.index)
    frame = pd.concat([own, data.drop(columns=_taken_over(data, own))], axis=1)
    short = span < tol
    if short.any():
        events = counted((short & (current != final)).sum(), "event")
        warn(f"Dropped {rows_with_ids(ids, short)} with follow-up shorter than tol={tol:.2g}, and {events}.")
        frame = frame.take(np.flatnonzero(~short))
    return frame, scales


def _empty_rows(arguments: list[Any]) -> pd.DataFrame:
    arrays = [value for value in arguments if pd.api.types.is_list_like(value)]
    if arrays and isinstance(arrays[0], pd.Series):
        return pd.DataFrame(index=arrays[0].index)
    return pd.DataFrame(index=pd.RangeIndex(len(arrays[0]) if arrays else 1))


def _taken_over(data: pd.DataFrame, own: pd.DataFrame) -> list[str]:
    """The columns of the data that the follow-up repeats. One that it would overwrite is refused."""
    shared = [name for name in own.columns if name in data.columns]
    for name in shared:
        old, new = data[name].astype(object), own[name].astype(object)
        missing = old.isna().to_numpy()
        if not (missing == new.isna().to_numpy()).all() or not (old[~missing] == new[~missing]).all():
            other = "" if name in RESERVED else ", or give the time scale another name"
            raise LexisError(f"The data has a column {name!r}, which would be overwritten. Rename it{other}.")
    return shared


def _starts_and_duration(
    data: pd.DataFrame, ids: pd.Series, scales: Scales, entry: Times, exit: Times, duration: Any, tol: float
) -> tuple[dict[str, Floats], Floats]:
    def known(time: Any, what: str, may_be_missing: bool = False) -> Floats:
        values = resolve_time(time, data, what, unit_of(scales))
        faulty = np.isinf(values) if may_be_missing else ~np.isfinite(values)
        if faulty.any():
            raise LexisError(
                f"{what} is missing or infinite in {rows_with_ids(ids, faulty)}. Fill in the times or drop the rows."
            )
        return values

    since = {scale.name for scale in scales if scale.since is not None}
    starts = {name: known(time, f"entry[{name!r}]", name in since) for name, time in entry.items()}
    ends = {name: known(time, f"exit[{name!r}]", name in since) for name, time in exit.items()}
    if not starts and (duration is None) != (not ends) and len(scales) == 1:
        starts = {scales[0].name: np.zeros(len(data))}
    spans = {f"on {name!r}": ends[name] - starts[name] for name in starts if name in ends}
    if duration is not None:
        spans["in duration"] = known(duration, "duration")
    complete = [label for label, span in spans.items() if not np.isnan(span).any()]
    if not complete:
        raise LexisError("The length of follow-up is unknown. Give entry and exit on one scale, or a duration.")
    span = spans[complete[0]]
    for label, other in spans.items():
        if (apart := np.abs(other - span) > max(tol, 1e-8)).any():
            raise LexisError(
                f"The length of follow-up {complete[0]} differs from that {label} in "
                f"{rows_with_ids(ids, apart)}. All time scales must have the same unit."
            )
    if (backwards := span < -tol).any():
        raise LexisError(f"Exit is before entry in {rows_with_ids(ids, backwards)}. Mend or drop the rows.")
    return {s.name: starts[s.name] if s.name in starts else ends[s.name] - span for s in scales}, span


def _state_codes(
    data: pd.DataFrame, ids: pd.Series, entry_status: Any, exit_status: Any, states: Any
) -> tuple[tuple[State, ...], Integers, Integers]:
    given: dict[str, pd.Series] = {}
    if entry_status is not None:
        names = list(states.values()) if isinstance(states, Mapping) else as_list(states)
        is_state = isinstance(entry_status, str) and (entry_status in names or entry_status not in data.columns)
        if is_state and states is None:
            _refuse_misspelt_column(entry_status, data)
        given["entry_status"] = (
            pd.Series(entry_status, index=data.index) if is_state else per_row(entry_status, data, "entry_status")
        )
    if exit_status is not None:
        given["exit_status"] = per_row(exit_status, data, "exit_status")
    for what, values in given.items():
        if values.isna().any():
            raise LexisError(f"{what} is missing in {rows_with_ids(ids, values.isna())}. Fill it in or drop them.")

    if states is None:
        states = _states_found(given)
    labels = dict(states) if isinstance(states, Mapping) else {state: state for state in as_list(states)}
    ordered = tuple(dict.fromkeys(labels.values()))
    if not ordered:
        raise LexisError("states is empty. Name at least one state.")
    lookup = {name: code for code, name in enumerate(ordered)}
    lookup |= {label: ordered.index(name) for label, name in labels.items()}

    def encode(what: str, default: Integers) -> Integers:
        if what not in given:
            return default
        codes, found = pd.factorize(given[what])
        for value in found:
            if value not in lookup:
                raise unknown("state", value, lookup, f"in states, but {what} holds it")
        return np.array([lookup[value] for value in found], dtype=np.intp)[codes]

    current = encode("entry_status", np.zeros(len(data), dtype=np.intp))
    return ordered, current, encode("exit_status", current)


def _refuse_misspelt_column(name: str, data: pd.DataFrame) -> None:
    """A text that is no column is a state's name, unless it plainly misspells a column of states."""
    columns = [str(column) for column in data.columns if len(str(column)) > 4]
    close = get_close_matches(name, columns, 1, 0.85)
    meant = [column for column in close if column.casefold() != name.casefold()]
    # A state is often named like its column of dates or flags, as Dead and dead are, but not like one of states.
    meant += [c for c in data.columns if _spelling(c) == _spelling(name) and _holds_other_states(data[c], name)]
    if meant:
        raise LexisError(
            f"entry_status {name!r} is no column. Did you mean {meant[0]!r}? If it is a state, list it in states."
        )


def _spelling(name: Any) -> Any:
    return "".join(name.split()).casefold() if isinstance(name, str) else name


def _holds_other_states(column: pd.Series, name: str) -> bool:
    values = column.dropna().unique()
    return all(isinstance(value, str) and value[:1].isalpha() and value != name for value in values) and len(values) > 0


def _refuse_two_spellings(states: list[State]) -> None:
    first: dict[Any, State] = {}
    for state in states:
        if (other := first.setdefault(_spelling(state), state)) != state:
            raise LexisError(
                f"The states {other!r} and {state!r} differ only by case or spaces. Spell them alike, map both "
                f"to one name with states={{{other!r}: {other!r}, {state!r}: {other!r}, ...}}, or list both in states."
            )


def _states_found(given: dict[str, pd.Series]) -> list[State]:
    """The states in Epi's order: those at entry, then those at exit, each sorted or as categories."""
    found: list[State] = []
    for values in given.values():
        if isinstance(values.dtype, pd.CategoricalDtype):
            found += values.cat.categories.tolist()
        elif pd.api.types.is_bool_dtype(values):
            found += [False, True]
        else:
            found += pd.factorize(values, sort=True)[1].tolist()
    found = list(dict.fromkeys(found))
    _refuse_two_spellings(found)
    if any(isinstance(values.dtype, pd.CategoricalDtype) for values in given.values()):
        if "entry_status" not in given and re.match(r"(?i)dea(d|th)|died", str(found[0])):
            warn(f"Everybody starts in {found[0]!r}, the first category. Give entry_status, or the order in states.")
        return found
    if all(isinstance(state, int | float) for state in found):
        return sorted({*found, *([] if "entry_status" in given else [0])})  # type: ignore[type-var]
    if "entry_status" not in given:
        warn(
            f"Everybody starts in {found[0]!r}, because it is the first in the alphabet. "
            "Give entry_status, or the order of the states in states."
        )
    return found
