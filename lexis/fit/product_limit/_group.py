"""The Aalen-Johansen estimator for one group. Kaplan-Meier is its case of two states."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lexis._support.memory import require_memory
from lexis._support.types import Array, Floats, Integers
from lexis.fit._curves import steps_up_to
from lexis.fit._risk_sets import find_risk_sets


@dataclass(frozen=True, eq=False)
class Stays:
    """Rows of follow-up: at risk in `current` from `entry` to `exit`, and then in `final`."""

    entry: Floats
    exit: Floats
    current: Integers
    final: Integers
    weight: Floats
    cluster: Integers

    def subset(self, rows: Array) -> Stays:
        return Stays(*(column[rows] for column in vars(self).values()))


class ProductLimit:
    """Row 0 of `probabilities` holds at `origin`, and row k after the k-th of `times`."""

    def __init__(self, stays: Stays, n_states: int, start: float | None, p0: Floats | None) -> None:
        from lexis.fit.product_limit._kernel import occupation

        self.stays, self.size = stays, n_states
        self.event = stays.current != stays.final
        sets = find_risk_sets(stays.entry, stays.exit, self.event)
        self.times, self.low, self.high, self.coverage = sets.times, sets.low, sets.high, sets.coverage
        self.origin = float(stays.entry.min()) if start is None else start
        n_times, current = len(self.times), stays.current.astype(np.int64)
        remedy = "Round the times, such as to whole days, or merge states."
        require_memory(n_times * n_states * (80 + 9 * n_states), f"{n_states} states at {n_times:,} times", remedy)

        def by_time(position: Integers) -> Array:
            return np.bincount(position * n_states + current, stays.weight, (n_times + 1) * n_states)

        self.at_risk = (by_time(self.low) - by_time(self.high)).reshape(-1, n_states).cumsum(axis=0)[:-1]
        keys = ((self.high - 1) * n_states + current) * n_states + stays.final
        moves, move = np.unique(keys[self.event], return_inverse=True)
        self.move_time, self.move_origin, self.move_target = np.unravel_index(moves, (n_times, n_states, n_states))
        self.move_weight = np.bincount(move, stays.weight[self.event])
        self.move_risk = np.maximum(self.at_risk[self.move_time, self.move_origin], self.move_weight)
        self.hazard = self.move_weight / self.move_risk
        self.hazard[self.hazard > 1 - 1e-11] = 1
        self.first_move = np.searchsorted(self.move_time, np.arange(n_times + 1))

        starters = (self.low == 0) & (self.high > 0) if n_times else np.ones(len(current), dtype=bool)
        mix = np.bincount(current[starters], stays.weight[starters], n_states) if p0 is None else p0
        origins, targets = np.array(self.move_origin), np.array(self.move_target)
        self.probabilities = np.maximum(occupation(mix / mix.sum(), self.first_move, origins, targets, self.hazard), 0)
        self.knots = np.append(self.origin, self.times)
        self.areas = np.cumsum(np.insert(self.probabilities[:-1] * np.diff(self.knots)[:, None], 0, 0, axis=0), axis=0)

    @cached_property
    def moments(self) -> Floats:
        """By stage and state: the variance of the probability, that of the area, and their covariance."""
        from lexis.fit._risk_set_kernel import bucket_order
        from lexis.fit.product_limit._kernel import influence_moments, leaf_count, step_products

        stays, size, n_times = self.stays, self.size, len(self.times)
        leverage = self.probabilities[self.move_time, self.move_origin] / self.move_risk
        origins, targets = np.array(self.move_origin), np.array(self.move_target)
        moves = (np.diff(self.knots), self.first_move, origins, targets, self.hazard, leverage)
        stage, rows, slot, amount = self._changes()
        order, first_change = bucket_order(stage, n_times + 1)
        person = pd.factorize(stays.cluster[rows[order]])[0]  # Numbered as they turn up, which spares the cache.
        z = np.zeros((person.max() + 1, 3 * size))
        tree = step_products(moves, size, leaf_count(n_times))
        return influence_moments(moves, tree, z, first_change, person, slot[order], amount[order])

    def _changes(self) -> tuple[Integers, Integers, Integers, Floats]:
        """What rows add to their person's vector: the stage, the row, the place in the vector, the amount."""
        stays, size = self.stays, self.size
        # Where a row carries on from the one before, the leaving and the entering cancel.
        goes_on = (self.low[1:] == self.high[:-1]) & (stays.cluster[1:] == stays.cluster[:-1])
        goes_on &= (stays.current[1:] == stays.current[:-1]) & (stays.weight[1:] == stays.weight[:-1])
        enter, leave = np.flatnonzero(np.append(True, ~goes_on)), np.flatnonzero(np.append(~goes_on, True))
        moved, current = np.flatnonzero(self.event), stays.current.astype(np.int64)
        when, origin = self.high[moved] - 1, current[moved]
        shift = stays.weight[moved] * self.probabilities[when, origin] / self.at_risk[when, origin]
        parts: list[tuple[Array, ...]] = [
            (self.low[enter], enter, size + current[enter], stays.weight[enter]),
            (self.high[leave], leave, size + current[leave], -stays.weight[leave]),
            (when + 1, moved, origin, -shift),
            (when + 1, moved, stays.final[moved], shift),
        ]
        stage, row, slot, amount = (np.concatenate(column) for column in zip(*parts, strict=True))
        return stage, row, slot, amount

    def probability_at(self, times: Floats) -> tuple[Floats, Floats]:
        """The probabilities and their robust standard errors: times down, states across."""
        stage = steps_up_to(self.times, times)
        return self.probabilities[stage], np.sqrt(np.maximum(self.moments[stage, 0], 0))

    def area_at(self, times: Floats) -> tuple[Floats, Floats]:
        """The time spent in each state since the origin, and its robust standard error."""
        stage = steps_up_to(self.times, times)
        since, moments = np.maximum(times - self.knots[stage], 0)[:, None], self.moments[stage]
        variance = moments[:, 1] + 2 * since * moments[:, 2] + since**2 * moments[:, 0]
        return self.areas[stage] + since * self.probabilities[stage], np.sqrt(np.maximum(variance, 0))

    def greenwood_terms(self) -> Floats:
        """With two states: the variance of each step of the log survival."""
        with np.errstate(divide="ignore"):
            return self.hazard / (self.move_risk * (1 - self.hazard))
