"""The general path's inversion of a cumulative intensity: step by step, from five evaluations of the rate."""

import math
from typing import Any

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array
from lexis.simulate._jump_kernel import cross_jumps, jumps_up_to
from lexis.simulate._polynomial_kernel import area, share_reaching

# The error that one step of the general path may have: a share of what it gathers, and a floor for jumps.
RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-4, 3e-7

# Where the general path evaluates a rate, in sixteenths of the step. They are uneven because a rate that
# rises by yearly bands would look like a straight line at even ones.
NODES = np.array([0, 3, 7, 12, 16])
TO_POWERS = np.linalg.inv(np.vander(NODES / 8 - 1, increasing=True))


@inline
def _power(k: int, r1: float, r2: float, r3: float, r4: float) -> float:
    """A coefficient of the quartic that is 0 at the first node and has these values at the others."""
    return TO_POWERS[k, 1] * r1 + TO_POWERS[k, 2] * r2 + TO_POWERS[k, 3] * r3 + TO_POWERS[k, 4] * r4


@kernel
def judge(
    values: Array,
    active: Array,
    t: Array,
    step: Array,
    need: Array,
    first: Array,
    jumps: tuple[Any, ...],
    out: Array,
    total: Array,
) -> None:
    """Take or refuse one step of the general path for the `active` persons, and choose their next.

    `first` holds the rate at the step's start and `values` that at its other nodes. A step is refused
    where the quartic through them has a large fourth power.
    """
    for a in range(len(active)):
        i = active[a]
        # A rate may be undefined at the very moment of entry, as Weibull's is.
        r0, h = first[i] if first[i] < np.inf else values[a, 0], step[i]
        r1, r2, r3, r4 = values[a, 0] - r0, values[a, 1] - r0, values[a, 2] - r0, values[a, 3] - r0
        p0, p4 = r0 + _power(0, r1, r2, r3, r4), _power(4, r1, r2, r3, r4)
        error = abs(p4) * h / 8
        smallest = h <= max(1e-13 * t[i], 1e-100)
        if not error < np.inf:
            step[i] = h / 8
            if smallest:
                out[i] = np.nan
            continue
        p1, p2, p3 = _power(1, r1, r2, r3, r4), _power(2, r1, r2, r3, r4), _power(3, r1, r2, r3, r4)
        allowed = ABSOLUTE_ERROR + RELATIVE_ERROR * min(values[a, 1] * h, 1.0) + 1e-14 * r0 * h
        if len(jumps[0]):  # The risk must be close to a quadratic, but only where there are jumps.
            times, sums, _, clock, following, last, _ = jumps
            high = jumps_up_to(times, following[i], last[i], clock[i] + t[i] + h)
            mass = sums[high, 0] - sums[following[i], 0]
            error, allowed = (abs(p3) / 4 + abs(p4)) * mass, ABSOLUTE_ERROR + RELATIVE_ERROR * values[a, 1] * mass
        growth = 0.8 * math.sqrt(math.sqrt(allowed / max(error, allowed / 625)))
        if error > allowed and not smallest:
            step[i] = h * min(max(growth, 0.1), 0.5)
            continue
        rate = (p0, p1, p2, p3, p4, 0.0, 0.0, 0.0, 0.0)
        gathered = h / 2 * area(rate)
        if len(jumps[0]):
            gathered, out[i] = cross_jumps(rate, t[i], h / 2, need[i], jumps, i)
        elif gathered >= need[i]:
            out[i] = t[i] + h * share_reaching(rate, need[i] / gathered)
        total[i] += gathered
        t[i], need[i], first[i], step[i] = t[i] + h, need[i] - gathered, values[a, 3], h * max(growth, 1.0)
