"""Competing exits: each draws an exponential variate and inverts its own intensity, and the earliest wins."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.types import Floats, Integers, State
from lexis.rates._compiled import Jumps
from lexis.rates._interface import BaseRate
from lexis.simulate._checks import Graph, check_baseline, check_rate_inputs, reachable, warn_of_likely_slips
from lexis.simulate._cohort import Cohort
from lexis.simulate._compiled_path import CompiledPath
from lexis.simulate._general_path import GeneralPath, cautious_steps, evaluate, plan_steps, undefined_rate
from lexis.simulate._jumps import PackedJumps
from lexis.simulate._persons import Persons
from lexis.simulate._protocol import Run, Step


@contextmanager
def about(origin: State, target: State) -> Iterator[None]:
    """Name the transition in any error that its rate raises."""
    try:
        yield
    except LexisError as error:
        raise LexisError(f"The rate of {origin} -> {target}: {error}") from error.__cause__
    except Exception as error:
        error.add_note(f"Raised by the rate of {origin} -> {target}.")
        raise


@dataclass(frozen=True, eq=False)
class Exit:
    """A way out of a state: summand number `part` of a transition's `whole` rate.

    Its stream is named after the transition, so that scenarios share their draws.
    """

    target: int
    stream: str
    whole: BaseRate
    part: int
    rate: BaseRate
    path: CompiledPath | GeneralPath

    def times(self, persons: Persons, limit: Floats) -> Floats:
        """When each person would take this exit; perhaps infinity after `limit`."""
        return self._invert(self.path, persons, persons.exponential(self.stream), limit)[0]

    def cumulative(self, persons: Persons, length: Floats) -> Floats:
        """The cumulative intensity over a short time from now."""
        path = replace(self.path, first_step=np.inf) if isinstance(self.path, GeneralPath) else self.path
        return self._invert(path, persons, np.full(len(persons), np.inf), length)[1]

    def redrawn(self, draw: Callable[[Any], Any]) -> tuple[BaseRate, Jumps | None]:
        """The summand with each fit replaced by its draw."""
        return self.whole.redrawn(draw).summands()[self.part]

    def _invert(
        self, path: CompiledPath | GeneralPath, persons: Persons, target: Floats, limit: Floats
    ) -> tuple[Floats, Floats]:
        times, total = path.invert(persons, target, limit)
        if (undefined := np.isnan(times)).any():
            row = int(undefined.argmax())
            along = evaluate(self.rate, persons._later(np.full(1001, row), np.linspace(0, limit[row], 1001)))
            raise undefined_rate(self.rate, persons, row, np.inf if np.isinf(along[1:]).any() else np.nan)
        return times, total


@dataclass(frozen=True, eq=False)
class Race:
    """`Transitions`, made ready for one run."""

    states: tuple[State, ...]
    absorbing: tuple[State, ...]
    exits: Mapping[int, list[Exit]]

    @property
    def graph(self) -> dict[int, list[int]]:
        """The states that each state leads to, each once."""
        return {code: list(dict.fromkeys(exit.target for exit in exits)) for code, exits in self.exits.items()}

    def step(self, persons: Persons) -> Step:
        present = np.flatnonzero(np.bincount(persons.state))
        if len(present) == 1:
            return Step(*self._first_exit(int(present[0]), persons))
        duration, target = np.empty(len(persons)), persons.state.copy()
        for code in present.tolist():
            rows = np.flatnonzero(persons.state == code)
            duration[rows], target[rows] = self._first_exit(code, persons.subset(rows))
        return Step(duration, target)

    def redrawn(self, draw: Callable[[Any], Any], cohort: Cohort) -> Race:
        """The same race with each fit replaced by its draw. The checks and the plans of steps still hold."""
        ranges = cohort.ranges()

        def anew(exit: Exit) -> Exit:
            rate, jumps = exit.redrawn(draw)
            if isinstance(exit.path, GeneralPath):
                return replace(exit, rate=rate, path=replace(exit.path, rate=rate, jumps=PackedJumps(jumps)))
            if (components := rate.compile(ranges)) is None:
                return replace(
                    exit, rate=rate, path=GeneralPath(rate, PackedJumps(jumps), *cautious_steps(cohort.t_range))
                )
            return replace(exit, rate=rate, path=CompiledPath(components, list(ranges), PackedJumps(jumps)))

        return replace(self, exits={code: [anew(exit) for exit in exits] for code, exits in self.exits.items()})

    def _first_exit(self, code: int, persons: Persons) -> tuple[Floats, Integers]:
        best, target, remaining = np.full(len(persons), np.inf), persons.state, persons.remaining
        for exit in self.exits[code]:
            with about(self.states[code], self.states[exit.target]):
                times = exit.times(persons, np.minimum(best, remaining))
            target = target + (times < best) * (exit.target - target)
            best = np.minimum(best, times)
        return best, target


def plan_race(graph: Graph, states: tuple[State, ...], run: Run) -> Race:
    """Choose the path of each exit that the starting persons can reach."""
    absorbing = tuple(state for state in states if state not in graph)
    cohort = Cohort(run.init, states, absorbing, run.t_range)
    warn_of_likely_slips(graph, cohort)
    ranges, exits = cohort.ranges(), {}
    for origin in reachable(graph, cohort.starting_states):
        if origin not in graph:
            continue
        pilots = cohort.pilots(origin, [state for state in graph if origin in reachable(graph, [state])])
        planned = []
        for target, rate in graph[origin].items():
            with about(origin, target):
                check_rate_inputs(rate, origin, graph, cohort, pilots)
                # The summands with a baseline of their own race too: the first of them is the sum's first.
                for k, (summand, jumps) in enumerate(rate.summands()):
                    if jumps is not None:
                        check_baseline(jumps, f"{origin} -> {target}", ranges, pilots, run.init)
                    components, packed = summand.compile(ranges), PackedJumps(jumps)
                    path = (
                        plan_steps(summand, packed, pilots, run.time_pts)
                        if components is None
                        else CompiledPath(components, list(ranges), packed)
                    )
                    planned.append(
                        Exit(states.index(target), f"{origin} -> {target}" + "+" * k, rate, k, summand, path)
                    )
        # An early exit that is cheap to find shortens the walk of the dearer ones.
        exits[states.index(origin)] = sorted(
            planned, key=lambda exit: (isinstance(exit.path, GeneralPath), exit.stream)
        )
    return Race(states, absorbing, exits)
