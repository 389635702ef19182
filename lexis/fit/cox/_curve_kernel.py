"""The compiled pass that gives many profiles their residual lives at once."""

import math

import numpy as np

from lexis._support.jit import kernel
from lexis._support.types import Array


@kernel
def lives_backwards(
    gaps: Array,
    jumps: Array,
    variances: Array,
    mean_of: Array,
    means: Array,
    edges: Array,
    segment: Array,
    slot: Array,
    ratios: Array,
    x: Array,
    state: Array,
    out: Array,
) -> None:
    """Go back through the event times `edges[0]` to `edges[-1]`, with the profiles in the innermost loops.

    `state` has a column for each profile: the area under its curve from just before an event time, that area's
    variance, and its gradient in the coefficients. From `edges[c]` on, the profiles have the risks `ratios[segment[c]]`
    and the covariates `x[segment[c]]`, and the state there goes to `out[slot[c]]` unless the slot is negative.
    """
    width, size = means.shape[1], state.shape[1]
    area, variance = state[0], state[1]
    # The gradient is brought up to date only where the means or the covariates change.
    surviving, decay, on_mean, on_x = np.empty(size), np.ones(size), np.zeros(size), np.zeros(size)
    for cell in range(len(segment) - 1, -1, -1):
        ratio = ratios[segment[cell]]
        largest = ratio.max()
        for k in range(edges[cell + 1] - 1, edges[cell] - 1, -1):
            jump, gap, spread = jumps[k], gaps[k], variances[k]
            if largest * jump < 0.002:  # The series is exact to rounding, and can be vectorised.
                for m in range(size):
                    z = ratio[m] * jump
                    surviving[m] = 1 - z * (1 - z * (1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120)))))
            else:
                for m in range(size):
                    surviving[m] = math.exp(-ratio[m] * jump)
            for m in range(size):
                area[m] = surviving[m] * (gap + area[m])
            for m in range(size):
                variance[m] = surviving[m] ** 2 * variance[m] + spread * (ratio[m] * area[m]) ** 2
            for m in range(size):
                on_mean[m] = surviving[m] * on_mean[m] + jump * ratio[m] * area[m]
                decay[m] *= surviving[m]
            if k == edges[cell] or mean_of[k - 1] != mean_of[k]:
                for c in range(width):
                    mean, gradient = means[mean_of[k], c], state[2 + c]
                    for m in range(size):
                        gradient[m] = decay[m] * gradient[m] - mean * on_mean[m]
                for m in range(size):
                    on_x[m] = decay[m] * on_x[m] + on_mean[m]
                for m in range(size):
                    decay[m], on_mean[m] = 1.0, 0.0
        for c in range(width):
            for m in range(size):
                state[2 + c, m] += on_x[m] * x[segment[cell], m, c]
        for m in range(size):
            on_x[m] = 0.0
        if slot[cell] >= 0:
            for c in range(width + 2):
                for m in range(size):
                    out[slot[cell], m, c] = state[c, m]
