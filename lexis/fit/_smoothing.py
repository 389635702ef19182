"""Fit any likelihood with penalised smooths, and choose their smoothness by REML or by AIC.

Each pass over the data gives a quadratic approximation of the likelihood. The smoothness is chosen on
that, which costs no pass, and Newton's step under the new penalty leads to the next.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lexis._support.types import Floats
from lexis.fit._linear_algebra import Rank, find_rank
from lexis.fit._newton import Local, Optimum, first_valid, inverse, line_search, maximise
from lexis.formula._design import Design
from lexis.formula._penalties import Penalties, penalties_of

CRITERIA = ["AIC", "REML"]


@dataclass(frozen=True, eq=False)
class Smoothing:
    """What a fit keeps of its penalty: a weight for each, and the likelihood's information on the coefficients."""

    method: str
    weights: Floats
    information: Floats


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A penalised maximum, in coordinates of its own. `to_problem` takes them to those that were given.

    `rank` drops only what neither the data nor the penalty determine. The covariance is the Bayesian one.
    """

    optimum: Optimum
    to_coefficients: Floats
    rank: Rank
    to_problem: Floats
    smoothing: Smoothing

    @property
    def df(self) -> float:
        """The effective number of parameters."""
        return float(np.sum(self.optimum.covariance * self.optimum.local.information))


def fit_smooths(
    design: Design,
    evaluate: Callable[[Floats], Local],
    start: Floats,
    to_coefficients: Floats,
    rank: Rank,
    *,
    method: str = "REML",
    exact: bool = True,
    dispersion: float = 1.0,
) -> Smoothed:
    """Maximise the penalised likelihood. `evaluate` and `start` are as for `maximise`.

    REML is Laplace's approximation to the marginal likelihood (Wood, 2011). How the information changes
    with the smoothness enters it too. That costs up to one more pass for each penalty, is left out without
    `exact`, and is skipped where the data are so many that it cannot matter. The smoothness is chosen as if the
    likelihood were divided by `dispersion`: see `weight_dispersion`.
    """
    penalties = penalties_of(design)
    from_coefficients = np.zeros(to_coefficients.T.shape)
    from_coefficients[:, rank.kept] = np.linalg.inv(to_coefficients[rank.kept])
    from_coefficients[:, ~rank.kept] = from_coefficients @ rank.null_space
    own_to_coefficients, diagonals, own_rank = _coordinates(penalties, from_coefficients)
    to_problem = from_coefficients @ own_to_coefficients
    latest: dict[bytes, Local] = {}

    def local(point: Floats) -> Local:
        if point.tobytes() not in latest:
            found = evaluate(to_problem @ point)
            latest.clear()
            with np.errstate(invalid="ignore", over="ignore"):  # A step too far overflows, and is then refused.
                information = to_problem.T @ found.information @ to_problem
                latest[point.tobytes()] = Local(found.value, found.score @ to_problem, information)
        return latest[point.tobytes()]

    def deflated(point: Floats) -> Local:
        found = local(point)
        return Local(found.value / dispersion, found.score / dispersion, found.information / dispersion)

    point: Floats = np.linalg.lstsq(to_problem, start, rcond=1e-10)[0].astype(float)
    point, weights = _choose_weights(deflated, point, diagonals, to_problem, method, exact)
    weights *= dispersion
    optimum = maximise(local, point, np.diag(weights @ diagonals))
    back = np.linalg.pinv(to_problem, 1e-10) @ from_coefficients
    smoothing = Smoothing(method, weights, back.T @ optimum.local.information @ back)
    return Smoothed(optimum, own_to_coefficients, own_rank, to_problem, smoothing)


def _coordinates(penalties: Penalties, from_coefficients: Floats) -> tuple[Floats, Floats, Rank]:
    """Coordinates of unit size in which each penalty is diagonal, so that no weight is too large for the digits."""
    columns = from_coefficients @ penalties.rotation
    curved = np.asarray(penalties.diagonals.any(axis=0))
    plain = find_rank(columns[:, ~curved], 1e-9)
    free, kept = np.flatnonzero(~curved)[plain.kept], curved.copy()
    kept[free] = True
    straight = penalties.rotation[:, free] @ np.linalg.inv(plain.triangle)
    bent = penalties.rotation[:, curved] - straight @ ((from_coefficients @ straight).T @ columns[:, curved])
    sizes = np.linalg.norm(columns, axis=0)
    units = np.maximum(np.linalg.norm(from_coefficients @ bent, axis=0), 1e-4 * sizes[curved].max())
    diagonals = np.hstack([np.zeros((len(penalties.diagonals), len(free))), penalties.diagonals[:, curved] / units**2])
    rank = Rank(kept, penalties.rotation[:, ~curved] @ plain.null_space, np.diag(sizes[kept]))
    return np.hstack([straight, bent / units]), diagonals, rank


def _choose_weights(
    evaluate: Callable[[Floats], Local], point: Floats, diagonals: Floats, to_problem: Floats, method: str, exact: bool
) -> tuple[Floats, Floats]:
    """The weights of the penalties, and a point close to the maximum under them."""
    local = first_valid(evaluate, point)[1]
    size = np.abs(np.diag(local.information)).mean()
    weakest = np.where(diagonals > 0, diagonals, np.inf).min(axis=1)
    bounds = np.log(size * np.column_stack([1e-7 / diagonals.max(axis=1), 1e6 / weakest]))
    log_weights, tilt, gain = bounds.mean(axis=1), np.zeros(len(point)), np.inf
    for turn in range(40):
        model = _Quadratic(point, local.score, _positive(local.information), diagonals, tilt, method)
        # Once near the maximum it keeps to one dip of the criterion, or it might swap between two for ever.
        log_weights = model.best(log_weights, bounds, scan=gain > 1 and turn < 8)
        penalty, covariance, target = model.solve(log_weights)
        step = target - point
        gain = float(step @ model.information @ step + penalty @ step**2)
        if exact and gain < 0.1:
            exact = False
            moves = -covariance @ (np.exp(log_weights)[:, None] * diagonals * target).T
            tilt = _tilt(evaluate, point, local, moves, to_problem, model.sensitivity(penalty, covariance))
            if tilt.any():
                gain = 0.0
                continue
        if (found := line_search(evaluate, point, local, step, np.diag(penalty))) is None:
            break
        point, local = found
        if gain < 1e-4:
            break
    return point, np.exp(log_weights)


def _tilt(
    evaluate: Callable[[Floats], Local], point: Floats, local: Local, moves: Floats, to_problem: Floats, slope: Floats
) -> Floats:
    """The criterion's gradient in the point by way of the information, along the moves that the weights can cause."""
    _, sizes, mixes = np.linalg.svd(to_problem @ moves, full_matrices=False)
    tilt = np.zeros(len(point))
    for size, mix in zip(sizes, mixes, strict=True):
        if size > 3e-3:  # The change of a typical log rate when a weight grows e-fold.
            direction = moves @ mix / size
            nearby = evaluate(point + 1e-4 * direction)
            if np.isfinite(nearby.value):
                change = np.sum(slope * (nearby.information - local.information)) / 1e-4
                tilt += change * (to_problem @ direction) @ to_problem
    return tilt


def _positive(information: Floats) -> Floats:
    """Far from its maximum, the likelihood of an excess rate may curve upwards."""
    values, vectors = np.linalg.eigh(information)
    return information if values[0] > -1e-10 * values[-1] else (vectors * np.abs(values)) @ vectors.T


@dataclass(frozen=True, eq=False)
class _Quadratic:
    """The criterion for the weights, where the log likelihood is quadratic around `point`."""

    point: Floats
    score: Floats
    information: Floats
    diagonals: Floats
    tilt: Floats
    method: str

    def solve(self, log_weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The penalty's diagonal, the covariance and the penalised maximum."""
        penalty = np.exp(log_weights) @ self.diagonals
        covariance = inverse(self.information + np.diag(penalty))
        return penalty, covariance, self.point + covariance @ (self.score - penalty * self.point)

    def sensitivity(self, penalty: Floats, covariance: Floats) -> Floats:
        """The criterion's derivative in the information."""
        return covariance if self.method == "REML" else 2 * (covariance * penalty) @ covariance

    def criterion(self, log_weights: Floats) -> tuple[float, Floats]:
        """On the scale of a deviance, with its gradient."""
        penalty, covariance, target = self.solve(log_weights)
        step, curved = target - self.point, penalty > 0
        value = step @ (self.information @ step - 2 * self.score + self.tilt)
        slopes = -(covariance @ self.tilt) * target
        if self.method == "REML":
            value += penalty @ target**2 - np.linalg.slogdet(covariance)[1] - np.log(penalty[curved]).sum()
            slopes += target**2 + np.diag(covariance) - curved / np.where(curved, penalty, 1)
        else:
            influence = covariance @ self.information
            value += 2 * np.trace(influence)
            slopes += 2 * (covariance @ (penalty * target)) * target - 2 * (influence * covariance).sum(axis=1)
        return float(value), np.exp(log_weights) * (self.diagonals @ slopes)

    def best(self, start: Floats, bounds: Floats, scan: bool) -> Floats:
        """The criterion is flat far out and may have several dips, so a scan may come before the descent."""
        from scipy.optimize import minimize

        for k, (low, high) in enumerate(bounds if scan else []):
            trials = [np.where(np.arange(len(start)) == k, value, start) for value in np.arange(low, high, 1.5)]
            start = min([start, *trials], key=lambda trial: self.criterion(trial)[0])
        options = {"ftol": 1e-13, "gtol": 1e-5, "maxfun": 200}
        return minimize(self.criterion, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
