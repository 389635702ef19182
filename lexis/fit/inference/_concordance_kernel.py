"""The compiled count of concordant pairs."""

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array


@inline
def _count(tree: Array, rank: int, change: int) -> None:
    node = rank + 1
    while node < len(tree):
        tree[node] += change
        node += node & -node


@inline
def _below(tree: Array, rank: int) -> int:
    total = 0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


@kernel
def count_pairs(
    rank: Array, event: Array, entering: Array, first_rows: Array, leaving: Array, last_rows: Array
) -> tuple[int, int, int]:
    """Over all events, those at risk whose rank is lower, the same and higher. A Fenwick tree holds the ranks."""
    tree = np.zeros(rank.max() + 2, dtype=np.int32)
    lower = same = higher = 0
    for k in range(len(first_rows) - 1):
        for i in entering[first_rows[k] : first_rows[k + 1]]:
            _count(tree, rank[i], 1)
        ending = leaving[last_rows[k] : last_rows[k + 1]]
        for i in ending:
            if event[i]:
                _count(tree, rank[i], -1)
        everybody = _below(tree, len(tree) - 1)
        for i in ending:
            if event[i]:
                below, up_to = _below(tree, rank[i]), _below(tree, rank[i] + 1)
                lower, same, higher = lower + below, same + up_to - below, higher + everybody - up_to
        for i in ending:
            if not event[i]:
                _count(tree, rank[i], -1)
    return lower, same, higher
