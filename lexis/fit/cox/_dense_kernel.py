"""The compiled passes of the Cox model over a dense design, which has the rows across.

They go by tiles, each read from memory once. BLAS is slower on so few columns, and its threads spin beside ours.
"""

import numpy as np

from lexis._support.jit import summing_kernel
from lexis._support.types import Array

_TILE = 512


@summing_kernel
def predictor(x: Array, coefficients: Array, offset: Array, eta: Array) -> None:
    """Write the linear predictor of each row."""
    for start in range(0, len(eta), _TILE):
        own, base = eta[start : start + _TILE], offset[start : start + _TILE]
        for i in range(len(own)):
            own[i] = base[i]
        for c in range(len(x)):
            column, coefficient = x[c, start : start + _TILE], coefficients[c]
            for i in range(len(own)):
                own[i] += coefficient * column[i]


@summing_kernel
def merge_rows(x: Array, risk: Array, bounds: Array, means: Array, totals: Array) -> None:
    """For the rows between each two bounds: write their mean covariates by risk, and their total risk."""
    for group in range(len(totals)):
        first, last, total = bounds[group], bounds[group + 1], 0.0
        for i in range(first, last):
            total += risk[i]
        totals[group], share = total, 1 / total if total > 1e-300 else 0.0
        for c in range(len(x)):
            weighted = 0.0
            for i in range(first, last):
                weighted += risk[i] * x[c, i]
            means[group, c] = weighted * share


@summing_kernel
def cross_products(x: Array, expected: Array, observed: Array, score: Array, half: Array) -> None:
    """Add X'(observed - expected) to `score`, and to `half` what gives X' diag(expected) X with its transpose."""
    scaled = np.empty(_TILE)
    for start in range(0, len(expected), _TILE):
        weight, events = expected[start : start + _TILE], observed[start : start + _TILE]
        for c in range(len(x)):
            column, total = x[c, start : start + _TILE], 0.0
            for i in range(len(weight)):
                scaled[i] = weight[i] * column[i]
                total += (events[i] - weight[i]) * column[i]
            score[c] += total
            for d in range(c + 1):
                other, total = x[d, start : start + _TILE], 0.0
                for i in range(len(weight)):
                    total += scaled[i] * other[i]
                half[c, d] += total / 2 if c == d else total
