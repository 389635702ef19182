"""The binomial, Gamma and Gaussian likelihoods, and their links."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lexis._support.types import Floats
from lexis.fit._newton import Optimum, inverse, maximise
from lexis.fit.poisson._likelihood import Problem
from lexis.formula._design import Design
from lexis.formula._rows import Rows

_TINY = float(np.finfo(float).eps)


def _special() -> Any:
    import scipy.special

    return scipy.special


def _inside(probability: Floats) -> Floats:
    """Short of 0 and 1, so that a separated row keeps a finite likelihood."""
    return np.clip(probability, _TINY, 1 - _TINY)


@dataclass(frozen=True)
class MeanLink:
    """Mean to linear predictor and back, and the mean's slope, given both."""

    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    slope: Callable[[Floats, Floats], Any]
    has_units: bool = False


MEAN_LINKS = {
    "logit": MeanLink(
        lambda mean: _special().logit(mean),
        lambda eta: _inside(_special().expit(eta)),
        lambda eta, mean: mean * (1 - mean),
    ),
    "probit": MeanLink(
        lambda mean: _special().ndtri(mean),
        lambda eta: _inside(_special().ndtr(eta)),
        lambda eta, mean: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi),
    ),
    "cloglog": MeanLink(
        lambda mean: np.log(-np.log1p(-mean)),
        lambda eta: _inside(-np.expm1(-np.exp(eta))),
        lambda eta, mean: np.exp(eta - np.exp(eta)),
    ),
    "log": MeanLink(np.log, np.exp, lambda eta, mean: mean),
    "identity": MeanLink(np.asarray, np.asarray, lambda eta, mean: 1.0, has_units=True),
    "inverse": MeanLink(np.reciprocal, np.reciprocal, lambda eta, mean: -(mean**2), has_units=True),
}


class MeanProblem(Problem):
    """A response with prior weights, whose variance is a function of its mean."""

    def __init__(self, design: Design, rows: Rows, response: Floats, weights: Floats, link: str) -> None:
        self.response, self.weights, self.link = response, weights, MEAN_LINKS[link]
        crude = float(self.link.forward(np.average(response, weights=weights)))
        super().__init__(design, rows, crude, self._unit(crude) if self.link.has_units else 1.0)

    def _unit(self, crude: float) -> float:
        return crude

    def _variance(self, mean: Floats) -> Floats:
        raise NotImplementedError

    def _start(self, part: slice) -> Floats:
        raise NotImplementedError

    def _log_density(self, response: Floats, mean: Floats) -> Floats:
        raise NotImplementedError

    def _working(self, part: slice) -> tuple[Floats, Floats]:
        mean = self._start(part)
        eta = self.link.forward(mean)
        slope = self.link.slope(eta, mean)
        return eta + (self.response[part] - mean) / slope, self.weights[part] * slope**2 / self._variance(mean)

    def _terms(self, part: slice, eta: Floats) -> tuple[float, Floats, Floats]:
        response, weights, mean = self.response[part], self.weights[part], self.link.inverse(eta)
        slope, precision = self.link.slope(eta, mean), weights / self._variance(mean)
        value = float((weights * self._log_density(response, mean)).sum())
        return value, (response - mean) * slope * precision, precision * slope**2


class BinomialProblem(MeanProblem):
    """Proportions, with the numbers of trials as weights."""

    def _variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def _start(self, part: slice) -> Floats:
        return (self.weights[part] * self.response[part] + 0.5) / (self.weights[part] + 1)

    def _log_density(self, response: Floats, mean: Floats) -> Floats:
        return response * np.log(mean) + (1 - response) * np.log1p(-mean)

    def solve(self, as_r: bool = True) -> Optimum:
        return super().solve(as_r and not self.link.has_units)  # Under the identity link R stops well short.

    def saturated(self) -> float:
        entropy = _special().entr(self.response) + _special().entr(1 - self.response)
        return -float((self.weights * entropy).sum())

    def log_likelihood(self, value: float) -> float:
        """The full log likelihood, from the value of `local`."""
        gammaln, successes = _special().gammaln, self.weights * self.response
        ways = gammaln(self.weights + 1) - gammaln(successes + 1) - gammaln(self.weights - successes + 1)
        return value + float(ways.sum())


class GammaProblem(MeanProblem):
    """Positive amounts. The likelihood is that of shape 1, which has the same maximum as any other."""

    _observed_information = False

    def _variance(self, mean: Floats) -> Floats:
        return mean**2

    def _start(self, part: slice) -> Floats:
        return self.response[part]

    def _log_density(self, response: Floats, mean: Floats) -> Floats:
        return np.log(response / mean) - response / mean + 1

    def _terms(self, part: slice, eta: Floats) -> tuple[float, Floats, Floats]:
        value, slope, information = super()._terms(part, eta)
        if self._observed_information:
            information = information * self.response[part] * np.exp(-eta)
        return value, slope, information

    def saturated(self) -> float:
        return 0.0

    def solve(self, as_r: bool = True) -> Optimum:
        if self.link is not MEAN_LINKS["log"]:
            return super().solve(as_r)
        # Under the log link Fisher scoring crawls, or circles in a small category. Newton's method does not.
        self._observed_information = True
        optimum = maximise(self.local, self.constant)
        self._observed_information = False
        return replace(optimum, covariance=inverse(self.local(optimum.point).information))

    def log_likelihood(self, value: float) -> float:
        """The full log likelihood, with the mean deviance as the dispersion, as in R's AIC."""
        if value >= 0:
            return np.inf
        total = self.weights.sum()
        shape = total / (-2 * value)
        constant = total * (shape * (np.log(shape) - 1) - _special().gammaln(shape))
        return float(shape * value + constant - (self.weights * np.log(self.response)).sum())


class GaussianProblem(MeanProblem):
    """Least squares. The likelihood is that of variance 1, which has the same maximum as any other."""

    def _unit(self, crude: float) -> float:
        return float(np.sqrt(np.average(self.response**2, weights=self.weights)))

    def _variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def _start(self, part: slice) -> Floats:
        response = self.response[part]
        return response if self.link.has_units else np.where(response > 0, response, self._unit(0))

    def _log_density(self, response: Floats, mean: Floats) -> Floats:
        return -((response - mean) ** 2) / 2

    def solve(self, as_r: bool = True) -> Optimum:
        return super().solve(as_r=False)  # Where R stops depends on the unit of the response.

    def saturated(self) -> float:
        return 0.0

    def log_likelihood(self, value: float) -> float:
        """The full log likelihood, at the variance that maximises it."""
        if value >= 0:
            return np.inf
        size = len(self.response)
        return float((np.log(self.weights).sum() - size * (np.log(-4 * np.pi * value / size) + 1)) / 2)
