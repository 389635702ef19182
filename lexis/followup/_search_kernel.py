"""Searches for the kernels: bisection, since numba takes over a second to compile numpy's, and Fenwick's tree."""

from lexis._support.jit import inline
from lexis._support.types import Array


@inline
def after(ordered: Array, low: int, high: int, value: float) -> int:
    """The position after the last of `ordered[low:high]` that is at most the value. NaN comes after all."""
    span = high - low
    while span > 1:
        half = span // 2
        low += 0 if ordered[low + half - 1] > value else half
        span -= half
    return low + (span > 0 and not ordered[low] > value)


@inline
def add_to_tree(tree: Array, place: int, change: float) -> None:
    """`tree` is Fenwick's, with the total in its spare first place."""
    tree[0] += change
    node = place + 1
    while node < len(tree):
        tree[node] += change
        node += node & -node
