"""The chain as the simulation engine runs it."""

from __future__ import annotations

import numpy as np

from lexis import LexisError, Persons, Run, Step
from lexis.models.chronic._groups import AgeGroups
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
        flow = self._flow(persons, np.minimum(move, len(self.moves) - 2))
        return Step(self.moves[move] - age, self.targets[flow])

    def _flow(self, persons: Persons, row: np.ndarray, deaths_past: np.ndarray | float = 0.0) -> np.ndarray:
        """A random flow from each person's state, given that they outlived a share of its deaths."""
        offset = row.astype(np.int64) * len(self.targets)
        low = self.running[offset + self.first[persons.state]]
        death = offset + self.last[persons.state]
        high = self.running[death + 1] - deaths_past * (self.running[death + 1] - self.running[death])
        drawn = np.minimum(low + persons.uniform("chronic conditions") * (high - low), np.nextafter(high, 0))
        return np.maximum(np.searchsorted(self.running, drawn, side="right") - 1 - offset, self.first[persons.state])


class ExactWalk(Walk):
    """Moves each person at most once between two nodes, with deaths timed as in the life table.

    A starting state is the person's state in their age group. So one who starts before the group's node first takes
    a part step, which keeps the group's prevalence, and one who starts after it is known to have lived that long.
    """

    def __init__(
        self, space: StateSpace, groups: AgeGroups, probabilities: np.ndarray, parts: np.ndarray, time_scale: str
    ) -> None:
        # A row for the step from each node, then one for the part step up to each.
        super().__init__(space, groups.nodes, np.vstack([probabilities, parts[-1:], parts[:-1]]), time_scale)
        self.groups = groups
        self.starts = np.r_[groups.nodes, groups.limits[:-1]]
        self.ends = np.r_[groups.nodes[1:], groups.limits[-1], groups.nodes]

    def step(self, persons: Persons) -> Step:
        groups, age, count = self.groups, persons[self.time_scale], len(self.groups.nodes)
        own = np.clip(np.searchsorted(groups.limits, age + _SAME_AGE) - 1, 0, count - 1)
        is_starting = persons.elapsed == 0
        is_early = is_starting & (age < groups.nodes[own] - _SAME_AGE)
        ahead = np.searchsorted(groups.nodes, age - _SAME_AGE)
        row = np.where(is_starting, own + count * is_early, np.minimum(ahead, count - 1))
        start, end = np.maximum(self.starts[row], age), self.ends[row]

        at_first, at_start, at_end = (groups.survivors(ages) for ages in (self.starts[row], start, end))
        deaths, left = at_first - at_end, at_start - at_end
        past = np.divide(deaths - left, deaths, out=np.zeros(len(age)), where=deaths > 0)
        flow = self._flow(persons, row, np.where(is_early, 0, past))
        # A part step that is begun late happens less often, by as much as the life table's risk is less.
        is_skipped = is_early & (persons.uniform("part step") * at_start > (1 - past) * at_first)
        state = np.where(is_skipped, self.targets[self.first[persons.state]], self.targets[flow])

        share = persons.uniform("age at the move")
        dies_at = np.interp(share * left - at_start, -groups.alive, groups.knots)
        when = np.where((state == len(self.states) - 1) & (left > 0), dies_at, start + share * (end - start))
        when = np.clip(when, start + 3 * _SAME_AGE, np.maximum(end, start + 3 * _SAME_AGE))
        duration = np.where(flow == self.first[persons.state], end, np.where(is_skipped, end, when)) - age
        is_over = (duration <= _SAME_AGE) & (row == count - 1) | (~is_starting & (ahead == count))
        return Step(np.where(is_over, np.inf, duration), state)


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
