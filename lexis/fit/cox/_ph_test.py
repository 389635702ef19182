"""The score test of proportional hazards."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, one_of
from lexis._support.errors import LexisError, warn
from lexis._support.parallel import default_jobs
from lexis._support.types import Floats
from lexis.fit._curves import steps_up_to
from lexis.fit._events import cluster_codes
from lexis.fit._newton import inverse
from lexis.fit.cox._data import CoxData, predictor_of
from lexis.fit.cox._fit import CoxFit
from lexis.fit.cox._recipe import recalled
from lexis.fit.cox._residuals import Refit
from lexis.fit.cox._solve import rank_of
from lexis.followup._event_times import place_rows
from lexis.followup._records import History
from lexis.followup._scales import TOLERANCE
from lexis.frame._lexis import Lexis


def ph_test(
    fit: CoxFit,
    L: Lexis,
    *,
    transform: str | Callable[[Floats], Any] = "km",
    terms: bool = True,
    robust: bool = False,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test whether a Cox model's coefficients change with time, as R's ``cox.zph`` does.

    It is the score test of adding each term times a function of time. `plot.ph_test` shows how they change.

    Parameters
    ----------
    fit : CoxFit
    L : Lexis
        The follow-up that it was fitted to.
    transform : {"km", "rank", "identity", "log"} or function
        The function of time. The default is one less the Kaplan-Meier curve, so that outliers matter little.
    terms : bool
        False tests each coefficient by itself.
    robust : bool
        Take the variance from the scores of the fit's clusters or persons, which R does not. Sampling weights and
        recurrent events need that.
    n_jobs : int, optional
        The most threads to use; by default one for each core.

    Returns
    -------
    DataFrame
        ``chisq``, ``df`` and ``p``, for each term and, in the row ``GLOBAL``, for all.

    Examples
    --------
    >>> L = lx.Lexis({"x": [3, 1, 2, 0, 2, 1]}, duration=[1, 2, 3, 4, 5, 6], exit_status=[1, 1, 1, 1, 0, 1])
    >>> lx.ph_test(lx.coxph_lexis(L, "x"), L).index.tolist()
    ['x', 'GLOBAL']
    """
    with default_jobs(n_jobs):
        again = Refit.of(fit, L, "ph_test", with_means=robust)
        if not (kept := fit._estimates.kept).any():
            raise LexisError("The model has no coefficient to test.")
        problem, coefficients = again.problem, fit._estimates.coefficients
        g = transformed_times(again, transform)
        g = g - np.average(g[problem.high - 1], weights=problem.observed)
        (plain, _), (linear, _), (square, sizes) = (
            problem.local(coefficients, again.efron, w) for w in (None, g, g * g)
        )
    covariance, within = np.zeros_like(plain.information), np.ix_(kept, kept)
    covariance[within] = inverse(plain.information[within])
    # The new scores, less what the fitted coefficients explain of them.
    explained = linear.information @ covariance
    score, variance = linear.score - explained @ plain.score, square.information - explained @ linear.information
    if robust:
        variance = _robust_variance(again, g, explained)
    elif fit._robust and not 2 / 3 < (ratio := np.median(fit.bse[kept] ** 2 / np.diag(covariance)[kept])) < 1.5:
        warn(
            f"The fit's robust variances are {ratio:.2g} times the plain ones that this test assumes, as R's does. "
            "Give robust=True."
        )

    design, columns = fit._design, np.arange(len(kept))
    labels = [term.label for term in design.terms] if terms else design.names
    parts = [columns[own] for own in design.slices] if terms else list(columns[:, None])
    rows = [_chi_squared(score, variance, sizes, part[kept[part]]) for part in [*parts, columns]]
    return pd.DataFrame(rows, index=[*labels, "GLOBAL"], columns=["chisq", "df", "p"], dtype=float)


def _chi_squared(score: Floats, variance: Floats, sizes: Floats, columns: Any) -> tuple[float, int, float]:
    from scipy.special import chdtrc

    rank = rank_of(variance[np.ix_(columns, columns)], sizes[columns])
    if not (df := int(rank.kept.sum())):
        return np.nan, 0, np.nan
    statistic = float(np.square(np.linalg.solve(rank.triangle.T, score[columns][rank.kept])).sum())
    return statistic, df, float(chdtrc(df, statistic))


def _robust_variance(again: Refit, g: Floats, explained: Floats) -> Floats:
    problem, L, cluster = again.problem, again.data.L, again.fit._recipe.cluster
    if (units := "lex_id" if cluster is None else recalled(cluster, L)) is None:
        raise LexisError("ph_test cannot find the clusters of the fit in this follow-up. Keep them in a column.")
    codes = cluster_codes(L, units, again.data.selection.rows)
    blocks = zip(
        problem.cluster_scores(again.scores, codes), problem.cluster_scores(again.scores, codes, g), strict=True
    )
    return sum((rest.T @ rest for rest in (new - old @ explained.T for old, new in blocks)), np.zeros_like(explained))


def transformed_times(again: Refit, transform: Any) -> Floats:
    """The function of time at each of the problem's event times."""
    times = again.problem.risk_sets.times
    if not callable(transform):
        one_of(transform, ("km", "rank", "identity", "log"), "transform")
    if transform in ("km", "rank"):
        return _one_less_kaplan_meier(again.data, times) if transform == "km" else _ranks(again, times)
    function: Any = transform if callable(transform) else np.log if transform == "log" else np.array
    with np.errstate(all="ignore"):
        values = as_floats(function(times.copy()), "transform")
    if values.shape != times.shape or not np.isfinite(values).all():
        raise LexisError(f"transform must give a finite number for each event time, from {times.min():g} on.")
    return values


def _one_less_kaplan_meier(data: CoxData, times: Floats) -> Floats:
    """Just before each time, over all strata and without weights."""
    event = data.selection.event
    pooled, _, low, high = place_rows(data.entry, data.exit, event, None, data.persons)
    at_risk = np.cumsum(np.bincount(low, minlength=len(pooled) + 1) - np.bincount(high, minlength=len(pooled) + 1))
    survival = np.append(1, np.cumprod(1 - np.bincount(high[event] - 1) / at_risk[:-1]))
    return 1 - survival[np.searchsorted(pooled, times)]


def _ranks(again: Refit, times: Floats) -> Floats:
    """Among the ends of the records, but for those that a mere split made."""
    data = again.data
    entry, exit, predictor = data.entry, data.exit, predictor_of(again.fit, data.L, data.selection.rows)
    earlier, later = History.of(data.persons(), entry).neighbours()
    split = (np.abs(exit[earlier] - entry[later]) <= TOLERANCE) & (predictor[earlier] == predictor[later])
    split &= ~data.selection.event[earlier] & (data.groups.codes[earlier] == data.groups.codes[later])
    ends = np.sort(np.delete(exit, earlier[split]))
    return (np.searchsorted(ends, times - TOLERANCE) + steps_up_to(ends, times) + 1) / 2
