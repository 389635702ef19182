"""The Aalen-Johansen estimator for one group. Kaplan-Meier is its case of two states."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lexis._support.memory import require_memory
from lexis._support.types import Array, Booleans, Floats, Integers
from lexis.fit._curves import steps_before_start, steps_up_to
from lexis.fit._risk_sets import find_risk_sets
from lexis.followup._scales import TOLERANCE


@dataclass(frozen=True, eq=False)
class Stays:
    """Rows of follow-up: at risk in `current` from `entry` to `exit`, and then in `final`.

    A row that is `counted` adds one to the last state, in which nobody is ever at risk, and does not leave for it.
    """

    entry: Floats
    exit: Floats
    current: Integers
    final: Integers
    weight: Floats
    cluster: Integers
    person: Integers
    counted: Booleans

    def subset(self, rows: Array) -> Stays:
        return Stays(*(column[rows] for column in vars(self).values()))


class ProductLimit:
    """Row 0 of `probabilities` holds at `origin`, and row k after the k-th of `times`. Areas count from `since`."""

    def __init__(self, stays: Stays, n_states: int, start: float | None, p0: Floats | None, since: float) -> None:
        from lexis.fit.product_limit._kernel import occupation

        self.stays, self.size = stays, n_states
        moved, counted = np.flatnonzero(stays.current != stays.final), np.flatnonzero(stays.counted)
        self.event = (stays.current != stays.final) | stays.counted
        sets = find_risk_sets(stays.entry, stays.exit, self.event, None, lambda: stays.person)
        self.times, self.low, self.high, self.coverage = sets.times, sets.low, sets.high, sets.coverage
        self.origin = float(stays.entry.min()) if start is None else start
        n_times, current = len(self.times), stays.current.astype(np.int64)
        remedy = "Round the times, such as to whole days, or merge states."
        require_memory(n_times * n_states * (80 + 9 * n_states), f"{n_states} states at {n_times:,} times", remedy)

        def by_time(position: Integers) -> Array:
            return np.bincount(position * n_states + current, stays.weight, (n_times + 1) * n_states)

        self.at_risk = (by_time(self.low) - by_time(self.high)).reshape(-1, n_states).cumsum(axis=0)[:-1]
        self.movers = np.append(moved, counted)
        self.targets = np.append(stays.final[moved], np.full(len(counted), n_states - 1)).astype(np.int64)
        keys = ((self.high[self.movers] - 1) * n_states + current[self.movers]) * n_states + self.targets
        moves, self.move_of = np.unique(keys, return_inverse=True)
        places = np.unravel_index(moves, (n_times, n_states, n_states))
        self.move_time, self.move_origin, self.move_target = (np.array(place) for place in places)
        self.move_weight = np.bincount(self.move_of, stays.weight[self.movers]).astype(float)
        self.move_risk = np.maximum(self.at_risk[self.move_time, self.move_origin], self.move_weight)
        self.departs = np.where((self.move_target == n_states - 1) & (len(counted) > 0), 0.0, 1.0)
        self.hazard = self.move_weight / self.move_risk
        self.hazard[self.hazard > 1 - 1e-11] = 1
        self.first_move = np.searchsorted(self.move_time, np.arange(n_times + 1))

        # The rows that the starting distribution is estimated from.
        starters = np.flatnonzero((self.low == 0) & (self.high > 0)) if n_times else self._first_rows()
        mix = np.bincount(current[starters], stays.weight[starters], n_states) if p0 is None else p0
        self.starters = starters if p0 is None and np.count_nonzero(mix) > 1 else starters[:0]
        self.moves = (self.first_move, self.move_origin, self.move_target, self.hazard, self.departs)
        self.probabilities = np.maximum(occupation(mix / mix.sum(), *self.moves), 0)
        self.knots = np.append(since, self.times)
        self.areas = np.cumsum(np.insert(self.probabilities[:-1] * np.diff(self.knots)[:, None], 0, 0, axis=0), axis=0)

    def _first_rows(self) -> Integers:
        order = np.argsort(self.stays.entry, kind="stable")
        return order[np.unique(self.stays.person[order], return_index=True)[1]]

    @property
    def steps(self) -> Floats:
        """The origin, the event times and the end of follow-up."""
        return np.unique(np.concatenate([[self.origin], self.times, [max(self.coverage.stops[-1], self.knots[-1])]]))

    @cached_property
    def moments(self) -> Floats:
        """By stage and state: the variance of the probability, that of the area, and their covariance."""
        from lexis.fit._risk_set_kernel import bucket_order
        from lexis.fit.product_limit._kernel import influence_moments, leaf_count, step_products

        stays, size, n_times = self.stays, self.size, len(self.times)
        leverage = self.probabilities[self.move_time, self.move_origin] / self.move_risk
        moves = (np.diff(self.knots), *self.moves, leverage)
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
        moved, current = self.movers, stays.current.astype(np.int64)
        when, origin = self.high[moved] - 1, current[moved]
        shift = stays.weight[moved] * self.probabilities[when, origin] / self.at_risk[when, origin]
        parts: list[tuple[Array, ...]] = [
            (self.low[enter], enter, size + current[enter], stays.weight[enter]),
            (self.high[leave], leave, size + current[leave], -stays.weight[leave]),
            (when + 1, moved, origin, -shift * self.departs[self.move_of]),
            (when + 1, moved, self.targets, shift),
        ]
        first, weight = self.starters, stays.weight[self.starters]
        for state in np.flatnonzero(self.probabilities[0]) if len(first) else ():
            share = weight / weight.sum() * ((current[first] == state) - self.probabilities[0, state])
            parts.append((np.zeros_like(first), first, np.full(len(first), state), share))
        stage, row, slot, amount = (np.concatenate(column) for column in zip(*parts, strict=True))
        return stage, row, slot, amount

    def probability_at(self, times: Floats) -> tuple[Floats, Floats]:
        """The probabilities and their robust standard errors: times down, states across."""
        stage = steps_up_to(self.times, times)
        return self.probabilities[stage], np.sqrt(np.maximum(self.moments[stage, 0], 0))

    def area_at(self, times: Floats) -> tuple[Floats, Floats]:
        """The time spent in each state up to the times, and its robust standard error."""
        stage = steps_up_to(self.times, times)
        since, moments = np.maximum(times - self.knots[stage], 0)[:, None], self.moments[stage]
        variance = moments[:, 1] + 2 * since * moments[:, 2] + since**2 * moments[:, 0]
        return self.areas[stage] + since * self.probabilities[stage], np.sqrt(np.maximum(variance, 0))

    def greenwood_terms(self) -> Floats:
        """With two states: the variance of each step of the log survival."""
        with np.errstate(divide="ignore"):
            return self.hazard / (self.move_risk * (1 - self.hazard))

    def residual_life(self, at: Floats, until: float) -> tuple[Floats, Floats]:
        """With two states: the area under S(u) / S(t) from each t in `at` to `until`, and Greenwood's error.

        The sums run backwards, so an early 0 spoils nothing later.
        """
        from lexis.fit._risk_set_kernel import accumulate_backwards

        size = int(np.searchsorted(self.times, until))
        times, surviving = np.append(self.times[:size], until), 1 - self.hazard[:size]
        # Entry k is what remains from just before event time k, and is 0 at the end.
        area = accumulate_backwards(surviving, surviving * np.diff(times))
        own = np.where(area[:-1] > 0, self.greenwood_terms()[:size], 0) * area[:-1] ** 2
        following = steps_before_start(times[:-1], at, self.coverage.starts[0])
        return times[following] - at + area[following], np.sqrt(accumulate_backwards(surviving**2, own)[following])

    def robust_life_error(self, start: float, until: float) -> float:
        """The robust standard error of `residual_life`."""
        later = self.stays.subset(
            (self.stays.exit > start + TOLERANCE) | (start <= self.coverage.starts[0] + TOLERANCE)
        )
        if not len(later.exit):
            return 0.0
        return float(ProductLimit(later, 2, start, np.array([1.0, 0]), start).area_at(np.array([until]))[1][0, 0])

    def counts_at(self, times: Floats, events: Booleans) -> tuple[Floats, Floats]:
        """The weight at risk at the times, and that of some rows' events up to them: times down, states across.

        One is at risk after one's entry and up to one's exit. At the first entry, all who enter then are.
        """
        stays, order = self.stays, np.argsort(times)
        before, after = times[order] - TOLERANCE, times[order] + TOLERANCE

        def up_to(limits: Floats, ends: Floats, weight: Floats) -> Floats:
            places = np.searchsorted(limits, ends, side="right") * self.size + stays.current
            sums = np.bincount(places, weight, (len(times) + 1) * self.size).reshape(-1, self.size)
            return sums.cumsum(axis=0)[:-1][np.argsort(order)]

        entered = np.where(before <= self.coverage.starts[0], after, before)
        at_risk = up_to(entered, stays.entry, stays.weight) - up_to(before, stays.exit, stays.weight)
        return np.round(at_risk, 6) + 0.0, up_to(after, stays.exit, stays.weight * events)
