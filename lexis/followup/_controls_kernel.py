"""The compiled draw of controls from risk sets."""

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array
from lexis.followup._search_kernel import add_to_tree


@inline
def _find(tree: Array, place: int) -> int:
    """The person with so many before them. The tree has a power of two of persons."""
    node, step = 0, len(tree) // 2
    while step:
        if tree[node + step] <= place:
            node += step
            place -= tree[node]
        step //= 2
    return node


@kernel
def draw_rows(
    person: Array, size: int, entering: Array, low: Array, leaving: Array, high: Array, cases: Array, uniform: Array
) -> Array:
    """For each case in order of time, the rows of distinct others at risk then; -1 where none is left."""
    tree, row_of = np.zeros(size + 1, dtype=np.int64), np.zeros(size, dtype=np.int64)
    drawn, entered, left = np.full(uniform.shape, -1), 0, 0
    for k in range(len(cases)):
        now = high[cases[k]] - 1
        while entered < len(entering) and low[entering[entered]] <= now:
            add_to_tree(tree, person[entering[entered]], 1)
            row_of[person[entering[entered]]] = entering[entered]
            entered += 1
        while left < len(leaving) and high[leaving[left]] <= now:
            add_to_tree(tree, person[leaving[left]], -1)
            left += 1
        add_to_tree(tree, person[cases[k]], -1)
        count = min(uniform.shape[1], tree[0])
        for j in range(count):
            control = _find(tree, int(uniform[k, j] * tree[0]))
            drawn[k, j] = row_of[control]
            add_to_tree(tree, control, -1)
        for j in range(count):
            add_to_tree(tree, person[drawn[k, j]], 1)
        add_to_tree(tree, person[cases[k]], 1)
    return drawn
