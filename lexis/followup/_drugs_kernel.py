"""The compiled loop of `add_drug`."""

import numpy as np

from lexis._support.jit import kernel
from lexis._support.types import Array


@kernel
def fill_measures(
    bounds: Array,
    bought: Array,
    amount: Array,
    length: Array,
    latest: Array,
    time: Array,
    tol: float,
    exposed: Array,
    since_first: Array,
    total_time: Array,
    total_dose: Array,
) -> None:
    """Write the measures at each time that has a `latest` purchase."""
    # Summed for each person apart: one running sum over all would lose digits.
    earlier = np.empty((len(bought), 3))
    for who in range(len(bounds) - 1):
        time_so_far = dose_so_far = 0.0
        for k in range(bounds[who], bounds[who + 1]):
            earlier[k, 0], earlier[k, 1], earlier[k, 2] = bought[k] - bought[bounds[who]], time_so_far, dose_so_far
            time_so_far += length[k]
            dose_so_far += amount[k]
    for row in range(len(time)):
        k = latest[row]
        if k >= 0:
            elapsed = time[row] - bought[k] if time[row] - bought[k] > tol else 0.0
            used = min(elapsed, length[k])
            exposed[row] = elapsed < length[k] - tol
            since_first[row] = earlier[k, 0] + elapsed
            total_time[row] = earlier[k, 1] + used
            total_dose[row] = earlier[k, 2] + amount[k] * (used / length[k])
