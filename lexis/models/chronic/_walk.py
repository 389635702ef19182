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

    def _flow(self, persons: Persons, row: np.ndarray) -> np.ndarray:
        """A random flow from each person's state."""
        offset = row.astype(np.int64) * len(self.targets)
        low = self.running[offset + self.first[persons.state]]
        high = self.running[offset + self.last[persons.state] + 1]
        drawn = np.minimum(low + persons.uniform("chronic conditions") * (high - low), np.nextafter(high, 0))
        return np.maximum(np.searchsorted(self.running, drawn, side="right") - 1 - offset, self.first[persons.state])


class ExactWalk(Walk):
    """Moves each person at most once between two nodes, with deaths timed as in the life table.

    A starting state is the person's state in their age group. Who starts before the group's node first takes a part
    step to it, and who starts after it goes on to the next node. A step that is begun late is mixed with the one from
    the group's upper limit, or else with staying, in the proportion that gives the life table's risk.
    """

    def __init__(
        self, space: StateSpace, groups: AgeGroups, probabilities: np.ndarray, parts: np.ndarray, time_scale: str
    ) -> None:
        # A row for the step from each node, one up to each from its lower limit, and one from each upper limit on.
        super().__init__(space, groups.nodes, np.vstack([probabilities, parts]), time_scale)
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

        goes_on = row < count - 1
        latest = np.where(goes_on, groups.limits[np.minimum(row + 1, count)], end)
        whole, needed, least = (groups.risk(ages, end) for ages in (self.starts[row], start, latest))
        is_short = persons.uniform("part step") * (whole - least) > needed - least
        stays = self.first[persons.state]
        flow = self._flow(persons, row + 2 * count * (is_short & goes_on))
        flow = np.where(is_short & ~goes_on, stays, flow)
        state, at_start = self.targets[flow], groups.survivors(start)

        left = needed * at_start
        share = persons.uniform("age at the move")
        dies_at = np.interp(share * left - at_start, -groups.alive, groups.knots)
        when = np.where((state == len(self.states) - 1) & (left > 0), dies_at, start + share * (end - start))
        when = np.clip(when, start + 3 * _SAME_AGE, np.maximum(end, start + 3 * _SAME_AGE))
        duration = np.where(flow == stays, end, when) - age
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
