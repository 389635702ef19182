"""The compiled steps of the integration: cut records at the breaks, and evaluate a design of piecewise cubics."""

import numpy as np

from lexis._support.jit import kernel
from lexis._support.types import Array


@kernel
def cut(
    clocks: Array, duration: Array, breaks: Array, bounds: Array, gap: float, first: int, record: Array, ends: Array
) -> tuple[int, int]:
    """Fill `record` and `ends` with panels, from the record `first` on. Returns their number and the next record.

    Scale `s` has the breaks ``breaks[bounds[s]:bounds[s + 1]]``, of which the last is infinite. A break within `gap`
    of another, or of a record's end, makes no panel.
    """
    scales = len(clocks)
    place, due = np.empty(scales, np.int64), np.empty(scales)
    count = 0
    for i in range(first, len(duration)):
        if count + len(breaks) >= len(record):
            return count, i
        for s in range(scales):
            k, span, start = bounds[s], bounds[s + 1] - bounds[s], clocks[s, i]
            while span > 1:  # A binary search without branches.
                half = span // 2
                k += half * (breaks[k + half - 1] <= start)
                span -= half
            place[s], due[s] = k, breaks[k] - start
        low, last = 0.0, duration[i] - gap
        while True:
            high, soonest = last, -1
            for s in range(scales):
                if due[s] < high:  # Never, where the scale is missing.
                    high, soonest = due[s], s
            if soonest < 0:
                break
            place[soonest] += 1
            due[soonest] = breaks[place[soonest]] - clocks[soonest, i]
            if high > low + gap:
                record[count], ends[0, count], ends[1, count] = i, low, high
                count, low = count + 1, high
        record[count], ends[0, count], ends[1, count] = i, low, duration[i]
        count += 1
    return count, len(duration)


@kernel
def fill(
    times: Array,
    record: Array,
    clocks: Array,
    breaks: Array,
    origins: Array,
    bounds: Array,
    cubics: Array,
    uses: Array,
    fixed: Array,
    out: Array,
) -> None:
    """Fill `out[j, q, i]` with column `j` at `times[q, i]`, the node `q` of panel `i`.

    A column is its `fixed` value for the record, times a cubic for each row (column, scale, first piece) of `uses`.
    On each scale, the piece after the last serves where the scale is missing. The inner loops run across panels, so
    that the processor can vectorise them.
    """
    nodes, size = times.shape
    piece, z = np.zeros((len(clocks), size), np.uint64), np.empty((len(clocks), nodes, size))
    at, c0, c1, c2, c3 = np.empty(size), np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for s in range(len(clocks)):
        own, clock, first, last = piece[s], clocks[s], bounds[s], bounds[s + 1] - 1
        for i in range(size):
            c0[i] = clock[record[i]]
            at[i] = c0[i] + times[nodes // 2, i]
        for k in range(first, last - 1):
            edge = breaks[k]
            for i in range(size):
                own[i] += np.uint64(edge <= at[i])
        for i in range(size):
            if np.isnan(c0[i]):
                own[i], c0[i] = last - first, 0.0
            c0[i] -= origins[np.uint64(first) + own[i]]
        for q in range(nodes):
            row, time = z[s, q], times[q]
            for i in range(size):
                row[i] = c0[i] + time[i]
    use = 0
    for j in range(len(out)):
        values = fixed[j]
        for i in range(size):
            at[i] = values[np.uint64(record[i])]
        started = False
        while use < len(uses) and uses[use, 0] == j:
            own, table = piece[uses[use, 1]], cubics[uses[use, 2] :]
            for i in range(size):
                p = own[i]
                c0[i], c1[i], c2[i], c3[i] = table[p, 0], table[p, 1], table[p, 2], table[p, 3]
            for q in range(nodes):
                row, x = out[j, q], z[uses[use, 1], q]
                if started:
                    for i in range(size):
                        row[i] *= c0[i] + x[i] * (c1[i] + x[i] * (c2[i] + x[i] * c3[i]))
                else:
                    for i in range(size):
                        row[i] = at[i] * (c0[i] + x[i] * (c1[i] + x[i] * (c2[i] + x[i] * c3[i])))
            use, started = use + 1, True
        for q in range(0 if started else nodes):
            row = out[j, q]
            for i in range(size):
                row[i] = at[i]
