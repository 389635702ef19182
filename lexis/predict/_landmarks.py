"""Where rates step or jump, in calendar time and in the time since entry. The solver puts edges of cells there."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from lexis._support.types import Booleans, Floats, Integers
from lexis.followup._records import expand
from lexis.followup._scales import TOLERANCE
from lexis.formula._piecewise import Piecewise
from lexis.predict._mesh import Points, joined
from lexis.predict._system import System, UnsolvableError, Way
from lexis.simulate._compiled_path import CompiledPath
from lexis.simulate._general_path import GeneralPath
from lexis.simulate._persons import Persons

# A Cox jump above this always gets a moment of its own. Smaller ones may be spread over their cell.
LARGE_JUMP = 0.005
_MOST_MOMENTS = 500


class Landmarks:
    """`edges` and `moments` for the calendar (under None) and for each slot's bands.

    `effort` is 1 for a single person, and falls with the number of persons in the whole job. `spread_jumps` holds,
    for each way with jumps that got no moment, their times and sizes. `likewise` are more ways whose steps count.
    A slanted step is one in the time of entry to a state, so it runs across the cells of any grid.
    """

    def __init__(self, system: System, persons: Persons, end: float, effort: float, likewise: Iterable[Way]) -> None:
        self._system, self._persons, self._end, self._effort = system, persons, end, effort
        self.edges: dict[int | None, list[Points]] = defaultdict(list)
        self.moments: dict[int | None, list[Points]] = defaultdict(list)
        self.spread_jumps: dict[Way, tuple[Floats, Floats]] = {}
        self.has_slanted_steps = False
        for way in (*system.ways, *likewise):
            if isinstance(way.exit.path, CompiledPath):
                for scale, breaks in _compiled_breaks(way.exit.path, end):
                    self._add(self.edges, way.origin, scale, breaks)
            elif isinstance(way.exit.path, GeneralPath):
                self._scan(way, way.exit.path.longest)
        for way in system.ways:
            if way.jumps is not None:
                self._add_jumps(way)
        self._add_echoes()

    @property
    def tie_error(self) -> float:
        """A bound for spread jumps: who enters a state at one then meets half of a tied jump out of it."""
        error = 0.0
        for first, (times, sizes) in self.spread_jumps.items():
            for second, (later, others) in self.spread_jumps.items():
                assert first.jumps is not None
                assert second.jumps is not None
                if first.exit.target != second.origin or self._system.is_duration(second.origin, second.jumps.scale):
                    continue
                if first.jumps.scale == second.jumps.scale:
                    order, ends = np.argsort(later), (times - TOLERANCE, times + TOLERANCE)
                    low, high = np.append(0, others[order].cumsum())[np.searchsorted(later[order], ends)]
                    error += float(sizes @ (high - low))
                elif _is_lattice(times) and _is_lattice(later):
                    error += float(np.linalg.norm(sizes) * np.linalg.norm(others))
        return error

    def _add(self, to: dict[Any, list[Points]], state: int, scale: str, values: Floats, among: Any = True) -> None:
        """Note when those who can be in the state reach some increasing values of a scale."""
        system, persons = self._system, self._persons
        rows = np.flatnonzero(system.on_line(persons, state) & among)
        entrants = np.flatnonzero(system.entrants(persons, state) & among)
        to[None].append(self._reaching(rows, persons[scale][rows], values))
        if system.is_duration(state, scale):
            to[state].append(self._reaching(entrants, np.zeros(len(entrants)), values))
        elif state in system.durations:
            to[None].append(self._reaching(entrants, persons[scale][entrants], values))

    def _reaching(self, rows: Integers, clock: Floats, values: Floats) -> Points:
        low, high = np.searchsorted(values, [clock + TOLERANCE, clock + self._end + TOLERANCE], side="right")
        owner, place = expand(low, high - low)
        return rows[owner], values[place] - clock[owner]

    def _add_jumps(self, way: Way) -> None:
        system, persons, jumps, state = self._system, self._persons, way.jumps, way.origin
        assert jumps is not None
        rows = np.flatnonzero(system.on_line(persons, state) | system.entrants(persons, state))
        if not len(rows):
            return
        stratum, entry = np.full(len(persons), -1), 0.0 if state in system.durations else None
        stratum[rows] = way.strata(system.placed(persons, state, rows, np.zeros(len(rows)), entry))
        clock = np.append(persons[jumps.scale][rows], [0.0] * system.is_duration(state, jumps.scale))
        low, high = np.fmin.reduce(clock), np.fmax.reduce(clock) + self._end + TOLERANCE
        halfway = np.full(len(rows), self._end / 2)
        risks = way.rate(system.placed(persons, state, rows, halfway, None if entry is None else halfway))
        risk = np.nan_to_num(risks, posinf=0).mean()
        affordable = int((400 if system.durations else 20_000) * self._effort)
        small = []
        for own in np.unique(stratum[rows]):
            part = np.arange(*jumps.bounds[own : own + 2])
            part = part[(jumps.times[part] > low) & (jumps.times[part] <= high)]
            times, sizes = jumps.times[part], jumps.sizes[part] * risk
            kept = np.ones(len(part), dtype=bool)
            if len(part) > affordable:
                kept = sizes > max(LARGE_JUMP, np.sort(sizes)[-_MOST_MOMENTS:][0] * (len(part) > _MOST_MOMENTS))
            self._add(self.moments, state, jumps.scale, times[kept], stratum == own)
            if not kept.all():
                small.append((times[~kept], sizes[~kept]))
                cumulated = np.cumsum(sizes[~kept])
                quantiles = times[~kept][np.searchsorted(cumulated, cumulated[-1] * np.arange(1, 8) / 8)]
                self._add(self.edges, state, jumps.scale, np.unique(quantiles), stratum == own)
        if small:
            times, sizes = np.concatenate(small, axis=1)
            self.spread_jumps[way] = times, sizes

    def _add_echoes(self) -> None:
        """Those who enter a slot together meet the jumps of its time since entry together too."""
        delays = _distinct(np.concatenate([[], *(joined(self.moments[slot])[1] for slot in self._system.durations)]))
        found = new = _distinct(_keys(joined(self.moments[None])))
        most = _MOST_MOMENTS * len(self._persons)
        while 0 < len(new) * len(delays) < 100 * most:
            later = (new[:, None] + 1j * delays).ravel()
            later = _distinct(later[later.imag <= self._end + TOLERANCE])
            known = found[np.minimum(np.searchsorted(found, later - 1j * TOLERANCE), len(found) - 1)]
            new = later[np.abs(known - later) > TOLERANCE]
            if len(found) + len(new) > most:
                return
            found = np.sort(np.append(found, new))
            self.moments[None].append((new.real.astype(np.int64), new.imag))

    def _scan(self, way: Way, longest: float) -> None:
        """Search a rate that can only be evaluated for steps, along several lines of the Lexis diagram."""
        system, persons, state, end = self._system, self._persons, way.origin, self._end
        count = int(np.clip(max(4096 * self._effort, 4 * end / longest), 64, 8192))
        grid = end * np.unique([*np.linspace(0, 1, count + 1)[1:], *np.geomspace(1e-7, 0.1, count // 4)])

        def steps(who: Booleans, point: Callable[[Floats], tuple[Floats, Any]]) -> Points:
            def along(rows: Integers, x: Floats) -> Floats:
                return way.rate(system.placed(persons, state, rows, *point(x)))

            rows = np.flatnonzero(who)
            parts = np.array_split(rows, len(rows) * len(grid) // 2**18 + 1)
            return joined(map(partial(_steps, along, grid), parts))

        self.edges[None].append(steps(system.on_line(persons, state), lambda x: (x, None)))
        if state in system.durations:
            entrants = system.entrants(persons, state)
            self.edges[state].append(steps(entrants, lambda x: (np.full(len(x), end), x)))
            if not system.graph.timeless[system.graph.slots.index(state)]:
                at_entry = steps(entrants, lambda x: (x, grid[0] / 2))
                self.edges[None] += [at_entry, self._after_steps_in_entry_time(way, at_entry)]
                diagonal = steps(entrants, lambda x: (x, x * (1 - 1e-12)))
                self.edges[None].append(diagonal)
                self.edges[state].append(diagonal)

    def _after_steps_in_entry_time(self, way: Way, steps: Points) -> Points:
        """Those who entered before such a step keep the old rate, so the cells after it must be as short as a stay."""
        (rows, times), near = steps, 1e-5 * self._end
        rows, times = rows[times > near], times[times > near]
        if not len(rows):
            return rows, times
        before, after, earlier = (
            way.rate(self._system.placed(self._persons, way.origin, rows, times + shift, np.full(len(rows), stay)))
            for shift, stay in ((-near / 2, near / 100), (near, near / 100), (near, 2 * near))
        )
        with np.errstate(invalid="ignore"):
            keeps = np.abs(earlier - before) < np.abs(earlier - after)
        self.has_slanted_steps |= bool(keeps.any())
        ladder = self._end * 0.5 ** np.arange(2, 15)
        later = (times[keeps, None] + ladder).ravel()
        return rows[keeps].repeat(len(ladder))[later < self._end], later[later < self._end]


def _steps(along: Callable[[Integers, Floats], Floats], grid: Floats, rows: Integers) -> Points:
    """Close in on each span in which nearly all of the change comes in one half."""
    x, most = np.tile(np.sort([*grid, *(grid[1:] + grid[:-1]) / 2]), (len(rows), 1)), 5000 * len(rows)
    while len(rows):
        values = along(rows.repeat(x.shape[1]), x.ravel()).reshape(x.shape)
        low, middle, high = values[:, :-2:2], values[:, 1::2], values[:, 2::2]
        with np.errstate(all="ignore"):
            line, span = np.nonzero(np.abs(low - 2 * middle + high) > np.abs(high - low) / 2 + 1e-4 * (low + high))
        if len(line) > most:
            raise UnsolvableError("a rate is too rough")
        rows, begin, end = rows[line], x[line, 2 * span], x[line, 2 * span + 2]
        if not len(rows) or (end - begin).max() < 1e-11 * grid[-1]:
            return rows, end
        # A span that is narrow enough already stays as it is, while the wider ones catch up.
        x = begin[:, None] + np.maximum(end - begin, 1e-12 * grid[-1])[:, None] * np.linspace(0, 1, 17)
    return joined([])


def _compiled_breaks(path: CompiledPath, end: float) -> Iterable[tuple[str, Floats]]:
    for component in path.components:
        for curve in component.curves:
            yield from curve.bands
            yield curve.scale, _notable_breaks(curve.functions, end)


def _notable_breaks(functions: Piecewise, end: float) -> Floats:
    """The steps of a log rate, and the knots of pieces so narrow that a first grid could pass over them."""
    breaks = functions.breaks

    def at_breaks(pieces: slice) -> Floats:
        powers = np.vander(breaks - functions.origins[pieces], 4, increasing=True)
        return np.clip(np.nan_to_num(np.einsum("pkd,pd->pk", functions.coefficients[pieces], powers), nan=-99), -99, 99)

    before, after = at_breaks(slice(0, -1)), at_breaks(slice(1, None))
    is_step = (np.abs(after - before) > 1e-3).any(axis=1)
    gaps = np.diff(breaks, prepend=-np.inf, append=np.inf)
    is_narrow = np.minimum(gaps[1:], gaps[:-1]) < end / 16
    if (is_narrow & ~is_step).sum() > 12:
        change = np.append(0, np.abs(before[1:] - after[:-1]).max(axis=1)).cumsum()
        is_narrow &= np.diff(change // max(1.0, change[-1] / 64), prepend=-1) > 0
    return breaks[is_step | is_narrow]


def _keys(points: Points) -> Any:
    """Complex numbers sort by their real part first."""
    return points[0] + 1j * points[1]


def _distinct(values: Any) -> Any:
    values = np.sort(values)
    return values[np.abs(np.diff(values, prepend=-1)) > TOLERANCE]


def _is_lattice(times: Floats) -> bool:
    """Whether times look rounded: the smallest gap between them is a common one."""
    gaps = np.diff(_distinct(times - times.min()))
    return len(gaps) > 0 and bool(np.mean(gaps < gaps.min() + 4 * TOLERANCE) > 0.2)
