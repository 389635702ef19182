"""The numbers behind a prediction, whichever method made them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lexis._support.types import Floats, Integers

# What is known of each state, and of each transition or event, at each time.
PROBABILITY, SOJOURN, DISCOUNTED_SOJOURN, EVER = range(4)
COUNT, DISCOUNTED_COUNT = range(2)
# What is summed of a covariate: whether it is known, its value, or whether it has some level.
KNOWN, TOTAL, LEVEL = range(3)


@dataclass(frozen=True, eq=False)
class Tally:
    """Arrays by draw, group and time. The first draw is the estimate itself.

    `states` is further by quantity and state. `moves`, for each pair of states, and `events` are by quantity.
    `covariates` has sums by state, under ``(name, KNOWN)``, ``(name, TOTAL)`` and ``(name, LEVEL, level)``.
    """

    states: Floats
    moves: dict[tuple[int, int], Floats]
    events: dict[Any, Floats] = field(default_factory=dict)
    covariates: dict[tuple[Any, ...], Floats] = field(default_factory=dict)

    def map(self, function: Callable[[Floats], Floats]) -> Tally:
        return self.combine(lambda parts: function(parts[0]), [self])

    @classmethod
    def combine(cls, function: Callable[[list[Floats]], Floats], tallies: Iterable[Tally]) -> Tally:
        """Apply a function across tallies. A transition, event or level that one of them lacks counts as 0 there."""
        parts = list(tallies)

        def across(name: str) -> dict[Any, Floats]:
            own = [getattr(part, name) for part in parts]
            shapes = {key: values.shape[3:] for found in own for key, values in found.items()}
            return {
                key: function(
                    [
                        found[key] if key in found else np.zeros((*part.states.shape[:3], *shape))
                        for part, found in zip(parts, own, strict=True)
                    ]
                )
                for key, shape in shapes.items()
            }

        return cls(function([part.states for part in parts]), across("moves"), across("events"), across("covariates"))

    def __add__(self, other: Tally) -> Tally:
        return self.combine(sum, [self, other])  # type: ignore[arg-type]

    def __sub__(self, other: Tally) -> Tally:
        return self.combine(lambda parts: parts[0] - parts[1], [self, other])

    def renumbered(self, place: Sequence[int], size: int | None = None) -> Tally:
        """With state `k` at `place[k]`, of `size` states in all. Nobody is in the others."""

        def placed(values: Floats) -> Floats:
            wider = np.zeros((*values.shape[:-1], size or len(place)))
            wider[..., list(place)] = values
            return wider

        moves = {(place[a], place[b]): values for (a, b), values in self.moves.items()}
        return Tally(placed(self.states), moves, self.events, {k: placed(v) for k, v in self.covariates.items()})

    def in_range(self) -> Tally:
        """With nothing below 0 and no probability above 1, as sums and differences may leave them."""
        states = np.maximum(self.states, 0)
        states[:, :, :, [PROBABILITY, EVER]] = np.minimum(states[:, :, :, [PROBABILITY, EVER]], 1)
        moves, events = ({key: np.maximum(v, 0) for key, v in own.items()} for own in (self.moves, self.events))
        return Tally(states, moves, events, self.covariates)


@dataclass(frozen=True, eq=False)
class Question:
    """What to predict: at which `times`, and each row's `group` and `share` of it. `interest` is continuous."""

    times: Floats
    group: Integers
    share: Floats
    n_groups: int
    interest: float
