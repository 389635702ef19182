"""Competing exits: each draws an exponential variate and inverts its own intensity, and the earliest wins."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.types import Booleans, Floats, Integers, State
from lexis.followup._scales import TOLERANCE
from lexis.rates._after import After
from lexis.rates._compiled import Jumps
from lexis.rates._interface import BaseRate
from lexis.simulate._cohort import Cohort
from lexis.simulate._compiled_path import CompiledPath
from lexis.simulate._general_path import GeneralPath, cautious_steps, evaluate, undefined_rate
from lexis.simulate._jumps import PackedJumps
from lexis.simulate._persons import Persons
from lexis.simulate._protocol import Step
from lexis.simulate._timed_path import TimedPath
from lexis.simulate._updates import Updates

Path = CompiledPath | GeneralPath | TimedPath


def exit_label(origin: State, target: State, event: str | None = None) -> str:
    """Such as 'Well -> Ill', or 'Fall in Well' for an event."""
    return f"{origin} -> {target}" if event is None else f"{event} in {origin}"


@contextmanager
def about(origin: State, target: State, event: str | None = None) -> Iterator[None]:
    """Name the transition or event in any error that its rate raises."""
    try:
        yield
    except LexisError as error:
        raise LexisError(f"The rate of {exit_label(origin, target, event)}: {error}") from error.__cause__
    except Exception as error:
        error.add_note(f"Raised by the rate of {exit_label(origin, target, event)}.")
        raise


@dataclass(frozen=True, eq=False)
class Exit:
    """A way to end a record: summand number `part` of the `whole` rate of a transition, or of an `event`.

    Its stream is named after the transition or event, so that scenarios share their draws.
    """

    target: int
    stream: str
    whole: BaseRate
    part: int
    rate: BaseRate
    path: Path
    event: str | None = None

    @property
    def timed(self) -> After | None:
        """The rate, if it sets the time in advance."""
        return self.path.rate if isinstance(self.path, TimedPath) else None

    def times(self, persons: Persons, limit: Floats) -> Floats:
        """When each person would take this exit; perhaps infinity after `limit`."""
        if isinstance(self.path, TimedPath):
            return self.path.times(persons)
        return self._defined(self.path.times(persons, persons.exponential(self.stream), limit), persons, limit)

    def cumulative(self, persons: Persons, length: Floats) -> Floats:
        """The cumulative intensity over a short time from now."""
        path = replace(self.path, first_step=np.inf) if isinstance(self.path, GeneralPath) else self.path
        return self._invert(path, persons, np.full(len(persons), np.inf), length)[1]

    def redrawn(self, draw: Callable[[Any], Any]) -> tuple[BaseRate, Jumps | None]:
        """The summand with each fit replaced by its draw."""
        return self.whole.redrawn(draw).summands()[self.part]

    def _invert(self, path: Path, persons: Persons, target: Floats, limit: Floats) -> tuple[Floats, Floats]:
        times, total = path.invert(persons, target, limit)
        return self._defined(times, persons, limit), total

    def _defined(self, times: Floats, persons: Persons, limit: Floats) -> Floats:
        if np.isnan(times.min(initial=0)):
            row = int(np.isnan(times).argmax())
            along = evaluate(self.rate, persons._later(np.full(1001, row), np.linspace(0, limit[row], 1001)))
            if not np.isfinite(along[0]) and np.isfinite(along[1:]).all():
                raise LexisError(
                    f"It is infinite for {persons._describe(row)}, and so is its integral from there. "
                    "Near t = 0 the log rate's slope in log(t) must be above -1: change that term, or start later."
                )
            raise undefined_rate(self.rate, persons, row, np.inf if np.isinf(along[1:]).any() else np.nan)
        return times


@dataclass(frozen=True, eq=False)
class Race:
    """`Transitions`, made ready for one run. `exits` holds each state's transitions, and `event_exits` its events."""

    states: tuple[State, ...]
    absorbing: tuple[State, ...]
    exits: Mapping[int, list[Exit]]
    event_exits: Mapping[int, list[Exit]] = field(default_factory=dict)
    events: tuple[str, ...] = ()
    updates: Updates | None = None

    @property
    def graph(self) -> dict[int, list[int]]:
        """The states that each state leads to, each once."""
        return {code: list(dict.fromkeys(exit.target for exit in exits)) for code, exits in self.exits.items()}

    @property
    def updated(self) -> tuple[str, ...]:
        """The covariates that updates set."""
        return () if self.updates is None else tuple(self.updates.dtypes)

    @property
    def is_timed(self) -> bool:
        """Whether anything happens at a set time."""
        return any(exit.timed is not None for code in self.exits for exit in self._racing(code))

    def step(self, persons: Persons) -> Step:
        state = persons._state
        low, high = int(state.min()), int(state.max())
        if low == high:
            duration, target, events = self._first_exit(low, persons)
        else:
            duration, target = np.empty(len(persons)), state.copy()
            events = {name: np.zeros(len(persons), dtype=bool) for name in self.events}
            for code in range(low, high + 1) if high - low < 8 else np.flatnonzero(np.bincount(state)).tolist():
                if len(rows := np.flatnonzero(state == code)):
                    duration[rows], target[rows], own = self._first_exit(code, persons.subset(rows))
                    for name, flags in own.items():
                        events[name][rows] = flags
        if self.updates is None:
            return Step(duration, target, events=events)
        struck: dict[Any, Booleans] = dict(events)
        for pair in (trigger for trigger in self.updates.rules if isinstance(trigger, tuple)):
            struck[pair] = (state == self.states.index(pair[0])) & (target == self.states.index(pair[1]))
        in_time = duration <= persons.remaining + TOLERANCE
        changes = self.updates.apply(persons, duration, {key: flags & in_time for key, flags in struck.items()})
        return Step(duration, target, changes, events)

    def redrawn(self, draw: Callable[[Any], Any], cohort: Cohort) -> Race:
        """The same race with each fit replaced by its draw. The checks and the plans of steps still hold."""
        ranges = cohort.ranges()

        def anew(code: int, exit: Exit) -> Exit:
            if isinstance(exit.path, TimedPath):
                return exit
            rate, jumps = exit.redrawn(draw)
            if isinstance(exit.path, GeneralPath):
                return replace(exit, rate=rate, path=replace(exit.path, rate=rate, jumps=PackedJumps(jumps)))
            if (components := rate.compile(cohort.ranges_in(code))) is None:
                return replace(
                    exit, rate=rate, path=GeneralPath(rate, PackedJumps(jumps), *cautious_steps(cohort.t_range))
                )
            return replace(exit, rate=rate, path=CompiledPath(components, list(ranges), PackedJumps(jumps)))

        def all_anew(exits: Mapping[int, list[Exit]]) -> dict[int, list[Exit]]:
            return {code: [anew(code, exit) for exit in own] for code, own in exits.items()}

        return replace(self, exits=all_anew(self.exits), event_exits=all_anew(self.event_exits))

    def _racing(self, code: int) -> list[Exit]:
        """An early exit that is cheap to find shortens the walk of the dearer ones."""
        exits = [*self.exits[code], *self.event_exits.get(code, ())]
        return sorted(exits, key=lambda exit: (exit.timed is None, isinstance(exit.path, GeneralPath)))

    def _first_exit(self, code: int, persons: Persons) -> tuple[Floats, Integers, dict[str, Booleans]]:
        from lexis.simulate._lives_kernel import keep_earlier

        exits, size, due = self._racing(code), len(persons), []
        best, limit, winner = np.full(size, np.inf), persons.remaining, np.full(size, len(exits), dtype=np.int64)
        for k, exit in enumerate(exits):
            with about(self.states[code], self.states[exit.target], exit.event):
                times = exit.times(persons, limit)
            keep_earlier(times, k, best, limit, winner)
            due += [times] if exit.timed is not None else []
        target = np.array([*(exit.target for exit in exits), code], dtype=persons._state.dtype).take(winner)
        events = {name: np.zeros(size, dtype=bool) for name in self.events}
        # All events that are set for the same moment happen, and the first of the transitions.
        for k, exit in reversed(list(enumerate(exits))):
            if exit.timed is not None or exit.event is not None:
                happens = (winner < len(due)) & (due[k] <= best + TOLERANCE) if k < len(due) else winner == k
                if exit.event is None:
                    target[happens] = exit.target
                else:
                    events[exit.event] |= happens
        return best, target, events
