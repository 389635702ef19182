"""The search for the maximum of a partial likelihood."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from lexis._support.types import Floats
from lexis.fit._linear_algebra import Rank
from lexis.fit._newton import Local, Optimum, inverse, maximise
from lexis.fit._result import Estimates
from lexis.fit.cox._problem import CoxProblem

# Coefficients to the likelihood there, and the weighted sum of each column's squares.
Likelihood = Callable[[Floats], tuple[Local, Floats]]


def solve(problem: CoxProblem, efron: bool, names: list[str], what: str) -> tuple[Estimates, float]:
    """The estimates and the log likelihood. Where events are few, a sample of the other rows gives the start."""
    events = float(problem.observed.sum())

    if names and (thin := problem.thinned()) is not None:
        rough, to_coefficients, rank = _from_zero(lambda coefficients: thin.local(coefficients, efron), names, events)
        if rank.kept.all() and rough.runaway is None:

            def local(rows: CoxProblem, point: Floats) -> Local:
                return _scaled(rows.local(to_coefficients @ point, efron)[0], to_coefficients)

            start = _bent_step(rough, partial(local, problem), partial(local, thin))
            optimum = maximise(partial(local, problem), start, fallback=np.zeros(len(names)))
            return Estimates.of(optimum, to_coefficients, rank, names, what), optimum.local.value
    return maximum(lambda coefficients: problem.local(coefficients, efron), names, events, what)


def _bent_step(rough: Optimum, whole: Callable[[Floats], Local], thin: Callable[[Floats], Local]) -> Floats:
    """Newton's step on all rows from the sample's maximum, corrected by how the sample's score bends along it.

    That spares a pass over all rows. A long step is left to the search proper, which halves it if need be.
    """
    local = whole(rough.point)
    if not np.isfinite(local.value):
        return rough.point
    covariance = inverse(local.information)
    if np.abs(step := covariance @ local.score).max() > 0.25:
        return rough.point
    bend = thin(rough.point + step).score + rough.local.information @ step
    return rough.point + step + covariance @ bend


def maximum(likelihood: Likelihood, names: list[str], events: float, what: str) -> tuple[Estimates, float]:
    """The estimates and the log likelihood of any likelihood that compares rows within sets."""
    optimum, to_coefficients, rank = _from_zero(likelihood, names, events)
    return Estimates.of(optimum, to_coefficients, rank, names, what), optimum.local.value


def _from_zero(likelihood: Likelihood, names: list[str], events: float) -> tuple[Optimum, Floats, Rank]:
    null, squares = likelihood(np.zeros(len(names)))
    rank = rank_of(null.information, squares)
    to_coefficients = rank.basis(np.sqrt(events))

    def local(point: Floats) -> Local:
        return _scaled(likelihood(to_coefficients @ point)[0] if point.any() else null, to_coefficients)

    return maximise(local, np.zeros(rank.kept.sum())), to_coefficients, rank


def _scaled(local: Local, to_coefficients: Floats) -> Local:
    return Local(local.value, to_coefficients.T @ local.score, to_coefficients.T @ local.information @ to_coefficients)


def rank_of(information: Floats, squares: Floats) -> Rank:
    """Cholesky's factor, passing over each column that has no variation left within the risk sets."""
    width = len(information)
    triangle, kept = np.zeros((width, width)), np.zeros(width, dtype=bool)
    for k in range(width):
        rest = information[k, k:] - triangle[:k, k] @ triangle[:k, k:]
        if rest[0] > 1e-11 * squares[k]:
            triangle[k, k:], kept[k] = rest / np.sqrt(rest[0]), True
    return Rank(kept, np.zeros((width, 0)), triangle[np.ix_(kept, kept)])
