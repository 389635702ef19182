"""The compiled passes of the Cox model over sparse rows.

Sums over a risk set are running sums that rows enter and leave. They carry their own rounding error
along, or a row with a huge risk would leave nothing but noise behind.
"""

import math

import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array

# The columns of `sums`, which has a row for each event time. With the risk set's total S, the tied events'
# total E and their mean weight w, Efron's denominators are D = S - f E for f = 0, 1/d, ..., (d - 1)/d.
# HAZARD is sum(w / D), TIED_HAZARD sum(w f / D), and A, B, C are sum(w / D^2) times 1, f and f^2.
HAZARD, TIED_HAZARD, A, B, C, WEIGHT = range(6)


@inline
def _add(total: Array, k: int, value: float) -> None:
    before = total[k, 0]
    after = before + value
    part = after - before
    total[k, 0] = after
    total[k, 1] += (before - (after - part)) + (value - part)


@inline
def _move(x: tuple[Array, ...], risk: Array, runs: Array, run: int, sign: float, total: Array, kept: Array) -> None:
    """Let a run of rows enter or leave. A long one is summed plainly: it takes the same rounding out as it brought.

    Where `kept` has a row for each run, that sum waits there until the run leaves.
    """
    starts, columns, values = x
    first, last, width, own = runs[run], runs[run + 1], kept.shape[1] - 1, 0.0
    if starts[last] - starts[first] <= 4 * width:
        for i in range(first, last):
            own += risk[i]
            for j in range(starts[i], starts[i + 1]):
                _add(total, columns[j], sign * (risk[i] * values[j]))
        _add(total, width, sign * own)
        return
    sums = kept[run if len(kept) > 1 else 0]
    if sign > 0 or len(kept) == 1:
        for c in range(width):
            sums[c] = 0.0
        for i in range(first, last):
            size = risk[i]
            own += size
            for j in range(starts[i], starts[i + 1]):
                sums[columns[j]] += size * values[j]
        sums[width] = own
    for c in range(width + 1):
        _add(total, c, sign * sums[c])


@kernel
def predictor(starts: Array, columns: Array, values: Array, coefficients: Array, offset: Array) -> Array:
    """The linear predictor of each row."""
    eta = offset.copy()
    for i in range(len(eta)):
        total = 0.0
        for j in range(starts[i], starts[i + 1]):
            total += values[j] * coefficients[columns[j]]
        eta[i] += total
    return eta


@kernel
def sweep(
    starts: Array,
    columns: Array,
    values: Array,
    risk: Array,
    weight: Array,
    event: Array,
    runs: Array,
    last_runs: Array,
    entering: Array,
    first_runs: Array,
    beside: Array,
    efron: bool,
    first: int,
    running: Array,
    kept: Array,
    sums: Array,
    at_risk: Array,
    tied: Array,
) -> float:
    """Go through the event times from `first` on, as many as `at_risk` has rows; return sum(w log D).

    The rows are sorted by their last event time, and those from `runs[r]` on share their first one too.
    `at_risk` and `tied` get the sums of risk times covariates over the risk set and over its events.
    `running` ends with the total risk and the count.
    `beside` is empty, or holds for each event time a further risk that no row accounts for.
    """
    width, total = at_risk.shape[1], 0.0
    for step in range(len(at_risk)):
        k = first + step
        for place in range(first_runs[k], first_runs[k + 1]):
            run = entering[place]
            _move((starts, columns, values), risk, runs, run, 1.0, running, kept)
        running[width + 1, 0] += first_runs[k + 1] - first_runs[k] - (last_runs[k + 1] - last_runs[k])
        for c in range(width):
            at_risk[step, c], tied[step, c] = running[c, 0] + running[c, 1], 0.0
        everybody, events, events_risk, events_weight = running[width, 0] + running[width, 1], 0, 0.0, 0.0
        for run in range(last_runs[k], last_runs[k + 1]):
            _move((starts, columns, values), risk, runs, run, -1.0, running, kept)
        for i in range(runs[last_runs[k]], runs[last_runs[k + 1]]):
            if event[i]:
                events, events_risk, events_weight = events + 1, events_risk + risk[i], events_weight + weight[i]
                for j in range(starts[i], starts[i + 1]):
                    tied[step, columns[j]] += risk[i] * values[j]
        if running[width + 1, 0] == 0:
            running[:] = 0

        everybody += beside[k] if len(beside) else 0.0
        parts = events if efron else 1
        sums[k], share = 0.0, events_weight / parts
        sums[k, WEIGHT] = events_weight
        for part in range(parts):
            f = part / parts
            denominator = everybody - f * events_risk
            total += share * math.log(denominator)
            hazard = share / denominator
            sums[k, HAZARD] += hazard
            sums[k, TIED_HAZARD] += f * hazard
            sums[k, A] += hazard / denominator
            sums[k, B] += f * hazard / denominator
            sums[k, C] += f * f * hazard / denominator
    return total


@kernel
def expected_events(risk: Array, event: Array, low: Array, high: Array, sums: Array) -> Array:
    """Each row's risk times the baseline hazard of its time at risk."""
    cumulative = np.zeros((len(sums) + 1, 2))
    for k in range(len(sums)):
        cumulative[k + 1, 0], cumulative[k + 1, 1] = cumulative[k, 0], cumulative[k, 1]
        _add(cumulative, k + 1, sums[k, HAZARD])
    expected = np.empty(len(risk))
    for i in range(len(risk)):
        hazard = (cumulative[high[i], 0] - cumulative[low[i], 0]) + (cumulative[high[i], 1] - cumulative[low[i], 1])
        expected[i] = risk[i] * (hazard - (sums[high[i] - 1, TIED_HAZARD] if event[i] else 0.0))
    return expected


@kernel
def cross_products(
    starts: Array, columns: Array, values: Array, expected: Array, observed: Array, score: Array, half: Array
) -> None:
    """Add X'(observed - expected) to `score`, and to `half` what gives X' diag(expected) X with its transpose."""
    for i in range(len(expected)):
        residual = observed[i] - expected[i]
        for j in range(starts[i], starts[i + 1]):
            c, scaled = columns[j], expected[i] * values[j]
            score[c] += residual * values[j]
            half[c, c] += 0.5 * scaled * values[j]
            for other in range(starts[i], j):
                half[c, columns[other]] += scaled * values[other]


@kernel
def cluster_scores(
    starts: Array,
    columns: Array,
    values: Array,
    residual: Array,
    risk: Array,
    observed: Array,
    event: Array,
    low: Array,
    high: Array,
    cumulated: Array,
    mean: Array,
    spared: Array,
    members: Array,
    first_members: Array,
    out: Array,
) -> None:
    """Sum the weighted score residuals of each cluster's rows into a row of `out`."""
    for cluster in range(len(out)):
        for place in range(first_members[cluster], first_members[cluster + 1]):
            i = members[place]
            for j in range(starts[i], starts[i + 1]):
                out[cluster, columns[j]] += residual[i] * values[j]
            for c in range(out.shape[1]):
                out[cluster, c] += risk[i] * (cumulated[high[i], c] - cumulated[low[i], c])
            if event[i]:
                for c in range(out.shape[1]):
                    out[cluster, c] -= observed[i] * mean[high[i] - 1, c] + risk[i] * spared[high[i] - 1, c]
