"""The compiled solver: carry probability through the cells of a grid.

Within a cell the rates are constant in calendar time, and the forward equations are solved exactly. Where a state's
rates depend on the time since entry, they are constant within bands of it. Those who enter in one cell are then a
cohort whose durations have the density that steady entry would give them, so a stay may be far shorter than a cell.
A cell or band without width holds jumps: everybody who is there meets them at once, and nobody meets them twice.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from lexis._support.jit import kernel
from lexis._support.types import Array

# A cell's cumulative intensity is cut to this, which leaves a stay of a hundred-millionth of the cell.
_MOST = 1e8
_GONE = 1e-30
_TIED = 2.0**-26
# What a cohort's passage through a cell gives, after the count of each way out.
_REMAIN, _STAY = -1, -2

# A step of the kernel. It allocates nothing, so its arrays need no counting of references, and Python never calls it.
_step: Any = register_jitable(_nrt=False, error_model="numpy", fastmath={"contract"})


@_step
def _decay(x: float) -> tuple[float, float, float]:
    """exp(-x), and the integrals of exp(-x z) and z exp(-x z) over z from 0 to 1."""
    if x < 0.03:
        second = 1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040)))))
        mean = 1 - x * second
        return 1 - x * mean, mean, mean - second
    left = math.exp(-x)
    mean = (1 - left) / x
    return left, mean, (mean - left) / x


@_step
def _doubled(q: Array, fastest: float, x: Array, inflow: Array, mean: Array, room: Array) -> None:
    """As `_advance`, for a stiff generator: take a tiny step with matrices, and double it again and again."""
    size, doublings = len(x), int(math.log(fastest) / math.log(2)) + 2
    step = math.ldexp(1.0, -doublings)
    # The exponential, and its first and second integral.
    power, terms, new = room[0], room[1:4], room[4:]
    for i in range(size):
        for j in range(size):
            power[i, j] = 1.0 if i == j else 0.0
            terms[0, i, j] = terms[1, i, j] = terms[2, i, j] = 0.0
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


@_step
def _advance(q: Array, x: Array, inflow: Array, mean: Array, room: Array) -> None:
    """Solve x' = xQ + inflow over one unit of time, and leave the integral of x in `mean`."""
    size, fastest = len(x), 0.0
    for j in range(size):
        fastest = max(fastest, -q[j, j])
    if fastest > 3:
        _doubled(q, fastest, x, inflow, mean, room)
    else:
        for j in range(size):
            room[0, 0, j] = mean[j] = x[j]
        bound = 1.0
        for power in range(1, 50):
            old, new, share, mean_share = (power - 1) % 2, power % 2, 1 / power, 1 / (power + 1)
            for j in range(size):
                term = inflow[j] if power == 1 else 0.0
                for i in range(size):
                    term += room[old, 0, i] * q[i, j]
                room[new, 0, j] = term * share
                x[j] += room[new, 0, j]
                mean[j] += room[new, 0, j] * mean_share
            # The last state of a chain is first reached by a late term, and it too must be right.
            bound *= 2 * fastest * share
            if bound < 1e-13 and power > min(size, 8):
                break


@_step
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


@_step
def _cross_latest(
    width: float,
    h: float,
    band: int,
    last: int,
    shifts: Any,
    bands: Any,
    table: Array,
    ways: int,
    out: Array,
    part: Array,
) -> None:
    """As `_cross`, for the cohort of the cell before, in parts whose sizes follow from the rates that it has met.

    With this cell's rates alone, a short stay would have an error that narrower cells do not lessen. `shifts` lead
    to this cell's rows, to those of the cohort's own cell, and to those of a moment between them, if they differ.
    """
    band_left, band_right, leaves = bands
    shift, shift_own, shift_moment = shifts
    end = band
    while end < last and band_right[end] < width:
        end += 1
    for k in range(len(out)):
        out[k] = 0.0
    alive, whole, size, first, together = 1.0, 0.0, 0.0, band, max(int(math.sqrt(end - band)), 3)
    for own in range(band, end + 1):
        span, total, jump = min(band_right[own], width) - band_left[own], 0.0, 0.0
        for k in range(ways):
            total += table[own + shift_own, k] * leaves[k]
            jump += table[own + shift_moment, k] if shift_moment != shift_own else 0.0
        left, mean, _ = _decay(total * (span if span > 0 else 1.0))
        size, alive = size + alive * span * mean * (math.exp(-min(jump, 30)) if jump else 1.0), alive * left
        if size != 0 and (own == end or alive < 1e-12 or (span > 0 and own + 1 - first >= together)):
            low = band_left[first]
            _cross(low, min(band_right[own], width) - low, h, first, last, shift, bands, table, ways, part)
            for k in range(len(out)):
                out[k] += size * part[k]
            whole, size, first = whole + size, 0.0, own + 1
            while first < end and band_left[first] == band_right[first]:
                first += 1
        if alive < 1e-12:
            break
    for k in range(len(out)):
        out[k] /= whole


@_step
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


@_step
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


@_step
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


@_step
def _read_line(graph: Any, line: Array, cell: int, is_moment: bool, x: Array, rate: Array, flow: Array) -> None:
    """The cell's cumulative intensities for those who are in no cohort. A moment's jumps take them at once."""
    _, first_edge, leaves, _, _, for_starters, _, closed = graph
    for i in range(len(x)):
        if for_starters[i] and x[i] < _GONE:  # They have left, and their rates may be undefined by now.
            x[i] = 0.0
        is_open, total = i != closed and not (for_starters[i] and x[i] == 0), 0.0
        for e in range(first_edge[i], first_edge[i + 1]):
            rate[e] = line[cell, e] if is_open else 0.0
            total += rate[e] * leaves[e]
        cut = _MOST / total if total > _MOST else 1.0
        staying, mean, _ = _decay(total * cut if is_moment else 0.0)
        for e in range(first_edge[i], first_edge[i + 1]):
            flow[e] = x[i] * mean * rate[e] * cut if is_moment else 0.0
            rate[e] = 0.0 if is_moment else rate[e] * cut
        x[i] *= staying


@_step
def _age(
    graph: Any,
    cells: Any,
    layout: Any,
    table: Array,
    s: int,
    person: int,
    cell: int,
    oldest: int,
    mass: Array,
    young: Array,
    old: Array,
    room: Array,
) -> None:
    """Take the cohorts of a slot through a cell.

    `young[s]` gets what becomes of one who enters during it, and `old[s]` the sum for all who entered before.
    """
    _, first_edge, leaves, _, slot_state, _, timeless, closed = graph
    _, first_cell, left, right, _, _ = cells
    first_band, band_left, band_right, first_row, n_rows = layout
    state, band, h = slot_state[s], first_band[s, person], right[cell] - left[cell]
    ways, last, shift = first_edge[state + 1] - first_edge[state], band + n_rows[s, cell] - 1, first_row[s, cell] - band
    bands = (band_left, band_right, leaves[first_edge[state] :])
    passed = room[0]
    for k in range(len(passed)):
        young[s, k] = old[s, k] = 0.0
    young[s, _REMAIN] = 1.0
    if n_rows[s, cell] == 0 or state == closed:
        return
    for cohort in range(cell if h > 0 else cell - 1, oldest - 1, -1):
        own = 1.0 if cohort == cell else mass[s, cohort]
        if own == 0:
            continue
        low, width = left[cell] - right[cohort], right[cohort] - left[cohort]
        while band < last and band_right[band] <= (low - _TIED if width == 0 else low):
            band += 1
        if h == 0:
            rows = (shift, first_row[s, cell - 1] - first_band[s, person], not timeless[s])
            _meet_jumps(low, width, band, last, rows, bands, table, ways, passed)
        elif width == 0:
            before_moment = cell + 1 < first_cell[person + 1] and right[cell + 1] == right[cell]
            _cross_together(
                low, h, h - _TIED if before_moment else h + _TIED, band, last, shift, bands, table, ways, passed
            )
        elif low == 0 and not timeless[s]:
            shifts = (shift, first_row[s, cohort] - band, first_row[s, cell - 1] - band)
            _cross_latest(width, h, band, last, shifts, bands, table, ways, passed, room[1])
        else:
            _cross(low, width, h, band, last, shift, bands, table, ways, passed)
        for k in range(len(passed)):
            if cohort == cell:
                young[s, k] = passed[k]
            else:
                old[s, k] += own * passed[k]
        mass[s, cohort] = 0.0 if own * passed[_REMAIN] < _GONE else own * passed[_REMAIN]


@_step
def _route(graph: Any, young: Array, entries: Array, onward: Array) -> None:
    """Entrants who leave a slot within the cell count as passing straight on.

    `entries[a, b]` is how often an arrival at one slot enters another, and `onward` where it leaves the slots.
    """
    target, first_edge, leaves, slot, slot_state, _, _, _ = graph
    for a in range(len(entries)):
        for b in range(len(entries)):
            entries[a, b] = 1.0 if a == b else 0.0
        for j in range(len(slot)):
            onward[a, j] = 0.0
        for e in range(first_edge[slot_state[a]], first_edge[slot_state[a] + 1]):
            if leaves[e] and slot[target[e]] >= 0:
                entries[a, slot[target[e]]] -= young[a, e - first_edge[slot_state[a]]]
    _invert(entries)
    for b in range(len(entries)):
        for e in range(first_edge[slot_state[b]], first_edge[slot_state[b] + 1]):
            for a in range(len(entries) if leaves[e] and slot[target[e]] < 0 else 0):
                onward[a, target[e]] += entries[a, b] * young[b, e - first_edge[slot_state[b]]]


@_step
def _generator(graph: Any, rate: Array, flow: Array, onward: Array, q: Array, inflow: Array) -> None:
    """The cell's equations for those who are in no cohort. What has left cohorts flows in evenly."""
    target, first_edge, leaves, slot, _, _, _, _ = graph
    for j in range(len(q)):
        inflow[j] = 0.0
    for i in range(len(q)):
        for j in range(len(q)):
            q[i, j] = 0.0
        for e in range(first_edge[i], first_edge[i + 1]):
            if leaves[e]:
                q[i, i] -= rate[e]
                for j in range(len(q)):
                    share = onward[slot[target[e]], j] if slot[target[e]] >= 0 else 1.0 if j == target[e] else 0.0
                    q[i, j] += rate[e] * share
                    inflow[j] += flow[e] * share


@_step
def _admit(
    graph: Any, young: Array, entries: Array, cell: int, mass: Array, old: Array, flow: Array, arrivals: Array
) -> None:
    """Make a cohort of each slot's entrants, and add what became of them to `flow` and `old`."""
    target, first_edge, leaves, slot, slot_state, _, _, _ = graph
    for a in range(len(arrivals)):
        arrivals[a] = 0.0
    for e in range(len(flow)):
        if leaves[e] and slot[target[e]] >= 0:
            arrivals[slot[target[e]]] += flow[e]
    for b in range(len(arrivals)):
        entered, edge = 0.0, first_edge[slot_state[b]]
        for a in range(len(arrivals)):
            entered += arrivals[a] * entries[a, b]
        for e in range(edge, first_edge[slot_state[b] + 1]):
            flow[e] += entered * young[b, e - edge]
        mass[b, cell] = entered * young[b, _REMAIN]
        old[b, _REMAIN] += mass[b, cell]
        old[b, _STAY] += entered * young[b, _STAY]


@kernel
def occupy(
    graph: Any, cells: Any, layout: Any, line: Array, table: Array, out: Array, flows: Array, work: Array
) -> None:
    """Fill `out[person, time]`: by state the probability, time, discounted time and a gap; by edge two counts.

    `line[cell, edge]` are the cumulative intensities of those who are in no cohort. `flows[cell, edge]` gets
    the cell's count, and `work[person]` the number of passages of a cohort through a cell. `Graph` and `Layout`
    explain the rest. The exits of the state `closed`, which comes last in `graph`, are left out.
    """
    target, first_edge, _, slot, slot_state, _, _, _ = graph
    start, first_cell, left, right, discount, report = cells
    size, edges, slots, results = len(slot), len(target), len(slot_state), table.shape[1] + 2
    x, inflow, mean, rate, flow = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(edges), np.zeros(edges)
    q, room, onward = np.zeros((size, size)), np.zeros((7, size, size)), np.zeros((slots, size))
    young, old, passed = np.zeros((slots, results)), np.zeros((slots, results)), np.zeros((2, results))
    mass, entries, arrivals = np.zeros((slots, len(left))), np.zeros((slots, slots)), np.zeros(slots)
    totals, oldest = np.zeros(out.shape[2]), np.zeros(slots)
    for person in range(len(start)):
        for i in range(size):
            x[i] = 1.0 if i == start[person] else 0.0
        for i in range(len(totals)):
            totals[i] = 0.0
        for cell in range(first_cell[person], first_cell[person + 1]):
            h = right[cell] - left[cell]
            _read_line(graph, line, cell, h == 0, x, rate, flow)
            for s in range(slots):
                first = max(int(oldest[s]), first_cell[person])
                while first < cell and mass[s, first] == 0:
                    first += 1
                oldest[s] = first
                work[person] += cell - first
                _age(graph, cells, layout, table, s, person, cell, first, mass, young, old, passed)
                for e in range(first_edge[slot_state[s]], first_edge[slot_state[s] + 1]):
                    flow[e] += old[s, e - first_edge[slot_state[s]]]
            if slots:
                _route(graph, young, entries, onward)
            _generator(graph, rate, flow, onward, q, inflow)
            _advance(q, x, inflow, mean, room)
            for i in range(size):
                for e in range(first_edge[i], first_edge[i + 1]):
                    flow[e] += mean[i] * rate[e]
            if slots:
                _admit(graph, young, entries, cell, mass, old, flow, arrivals)
            for i in range(size):
                stay = mean[i] * h + (old[slot[i], _STAY] if slot[i] >= 0 else 0.0)
                totals[i] = x[i] + (old[slot[i], _REMAIN] if slot[i] >= 0 else 0.0)
                totals[size + i] += stay
                totals[2 * size + i] += stay * discount[cell]
            for e in range(edges):
                flows[cell, e] = flow[e]
                totals[4 * size + e] += flow[e]
                totals[4 * size + edges + e] += flow[e] * discount[cell]
            for i in range(len(totals) if report[cell] >= 0 else 0):
                out[person, report[cell], i] = totals[i]
