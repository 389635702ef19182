"""Residuals of any fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_frame, one_of, per_row, require_columns
from lexis._support.errors import LexisError, counted, warn
from lexis._support.memory import require_memory
from lexis._support.parallel import default_jobs
from lexis._support.types import Floats, Integers
from lexis.fit.cox._fit import CoxFit
from lexis.fit.cox._residuals import cox_residuals
from lexis.fit.poisson._counts import LINKS
from lexis.fit.poisson._families import MEAN_LINKS
from lexis.fit.poisson._glm import PoissonFit
from lexis.fit.poisson._regression import GLMFit, response_values
from lexis.fit.poisson._table_input import risk_time
from lexis.formula._functions import caller_variables
from lexis.formula._rows import Rows
from lexis.frame._lexis import require_lexis

_BY_COEFFICIENT = ["score", "dfbeta", "dfbetas"]
_TYPES = ["deviance", "pearson", "response", "martingale", "working", *_BY_COEFFICIENT]
_VARIANCES: dict[str, Callable[[Floats], Any]] = {
    "poisson": lambda mean: mean,
    "binomial": lambda mean: mean * (1 - mean),
    "gamma": np.square,
    "gaussian": np.ones_like,
}


def residuals(
    fit: Any, L: Any, *, type: str | None = None, collapse: bool = False, n_jobs: int | None = None
) -> pd.Series | pd.DataFrame:
    """The residuals of a fit, with the index of the rows that it used.

    Parameters
    ----------
    fit : fitted model
    L : Lexis or table
        The data of the fit, which keeps no copy of them.
    type : str, optional
        For every fit: ``"martingale"``, the observed less the expected, and ``"deviance"``; and with a column for
        each coefficient ``"score"``, ``"dfbeta"`` (about what the estimate would lose without the row) and
        ``"dfbetas"`` (the same in standard errors). For a Cox model also ``"schoenfeld"`` and
        ``"scaled_schoenfeld"``. For the others also ``"pearson"``, ``"working"``, and ``"response"`` as another
        name for the first. The default is martingale for a Cox model and `fit_rate`, and else deviance, as in R.
    collapse : bool
        One residual for each person, from all the person's records. It does not depend on a split.
    n_jobs : int, optional
        The number of threads; by default one for each core. The result does not depend on it.

    Examples
    --------
    >>> table = {"deaths": [20, 60], "years": [1000, 1000]}
    >>> fit = lx.poisreg(table, "1", events="deaths", time="years")
    >>> lx.residuals(fit, table, type="martingale").round(6).tolist()
    [-20.0, 20.0]
    """
    if hasattr(fit, "_parts") or getattr(fit, "_joint", None) is not None:
        raise LexisError("Panel data show no times of events, and so give no residuals. Check the fit's prevalence().")
    if not isinstance(fit, CoxFit | PoissonFit | GLMFit):
        raise LexisError(f"residuals needs a Cox, Poisson, fit_rate or glm fit, not {fit.__class__.__name__}.")
    with default_jobs(n_jobs):
        if isinstance(fit, CoxFit):
            return cox_residuals(fit, L, type, collapse)
        return _glm_residuals(fit, L, type, collapse)


def _glm_residuals(fit: PoissonFit | GLMFit, L: Any, type: str | None, collapse: bool) -> pd.Series | pd.DataFrame:
    is_continuous = hasattr(fit, "_record_scores")
    type = type or ("martingale" if is_continuous else "deviance")
    one_of(type, _TYPES, "type")
    frame = as_frame(L, "L")
    seen = _of_records(fit, L) if is_continuous else _of_rows(fit, frame)
    if len(seen.rows) != fit.nobs:
        warn(
            f"The fit used {counted(fit.nobs, 'row')}, and these data give {len(seen.rows):,}. "
            "For its own residuals, give the data of the fit, split in the same way."
        )
    index, group = frame.index[seen.rows], None
    if collapse:
        require_columns(frame, ["lex_id"], "to collapse by")
        group, ids = pd.factorize(frame["lex_id"].take(seen.rows), sort=True)
        index = pd.Index(ids, name="lex_id")
    if type in _BY_COEFFICIENT:
        return pd.DataFrame(_by_coefficient(fit, seen, type, group), index=index, columns=fit._design.names)
    return pd.Series(_by_row(getattr(fit, "family", "poisson"), seen, type, group), index=index, name=type)


@dataclass(frozen=True)
class _Seen:
    """Rows with their outcome, its mean, the mean's slope in the linear predictor, and their unweighted scores."""

    rows: Integers
    observed: Floats
    expected: Floats
    slope: Floats
    weights: Floats
    scores: Callable[[], Floats]


def _of_records(fit: Any, L: Any) -> _Seen:
    rows, events, expected = fit._expected(L)
    weights = _given(fit, L, "weights")[rows]
    return _Seen(rows, events.astype(float), expected, expected, weights, lambda: fit._record_scores(L))


def _of_rows(fit: PoissonFit | GLMFit, frame: pd.DataFrame) -> _Seen:
    weights, time = _given(fit, frame, "weights"), np.ones(len(frame))
    if isinstance(fit, GLMFit):
        observed = response_values(fit.response, Rows(frame, None, fit._design.unit), caller_variables())
    elif fit.transitions or fit._provenance.event is not None:
        observed, time = _events(fit, frame), frame["lex_dur"].to_numpy() / fit._scale
    elif "events" in fit._inputs:
        observed, time = _given(fit, frame, "events"), _given(fit, frame, "time") / fit._scale
    else:
        raise LexisError("This fit was stored without the names of its events and time. Fit it again.")
    rows = np.flatnonzero(~np.isnan(observed) & (time > 0) & (weights > 0))
    for name in fit._design.required:  # Before the design is read: such a row may have a level that the fit lacks.
        rows = rows[Rows(frame, rows)(name).notna().to_numpy()]
    eta = fit._design.linear_predictor(Rows(frame, rows), fit._estimates.coefficients)
    rows, eta, family = rows[~np.isnan(eta)], eta[~np.isnan(eta)], getattr(fit, "family", "poisson")
    if family == "poisson":
        expected = LINKS[fit._link].inverse(eta) * time[rows]
        slope = expected * LINKS[fit._link].log_slope(eta)
    else:
        expected = MEAN_LINKS[fit._link].inverse(eta)
        slope = MEAN_LINKS[fit._link].slope(eta, expected)

    def scores() -> Floats:
        variance = _VARIANCES[family](expected) * getattr(fit, "dispersion", 1.0)
        return fit._design.matrix(Rows(frame, rows))[0] * ((observed[rows] - expected) * slope / variance)[:, None]

    return _Seen(rows, observed[rows], expected, slope, weights[rows], scores)


def _events(fit: PoissonFit, L: Any) -> Floats:
    """1 or 0 for each record at risk, and NaN for the others."""
    records, flag = require_lexis(L, "L")._records(), fit._provenance.event
    followed = fit._provenance.at_risk or [origin for origin, _ in fit.transitions]
    at_risk = np.array([state in followed for state in records.states])[records.current]
    if flag is not None:
        return np.where(at_risk, as_floats(per_row(flag, L, "event"), "event"), np.nan)
    counts = np.array([[(origin, target) in fit.transitions for target in records.states] for origin in records.states])
    return np.where(at_risk, counts[records.current, records.exit], np.nan)


def _given(fit: Any, frame: pd.DataFrame, what: str) -> Floats:
    """The fit's events, time or weights in each row: from their column, or if they were an array from the fit."""
    if what not in fit._inputs:
        return np.ones(len(frame))
    if (name := fit._inputs[what]) is not None:
        return (
            risk_time(name, frame, fit._design.unit) if what == "time" else as_floats(per_row(name, frame, what), what)
        )
    counts = getattr(fit, "_counts", None)
    if counts is None or not counts.rows.frame.index.equals(frame.index):
        raise LexisError(f"The fit was given {what} as an array, which it has not kept. Fit it with a column's name.")
    values = np.zeros(len(frame))
    values[counts.rows.positions] = getattr(counts, what) * (fit._scale if what == "time" else 1)
    return values


def _by_row(family: str, seen: _Seen, type: str, group: Integers | None) -> Floats:
    """As in R's glm, deviance and Pearson residuals count the weights, and the others do not."""
    observed, expected, slope, weights = seen.observed, seen.expected, seen.slope, seen.weights
    if group is not None:
        if family != "poisson":
            raise LexisError(f"The {type} residuals of a {family} model cannot be summed by person.")
        weights = np.bincount(group, weights * expected) / np.bincount(group, expected)
        observed, expected, slope = (np.bincount(group, values).astype(float) for values in (observed, expected, slope))
    difference = observed - expected
    if type == "deviance":
        return np.sign(difference) * np.sqrt(np.maximum(weights * _deviance(family, observed, expected), 0))
    if type == "pearson":
        return difference * np.sqrt(weights / _VARIANCES[family](expected))
    return difference / slope if type == "working" else difference


def _deviance(family: str, observed: Floats, expected: Floats) -> Floats:
    from scipy.special import kl_div

    if family == "gaussian":
        return (observed - expected) ** 2
    if family == "gamma":
        return 2 * kl_div(expected, observed) / expected
    return 2 * (kl_div(observed, expected) + (kl_div(1 - observed, 1 - expected) if family == "binomial" else 0))


def _by_coefficient(fit: PoissonFit | GLMFit, seen: _Seen, type: str, group: Integers | None) -> Floats:
    """As for a Cox model, dfbeta counts the weights and the score does not."""
    size = len(seen.rows) * len(fit._design.names)
    require_memory(24 * size, f"{size:,} residuals", "Fit a sample of the persons.")
    values = seen.scores() if type == "score" else seen.scores() * seen.weights[:, None]
    if group is not None:
        values = np.column_stack([np.bincount(group, column) for column in values.T])
    if type == "score":
        return values
    covariance = fit._estimates.covariance if fit._naive_covariance is None else fit._naive_covariance
    unit = np.sqrt(np.diag(covariance)) if type == "dfbetas" else 1.0
    return values @ covariance / np.where(fit._estimates.kept, unit, np.nan)
