"""Reduce a chunk of simulated lives to a tally, so that only sums leave the worker."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.types import Array, Floats, Integers
from lexis.followup._scales import TOLERANCE
from lexis.predict._tally import KNOWN, LEVEL, TOTAL, Question, Tally
from lexis.simulate._lives import Lives, Round


@dataclass(frozen=True, eq=False)
class Reduction:
    """Sums over the lives of a chunk, who `start` in some of `size` states and each have a `group` and a `weight`."""

    question: Question
    size: int
    start: Integers
    group: Integers
    weight: Floats

    def tally(self, lives: Lives, covariates: dict[Any, Any]) -> Tally:
        """`covariates` has each life's starting values of those that are to be averaged."""
        states, moves = self._states(lives.rounds)
        names = dict.fromkeys(name for round in lives.rounds for name in round.events)
        events = {name: self._event(lives.rounds, name) for name in names}
        sums = {key: own for name in covariates for key, own in self._covariate(lives.rounds, name, covariates[name])}
        return Tally(states, moves, events, sums).map(lambda values: values[None])

    def _so_far(self, person: Integers, when: Floats, column: Any, columns: int) -> Any:
        """A function that sums values at these moments, by group, time and column."""
        shape = (self.question.n_groups, len(self.question.times) + 1, columns)
        cell = (
            self.group[person] * shape[1] + np.searchsorted(self.question.times, when - TOLERANCE)
        ) * columns + column
        weight, cells = self.weight[person], shape[0] * shape[1] * columns
        return lambda values: (
            np.bincount(cell, weight * values, cells).reshape(shape).cumsum(axis=1, dtype=float)[:, :-1]
        )

    def _at_start(self, values: Any) -> Array:
        cells = self.question.n_groups * self.size
        return np.bincount(self.group * self.size + self.start, self.weight * values, cells).reshape(-1, 1, self.size)

    def _states(self, rounds: list[Round]) -> tuple[Floats, dict[Any, Floats]]:
        """Every quantity follows from a few sums over the transitions."""
        size, times, interest = self.size, self.question.times, self.question.interest
        visited = np.zeros((len(self.start), size), dtype=bool)
        visited[np.arange(len(self.start)), self.start] = True
        parts = []
        for round in rounds:
            moved = np.flatnonzero(round.current != round.exit)
            person, target = round.person[moved], round.exit[moved].astype(np.int64)
            pair = round.current[moved].astype(np.int64) * size + target
            parts.append((person, pair, (round.elapsed + round.duration)[moved], ~visited[person, target]))
            visited[person, target] = True
        person, pair, when, is_first = (np.concatenate(column) for column in zip(*parts, strict=True))
        pairs = np.flatnonzero(np.bincount(pair))
        so_far = self._so_far(person, when, np.searchsorted(pairs, pair), len(pairs))
        leaving, entering = np.eye(size)[pairs // size], np.eye(size)[pairs % size]
        net, counts, at_start = entering - leaving, so_far(1.0), self._at_start(1.0)
        probability = np.maximum(at_start + counts @ net, 0)
        sojourns = [
            probability * _annuity(times, force)[:, None] - so_far(_annuity(when, force)) @ net
            for force in (0, interest)
        ]
        states = np.stack([probability, *sojourns, at_start + so_far(is_first) @ entering], axis=2)
        moves = np.stack([counts, so_far(np.exp(-interest * when))], axis=2)
        return states, {divmod(int(code), size): moves[..., k] for k, code in enumerate(pairs)}

    def _event(self, rounds: list[Round], name: str) -> Floats:
        struck = [(round, np.flatnonzero(round.events[name])) for round in rounds if name in round.events]
        person = np.concatenate([round.person[rows] for round, rows in struck])
        when = np.concatenate([round.elapsed[rows] + round.duration[rows] for round, rows in struck])
        so_far = self._so_far(person, when, 0, 1)
        return np.concatenate([so_far(1.0), so_far(np.exp(-self.question.interest * when))], axis=2)

    def _covariate(self, rounds: list[Round], name: Any, starting: Any) -> Iterator[tuple[tuple[Any, ...], Floats]]:
        """At each change the old value is taken from the old state's sum, and the new one added to the new state's."""
        is_number = starting.dtype.kind in "fiub"
        levels: dict[Any, int] = {}

        def as_numbers(values: Any) -> Floats:
            if is_number and isinstance(values, np.ndarray) and values.dtype != object:
                return values.astype(float)
            if is_number:
                return pd.Series(values).to_numpy(dtype=float, na_value=np.nan)
            codes, found = pd.factorize(pd.Series(values))
            return np.array([*(levels.setdefault(level, len(levels)) for level in found), np.nan])[codes]

        first = as_numbers(starting)
        latest, parts = first.copy(), []
        for round in rounds:
            old = latest[round.person]
            new = as_numbers(round.after[name]) if name in round.after else old
            rows = np.flatnonzero((old != new) | (round.current != round.exit))
            when = round.elapsed[rows] + round.duration[rows]
            parts.append((round.person[rows], when, round.current[rows], round.exit[rows], old[rows], new[rows]))
            latest[round.person] = new
        person, when, current, exit, old, new = (np.concatenate(column) for column in zip(*parts, strict=True))
        taken, added = (self._so_far(person, when, state, self.size) for state in (current, exit))

        def summed(function: Any) -> Floats:
            return self._at_start(function(first)) + added(function(new)) - taken(function(old))

        yield (name, KNOWN), summed(lambda values: ~np.isnan(values))
        if is_number:
            yield (name, TOTAL), summed(np.nan_to_num)
        for level, code in levels.items():
            yield (name, LEVEL, level), summed(lambda values, code=code: values == code)


def _annuity(times: Floats, interest: float) -> Floats:
    """The discounted length of the time from 0."""
    return -np.expm1(-interest * times) / interest if interest else times
