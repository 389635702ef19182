"""The compiled passage through a Cox baseline's jumps."""

from typing import Any

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array
from lexis.simulate._polynomial_kernel import Polynomial

# A Cox baseline's jump is spread over this sliver before its time. That settles ties between exits fairly,
# and is well within the tolerance in which times count as the same.
SLIVER, _TIED = 1e-9, 2.0**-26


@inline
def jumps_up_to(times: Array, low: int, high: int, time: float) -> int:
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
        j = first[i] = jumps_up_to(times, low[i], high[i], clock[i])
        if resumes[i] and j > low[i] and times[j - 1] > clock[i]:
            first[i], spent[i] = j - 1, max(1 - (times[j - 1] - clock[i]) / SLIVER, 0.0)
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
def cross_jumps(p: Polynomial, t: float, h: float, need: float, jumps: tuple[Any, ...], i: int) -> tuple[float, float]:
    """What person `i` gathers in the step of half-length `h` from `t`, and when `need` is met, or infinity."""
    times, sums, centre, clock, following, last, spent = jumps
    low, middle = following[i], clock[i] + t + h - centre
    high = following[i] = jumps_up_to(times, low, last[i], clock[i] + t + 2 * h)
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
    return gathered - passed, max(times[before] - clock[i] - SLIVER * (above - need) / (above - below), 0.0)
