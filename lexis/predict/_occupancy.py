"""A state graph on a grid of times: which cumulative intensities the solver needs, and what it makes of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.types import Booleans, Floats, Integers
from lexis.predict._tally import COUNT, EVER, PROBABILITY, Tally
from lexis.simulate._checks import reachable


@dataclass(frozen=True, eq=False)
class Cells:
    """Spans of time from `start`, and when those at risk in them entered the state; NaN for the starters."""

    start: Floats
    length: Floats
    entered: Floats


@dataclass(frozen=True, eq=False)
class Occupancy:
    """`pairs` are the transitions, sorted. The states `by_cohort` have rates that depend on the time since entry."""

    pairs: list[tuple[int, int]]
    by_cohort: Booleans
    grid: Floats
    times: Floats
    interest: float

    def cells(self, state: int) -> Cells:
        """The cells whose increments the exits of a state need, in the kernel's order."""
        start, widths = self.grid[:-1], np.diff(self.grid)
        if not self.by_cohort[state]:
            return Cells(start, widths, np.full(len(start), np.nan))
        cell, cohort = np.tril_indices(len(start), 1, len(start) + 1)
        entered = np.append(np.nan, start + widths / 2)[cohort]
        begins = np.fmax(start[cell], entered)
        return Cells(begins, self.grid[cell + 1] - begins, entered)

    @cached_property
    def first_cell(self) -> Integers:
        """Where each transition's increments start among all, and their total last."""
        size = len(self.grid) - 1
        return np.cumsum([0, *(size * (size + 3) // 2 if self.by_cohort[a] else size for a, _ in self.pairs)])

    def solve(self, hazard: Floats, start: Integers) -> Tally:
        """A tally with one group for each row of increments."""
        if not hazard.max(initial=0) < 1e5:
            raise LexisError("A rate becomes too large to solve for. Shorten the times, or check how it extrapolates.")
        states, moves = self._run(hazard, start, None)
        graph = {a: {b: None for c, b in self.pairs if c == a} for a, _ in self.pairs}
        for state in range(len(self.by_cohort)):
            # Entries count persons only if nobody enters twice, so a state on a cycle gets its exits closed.
            on_cycle = state in reachable(graph, graph.get(state, ()))
            counts = self._run(hazard, start, state)[1] if on_cycle else moves
            into = [k for k, (_, target) in enumerate(self.pairs) if target == state]
            states[:, :, EVER, state] = counts[:, :, COUNT][:, :, into].sum(axis=2) + (start == state)[:, None]
        return Tally(states[None], {pair: moves[None, ..., k] for k, pair in enumerate(self.pairs)})

    def _run(self, hazard: Floats, start: Integers, closed: int | None) -> tuple[Floats, Floats]:
        from lexis.predict._occupancy_kernel import occupy

        kept = np.array([k for k, (origin, _) in enumerate(self.pairs) if origin != closed], dtype=np.int64)
        origin, target = np.array(self.pairs, dtype=np.int64).reshape(-1, 2)[kept].T.copy()
        report = np.full(len(self.grid), -1)
        report[np.searchsorted(self.grid, self.times)] = np.arange(len(self.times))
        states = np.zeros((len(hazard), len(self.times), 4, len(self.by_cohort)))
        if report[0] == 0:
            states[np.arange(len(start)), 0, PROBABILITY, start] = 1
        own = np.zeros((len(hazard), len(self.times), 2, len(kept)))
        widths = np.diff(self.grid)
        force = np.maximum(np.abs(self.interest * widths), 1e-300) * (-1 if self.interest < 0 else 1)
        discount = np.exp(-self.interest * self.grid[:-1]) * -np.expm1(-force) / force
        graph = (self.first_cell[kept], origin, target, self.by_cohort, start.astype(np.int64))
        occupy(np.ascontiguousarray(hazard), *graph, widths, discount, report[1:], states, own)
        moves = np.zeros((*own.shape[:3], len(self.pairs)))
        moves[..., kept] = own
        return states, moves


def within_reach(drawn: Floats, estimate: Floats) -> Floats:
    """Cap the increments of wild draws, in place, where they empty a state within one cell anyway."""
    return np.fmin(drawn, np.maximum(4 * estimate, 30), out=drawn)
