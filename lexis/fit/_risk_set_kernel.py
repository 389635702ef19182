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
def accumulate_backwards(factor: Array, addend: Array) -> Array:
    """y[k] = addend[k] + factor[k] * y[k + 1], and 0 at the end."""
    y = np.zeros(len(addend) + 1)
    for k in range(len(addend) - 1, -1, -1):
        y[k] = addend[k] + factor[k] * y[k + 1]
    return y
