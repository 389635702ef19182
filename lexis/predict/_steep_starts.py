"""The error of rates so steep at their start that persons move within the shortest cell, which no halving shows."""

from __future__ import annotations

import numpy as np

from lexis._support.types import Floats
from lexis.predict._system import System, Way
from lexis.simulate._persons import Persons

# Below this sum of two shapes, halving a cell removes so little of their error that the results seem settled.
_SLOWEST = 0.2


def steep_start_error(system: System, persons: Persons, span: float, end: float) -> Floats:
    """For each person, a bound on the share that goes astray within the first `span` of the start or of a stay.

    A cell takes its rates as proportional. Two that start as Weibull rates of different shapes are not, and misplace
    less than the product of their cumulative intensities times the shapes' difference over their sum.
    """
    errors = np.zeros(len(persons))
    starts = [_start(system, way, persons, span, end) for way in system.ways if way.jumps is None]
    for k, (gathered, shape) in enumerate(starts):
        for other_gathered, other_shape in starts[:k]:
            both = shape + other_shape
            growth = (end / span) ** np.where(both < _SLOWEST, both, 0)
            errors += gathered * other_gathered * growth * np.abs(shape - other_shape) / both
    return np.minimum(errors, 1)


def _start(system: System, way: Way, persons: Persons, span: float, end: float) -> Floats:
    """The cumulative intensity over the span and the Weibull shape, at the start or, if that is more, on entry."""
    found = np.array([np.zeros(len(persons)), np.ones(len(persons))])
    for is_entered in (False, True) if way.origin in system.durations else (False,):
        rows = np.flatnonzero((system.entrants if is_entered else system.on_line)(persons, way.origin))
        since = np.tile([span / 2, span], len(rows))
        time, duration = (np.full(len(since), end / 2), since) if is_entered else (since, None)
        rates = way.rate(system.placed(persons, way.origin, rows.repeat(2), time, duration))
        early, late = np.nan_to_num(rates).clip(1e-100, 1e100).reshape(-1, 2).T
        shape = np.maximum(1 + np.log2(late / early), 1e-6)
        own = np.array([late * span / shape, shape])
        found[:, rows] = np.where(own[0] > found[0, rows], own, found[:, rows])
    return found
