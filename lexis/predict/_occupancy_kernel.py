"""The compiled solver: carry probability through the cells of a grid.

Within a cell the rates are constant in calendar time, and the forward equations are solved exactly. Where a state's
rates depend on the time since entry, they are constant within bands of it. Those who enter in one cell are then a
cohort whose durations have the density that steady entry would give them, so a stay may be far shorter than a cell.
A cell or band without width holds jumps: everybody who is there meets them at once, and nobody meets them twice.
"""

import math
from typing import Any

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array

# A cell's cumulative intensity is cut to this, which leaves a stay of a hundred-millionth of the cell.
_MOST = 1e8
_GONE = 1e-30
_TIED = 2.0**-26
# What a cohort's passage through a cell gives, after the count of each way out.
_REMAIN, _STAY = -1, -2


@kernel
def _decay(x: float) -> tuple[float, float, float]:
    """exp(-x), and the integrals of exp(-x z) and z exp(-x z) over z from 0 to 1."""
    if x < 0.03:
        second = 1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040)))))
        mean = 1 - x * second
        return 1 - x * mean, mean, mean - second
    left = math.exp(-x)
    mean = (1 - left) / x
    return left, mean, (mean - left) / x


@kernel
def _doubled(q: Array, fastest: float, x: Array, inflow: Array, mean: Array) -> None:
    """As `_advance`, for a stiff generator: take a tiny step with matrices, and double it again and again."""
    size, doublings = len(x), int(math.log2(fastest)) + 2
    step = 0.5**doublings
    # The exponential, and its first and second integral.
    power, terms, new = np.zeros((size, size)), np.zeros((3, size, size)), np.zeros((3, size, size))
    for i in range(size):
        power[i, i] = 1.0
    for order in range(18):
        for i in range(size):
            for j in range(size):
                terms[0, i, j] += power[i, j]
                terms[1, i, j] += power[i, j] * step / (order + 1)
                terms[2, i, j] += power[i, j] * step * step / ((order + 1) * (order + 2))
                new[0, i, j] = 0.0
                for k in range(size):
                    new[0, i, j] += power[i, k] * q[k, j] * step / (order + 1)
            for j in range(size):
                power[i, j] = new[0, i, j]
    for _ in range(doublings):
        for i in range(size):
            for j in range(size):
                new[0, i, j], new[1, i, j] = 0.0, terms[1, i, j]
                new[2, i, j] = terms[2, i, j] + step * terms[1, i, j]
                for k in range(size):
                    for order in range(3):
                        new[order, i, j] += terms[0, i, k] * terms[order, k, j]
        terms, new, step = new, terms, 2 * step
    for j in range(size):
        power[0, j] = mean[j] = 0.0
        for i in range(size):
            power[0, j] += x[i] * terms[0, i, j] + inflow[i] * terms[1, i, j]
            mean[j] += x[i] * terms[1, i, j] + inflow[i] * terms[2, i, j]
    for j in range(size):
        x[j] = power[0, j]


@kernel
def _advance(q: Array, x: Array, inflow: Array, mean: Array, work: Array) -> None:
    """Solve x' = xQ + inflow over one unit of time, and leave the integral of x in `mean`."""
    size, fastest = len(x), 0.0
    for j in range(size):
        fastest = max(fastest, -q[j, j])
    if fastest > 3:
        _doubled(q, fastest, x, inflow, mean)
    else:
        for j in range(size):
            work[0, j] = mean[j] = x[j]
        bound = 1.0
        for power in range(1, 50):
            old, new, share, mean_share = (power - 1) % 2, power % 2, 1 / power, 1 / (power + 1)
            for j in range(size):
                term = inflow[j] if power == 1 else 0.0
                for i in range(size):
                    term += work[old, i] * q[i, j]
                work[new, j] = term * share
                x[j] += work[new, j]
                mean[j] += work[new, j] * mean_share
            # The last state of a chain is first reached by a late term, and it too must be right.
            bound *= 2 * fastest * share
            if bound < 1e-13 and power > min(size, 8):
                break


@inline
def _cross(
    low: float,
    width: float,
    h: float,
    band: int,
    last: int,
    shift: int,
    bands: Any,
    table: Array,
    ways: int,
    out: Array,
) -> None:
    """Take a cohort with durations from `low` over `width` through a cell of length `h`.

    A negative `low` stands for those who enter during the cell. Band `b` has the row `b + shift` of the table.
    """
    band_left, band_right, leaves = bands
    lead = h if low < 0 else 0.0
    low, short, end = max(low, 0.0), min(width, h), width + h - lead
    y, weight, alive, before = 0.0, lead, 1.0, lead
    remain = stay = 0.0
    for k in range(ways):
        out[k] = 0.0
    while y < end and alive > _GONE:
        row, total = band + shift, 0.0
        for k in range(ways):
            total += table[row, k] * leaves[k]
        if band_left[band] == band_right[band]:
            left, mean, _ = _decay(total)
            for k in range(ways):
                out[k] += alive * mean * weight * table[row, k]
            alive *= left
        else:
            edge = end if band == last else min(band_right[band] - low, end)
            while y < edge:
                # The number of the cohort's members who pass a duration is linear between these corners.
                to = min(edge, short if y + lead < short else end - short if y < end - short else end)
                left, mean, moment = _decay(total * (to - y))
                after, span = min(to + lead, short, end - to), alive * (to - y)
                passing = span * (weight * (mean - moment) + after * moment)
                for k in range(ways):
                    out[k] += passing * table[row, k]
                stay += passing
                before += span * mean if y + to < 2 * (width - lead) else 0.0
                remain += span * mean if y + to > 2 * (h - lead) else 0.0
                y, weight, alive = to, after, alive * left
        band += 1
    for k in range(ways):
        out[k] /= before
    out[_REMAIN], out[_STAY] = remain / before, stay / before


@kernel
def _cross_together(
    low: float,
    h: float,
    reach: float,
    band: int,
    last: int,
    shift: int,
    bands: Any,
    table: Array,
    ways: int,
    out: Array,
) -> None:
    """As `_cross`, for persons who all entered at one moment. They meet the jumps up to `reach` from now."""
    band_left, band_right, leaves = bands
    alive, stay = 1.0, 0.0
    for k in range(ways):
        out[k] = 0.0
    while band <= last and band_left[band] - low < max(h, reach) and alive > _GONE:
        begin, end = band_left[band] - low, band_right[band] - low
        is_jump = band_left[band] == band_right[band]
        span = (1.0 if _TIED < begin < reach else 0.0) if is_jump else min(end, h) - max(begin, 0.0)
        if span > 0:
            total = 0.0
            for k in range(ways):
                total += table[band + shift, k] * leaves[k]
            left, mean, _ = _decay(total * span)
            for k in range(ways):
                out[k] += alive * span * mean * table[band + shift, k]
            stay += 0.0 if is_jump else alive * span * mean
            alive *= left
        band += 1
    out[_REMAIN], out[_STAY] = alive, stay


@kernel
def _meet_jumps(
    low: float, width: float, band: int, last: int, shifts: Any, bands: Any, table: Array, ways: int, out: Array
) -> None:
    """Take a cohort through a moment.

    `shifts` lead to the rows of its jumps and to those of the cell before, and say if any jump is in calendar time.
    """
    band_left, band_right, leaves = bands
    shift, shift_before, in_calendar = shifts
    for k in range(len(out)):
        out[k] = 0.0
    if width == 0:
        total, own = 0.0, in_calendar
        while band <= last and band_left[band] < low + _TIED:
            is_jump = band_left[band] == band_right[band]
            for k in range(ways if is_jump or own else 0):
                out[k] += table[band + shift, k]
                total += table[band + shift, k]
            band, own = band + 1, own and is_jump
        out[_REMAIN], mean, _ = _decay(total)
        for k in range(ways):
            out[k] *= mean
        return
    alive, weights = 1.0, 0.0
    while in_calendar and band <= last and band_left[band] < low + width and alive > _GONE:
        span, earlier, total = min(band_right[band] - low, width) - max(band_left[band] - low, 0.0), 0.0, 0.0
        for k in range(ways):
            earlier += table[band + shift_before, k] * leaves[k]
            total += table[band + shift, k]
        left, mean, _ = _decay(earlier * (1.0 if band_left[band] == band_right[band] else span))
        weight, alive = alive * span * mean, alive * left
        left, mean, _ = _decay(total)
        for k in range(ways):
            out[k] += weight * mean * table[band + shift, k]
        out[_REMAIN] += weight * left
        band, weights = band + 1, weights + weight
    for k in range(len(out)):
        out[k] /= weights if weights != 0 else 1.0
    out[_REMAIN] += weights == 0


@kernel
def _invert(matrix: Array) -> None:
    """Invert in place. The matrix is the identity less some chances, so its pivots are positive."""
    for k in range(len(matrix)):
        pivot, matrix[k, k] = 1 / max(matrix[k, k], 1e-14), 1.0
        for j in range(len(matrix)):
            matrix[k, j] *= pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]


@kernel
def occupy(
    graph: Any, cells: Any, layout: Any, line: Array, table: Array, out: Array, flows: Array, work: Array
) -> None:
    """Fill `out[person, time]`: by state the probability, time, discounted time and a gap; by edge two counts.

    `line[cell, edge]` are the cumulative intensities of those who are in no cohort. `flows[cell, edge]` gets
    the cell's count, and `work[person]` the number of passages of a cohort through a cell. `Graph` and `Layout`
    explain the rest. The exits of the state `closed` are left out.
    """
    origin, target, first_edge, slot, slot_state, timeless, closed = graph
    start, first_cell, left, right, discount, report = cells
    first_band, band_left, band_right, first_row, n_rows = layout
    size, edges, slots = len(slot), len(origin), len(slot_state)
    longest = 0
    for person in range(len(start)):
        longest = max(longest, first_cell[person + 1] - first_cell[person])
    x, inflow, mean, stay, held = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    rate, flow, leaves, totals = np.zeros(edges), np.zeros(edges), np.zeros(edges), np.zeros(out.shape[2])
    q, terms, onward = np.zeros((size, size)), np.zeros((2, size)), np.zeros((slots, size))
    mass, young = np.zeros((slots, longest)), np.zeros((slots, table.shape[1] + 2))
    entries, arrivals, passed = np.zeros((slots, slots)), np.zeros(slots), np.zeros(table.shape[1] + 2)
    oldest = np.zeros(slots, dtype=np.int64)
    for e in range(edges):
        leaves[e] = target[e] >= 0

    for person in range(len(start)):
        first = first_cell[person]
        for i in range(size):
            x[i] = i == start[person]
        for i in range(len(totals)):
            totals[i] = 0.0
        for s in range(slots):
            oldest[s] = first
        for cell in range(first, first_cell[person + 1]):
            h = right[cell] - left[cell]
            for i in range(size):
                inflow[i] = stay[i] = held[i] = total = 0.0
                if slot[i] >= 0 and x[i] < _GONE:  # The starters have left, and their rates may be undefined by now.
                    x[i] = 0.0
                is_open = i != closed and (slot[i] < 0 or x[i] > 0)
                for e in range(first_edge[i], first_edge[i + 1]):
                    rate[e], flow[e] = line[cell, e] if is_open else 0.0, 0.0
                    total += rate[e] * leaves[e]
                for e in range(first_edge[i], first_edge[i + 1] if total > _MOST else 0):
                    rate[e] *= _MOST / total
                for e in range(first_edge[i], first_edge[i + 1] if h == 0 else 0):
                    flow[e], rate[e] = x[i] * _decay(min(total, _MOST))[1] * rate[e], 0.0
                x[i] *= math.exp(-total) if h == 0 else 1.0

            for s in range(slots):
                state, band, shift = slot_state[s], first_band[s, person], first_row[s, cell] - first_band[s, person]
                edge, ways = first_edge[state], first_edge[state + 1] - first_edge[state]
                last, bands = band + n_rows[s, cell] - 1, (band_left, band_right, leaves[edge : edge + ways])
                for k in range(young.shape[1]):
                    young[s, k] = 0.0
                young[s, _REMAIN] = 1.0
                if n_rows[s, cell] == 0 or state == closed:
                    continue
                while oldest[s] < cell and mass[s, oldest[s] - first] == 0:
                    oldest[s] += 1
                work[person] += cell - oldest[s]
                for cohort in range(cell if h > 0 else cell - 1, oldest[s] - 1, -1):
                    own = 1.0 if cohort == cell else mass[s, cohort - first]
                    if own == 0:
                        continue
                    low, width = left[cell] - right[cohort], right[cohort] - left[cohort]
                    while band < last and band_right[band] <= (low - _TIED if width == 0 else low):
                        band += 1
                    if h == 0:
                        shifts = (shift, first_row[s, cell - 1] - first_band[s, person], not timeless[s])
                        _meet_jumps(low, width, band, last, shifts, bands, table, ways, passed)
                    elif width == 0:
                        before_jump = cell + 1 < first_cell[person + 1] and right[cell + 1] == right[cell]
                        reach = h - _TIED if before_jump else h + _TIED
                        _cross_together(low, h, reach, band, last, shift, bands, table, ways, passed)
                    else:
                        _cross(low, width, h, band, last, shift, bands, table, ways, passed)
                    if cohort == cell:
                        for k in range(len(passed)):
                            young[s, k] = passed[k]
                        continue
                    for k in range(ways):
                        flow[edge + k] += own * passed[k]
                    stay[state] += own * passed[_STAY]
                    own *= passed[_REMAIN]
                    mass[s, cohort - first] = 0.0 if own < _GONE else own
                    held[state] += own

            # Entrants who leave within the cell count as passing straight on. `entries[a, b]` is how often an
            # arrival at one slot enters another, and `onward` where it comes to rest outside the slots.
            for s in range(slots):
                for b in range(slots):
                    entries[s, b] = s == b
                for j in range(size):
                    onward[s, j] = 0.0
                edge, arrivals[s] = first_edge[slot_state[s]], 0.0
                for e in range(edge, first_edge[slot_state[s] + 1]):
                    if target[e] >= 0 and slot[target[e]] >= 0:
                        entries[s, slot[target[e]]] -= young[s, e - edge]
            _invert(entries)
            for i in range(size):
                for j in range(size):
                    q[i, j] = 0.0
            for e in range(edges):
                if slot[origin[e]] >= 0 and target[e] >= 0 and slot[target[e]] < 0:
                    b = slot[origin[e]]
                    for s in range(slots):
                        onward[s, target[e]] += entries[s, b] * young[b, e - first_edge[origin[e]]]
            for e in range(edges):
                if target[e] < 0:
                    continue
                q[origin[e], origin[e]] -= rate[e]
                if slot[target[e]] < 0:
                    q[origin[e], target[e]] += rate[e]
                    inflow[target[e]] += flow[e]
                else:
                    for j in range(size):
                        q[origin[e], j] += rate[e] * onward[slot[target[e]], j]
                        inflow[j] += flow[e] * onward[slot[target[e]], j]
            _advance(q, x, inflow, mean, terms)

            for e in range(edges):
                flow[e] += mean[origin[e]] * rate[e]
                if target[e] >= 0 and slot[target[e]] >= 0:
                    arrivals[slot[target[e]]] += flow[e]
            for b in range(slots):
                entered, state = 0.0, slot_state[b]
                for s in range(slots):
                    entered += arrivals[s] * entries[s, b]
                for e in range(first_edge[state], first_edge[state + 1]):
                    flow[e] += entered * young[b, e - first_edge[state]]
                stay[state] += entered * young[b, _STAY]
                mass[b, cell - first] = entered * young[b, _REMAIN]
                held[state] += entered * young[b, _REMAIN]
            for i in range(size):
                totals[i] = x[i] + held[i]
                totals[size + i] += mean[i] * h + stay[i]
                totals[2 * size + i] += (mean[i] * h + stay[i]) * discount[cell]
            for e in range(edges):
                flows[cell, e] = flow[e]
                totals[4 * size + e] += flow[e]
                totals[4 * size + edges + e] += flow[e] * discount[cell]
            for i in range(len(totals) if report[cell] >= 0 else 0):
                out[person, report[cell], i] = totals[i]
