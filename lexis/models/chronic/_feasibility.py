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


def find_faults(space: StateSpace, living: np.ndarray) -> list[Fault]:
    """For each age that has one, the closed set that grows most: a linear programme with a whole solution."""
    from scipy import sparse

    growth = np.diff(living, axis=0)
    closed = sparse.kron(sparse.identity(len(growth)), _onset_matrix(space).T)
    chosen = _solve(-_RADIX * growth.ravel(), A_ub=closed, b_ub=np.zeros(closed.shape[0]), bounds=(0, 1))
    sets = chosen.reshape(growth.shape) > 0.5
    return [Fault(step, members) for step, members in enumerate(sets) if growth[step, members].sum() > _NOISE]


def nearest_feasible(space: StateSpace, living: np.ndarray) -> np.ndarray:
    """The feasible margins that change the fewest answers, over all ages at once. The survivors stay as they are.

    Giving a condition to 1% of an age group, or taking it away, costs the same at every age.
    """
    from scipy import sparse

    (ages, states), alive = living.shape, living.sum(axis=1, keepdims=True)
    onset, same = _onset_matrix(space), sparse.identity(states)
    each_age, each_step = sparse.identity(ages), sparse.identity(ages - 1)
    growth = sparse.eye(ages - 1, ages, k=1) - sparse.eye(ages - 1, ages)
    # The unknowns: the margins; the answers turned to yes, and to no; the onsets and deaths between ages.
    equations = sparse.bmat(
        [
            [sparse.kron(each_age, same), sparse.kron(each_age, sparse.hstack([-onset, onset])), None],
            [sparse.kron(growth, same), None, sparse.kron(each_step, sparse.hstack([-onset, same]))],
        ]
    )
    prices = ((1 - _TIE_BREAK * living[:, np.concatenate(space.onsets)] / alive) / alive).ravel()
    cost = np.zeros(equations.shape[1])
    cost[living.size : living.size + len(prices)] = prices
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
