"""Fit a grid to each person's model, halve it until the results settle, and bound what error is left."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from lexis._support.parallel import stop_if_abandoned
from lexis._support.types import Floats, Integers
from lexis.followup._records import expand
from lexis.followup._scales import TOLERANCE
from lexis.predict._bands import first_bands, starting_powers
from lexis.predict._hazards import Grid, Hazards
from lexis.predict._landmarks import LARGE_JUMP, Landmarks
from lexis.predict._mesh import Mesh, joined
from lexis.predict._occupancy import Graph, Solution
from lexis.predict._steep_starts import steep_start_error
from lexis.predict._system import System, UnsolvableError, Way
from lexis.predict._tally import COUNT, DISCOUNTED_SOJOURN, PROBABILITY, SOJOURN, Question
from lexis.simulate._persons import Persons

# The errors to reach, as absolute and relative ones, and the work that a whole job may spend on each pair.
_NEEDED, _NEEDED_FOR_MANY, _WORK_IF_NEEDED = (2e-4, 2e-3), (3e-4, 1e-2), 6e7
_WANTED, _WORK_IF_WANTED = (2e-6, 2e-5), 6e5
_LEAST_WORK, _MOST_WORK = 3e5, 1.5e8
# A cell is divided while the counts of a transition in its halves differ by this share of all up to the next report.
_UNEVEN = 0.015
_ROUNDS = 16
_VALUES_AT_ONCE = 2**19


def first_grid(
    system: System, persons: Persons, question: Question, effort: float, likewise: Iterable[Way] = ()
) -> tuple[Grid, Landmarks]:
    """The coarsest grid on which all that happens shows: steps, jumps, short stays, and sudden flows."""
    times = question.times
    landmarks = Landmarks(system, persons, times[-1], effort, likewise)
    fixed = np.unique([0, *times])
    parts = np.ceil(np.diff(fixed) / times[-1] * 6 - 1e-6).clip(1).astype(np.int64)
    gap, part = expand(0, parts)
    shared = np.append(fixed[gap] + np.diff(fixed)[gap] * part / parts[gap], times[-1])
    # Cells must stay wider than ties, or it would be unclear which of them a jump belongs to.
    finest = 4 * TOLERANCE if any(way.jumps is not None for way in system.ways) else 1e-12 * times[-1]
    cells = Mesh.through(len(persons), shared, joined(landmarks.edges[None]), joined(landmarks.moments[None]), finest)
    bands = tuple(first_bands(system, persons, state, times, landmarks) for state in system.graph.slots)
    grid = Grid(persons, cells, bands, starting_powers(system, persons, times[-1]))

    noise = 2 * LARGE_JUMP * bool(landmarks.spread_jumps)
    active, stays = np.arange(len(persons)), np.empty(len(persons))
    for _ in range(_ROUNDS):
        own = grid.subset(active)
        halves = own.cells.halved()
        solution = _solve(system, replace(own, cells=halves), question, ever=False)
        stays[active] = _shortest_stay(system.graph, solution.values[:, -1])
        halvings = _halvings(own.cells, halves, solution.flows, times, noise)
        if not halvings.any():
            break
        grid = replace(grid, cells=grid.cells.replaced(active, own.cells.divided(halvings)))
        active = active[np.unique(own.cells.person[halvings > 0])]
    if landmarks.spread_jumps and stays.min() < times[-1] / 50 and 0.25 <= effort <= 1:
        # With short stays it matters where in its cell each jump lies, and cohorts cost little.
        return first_grid(system, persons, question, 5 * effort, likewise)
    # Who is in a short stay at a report has only just entered it, so the last cell must be as short.
    cells = grid.cells
    halvings = np.log2(np.maximum(cells.width / stays[cells.person], 1)).clip(max=6).astype(np.int64)
    return replace(grid, cells=cells.divided(halvings * np.isin(cells.right, times), at_end=True)), landmarks


def _halvings(cells: Mesh, halves: Mesh, flows: Floats, times: Floats, noise: float) -> Integers:
    first = np.cumsum(1 + cells.divisible) - 1 - cells.divisible
    early, late = flows[first], flows[first + cells.divisible]
    reports = times[np.minimum(np.searchsorted(times, cells.right), len(times) - 1)]
    so_far = halves.so_far(flows)
    # A flow that has barely begun by a report is judged against what it will come to.
    total = so_far[halves.ending_from(cells.person, reports)] + 1e-4 * so_far[halves.first[cells.person + 1] - 1]
    uneven = np.abs(early - late) > _UNEVEN * total + noise + 1e-14
    return np.where((uneven & (late < 0.02 * early)).any(axis=1), 3, uneven.any(axis=1)).astype(np.int64)


def _shortest_stay(graph: Graph, last: Floats) -> Floats:
    """The least mean length of a visit, over the states that are both entered and left."""
    states, counts = graph.split(last)
    entries = counts[:, COUNT] @ graph.entering
    is_left = np.diff(graph.first_edge) > 0
    return (
        np.where((entries > 0) & is_left, states[:, SOJOURN] / np.maximum(entries, 1e-300), np.inf).min(axis=1) + 1e-300
    )


def _solve(system: System, grid: Grid, question: Question, ever: bool = True) -> Solution:
    parts = []
    for _, part in grid.parts(_VALUES_AT_ONCE):
        stop_if_abandoned()
        if _is_huge(system, part):
            raise UnsolvableError("it needs too fine a grid")
        hazards = Hazards(system, part, question)
        parts.append(hazards.solve(ever))
        # A rate costs about as much to evaluate as three passages of a cohort through a cell.
        parts[-1].work[:] += 3 * hazards.size * np.diff(part.cells.first) // len(part.cells)
    solution = Solution(*map(np.concatenate, zip(*parts, strict=True)))
    if not np.isfinite(solution.values).all():
        raise UnsolvableError("a rate is negative, missing or infinite where some persons get")
    return solution


def _is_huge(system: System, grid: Grid, growth: int = 1) -> bool:
    """Whether one person could take so long that Ctrl-C would not be seen, or a table of about a gigabyte."""
    cells = int(np.diff(grid.cells.first).max())
    rows = (
        0 if timeless else np.diff(own.first).max()
        for own, timeless in zip(grid.bands, system.graph.timeless, strict=True)
    )
    return any(growth * cells * max(cells / 2, 20 * count) > _MOST_WORK for count in rows)


def settle(
    system: System, persons: Persons, shares: Any, question: Question, effort: float
) -> tuple[Floats, Floats, bool]:
    """Each person's results, a bound on the error of each, and whether any jumps were spread over their cells.

    A person's grid is halved while both they and a group that they have a share in are short of the aim.
    """
    graph, times = system.graph, question.times
    grid, landmarks = first_grid(system, persons, question, effort)
    levels, is_noisy = [_solve(system, grid, question).values], bool(landmarks.spread_jumps)
    best, bound = np.empty_like(levels[0]), np.empty_like(levels[0])
    needed = _NEEDED if effort > 0.02 else _NEEDED_FOR_MANY
    aims = (needed, max(_WORK_IF_NEEDED * effort, _LEAST_WORK)), (_WANTED, _WORK_IF_WANTED * effort)
    weights = np.maximum(shares.sum(axis=1), 1e-300)[:, None, None]

    def tolerance(values: Floats, aim: tuple[float, float]) -> Floats:
        return np.minimum(aim[0] * unit_sizes(graph, values, times), aim[1] * own_sizes(graph, values, times, is_noisy))

    active = np.arange(len(persons))
    while True:
        grid = grid.halved()
        solution = _solve(system, grid, question)
        levels = [*levels[-3:], solution.values]
        if len(levels) < 3:
            continue
        best[active], bound[active] = _extrapolated(levels, tolerance(solution.values, needed))
        if landmarks.has_slanted_steps:  # The results then settle too erratically for extrapolation to gain much.
            bound[active] = np.maximum(bound[active], np.abs(np.diff(levels[-3:], axis=0)).max(axis=0))
        going, next_work = np.zeros(len(active), dtype=bool), solution.work * (4 if graph.slots else 2)
        for aim, most_work in (pair for pair in aims if (next_work < pair[1]).any()):
            means, errors = averaged(shares, best) / weights, averaged(shares, bound) / weights
            in_poor_group = shares.T @ (errors > tolerance(means, aim)).any(axis=(1, 2)) > 0
            is_poor = (bound[active] > tolerance(solution.values, aim)).any(axis=(1, 2))
            going |= in_poor_group[active] & is_poor & (next_work < most_work)
        if not going.any() or _is_huge(system, grid, 4):
            break
        active, grid, levels = active[going], grid.subset(np.flatnonzero(going)), [values[going] for values in levels]
    unseen = landmarks.tie_error + steep_start_error(system, persons, 2 * grid.cells.finest, times[-1])[:, None, None]
    bound += unseen * np.minimum(100 * np.abs(best), unit_sizes(graph, best, times))
    return best, bound, is_noisy


def averaged(shares: Any, values: Floats) -> Floats:
    """The persons' values, weighted by their shares of each group."""
    return (shares @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _extrapolated(levels: list[Floats], tolerance: Floats) -> tuple[Floats, Floats]:
    """The limit of results on grids that are halved in turn, and a bound on its error.

    The error is mostly of second order, which Richardson's extrapolation removes. Where persons pass many times
    through short stays a part of first order remains, and it is removed too if that settles the results better.
    The factor 3 covers a convergence as slow as the square root, and grows for a slower one. The earlier changes
    cover one that stalls by chance.
    """
    changes = np.diff(levels, axis=0)
    limits = levels[1:] + changes / 3
    steps = np.abs(np.diff(limits, axis=0))
    pace = np.divide(changes[-1], changes[-2], out=np.zeros(changes.shape[1:]), where=changes[-2] != 0)
    pace = np.where(pace < 1, pace, 0).clip(0, 0.9)
    factor = np.maximum(3, 1.5 * pace / (1 - pace))
    values, errors = (
        limits[-1],
        np.maximum(factor * steps[-1], steps[0] / 6 if len(steps) > 1 else np.abs(changes[-1]) / 8),
    )
    if len(steps) > 1:
        further = 2 * limits[1:] - limits[:-1]
        # The part of first order may be dying out, and then all that was removed for it is an error.
        theirs = np.maximum(factor * np.abs(further[1] - further[0]), steps[-1])
        better = (theirs / tolerance).max(axis=(1, 2)) < (errors / tolerance).max(axis=(1, 2)) / 2
        values[better], errors[better] = further[1][better], theirs[better]
    return values, errors


def unit_sizes(graph: Graph, values: Floats, times: Floats) -> Floats:
    """What an absolute error is a share of: 1 for a probability, the time for a sojourn, 1 or more for a count."""
    units = np.maximum(values, 1)
    states = graph.split(units)[0]
    for quantity in (SOJOURN, DISCOUNTED_SOJOURN):
        states[..., quantity, :] = np.maximum(
            graph.split(values)[0][..., quantity, :], np.maximum(times, 1e-300)[:, None]
        )
    return units


def own_sizes(graph: Graph, values: Floats, times: Floats, is_noisy: bool = False) -> Floats:
    """What a relative error is a share of: the value, unless it has all but died away or has barely begun.

    Where small jumps are spread over their cells, a value that rests on few of them cannot be held so closely.
    """
    units = unit_sizes(graph, values, times)
    sizes = (
        np.maximum(values, 1e-3 * values[..., -1:, :] * units / units[..., -1:, :])
        + (0.1 if is_noisy else 1e-10) * units
    )
    states = graph.split(sizes)[0]
    states[..., PROBABILITY, :] += 0.01 * states[..., SOJOURN, :] / np.maximum(times, 1e-300)[:, None]
    return sizes
