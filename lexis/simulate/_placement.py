"""Warn of a fit that serves a transition which it was not fitted to."""

from collections.abc import Mapping

from lexis._support.errors import warn
from lexis._support.types import State
from lexis.fit._events import describe
from lexis.fit._result import Fit
from lexis.rates._draws import fits_in
from lexis.rates._interface import BaseRate
from lexis.simulate._checks import Graph


def warn_of_misplaced_fits(graph: Graph, events: Mapping[str, Mapping[State, BaseRate]]) -> None:
    """A fit may be lent to another state's exit, and be scaled. It is a slip where it has left its own place."""
    _warn_of_misplaced_events(graph, events)
    uses = [
        (fit, origin, target, getattr(rate, "fit", None) is fit)
        for origin, exits in graph.items()
        for target, rate in exits.items()
        for fit in fits_in(rate)
        if isinstance(fit, Fit) and fit.transitions
    ]
    for fit, origin, target, bare in uses:
        known, targets = fit._provenance, {end for _, end in fit.transitions}
        at_risk = known.at_risk or [start for start, _ in fit.transitions]
        states = known.states or [state for pair in fit.transitions for state in pair]
        if origin not in states or target not in states:
            continue
        if origin in at_risk and target in targets:
            merged: list[State] = [end for start, end in fit.transitions if start == origin and end in graph[origin]]
            if bare and len(merged) > 1:
                warn(
                    f"The fit for {origin} -> {target} counts {describe(fit.transitions)} as one event, so it is the "
                    "sum of their rates. Fit each exit by itself, with `to`, or use fit_transitions."
                )
            continue
        at_home = any(other._identity == fit._identity and (a, b) in fit.transitions for other, a, b, _ in uses)
        home_is_there = any(b in graph.get(a, ()) for a, b in fit.transitions)
        if (bare and origin in at_risk) or (home_is_there and not at_home and (bare or origin in at_risk)):
            warn(
                f"The rate of {origin} -> {target} was fitted to {describe(fit.transitions)}. Check that the fits "
                "are in their places; fit_transitions places them for you."
            )


def _warn_of_misplaced_events(graph: Graph, events: Mapping[str, Mapping[State, BaseRate]]) -> None:
    """A fit to an event serves something else, while another rate serves that event."""
    places = [(f"{origin} -> {target}", rate) for origin, exits in graph.items() for target, rate in exits.items()]
    places += [(name, rate) for name, rates in events.items() for rate in rates.values()]
    uses = [(place, fit) for place, rate in places for fit in fits_in(rate) if isinstance(fit, Fit)]
    at_home = {fit._identity for place, fit in uses if place == fit._provenance.event}
    for place, fit in uses:
        if (event := fit._provenance.event) in events and fit._identity not in at_home:
            warn(f"The rate of {place} was fitted to the event {event}. Check that the fits are in their places.")
