"""Faults in a model or its starting persons that can be seen before anybody is simulated."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, closest, rows_with_ids, unknown, warn
from lexis._support.types import State
from lexis.followup._scales import MEASUREMENT, TOLERANCE
from lexis.rates._compiled import Jumps
from lexis.rates._interface import BaseRate, Ranges
from lexis.simulate._cohort import Cohort
from lexis.simulate._persons import Persons

Graph: TypeAlias = Mapping[State, Mapping[State, BaseRate]]


def reachable(graph: Mapping[Any, Iterable[Any]], starts: Iterable[Any], avoiding: Container[Any] = ()) -> list[Any]:
    """The starting states and all that they lead to, without passing through the states `avoiding`."""
    found = [state for state in dict.fromkeys(starts) if state not in avoiding]
    for state in found:
        found += [target for target in graph.get(state, ()) if target not in found and target not in avoiding]
    return found


def check_rate_inputs(rate: BaseRate, origin: State, graph: Graph, cohort: Cohort, pilots: Persons) -> None:
    """Refuse a column that the rate needs, where it is absent or is missing for somebody who can get there."""
    init, names = cohort.init, pilots._names()
    for name in rate.columns or ():
        if name not in names:
            raise unknown("column", name, names, "in init")
    for name in set(rate.fixed_columns) & set(init.time_scales):
        warn(
            f"{name!r} was fitted as a fixed covariate, but is a time scale here and will advance. Rename one of them."
        )
    since = {scale.name: scale.starts for scale in init._declared_scales if scale.starts}
    for name in dict.fromkeys([*rate.required, *init.time_scales]):
        if name in ("lex_dur", *cohort.updated) or not (missing := init[name].isna().to_numpy()).any():
            continue
        exposed = [
            state for state in cohort.starting_states if origin in reachable(graph, [state], since.get(name, ()))
        ]
        exposed += [s for s in since.get(name, ()) if s in cohort.states and origin in reachable(graph, [s])]
        missing = missing & np.isin(cohort.state, [cohort.states.index(state) for state in exposed])
        if not missing.any():
            continue
        # Before its state is entered a time-since scale is rightly missing, and a function may allow for it.
        suspect = name not in since or origin in since[name]
        if name in rate.required or (
            suspect and rate.columns is None and any(reads(r, name, pilots) for r, _ in rate.summands())
        ):
            remedy = f" or {since[name][0]!r} has not been entered yet" if not suspect else ""
            mend = "Give it a starting value" if suspect else f"Say what holds until then, as in {name}.fillna(0)"
            raise LexisError(
                f"It needs {name!r}, which is missing in {rows_with_ids(init['lex_id'], missing)} of init{remedy}. "
                f"{mend}, or use a rate without it."
            )


def check_baseline(jumps: Jumps, transition: str, ranges: Ranges, pilots: Persons, init: pd.DataFrame) -> None:
    """A Cox model knows no hazard outside the time that its data covers."""
    if jumps.scale not in ranges:
        raise unknown("time scale", jumps.scale, ranges, "in init")
    low, high = ranges[jumps.scale]
    subject = f"The Cox model of {transition} has no hazard"
    strata = init[list(jumps.columns)].drop_duplicates() if jumps.columns else init.iloc[:1]
    stratum = jumps.stratum(strata.assign(lex_Cst=pilots["lex_Cst"][0]))
    ends = jumps.bounds[stratum + 1]
    last_event = np.where(ends > jumps.bounds[stratum], jumps.times[ends - 1], jumps.first_entry).min()
    # Follow-up nearly always ends a little after its last event, and that little has been observed.
    is_observed = high <= jumps.last_exits[stratum].min() + TOLERANCE and high - last_event <= 0.1 * (high - low)
    if high > last_event + TOLERANCE and not is_observed:
        warn(
            f"{subject} after its last event time, {jumps.scale} {last_event:.6g}, and persons can reach "
            f"{high:.6g}. Shorten the time, or use a model that extrapolates, such as glm_lexis."
        )
    if low < jumps.first_entry - 0.002 * (high - low):
        warn(
            f"{subject} before its first entry, {jumps.scale} {jumps.first_entry:.6g}, and persons start at {low:.6g}."
        )


def reads(rate: BaseRate, name: Any, pilots: Persons) -> bool:
    """Whether the rate reads the column. One that declares no columns is tried without it."""
    if rate.columns is not None:
        return name in rate.columns
    with np.errstate(all="ignore"):
        try:
            without = rate.rate(pilots.frame().drop(columns=name))
        except Exception as error:  # Formula libraries each have errors of their own.
            return str(name) in str(error)
        return not np.array_equal(without, rate.rate(pilots.frame()), equal_nan=True)


def warn_of_likely_slips(graph: Graph, cohort: Cohort) -> None:
    """Warn of a state that looks misspelt, and of a time-since scale that would run too early."""
    init, known = cohort.init, cohort.init.states
    entered = {target for exits in graph.values() for target in exits}
    unentered = [state for state in graph if state not in entered and state not in cohort.starting_states]
    unused = [state for state in known if state not in cohort.states]
    for end in (state for state in cohort.states if state not in graph):
        candidates = [state for state in unentered + unused if not (state in known and end in known)]
        twin = closest(end, candidates, cutoff=0.75)
        if twin is not None and not (str(twin)[-1:].isdigit() and str(twin)[:-1] == str(end)[:-1]):
            warn(f"The state {end!r} has no exits, and {twin!r} is never entered. Is one of them misspelt?")
    for scale in (scale for scale in init._declared_scales if scale.name in init.time_since):
        name, state = scale.name, scale.since
        if not set(scale.starts).isdisjoint(cohort.events):
            continue
        if set(scale.starts).isdisjoint(cohort.states):
            if (twin := closest(state, cohort.states, cutoff=0.75)) is not None and state not in known:
                raise LexisError(f"{name!r} is the time since {state!r}, which is no state. Did you mean {twin!r}?")
            if state not in known and state != MEASUREMENT:
                warn(
                    f"{name!r} is the time since {state!r}, which is no state of the model or of init. It never starts."
                )
            continue
        before = [k for k, other in enumerate(cohort.states) if other not in reachable(graph, scale.starts)]
        early = np.isin(cohort.state, before) & init[name].notna().to_numpy()
        if early.any():
            warn(
                f"{name!r} has a value in {rows_with_ids(init['lex_id'], early)} of init, who cannot have been "
                f"in {state!r} yet, and it will advance. Leave it missing; a formula can say {name}.fillna(0)."
            )
