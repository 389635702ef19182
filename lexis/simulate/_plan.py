"""From a model's rates to a `Race`: check them against the starting persons, and choose the path of each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from lexis._support.errors import LexisError, rows_with_ids, unknown, warn
from lexis._support.types import State
from lexis.followup._scales import TOLERANCE
from lexis.rates._after import After
from lexis.rates._interface import BaseRate
from lexis.rates._table import tables_in
from lexis.simulate._checks import Graph, check_baseline, check_rate_inputs, reachable, warn_of_likely_slips
from lexis.simulate._clocks import on_fitted_clocks
from lexis.simulate._coarseness import warn_of_coarse_records
from lexis.simulate._cohort import Cohort
from lexis.simulate._compiled_path import CompiledPath
from lexis.simulate._general_path import GeneralPath, plan_steps
from lexis.simulate._jumps import PackedJumps
from lexis.simulate._persons import Persons
from lexis.simulate._placement import warn_of_misplaced_fits
from lexis.simulate._protocol import Run
from lexis.simulate._race import Exit, Path, Race, about, exit_label
from lexis.simulate._timed_path import TimedPath
from lexis.simulate._updates import Trigger, Updates


def plan_race(
    graph: Graph,
    states: tuple[State, ...],
    run: Run,
    events: Mapping[str, Mapping[State, BaseRate]],
    updates: Mapping[Trigger, Mapping[str, Any]],
) -> Race:
    """Plan each transition and event that the starting persons can reach."""
    absorbing = tuple(state for state in states if state not in graph)
    cohort = Cohort(run.init, states, absorbing, run.t_range)
    cohort.events = tuple(events)
    cohort.updated = tuple(dict.fromkeys(name for values in updates.values() for name in values))
    planned_updates = None
    if cohort.updated:
        planned_updates = Updates.plan(updates, cohort.pilots(states[0], states), cohort.covariates)
    warn_of_likely_slips(graph, cohort)
    warn_of_misplaced_fits(graph, events)
    graph = on_fitted_clocks(_in_unit(graph, cohort), cohort, graph)
    by_state = {state: {name: rates[state] for name, rates in events.items() if state in rates} for state in graph}
    event_graph = on_fitted_clocks(_in_unit(by_state, cohort), cohort, graph)
    exits, event_exits = {}, {}
    for origin in reachable(graph, cohort.starting_states):
        if origin not in graph:
            continue
        pilots = cohort.pilots(origin, [state for state in graph if origin in reachable(graph, [state])])
        ways: list[tuple[State, str | None, BaseRate]] = [(to, None, rate) for to, rate in graph[origin].items()]
        ways += [(origin, name, rate) for name, rate in event_graph[origin].items()]
        planned: list[Exit] = []
        for target, event, rate in ways:
            with about(origin, target, event):
                if flags := [name for name in rate.columns or () if name in events]:
                    raise LexisError(f"It reads {flags[0]!r}, which is an event. Let updates set a covariate for it.")
                check_rate_inputs(rate, origin, graph, cohort, pilots)
                planned += _exits(origin, target, event, rate, cohort, pilots, run)
        _refuse_a_dead_heat(planned, origin, states)
        planned.sort(key=lambda exit: (isinstance(exit.path, GeneralPath), exit.stream))
        exits[states.index(origin)] = [exit for exit in planned if exit.event is None]
        event_exits[states.index(origin)] = [exit for exit in planned if exit.event is not None]
    warn_of_coarse_records(graph, event_graph, cohort)
    return Race(states, absorbing, exits, event_exits, cohort.events, planned_updates)


def _in_unit(graph: Mapping[State, Mapping[Any, BaseRate]], cohort: Cohort) -> dict[State, dict[Any, BaseRate]]:
    unit = cohort.init._unit
    rates = {id(rate): rate for exits in graph.values() for rate in exits.values()}
    for table in dict.fromkeys(table for rate in rates.values() for table in tables_in(rate)):
        table.warn_if_in_years(cohort.clocks, unit)
    rates = {key: rate.in_unit(unit) for key, rate in rates.items()}
    return {origin: {target: rates[id(rate)] for target, rate in exits.items()} for origin, exits in graph.items()}


def _exits(
    origin: State, target: State, event: str | None, rate: BaseRate, cohort: Cohort, pilots: Persons, run: Run
) -> Iterator[Exit]:
    """The summands with a baseline or a time of their own race too: the first of them is the sum's first."""
    label, ranges = exit_label(origin, target, event), cohort.ranges_in(cohort.states.index(origin))
    for k, (summand, jumps) in enumerate(rate.summands()):
        if jumps is not None:
            check_baseline(jumps, label, ranges, pilots, run.init)
        path: Path
        if isinstance(summand, After):
            _check_set_time(summand, label, None if event else origin, cohort)
            path = TimedPath(summand, event)
        elif (components := summand.compile(ranges)) is None:
            path = plan_steps(summand, PackedJumps(jumps), pilots, run.time_pts)
        else:
            path = CompiledPath(components, list(ranges), PackedJumps(jumps))
        yield Exit(cohort.states.index(target), label + "+" * k, rate, k, summand, path, event)


def _check_set_time(rate: After, label: str, leaving: State | None, cohort: Cohort) -> None:
    name, ids = rate.time_scale, cohort.init["lex_id"]
    if name not in cohort.clocks:
        raise unknown("time scale", name, cohort.clocks, "in init")
    clock = cohort.init[name]
    if name not in cohort.init.time_since and (missing := clock.isna()).any():
        raise LexisError(f"It needs {name!r}, which is missing in {rows_with_ids(ids, missing)} of init.")
    if leaving is not None:
        stuck = (cohort.state == cohort.states.index(leaving)) & ~(clock <= rate.time + TOLERANCE)
        if stuck.any():
            warn(
                f"{label} happens {rate!r}, but {name!r} is missing or beyond that in {rows_with_ids(ids, stuck)} of "
                "init, who will miss it. Start them in the state that it leads to, or give them an earlier value."
            )


def _refuse_a_dead_heat(exits: list[Exit], origin: State, states: tuple[State, ...]) -> None:
    targets: dict[tuple[str, float], int] = {}
    for exit in exits:
        if (rate := exit.timed) is not None and exit.event is None:
            other = targets.setdefault((rate.time_scale, rate.time), exit.target)
            if other != exit.target:
                raise LexisError(
                    f"{origin!r} leads to both {states[other]!r} and {states[exit.target]!r} {rate!r}. To share "
                    "the persons, lead them to one state whose exits have high rates in the right proportion."
                )
