"""The compiled path's inversion of a cumulative intensity: step by step, from the series of exp(polynomial)."""

import math
from typing import Any

import numpy as np

from lexis._support.jit import kernel, kernel_step
from lexis._support.types import Array
from lexis.simulate._jump_kernel import SLIVER, cross_jumps
from lexis.simulate._polynomial_kernel import area, exp_series, plus, share_reaching, times_small

# The columns of `curves`, which has a row for each curve. A BAND has no values of its own: its piece chooses
# among the functions of the next curve.
COMPONENT, SCALE, FIRST_PIECE, PIECES, FIRST_COEFFICIENT, MODIFIER, KIND = range(7)
SUMMAND, BAND, FIRST_FACTOR, SECOND_FACTOR = range(4)


@kernel_step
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
    powers: Array | None,
    exponents: Array,
    jumps: tuple[Any, ...] | None,
    out: Array,
    total: Array,
) -> None:
    """Write when each cumulative intensity reaches its `target`: infinity after `limit`, NaN if undefined.

    `total` gets what it gathered on the way.

    Between two breaks each component's log rate is one polynomial, so no grid is needed. `powers` has the component
    and the scale of each row of `exponents`. numba leaves out the code for whichever of `powers` and `jumps` is None,
    which shortens the first call.
    """
    jumping, beyond_cubic = jumps is not None, powers is not None
    for j in range(len(curves)):
        beyond_cubic |= curves[j, KIND] == FIRST_FACTOR
    most = (0.08, 0.005, 0.0005, 0.00005) if jumping else (0.7, 0.12, 0.03, 0.006)
    piece, logs = np.empty(len(curves), dtype=np.int64), np.empty((len(levels), 7))
    exponent, start = np.empty(len(exponents)), np.empty(len(exponents))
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
        if powers is not None:
            for q in range(len(powers)):
                x, exponent[q] = clocks[powers[q, 1], i], exponents[q, i]
                x = 1e300 if exponent[q] == 0 else x if x > 1e-200 else 0.0
                start[q] = max(x, SLIVER) if jumping else x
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

            if powers is not None and nearest + t == 0:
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
                if powers is not None:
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
                    series = exp_series(math.exp(c0), c1, c2, c3)
                    rate, k = plus(rate, times_small(series, c4, c5, c6) if beyond_cubic else series), k + 1
            gathered = h * area(rate)
            if not gathered < np.inf or end <= t:
                out[i] = np.nan
                break
            if jumps is not None:
                gathered, out[i] = cross_jumps(rate, t, h, need, jumps, i)
            elif gathered >= need:
                out[i] = t + 2 * h * share_reaching(rate, need / gathered)
            total[i] += gathered
            if gathered >= need or (jumps is not None and jumps[4][i] == jumps[5][i]):
                break
            t, need = end, need - gathered
