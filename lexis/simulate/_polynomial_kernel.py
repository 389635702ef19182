"""The rate over a short step, as a polynomial in s, which runs from -1 to 1. Both paths integrate and invert it so."""

from typing import Any

from lexis._support.jit import inline, kernel_step

Polynomial = Any  # Nine rising powers, as a tuple.


@inline
def exp_series(level: float, a: float, b: float, c: float) -> Polynomial:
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
def times_small(p: Polynomial, d: float, e: float, f: float) -> Polynomial:
    """`p` times exp(d s^4 + e s^5 + f s^6), where those are small."""
    middle = (p[4] + d * p[0], p[5] + d * p[1] + e * p[0], p[6] + d * p[2] + e * p[1] + f * p[0])
    last = p[8] + d * (p[4] + d * p[0] / 2) + e * p[3] + f * p[2]
    return (p[0], p[1], p[2], p[3], *middle, p[7] + d * p[3] + e * p[2] + f * p[1], last)


@inline
def plus(p: Polynomial, q: Polynomial) -> Polynomial:
    low = (p[0] + q[0], p[1] + q[1], p[2] + q[2], p[3] + q[3])
    return (*low, p[4] + q[4], p[5] + q[5], p[6] + q[6], p[7] + q[7], p[8] + q[8])


@inline
def _value(p: Polynomial, s: float) -> float:
    s2 = s * s
    s4 = s2 * s2
    return p[0] + s * p[1] + s2 * (p[2] + s * p[3]) + s4 * (p[4] + s * p[5] + s2 * (p[6] + s * p[7]) + s4 * p[8])


@inline
def area(p: Polynomial) -> float:
    return 2 * (p[0] + p[2] * (1 / 3) + p[4] * (1 / 5) + p[6] * (1 / 7) + p[8] * (1 / 9))


@kernel_step
def share_reaching(p: Polynomial, share: float) -> float:
    """The part of the step, from 0 to 1, over which the polynomial gathers `share` of its area."""
    head = (p[0], p[1] * (1 / 2), p[2] * (1 / 3), p[3] * (1 / 4), p[4] * (1 / 5))
    mean = (*head, p[5] * (1 / 6), p[6] * (1 / 7), p[7] * (1 / 8), p[8] * (1 / 9))
    wanted = share * area(p) - _value(mean, -1.0)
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
