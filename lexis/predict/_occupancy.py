"""A state graph and its cumulative intensities in the arrays that the kernel reads, and what it makes of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lexis._support.types import Floats, Integers
from lexis.predict._mesh import Mesh
from lexis.predict._tally import EVER, PROBABILITY, Tally
from lexis.simulate._checks import reachable


class Edge(NamedTuple):
    """A transition, or an event, whose `target` is then -1."""

    origin: int
    target: int
    event: Any = None


@dataclass(frozen=True, eq=False)
class Graph:
    """The `edges` among `size` states, in the order of their origins.

    The rates of a state in `slots` depend on the time since entry, and on no other time where it is `timeless`.
    """

    size: int
    edges: tuple[Edge, ...]
    slots: tuple[int, ...] = ()
    timeless: tuple[bool, ...] = ()

    @property
    def width(self) -> int:
        """The number of results at one time."""
        return 4 * self.size + 2 * len(self.edges)

    @cached_property
    def first_edge(self) -> Integers:
        return np.searchsorted([edge.origin for edge in self.edges], np.arange(self.size + 1)).astype(np.int64)

    @cached_property
    def widest(self) -> int:
        """The most edges out of one slot."""
        return int(np.diff(self.first_edge)[list(self.slots)].max(initial=0))

    @cached_property
    def later(self) -> list[list[int]]:
        """For each state, those that can be entered after it."""
        targets = {a: [e.target for e in self.edges if e.origin == a and e.target >= 0] for a in range(self.size)}
        return [reachable(targets, targets[state]) for state in range(self.size)]

    @cached_property
    def entering(self) -> Floats:
        """1 where an edge (down) leads to a state (across)."""
        return np.equal.outer([edge.target for edge in self.edges], np.arange(self.size)).astype(float)

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """Views of the solver's results: by quantity and state, and by quantity and edge."""
        front = values.shape[:-1]
        states, edges = values[..., : 4 * self.size], values[..., 4 * self.size :]
        return states.reshape(*front, 4, self.size), edges.reshape(*front, 2, len(self.edges))

    def tally(self, values: Floats) -> Tally:
        """The solver's results by draw, group and time, as a tally."""
        states, counts = self.split(values)
        moves, events = {}, {}  # type: ignore[var-annotated]
        for k, (origin, target, event) in enumerate(self.edges):
            if target >= 0:
                moves[origin, target] = counts[..., k]
            else:
                events[event] = events.get(event, 0) + counts[..., k]
        return Tally(states, moves, events).in_range()

    @cached_property
    def for_kernel(self) -> tuple[Any, ...]:
        """Each edge's target; each state's first edge; whether an edge leaves its state; each state's slot or -1;
        each slot's state; whether only those who start in a state are on its line; and `timeless`."""
        target = np.array([edge.target for edge in self.edges], dtype=np.int64)
        slot, slots = np.full(self.size, -1, dtype=np.int64), np.array(self.slots, dtype=np.int64)
        slot[slots] = np.arange(len(slots))
        for_starters = (slot >= 0) | ~self.entering.any(axis=0)
        return (
            target,
            self.first_edge,
            (target >= 0).astype(float),
            slot,
            slots,
            for_starters,
            np.array(self.timeless, dtype=bool),
        )


class Layout(NamedTuple):
    """Where the slots' rates are. Slot `s` has, for a cell, `n_rows[s, cell]` rows of a table from `first_row`.

    They belong to the person's bands of time since entry, which start at `first_band[s, person]`.
    """

    first_band: Integers
    band_left: Floats
    band_right: Floats
    first_row: Integers
    n_rows: Integers

    @classmethod
    def empty(cls) -> Layout:
        none = np.empty((0, 0), dtype=np.int64)
        return cls(none, np.empty(0), np.empty(0), none, none)


class Solution(NamedTuple):
    """Results by person, time and `Graph.split`; counts by cell and edge; and what each person cost."""

    values: Floats
    flows: Floats
    work: Integers


class Occupancy:
    """Solves for persons who `start` in given states. Each of `times` must be an edge of their cells."""

    def __init__(
        self, graph: Graph, start: Integers, cells: Mesh, times: Floats, interest: float = 0, layout: Any = None
    ) -> None:
        self.graph, self.start, self.times = graph, np.array(start, dtype=np.int64), times
        self.layout = tuple(layout or Layout.empty())
        force = np.where(interest * cells.width == 0, 1e-300, interest * cells.width)
        discount = np.exp(-interest * cells.left) * -np.expm1(-force) / force
        place = np.minimum(np.searchsorted(times, cells.right), len(times) - 1).astype(np.int64)
        report = np.where(times[place] == cells.right, place, -1)
        self.cells = (self.start, cells.first, cells.left, cells.right, discount, report)

    def solve(self, line: Floats, table: Floats | None = None, ever: bool = True) -> Solution:
        """From the cumulative intensities by cell and edge, and the slots' table."""
        graph, table = self.graph, np.empty((0, 0)) if table is None else table
        solution = self._run(line, table, -1)
        states, counts = graph.split(solution.values)
        at_start = np.eye(graph.size)[self.start][:, None]
        states[:, self.times == 0, PROBABILITY] = at_start
        states[:, :, EVER] = counts[:, :, 0] @ graph.entering
        for state in range(graph.size if ever else 0):
            # Entries count persons only if nobody enters twice, so a state on a cycle gets its exits closed.
            if state in graph.later[state] and (self.start != state).any():
                closed = self._run(line, table, state)
                states[:, :, EVER, state] = graph.split(closed.values)[1][:, :, 0] @ graph.entering[:, state]
                solution.work[:] += closed.work
        np.maximum(states[:, :, EVER] * (1 - at_start), at_start, out=states[:, :, EVER])
        return solution

    def _run(self, line: Floats, table: Floats, closed: int) -> Solution:
        from lexis.predict._occupancy_kernel import occupy

        values = np.zeros((len(self.start), len(self.times), self.graph.width))
        solution = Solution(values, np.empty(line.shape), np.zeros(len(self.start), dtype=np.int64))
        arrays = (np.ascontiguousarray(line), np.ascontiguousarray(table))
        occupy((*self.graph.for_kernel, closed), self.cells, self.layout, *arrays, *solution)
        return solution


def solve_markov(graph: Graph, start: Integers, grid: Floats, times: Floats, increments: Floats) -> Floats:
    """The results for `increments` by person, cell of one shared `grid`, and edge."""
    size = len(start)
    person = np.arange(size, dtype=np.int64).repeat(len(grid) - 1)
    cells = Mesh(size, person, np.tile(grid[:-1], size), np.tile(grid[1:], size), 0.0)
    return Occupancy(graph, start, cells, times).solve(increments.reshape(len(cells), -1)).values
