"""The compiled bookkeeping of lives: from one step to the next, and from all steps to records."""

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array

# What entry to a state, or an event, does to a time scale.
RUNS_ON, STARTS_IF_MISSING, RESTARTS = range(3)

# Less than this is rounding, even of a calendar year. A Cox jump that is resumed has more left.
_NO_TIME = 2e-12
_ONE = np.uint64(1)  # Unsigned positions spare numba its check for negative ones.


@inline
def _after(clock: float, duration: float, rule: int) -> float:
    starts = (rule == RESTARTS) | ((rule == STARTS_IF_MISSING) & np.isnan(clock))
    return 0.0 if starts else clock + duration


@kernel
def settle(
    duration: Array, target: Array, state: Array, remaining: Array, margin: float, absorbing: Array, resumes: Array
) -> tuple[Array, Array, Array, Array]:
    """Cut the steps off at the end: their lengths, their exit states, which are complete, and who goes on."""
    size = len(duration)
    length, exit, complete = np.empty(size), np.empty_like(state), np.empty(size, dtype=np.bool_)
    going, count = np.empty(size, dtype=np.int64), 0
    for i in range(size):
        complete[i] = duration[i] <= remaining[i] + margin
        length[i] = min(duration[i], remaining[i])
        exit[i] = state[i] + complete[i] * (target[i] - state[i])
    for i in range(size):
        least = _NO_TIME if len(resumes) and resumes[i] else margin
        going[count] = i
        count += (length[i] < remaining[i] - least) & ~absorbing[exit[i]]
    return length, exit, complete, going[:count]


@kernel
def advance(
    going: Array, clocks: Array, duration: Array, state: Array, exit: Array, at_entry: Array, at_event: Array
) -> Array:
    """The clocks of those who go on. `at_entry` has a rule by scale and state, and `at_event` by scale and person."""
    later = np.empty((len(clocks), len(going)))
    for k in range(len(clocks)):
        for j in range(len(going)):
            i = np.uint64(going[j])
            rule = at_entry[k, np.uint64(exit[i])] * (exit[i] != state[i])
            later[k, j] = _after(clocks[k, i], duration[i], max(rule, at_event[k, i]) if len(at_event) else rule)
    return later


@kernel
def replay(
    copies: Array,
    records: Array,
    clocks: Array,
    state: Array,
    duration: Array,
    exit: Array,
    at_entry: Array,
    at_event: Array,
    first: int,
    times: Array,
    current: Array,
) -> tuple[Array, Array]:
    """Write the clocks and the state at the start of each record, from place `first` on.

    Each column of `clocks` and `state` starts so many `copies`, and each life has so many `records`. Returns each
    record's life and column. No loop branches on where a life ends, which a processor cannot predict.
    """
    size = len(duration)
    begins, source = np.zeros(size, dtype=np.int8), np.empty(size, dtype=np.int64)
    at, count = 0, 0
    for column in range(len(copies)):
        start = at
        for _ in range(copies[column]):
            begins[at] = 1
            at, count = at + records[count], count + 1
        source[start:at] = column
    life, later = np.empty(size, dtype=np.int64), np.empty(size, dtype=np.uint64)
    own, count = current[first : first + size], 0
    for j in range(size):
        later[j - count] = j
        count += begins[j]
        life[j], own[j] = count - 1, state[np.uint64(source[j])]
    later = later[: size - count]  # The records that follow another.
    for record in later:
        own[record] = exit[record - _ONE]
    for k in range(len(clocks)):
        clock = times[k, first : first + size]
        for j in range(size):
            clock[j] = clocks[k, np.uint64(source[j])]
        for record in later:
            i = record - _ONE
            rule = at_entry[k, np.uint64(exit[i])] * (exit[i] != own[i])
            clock[record] = _after(clock[i], duration[i], max(rule, at_event[k, i]) if len(at_event) else rule)
    return life, source


@kernel
def keep_earlier(times: Array, exit: int, best: Array, limit: Array, winner: Array) -> None:
    """Let the exit take the lead wherever its time is before the best so far."""
    for i in range(len(times)):
        winner[i] = exit if times[i] < best[i] else winner[i]
        best[i], limit[i] = min(best[i], times[i]), min(limit[i], times[i])
