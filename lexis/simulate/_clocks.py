"""Read each column of a fit as its data meant it, or say why a simulation cannot."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats
from lexis._support.errors import LexisError, listed, warn
from lexis._support.types import State
from lexis.fit._provenance import Clock
from lexis.fit._result import Fit
from lexis.fit.cox._fit import CoxFit
from lexis.followup._scales import Scale
from lexis.followup._units import DAYS_IN, days_in
from lexis.formula._substitute import substituted
from lexis.frame._lexis import Lexis
from lexis.rates._draws import fits_in
from lexis.rates._interface import BaseRate
from lexis.simulate._checks import Graph
from lexis.simulate._cohort import Cohort


def on_fitted_clocks(graph: Graph, cohort: Cohort) -> dict[State, dict[Any, BaseRate]]:
    """The rates, rewritten where that makes a fit's column move as it did in the data. Warn where nothing can."""
    aligned: dict[int, Any] = {}
    ranges, updated = cohort.ranges(), cohort.updated
    for origin, exits in graph.items():
        for target, rate in exits.items():
            for fit in fits_in(rate):
                if isinstance(fit, Fit) and id(fit) not in aligned:
                    aligned[id(fit)] = own = _aligned(fit, cohort.init)
                    for fault in _faults(own, cohort.init, ranges, updated):
                        warn(f"The fit for {origin} -> {target} {fault}")
                    if isinstance(fit, CoxFit) and (fault := _uncovered(fit, cohort, origin)):
                        warn(f"The Cox model of {origin} -> {target} {fault}")

    def rewritten(rate: BaseRate) -> BaseRate:
        changed = any(aligned.get(id(fit), fit) is not fit for fit in fits_in(rate))
        return rate.redrawn(lambda fit: aligned.get(id(fit), fit)) if changed else rate

    return {origin: {target: rewritten(rate) for target, rate in exits.items()} for origin, exits in graph.items()}


def with_design(fit: Fit, design: Any) -> Fit:
    """The same estimates, and so the same draws, with another way to compute their columns."""
    other = copy.copy(fit)
    other._design = design
    return other


def _aligned(fit: Fit, init: Lexis) -> Fit:
    known, design, scales = fit._provenance, fit._design, init.time_scales
    own_scale = getattr(fit, "time_scale", "")
    others = {scale.name for scale in known.scales if scale.name in scales} - {own_scale}
    for name in design.columns:
        clock = known.clocks.get(name)
        if clock is not None and name not in scales and _follows_its_scale(name, clock, init):
            design = substituted(design, name, {str(clock.scale): clock.slope or 0.0}, clock.intercept or 0.0)
        elif known.common_entry is not None and name in others and own_scale in scales:
            # All records started together, so the value at their start is the present one less the time since.
            design = substituted(design, name, {name: 1.0, own_scale: -1.0}, known.common_entry)
    return fit if design is fit._design else with_design(fit, design)


def _follows_its_scale(name: str, clock: Clock, init: Lexis) -> bool:
    """Whether the column is a line in a scale of init, and init says nothing else of it."""
    if clock.intercept is None or clock.slope is None or clock.scale not in init.time_scales:
        return False
    if name not in init.columns:
        return True
    expected = clock.intercept + clock.slope * as_floats(init[clock.scale], str(clock.scale))
    return init[name].dtype.kind in "fiu" and np.allclose(as_floats(init[name], name), expected, 1e-6, 1e-6, True)


def _faults(
    fit: Fit, init: Lexis, ranges: Mapping[str, tuple[float, float]], updated: Collection[str]
) -> Iterator[str]:
    known, running = fit._provenance, {scale.name: scale for scale in init._declared_scales}
    fitted = {scale.name: scale for scale in known.scales}
    own = [fit.time_scale, *fit._strata] if isinstance(fit, CoxFit) else []
    for name in dict.fromkeys([*fit._design.columns, *own]):
        if name == "lex_dur":
            yield (
                "reads lex_dur, the length of a record, which a simulated life does not have: it is taken as 1. "
                "Leave it out of the formula. fit_rate needs no midpoints and no offset."
            )
        elif name in updated or name not in init.columns:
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
            yield from _scale_faults(fitted[name], running[name], known.spans.get(name), ranges[name])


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
    return start + "Make it a time scale of the follow-up and of init, or write it in the formula from the scales."


def _scale_faults(
    fitted: Scale, running: Scale, span: tuple[float, float] | None, reach: tuple[float, float]
) -> Iterator[str]:
    # A plain scale in init is right for those who start after the last entry that would restart it.
    if set(fitted.starts) & set(running.starts) and _rule(fitted) != _rule(running):
        yield (
            f"reads {fitted.name!r}, which counted from {_rule(fitted)} in the data and counts from "
            f"{_rule(running)} here. Make init with like=, which takes the scales from the follow-up."
        )
    if fitted.unit in DAYS_IN and running.unit in DAYS_IN and days_in(fitted.unit) != days_in(running.unit):
        yield f"counts time in {fitted.unit}, and init in {running.unit}. Make init with like=, which takes the unit."
    elif span is not None and max(reach[0] - span[1], span[0] - reach[1]) > 3 * (span[1] - span[0]):
        yield (
            f"has data for {fitted.name} from about {span[0]:g} to {span[1]:g}, and here it runs from {reach[0]:g} to "
            f"{reach[1]:g}. If the scale was shifted or rescaled for the fit, do that in the formula instead."
        )


def _rule(scale: Scale) -> str:
    return f"the {'latest' if scale.restarts else 'first'} entry to {listed(sorted(scale.starts, key=str))}"
