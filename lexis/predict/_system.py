"""A model as the solver sees it: which clocks each rate reads, and whether that can be solved at all."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.types import Booleans, Floats, Integers, State
from lexis.followup._scales import TOLERANCE, Scale
from lexis.predict._occupancy import Edge, Graph
from lexis.rates._compiled import Jumps
from lexis.simulate._checks import reads
from lexis.simulate._cohort import Cohort
from lexis.simulate._general_path import evaluate
from lexis.simulate._persons import Persons
from lexis.simulate._race import Exit, Race, about, exit_label

# The jump that stands for `rates.after`: exp(-1000) is 0.
_CERTAIN = 1000.0


class UnsolvableError(Exception):
    """The model has no exact solution. The text says why."""


@dataclass(frozen=True, eq=False)
class Way:
    """One summand of the rate of an `edge`. With `jumps` it is a risk that multiplies them."""

    exit: Exit
    origin: int
    edge: int
    jumps: Jumps | None
    names: tuple[State, State, Any]

    def rate(self, persons: Persons) -> Floats:
        """The rate or risk now, and NaN where it is negative."""
        if self.exit.timed is not None or not len(persons):
            return np.ones(len(persons))
        with about(*self.names):
            values = evaluate(self.exit.rate, persons)
        return np.where(values < 0, np.nan, values)

    def strata(self, persons: Persons) -> Integers:
        assert self.jumps is not None
        return self.jumps.stratum(persons.frame(self.jumps.columns))

    def jumps_up_to(self, strata: Integers, clock: Floats) -> Integers:
        """The position of the first jump after each clock, within its stratum."""
        assert self.jumps is not None
        found = np.empty(len(clock), dtype=np.int64)
        for stratum in np.flatnonzero(np.bincount(strata)):
            low, high = self.jumps.bounds[stratum : stratum + 2]
            own = strata == stratum
            found[own] = low + np.searchsorted(self.jumps.times[low:high], clock[own], side="right")
        return found


@dataclass(frozen=True, eq=False)
class System:
    """`durations` names, for each slot of the graph, the scales that are the time since entry to it.

    `columns` are those that tell starting persons apart.
    """

    graph: Graph
    ways: tuple[Way, ...]
    durations: dict[int, tuple[str, ...]]
    columns: list[Any]

    @classmethod
    def of(cls, race: Race, cohort: Cohort) -> System:
        if race.updated:
            raise UnsolvableError(f"updates change {race.updated[0]!r} along the way")
        exits = [(code, exit) for code in sorted(race.exits) for exit in _leaving(race, code)]
        edges = [Edge(code, exit.target if exit.event is None else -1, exit.event) for code, exit in exits]
        graph = Graph(len(race.states), tuple(dict.fromkeys(edges)))
        ways = tuple(
            Way(
                exit,
                code,
                graph.edges.index(edge),
                _jumps(exit),
                (race.states[code], race.states[exit.target], edge[2]),
            )
            for (code, exit), edge in zip(exits, edges, strict=True)
        )
        scales = {scale.name: scale for scale in cohort.init._declared_scales}
        columns: list[Any] = ["lex_Cst"]
        durations: dict[int, tuple[str, ...]] = {}
        in_calendar = set()
        for way in ways:
            for name in _read_by(way, cohort, scales):
                columns.append(name)
                if name in scales and _is_duration(scales[name], way, graph, race, cohort):
                    durations[way.origin] = tuple(dict.fromkeys([*durations.get(way.origin, ()), name]))
                elif name in scales:
                    in_calendar.add(way.origin)
        timeless = tuple(state not in in_calendar for state in durations)
        system = cls(
            replace(graph, slots=tuple(durations), timeless=timeless), ways, durations, list(dict.fromkeys(columns))
        )
        for way in ways:
            system._refuse_unordered_jumps(way, cohort)
        return system

    def ways_from(self, state: int) -> list[Way]:
        return [way for way in self.ways if way.origin == state]

    def is_duration(self, state: int, scale: str) -> bool:
        return scale in self.durations.get(state, ())

    def entrants(self, persons: Persons, state: int) -> Booleans:
        """Who can enter the state."""
        return np.array([state in later for later in self.graph.later])[persons._state]

    def on_line(self, persons: Persons, state: int) -> Booleans:
        """Who can be in the state with all clocks as the start set them going."""
        return (persons._state == state) | (self.entrants(persons, state) & (state not in self.durations))

    def placed(self, persons: Persons, state: int, rows: Integers, time: Floats, duration: Any = None) -> Persons:
        """The persons at `rows` some time on, in the state, and perhaps so long after their entry to it."""
        later = persons._later(rows, time)
        for name in self.durations[state] if duration is not None else ():
            later._clocks[later._setting.scale_names.index(name)] = duration
        return replace(later, _state=np.full_like(later._state, state))

    def _refuse_unordered_jumps(self, way: Way, cohort: Cohort) -> None:
        """The solver takes all jumps of a moment at once. A simulation has an order for some."""
        label, timed = exit_label(*way.names), way.exit.timed
        if way.jumps is None:
            return
        if way.exit.event is not None:
            raise UnsolvableError(f"the event {label} happens at set times")
        if not set(way.jumps.columns).isdisjoint(cohort.clocks):
            raise UnsolvableError(f"the strata of {label} read a time scale")
        if timed is None:
            return
        jumping = [other for other in self.ways if other.jumps is not None]
        starters = cohort.clocks[timed.time_scale][cohort.state == way.origin]
        if self.is_duration(way.origin, timed.time_scale):
            on_arrival = timed.time <= 2 * TOLERANCE
        else:
            on_arrival = any(other.exit.target == way.origin for other in jumping)
        rivals = [other.exit.timed for other in jumping if other.origin == way.origin and other is not way]
        apart = all(r and r.time_scale == timed.time_scale and abs(r.time - timed.time) > 4 * TOLERANCE for r in rivals)
        if on_arrival or not apart or (np.abs(starters - timed.time) <= 2 * TOLERANCE).any():
            raise UnsolvableError(f"{label} is set for a moment at which something else may happen")


def distinct_rows(cohort: Cohort, columns: list[Any]) -> tuple[Integers, Integers]:
    """One row for each kind of starting person that the rates can tell apart, and each row's kind."""
    table = pd.DataFrame(cohort.init[columns]).reset_index(drop=True)
    kind = table.groupby(columns, observed=True, dropna=False, sort=False).ngroup().to_numpy()
    return np.unique(kind, return_index=True)[1], kind


def _leaving(race: Race, code: int) -> list[Exit]:
    return [*sorted(race.exits[code], key=lambda exit: exit.target), *race.event_exits.get(code, ())]


def _jumps(exit: Exit) -> Jumps | None:
    if exit.timed is None:
        return exit.path.jumps.jumps
    times, sizes = np.array([exit.timed.time]), np.array([_CERTAIN])
    return Jumps(exit.timed.time_scale, times, sizes, np.array([0, 1]), _one_stratum, (), -np.inf, times)


def _one_stratum(frame: pd.DataFrame) -> Integers:
    return np.zeros(len(frame), dtype=np.int64)


def _read_by(way: Way, cohort: Cohort, scales: dict[str, Scale]) -> Iterator[Any]:
    """A function that names no columns counts as reading all, but for the ids and time-since scales: it is tried."""
    rate, pilots = way.exit.rate, cohort.pilots(way.names[0], cohort.states)
    of_jumps = () if way.jumps is None else (way.jumps.scale, *way.jumps.columns)
    for name in pilots._names():
        is_tried = rate.columns is not None or name == "lex_id" or (name in scales and scales[name].starts)
        if name != "lex_dur" and (name in of_jumps or not is_tried or reads(rate, name, pilots)):
            yield name


def _is_duration(scale: Scale, way: Way, graph: Graph, race: Race, cohort: Cohort) -> bool:
    """Whether the scale is, in the way's state, the time since entry to it. If not, it must never have been reset."""
    state, reason = way.origin, f"the rate of {exit_label(*way.names)} depends on {scale.name!r}, the time since"
    if not set(scale.starts).isdisjoint(race.events):
        raise UnsolvableError(f"{reason} an event")
    starts = [code for code, name in enumerate(race.states) if name in scale.starts]
    entered = [code for code in starts if graph.entering[:, code].any()]
    clock = cohort.clocks[scale.name]
    if scale.restarts:
        if state in entered:
            return True
    else:
        waiting = np.isnan(clock) | ((clock == 0) & ~np.isin(cohort.state, starts))
        if not waiting.any():
            return False
        arriving = np.array([state in later for later in graph.later])[cohort.state]
        if state in entered and waiting[arriving].all() and not any(state in graph.later[code] for code in entered):
            return True
    if any(state == code or state in graph.later[code] for code in entered):
        raise UnsolvableError(f"{reason} entry to an earlier state")
    return False
