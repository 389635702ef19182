"""The persons that a simulation starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, per_row, positions
from lexis._support.errors import LexisError, closest, listed, unknown, warn
from lexis.followup._clocks import adjoining, follows_states, wrong_starts
from lexis.followup._misplaced import warn_of_years
from lexis.followup._records import Pieces
from lexis.followup._scales import RESERVED, Scales, declare_scales, in_unit
from lexis.followup._units import DAYS_IN, Unit, as_times, kind_of, stated_unit
from lexis.frame._lexis import Lexis, require_lexis


def initial(
    values: Any,
    *,
    state: Any,
    like: Lexis | None = None,
    time_scales: Sequence[str] | None = None,
    time_since: Mapping[str, Any] | None = None,
    from_first: Any = None,
    time_unit: str | None = None,
) -> Lexis:
    """Build the starting persons of a simulation, with or without data.

    Parameters
    ----------
    values : dict or DataFrame
        Time scales and covariates: one value for all persons, or one for each. ``lex_id`` is optional.
        A time-since scale that is left out is 0 for those who start in one of its states, and else missing.
    state : state or array
        Where they start.
    like : Lexis, optional
        Follow-up whose time scales, states and category levels they take.
    time_scales : list of str, optional
        The columns that advance with time, beyond those of `like`.
    time_since : dict, optional
        Time scale to a state or a list of states, for scales that start at entry to any of them.
    from_first : list of str, optional
        The time-since scales that count from the first such entry. The others restart at each.
        By default, those of `like` that do so. ``[]`` makes all restart.
    time_unit : str, optional
        As in `Lexis`; by default that of `like`.

    Examples
    --------
    >>> lx.initial({"Age": [60, 70]}, state="Well", time_scales=["Age"], time_since={"t_Ill": "Ill"})
    Lexis: 2 records; time scales Age, t_Ill (since Ill)
       lex_id    Age  t_Ill  lex_dur lex_Cst lex_Xst
    0       1 60.000    NaN    0.000    Well    Well
    1       2 70.000    NaN    0.000    Well    Well
    """
    if isinstance(values, Lexis) and like is None:
        like = values
    if isinstance(values, Mapping) and pd.api.types.is_list_like(state):
        frame = as_frame({**values, "lex_Cst": state}, "values and state")
        state = frame["lex_Cst"]
    else:
        frame = pd.DataFrame(as_frame(values, "values"))
    scales = _scales(frame, like, as_list(time_scales), dict(time_since or {}), from_first)
    unit = _unit(like, stated_unit(time_unit))
    scales = in_unit(scales, unit)
    states = () if like is None else like.states
    starting = per_row(state, frame, "state") if pd.api.types.is_list_like(state) else pd.Series(state, frame.index)
    codes, found = pd.factorize(starting)
    if (codes < 0).any():
        raise LexisError("state is missing for some persons. Give everybody a starting state.")
    states = states or tuple(found.tolist())
    codes = np.array(positions("state", found.tolist(), states), dtype=np.intp)[codes]

    times = {}
    for scale in scales:
        if scale.name in frame.columns:
            times[scale.name] = np.array(as_times(frame[scale.name], f"The time scale {scale.name!r}", unit))
        else:
            times[scale.name] = np.array([0 if state in scale.starts else np.nan for state in states], float)[codes]
    source = frame.drop(columns=[*times, *RESERVED[1:]], errors="ignore").reset_index(drop=True)
    if "lex_id" not in source.columns:
        source["lex_id"] = np.arange(1, len(source) + 1)
    if like is not None:
        _take_levels(source, like)
        _warn_of_other_starts(like, scales)
        if unit not in (None, "years"):
            records = like._records()
            for name in frame.columns.intersection(like.time_scales):
                if kind_of(frame[name]) == "numbers":
                    warn_of_years(records, records.times[name], times[name], f"The values of {name!r}")
    rows = np.arange(len(frame))
    return Lexis._assemble(source, Pieces(rows, scales, times, np.zeros(len(rows)), codes, codes.copy(), states))


def _unit(like: Lexis | None, stated: Unit) -> Unit:
    inherited = None if like is None else like._unit
    if stated and inherited in DAYS_IN and inherited != stated:
        raise LexisError(f"time_unit is {stated!r}, but like is in {inherited}. Leave time_unit out.")
    return stated or inherited


def _scales(
    frame: pd.DataFrame, like: Lexis | None, names: list[str], time_since: dict[str, Any], from_first: Any
) -> Scales:
    inherited = () if like is None else require_lexis(like, "like")._declared_scales
    for name in names:
        if name not in frame.columns and name not in time_since and all(s.name != name for s in inherited):
            raise unknown("column", name, frame.columns, "in values, for the time scale")
    if not inherited and not names:
        numeric = [name for name in frame.columns if frame[name].dtype.kind in "fiumM" and name != "lex_id"]
        if unclear := [name for name in numeric if name not in time_since and name != "time"]:
            raise LexisError(
                f"Say which columns advance with time, such as time_scales=[{unclear[0]!r}], or give like."
            )
        names = ["time"]
        frame["time"] = frame.get("time", 0.0)
    if from_first is None:
        from_first = [s.name for s in inherited if not s.restarts and s.name not in time_since]
    time_since = {s.name: s.starts for s in inherited if s.since is not None} | time_since
    scales = declare_scales([*(scale.name for scale in inherited), *names, *time_since], time_since, from_first)
    expected = {*(scale.name for scale in scales), *(() if like is None else like.columns)}
    strangers = [name for name in frame.columns if name not in expected]
    for scale in scales:
        if scale.name not in frame.columns and (guess := closest(scale.name, strangers, cutoff=0.85)) is not None:
            raise LexisError(f"values has {guess!r} but not the time scale {scale.name!r}. Is it misspelt?")
    paces = {scale.name: scale.pace for scale in inherited}
    return tuple(replace(scale, pace=paces.get(scale.name, 1.0)) for scale in scales)


def _warn_of_other_starts(like: Lexis, scales: Scales) -> None:
    """A simulation follows a scale's declaration, which some cuts leave without a true one."""
    inherited = {replace(scale, breaks=None) for scale in like._declared_scales if scale.starts}
    if not (kept := [scale for scale in scales if scale in inherited]):
        return
    records = like.iloc[:50_000]._records()
    earlier, later = adjoining(records, records.history(), only_transitions=True)
    for scale in kept:
        if follows_states(scale, records) and wrong_starts(scale, records, earlier, later).any():
            warn(
                f"In like, {scale.name!r} does not start at {'each' if scale.restarts else 'the first'} entry to "
                f"{listed(scale.starts)} and only there, as it will in a simulation. See like.check(), and say "
                "how it runs with time_since and from_first."
            )


def _take_levels(source: pd.DataFrame, like: Lexis) -> None:
    for name in source.columns.drop("lex_id").intersection(like.columns):
        dtype = like[name].dtype
        if isinstance(dtype, pd.CategoricalDtype):
            strange = source[name][~source[name].isin(dtype.categories) & source[name].notna()]
            if len(strange):
                raise LexisError(
                    f"{name!r} has no level {listed(strange.unique())} in like. Known: {listed(dtype.categories)}."
                )
            source[name] = pd.Categorical(source[name], dtype=dtype)
