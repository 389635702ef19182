"""The one optimiser behind every fit: Newton's method with step halving."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.parallel import stop_if_abandoned
from lexis._support.types import Floats


@dataclass(frozen=True)
class Local:
    """A log likelihood at one point, with its gradient and information. Minus infinity if invalid."""

    value: float
    score: Floats
    information: Floats


@dataclass(frozen=True)
class Optimum:
    """Where the search ended. `runaway` is the step that it would still take, if it did not converge."""

    point: Floats
    local: Local
    covariance: Floats
    runaway: Floats | None


def maximise(
    evaluate: Callable[[Floats], Local], start: Floats, penalty: Floats | None = None, fallback: Floats | None = None
) -> Optimum:
    """Maximise the log likelihood less `point @ penalty @ point / 2`.

    The parameters must be scaled so that 1 is a large change. The likelihood flattens both at a maximum
    and where a coefficient runs off to infinity, but only at a maximum do the steps shrink too.
    """
    penalty = np.zeros((len(start), len(start))) if penalty is None else penalty
    point, local = first_valid(evaluate, start, fallback)
    flat_steps = 0
    for _ in range(100):
        stop_if_abandoned()
        covariance = inverse(local.information + penalty)
        score = local.score - penalty @ point
        step = covariance @ score
        gain = float(step @ score)
        if np.abs(step).max(initial=0) < (1e-6 if gain < 1e-13 else 1e-8):
            return Optimum(point + step, local, covariance, None)
        flat_steps = flat_steps + 1 if gain < 1e-7 and np.abs(step).max() > 1e-3 else 0
        if flat_steps > 2:
            break
        if (found := line_search(evaluate, point, local, step, penalty)) is None:
            break
        point, local = found
    return Optimum(point, local, covariance, step)


def first_valid(evaluate: Callable[[Floats], Local], *starts: Floats | None) -> tuple[Floats, Local]:
    """The first of the points that has a likelihood."""
    for point in starts:
        if point is not None and np.isfinite((local := evaluate(point)).value):
            return point, local
    raise LexisError("The fit has no valid starting point: the model cannot give every row a positive rate.")


def line_search(
    evaluate: Callable[[Floats], Local], point: Floats, local: Local, step: Floats, penalty: Floats
) -> tuple[Floats, Local] | None:
    """Halve the step until it does not lower the penalised likelihood. None if it always does."""
    value = local.value - point @ penalty @ point / 2
    for halvings in range(40):
        trial = point + step / 2**halvings
        candidate = evaluate(trial)
        if candidate.value - trial @ penalty @ trial / 2 >= value - 1e-11 * abs(value):
            return trial, candidate
    return None


def inverse(information: Floats) -> Floats:
    """The inverse, with a huge variance in directions where no information is left."""
    size = np.sqrt(np.maximum(np.diag(information), 1e-30))
    scaled = information / np.outer(size, size)
    with contextlib.suppress(np.linalg.LinAlgError):  # The usual case, and much quicker.
        root = np.linalg.inv(np.linalg.cholesky(scaled)) / size
        if np.abs(root * size).max(initial=0) < 1e6:
            return root.T @ root
    values, vectors = np.linalg.eigh(scaled)
    vectors = vectors / size[:, None]
    return (vectors / np.maximum(values, 1e-15)) @ vectors.T
