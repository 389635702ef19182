"""Random numbers as a hash of seed, person, step and stream, so that no order of work can change them."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import whole_number
from lexis._support.types import Array


def resolve_seed(seed: Any) -> int:
    """The seed as an integer: fresh entropy for None, or one draw of a numpy generator."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return whole_number(seed, "seed", least=0)


def digest(*parts: Any) -> np.uint64:
    """64 bits that are the same in every process, unlike Python's own hash."""
    text = "\0".join(map(str, parts))
    return np.uint64(int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little"))


def id_hashes(ids: pd.Series) -> Array:
    """An unsigned integer for each id. A whole number stands for itself, whatever its dtype."""
    values = np.asarray(ids)
    if values.dtype == object and pd.api.types.infer_dtype(values) == "integer":
        values = values.astype(np.int64)
    if values.dtype.kind in "iu" or (values.dtype.kind == "f" and (values % 1 == 0).all()):
        return values.astype(np.int64).view(np.uint64)
    return pd.util.hash_array(values.astype(str).astype(object), categorize=False)
