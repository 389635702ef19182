"""Robust covariances for models of rates: when to use one, and how it is put together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from lexis._support.errors import LexisError, warn
from lexis._support.types import Array, Floats
from lexis.fit._result import Fit


def choose_robust(robust: bool | None, cluster: Any, weights: Floats | None, event: str | None = None) -> bool:
    """Whether errors are robust: as asked, or else with clusters or a recurrent event.

    Weights count as repeated rows. Where they look like sampling weights and nothing was said, it warns.
    """
    if robust not in (None, True, False):
        raise LexisError(f"robust must be True, False or None, not {robust!r}. Name clusters with cluster=.")
    if robust is not None:
        return bool(robust)
    if cluster is not None or event is not None:
        return True
    if first_fractional(weights):
        warn(
            "The weights are not whole numbers, yet the standard errors count a weight of 2 as two persons. "
            "For sampling or inverse-probability weights give robust=True. To keep these errors give robust=False."
        )
    return False


def first_fractional(weights: Floats | None) -> list[float]:
    """The first weight that is no whole number, if there is one. Such lists add up over parts."""
    return [] if weights is None else weights[np.abs(weights - np.rint(weights)) > 1e-8][:1].tolist()


def warn_of_rounded_weights(weights: Floats, times: Floats) -> None:
    """Given the events' weights and durations: ten and more persons do not share each of many exact times."""
    are_large = weights.min() >= 10 and np.ptp(weights) > 0 and not (weights % 1).any()
    if are_large and len(np.unique(times.round(8))) > max(50, min(len(times) / 2, 300)):
        warn(
            f"The standard errors count each event as {weights.min():g} to {weights.max():g} persons with the same "
            "exact time. For sampling weights give robust=True. To keep these errors give robust=False."
        )


@dataclass(frozen=True, eq=False)
class Meat:
    """Sums over `count` clusters: of each one's score times its transpose, and of its influence to the fourth power."""

    products: Floats
    fourths: Floats
    count: int

    @classmethod
    def of(cls, scores: Floats, influence: Floats) -> Meat:
        """`scores` has the clusters down, and `influence` times a score is how far it moves the coefficients."""
        squares = np.square(scores @ influence.T)
        return cls(scores.T @ scores, np.einsum("ij,ij->j", squares, squares), len(scores))

    def __add__(self, other: Meat) -> Meat:
        return Meat(self.products + other.products, self.fourths + other.fourths, self.count + other.count)

    def freedom(self, influence: Floats) -> Freedom:
        """Satterthwaite's degrees of freedom, from how the clusters' shares of a variance vary."""
        squared = np.sum(influence @ self.products * influence, axis=1) ** 2
        shares = np.divide(self.fourths, squared, out=np.zeros_like(squared), where=squared > 0)
        return Freedom(self.count, 2 / np.clip(shares - 1 / self.count, 2 / self.count, 2))


@dataclass(frozen=True, eq=False)
class Freedom:
    """How well a sandwich is known: its number of clusters, and the degrees of freedom of each variance."""

    clusters: int
    degrees: Floats

    def p_value(self, chisq: float, df: int, shares: Floats) -> float:
        """Hotelling's test, with fewer degrees of freedom where a few clusters make up most of a variance.

        `shares` say how much each coefficient counts in the test.
        """
        from scipy.special import fdtrc

        spare = max(self.clusters - df, 1)
        degrees = min(float(np.average(self.degrees, weights=shares)), spare)
        return float(fdtrc(df, degrees, chisq * spare / (self.clusters * df)))


def sandwich(covariance: Floats, meat: Floats, information: Floats | None = None) -> Floats:
    """The robust covariance. `meat` is the sum over the clusters of each one's score times its transpose.

    For a penalised fit give the likelihood's `information`. The result then keeps the allowance for the bias
    of smoothing that the Bayesian `covariance` has, scaled as the scores are to the information.
    """
    robust = covariance @ meat @ covariance
    if information is not None:
        inflation = np.sum(covariance * meat) / np.sum(covariance * information)
        robust += inflation * (covariance - covariance @ information @ covariance)
    return (robust + robust.T) / 2


class RegressionFit(Fit):
    """A fit to rows with a response each, whose errors may be robust."""

    _robust = False
    _naive_covariance: Floats | None = None
    _freedom: Freedom | None = None
    # Which of events, time and weights were given, each with its column's name, or None for an array.
    _inputs: Mapping[str, str | None] = MappingProxyType({})


def make_robust(fit: RegressionFit, covariance: Floats, freedom: Freedom) -> None:
    """Give a new fit the robust covariance of its coefficients, and keep the model's own for tests and residuals."""
    fit._robust, fit._naive_covariance, fit._freedom = True, fit._estimates.covariance, freedom
    fit._estimates = replace(fit._estimates, covariance=covariance)


def weight_dispersion(weights: Floats | None, events: Array) -> float:
    """How many times sampling weights overstate the information: Kish's factor over the events."""
    return 1.0 if weights is None else float((weights**2 @ events) / (weights @ events))


def warn_of_few_clusters(count: int, parameters: float) -> None:
    """The scores add up to 0, so few clusters cannot show how they vary."""
    if count < 2:
        raise LexisError("Robust errors need more than one cluster.")
    if count <= max(parameters, 9):
        warn(f"There are only {count} clusters, so the robust standard errors are likely to be far too small.")
