"""Build the columns of a `Lexis` from a cohort's entry, exit and status."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, per_row, require_columns
from lexis._support.errors import LexisError, counted, listed, rows_with_ids, unknown, warn
from lexis._support.types import Floats
from lexis.followup._records import person_codes, state_column
from lexis.followup._same_day import HALF_A_DAY, lengthen, same_day_length
from lexis.followup._scales import MEASUREMENT, RESERVED, TOLERANCE, Scales, declare_scales, in_unit
from lexis.followup._times import Reading, read_time
from lexis.followup._units import Unit, days_in, finite_time, origin_of, stated_unit
from lexis.frame._plausible import judge_times, warn_of_mixed_ids
from lexis.frame._roles import Roles, flagged
from lexis.frame._statuses import state_codes

Times = Mapping[str, Any]


def build_follow_up(
    data: Any,
    *,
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
    time_unit: str | None,
    censored: Any,
    same_day: Any,
    event_flags: Any,
) -> tuple[pd.DataFrame, Scales, Roles]:
    """The frame, the scales and the roles of the columns, for the arguments of `Lexis`."""
    for what, times in (("entry", entry), ("exit", exit)):
        if times is not None and not isinstance(times, Mapping):
            raise LexisError(f"{what} must map time scales to times, such as {what}={{'Age': 'age'}}.")
    entry, exit, unit = entry or {}, exit or {}, stated_unit(time_unit)
    tol = finite_time(tol, "tol", unit, dates=False)
    if data is None:
        data = _empty_rows([*entry.values(), *exit.values(), duration, entry_status, exit_status, id])
    data = pd.DataFrame(as_frame(data, "data"))
    if not data.columns.is_unique:
        raise LexisError(f"More than one column is named {listed(data.columns[data.columns.duplicated()])}.")

    ids = pd.Series(np.arange(1, len(data) + 1), index=data.index) if id is None else per_row(id, data, "id")
    if ids.isna().any():
        raise LexisError(f"id is missing in {counted(ids.isna().sum(), 'row')}. Give every row an id.")
    warn_of_mixed_ids(ids)
    scales = declare_scales([*entry, *exit] or [_default_scale(data)], time_since, from_first)
    readings = _read_times(data, ids, scales, entry, exit, duration, unit)
    starts, span = _starts_and_duration(readings, ids, scales, tol, unit)
    names, current, final = state_codes(data, ids, entry_status, exit_status, states, censored)
    for state in (state for scale in scales for state in scale.starts):
        if state not in (MEASUREMENT, *names, *as_list(event_flags)):
            raise unknown("state", state, names, "for time_since")
    unit = judge_times(readings, starts, span, ids, unit)

    roles = Roles(
        tuple(as_list(event_flags)), (ids.name,) if ids.name in data.columns.drop("lex_id", errors="ignore") else ()
    )
    require_columns(data, roles.flags, "for event_flags")
    has_event = np.any([current != final, *(flagged(data[name], ids) for name in roles.flags)], axis=0)
    columns = {"lex_id": ids.array, **starts, "lex_dur": span}
    columns |= {"lex_Cst": state_column(current, names), "lex_Xst": state_column(final, names)}
    own = pd.DataFrame(columns, index=data.index)
    rest = data.drop(columns=_taken_over(data, own))
    length = same_day_length(same_day, unit)
    if length and (empty := has_event & (span < max(tol, TOLERANCE))).any():
        clock = starts[min(scales, key=lambda scale: scale.since is not None).name]
        delay, span = lengthen(person_codes(ids), clock, span, empty, length, ids)
        own = own.assign(**{name: start + delay for name, start in starts.items()}, lex_dur=span)
    frame = pd.concat([own, rest], axis=1)
    if (short := span < tol).any():
        events = (short & has_event).sum()
        mend = f" To keep such events give them some time at risk, as with {HALF_A_DAY}." if events else ""
        if length is None:
            warn(
                f"Dropped {rows_with_ids(ids, short)} with follow-up shorter than tol={tol:.2g}, "
                f"and {counted(events, 'event')}.{mend}"
            )
        frame = frame.take(np.flatnonzero(~short))
    return frame, in_unit(scales, unit), roles


def _default_scale(data: pd.DataFrame) -> str:
    """In survival data a column `time` is mostly the duration, which the scale must not overwrite."""
    is_free = "time" not in data.columns or (data["time"].dtype.kind in "fiu" and not data["time"].any())
    return "time" if is_free else "fu"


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
            other = "" if name in RESERVED else ", or give the time scale another name in entry"
            raise LexisError(f"The data has a column {name!r}, which would be overwritten. Rename it{other}.")
    return shared


def _read_times(
    data: pd.DataFrame, ids: pd.Series, scales: Scales, entry: Times, exit: Times, duration: Any, unit: Unit
) -> dict[str, Reading]:
    """Each time that was given, under a label such as `entry['Age']`."""
    since = {scale.name for scale in scales if scale.since is not None}
    given = {f"entry[{name!r}]": (time, name in since) for name, time in entry.items()}
    given |= {f"exit[{name!r}]": (time, name in since) for name, time in exit.items()}
    given |= {} if duration is None else {"duration": (duration, False)}
    readings = {}
    for what, (time, may_be_missing) in given.items():
        readings[what] = read_time(time, data, what, unit)
        if what == "duration" and readings[what].kind == "dates":
            raise LexisError("duration is a length of time, and holds dates or text. Give a date of exit in exit.")
        if (faulty := np.isinf(readings[what].times) if may_be_missing else ~np.isfinite(readings[what].times)).any():
            raise LexisError(
                f"{what} is missing or infinite in {rows_with_ids(ids, faulty)}. Fill in the times or drop the rows."
            )
    return readings


def _starts_and_duration(
    readings: dict[str, Reading], ids: pd.Series, scales: Scales, tol: float, unit: Unit
) -> tuple[dict[str, Floats], Floats]:
    starts, ends = (
        {s.name: readings[what].times for s in scales if (what := f"{side}[{s.name!r}]") in readings}
        for side in ("entry", "exit")
    )
    if not starts and ("duration" in readings) != bool(ends) and len(scales) == 1:
        starts = {scales[0].name: np.zeros(len(ids))}
    spans = {f"on {name!r}": ends[name] - starts[name] for name in starts if name in ends}
    if "duration" in readings:
        spans["in duration"] = readings["duration"].times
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
    if (span < -tol).any():
        # An exit that has no time of day is not before an entry on the same day.
        for end in (
            reading.times for what, reading in readings.items() if what[:4] == "exit" and reading.kind == "dates"
        ):
            day = (end - origin_of(unit)) * days_in(unit)
            same_day = (np.abs(day - np.rint(day)) < 1e-6) & (span < 0) & (span * days_in(unit) > 1e-6 - 1)
            span = np.where(same_day, 0.0, span)
    if (backwards := span < -tol).any():
        raise LexisError(f"Exit is before entry in {rows_with_ids(ids, backwards)}. Mend or drop the rows.")
    return {s.name: starts[s.name] if s.name in starts else ends[s.name] - span for s in scales}, span
