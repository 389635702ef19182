"""Normal draws of estimates, and intervals from draws."""

from typing import Any

import numpy as np

from lexis._support.arguments import require_alpha
from lexis._support.types import Floats


def covariance_root(covariance: Any) -> Floats:
    """A matrix whose product with its transpose is the covariance, also where that is singular.

    The root times standard normal variates is a draw of the estimates' error.
    """
    covariance = np.asarray(covariance, dtype=float)
    size = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
    # The symmetric root does not hang on the signs of the eigenvectors, which differ between machines.
    return size[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def percentile_limits(draws: Any, alpha: float) -> Any:
    """The lower and upper limits from draws along the first axis.

    Rank r of n stands for the probability r / (n + 1), so that few draws do not make the interval too short.
    """
    require_alpha(alpha)
    return np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
