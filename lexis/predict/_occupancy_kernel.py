"""The compiled solver: state probabilities from cumulative intensities on a grid.

Within a cell of the grid the rates count as constant, and the forward equations are solved exactly.
Where a state's rates depend on the time since entry, those who enter in one cell form a cohort of their own.
They count as entering at its middle, so a peak just after entry takes its full toll however wide the cell.
"""

import math

import numpy as np

from lexis._support.jit import kernel
from lexis._support.types import Array


@kernel
def _advance(x: Array, inflow: Array, origin: Array, target: Array, rate: Array, mean: Array, work: Array) -> None:
    """Solve x' = xQ + inflow over one unit of time by its series, and leave the integral of x in `mean`."""
    size, fastest = len(x), 0.0
    for state in range(size):
        work[0, state] = mean[state] = 0.0
    for k in range(len(rate)):
        work[0, origin[k]] += rate[k]
        fastest = max(fastest, work[0, origin[k]])
    steps = int(fastest) + 1
    for _ in range(steps):
        for state in range(size):
            work[0, state] = x[state]
            mean[state] += x[state] / steps
        for power in range(1, 40):
            old, new, largest = (power - 1) % 2, power % 2, 0.0
            for state in range(size):
                work[new, state] = inflow[state] if power == 1 else 0.0
            for k in range(len(rate)):
                flow = work[old, origin[k]] * rate[k]
                work[new, origin[k]] -= flow
                work[new, target[k]] += flow
            for state in range(size):
                work[new, state] /= power * steps
                x[state] += work[new, state]
                mean[state] += work[new, state] / ((power + 1) * steps)
                largest = max(largest, abs(work[new, state]))
            if largest < 1e-14:
                break


@kernel
def _pass_through(
    arrived: Array, x: Array, first_move: Array, target: Array, half: Array, flows: Array, stay: Array
) -> None:
    """Take arrivals through the increments of `half` a cell. Those who leave arrive elsewhere, and so on."""
    for _ in range(100_000):
        if arrived.sum() < 1e-15:
            break
        for state in range(len(x)):
            mass, arrived[state] = arrived[state], 0.0
            total = 0.0
            for k in range(first_move[state], first_move[state + 1]):
                total += half[k]
            leaving = -mass * math.expm1(-total)
            for k in range(first_move[state], first_move[state + 1] if leaving > 0 else 0):
                flows[k] += leaving * half[k] / total
                arrived[target[k]] += leaving * half[k] / total
            x[state] += mass - leaving
            stay[state] += (mass - leaving) / 2


@kernel
def occupy(
    hazard: Array,
    first_cell: Array,
    origin: Array,
    target: Array,
    by_cohort: Array,
    start: Array,
    widths: Array,
    discount: Array,
    report: Array,
    states: Array,
    moves: Array,
) -> None:
    """Fill `states[i, time, quantity, state]` and `moves[i, time, quantity, transition]` for each row of `hazard`.

    Transition k's increments start at `first_cell[k]`, and transitions are sorted by origin. From a state
    `by_cohort`, cell m has m + 2 of them: for the starters, and for the entrants of cells 0 to m. The
    last covers the second half of the cell. `report[m]` is the time that cell m ends at, or -1.
    """
    size, n_moves = len(by_cohort), len(origin)
    x, inflow, mean, stay = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    cohorts, work, rate, flows = (
        np.empty((size, len(widths) + 1)),
        np.empty((2, size)),
        np.empty(n_moves),
        np.empty(n_moves),
    )
    sojourn, counts = np.empty((2, size)), np.empty((2, n_moves))
    arrived, half = np.zeros(size), np.empty(n_moves)
    first_move = np.searchsorted(origin, np.arange(size + 1))
    for i in range(len(hazard)):
        x[:], cohorts[:], sojourn[:], counts[:] = 0.0, 0.0, 0.0, 0.0
        if by_cohort[start[i]]:
            cohorts[start[i], 0] = 1.0
        else:
            x[start[i]] = 1.0
        for m in range(len(widths)):
            before = m * (m + 3) // 2
            for state in range(size):
                inflow[state] = stay[state] = 0.0
            for k in range(n_moves):
                if by_cohort[origin[k]]:
                    rate[k], half[k] = 0.0, hazard[i, first_cell[k] + before + m + 1]
                else:
                    rate[k], half[k] = hazard[i, first_cell[k] + m], hazard[i, first_cell[k] + m] / 2
                flows[k] = 0.0
            for state in range(size):
                for cohort in range(m + 1 if by_cohort[state] else 0):
                    mass, total = cohorts[state, cohort], 0.0
                    if mass == 0:
                        continue
                    for k in range(first_move[state], first_move[state + 1]):
                        total += hazard[i, first_cell[k] + before + cohort]
                    if total < 0.01:
                        exposed = mass * (1 - total * (1 / 2 - total * (1 / 6 - total * (1 / 24 - total / 120))))
                    else:
                        exposed = mass * (1 - math.exp(-total)) / total
                    for k in range(first_move[state], first_move[state + 1]):
                        flows[k] += exposed * hazard[i, first_cell[k] + before + cohort]
                    cohorts[state, cohort] -= exposed * total
                    stay[state] += exposed
            for k in range(n_moves):
                inflow[target[k]] += flows[k]
            _advance(x, inflow, origin, target, rate, mean, work)
            for state in range(size):
                if by_cohort[state]:
                    arrived[state], x[state], mean[state] = x[state], 0.0, 0.0
            _pass_through(arrived, x, first_move, target, half, flows, stay)
            for k in range(n_moves):
                flow = flows[k] + mean[origin[k]] * rate[k]
                counts[0, k] += flow
                counts[1, k] += flow * discount[m]
            for state in range(size):
                time = (mean[state] + stay[state]) * widths[m]
                sojourn[0, state] += time
                sojourn[1, state] += time * discount[m]
                if by_cohort[state]:
                    cohorts[state, m + 1], x[state] = x[state], 0.0
            if report[m] >= 0:
                for state in range(size):
                    states[i, report[m], 0, state] = max(x[state] + cohorts[state].sum(), 0.0)
                    states[i, report[m], 1, state], states[i, report[m], 2, state] = (
                        sojourn[0, state],
                        sojourn[1, state],
                    )
                for k in range(n_moves):
                    moves[i, report[m], 0, k], moves[i, report[m], 1, k] = counts[0, k], counts[1, k]
