"""Bands of the time since entry to a state: narrow where many leave at a changing rate, however short the stay."""

from __future__ import annotations

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.types import Floats, Integers
from lexis.followup._scales import TOLERANCE
from lexis.predict._landmarks import Landmarks
from lexis.predict._mesh import Mesh, joined
from lexis.predict._system import System, Way
from lexis.simulate._persons import Persons
from lexis.simulate._race import about

# A band is divided while its share of an exit, times the relative change of that rate within it, exceeds this.
_UNEVEN = 0.02
_ROUNDS = 16
_WITHIN = np.array([1e-3, 0.5, 1 - 1e-3])


def first_bands(system: System, persons: Persons, state: int, times: Floats, landmarks: Landmarks) -> Mesh:
    """The bands of a slot on the coarsest grid."""
    end = times[-1]
    ladder = end / 6 * 0.25 ** np.arange(1, np.log(end / times[times > 0][0]) / np.log(4))
    shared = np.unique([*np.linspace(0, end * (1 + 1e-9) + 4 * TOLERANCE, 7), *ladder])
    bands = Mesh.through(
        len(persons), shared, joined(landmarks.edges[state]), joined(landmarks.moments[state]), 1e-14 * end
    )
    # The integrator is slow beside the probes, so it has its turn when they are content.
    for integrates in (False, True):
        active = np.flatnonzero(system.entrants(persons, state))
        for _ in range(_ROUNDS):
            if not len(active):
                break
            own = bands.subset(active)
            halvings = _halvings(system, persons.subset(active), state, own, end, integrates) * own.divisible
            bands = bands.replaced(active, own.divided(halvings))
            active = active[np.unique(own.person[halvings > 0])]
    return bands


def _halvings(system: System, persons: Persons, state: int, bands: Mesh, end: float, integrates: bool) -> Integers:
    """Judge the bands on two lines: that of those who enter at once, and that of the last calendar time."""
    ways, timeless = system.ways_from(state), system.graph.timeless[system.graph.slots.index(state)]
    durations = np.minimum(bands.left[:, None] + bands.width[:, None] * _WITHIN, end * (1 - 1e-9))
    halvings = np.zeros(len(bands), dtype=np.int64)
    for is_diagonal in (True,) if timeless or integrates else (True, False):
        time = durations * (1 + 1e-10) if is_diagonal else np.full(durations.shape, end)
        probes = system.placed(persons, state, bands.person.repeat(3), time.ravel(), durations.ravel())
        rates = np.nan_to_num([way.rate(probes).reshape(-1, 3) for way in ways], posinf=1e100).clip(max=1e100)
        gathered = rates[:, :, 1] * [_measure(system, way, probes, bands, end) for way in ways]
        change = np.ptp(rates, axis=2) / np.maximum(rates.max(axis=2), 1e-300)
        if is_diagonal and integrates:
            # The simulation's integrator finds a peak between the probes, wherever somebody lives to meet it.
            rows = np.flatnonzero((_shares(ways, bands, gathered)[1] > 1e-9) & (bands.width > 0))
            at_left = system.placed(persons, state, bands.person[rows], bands.left[rows], bands.left[rows])
            for k in (k for k, way in enumerate(ways) if way.jumps is None):
                true = np.nan_to_num(integral(ways[k], at_left, np.minimum(bands.right, end)[rows] - bands.left[rows]))
                larger = np.maximum(np.maximum(true, gathered[k, rows]), 1e-300)
                change[k, rows] = np.maximum(change[k, rows], np.abs(true - gathered[k, rows]) / larger)
                gathered[k, rows] = larger
        shares, _, total = _shares(ways, bands, gathered)
        uneven = (shares * change > _UNEVEN).any(axis=0)
        halvings = np.maximum(halvings, uneven * np.where(total > 8, 3, 1 + (bands.left == 0)))
    return halvings


def _shares(ways: list[Way], bands: Mesh, gathered: Floats) -> tuple[Floats, Floats, Floats]:
    """Each band's share of all who take each way, the chance to reach the band, and its cumulative intensity."""
    total = gathered[[way.exit.event is None for way in ways]].sum(axis=0)
    capped = np.minimum(total, 100)
    reach = np.exp(capped - bands.so_far(capped))
    taking = gathered * reach * np.where(total > 1e-9, -np.expm1(-total) / np.maximum(total, 1e-9), 1)
    overall = np.add.reduceat(taking, bands.first[:-1], axis=1)[:, bands.person]
    return taking / np.maximum(overall, 1e-12), reach, total


def _measure(system: System, way: Way, probes: Persons, bands: Mesh, end: float) -> Floats:
    """What a way's rate or risk is multiplied by in each band. Jumps in calendar time count as evenly spread."""
    if way.jumps is None:
        return bands.width
    cumulated, at_left = np.append(0, np.cumsum(way.jumps.sizes)), probes.subset(np.arange(0, len(probes), 3))
    strata = way.strata(at_left)
    if system.is_duration(way.origin, way.jumps.scale):
        return np.diff(cumulated[np.array(jump_spans(way, strata, np.zeros(len(bands)), bands))], axis=0)[0]
    clock = at_left[way.jumps.scale] - at_left.elapsed
    whole = cumulated[way.jumps_up_to(strata, clock + end)] - cumulated[way.jumps_up_to(strata, clock)]
    return whole * bands.width / end


def starting_powers(system: System, persons: Persons, end: float) -> Floats:
    """By way and person, the power of the time since entry that a rate starts as. 0 stands for a smooth start."""
    powers = np.zeros((len(system.ways), len(persons)))
    for own, way in zip(powers, system.ways, strict=True):
        if way.jumps is None and way.origin in system.durations:
            rows = np.flatnonzero(system.entrants(persons, way.origin)).repeat(2)
            durations = np.tile([1e-10, 2e-10], len(rows) // 2) * end
            rates = way.rate(system.placed(persons, way.origin, rows, np.full(len(rows), end / 2), durations))
            with np.errstate(all="ignore"):
                own[rows[::2]] = np.log2(rates[1::2] / rates[::2])
    # Powers above 1 are smooth enough as they are.
    return np.where((np.abs(powers) > 1e-3) & (np.abs(powers) < 1), powers, 0)


def mean_over_middle(bands: Mesh, powers: Floats) -> Floats:
    """The mean in each band of each person's power of the time since entry, over its value in the middle."""
    k = 1 + powers[bands.person]
    with np.errstate(all="ignore"):
        half = bands.width / 2 / bands.middle
        return np.where((k != 1) & (half > 1e-4), ((1 + half) ** k - np.abs(1 - half) ** k) / (2 * half * k), 1.0)


def jump_spans(way: Way, strata: Integers, clock: Floats, mesh: Mesh) -> tuple[Integers, Integers]:
    """The first jump of each cell and the first beyond it, for a scale that is `clock` at time 0.

    A jump that is tied with the end of a cell belongs to it, unless a moment follows to take it.
    """
    before_moment = np.append(mesh.width[1:] == 0, False)
    high = way.jumps_up_to(strata, clock + mesh.right + np.where(before_moment, -TOLERANCE, TOLERANCE))
    low, first = np.roll(high, 1), mesh.first[:-1]
    low[first] = way.jumps_up_to(strata[first], clock[first] + TOLERANCE)
    return np.minimum(low, high), high


def integral(way: Way, persons: Persons, length: Floats) -> Floats:
    """The cumulative intensity from now, as a simulation finds it. It is NaN where the rate is undefined."""
    if not len(persons):
        return np.empty(0)
    with about(*way.names):
        try:
            return way.exit.cumulative(persons, length)
        except LexisError:
            # The rate may overflow only after everybody has left, so stop as soon as they have.
            times, total = way.exit.path.invert(persons, np.full(len(persons), 1e9), length)
    return np.where(times <= length, 1e9, np.where(np.isnan(times), np.nan, total))
