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

from lexis._support.errors import warn
from lexis._support.parallel import progress_bar, run_tasks
from lexis._support.types import Floats, Integers
from lexis.followup._scales import TOLERANCE
from lexis.predict._occupancy import Cells, Occupancy
from lexis.predict._tally import DISCOUNTED_SOJOURN, PROBABILITY, SOJOURN, Question, Tally
from lexis.rates._compiled import Jumps
from lexis.rates._draws import Sampler
from lexis.simulate._checks import reachable, reads
from lexis.simulate._cohort import Chunk, Cohort
from lexis.simulate._persons import Persons
from lexis.simulate._race import Exit, Race, about

# The grid is halved until no probability changes by more than this. The error left is about a third of it.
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
    graph = {code: dict.fromkeys(exit.target for exit in exits) for code, exits in race.exits.items()}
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


def solve(
    race: Race, cohort: Cohort, dependence: Dependence, question: Question, draws: int, seed: int, **running: Any
) -> tuple[Tally, float]:
    """The tally, and the estimated error of its probabilities."""
    from scipy.sparse import csc_array

    rows, kind = distinct_rows(cohort, dependence.columns)
    shares = csc_array((question.share, (question.group, kind)), shape=(question.n_groups, len(rows)))
    pilots = rows[np.unique(np.linspace(0, len(rows) - 1, 12).astype(int))]
    occupancy, error = _refined(race, _one_each(cohort, pilots), dependence, question)

    size = max(_BATCH_VALUES // 4 // int(occupancy.first_cell[-1]), 1)
    blocks = [None, *(range(k, min(k + _DRAWS_PER_TASK, draws)) for k in range(0, draws, _DRAWS_PER_TASK))]
    starts = range(0, len(rows), size)
    tasks = (_Task(_one_each(cohort, rows[k : k + size]), shares[:, k : k + size], b) for b in blocks for k in starts)
    results = run_tasks(partial(_solve_task, race, occupancy, seed), tasks, running["n_jobs"], running["executor"])
    totals: list[Tally] = []
    with progress_bar(running["progress"], len(blocks) * len(starts), "parts") as bar:
        for done, tally in enumerate(results):
            totals.append(totals.pop() + tally if done % len(starts) else tally)
            bar.update()
    return Tally.combine(np.concatenate, totals), error


def _one_each(cohort: Cohort, rows: Integers) -> Chunk:
    return cohort.chunk(rows, np.zeros_like(rows), np.ones_like(rows))


def _refined(race: Race, pilots: Chunk, dependence: Dependence, question: Question) -> tuple[Occupancy, float]:
    """A grid that is fine enough for the pilots. It holds the times asked for, and is finest at the start."""
    times, persons = question.times, pilots.persons(0)
    share = np.linspace(0, 1, 25)[:-1]
    grid = np.unique([*(times[-1] * share * (0.25 + 0.75 * share)), *times])
    pairs = sorted({(code, exit.target) for code, exits in race.exits.items() for exit in exits})
    occupancy, before = Occupancy(pairs, np.array(dependence.by_cohort), grid, times, question.interest), None
    scale = np.array([1, 1 / max(times[-1], TOLERANCE), 1 / max(times[-1], TOLERANCE)])[:, None]
    while True:
        parts = (
            [persons.subset(np.array([k])) for k in range(len(persons))]
            if occupancy.first_cell[-1] > 2**15
            else [persons]
        )
        solved = [occupancy.solve(_Increments(race, occupancy, part).estimate, part.state).states[0] for part in parts]
        after = np.concatenate(solved)[:, :, [PROBABILITY, SOJOURN, DISCOUNTED_SOJOURN]] * scale
        change = np.inf if before is None else float(np.abs(after - before).max())
        grid = occupancy.grid
        if change < _CHANGE or (before is not None and 2 * len(grid) > _MOST_CELLS[any(dependence.by_cohort)]):
            break
        occupancy, before = replace(occupancy, grid=np.unique([*grid, *(grid[1:] + grid[:-1]) / 2])), after
    if change > 5 * _CHANGE:
        warn(f"The exact method is accurate only to about {change:.1g} here. Shorten times, or use method='simulate'.")
    return occupancy, change


def _solve_task(race: Race, occupancy: Occupancy, seed: int, task: _Task) -> Tally:
    persons = task.chunk.persons(0)
    increments = _Increments(race, occupancy, persons)

    def by_group(hazard: Floats) -> Tally:
        draws = len(hazard) // len(persons)

        def average(values: Floats) -> Floats:
            by_draw = values.reshape(draws, len(persons), -1)
            return np.array([task.shares @ own for own in by_draw]).reshape(draws, -1, *values.shape[2:])

        return occupancy.solve(hazard, np.tile(persons.state, draws)).map(average)

    if task.draws is None:
        return by_group(increments.estimate)
    size, sampler = max(_BATCH_VALUES // increments.estimate.size, 1), Sampler(seed)
    batches = (task.draws[k : k + size] for k in range(0, len(task.draws), size))
    return Tally.combine(np.concatenate, (by_group(increments.drawn(sampler, batch)) for batch in batches))


class _Increments:
    """The cumulative intensity of each transition (across) over each cell, for each person (down)."""

    def __init__(self, race: Race, occupancy: Occupancy, persons: Persons) -> None:
        self.estimate = np.zeros((len(persons), occupancy.first_cell[-1]))
        self.parts: list[tuple[Exit, slice, Persons, Floats, Integers, Floats]] = []
        graph = {code: dict.fromkeys(exit.target for exit in exits) for code, exits in race.exits.items()}
        for code, exits in race.exits.items():
            able = np.isin(persons.state, [start for start in graph if code in reachable(graph, [start])])
            at_start, length, needed = _in_cells(persons, code, occupancy.cells(code), able)
            for exit in exits if len(needed) else ():
                k = occupancy.pairs.index((code, exit.target))
                columns, values = (
                    slice(*occupancy.first_cell[k : k + 2]),
                    np.zeros(len(persons) * len(occupancy.cells(code).start)),
                )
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
                both = exit.rate._compare(middle, [exit.rate, *rates])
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
        return hazard.reshape(-1, self.estimate.shape[1])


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
