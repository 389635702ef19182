"""Intervals and tests from an estimate and its standard error."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import require_alpha
from lexis._support.types import Floats

INTERVAL = ["estimate", "lower", "upper"]


def normal_quantile(alpha: float) -> float:
    """The half-width, in standard errors, of an interval with coverage 1 - alpha."""
    require_alpha(alpha)
    return NormalDist().inv_cdf(1 - alpha / 2)


def normal_table(estimate: Any, se: Any, alpha: float, index: Any) -> pd.DataFrame:
    """Estimates with their Wald tests against 0 and their intervals."""
    from scipy.special import ndtr

    estimate, se = np.asarray(estimate, dtype=float), np.asarray(se, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = estimate / se
    margin = normal_quantile(alpha) * se
    columns = {"estimate": estimate, "se": se, "z": z, "p": 2 * ndtr(-np.abs(z))}
    return pd.DataFrame(columns | {"lower": estimate - margin, "upper": estimate + margin}, index=index)


def standard_errors(weights: Floats, covariance: Floats, estimate: Floats) -> Floats:
    """The standard error of each row's linear function; NaN where the estimate is."""
    variance = np.maximum(((weights @ covariance) * weights).sum(axis=1), 0)
    return np.where(np.isnan(estimate), np.nan, np.sqrt(variance))
