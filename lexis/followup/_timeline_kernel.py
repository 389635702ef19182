"""The compiled loops of `Timeline`: sort events within persons, and search them."""

from lexis._support.jit import kernel
from lexis._support.types import Array
from lexis.followup._search_kernel import after

_SHORT = 32


@kernel
def sort_events(person: Array, time: Array, bounds: Array, order: Array, ordered: Array) -> None:
    """Deal the events out to their persons, then sort each person's few: linear, unlike one big sort."""
    free = bounds[:-1].copy()
    for event in range(len(person)):
        slot = free[person[event]]
        order[slot], ordered[slot] = event, time[event]
        free[person[event]] += 1
    for who in range(len(free)):
        low, high = bounds[who], bounds[who + 1]
        gap = 1
        while gap * _SHORT < high - low:
            gap = 3 * gap + 1
        while gap:  # Shell's sort, which for few events is insertion sort.
            for k in range(low + gap, high):
                event, when, slot = order[k], ordered[k], k
                while slot - gap >= low and ordered[slot - gap] > when:
                    order[slot], ordered[slot] = order[slot - gap], ordered[slot - gap]
                    slot -= gap
                order[slot], ordered[slot] = event, when
            gap //= 3


@kernel
def find_passed(person: Array, time: Array, bounds: Array, times: Array, passed: Array) -> None:
    """For each time, the position after the person's last event at or before it."""
    for row in range(len(person)):
        passed[row] = after(times, bounds[person[row]], bounds[person[row] + 1], time[row])
