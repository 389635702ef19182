"""The compiled loops of `split`: count the pieces, then write them."""

import numpy as np

from lexis._support.jit import kernel
from lexis._support.types import Array
from lexis.followup._search_kernel import after


@kernel
def count_breaks(
    times: Array, duration: Array, split_on: Array, edges: Array, bounds: Array, tol: float, first: Array
) -> int:
    """Note each record's first inner break on each scale, and return an upper bound on the pieces."""
    total = len(duration)
    for k in range(len(split_on)):
        low, high = bounds[k], bounds[k + 1] - 1
        for row in range(len(duration)):
            start = times[split_on[k], row]
            first[k, row] = after(edges, low, high, start + tol)
            total += after(edges, first[k, row], high, start + duration[row]) - first[k, row]
    return total


@kernel
def fill_pieces(
    times: Array,
    duration: Array,
    split_on: Array,
    edges: Array,
    tol: float,
    first: Array,
    rows: Array,
    new_times: Array,
    new_duration: Array,
    last: Array,
) -> int:
    """Walk each record through its breaks on all scales at once, and return the number of pieces."""
    size = 0
    for row in range(len(duration)):
        offset = 0.0
        while True:
            for scale in range(len(times)):
                new_times[scale, size] = times[scale, row] + offset
            end = np.inf
            for k in range(len(split_on)):
                start = times[split_on[k], row]
                while offset > 0 and edges[first[k, row]] - start <= offset + tol:
                    # The piece starts on the break itself, free of rounding.
                    new_times[split_on[k], size] = edges[first[k, row]]
                    first[k, row] += 1
                if edges[first[k, row]] - start < end:
                    end = edges[first[k, row]] - start
            final = end >= duration[row] - tol
            rows[size] = row
            new_duration[size] = (duration[row] if final else end) - offset
            size += 1
            if final:
                break
            offset = end
        last[row] = size - 1
    return size
