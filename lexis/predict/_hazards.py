"""The rates of a model on a grid, for the fitted coefficients or for draws of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lexis._support.types import Floats, Integers
from lexis.followup._records import expand
from lexis.followup._scales import TOLERANCE
from lexis.predict._bands import integral, jump_spans, mean_over_middle
from lexis.predict._mesh import Mesh
from lexis.predict._occupancy import Layout, Occupancy, Solution
from lexis.predict._system import System, Way
from lexis.predict._tally import Question
from lexis.rates._compiled import Jumps
from lexis.simulate._persons import Persons

# What a wild draw's rate is cut to.
_HIGHEST = 1e100
# At a jump a risk has the value from just before it.
_JUST = 4 * TOLERANCE


@dataclass(frozen=True, eq=False)
class Grid:
    """Starting persons with their `cells` of calendar time, and for each slot their `bands` of time since entry.

    `powers`, by way and person, are those of the time since entry that the rates start as.
    """

    persons: Persons
    cells: Mesh
    bands: tuple[Mesh, ...]
    powers: Floats

    def halved(self) -> Grid:
        return replace(self, cells=self.cells.halved(), bands=tuple(bands.halved() for bands in self.bands))

    def subset(self, rows: Integers) -> Grid:
        bands = tuple(own.subset(rows) for own in self.bands)
        return Grid(self.persons.subset(rows), self.cells.subset(rows), bands, self.powers[:, rows])

    def parts(self, values: int) -> Iterator[tuple[Integers, Grid]]:
        """The persons in turn, so many at a time that their rates take about so many values."""
        sizes = np.diff(self.cells.first) * (2 + sum(np.diff(bands.first) for bands in self.bands))
        part = (np.cumsum(sizes) - sizes) // values
        for rows in np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(part)) + 1):
            yield rows, self if len(rows) == len(sizes) else self.subset(rows)


@dataclass(frozen=True, eq=False)
class _Stencil:
    """A way's share of some `places` of the line or the table: its rate at `points`, times `weight`, times jumps.

    Where an `integral` is given, that is the share, and a draw changes it by its rate ratio at the points.
    """

    way: Way
    in_table: bool
    places: Integers
    points: Persons
    weight: Any = 1.0
    spans: tuple[Integers, Integers] | None = None
    integral: Floats | None = None

    def fitted(self) -> Floats:
        if self.integral is not None:
            return self.integral
        return np.minimum(self.way.rate(self.points), _HIGHEST) * self.weight * self._jumps(self.way.jumps)

    def drawn(self, versions: Sequence[tuple[Any, Jumps | None]]) -> Floats:
        rate = self.way.exit.rate
        with np.errstate(all="ignore"):
            values = rate.rates_of(self.points.frame(rate.columns), [rate, *(own for own, _ in versions)])
            # An additive rate can be drawn below 0.
            fitted, values = values[0], np.clip(values[1:], 0, _HIGHEST)
            if self.integral is not None:
                values /= fitted
                values[:, ~((fitted > 0) & (fitted < _HIGHEST))] = 1
        if self.spans is not None:
            values *= [self._jumps(jumps) for _, jumps in versions]
        values *= self.weight if self.integral is None else self.integral
        return values

    def _jumps(self, jumps: Jumps | None) -> Any:
        if jumps is None or self.spans is None:
            return 1.0
        cumulated = np.append(0, np.cumsum(jumps.sizes))
        return cumulated[self.spans[1]] - cumulated[self.spans[0]]


class Hazards:
    """Evaluates a model on a grid and solves it."""

    def __init__(self, system: System, grid: Grid, question: Question) -> None:
        self._system, self._grid = system, grid
        self._stencils = [stencil for state in range(system.graph.size) for stencil in self._on_lines(state)]
        self._rows, slots = 0, []
        for state, bands, timeless in zip(system.graph.slots, grid.bands, system.graph.timeless, strict=True):
            slots.append(self._in_slot(state, bands, timeless))
        layout = None
        if slots:
            offsets = np.cumsum([0, *map(len, grid.bands)], dtype=np.int64)
            layout = Layout(
                np.array([bands.first + offset for bands, offset in zip(grid.bands, offsets, strict=False)]),
                np.concatenate([bands.left for bands in grid.bands]),
                np.concatenate([bands.right for bands in grid.bands]),
                *(np.array(own, dtype=np.int64) for own in zip(*slots, strict=True)),
            )
        start = grid.persons._state
        self._occupancy = Occupancy(system.graph, start, grid.cells, question.times, question.interest, layout)
        self._shapes = (len(grid.cells), len(system.graph.edges)), (self._rows, system.graph.widest)
        self.size = sum(len(stencil.places) for stencil in self._stencils)

    def solve(self, ever: bool = True) -> Solution:
        """At the fitted coefficients."""
        return self._solved([stencil.fitted() for stencil in self._stencils], ever)

    def solve_draws(self, versions: dict[Way, list[Any]]) -> Iterator[Floats]:
        """For each draw. `versions` has what `Exit.redrawn` gives, for the ways that hold a fit."""
        draws, batch = len(next(iter(versions.values()))), max(2**21 // max(self.size, 1), 1)
        fixed = {stencil: stencil.fitted() for stencil in self._stencils if stencil.way not in versions}
        for first in range(0, draws, batch):
            drawn = {s: s.drawn(versions[s.way][first : first + batch]) for s in self._stencils if s not in fixed}
            for k in range(min(batch, draws - first)):
                yield self._solved([fixed[s] if s in fixed else drawn[s][k] for s in self._stencils], True).values

    def _solved(self, values: list[Floats], ever: bool) -> Solution:
        arrays = [np.zeros(shape) for shape in self._shapes]
        for stencil, own in zip(self._stencils, values, strict=True):
            arrays[stencil.in_table].reshape(-1)[stencil.places] += own
        return self._occupancy.solve(arrays[0], arrays[1], ever)

    def _on_lines(self, state: int) -> Iterator[_Stencil]:
        system, persons, cells = self._system, self._grid.persons, self._grid.cells
        ways, able = system.ways_from(state), system.on_line(persons, state)[cells.person]
        if not ways or not able.any():
            return
        wide = np.flatnonzero(able & (cells.width > 0))
        at_left, middles = (
            system.placed(persons, state, cells.person[wide], t[wide]) for t in (cells.left, cells.middle)
        )
        for way in ways:
            places = np.arange(len(cells)) * len(system.graph.edges) + way.edge
            if way.jumps is None:
                yield _Stencil(way, False, places[wide], middles, integral=integral(way, at_left, cells.width[wide]))
                continue
            low, high = self._spans(way, cells, able, on_line=True)
            own = np.flatnonzero(able & (high > low))
            time = np.where(cells.width > 0, cells.middle, np.maximum(cells.left - _JUST, 0))
            if len(own):
                points = system.placed(persons, state, cells.person[own], time[own])
                yield _Stencil(way, False, places[own], points, spans=(low[own], high[own]))

    def _spans(self, way: Way, mesh: Mesh, able: Any, on_line: bool) -> tuple[Integers, Integers]:
        assert way.jumps is not None
        system, persons, rows = self._system, self._grid.persons, np.unique(mesh.person[able])
        at_start = system.placed(persons, way.origin, rows, np.zeros(len(rows)), None if on_line else 0.0)
        strata, clock = np.zeros(len(persons), dtype=np.int64), np.zeros(len(persons))
        strata[rows], clock[rows] = way.strata(at_start), at_start[way.jumps.scale]
        return jump_spans(way, strata[mesh.person], clock[mesh.person], mesh)

    def _in_slot(self, state: int, bands: Mesh, timeless: bool) -> tuple[Integers, Integers]:
        """Add a slot's rows to the table: for each cell, the bands that somebody can have reached by its end."""
        system, persons, cells = self._system, self._grid.persons, self._grid.cells
        able = system.entrants(persons, state)
        last = np.minimum(
            bands.ending_from(cells.person, cells.right + 2 * TOLERANCE), bands.first[cells.person + 1] - 1
        )
        n_rows = (last + 1 - bands.first[cells.person]) * able[cells.person]
        # Rates that read no other clock need one set of rows for each person: that of the last cell.
        source = cells.first[cells.person + 1] - 1 if timeless else np.arange(len(cells))
        own_rows = n_rows * (source == np.arange(len(cells)))
        first_row = self._rows + (np.cumsum(own_rows) - own_rows)[source]
        cell, band = expand(bands.first[cells.person], own_rows)
        person = cells.person[cell]
        rows, self._rows = self._rows + np.arange(len(cell)), self._rows + len(cell)
        if not len(cell):
            return first_row, n_rows

        # Nobody has been in the state for longer than the time since the start, and a rate need not be defined there.
        cell_width, is_band = cells.width[cell], bands.width[band] > 0
        margin = np.where(cell_width > 0, cell_width * 1e-6, _JUST)
        duration = np.where(bands.width > 0, bands.middle, np.maximum(bands.left - _JUST, bands.left / 2))[band]
        time = np.minimum(np.maximum(cells.middle[cell], duration + margin), cells.right[cell] - margin)
        if not timeless:
            duration = np.maximum(np.minimum(duration, time - margin / 2), 0)
        points = system.placed(persons, state, person, time, duration)
        for way in system.ways_from(state):
            places = rows * system.graph.widest + way.edge - system.graph.first_edge[state]
            stencil = _Stencil(way, True, places, points)
            if way.jumps is None:
                needed = is_band & ((cell_width > 0) | timeless)
                powers = self._grid.powers[system.ways.index(way)]
                stencil = replace(stencil, weight=mean_over_middle(bands, powers)[band])
            else:
                in_bands = system.is_duration(state, way.jumps.scale)
                mesh, at = (bands, band) if in_bands else (cells, cell)
                low, high = (ends[at] for ends in self._spans(way, mesh, able[mesh.person], on_line=False))
                needed = (high > low) & ((cell_width > 0) | timeless | ~is_band if in_bands else is_band)
                stencil = replace(stencil, weight=1 / np.where(mesh.width > 0, mesh.width, 1)[at], spans=(low, high))
            if needed.any():
                self._stencils.append(stencil if needed.all() else _within(stencil, np.flatnonzero(needed)))
        return first_row, n_rows


def _within(stencil: _Stencil, rows: Integers) -> _Stencil:
    spans = stencil.spans and (stencil.spans[0][rows], stencil.spans[1][rows])
    points = stencil.points.subset(rows)
    return replace(stencil, places=stencil.places[rows], points=points, weight=stencil.weight[rows], spans=spans)
