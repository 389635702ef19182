"""Iterative proportional scaling of the admissible flows to the margins of each age.

Scaling keeps a flow matrix in the form ``a[i] * b[j]`` on its admissible cells, so only the factors are stored,
as logarithms, and a row or column sum is a sum over the supersets or subsets of a state. Arrays have ages
down, and across the living states in the order of their masks, then death.
"""

from __future__ import annotations

import numpy as np

from lexis import LexisError
from lexis.models.chronic._states import StateSpace
from lexis.toolkit import listed, require_memory

_RELATIVE, _ABSOLUTE = 1e-10, 1e-12
_NEWTON_STEPS = 200
_LONGEST_STEP, _RIDGE = 4.0, 1e-13


def scale_to_margins(space: StateSpace, ages: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The probability of each flow in each step, from feasible shares of the living states at its start and end."""
    deaths = before.sum(axis=1) - after.sum(axis=1)
    before = before[:, space.position_of_mask]
    after = np.column_stack([after[:, space.position_of_mask], np.where(deaths > 1e-14, deaths, 0)])
    with np.errstate(divide="ignore", invalid="ignore"):
        factors, misses = _column_factors(before, after)
        if misses.any():
            age = misses.any(axis=1).argmax()
            states = [space.names[k] for k in np.flatnonzero(misses[age, np.r_[space.masks, -1]])]
            raise LexisError(
                f"Scaling did not converge from age {ages[age]:g} to {ages[age + 1]:g} in {listed(states)}. "
                "Use wider age groups or fewer conditions."
            )
        origin, target = (np.r_[space.masks, -1][end[:-1]] for end in space.flows)
        probabilities = np.exp(factors[:, target] - _over_targets(factors)[:, origin])
    # NaN marks an empty state whose every target is empty too. Who is put there stays.
    stays = np.equal(*space.flows)
    probabilities = np.where(np.isnan(probabilities), stays[:-1], probabilities)
    probabilities = np.column_stack([probabilities, np.ones(len(before))])
    return probabilities / space.row_sums(probabilities)[:, space.flows[0]]


def _column_factors(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log column factors, and which column sums still miss their margin.

    Sweeps alone crawl where almost nobody moves, and all but stall where the margins force a flow to zero.
    So after the first sweeps, each is preceded by a step of Newton's method towards the same limit.
    """
    factors = np.log(after)  # The paper's start: the product of the margins, on the admissible cells.
    sweeps = 10 + before.shape[1] // 8
    for sweep in range(sweeps + _NEWTON_STEPS):
        rows, columns = _fit_rows(before, factors)
        misses = ~(abs(np.exp(columns) - after) <= _RELATIVE * after + _ABSOLUTE)
        if not len(todo := np.flatnonzero(misses.any(axis=1))):
            break
        if sweep >= sweeps:
            steps = [_newton_step(before[k], after[k], factors[k], rows[k], columns[k]) for k in todo]
            factors[todo] = _descend(before[todo], after[todo], factors[todo], np.array(steps))
            columns = _fit_rows(before, factors)[1]
        factors[todo] += np.where(np.isfinite(columns), np.log(after) - columns, 0)[todo]
    return factors, misses


def _over_subsets(logs: np.ndarray) -> np.ndarray:
    """For each mask, the log of the sum of exp(logs) over its subsets, gathered one bit at a time."""
    sums = logs.copy()
    for bit in range(logs.shape[-1].bit_length() - 1):
        pairs = sums.reshape(-1, 2, 1 << bit)
        np.logaddexp(pairs[:, 0], pairs[:, 1], out=pairs[:, 1])
    return sums


def _over_targets(factors: np.ndarray) -> np.ndarray:
    """The log sum over each living state's supersets and death. Reversing the masks complements them."""
    return np.logaddexp(_over_subsets(factors[:, -2::-1])[:, ::-1], factors[:, -1:])


def _fit_rows(before: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log row factors that meet the row margins, and the log column sums that they give."""
    totals = _over_targets(factors)
    rows = np.where(np.isfinite(totals), np.log(before) - totals, -np.inf)
    origins = _over_subsets(rows)
    return rows, factors + np.column_stack([origins, origins[:, -1]])


def _newton_step(
    before: np.ndarray, after: np.ndarray, factors: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The change of one age's factors. Two targets share the origins that are subsets of both."""
    used = np.flatnonzero(columns > np.log(_ABSOLUTE**2))
    require_memory(32 * len(used) ** 2, f"Scaling {len(used):,} states", "Use fewer conditions.")
    masks, root = np.minimum(used, len(before) - 1), np.exp(columns[used] / 2)
    shared = _over_subsets(np.where(before > 0, 2 * rows - np.log(before), -np.inf))
    scaled = factors[used] - columns[used] / 2
    hessian = -np.exp(shared[masks[:, None] & masks] + scaled + scaled[:, None])
    # A common factor changes nothing, so it needs a ridge. That also keeps negligible states from steering the step.
    hessian[np.diag_indices(len(used))] += 1 + _RIDGE / root**2
    step = np.zeros(len(after))
    step[used] = np.linalg.solve(hessian, after[used] / root - root) / root
    step[used] -= step[after.argmax()]
    return step * min(1, _LONGEST_STEP / abs(step).max(initial=1))


def _descend(before: np.ndarray, after: np.ndarray, factors: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Take the steps, halved until they lower the convex function that scaling minimises."""
    totals = _over_targets(factors)
    for _ in range(30):
        change = np.nansum(before * (_over_targets(factors + steps) - totals), axis=1) - (after * steps).sum(axis=1)
        if not (worse := change > 1e-13).any():
            break
        steps[worse] /= 2
    return factors + steps
