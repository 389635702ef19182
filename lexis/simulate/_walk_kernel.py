"""The compiled inversion of cumulative intensities.

Over a short step the rate is a polynomial in s, which runs from -1 to 1. The compiled path gets it from
the series of exp(cubic), the general path from five evaluations. Both then integrate and invert it alike.
"""

import math
from typing import Any

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array

# The columns of `curves`, which has a row for each curve. A row whose MODIFIER is BAND has no values of its
# own: its piece chooses among the functions of the next curve.
BAND = -2
COMPONENT, SCALE, FIRST_PIECE, PIECES, FIRST_COEFFICIENT, MODIFIER = range(6)

# The error that one step of the general path may have: a share of what it gathers, and a floor for jumps.
RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-4, 3e-7

# Where the general path evaluates a rate, in sixteenths of the step. They are uneven because a rate that
# rises by yearly bands would look like a straight line at even ones.
NODES = np.array([0, 3, 7, 12, 16])
TO_POWERS = np.linalg.inv(np.vander(NODES / 8 - 1, increasing=True))

# A Cox baseline's jump is spread over this sliver before its time. That settles ties between exits fairly,
# and is well within the tolerance in which times count as the same.
_SLIVER, _TIED = 1e-9, 2.0**-26

Polynomial = Any  # Nine rising powers, as a tuple.


@inline
def _exp_series(level: float, a: float, b: float, c: float) -> Polynomial:
    """`level` * exp(a s + b s^2 + c s^3)."""
    b, c = 2 * b, 3 * c
    e1 = a * level
    e2 = (a * e1 + b * level) * (1 / 2)
    e3 = (a * e2 + b * e1 + c * level) * (1 / 3)
    e4 = (a * e3 + b * e2 + c * e1) * (1 / 4)
    e5 = (a * e4 + b * e3 + c * e2) * (1 / 5)
    e6 = (a * e5 + b * e4 + c * e3) * (1 / 6)
    e7 = (a * e6 + b * e5 + c * e4) * (1 / 7)
    e8 = (a * e7 + b * e6 + c * e5) * (1 / 8)
    return level, e1, e2, e3, e4, e5, e6, e7, e8


@inline
def _plus(p: Polynomial, q: Polynomial) -> Polynomial:
    low = (p[0] + q[0], p[1] + q[1], p[2] + q[2], p[3] + q[3])
    return (*low, p[4] + q[4], p[5] + q[5], p[6] + q[6], p[7] + q[7], p[8] + q[8])


@inline
def _value(p: Polynomial, s: float) -> float:
    s2 = s * s
    s4 = s2 * s2
    return p[0] + s * p[1] + s2 * (p[2] + s * p[3]) + s4 * (p[4] + s * p[5] + s2 * (p[6] + s * p[7]) + s4 * p[8])


@inline
def _area(p: Polynomial) -> float:
    return 2 * (p[0] + p[2] * (1 / 3) + p[4] * (1 / 5) + p[6] * (1 / 7) + p[8] * (1 / 9))


@inline
def _power(k: int, r1: float, r2: float, r3: float, r4: float) -> float:
    """A coefficient of the quartic that is 0 at the first node and has these values at the others."""
    return TO_POWERS[k, 1] * r1 + TO_POWERS[k, 2] * r2 + TO_POWERS[k, 3] * r3 + TO_POWERS[k, 4] * r4


@kernel
def _share_reaching(p: Polynomial, share: float) -> float:
    """The part of the step, from 0 to 1, over which the polynomial gathers `share` of its area."""
    head = (p[0], p[1] * (1 / 2), p[2] * (1 / 3), p[3] * (1 / 4), p[4] * (1 / 5))
    mean = (*head, p[5] * (1 / 6), p[6] * (1 / 7), p[7] * (1 / 8), p[8] * (1 / 9))
    wanted = share * _area(p) - _value(mean, -1.0)
    low, high, s = -1.0, 1.0, 2 * share - 1
    for _ in range(60):
        miss = s * _value(mean, s) - wanted
        low, high = (low, s) if miss > 0 else (s, high)
        change = miss / _value(p, s)
        if not low <= s - change <= high:
            s = (low + high) / 2
            continue
        s -= change
        if abs(change) < 1e-4:  # Newton's next change would be about its square.
            break
    return max((s + 1) / 2, 1e-17)


@inline
def _jumps_up_to(times: Array, low: int, high: int, time: float) -> int:
    span = high - low
    while span > 0:
        half = span // 2
        later = times[low + half] <= time + _TIED
        low, span = (low + half + 1, span - half - 1) if later else (low, half)
    return low


@kernel
def first_jumps(times: Array, clock: Array, low: Array, high: Array, resumes: Array) -> tuple[Array, Array]:
    """Each person's first jump after their clock, within their stratum, and the share of it that has passed."""
    first, spent = np.empty(len(clock), dtype=np.int64), np.zeros(len(clock))
    for i in range(len(clock)):
        j = first[i] = _jumps_up_to(times, low[i], high[i], clock[i])
        if resumes[i] and j > low[i] and times[j - 1] > clock[i]:
            first[i], spent[i] = j - 1, max(1 - (times[j - 1] - clock[i]) / _SLIVER, 0.0)
    return first, spent


@inline
def _over_jumps(p: Polynomial, middle: float, h: float, sums: Array, low: int, high: int) -> float:
    """The sum over some jumps of size times risk. The risk is quadratic about `middle`, a centred time."""
    total = sums[high, 0] - sums[low, 0]
    first = sums[high, 1] - sums[low, 1] - middle * total
    second = sums[high, 2] - sums[low, 2] - middle * (2 * first + middle * total)
    # The bounds hold exactly, and keep rounding harmless in a very short step.
    mean, square = min(max(first / h, -total), total), min(max(second / (h * h), 0.0), total)
    return p[0] * total + (p[1] + 0.75 * p[3]) * mean + p[2] * square


@inline
def _cross_jumps(p: Polynomial, t: float, h: float, need: float, jumps: tuple[Any, ...], i: int) -> tuple[float, float]:
    """What person `i` gathers in the step of half-length `h` from `t`, and when `need` is met, or infinity."""
    times, sums, centre, clock, following, last, spent = jumps
    low, middle = following[i], clock[i] + t + h - centre
    high = following[i] = _jumps_up_to(times, low, last[i], clock[i] + t + 2 * h)
    gathered = _over_jumps(p, middle, h, sums, low, high)
    passed = spent[i] * _over_jumps(p, middle, h, sums, low, low + 1) if spent[i] and high > low else 0.0
    need, spent[i] = need + passed, 0.0
    if not gathered >= need:
        return gathered - passed, np.inf
    before, below, above = low, 0.0, gathered
    while high - before > 1:
        half = (before + high) // 2
        so_far = _over_jumps(p, middle, h, sums, low, half)
        before, below, high, above = (half, so_far, high, above) if so_far < need else (before, below, half, so_far)
    return gathered - passed, max(times[before] - clock[i] - _SLIVER * (above - need) / (above - below), 0.0)


@kernel
def walk(
    clocks: Array,
    target: Array,
    limit: Array,
    levels: Array,
    curves: Array,
    edges: Array,
    origins: Array,
    coefficients: Array,
    choice: Array,
    weight: Array,
    jumps: tuple[Any, ...],
    out: Array,
    total: Array,
) -> None:
    """Write when each cumulative intensity reaches its `target`: infinity after `limit`, NaN if undefined.

    `total` gets what it gathered on the way.

    Between two breaks each component's log rate is one cubic, so no grid is needed.
    """
    jumping = len(jumps[0]) > 0
    most = (0.08, 0.005, 0.0005) if jumping else (0.7, 0.12, 0.03)
    piece = np.empty(len(curves), dtype=np.int64)
    cubic = np.empty((len(levels), 4))
    for i in range(len(target)):
        for j in range(len(curves)):
            x, low, span = clocks[curves[j, SCALE], i], curves[j, FIRST_PIECE], curves[j, PIECES]
            while span > 1:
                half = span // 2
                low += half if edges[low + half - 1] <= x else 0
                span -= half
            piece[j] = low
        out[i], total[i] = np.inf, 0.0
        t, need = 0.0, target[i]
        while t < limit[i]:
            end, j = limit[i], 0
            for k in range(len(levels)):
                c0, c1, c2, c3, cell = levels[k, i], 0.0, 0.0, 0.0, 0
                while j < len(curves) and curves[j, COMPONENT] == k:
                    x, p = clocks[curves[j, SCALE], i], piece[j]
                    while edges[p] - x <= t:
                        p += 1
                    piece[j], end = p, min(end, edges[p] - x)
                    if curves[j, MODIFIER] == BAND:
                        cell, j = cell * curves[j, PIECES] + p - curves[j, FIRST_PIECE], j + 1
                        continue
                    row, w, z = curves[j, FIRST_COEFFICIENT] + p, 1.0, x - origins[p] + t
                    if curves[j, MODIFIER] >= 0:
                        row += (choice[curves[j, MODIFIER], i] + cell) * curves[j, PIECES]
                        w, cell = weight[curves[j, MODIFIER], i], 0
                    b1, b2, b3 = coefficients[row, 1], coefficients[row, 2], coefficients[row, 3]
                    c0 += w * (coefficients[row, 0] + z * (b1 + z * (b2 + z * b3)))
                    c1 += w * (b1 + z * (2 * b2 + 3 * z * b3))
                    c2 += w * (b2 + 3 * z * b3)
                    c3 += w * b3
                    j += 1
                cubic[k, 0], cubic[k, 1], cubic[k, 2], cubic[k, 3] = c0, c1, c2, c3

            h, k = (end - t) / 2, 0  # Half the step, cut down until every series is accurate.
            rate = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            while k < len(levels):
                c1, c2, c3 = cubic[k, 1] * h, cubic[k, 2] * h * h, cubic[k, 3] * h * h * h
                middle, c1, c2 = cubic[k, 0] + c1 + c2 + c3, c1 + 2 * c2 + 3 * c3, c2 + 3 * c3
                if middle + abs(c1) + abs(c2) + abs(c3) < -50:
                    k += 1
                elif abs(c1) > most[0] or abs(c2) > most[1] or abs(c3) > most[2]:
                    h, k = h * 0.6, 0
                    end, rate = t + 2 * h, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
                else:
                    rate, k = _plus(rate, _exp_series(math.exp(middle), c1, c2, c3)), k + 1
            gathered = h * _area(rate)
            if not gathered < np.inf or end <= t:
                out[i] = np.nan
                break
            if jumping:
                gathered, out[i] = _cross_jumps(rate, t, h, need, jumps, i)
            elif gathered >= need:
                out[i] = t + 2 * h * _share_reaching(rate, need / gathered)
            total[i] += gathered
            if gathered >= need or (jumping and jumps[4][i] == jumps[5][i]):
                break
            t, need = end, need - gathered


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
            high = _jumps_up_to(times, following[i], last[i], clock[i] + t[i] + h)
            mass = sums[high, 0] - sums[following[i], 0]
            error, allowed = (abs(p3) / 4 + abs(p4)) * mass, ABSOLUTE_ERROR + RELATIVE_ERROR * values[a, 1] * mass
        growth = 0.8 * math.sqrt(math.sqrt(allowed / max(error, allowed / 625)))
        if error > allowed and not smallest:
            step[i] = h * min(max(growth, 0.1), 0.5)
            continue
        rate = (p0, p1, p2, p3, p4, 0.0, 0.0, 0.0, 0.0)
        gathered = h / 2 * _area(rate)
        if len(jumps[0]):
            gathered, out[i] = _cross_jumps(rate, t[i], h / 2, need[i], jumps, i)
        elif gathered >= need[i]:
            out[i] = t[i] + h * _share_reaching(rate, need[i] / gathered)
        total[i] += gathered
        t[i], need[i], first[i], step[i] = t[i] + h, need[i] - gathered, values[a, 3], h * max(growth, 1.0)
