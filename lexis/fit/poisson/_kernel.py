"""The compiled pass of the usual model: Poisson, with the log link and a narrow design."""

import numpy as np

from lexis._support.jit import kernel
from lexis._support.types import Array

_TILE = 256


@kernel
def poisson_sums(z: Array, point: Array, offset: Array, events: Array, time: Array, out: Array) -> float:
    """The log likelihood. Adds the information to `out`, and the score to its last column.

    `z` has the rows across. Each tile of them is read from memory once, and then stays in the nearest cache.
    """
    width, value = len(z), 0.0
    left, right, product = np.zeros((width, _TILE)), np.zeros((width + 1, _TILE)), np.empty((width, width + 1))
    eta, expected = np.empty(_TILE), np.empty(_TILE)
    for start in range(0, len(time), _TILE):
        stop = min(start + _TILE, len(time))
        size, own_events, own_time, own_offset = stop - start, events[start:stop], time[start:stop], offset[start:stop]
        for i in range(size):
            eta[i] = own_offset[i]
        for j in range(width):
            column, coefficient = z[j, start:stop], point[j]
            for i in range(size):
                left[j, i] = column[i]
                eta[i] += coefficient * column[i]
            for i in range(size, _TILE):
                left[j, i] = 0.0
        subtotal = 0.0
        for i in range(size):
            expected[i] = own_time[i] * np.exp(eta[i])
            right[width, i] = own_events[i] - expected[i]
            subtotal += own_events[i] * eta[i] - expected[i]
        value += subtotal
        for j in range(width):
            for i in range(size):
                right[j, i] = expected[i] * left[j, i]
        np.dot(left, right.T, product)
        for j in range(width):
            for k in range(width + 1):
                out[j, k] += product[j, k]
    return value
