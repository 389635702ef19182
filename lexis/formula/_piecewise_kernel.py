"""The compiled evaluation of piecewise cubics."""

import numpy as np

from lexis._support.jit import kernel
from lexis._support.types import Array


@kernel
def evaluate(breaks: Array, origins: Array, coefficients: Array, x: Array, out: Array) -> None:
    """Fill `out[k, i]` with function `k` at `x[i]`, in short loops that the processor can vectorise."""
    piece, z = np.empty(512, dtype=np.uint64), np.empty(512)
    for start in range(0, len(x), 512):
        part = x[start : start + 512]
        piece[:] = 0
        for edge in breaks:
            for i in range(len(part)):
                piece[i] += np.uint64(edge <= part[i])
        for i in range(len(part)):
            z[i] = part[i] - origins[piece[i]]
        for k in range(len(out)):
            row, c = out[k, start : start + 512], coefficients[:, k]
            for i in range(len(part)):
                p = piece[i]
                row[i] = c[p, 0] + z[i] * (c[p, 1] + z[i] * (c[p, 2] + z[i] * c[p, 3]))
