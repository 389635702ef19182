"""Warn where a simulation cannot read a fit's column as the data meant it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, listed, warn
from lexis._support.types import State
from lexis.fit._provenance import Clock
from lexis.fit._result import Fit
from lexis.fit.cox._fit import CoxFit
from lexis.followup._scales import NOT_YEARS, Scale
from lexis.followup._units import DAYS_IN
from lexis.formula._rows import Rows
from lexis.simulate._checks import Graph, reachable
from lexis.simulate._cohort import Cohort


def warn_of_misread_columns(fit: Fit, label: str, served: Sequence[State], cohort: Cohort, moves: Graph) -> None:
    """The fit gives a rate in the states `served`, and `label` names the first of these."""
    checks = (_faults, _frozen_states, _frozen_counts)
    for fault in (fault for check in checks for fault in check(fit, cohort, served, moves)):
        warn(f"The fit for {label} {fault}")
    if isinstance(fit, CoxFit) and (fault := _uncovered(fit, cohort, served[0])):
        warn(f"The Cox model of {label} {fault}")


def _faults(fit: Fit, cohort: Cohort, served: Sequence[State], moves: Graph) -> Iterator[str]:
    init, known = cohort.init, fit._provenance
    if (unit := fit._time_unit) in DAYS_IN and init._unit in DAYS_IN and unit != init._unit:
        yield f"counts time in {unit}, and init in {init._unit}. Make init with like=, which takes the unit."
        return
    if {unit, init._unit} == {NOT_YEARS, "years"}:
        in_years, other = ("init", "the fit's data") if unit == NOT_YEARS else ("the fit's data", "init")
        yield f"mixes units: time is in years in {in_years}, and seems not to be in {other}. Use one unit in both."
        return
    running = {scale.name: scale for scale in init._declared_scales}
    fitted = {scale.name: scale for scale in known.scales}
    own = [fit.time_scale, *fit._strata] if isinstance(fit, CoxFit) else []
    for name in dict.fromkeys([*fit._design.columns, *own]):
        if name == "lex_dur":
            yield (
                "reads lex_dur, the length of a record, which a simulated life does not have: it is taken as 1. "
                "Leave it out of the formula. fit_rate needs no midpoints and no offset."
            )
        elif name in cohort.updated or name not in init.columns:
            continue
        elif name in known.clocks and not (name in running and known.clocks[name].slope == 1):
            yield _frozen_column(name, known.clocks[name])
        elif name in known.speeds:
            yield (
                f"reads the time scale {name!r}, which moved by {known.speeds[name]:g} in a unit of time in the data "
                f"and moves by 1 here. Leave the scale as it was, and rescale it in the formula, as in I({name} / 10)."
            )
        elif name not in running:
            if name in known.running:
                yield (
                    f"reads {name!r}, which was a time scale in the data, but is a covariate in init and will stand "
                    "still. Unless you mean that, make init with like=, or list it in time_scales."
                )
        elif name in known.fixed:
            yield (
                f"reads {name!r}, which was fitted as a fixed covariate, but is a time scale here and will advance. "
                "Rename one of them, or make it a time scale of the follow-up and use fit_rate."
            )
        elif name in fitted:
            if _starts_otherwise(fitted[name], running[name], cohort, moves):
                yield (
                    f"reads {name!r}, which counted from {_rule(fitted[name])} in the data and counts from "
                    f"{_rule(running[name])} here. Make init with like=, which takes the scales from the follow-up."
                )
            yield from _value_faults(fit, fitted[name], cohort, served)


def _uncovered(fit: CoxFit, cohort: Cohort, origin: State) -> str:
    """A span that persons can reach and in which their stratum had nobody at risk, short of the data's two ends."""
    init, strata, base = cohort.init, list(fit._strata.columns), fit._baseline
    if fit.time_scale not in cohort.clocks or origin not in cohort.states or not set(strata) <= set(init.columns):
        return ""
    frame = init[strata].assign(lex_Cst=origin)
    try:
        stratum = fit._stratum_of(frame)
    except LexisError:  # It is raised, with its transition, where the rate is planned.
        return ""
    starts = pd.Series(cohort.clocks[fit.time_scale]).fillna(0).groupby(stratum).agg(["min", "max"])
    for code, low, high in starts.itertuples():
        coverage = base.coverage_of(code)
        low, high = max(low, base.coverage.starts[0]), min(high + cohort.t_range, coverage.stops.max(initial=-np.inf))
        if low < high and (gap := coverage.widest_gap(low, high)):
            group = f" in the stratum {fit._strata.iloc[code].to_dict()}" if strata else ""
            return (
                f"had nobody{group} at risk from {fit.time_scale} {gap[0]:.6g} to {gap[1]:.6g}, so its hazard is 0 "
                "there. Start later, or use a model that bridges the span, such as fit_rate."
            )
    return ""


def _frozen_column(name: str, clock: Clock) -> str:
    start = f"reads {name!r}, which moved with {clock.scale or 'time'} in the data and will not do so here. "
    if clock.intercept is not None:
        line = f"{clock.intercept:g} + {clock.slope:g} * {clock.scale}"
        return start + f"Write it in the formula, as I({line}), or give init a {name!r} that agrees with that scale."
    if clock.scale is not None:
        example = f"C(band({clock.scale}, breaks)) or log({clock.scale})"
        return start + f"Write it in the formula as a function of that scale, such as {example}."
    return start + (
        "Make it a time scale of the follow-up and of init, or write it in the formula from the scales."
        " For population rates, use fit_rate with relative_to=."
    )


def _starts_otherwise(fitted: Scale, running: Scale, cohort: Cohort, moves: Graph) -> bool:
    if set(fitted.starts) & set(running.starts):
        return _rule(fitted) != _rule(running)
    # A plain scale in init is right for those who start after the last entry that would set it to 0.
    started = () if fitted.restarts else reachable(moves, fitted.starts)
    passed = reachable(moves, [state for state in cohort.starting_states if state not in started])
    return any(start in moves.get(state, ()) for state in passed for start in fitted.starts)


def _value_faults(fit: Fit, fitted: Scale, cohort: Cohort, served: Sequence[State]) -> Iterator[str]:
    name, known = fitted.name, fit._provenance
    if name in known.zeroed:
        waiting = [code for code, state in enumerate(cohort.states) if state in served and state not in fitted.starts]
        if (np.isin(cohort.state, waiting) & (cohort.clocks[name] == 0)).any():
            yield (
                f"reads {name!r}, which stood at 0 in the data until entry to {listed(fitted.starts)}, and advances "
                "from its 0 in init. Make init with like=, and leave that scale out or missing."
            )
    if name in known.spans and served[0] in cohort.states and _is_far_outside(fit, name, cohort, served[0]):
        (low, high), (first, last) = known.spans[name], cohort.ranges()[name]
        yield (
            f"has data for {name} from about {low:g} to {high:g}, and here it runs from {first:g} to {last:g}. "
            "Check its unit in init. If the scale was shifted or rescaled for the fit, do that in the formula instead."
        )


def _rule(scale: Scale) -> str:
    if not scale.starts:
        return "its value in init"
    return f"the {'latest' if scale.restarts else 'first'} entry to {listed(sorted(scale.starts, key=str))}"


def _is_far_outside(fit: Fit, name: str, cohort: Cohort, state: State) -> bool:
    """Whether everybody stays beyond the data on this scale: very far, or so far that the rate changes threefold."""
    (low, high), (first, last) = fit._provenance.spans[name], cohort.ranges()[name]
    edge, nearest = (high, first) if first > high else (low, last)
    if first <= high and last >= low:
        return False
    if abs(nearest - edge) > 3 * (high - low):
        return True
    frame = cohort.pilots(state, cohort.states, 1).frame().iloc[[0, 0]].assign(**{name: [edge, nearest]})
    if not set(fit._design.columns) <= set(frame.columns):
        return False
    try:
        with np.errstate(all="ignore"):
            return bool(np.ptp(fit._design.linear_predictor(Rows(frame), fit._estimates.coefficients)) > np.log(3))
    except LexisError:  # It is raised, with its transition, where the rate is planned.
        return False


def _frozen_states(fit: Fit, cohort: Cohort, served: Sequence[State], moves: Graph) -> Iterator[str]:
    """A column that described the state, where one life can meet the fit in states with different values of it."""
    for name, groups in fit._provenance.by_state.items():
        if name in cohort.updated or name in cohort.clocks:
            continue
        for start in cohort.starting_states:
            met = set(reachable(moves, [start])) & set(served)
            if sum(not met.isdisjoint(group) for group in groups) > 1:
                yield (
                    f"reads {name!r}, which changed with the state in the data and will keep its starting value here. "
                    f"Write it in the formula, as I(lex_Cst == {groups[-1][0]!r}), or set it with updates."
                )
                break


def _frozen_counts(fit: Fit, cohort: Cohort, served: Sequence[State], moves: Graph) -> Iterator[str]:
    """A column that changed at events or transitions which these lives go through too, before they meet the fit."""
    passed = reachable(moves, cohort.starting_states)
    entered = {target for state in passed for target in moves.get(state, ())}
    for name, triggers in fit._provenance.set_at.items():
        met = [
            trigger
            for trigger in triggers
            if trigger in cohort.events or (trigger in entered and set(reachable(moves, [trigger])) & set(served))
        ]
        if met and name not in cohort.updated and name not in cohort.clocks:
            yield (
                f"reads {name!r}, which changed at {listed(met)} in the data and will keep its starting value here. "
                "Set it with updates, or write it in the formula from a covariate that updates set."
            )
