"""Steps of the compiled solver: linear equations with constant coefficients, solved exactly."""

import math

from lexis._support.jit import kernel_step
from lexis._support.types import Array


@kernel_step
def decay(x: float) -> tuple[float, float, float]:
    """exp(-x), and the integrals of exp(-x z) and z exp(-x z) over z from 0 to 1."""
    if x < 0.03:
        second = 1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040)))))
        mean = 1 - x * second
        return 1 - x * mean, mean, mean - second
    left = math.exp(-x)
    mean = (1 - left) / x
    return left, mean, (mean - left) / x


@kernel_step
def _doubled(q: Array, fastest: float, x: Array, inflow: Array, mean: Array, room: Array) -> None:
    """As `advance`, for a stiff generator: take a tiny step with matrices, and double it again and again."""
    size, doublings = len(x), int(math.log(fastest) / math.log(2)) + 2
    step = math.ldexp(1.0, -doublings)
    # The exponential, and its first and second integral.
    power, terms, new = room[0], room[1:4], room[4:]
    for i in range(size):
        for j in range(size):
            power[i, j] = 1.0 if i == j else 0.0
            terms[0, i, j] = terms[1, i, j] = terms[2, i, j] = 0.0
    for order in range(18):
        for i in range(size):
            for j in range(size):
                terms[0, i, j] += power[i, j]
                terms[1, i, j] += power[i, j] * step / (order + 1)
                terms[2, i, j] += power[i, j] * step * step / ((order + 1) * (order + 2))
                new[0, i, j] = 0.0
                for k in range(size):
                    new[0, i, j] += power[i, k] * q[k, j] * step / (order + 1)
            for j in range(size):
                power[i, j] = new[0, i, j]
    for _ in range(doublings):
        for i in range(size):
            for j in range(size):
                new[0, i, j], new[1, i, j] = 0.0, terms[1, i, j]
                new[2, i, j] = terms[2, i, j] + step * terms[1, i, j]
                for k in range(size):
                    for order in range(3):
                        new[order, i, j] += terms[0, i, k] * terms[order, k, j]
        terms, new, step = new, terms, 2 * step
    for j in range(size):
        power[0, j] = mean[j] = 0.0
        for i in range(size):
            power[0, j] += x[i] * terms[0, i, j] + inflow[i] * terms[1, i, j]
            mean[j] += x[i] * terms[1, i, j] + inflow[i] * terms[2, i, j]
    for j in range(size):
        x[j] = power[0, j]


@kernel_step
def advance(q: Array, x: Array, inflow: Array, mean: Array, room: Array) -> None:
    """Solve x' = xQ + inflow over one unit of time, and leave the integral of x in `mean`."""
    size, fastest = len(x), 0.0
    for j in range(size):
        fastest = max(fastest, -q[j, j])
    if fastest > 3:
        _doubled(q, fastest, x, inflow, mean, room)
    else:
        for j in range(size):
            room[0, 0, j] = mean[j] = x[j]
        bound = 1.0
        for power in range(1, 50):
            old, new, share, mean_share = (power - 1) % 2, power % 2, 1 / power, 1 / (power + 1)
            for j in range(size):
                term = inflow[j] if power == 1 else 0.0
                for i in range(size):
                    term += room[old, 0, i] * q[i, j]
                room[new, 0, j] = term * share
                x[j] += room[new, 0, j]
                mean[j] += room[new, 0, j] * mean_share
            # The last state of a chain is first reached by a late term, and it too must be right.
            bound *= 2 * fastest * share
            if bound < 1e-13 and power > min(size, 8):
                break


@kernel_step
def invert(matrix: Array) -> None:
    """Invert in place. The matrix is the identity less some chances, so its pivots are positive."""
    for k in range(len(matrix)):
        pivot, matrix[k, k] = 1 / max(matrix[k, k], 1e-14), 1.0
        for j in range(len(matrix)):
            matrix[k, j] *= pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]
