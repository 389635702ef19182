"""Cumulative hazards and residual lives with their standard errors, for all the profiles of a course at once."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lexis._support.parallel import stop_if_abandoned
from lexis._support.types import Floats, Integers
from lexis.fit._curves import steps_before_start
from lexis.fit._normal import standard_errors
from lexis.fit._result import Estimates
from lexis.fit.cox._courses import Course, Profiles

_MOST_VALUES = 2**20
_MOST_PROFILES = 96


def cumulative_hazards(
    profiles: Profiles, estimates: Estimates, course: Course, first: int, steps: Integers
) -> tuple[Floats, Floats]:
    """The sums of the course's jumps from `first` up to each of `steps`, and their errors: profiles down."""
    from scipy.sparse import csr_array

    base, steps = profiles.baseline, np.maximum(steps, first)
    edges = _cell_edges(course, first, int(steps.max()), steps)
    total, variance = np.zeros((2, len(edges), len(course.members)))
    for members in _blocks(len(course.members), _MOST_PROFILES):
        gradient = np.zeros((members.stop - members.start, len(estimates.coefficients)))
        spread = np.zeros(len(gradient))
        for cells in _blocks(len(edges) - 1, _MOST_VALUES // (gradient.size + len(gradient))):
            segment, ratios, x = _risks(profiles, estimates, course, edges[cells], members)
            ratios, x = ratios[segment], x[segment]
            own, starts = course.own[edges[cells.start] : edges[cells.stop]], edges[cells] - edges[cells.start]
            jumps, variances = (np.add.reduceat(part[own], starts)[:, None] for part in (base.jumps, base.variances))
            shape = (len(starts), len(base.means))
            means = csr_array((base.jumps[own], base.mean_of[own], np.append(starts, len(own))), shape) @ base.means
            gradients = gradient + np.cumsum(ratios[:, :, None] * (jumps[:, :, None] * x - means[:, None]), axis=0)
            spreads = spread + np.cumsum(ratios**2 * variances, axis=0)
            ends = slice(cells.start + 1, cells.stop + 1)
            total[ends, members] = total[cells.start, members] + np.cumsum(ratios * jumps, axis=0)
            variance[ends, members] = spreads + _delta_variance(gradients, estimates)
            gradient, spread = gradients[-1], spreads[-1]
    wanted = np.searchsorted(edges, steps)
    return total[wanted].T, np.sqrt(variance[wanted].T)


def residual_lives(
    profiles: Profiles, estimates: Estimates, course: Course, at: Floats, until: float
) -> tuple[Floats, Floats]:
    """The area under S(u) / S(t) from each t in `at` to `until`, and its error: profiles down.

    The sums run backwards, so a curve that falls to 0 early spoils nothing later.
    """
    from lexis.fit.cox._curve_kernel import lives_backwards

    base, width = profiles.baseline, len(estimates.coefficients)
    own = course.own[: np.searchsorted(base.times[course.own], until)]
    times = np.append(base.times[own], until)
    following = steps_before_start(times[:-1], at, base.coverage.starts[0])
    wanted, place = np.unique(following, return_inverse=True)
    edges = _cell_edges(course, int(wanted[0]), len(own), wanted)
    slot = np.where(np.isin(edges[:-1], wanted), np.searchsorted(wanted, edges[:-1]), -1).astype(np.int64)
    baseline = (np.diff(times), base.jumps[own], base.variances[own], base.mean_of[own].astype(np.int64))
    means = np.require(base.means, np.float64, ["C", "W"])
    area, variance = np.empty((2, len(wanted), len(course.members)))
    for members in _blocks(len(course.members), min(_MOST_PROFILES, 8 * _MOST_VALUES // (len(wanted) * (width + 2)))):
        size = members.stop - members.start
        state, out = np.zeros((width + 2, size)), np.zeros((len(wanted), size, width + 2))
        for cells in reversed(list(_blocks(len(slot), _MOST_VALUES // state.size))):
            segment, ratios, x = _risks(profiles, estimates, course, edges[cells], members)
            some = edges[cells.start : cells.stop + 1]
            lives_backwards(*baseline, means, some, segment, slot[cells], ratios, x, state, out)
        area[:, members], variance[:, members] = out[:, :, 0], out[:, :, 1] + _delta_variance(out[:, :, 2:], estimates)
    return times[following] - at + area[place].T, np.sqrt(variance[place].T)


def _blocks(count: int, most: int) -> Iterator[slice]:
    for first in range(0, count, max(most, 1)):
        stop_if_abandoned()
        yield slice(first, min(first + max(most, 1), count))


def _cell_edges(course: Course, first: int, last: int, wanted: Integers) -> Integers:
    """The ends of runs of event times in which no covariate changes and no result is wanted."""
    edges = np.unique(np.concatenate([[first, last], course.edges, wanted])).astype(np.int64)
    return edges[(edges >= first) & (edges <= last)]


def _risks(
    profiles: Profiles, estimates: Estimates, course: Course, starts: Integers, members: slice
) -> tuple[Integers, Floats, Floats]:
    """For the segments that hold these event times: which holds each, and their profiles' risks and covariates."""
    segments, segment = np.unique(np.searchsorted(course.edges, starts, side="right") - 1, return_inverse=True)
    rows = course.rows[segments, members]
    x, offset = profiles.covariates(rows.ravel(), course.readings[segments].repeat(rows.shape[1]))
    ratios = np.exp(x @ estimates.coefficients + offset - profiles.baseline.level)
    return (
        segment.astype(np.int64),
        ratios.reshape(rows.shape),
        np.ascontiguousarray(x).reshape(*rows.shape, x.shape[1]),
    )


def _delta_variance(gradients: Floats, estimates: Estimates) -> Floats:
    down, across, width = gradients.shape
    flat = gradients.reshape(down * across, width)
    return standard_errors(flat, estimates.covariance, np.zeros(len(flat))).reshape(down, across) ** 2
