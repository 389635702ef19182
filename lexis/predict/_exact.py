"""State probabilities without simulation: the estimate for all starting persons, and how each draw moves it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from lexis._support.parallel import progress_bar, run_tasks, stop_if_abandoned
from lexis._support.types import Floats, Integers
from lexis.predict._drawing import PILOTS, Detail, many_more
from lexis.predict._hazards import Grid, Hazards
from lexis.predict._refinement import averaged, first_grid, own_sizes, settle, unit_sizes
from lexis.predict._representatives import Population
from lexis.predict._system import System, UnsolvableError, distinct_rows
from lexis.predict._tally import EVER, Question, Tally
from lexis.rates._draws import Sampler, fits_in
from lexis.simulate._cohort import Chunk, Cohort
from lexis.simulate._compiled_path import CompiledPath
from lexis.simulate._race import Race

# How far the simulation's integrators, which the solver shares, may be off in a probability.
_INTEGRATION_ERROR, _ROUNDING_ERROR = 1e-5, 1e-7
_FEWEST_PERSONS, _MOST_LEVELS, _CHEAP_CELLS = 64, 4, 400_000
_EFFORT_OF_DRAWS = 0.002
_DRAWS_PER_TASK = 250


@dataclass(frozen=True)
class Accuracy:
    """`absolute` bounds the error of probabilities, of sojourns as shares of the time, and of counts.

    `relative` is the largest error as a share of its value. A simulation of so many `lives` would do better
    on some value that is more than a percent off.
    """

    absolute: float
    relative: float
    lives: float


class Solver:
    """Solves a model for each kind of starting person, and averages within groups."""

    def __init__(self, race: Race, cohort: Cohort, question: Question) -> None:
        self._race, self._cohort, self._system = race, cohort, System.of(race, cohort)
        self._population = Population.of(*distinct_rows(cohort, self._system.columns), question)
        # The grid needs some length, and workers need no shares.
        times = question.times if question.times[-1] else np.array([0, cohort.t_range])
        self._question = replace(question, times=times, group=np.empty(0, np.int64), share=np.empty(0))
        self._reported = slice(len(question.times))
        self._values, self._sizes = np.empty(0), np.empty(0)

    @property
    def kinds(self) -> int:
        """The starting persons that the rates can tell apart."""
        return len(self._population.rows)

    @property
    def has_cohorts(self) -> bool:
        return bool(self._system.durations)

    def estimate(self, **running: Any) -> tuple[Tally, Accuracy]:
        graph, times, parts = self._system.graph, self._question.times, self._parts(self._population)
        work = partial(_settle_part, self._system, self._question, 1 / self.kinds)
        values, errors = np.zeros((2, self._question.n_groups, len(times), graph.width))
        is_noisy = False
        for groups, own, own_errors, has_noise in _results(work, parts, **running):
            values[groups] += own
            errors[groups] += own_errors
            is_noisy |= has_noise
        units, sizes = unit_sizes(graph, values, times), own_sizes(graph, values, times, is_noisy)
        self._values, self._sizes = values, sizes
        poor = errors > 0.01 * sizes
        lives = float((sizes[poor] / errors[poor] * units[poor] / errors[poor]).min(initial=np.inf))
        is_constant = all(way.exit.rate.columns == () for way in self._system.ways)
        absolute = float((errors / units).max()) + (_ROUNDING_ERROR if is_constant else _INTEGRATION_ERROR)
        return graph.tally(values[None, :, self._reported]), Accuracy(absolute, float((errors / sizes).max()), lives)

    def drawn(self, draws: int, sampler: Sampler, detail: Detail | None, **running: Any) -> tuple[Tally, Detail]:
        """Each draw adds to the estimate what it changes on a coarser grid, and for fewer persons."""
        # Two bands with the same fitted rate are one in the compiled rate, but not in its draws.
        drawn = System.of(self._race.redrawn(partial(sampler.draw, 0), self._cohort), self._cohort)
        likewise = [way for way in drawn.ways if isinstance(way.exit.path, CompiledPath) and fits_in(way.exit.whole)]
        quietly = running | {"progress": False}

        @cache
        def grids(persons: int) -> list[tuple[Grid, Any]]:
            population = self._population.thinned(self._cohort, self._system.columns, persons)
            work = partial(_grid_of_part, self._system, self._question, likewise)
            return list(_results(work, self._parts(population), **quietly))

        def changes(detail: Detail, count: int = PILOTS, running: Any = quietly) -> Floats:
            blocks = [range(k, min(k + _DRAWS_PER_TASK, count)) for k in range(0, count, _DRAWS_PER_TASK)]
            parts = grids(min(detail.persons, self._population.largest_group))
            work = partial(_draw_part, self._system, self._question, sampler, detail.level)
            fitted, total = np.zeros(self._values.shape), np.zeros((count, *self._values.shape))
            for block, groups, own in _results(work, [(*part, b) for b in blocks for part in parts], **running):
                fitted[groups] += own[0] * (block.start == 0)
                total[block.start : block.stop, groups] += own[1:]
            if not np.isfinite(total).all():
                raise UnsolvableError("a drawn rate is missing or infinite where some persons get")
            return self._scaled(total, fitted)

        if detail is None:
            cells = sum(len(grid.cells) for grid, _ in grids(min(_FEWEST_PERSONS, self._population.largest_group)))
            detail = self._enough(cache(changes), draws, cells)
        values = self._values + changes(detail, draws, running)
        return self._system.graph.tally(values[:, :, self._reported]), detail

    def _scaled(self, changes: Floats, fitted: Floats) -> Floats:
        """Changes in proportion to the values, which the coarser grid has a little too high or low."""
        changes *= np.divide(self._values, fitted, out=np.ones(fitted.shape), where=fitted > 0).clip(0.5, 2)
        # The largest state makes up the rest, so that probabilities and times keep their sums.
        split = self._system.graph.split
        values, states = split(self._values)[0][..., :EVER, :], split(changes)[0][..., :EVER, :]
        states -= states.sum(axis=-1, keepdims=True) * np.eye(values.shape[-1])[values.argmax(axis=-1)]
        return changes

    def _enough(self, changes: Callable[[Detail], Floats], draws: int, cells: int) -> Detail:
        """Solve a few draws in more and more detail, until that no longer matters beside their spread."""

        def missed(coarse: Detail, fine: Detail) -> float:
            gap, spread = (np.sqrt(np.mean(v**2, axis=0)) for v in (changes(coarse) - changes(fine), changes(fine)))
            return float((gap / (spread + 5e-3 * self._sizes)).max())

        # By chance alone, a 95% limit from so many draws is off by about this share of its distance from the estimate.
        allowed = float(np.clip(1.4 / np.sqrt(draws), 0.02, 0.05))
        level, persons, largest = 0, _FEWEST_PERSONS, self._population.largest_group
        while level < _MOST_LEVELS:
            is_cheap = draws * cells * (8 if self.has_cohorts else 2) ** (level + 1) < _CHEAP_CELLS
            if missed(Detail(level, persons), Detail(level + 1, persons)) < allowed / (10 if is_cheap else 1):
                break
            level += 1
        while persons < largest:
            if missed(Detail(0, persons), Detail(0, many_more(persons, largest))) < allowed:
                break
            persons = min(2 * persons, largest)
        return Detail(level, persons, largest)

    def _parts(self, population: Population) -> list[tuple[Chunk, Any]]:
        """Some persons at a time, with their shares."""
        width = len(self._question.times) * self._system.graph.width
        size = int(np.clip(2**20 // width, 1, 512 if self.has_cohorts else 4096))
        parts = (slice(first, first + size) for first in range(0, len(population.rows), size))
        return [(self._cohort.one_each(population.rows[part]), population.shares[:, part]) for part in parts]


def _results(work: Any, tasks: list[Any], n_jobs: int | None, executor: Any, progress: bool | None) -> Iterator[Any]:
    with progress_bar(progress, len(tasks), "parts") as bar:
        for own in run_tasks(work, tasks, 1 if len(tasks) == 1 else n_jobs, executor):
            yield own
            bar.update()


def _own_groups(shares: Any) -> tuple[Integers, Any]:
    """The groups that some persons belong to, and their shares of these alone."""
    groups = np.unique(shares.indices)
    return groups, shares.tocsr()[groups].tocsc()


def _settle_part(system: System, question: Question, effort: float, task: tuple[Chunk, Any]) -> tuple[Any, ...]:
    groups, shares = _own_groups(task[1])
    values, errors, is_noisy = settle(system, task[0].persons(0), shares, question, effort)
    return groups, averaged(shares, values), averaged(shares, errors), is_noisy


def _grid_of_part(system: System, question: Question, likewise: Any, task: tuple[Chunk, Any]) -> tuple[Grid, Any]:
    return first_grid(system, task[0].persons(0), question, _EFFORT_OF_DRAWS, likewise)[0], task[1]


def _draw_part(
    system: System, question: Question, sampler: Sampler, level: int, task: tuple[Grid, Any, range]
) -> tuple[range, Integers, Floats]:
    """The draws, the groups that the persons belong to, and their shares of the fitted values and each change."""
    grid, (groups, shares), draws = task[0], _own_groups(task[1]), task[2]
    for _ in range(level):
        grid = grid.halved()
    ways = [way for way in system.ways if way.exit.timed is None and fits_in(way.exit.whole)]
    versions = {way: [way.exit.redrawn(partial(sampler.draw, k)) for k in draws] for way in ways}
    results = np.zeros((1 + len(draws), len(groups), len(question.times), system.graph.width))
    for rows, part in grid.parts(2**17):
        hazards, own = Hazards(system, part, question), shares[:, rows]
        fitted, own = hazards.solve().values, own.toarray() if len(groups) < 16 else own
        results[0] += averaged(own, fitted)
        for k, values in enumerate(hazards.solve_draws(versions) if ways else (), 1):
            stop_if_abandoned()
            results[k] += averaged(own, values - fitted)
    return draws, groups, results
