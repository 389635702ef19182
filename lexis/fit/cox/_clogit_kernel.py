"""The compiled exact likelihood of matched sets."""

import math

import numpy as np

from lexis._support.jit import kernel
from lexis._support.types import Array


@kernel
def add_sets(x: Array, eta: Array, first_rows: Array, cases: Array, mean_sum: Array, information: Array) -> float:
    """Over all ways to choose the cases of each set: the log total, and the moments of their covariates, summed.

    Rows are added one at a time. The choices of m cases then either pass over the new row, or add it to a choice of
    m - 1, so their law is a mixture. Unlike sums of products, that cannot overflow.
    """
    width, most, total = x.shape[1], cases.max() + 1, 0.0
    log_sum, mean, spread = np.zeros(most), np.zeros((most, width)), np.zeros((most, width, width))
    change = np.empty(width)
    for own in range(len(cases)):
        first, last, wanted = first_rows[own], first_rows[own + 1], cases[own]
        for i in range(first, last):
            for m in range(min(i - first + 1, wanted), max(wanted - (last - i), 0), -1):
                with_row, share = log_sum[m - 1] + eta[i], 1.0
                if m <= i - first:
                    larger = max(log_sum[m], with_row)
                    both = larger + math.log1p(math.exp(-abs(log_sum[m] - with_row)))
                    with_row, share = both, math.exp(with_row - both)
                log_sum[m] = with_row
                for a in range(width):
                    change[a] = mean[m - 1, a] + x[i, a] - mean[m, a]
                    mean[m, a] += share * change[a]
                for a in range(width):
                    for b in range(width):
                        between = (1 - share) * change[a] * change[b]
                        spread[m, a, b] = (1 - share) * spread[m, a, b] + share * (spread[m - 1, a, b] + between)
        total += log_sum[wanted]
        for a in range(width):
            mean_sum[a] += mean[wanted, a]
            for b in range(width):
                information[a, b] += spread[wanted, a, b]
    return total
