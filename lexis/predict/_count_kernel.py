"""The compiled pass over the records behind `n_state`."""

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array


@kernel
def in_order(person: Array, start: Array, duration: Array, tol: float) -> bool:
    """Whether the records are sorted by person and time, with no time missing and no overlap."""
    ordered = True
    for i in range(1, len(person)):
        follows = start[i] >= start[i - 1] + max(duration[i - 1] - tol, 0.0)
        ordered &= (person[i] > person[i - 1]) | ((person[i] == person[i - 1]) & follows)
    return ordered


@inline
def _first_from(grid: Array, per_unit: float, time: float) -> int:
    """The first grid point at or after the time. The guess is right at once on an even grid."""
    k = int(min(max((time - grid[0]) * per_unit + 1, 0.0), len(grid)))
    while k < len(grid) and grid[k] < time:
        k += 1
    while k > 0 and grid[k - 1] >= time:
        k -= 1
    return k


@kernel
def count_states(
    person: Array,
    start: Array,
    duration: Array,
    current: Array,
    exit: Array,
    group: Array,
    grid: Array,
    tol: float,
    changes: Array,
    ended: Array,
    followed: Array,
) -> None:
    """Note at which grid point each count rises and falls, and from which on each life has `ended`."""
    per_unit = (len(grid) - 1) / (grid[-1] - grid[0]) if len(grid) > 1 else 0.0
    for i in range(len(person)):
        followed[current[i]] = True
        if np.isnan(start[i]):
            continue
        end, g = start[i] + duration[i], group[i]
        high = _first_from(grid, per_unit, end - tol)
        changes[g, _first_from(grid, per_unit, start[i] - tol), current[i]] += 1
        changes[g, high, current[i]] -= 1
        if i + 1 == len(person) or person[i + 1] != person[i]:
            beyond = high
            while beyond < len(grid) and grid[beyond] <= end + tol:
                beyond += 1
            if beyond > high:
                changes[g, high, exit[i]] += 1
                changes[g, beyond, exit[i]] -= 1
            ended[g, beyond, exit[i]] += 1
