"""The chain as the simulation engine runs it."""

from __future__ import annotations

import numpy as np

from lexis import LexisError, Persons, Run, Step
from lexis.models.chronic._states import DEAD, StateSpace
from lexis.toolkit import as_floats, counted, listed

_SAME_AGE = 1e-7


class Walk:
    """Moves each person once between two ages of the chain, half way, so that person-years match its expectancies."""

    absorbing = (DEAD,)

    def __init__(self, space: StateSpace, ages: np.ndarray, probabilities: np.ndarray, time_scale: str) -> None:
        self.states, self.time_scale = space.names, time_scale
        self.moves = np.r_[(ages[:-1] + ages[1:]) / 2, np.inf]
        self.targets, self.first, self.last = space.flows[1], space.stays, space.deaths
        # One running sum through all rows of all ages lets a single search serve every person.
        self.running = np.r_[0, np.cumsum(probabilities)]

    def step(self, persons: Persons) -> Step:
        age = persons[self.time_scale]
        move = np.searchsorted(self.moves, age + _SAME_AGE)
        offset = np.minimum(move, len(self.moves) - 2) * len(self.targets)
        low = self.running[offset + self.first[persons.state]]
        high = self.running[offset + self.last[persons.state] + 1]
        drawn = np.minimum(low + persons.uniform("chronic conditions") * (high - low), np.nextafter(high, 0))
        flow = np.searchsorted(self.running, drawn, side="right") - 1 - offset
        return Step(self.moves[move] - age, self.targets[flow])


def age_scale(run: Run, ages: np.ndarray) -> str:
    """The time scale that is age, after a check that the run stays within the chain's ages."""
    scales = run.init.time_scales
    named = [name for name in scales if name.casefold() == "age"] or scales
    if len(named) != 1:
        raise LexisError(f"The chain needs one time scale named 'Age', and init has {listed(scales)}. Rename one.")
    start = as_floats(run.init[named[0]], named[0])
    if (outside := ~((ages[0] - _SAME_AGE <= start) & (start < ages[-1]))).any():
        raise LexisError(
            f"The chain covers the ages {ages[0]:g} to {ages[-1]:g}, and {named[0]!r} is missing or outside them in "
            f"{counted(int(outside.sum()), 'row')} of init (lex_id {listed(run.init['lex_id'][outside][:6], 5)})."
        )
    if start.max() + run.t_range > ages[-1] + _SAME_AGE:
        raise LexisError(
            f"The chain ends at age {ages[-1]:g}, and init has a person aged {start.max():g}. "
            f"Give a t_range of at most {ages[-1] - start.max():g}."
        )
    return named[0]
