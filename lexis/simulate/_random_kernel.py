"""The compiled hash behind the random numbers: the output function of SplitMix64, applied twice."""

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array, Floats

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def person_keys(seed: np.uint64, ids: Array, copies: Array) -> Array:
    """The key of each copy of each person."""
    keys = np.empty(len(ids), dtype=np.uint64)
    for i in range(len(ids)):
        keys[i] = _mix(_mix(_mix(ids[i] * _GOLDEN + seed) ^ seed) + np.uint64(copies[i]) * _GOLDEN)
    return keys


@kernel
def uniforms(keys: Array, stream: np.uint64) -> Floats:
    """One number strictly between 0 and 1 for each key."""
    values = np.empty(len(keys))
    for i in range(len(keys)):
        values[i] = (np.int64(_mix(_mix(keys[i] ^ stream) + _GOLDEN) >> np.uint64(12)) + 0.5) * 2.0**-52
    return values
