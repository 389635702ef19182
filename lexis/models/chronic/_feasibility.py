"""Whether irreversible flows can join the margins, and the nearest margins that they can join.

Nobody enters a set of living states that holds every subset of each member, such as all without cancer. Flows
exist exactly when no such set grows from one age to the next.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis import LexisError
from lexis.models.chronic._states import StateSpace
from lexis.toolkit import listed

# The solver's tolerances are absolute, so it works on a cohort of this size.
_RADIX = 1e7
_NOISE = 2e-13
# Of equally small changes, this prefers the one that takes persons from the commoner state.
_TIE_BREAK = 1e-3


@dataclass(frozen=True)
class Fault:
    """A set of states that grows after the age at `step`, though nobody can enter it."""

    step: int
    growing: np.ndarray

    def describe(self, space: StateSpace, ages: np.ndarray, living: np.ndarray) -> str:
        before, after = 100 * living[self.step : self.step + 2]
        rising, falling = self.growing & (after > before), ~self.growing & (after < before)
        names = np.array(space.living)
        deaths, growth = abs(round((before - after).sum(), 10)), (after - before)[self.growing].sum()
        return (
            f"From age {ages[self.step]:g} to {ages[self.step + 1]:g}, too many leave {listed(names[falling])} and "
            f"too many enter {listed(names[rising])}: even with all deaths ({deaths:.3g}% of the cohort) among "
            f"those who leave, {growth:.3g}% would have to lose a condition."
        )


def find_faults(space: StateSpace, growth: np.ndarray) -> list[Fault]:
    """For each step that has one, the closed set that grows most: a linear programme with a whole solution."""
    from scipy import sparse

    closed = sparse.kron(sparse.identity(len(growth)), _onset_matrix(space).T)
    chosen = _solve(-_RADIX * growth.ravel(), A_ub=closed, b_ub=np.zeros(closed.shape[0]), bounds=(0, 1))
    sets = chosen.reshape(growth.shape) > 0.5
    return [Fault(step, members) for step, members in enumerate(sets) if growth[step, members].sum() > _NOISE]


def nearest_feasible(
    space: StateSpace, living: np.ndarray, spared: np.ndarray | None = None, keep_first: bool = False
) -> np.ndarray:
    """The feasible margins that change the fewest answers, over all ages at once. The survivors stay as they are.

    Giving a condition to 1% of an age group, or taking it away, costs the same at every age. With `spared`, the
    survival of each state over half a step, deaths follow it. It holds for the given margins, so the result is then
    feasible only approximately.
    """
    from scipy import sparse

    (ages, states), alive = living.shape, living.sum(axis=1, keepdims=True)
    onset, same = _onset_matrix(space), sparse.identity(states)
    each_age, each_step = sparse.identity(ages), sparse.identity(ages - 1)
    later, earlier = (sparse.kron(sparse.eye(ages - 1, ages, k=k), same) for k in (1, 0))
    growth, flows = later - earlier, sparse.kron(each_step, sparse.hstack([-onset, same]))
    if spared is not None:
        growth = sparse.diags(1 / spared.ravel()) @ later - sparse.diags(spared.ravel()) @ earlier
        # The totals are fixed, so all states together must be free to die a little more or less.
        slack = sparse.block_diag([sparse.coo_array((row / row.sum())[:, None]) for row in living[1:]])
        flows = sparse.hstack([sparse.kron(each_step, -onset), slack, -slack])
    # The unknowns: the margins; the answers turned to yes, and to no; the onsets and deaths between ages.
    equations = sparse.bmat(
        [
            [sparse.kron(each_age, same), sparse.kron(each_age, sparse.hstack([-onset, onset])), None],
            [growth, None, flows],
        ]
    )
    prices = (1 - _TIE_BREAK * living[:, np.concatenate(space.onsets)] / alive) / alive
    prices[0] *= 10 if keep_first else 1
    cost = np.zeros(equations.shape[1])
    cost[living.size : living.size + prices.size] = prices.ravel()
    totals = np.r_[_RADIX * living.ravel(), np.zeros((ages - 1) * states)]
    fitted = _solve(cost, A_eq=equations, b_eq=totals)[: living.size].reshape(living.shape) / _RADIX
    return np.where(abs(fitted - living) < 1e-15, living, np.where(fitted < 1e-15, 0, fitted))


def _onset_matrix(space: StateSpace) -> Any:
    """States down, onsets across: -1 where an onset starts, and 1 where it ends."""
    from scipy import sparse

    same = sparse.identity(space.dead, format="csc")
    return same[:, space.onsets[1]] - same[:, space.onsets[0]]


def _solve(cost: np.ndarray, **constraints: Any) -> np.ndarray:
    from scipy.optimize import linprog

    result = linprog(cost, **constraints)
    if not result.success:
        raise LexisError(f"The margins could not be checked ({result.message}). Use fewer ages or conditions.")
    return result.x
