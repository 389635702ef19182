"""Robust covariances for models of rates: when to use one, and how it is put together."""

from __future__ import annotations

from dataclasses import replace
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
    if weights is not None and (np.abs(weights - np.rint(weights)) > 1e-8).any():
        warn(
            "The weights are not whole numbers, yet the standard errors count a weight of 2 as two persons. "
            "For sampling or inverse-probability weights give robust=True. To keep these errors give robust=False."
        )
    return False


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


def make_robust(fit: Fit, covariance: Floats) -> None:
    """Give a new fit the robust covariance of its coefficients, and keep the model's own for tests and residuals."""
    vars(fit).update(_robust=True, _naive_covariance=fit._estimates.covariance)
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
