"""Follow a chunk of persons, step by step, until all are absorbed or censored."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, listed
from lexis._support.memory import require_memory
from lexis._support.parallel import stop_if_abandoned
from lexis._support.types import Array, Booleans, Floats, Integers
from lexis.followup._scales import RESERVED, TOLERANCE, Scale
from lexis.simulate._cohort import Chunk
from lexis.simulate._persons import Persons, Setting
from lexis.simulate._protocol import StateModel, Step
from lexis.simulate._state_codes import as_positions

TOO_LARGE = "Simulate fewer lives at a time, or a shorter t_range."
_NOBODY = np.zeros(0, dtype=bool)


@dataclass(frozen=True, eq=False)
class Round:
    """One record for each of the persons still followed. `person` counts within the chunk.

    `changed` and `after` hold the covariates that steps have changed, at the record's start and at its end.
    `events` marks the records that end with each event.
    """

    person: Integers
    elapsed: Floats
    clocks: Floats
    duration: Floats
    current: Integers
    exit: Integers
    changed: dict[Any, Any]
    after: dict[Any, Any]
    events: dict[str, Booleans]


@dataclass(frozen=True, eq=False)
class Lives:
    """The records of a chunk, a round at a time. `rows` gives each person's row of init."""

    rows: Integers
    rounds: list[Round]

    def __len__(self) -> int:
        return sum(len(round.person) for round in self.rounds)


def follow(model: StateModel, seed: int, max_steps: int, chunk: Chunk) -> Lives:
    """Simulate the chunk."""
    from lexis.simulate._lives_kernel import advance, settle

    persons = chunk.persons(seed)
    setting, rows = chunk.setting, chunk.rows.take(persons._source)
    absorbing = np.array([state in model.absorbing for state in setting.states])
    at_entry, margin = rules_at_entry(setting), min(TOLERANCE, setting.t_range * 1e-9)
    rounds: list[Round] = []
    person, unchecked = np.arange(len(persons)), 0
    while len(persons):
        stop_if_abandoned()
        _refuse_endless(persons, rounds, person, max_steps)
        step, current = _checked(model.step(persons), persons), persons._state
        resumes = np.logical_or.reduce([*step.events.values()]) & (step.state == current) if step.events else _NOBODY
        duration, exit, complete, going = settle(
            step.duration, step.state, current, persons.remaining, margin, absorbing, resumes
        )
        events = {name: flags & complete for name, flags in step.events.items()}
        after = persons._changed | {
            name: values if complete.all() else _either(complete, values, persons._column(name))
            for name, values in step.covariates.items()
        }
        clocks, elapsed = persons._clocks, persons._elapsed
        rounds.append(Round(person, elapsed, clocks, duration, current, exit, persons._changed, after, events))

        # Steps that take no time, to within the tolerance, are one moment.
        just = {name: flags & (duration <= 3 * TOLERANCE) for name, flags in persons._just.items()}
        just |= {name: flags | just.get(name, False) for name, flags in events.items()}
        persons = Persons(
            setting,
            persons._source.take(going),
            persons._keys.take(going),
            exit.take(going),
            advance(going, clocks, duration, current, exit, at_entry, rules_at_event(setting, events, len(exit))),
            (elapsed + duration).take(going),
            len(rounds),
            {name: values.take(going) for name, values in {**persons._changed, **step.covariates}.items()},
            {name: flags.take(going) for name, flags in just.items()},
            resumes.take(going) if step.events else None,
        )
        person = person.take(going)
        if (unchecked := unchecked + len(going)) > 2**22:
            require_memory(unchecked * 16 * (len(setting.scales) + 4), "Going on with the simulation", TOO_LARGE)
            unchecked = 0
    return Lives(rows, rounds)


def rules_at_entry(setting: Setting) -> Array:
    """What entry to each state (across) does to each time scale (down)."""
    return np.array([[_rule(scale, state) for state in setting.states] for scale in setting.scales], dtype=np.int8)


def rules_at_event(setting: Setting, events: Mapping[str, Booleans], size: int) -> Array:
    """What the events that end each record (across) do to each time scale (down); empty if nothing."""
    starting = [(k, name) for k, scale in enumerate(setting.scales) for name in events if name in scale.starts]
    rules = np.zeros((len(setting.scales) if starting else 0, size), dtype=np.int8)
    for k, name in starting:
        rules[k, events[name]] = _rule(setting.scales[k], name)
    return rules


def _rule(scale: Scale, trigger: Any) -> int:
    from lexis.simulate._lives_kernel import RESTARTS, RUNS_ON, STARTS_IF_MISSING

    return RUNS_ON if trigger not in scale.starts else RESTARTS if scale.restarts else STARTS_IF_MISSING


def _either(which: Booleans, new: Any, old: Any) -> Any:
    if isinstance(new, np.ndarray) and not isinstance(old, np.ndarray) and old.dtype.kind in "biuf":  # Nullable.
        old = old.to_numpy(float, na_value=np.nan) if old.isna().any() else old.to_numpy(old.dtype.numpy_dtype)
    if all(isinstance(values, np.ndarray) and values.dtype.kind in "biuf" for values in (new, old)):
        return np.where(which, new, old)
    if new.dtype == old.dtype:
        return pd.Series(new, dtype=new.dtype).where(which, old).array
    return pd.Series(np.where(which, np.asarray(new, object), np.asarray(old, object))).infer_objects().to_numpy()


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


def _checked(step: Step, persons: Persons) -> Step:
    """A model's step with full arrays as its fields."""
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
    duration = np.require(full(step.duration, "duration"), float, ["C", "W", "E"])
    target = np.asarray(full(as_positions(step.state, setting.states), "state"))
    if not duration.min() >= 0:
        person = persons._describe(int((~(duration >= 0)).argmax()))
        raise LexisError(f"The step's duration is negative or NaN for {person}.")
    if target.dtype.kind not in "iu" or not 0 <= target.min() <= target.max() < len(setting.states):
        raise LexisError(
            f"The step's state must be names, or positions in the model's states, 0 to {len(setting.states) - 1}."
        )
    for name in step.covariates:
        if name in RESERVED or name not in setting.covariates:
            raise LexisError(f"The step changes {name!r}, which is not a covariate of init. Give it a starting value.")
    changes = {name: full(values, f"covariate {name!r}") for name, values in step.covariates.items()}
    events = {name: np.asarray(full(flags, f"event {name!r}")) for name, flags in step.events.items()}
    for name, flags in events.items():
        if not isinstance(name, str) or flags.dtype != bool:
            raise LexisError(f"The step's events must map a name to True or False for each person, unlike {name!r}.")
        if name in (*RESERVED, *setting.scale_names, *setting.states, *changes):
            raise LexisError(f"The event {name!r} has the name of a state, time scale or changed covariate. Rename it.")
    return Step(duration, np.require(target, persons._state.dtype, ["C", "W"]), changes, events)
