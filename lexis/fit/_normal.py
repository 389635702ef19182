"""Intervals and tests from an estimate and its standard error."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import require_alpha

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


def percentile_limits(draws: Any, alpha: float) -> Any:
    """The lower and upper limits from draws along the first axis.

    Rank r of n stands for the probability r / (n + 1), so that few draws do not make the interval too short.
    """
    require_alpha(alpha)
    return np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
