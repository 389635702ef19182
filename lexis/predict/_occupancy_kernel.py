"""The compiled solver: carry probability through the cells of a grid.

Within a cell the rates are constant in calendar time, and the forward equations are solved exactly. Where a state's
rates depend on the time since entry, its entrants are followed as cohorts. A cell or band without width holds jumps:
everybody who is there meets them at once, and nobody meets them twice.
"""

from typing import Any

import numpy as np

from lexis._support.jit import kernel, kernel_step
from lexis._support.types import Array
from lexis.predict._cohort_steps import GONE, REMAIN, STAY, age
from lexis.predict._linear_steps import advance, decay, invert

# A cell's cumulative intensity is cut to this, which leaves a stay of a hundred-millionth of the cell.
_MOST = 1e8


@kernel_step
def _read_line(graph: Any, line: Array, cell: int, is_moment: bool, x: Array, rate: Array, flow: Array) -> None:
    """The cell's cumulative intensities for those who are in no cohort. A moment's jumps take them at once."""
    _, first_edge, leaves, _, _, for_starters, _, closed = graph
    for i in range(len(x)):
        if for_starters[i] and x[i] < GONE:  # They have left, and their rates may be undefined by now.
            x[i] = 0.0
        is_open, total = i != closed and not (for_starters[i] and x[i] == 0), 0.0
        for e in range(first_edge[i], first_edge[i + 1]):
            rate[e] = line[cell, e] if is_open else 0.0
            total += rate[e] * leaves[e]
        cut = _MOST / total if total > _MOST else 1.0
        staying, mean, _ = decay(total * cut if is_moment else 0.0)
        for e in range(first_edge[i], first_edge[i + 1]):
            flow[e] = x[i] * mean * rate[e] * cut if is_moment else 0.0
            rate[e] = 0.0 if is_moment else rate[e] * cut
        x[i] *= staying


@kernel_step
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
    invert(entries)
    for b in range(len(entries)):
        for e in range(first_edge[slot_state[b]], first_edge[slot_state[b] + 1]):
            for a in range(len(entries) if leaves[e] and slot[target[e]] < 0 else 0):
                onward[a, target[e]] += entries[a, b] * young[b, e - first_edge[slot_state[b]]]


@kernel_step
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


@kernel_step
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
        mass[b, cell] = entered * young[b, REMAIN]
        old[b, REMAIN] += mass[b, cell]
        old[b, STAY] += entered * young[b, STAY]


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
                age(graph, cells, layout, table, s, person, cell, first, mass, young, old, passed)
                for e in range(first_edge[slot_state[s]], first_edge[slot_state[s] + 1]):
                    flow[e] += old[s, e - first_edge[slot_state[s]]]
            if slots:
                _route(graph, young, entries, onward)
            _generator(graph, rate, flow, onward, q, inflow)
            advance(q, x, inflow, mean, room)
            for i in range(size):
                for e in range(first_edge[i], first_edge[i + 1]):
                    flow[e] += mean[i] * rate[e]
            if slots:
                _admit(graph, young, entries, cell, mass, old, flow, arrivals)
            for i in range(size):
                stay = mean[i] * h + (old[slot[i], STAY] if slot[i] >= 0 else 0.0)
                totals[i] = x[i] + (old[slot[i], REMAIN] if slot[i] >= 0 else 0.0)
                totals[size + i] += stay
                totals[2 * size + i] += stay * discount[cell]
            for e in range(edges):
                flows[cell, e] = flow[e]
                totals[4 * size + e] += flow[e]
                totals[4 * size + edges + e] += flow[e] * discount[cell]
            for i in range(len(totals) if report[cell] >= 0 else 0):
                out[person, report[cell], i] = totals[i]
