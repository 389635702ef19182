"""Intervals for predicted rates, their differences, and their cumulative sums."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_frame, is_table, require_alpha
from lexis._support.errors import LexisError
from lexis._support.types import Floats, Integers
from lexis.fit._normal import INTERVAL, normal_quantile, normal_table, standard_errors
from lexis.fit._result import Fit
from lexis.fit.inference._intervals import refuse_whole_panel
from lexis.fit.inference._runs import runs_in_time
from lexis.fit.poisson._counts import LINKS
from lexis.fit.poisson._glm import PoissonFit
from lexis.fit.poisson._regression import GLMFit
from lexis.followup._units import finite_times


def ci_pred(fit: Any, newdata: Any, *, alpha: float = 0.05) -> pd.DataFrame:
    """Predictions, with Wald intervals from the scale of the link.

    They are rates per `scale` units of time for a model of rates, and means for `glm` and for a statsmodels GLM.
    For a Cox model they are hazard ratios to a row whose columns of the design are all 0.

    Examples
    --------
    >>> deaths = lx.Lexis(duration=[20, 30, 50], exit_status=[1, 1, 0])
    >>> lx.ci_pred(lx.glm_lexis(deaths, "1", scale=1000), {}).round(1)
       estimate  lower  upper
    0      20.0    5.0   80.0
    """
    frame = as_frame(newdata, "newdata")
    refuse_whole_panel(fit)
    if not isinstance(fit, Fit):
        return _of_statsmodels(fit, frame, alpha)
    matrix, offset, index = fit._matrix(frame)
    eta = matrix @ fit._estimates.coefficients + offset
    ends = (
        normal_table(eta, standard_errors(matrix, fit._estimates.covariance, eta), alpha, index)[INTERVAL].to_numpy().T
    )
    with np.errstate(over="ignore"):
        if isinstance(fit, PoissonFit):
            added, factor = fit._known(frame)
            values = added + factor * LINKS[fit._link].inverse(ends)
        else:
            values = fit._mean(ends) if isinstance(fit, GLMFit) else np.exp(ends)
    if getattr(fit, "_link", None) == "inverse":  # The mean falls as the predictor rises, from infinity at 0.
        values = np.array([values[0], values[2], np.where(ends[1] <= 0, np.inf, values[1])])
    return pd.DataFrame(values.T, index=index, columns=INTERVAL)


def _of_statsmodels(fit: Any, frame: pd.DataFrame, alpha: float) -> pd.DataFrame:
    if hasattr(fit, "_lexis_fit"):
        return ci_pred(fit._lexis_fit, frame, alpha=alpha)
    if not hasattr(fit, "get_prediction") or not hasattr(getattr(fit, "model", None), "formula"):
        raise LexisError(f"ci_pred needs an own fit, or a statsmodels fit of a formula, not {type(fit).__name__}.")
    require_alpha(alpha)
    found = fit.get_prediction(frame)
    estimate = found.predicted_mean if hasattr(found, "predicted_mean") else found.predicted
    if len(estimate) != len(frame):
        raise LexisError("statsmodels drops the rows of newdata that have a missing value. Leave them out.")
    values = np.column_stack([estimate, np.sort(found.conf_int(alpha=alpha), axis=1)])
    return pd.DataFrame(values, index=frame.index, columns=INTERVAL)


def ci_ratio(
    r1: Any, r2: Any, *, se1: Any = None, se2: Any = None, log: bool | None = None, alpha: float = 0.05
) -> pd.DataFrame:
    """The ratio of two independent rates, with its interval and the ``p`` of its being 1, as Epi's ``ci.ratio``.

    For two predictions of one fit, which are not independent, use ``ci_exp(fit, [newdata, reference])``.

    Parameters
    ----------
    r1, r2 : table or array
        Rates with ``lower`` and ``upper``, or rows that end in those limits, which alone are used. One of the
        two may be a single row. With `se1` and `se2`, the estimates.
    se1, se2 : array, optional
        The standard errors of the log rates.
    log : bool, optional
        The rates are logarithms, and so is the result. As in Epi, that is the default with `se1` and `se2`.
    alpha : float
        One less the coverage, of the given intervals too.

    Examples
    --------
    >>> lx.ci_ratio([10, 8, 12.5], [5, 4, 6.25]).round(2)
       estimate  lower  upper    p
    0       2.0   1.46   2.74  0.0
    """
    if (se1 is None) != (se2 is None):
        raise LexisError("Give both se1 and se2, or neither.")
    log = se1 is not None if log is None else log
    first, second = _log_rates(r1, se1, log, alpha, "r1"), _log_rates(r2, se2, log, alpha, "r2")
    longer = r1 if first.shape[1] >= second.shape[1] else r2
    if first.shape != second.shape and min(first.shape[1], second.shape[1]) != 1:
        raise LexisError(f"r1 has {first.shape[1]:,} rows and r2 {second.shape[1]:,}. They need as many, or one.")
    index = longer.index if isinstance(longer, pd.DataFrame) else None
    table = normal_table(first[0] - second[0], np.hypot(first[1], second[1]), alpha, index)
    return (table[INTERVAL] if log else np.exp(table[INTERVAL])).assign(p=table["p"])


def _log_rates(rates: Any, se: Any, log: bool, alpha: float, what: str) -> Floats:
    """The log rates, and below them their standard errors."""
    if se is None and (is_table(rates) or isinstance(rates, dict)):
        rates = as_frame(rates, what)
        rates = rates[["lower", "upper"]] if {"lower", "upper"} <= set(rates.columns) else rates
    elif se is None and isinstance(rates, pd.Series) and {"lower", "upper"} <= set(rates.index):
        rates = rates[["lower", "upper"]]
    values = np.atleast_2d(as_floats(rates, what))
    if not log and (values < 0).any():
        raise LexisError(f"{what} holds a negative value, which is no rate. For logarithms give log=True.")
    with np.errstate(divide="ignore", invalid="ignore"):
        values = values if log else np.log(values)
        if se is not None:
            errors = as_floats(se, "A standard error").ravel()
            if len(errors) not in (1, values.size) or (errors < 0).any():
                raise LexisError(f"{what} needs one standard error of 0 or more, or one for each estimate.")
            return np.array(np.broadcast_arrays(values.ravel(), errors))
        if values.shape[1] not in (2, 3) or (values[:, -2] > values[:, -1]).any():
            raise LexisError(f"{what} needs the columns estimate, lower and upper, or the last two, in that order.")
        lower, upper = values[:, -2:].T
        return np.array([lower + upper, (upper - lower) / normal_quantile(alpha)]) / 2


def ci_diff(fit: PoissonFit, newdata: Any, reference: Any, *, alpha: float = 0.05) -> pd.DataFrame:
    """Rate differences: the rates of `newdata` less those of `reference`, per `scale` units of time.

    `reference` has as many rows, or one. For rate ratios use ``ci_exp(fit, [newdata, reference])``.
    """
    (rate, slope, index), (other, other_slope, _) = _rates(fit, newdata), _rates(fit, reference)
    if len(other) not in (1, len(rate)):
        raise LexisError(f"reference has {len(other):,} rows. It needs one, or {len(rate):,} as newdata has.")
    se = standard_errors(slope - other_slope, fit._estimates.covariance, rate - other)
    return normal_table(rate - other, se, alpha, index)[INTERVAL]


def ci_cum(
    fit: PoissonFit, newdata: Any, *, intl: Any, log: bool = False, alpha: float = 0.05, by: Any = None
) -> pd.DataFrame:
    """The cumulative rate at the end of each interval, with ``se`` from the delta method.

    Each row of `newdata` describes the middle of an interval of length `intl`, in units of time whatever
    `scale` was. With `log` the interval is symmetric on the log scale, and so stays above 0.

    Each group of the columns `by` starts from 0. Without `by`, so do the rows from wherever time starts again.
    """
    return _cumulated(fit, newdata, intl, log, alpha, by)[0]


def _cumulated(
    fit: PoissonFit, newdata: Any, intl: Any, log: bool, alpha: float, by: Any
) -> tuple[pd.DataFrame, Integers]:
    frame = as_frame(newdata, "newdata")
    rate, slope, index = _rates(fit, frame)
    lengths = finite_times(intl, "intl", fit._design.unit, dates=False)
    if len(lengths) not in (1, len(rate)) or lengths.min() <= 0:
        raise LexisError("intl must be one length above 0, or one for each row of newdata.")
    lengths = np.broadcast_to(lengths, len(rate))
    groups = runs_in_time(fit, frame, lengths, by)
    sums = np.column_stack([rate, slope]) * lengths[:, None] / fit._scale
    for rows in pd.Series(groups).groupby(groups).indices.values():
        sums[rows] = np.cumsum(sums[rows], axis=0)
    total, se = sums[:, 0], standard_errors(sums[:, 1:], fit._estimates.covariance, sums[:, 0])
    margin = normal_quantile(alpha) * np.array([[-1], [1]]) * se
    lower, upper = total * np.exp(margin / total) if log else total + margin
    return pd.DataFrame({"estimate": total, "lower": lower, "upper": upper, "se": se}, index=index), groups


def ci_surv(fit: PoissonFit, newdata: Any, *, intl: Any, alpha: float = 0.05, by: Any = None) -> pd.DataFrame:
    """Survival at the start of each interval, so each group's first row is 1. Arguments are as for `ci_cum`.

    Examples
    --------
    >>> fit = lx.glm_lexis(lx.Lexis(duration=[20, 30, 50], exit_status=[1, 1, 0]), "1")
    >>> lx.ci_surv(fit, {"t": [5, 15]}, intl=10).round(2)
       estimate  lower  upper
    0      1.00   1.00   1.00
    1      0.82   0.45   0.95
    """
    total, groups = _cumulated(fit, newdata, intl, True, alpha, by)
    before = total[["estimate", "upper", "lower"]].groupby(groups).shift(fill_value=0.0)
    return np.exp(-before).set_axis(INTERVAL, axis=1)


def _poisson(fit: Any) -> PoissonFit:
    if not isinstance(fit, PoissonFit):
        raise LexisError(f"Predicting rates needs a Poisson fit, such as that of glm_lexis, not {type(fit).__name__}.")
    return fit


def _rates(fit: PoissonFit, newdata: Any) -> tuple[Floats, Floats, pd.Index]:
    """The rates, and their gradients in the coefficients."""
    frame = as_frame(newdata, "newdata")
    matrix, offset, index = _poisson(fit)._matrix(frame)
    eta, link, (added, factor) = matrix @ fit._estimates.coefficients + offset, LINKS[fit._link], fit._known(frame)
    own = factor * link.inverse(eta)
    return added + own, matrix * (own * link.log_slope(eta))[:, None], index
