"""The compiled count of concordant pairs."""

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array
from lexis.followup._search_kernel import add_to_tree


@inline
def _count(tree: Array, own: Array, rank: int, change: float) -> None:
    """`own` holds each rank's weight."""
    own[rank] += change
    add_to_tree(tree, rank, change)


@inline
def _around(tree: Array, own: Array, rank: int) -> tuple[float, float, float]:
    """The weight below a rank, at it, and above it."""
    below, node = 0.0, rank
    while node > 0:
        below += tree[node]
        node -= node & -node
    return below, own[rank], tree[0] - below - own[rank]


@kernel
def count_pairs(
    rank: Array, weight: Array, event: Array, entering: Array, first_rows: Array, last_rows: Array
) -> Array:
    """For each row, the weight of the rows with which it forms a concordant, a tied and a discordant pair.

    The rows are in the order in which they leave.
    """
    size, pairs = rank.max() + 1, np.zeros((len(rank), 3))
    at_risk, at_risk_own, past, past_own = np.zeros(size + 1), np.zeros(size), np.zeros(size + 1), np.zeros(size)
    for k in range(len(first_rows) - 1):
        # A row outlives the events that are past at its exit, less those that were at its entry.
        for i in entering[first_rows[k] : first_rows[k + 1]]:
            _count(at_risk, at_risk_own, rank[i], weight[i])
            below, same, above = _around(past, past_own, rank[i])
            pairs[i, 0], pairs[i, 1], pairs[i, 2] = -above, -same, -below
        ending = range(last_rows[k], last_rows[k + 1])
        for turn in range(2):  # First the rows that end in an event, and then the others.
            for i in ending:
                if event[i] != turn:
                    _count(at_risk, at_risk_own, rank[i], -weight[i])
                    below, same, above = _around(past, past_own, rank[i])
                    pairs[i, 0], pairs[i, 1], pairs[i, 2] = pairs[i, 0] + above, pairs[i, 1] + same, pairs[i, 2] + below
            for i in ending:
                if event[i] and turn == 0:
                    _count(past, past_own, rank[i], weight[i])
                    below, same, above = _around(at_risk, at_risk_own, rank[i])
                    pairs[i, 0], pairs[i, 1], pairs[i, 2] = pairs[i, 0] + below, pairs[i, 1] + same, pairs[i, 2] + above
    return pairs
