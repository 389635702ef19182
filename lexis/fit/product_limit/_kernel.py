"""The compiled passes of the product-limit estimators.

The variance is the infinitesimal jackknife: the sum over persons of their influence squared. A person's
vector z holds the influence on the state probabilities, the weight at risk in each state, and the
influence on the time spent in each state. Between the person's own changes, z and so the sum of z z'
move by linear maps that all persons share. A tree of their products brings any z up to date in log time.
"""

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array

_LEAF = 32


@kernel
def occupation(start: Array, first_move: Array, origin: Array, target: Array, hazard: Array, departs: Array) -> Array:
    """The state probabilities at the start and after each event time. `departs` is 0 for a move that only counts."""
    p = np.empty((len(first_move), len(start)))
    for k in range(len(first_move)):
        for state in range(len(start)):
            p[k, state] = p[k - 1, state] if k else start[state]
        for m in range(first_move[k - 1] if k else 0, first_move[k]):
            p[k, origin[m]] -= p[k - 1, origin[m]] * hazard[m] * departs[m]
            p[k, target[m]] += p[k - 1, origin[m]] * hazard[m]
    return p


@inline
def _step(z: Array, row: int, k: int, moves: tuple[Array, ...], flow: Array) -> None:
    """Carry one vector over event time k."""
    gaps, first_move, origin, target, hazard, departs, leverage = moves
    size = z.shape[1] // 3
    for state in range(size):
        z[row, 2 * size + state] += gaps[k] * z[row, state]
    for m in range(first_move[k], first_move[k + 1]):
        flow[m - first_move[k]] = hazard[m] * (z[row, origin[m]] - leverage[m] * z[row, size + origin[m]])
    for m in range(first_move[k], first_move[k + 1]):
        z[row, origin[m]] -= flow[m - first_move[k]] * departs[m]
        z[row, target[m]] += flow[m - first_move[k]]


@kernel
def step_products(moves: tuple[Array, ...], size: int, leaves: int) -> Array:
    """A binary tree whose leaves are the maps of runs of event times, and whose nodes are their products."""
    tree, flow = np.zeros((2 * leaves, 3 * size, 3 * size)), np.empty(size * size)
    for leaf in range(leaves):
        block = tree[leaves + leaf]
        for row in range(3 * size):
            block[row, row] = 1
            for k in range(leaf * _LEAF, min((leaf + 1) * _LEAF, len(moves[0]))):
                _step(block, row, k, moves, flow)
    for node in range(leaves - 1, 0, -1):
        for row in range(3 * size):
            for inner in range(3 * size):
                for column in range(3 * size):
                    tree[node, row, column] += tree[2 * node, row, inner] * tree[2 * node + 1, inner, column]
    return tree


@kernel
def influence_moments(
    moves: tuple[Array, ...],
    tree: Array,
    z: Array,
    first_change: Array,
    person: Array,
    slot: Array,
    amount: Array,
) -> Array:
    """At the start and after each event time: the variance of each probability and time, and their covariance.

    The changes of stage k, which follows event time k - 1, add `amount` to `z[person, slot]`.
    """
    width, leaves, n_times = z.shape[1], len(tree) // 2, len(moves[0])
    size = width // 3
    moments, total = np.empty((n_times + 1, 3, size)), np.zeros((width, width))
    updated, flow, spare = np.full(len(z), -1), np.empty(size * size), np.empty(width)
    for stage in range(n_times + 1):
        for _ in range(2 if stage else 0):  # T' Q T, as rows of Q and then rows of its transpose.
            for row in range(width):
                _step(total, row, stage - 1, moves, flow)
            for row in range(width):
                for column in range(row):
                    total[row, column], total[column, row] = total[column, row], total[row, column]
        for change in range(first_change[stage], first_change[stage + 1]):
            i = person[change]
            k = stage if updated[i] < 0 else updated[i]
            while k < stage:
                if k % _LEAF or k + _LEAF > stage:
                    _step(z, i, k, moves, flow)
                    k += 1
                    continue
                node, span = leaves + k // _LEAF, _LEAF
                while node % 2 == 0 and k + 2 * span <= stage:
                    node, span = node // 2, 2 * span
                spare[:] = 0
                for inner in range(width):
                    if z[i, inner] != 0:
                        for column in range(width):
                            spare[column] += z[i, inner] * tree[node, inner, column]
                for column in range(width):
                    z[i, column] = spare[column]
                k += span
            updated[i], place, added = stage, slot[change], amount[change]
            for column in range(width):
                total[place, column] += added * z[i, column]
                total[column, place] += added * z[i, column]
            total[place, place] += added * added
            z[i, place] += added
        for state in range(size):
            area = 2 * size + state
            moments[stage, 0, state], moments[stage, 1, state] = total[state, state], total[area, area]
            moments[stage, 2, state] = total[state, area]
    return moments


def leaf_count(n_times: int) -> int:
    """The leaves of the tree: a power of two."""
    return 1 << (n_times // _LEAF).bit_length()
