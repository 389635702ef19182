"""Follow a chunk of persons, step by step, until all are absorbed or censored."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, listed
from lexis._support.memory import require_memory
from lexis._support.types import Booleans, Floats, Integers
from lexis.followup._scales import RESERVED, TOLERANCE
from lexis.simulate._cohort import Chunk
from lexis.simulate._persons import Persons
from lexis.simulate._protocol import StateModel, Step

TOO_LARGE = "Simulate fewer lives at a time, or a shorter t_range."


@dataclass(frozen=True, eq=False)
class Round:
    """One record for each of the persons still followed. `person` counts within the chunk."""

    person: Integers
    elapsed: Floats
    clocks: Floats
    duration: Floats
    current: Integers
    exit: Integers
    changed: dict[Any, Any]


@dataclass(frozen=True, eq=False)
class Lives:
    """The records of a chunk, a round at a time. `rows` gives each person's row of init."""

    rows: Integers
    rounds: list[Round]

    def __len__(self) -> int:
        return sum(len(round.person) for round in self.rounds)


def follow(model: StateModel, seed: int, max_steps: int, chunk: Chunk) -> Lives:
    """Simulate the chunk."""
    persons = chunk.persons(seed)
    setting, rows = chunk.setting, chunk.rows.take(persons._source)
    absorbing = np.array([state in model.absorbing for state in setting.states])
    restarts = [(k, setting.states.index(s.since)) for k, s in enumerate(setting.scales) if s.since in setting.states]
    margin = min(TOLERANCE, setting.t_range * 1e-9)
    rounds: list[Round] = []
    person, unchecked = np.arange(len(persons)), 0
    while len(persons):
        _refuse_endless(persons, rounds, person, max_steps)
        duration, target, changes = _checked(model.step(persons), persons)
        remaining, current = persons.remaining, persons.state
        exit = np.where(duration <= remaining + margin, target, current)
        duration = np.minimum(duration, remaining)
        rounds.append(Round(person, persons.elapsed, persons._clocks, duration, current, exit, persons._changed))

        going = np.flatnonzero((duration < remaining - margin) & ~absorbing.take(exit))
        persons = replace(persons, _state=exit, _step=len(rounds), _changed=persons._changed | changes)
        persons, person = persons._later(going, duration.take(going)), person.take(going)
        for scale, state in restarts:
            entered: Booleans = (persons.state == state) & (current.take(going) != state)
            persons._clocks[scale][entered] = 0
        if (unchecked := unchecked + len(going)) > 2**22:
            require_memory(unchecked * 16 * (len(setting.scales) + 4), "Going on with the simulation", TOO_LARGE)
            unchecked = 0
    return Lives(rows, rounds)


def _refuse_endless(persons: Persons, rounds: list[Round], person: Integers, max_steps: int) -> None:
    """Stop at `max_steps`, or at a tenth of it for a person whose pace would take a hundred times that."""
    steps = len(rounds)
    if steps != max_steps and steps != max(max_steps // 10, 100):
        return
    row = int(persons.elapsed.argmin())
    if steps < max_steps and persons.elapsed[row] * 100 * max_steps > steps * persons._setting.t_range:
        return
    visited = dict.fromkeys(int(r.current[np.searchsorted(r.person, person[row])]) for r in rounds[-20:])
    raise LexisError(
        f"The model seems to loop without end in {listed(persons._setting.states[k] for k in sorted(visited))}: "
        f"{persons._describe(row)}, has made {steps:,} steps in {persons.elapsed[row]:.3g} units of time. "
        "Check that the rates are per unit of time. If so many steps are meant, raise max_steps."
    )


def _checked(step: Step, persons: Persons) -> tuple[Floats, Integers, dict[Any, Any]]:
    """The fields of a model's step as full arrays."""
    if not isinstance(step, Step):
        raise LexisError(f"A model's step must return a Step, not {type(step).__name__}.")

    def full(values: Any, what: str) -> Any:
        values = values.array if isinstance(values, pd.Series) else values
        if np.shape(values) not in ((), (len(persons),)):
            raise LexisError(f"The step's {what} has shape {np.shape(values)}, for {len(persons):,} persons.")
        if isinstance(values, pd.api.extensions.ExtensionArray):
            return values
        return np.asarray(values) if np.ndim(values) else np.full(len(persons), values)

    setting = persons._setting
    duration, target = (np.asarray(full(step.duration, "duration"), dtype=float), np.asarray(full(step.state, "state")))
    if not duration.min() >= 0:
        person = persons._describe(int((~(duration >= 0)).argmax()))
        raise LexisError(f"The step's duration is negative or NaN for {person}.")
    if target.dtype.kind not in "iu" or not 0 <= target.min() <= target.max() < len(setting.states):
        raise LexisError(f"The step's state must be positions in the model's states, 0 to {len(setting.states) - 1}.")
    for name in step.covariates:
        if name in RESERVED or name not in setting.covariates:
            raise LexisError(f"The step changes {name!r}, which is not a covariate of init. Give it a starting value.")
    changes = {name: full(values, f"covariate {name!r}") for name, values in step.covariates.items()}
    return duration, target.astype(persons.state.dtype, copy=False), changes
