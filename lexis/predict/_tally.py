"""The numbers behind a prediction, whichever method made them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lexis._support.types import Floats, Integers

# What is known of each state, and of each transition, at each time.
PROBABILITY, SOJOURN, DISCOUNTED_SOJOURN, EVER = range(4)
COUNT, DISCOUNTED_COUNT = range(2)


@dataclass(frozen=True, eq=False)
class Tally:
    """Arrays by draw, group, time and quantity. The first draw is the estimate itself.

    `states` has a last axis for the states, and `moves` has such an array for each pair of states.
    """

    states: Floats
    moves: dict[tuple[int, int], Floats]

    def map(self, function: Callable[[Floats], Floats]) -> Tally:
        return Tally(function(self.states), {pair: function(values) for pair, values in self.moves.items()})

    @classmethod
    def combine(cls, function: Callable[[list[Floats]], Floats], tallies: Iterable[Tally]) -> Tally:
        """Apply a function across tallies. A transition that one of them lacks counts as 0 there."""
        parts = list(tallies)
        pairs = sorted({pair for part in parts for pair in part.moves})
        zeros = [np.zeros((*part.states.shape[:3], 2)) for part in parts]
        moves = {pair: function([p.moves.get(pair, z) for p, z in zip(parts, zeros, strict=True)]) for pair in pairs}
        return cls(function([part.states for part in parts]), moves)

    def __add__(self, other: Tally) -> Tally:
        return self.combine(sum, [self, other])  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Question:
    """What to predict: at which `times`, and each row's `group` and `share` of it. `interest` is continuous."""

    times: Floats
    group: Integers
    share: Floats
    n_groups: int
    interest: float
