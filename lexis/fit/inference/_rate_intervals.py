"""Intervals for predicted rates, their differences, and their cumulative sums."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, finite_values
from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.fit._normal import INTERVAL, normal_quantile, normal_table
from lexis.fit.inference._intervals import ci_lin, standard_errors
from lexis.fit.poisson._counts import LINKS
from lexis.fit.poisson._glm import PoissonFit


def ci_pred(fit: PoissonFit, newdata: Any, *, alpha: float = 0.05) -> pd.DataFrame:
    """Predicted rates per `scale` units of time, with Wald intervals from the scale of the link.

    Examples
    --------
    >>> deaths = lx.Lexis(duration=[20, 30, 50], exit_status=[1, 1, 0])
    >>> lx.ci_pred(lx.glm_lexis(deaths, "1", scale=1000), {}).round(1)
       estimate  lower  upper
    0      20.0    5.0   80.0
    """
    table = ci_lin(_poisson(fit), as_frame(newdata, "newdata"), alpha=alpha)[INTERVAL]
    with np.errstate(over="ignore"):
        return pd.DataFrame(LINKS[fit._link].inverse(table.to_numpy()), index=table.index, columns=INTERVAL)


def ci_diff(fit: PoissonFit, newdata: Any, reference: Any, *, alpha: float = 0.05) -> pd.DataFrame:
    """Rate differences: the rates of `newdata` less those of `reference`, per `scale` units of time.

    `reference` has as many rows, or one. For rate ratios use ``ci_exp(fit, [newdata, reference])``.
    """
    (rate, slope, index), (other, other_slope, _) = _rates(fit, newdata), _rates(fit, reference)
    if len(other) not in (1, len(rate)):
        raise LexisError(f"reference has {len(other):,} rows. It needs one, or {len(rate):,} as newdata has.")
    se = standard_errors(slope - other_slope, fit._estimates.covariance, rate - other)
    return normal_table(rate - other, se, alpha, index)[INTERVAL]


def ci_cum(fit: PoissonFit, newdata: Any, *, intl: Any, log: bool = False, alpha: float = 0.05) -> pd.DataFrame:
    """The cumulative rate at the end of each interval, with ``se`` from the delta method.

    Each row of `newdata` describes the middle of an interval of length `intl`, in units of time whatever
    `scale` was. With `log` the interval is symmetric on the log scale, and so stays above 0.
    """
    rate, slope, index = _rates(fit, newdata)
    lengths = finite_values(intl, "intl") / fit._scale
    if len(lengths) not in (1, len(rate)) or lengths.min() <= 0:
        raise LexisError("intl must be one length above 0, or one for each row of newdata.")
    total = np.cumsum(rate * lengths)
    se = standard_errors(np.cumsum(slope * lengths[:, None], axis=0), fit._estimates.covariance, total)
    margin = normal_quantile(alpha) * np.array([[-1], [1]]) * se
    lower, upper = total * np.exp(margin / total) if log else total + margin
    return pd.DataFrame({"estimate": total, "lower": lower, "upper": upper, "se": se}, index=index)


def ci_surv(fit: PoissonFit, newdata: Any, *, intl: Any, alpha: float = 0.05) -> pd.DataFrame:
    """Survival at the start of each interval, so the first row is 1. The arguments are those of `ci_cum`.

    Examples
    --------
    >>> fit = lx.glm_lexis(lx.Lexis(duration=[20, 30, 50], exit_status=[1, 1, 0]), "1")
    >>> lx.ci_surv(fit, {"t": [5, 15]}, intl=10).round(2)
       estimate  lower  upper
    0      1.00   1.00   1.00
    1      0.82   0.45   0.95
    """
    total = ci_cum(fit, newdata, intl=intl, log=True, alpha=alpha)[["estimate", "upper", "lower"]]
    return np.exp(-total.shift(fill_value=0.0)).set_axis(INTERVAL, axis=1)


def _poisson(fit: Any) -> PoissonFit:
    if not isinstance(fit, PoissonFit):
        raise LexisError(f"Predicting rates needs a Poisson fit, such as that of glm_lexis, not {type(fit).__name__}.")
    return fit


def _rates(fit: PoissonFit, newdata: Any) -> tuple[Floats, Floats, pd.Index]:
    """The rates, and their gradients in the coefficients."""
    matrix, offset, index = _poisson(fit)._matrix(newdata)
    eta, link = matrix @ fit._estimates.coefficients + offset, LINKS[fit._link]
    rate = link.inverse(eta)
    return rate, matrix * (rate * link.log_slope(eta))[:, None], index
