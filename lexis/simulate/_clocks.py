"""Read each column of a fit as its data meant it, wherever a simulation can."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from lexis._support.arguments import as_floats
from lexis._support.types import State
from lexis.fit._provenance import Clock
from lexis.fit._result import Fit
from lexis.formula._substitute import held_at, substituted, zero_where_missing
from lexis.frame._lexis import Lexis
from lexis.rates._draws import fits_in
from lexis.rates._interface import BaseRate
from lexis.simulate._checks import Graph
from lexis.simulate._cohort import Cohort
from lexis.simulate._misreadings import warn_of_misread_columns


def on_fitted_clocks(graph: Graph, cohort: Cohort, moves: Graph) -> dict[State, dict[Any, BaseRate]]:
    """The rates, rewritten where that makes a fit's column move as it did in the data. Warn where nothing can.

    `graph` holds the rates of transitions or of events, and `moves` the transitions.
    """
    uses: dict[int, list[tuple[Fit, State, Any]]] = {}
    for origin, exits in graph.items():
        for target, rate in exits.items():
            for fit in (fit for fit in fits_in(rate) if isinstance(fit, Fit)):
                uses.setdefault(id(fit), []).append((fit, origin, target))
    aligned: dict[int, Any] = {}
    for (fit, origin, target), *others in uses.values():
        aligned[id(fit)] = own = _aligned(fit, cohort.init)
        warn_of_misread_columns(own, f"{origin} -> {target}", [origin, *(use[1] for use in others)], cohort, moves)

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
    read_at_entry = known.common_entry if own_scale in scales else None
    if read_at_entry is not None and own_scale in design.columns:
        design = held_at(design, own_scale, read_at_entry)
    for name in design.columns:
        clock = known.clocks.get(name)
        if clock is not None and name not in scales and _follows_its_scale(name, clock, init):
            design = substituted(design, name, {str(clock.scale): clock.slope or 0.0}, clock.intercept or 0.0)
        elif read_at_entry is not None and name in others:
            # All records started together, so the value at their start is the present one less the time since.
            design = substituted(design, name, {name: 1.0, own_scale: -1.0}, read_at_entry)
    for name in known.zeroed:
        if name in design.required and name in init.time_since:
            design = zero_where_missing(design, name)
    return fit if design is fit._design else with_design(fit, design)


def _follows_its_scale(name: str, clock: Clock, init: Lexis) -> bool:
    """Whether the column is a line in a scale of init, and init says nothing else of it."""
    if clock.intercept is None or clock.slope is None or clock.scale not in init.time_scales:
        return False
    if name not in init.columns:
        return True
    expected = clock.intercept + clock.slope * as_floats(init[clock.scale], str(clock.scale))
    if init[name].dtype.kind not in "fiu":
        return False
    return bool((np.isclose(as_floats(init[name], name), expected, 1e-6, 1e-6) | np.isnan(expected)).all())
