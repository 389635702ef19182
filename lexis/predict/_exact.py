"""State probabilities without simulation, for Markov models and for rates that depend on time in the state.

The cumulative intensities come from the simulation's own paths, so jumps and band edges are exact. A draw
of the coefficients multiplies each cell's increment by its rate ratio at the middle of the cell.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.parallel import progress_bar, run_tasks
from lexis._support.types import Floats, Integers
from lexis.predict._occupancy import Cells, Occupancy, within_reach
from lexis.predict._tally import COUNT, DISCOUNTED_SOJOURN, PROBABILITY, SOJOURN, Question, Tally
from lexis.rates._compiled import Jumps
from lexis.rates._draws import Sampler
from lexis.simulate._checks import reachable, reads
from lexis.simulate._cohort import Chunk, Cohort
from lexis.simulate._persons import Persons
from lexis.simulate._race import Exit, Race, about

# The grid is halved until no probability changes by more than this. For smooth rates a third of it is left.
_CHANGE = 1e-4
_MOST_CELLS = {False: 20_000, True: 1_500}
_BATCH_VALUES = 2**21
_DRAWS_PER_TASK = 250


@dataclass(frozen=True)
class Dependence:
    """What the rates of a model read. `obstacle` says why it has no exact solution, if so."""

    by_cohort: list[bool]
    columns: list[Any]
    obstacle: str | None


def find_dependence(race: Race, cohort: Cohort) -> Dependence:
    """A time-since scale of another state than the current one makes a rate depend on the path."""
    graph = race.graph
    entered = {target for targets in graph.values() for target in targets}
    since = {name: race.states.index(state) for name, state in cohort.init.time_since.items() if state in race.states}
    by_cohort, columns, obstacle = [False] * len(race.states), ["lex_Cst"], None
    for code, exits in race.exits.items():
        pilots = cohort.pilots(race.states[code], race.states)
        for exit, name in ((exit, name) for exit in exits for name in pilots._names() if name != "lex_dur"):
            jumps = exit.path.jumps.jumps
            if exit.rate.columns is None and name not in (*since, "lex_id"):
                columns.append(name)
            elif reads(exit.rate, name, pilots) or (jumps is not None and name in (jumps.scale, *jumps.columns)):
                columns.append(name)
                if since.get(name) == code:
                    by_cohort[code] = code in entered
                elif since.get(name) in entered and code in reachable(graph, [since[name]]):
                    obstacle = (
                        f"the rate of {race.states[code]} -> {race.states[exit.target]} depends on {name!r}, "
                        "the time since entry to an earlier state"
                    )
    return Dependence(by_cohort, list(dict.fromkeys(columns)), obstacle)


def distinct_rows(cohort: Cohort, columns: list[Any]) -> tuple[Integers, Integers]:
    """One row for each kind of starting person that the rates can tell apart, and each row's kind."""
    table = pd.DataFrame(cohort.init[columns]).reset_index(drop=True)
    kind = table.groupby(columns, observed=True, dropna=False, sort=False).ngroup().to_numpy()
    return np.unique(kind, return_index=True)[1], kind


@dataclass(frozen=True, eq=False)
class _Task:
    """Some starting persons with their shares of each group, and the draws to solve; None for the estimate."""

    chunk: Chunk
    shares: Any
    draws: range | None


class Solver:
    """Solves a model for each kind of starting person, and averages within groups."""

    def __init__(self, race: Race, cohort: Cohort, dependence: Dependence, question: Question, **running: Any) -> None:
        from scipy.sparse import csc_array

        self.race, self.cohort, self.running = race, cohort, running
        self.rows, kind = distinct_rows(cohort, dependence.columns)
        self.shares = csc_array((question.share, (question.group, kind)), shape=(question.n_groups, len(self.rows)))
        # The grid holds the times asked for, and is finest at the start.
        share, end = np.linspace(0, 1, 25), cohort.t_range
        grid = np.unique([*(end * share * (0.25 + 0.75 * share)), *question.times])
        pairs = sorted((code, target) for code, targets in race.graph.items() for target in targets)
        self.occupancy = Occupancy(pairs, np.array(dependence.by_cohort), grid, question.times, question.interest)

    def estimate(self) -> tuple[Tally, float]:
        """The tally on a grid that is halved until it settles, and the estimated error of its probabilities."""
        per_time = np.array([1, self.cohort.t_range, self.cohort.t_range])[:, None]
        most_cells = _MOST_CELLS[bool(self.occupancy.by_cohort.any())]
        tally = self._solved([None], 0)[0]
        while True:
            grid, before = self.occupancy.grid, tally
            self.occupancy = replace(self.occupancy, grid=np.unique([*grid, *(grid[1:] + grid[:-1]) / 2]))
            tally, unresolved = self._solved([None], 0)
            change = (tally.states - before.states)[:, :, :, [PROBABILITY, SOJOURN, DISCOUNTED_SOJOURN]] / per_time
            error = max(float(np.abs(change).max()), unresolved)
            if error < _CHANGE or 4 * len(grid) > most_cells:
                return tally, error

    def drawn(self, draws: int, seed: int) -> Tally:
        """The tallies of the draws, on the grid that `estimate` settled on."""
        return self._solved(
            [range(k, min(k + _DRAWS_PER_TASK, draws)) for k in range(0, draws, _DRAWS_PER_TASK)], seed
        )[0]

    def _solved(self, blocks: list[Any], seed: int) -> tuple[Tally, float]:
        size = max(_BATCH_VALUES // 4 // int(self.occupancy.first_cell[-1]), 1)
        parts = [slice(k, k + size) for k in range(0, len(self.rows), size)]
        tasks = (
            _Task(self.cohort.one_each(self.rows[part]), self.shares[:, part], b) for b in blocks for part in parts
        )
        work, running = partial(_solve_task, self.race, self.occupancy, seed), self.running
        totals: list[Tally] = []
        unresolved: Any = 0.0
        with progress_bar(running["progress"], len(blocks) * len(parts), "parts") as bar:
            for done, (tally, own) in enumerate(run_tasks(work, tasks, running["n_jobs"], running["executor"])):
                totals.append(totals.pop() + tally if done % len(parts) else tally)
                unresolved = unresolved + own
                bar.update()
        return Tally.combine(np.concatenate, totals), float(np.max(unresolved))


def _unresolved(race: Race, occupancy: Occupancy, persons: Persons, hazard: Floats) -> Floats:
    """For each person and time, the error from taking the latest entrants to a state as entering mid-cell.

    Halving the grid does not show it while a peak after entry is much narrower than the cells.
    """
    ends = np.maximum(np.searchsorted(occupancy.grid, occupancy.times), 1)
    begins, error = occupancy.grid[ends - 1], np.zeros((len(persons), len(ends)))
    shares = np.append(0, 2.0 ** np.arange(-12, 0.1, 0.5))
    edges = (occupancy.grid[ends] - begins)[:, None] * shares
    cells = Cells((begins[:, None] + edges[:, :-1]).ravel(), np.diff(edges).ravel(), begins.repeat(len(shares) - 1))
    every_cell = replace(occupancy, times=occupancy.grid).solve(hazard, persons.state).moves
    for state in np.flatnonzero(occupancy.by_cohort).tolist():
        entries = sum(counts[0, :, :, COUNT] for (_, target), counts in every_cell.items() if target == state)
        entering = np.diff(entries, axis=1)[:, ends - 1]
        at_start, length, needed = _in_cells(persons, state, cells, np.any(entering > 0, axis=1))
        increments = np.zeros(len(persons) * len(cells.start))
        for exit in race.exits[state] if len(needed) else ():
            increments[needed] += exit.cumulative(at_start, length)
        surviving = np.exp(-np.insert(increments.reshape(len(persons), len(ends), -1).cumsum(axis=2), 0, 0, axis=2))
        mean = (surviving[:, :, 1:] + surviving[:, :, :-1]) @ np.diff(shares) / 2
        error += entering * np.abs(mean - surviving[:, :, -3])
    return error


def _solve_task(race: Race, occupancy: Occupancy, seed: int, task: _Task) -> tuple[Tally, Any]:
    persons = task.chunk.persons(0)
    increments = _Increments(race, occupancy, persons)

    def by_group(hazard: Floats) -> Tally:
        draws = len(hazard) // len(persons)

        def average(values: Floats) -> Floats:
            by_draw = values.reshape(draws, len(persons), -1)
            return np.array([task.shares @ own for own in by_draw]).reshape(draws, -1, *values.shape[2:])

        return occupancy.solve(hazard, np.tile(persons.state, draws)).map(average)

    if task.draws is None:
        has_cohorts = occupancy.by_cohort.any()
        unresolved = task.shares @ _unresolved(race, occupancy, persons, increments.estimate) if has_cohorts else 0.0
        return by_group(increments.estimate), unresolved
    size, sampler = max(_BATCH_VALUES // increments.estimate.size, 1), Sampler(seed)
    batches = (task.draws[k : k + size] for k in range(0, len(task.draws), size))
    return Tally.combine(np.concatenate, (by_group(increments.drawn(sampler, batch)) for batch in batches)), 0.0


class _Increments:
    """The cumulative intensity of each transition (across) over each cell, for each person (down)."""

    def __init__(self, race: Race, occupancy: Occupancy, persons: Persons) -> None:
        self.estimate = np.zeros((len(persons), occupancy.first_cell[-1]))
        self.parts: list[tuple[Exit, slice, Persons, Floats, Integers, Floats]] = []
        graph = race.graph
        for code, exits in race.exits.items():
            able = np.isin(persons.state, [start for start in graph if code in reachable(graph, [start])])
            cells = occupancy.cells(code)
            at_start, length, needed = _in_cells(persons, code, cells, able)
            for exit in exits if len(needed) else ():
                k = occupancy.pairs.index((code, exit.target))
                columns, values = slice(*occupancy.first_cell[k : k + 2]), np.zeros(len(persons) * len(cells.start))
                with about(race.states[code], race.states[exit.target]):
                    values[needed] = exit.cumulative(at_start, length)
                self.estimate[:, columns] += values.reshape(len(persons), -1)
                self.parts.append((exit, columns, at_start, length, needed, values))

    def drawn(self, sampler: Sampler, draws: range) -> Floats:
        """The increments under each draw, one draw below the other."""
        hazard = np.zeros((len(draws), *self.estimate.shape))
        for exit, columns, at_start, length, needed, values in self.parts:
            rates, baselines = zip(*(exit.redrawn(partial(sampler.draw, k)) for k in draws), strict=True)
            middle = at_start._later(np.arange(len(length)), length / 2).frame(exit.rate.columns)
            with np.errstate(all="ignore"):
                both = exit.rate.rates_of(middle, [exit.rate, *rates])
                ratio = both[1:] / both[0]
            ratio[:, ~((both[0] > 0) & (both[0] < np.inf))] = 1
            if (jumps := exit.path.jumps.jumps) is not None:
                ratio *= np.array(list(_baseline_ratios(jumps, baselines, exit.path.jumps.spans(at_start, length))))
            np.maximum(ratio, 0, out=ratio)  # An additive rate can be drawn below 0.
            if len(needed) < len(values):
                spread = np.zeros((len(draws), len(values)))
                spread[:, needed], ratio = ratio, spread
            ratio *= values
            hazard[:, :, columns] += ratio.reshape(len(draws), len(self.estimate), -1)
        return within_reach(hazard, self.estimate).reshape(-1, self.estimate.shape[1])


def _in_cells(persons: Persons, state: int, cells: Cells, able: Any) -> tuple[Persons, Floats, Integers]:
    """The persons at the start of each cell that they can be in, the cells' lengths, and their flat positions."""
    possible = able[:, None] & np.ones(len(cells.start), dtype=bool)
    if not np.isnan(cells.entered).all():
        possible[:, np.isnan(cells.entered)] &= (persons.state == state)[:, None]
    person, cell = np.nonzero(possible)
    at_start = persons._later(person, cells.start[cell])
    at_start, setting = replace(at_start, _state=np.full_like(at_start.state, state)), persons._setting
    for clock, scale in zip(at_start._clocks, setting.scales, strict=True):
        if scale.since is not None and scale.since == setting.states[state]:
            clock[:] = np.where(np.isnan(cells.entered[cell]), clock, (cells.start - cells.entered)[cell])
    return at_start, cells.length[cell], np.flatnonzero(possible)


def _baseline_ratios(own: Jumps, drawn: tuple[Any, ...], spans: tuple[Integers, Integers]) -> Iterator[Floats]:
    def within_cells(jumps: Jumps) -> Floats:
        cumulated = np.append(0, np.cumsum(jumps.sizes))
        return cumulated[spans[1]] - cumulated[spans[0]]

    estimate = np.maximum(within_cells(own), 1e-300)
    return (within_cells(jumps) / estimate for jumps in drawn)
