"""The compiled inversion of cumulative intensities.

Over a short step the rate is a polynomial in s, which runs from -1 to 1. The compiled path gets it from
the series of exp(polynomial), the general path from five evaluations. Both then integrate and invert it alike.
"""

import math
from typing import Any

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array

# The columns of `curves`, which has a row for each curve. A BAND has no values of its own: its piece chooses
# among the functions of the next curve.
COMPONENT, SCALE, FIRST_PIECE, PIECES, FIRST_COEFFICIENT, MODIFIER, KIND = range(7)
SUMMAND, BAND, FIRST_FACTOR, SECOND_FACTOR = range(4)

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
def _times_small(p: Polynomial, d: float, e: float, f: float) -> Polynomial:
    """`p` times exp(d s^4 + e s^5 + f s^6), where those are small."""
    middle = (p[4] + d * p[0], p[5] + d * p[1] + e * p[0], p[6] + d * p[2] + e * p[1] + f * p[0])
    last = p[8] + d * (p[4] + d * p[0] / 2) + e * p[3] + f * p[2]
    return (p[0], p[1], p[2], p[3], *middle, p[7] + d * p[3] + e * p[2] + f * p[1], last)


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
def _from_zero(
    logs: Array, powers: Array, exponents: Array, starts: Array, length: float, need: float
) -> tuple[float, float, float]:
    """A first step where a power's scale is 0: its length, what it gathers, and when `need` is met, or infinity.

    It is so short that nothing else changes, so each component is a Weibull rate. `logs` is used up.
    """
    for k in range(len(logs)):
        while True:
            change = 0.0
            for n in range(6, 0, -1):
                change = (change + abs(logs[k, n])) * length
            for q in range(len(powers)):
                change += abs(exponents[q]) * length / starts[q] if powers[q, 0] == k and starts[q] > 0 else 0.0
            if not 1e-5 < change < np.inf:
                break
            length *= 0.25
    gathered = 0.0
    for k in range(len(logs)):
        level, shape = logs[k, 0], 1.0
        for q in range(len(powers)):
            if powers[q, 0] == k and starts[q] > 0:
                level += exponents[q] * math.log(starts[q])
            elif powers[q, 0] == k:
                shape += exponents[q]
        mass = math.exp(level + shape * math.log(length)) / shape if shape > 0 else np.nan
        logs[k, 0], logs[k, 1], gathered = mass, shape, gathered + mass
    if not gathered < np.inf or gathered < need:
        return length, gathered, np.inf if gathered < np.inf else np.nan
    share = 0.0  # Its log. Newton's method comes from above, and needs one step for one component.
    for _ in range(60):
        value, slope = 0.0, 0.0
        for k in range(len(logs)):
            mass = logs[k, 0] * math.exp(logs[k, 1] * share)
            value, slope = value + mass, slope + mass * logs[k, 1]
        change = math.log(value / need) * value / slope
        share -= change
        if abs(change) < 1e-6:
            break
    return length, gathered, length * math.exp(share)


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
    powers: Array,
    exponents: Array,
    jumps: tuple[Any, ...],
    out: Array,
    total: Array,
) -> None:
    """Write when each cumulative intensity reaches its `target`: infinity after `limit`, NaN if undefined.

    `total` gets what it gathered on the way.

    Between two breaks each component's log rate is one polynomial, so no grid is needed. `powers` has the component
    and the scale of each row of `exponents`.
    """
    jumping, beyond_cubic = len(jumps[0]) > 0, len(powers) > 0
    for j in range(len(curves)):
        beyond_cubic |= curves[j, KIND] == FIRST_FACTOR
    most = (0.08, 0.005, 0.0005, 0.00005) if jumping else (0.7, 0.12, 0.03, 0.006)
    piece, logs = np.empty(len(curves), dtype=np.int64), np.empty((len(levels), 7))
    exponent, start = np.empty(len(powers)), np.empty(len(powers))
    for i in range(len(target)):
        for j in range(len(curves)):
            x, low, span = clocks[curves[j, SCALE], i], curves[j, FIRST_PIECE], curves[j, PIECES]
            if np.isnan(x) and curves[j, KIND] != BAND:
                low, span = low + span, 1
            while span > 1:
                half = span // 2
                low += half if edges[low + half - 1] <= x else 0
                span -= half
            piece[j] = low
        nearest = np.inf  # How far the powers' scales are from 0.
        for q in range(len(powers)):
            x, exponent[q] = clocks[powers[q, 1], i], exponents[q, i]
            x = 1e300 if exponent[q] == 0 else x if x > 1e-200 else 0.0
            start[q] = max(x, _SLIVER) if jumping else x
            nearest = min(nearest, start[q])
        out[i], total[i] = np.inf, 0.0
        t, need = 0.0, target[i]
        while t < limit[i]:
            end, j = limit[i], 0
            for k in range(len(levels)):
                c0, c1, c2, c3, c4, c5, c6, cell = levels[k, i], 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0
                f0, f1, f2, f3 = 0.0, 0.0, 0.0, 0.0
                while j < len(curves) and curves[j, COMPONENT] == k:
                    x, p, kind = clocks[curves[j, SCALE], i], piece[j], curves[j, KIND]
                    x = 0.0 if np.isnan(x) and kind != BAND else x
                    while edges[p] - x <= t:
                        p += 1
                    piece[j], end = p, min(end, edges[p] - x)
                    if kind == BAND:
                        cell, j = cell * curves[j, PIECES] + p - curves[j, FIRST_PIECE], j + 1
                        continue
                    row, w, z = curves[j, FIRST_COEFFICIENT] + p, 1.0, x - origins[p] + t
                    if curves[j, MODIFIER] >= 0:
                        row += (choice[curves[j, MODIFIER], i] + cell) * (curves[j, PIECES] + 1)
                        w, cell = weight[curves[j, MODIFIER], i], 0
                    b1, b2, b3 = coefficients[row, 1], coefficients[row, 2], coefficients[row, 3]
                    b0 = coefficients[row, 0] + z * (b1 + z * (b2 + z * b3))
                    b1, b2 = b1 + z * (2 * b2 + 3 * z * b3), b2 + 3 * z * b3
                    if kind == SUMMAND:
                        c0, c1, c2, c3 = c0 + w * b0, c1 + w * b1, c2 + w * b2, c3 + w * b3
                    elif kind == FIRST_FACTOR:
                        f0, f1, f2, f3 = w * b0, w * b1, w * b2, w * b3
                    else:
                        c0, c1, c2 = c0 + f0 * b0, c1 + f0 * b1 + f1 * b0, c2 + f0 * b2 + f1 * b1 + f2 * b0
                        c3 += f0 * b3 + f1 * b2 + f2 * b1 + f3 * b0
                        c4, c5, c6 = c4 + f1 * b3 + f2 * b2 + f3 * b1, c5 + f2 * b3 + f3 * b2, c6 + f3 * b3
                    j += 1
                logs[k, 0], logs[k, 1], logs[k, 2], logs[k, 3] = c0, c1, c2, c3
                logs[k, 4], logs[k, 5], logs[k, 6] = c4, c5, c6

            if nearest + t == 0:
                t, total[i], out[i] = _from_zero(logs, powers, exponent, start, end, need)
                if out[i] != np.inf:
                    break
                need -= total[i]
                continue
            if end - t > nearest + t:  # The series of a logarithm lets its scale double.
                end = t + (nearest + t)
            h, k = (end - t) / 2, 0  # Half the step, cut down until every series is accurate.
            rate = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            while k < len(levels):
                c1, c2, c3, c4, c5, c6 = logs[k, 1] * h, logs[k, 2] * h * h, logs[k, 3] * h * h * h, 0.0, 0.0, 0.0
                c0, c1, c2 = logs[k, 0] + c1 + c2 + c3, c1 + 2 * c2 + 3 * c3, c2 + 3 * c3
                if beyond_cubic:
                    w = h * h * h * h
                    c4, c5, c6 = logs[k, 4] * w, logs[k, 5] * w * h, logs[k, 6] * w * h * h
                    c0, c1, c2 = c0 + c4 + c5 + c6, c1 + 4 * c4 + 5 * c5 + 6 * c6, c2 + 6 * c4 + 10 * c5 + 15 * c6
                    c3, c4, c5 = c3 + 4 * c4 + 10 * c5 + 20 * c6, c4 + 5 * c5 + 15 * c6, c5 + 6 * c6
                    for q in range(len(powers)):
                        if powers[q, 0] == k:
                            x = start[q] + t + h
                            z, w = h / x, exponent[q]
                            c0, c1, c2 = c0 + w * math.log(x), c1 + w * z, c2 - w * z * z * (1 / 2)
                            w *= z * z * z
                            c3, c4 = c3 + w * (1 / 3), c4 - w * z * (1 / 4)
                            c5, c6 = c5 + w * z * z * (1 / 5), c6 - w * z * z * z * (1 / 6)
                high = abs(c4) + 2 * abs(c5) + 4 * abs(c6)
                if c0 + abs(c1) + abs(c2) + abs(c3) + high < -50:
                    k += 1
                elif abs(c1) > most[0] or abs(c2) > most[1] or abs(c3) > most[2] or high > most[3]:
                    h, k = h * 0.6, 0
                    end, rate = t + 2 * h, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
                else:
                    series = _exp_series(math.exp(c0), c1, c2, c3)
                    rate, k = _plus(rate, _times_small(series, c4, c5, c6) if beyond_cubic else series), k + 1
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
