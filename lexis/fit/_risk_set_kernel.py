"""The compiled passes over event times that Cox models and product-limit estimators share."""

import numpy as np

from lexis._support.jit import kernel
from lexis._support.types import Array


@kernel
def bucket_order(bucket: Array, size: int) -> tuple[Array, Array]:
    """A stable counting sort: the order, and where each bucket starts in it."""
    first = np.zeros(size + 1, dtype=np.int64)
    for value in bucket:
        first[value + 1] += 1
    for k in range(size):
        first[k + 1] += first[k]
    order, filled = np.empty(len(bucket), dtype=np.int64), first.copy()
    for i in range(len(bucket)):
        order[filled[bucket[i]]] = i
        filled[bucket[i]] += 1
    return order, first


@kernel
def order_by_span(low: Array, high: Array, size: int) -> tuple[Array, Array, Array]:
    """The rows with `low` < `high` by `high`, then by `low`, and their two ends. The ends travel with each row."""
    places = np.zeros((2, size + 2), dtype=np.int64)
    for i in range(len(low)):
        places[0, low[i] + 1] += low[i] < high[i]
        places[1, high[i] + 1] += low[i] < high[i]
    for k in range(size + 1):
        places[0, k + 1] += places[0, k]
        places[1, k + 1] += places[1, k]
    by_low = np.empty((places[0, -1], 2), dtype=np.int64)
    for i in range(len(low)):
        if low[i] < high[i]:
            at = places[0, low[i]]
            by_low[at, 0], by_low[at, 1], places[0, low[i]] = i, high[i], at + 1
    ordered, first = np.empty((3, len(by_low)), dtype=np.int64), 0
    for k in range(size + 1):
        for j in range(first, places[0, k]):
            end = by_low[j, 1]
            at = places[1, end]
            ordered[0, at], ordered[1, at], ordered[2, at], places[1, end] = by_low[j, 0], k, end, at + 1
        first = places[0, k]
    return ordered[0], ordered[1], ordered[2]


@kernel
def accumulate_backwards(factor: Array, addend: Array) -> Array:
    """y[k] = addend[k] + factor[k] * y[k + 1], and 0 at the end."""
    y = np.zeros(len(addend) + 1)
    for k in range(len(addend) - 1, -1, -1):
        y[k] = addend[k] + factor[k] * y[k + 1]
    return y
