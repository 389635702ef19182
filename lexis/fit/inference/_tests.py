"""Wald and likelihood-ratio tests."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import finite_values
from lexis._support.errors import LexisError, warn
from lexis._support.types import Floats
from lexis.fit._result import Fit
from lexis.fit._smooth_tests import Approximation, is_penalised, smooth_test
from lexis.fit.cox._fit import CoxFit
from lexis.fit.inference._intervals import linear_functions, warn_of_loose_subset
from lexis.fit.inference._nested_smooths import NOT_NESTED, compare_smooth_fits, warn_of_other_knots
from lexis.formula._penalties import penalties_of


def wald(fit: Any, contrast: Any = None, *, subset: Any = None, h0: Any = 0) -> pd.Series:
    """Test that the linear functions of `ci_lin` all equal `h0`. Returns ``chisq``, ``df`` and ``p``.

    The test that a whole smooth is 0 allows for its penalty, and for the choice of its smoothness. ``df`` is then
    the effective degrees of freedom of the alternative, and ``p`` is simulated with a fixed seed.

    With robust errors in a Poisson, `fit_rate` or `glm` fit, ``p`` comes from an F distribution, which allows for
    the errors being estimated from a limited number of clusters.

    Examples
    --------
    >>> table = {"deaths": [20, 60], "years": [1000, 2000], "smoker": [False, True]}
    >>> fit = lx.poisreg(table, "smoker", events="deaths", time="years")
    >>> lx.wald(fit, subset="smoker").round(3).to_dict()
    {'chisq': 2.466, 'df': 1.0, 'p': 0.116}
    """
    estimate, weights, covariance, _ = linear_functions(fit, contrast, subset)
    warn_of_loose_subset(fit, subset)
    null = finite_values(h0, "h0")
    if len(null) not in (1, len(estimate)):
        raise LexisError(f"h0 must be one number, or {len(estimate)}: one for each function.")
    variance = weights @ covariance @ weights.T
    usable = ~np.isnan(estimate) & (np.diag(variance) > 0)
    if not usable.any():
        raise LexisError("There is nothing to test: every coefficient asked for is aliased.")
    if is_penalised(fit) and (result := _of_smooths(fit, weights[usable], not null.any())) is not None:
        return result
    se = np.sqrt(np.diag(variance)[usable])
    values, vectors = np.linalg.eigh(variance[np.ix_(usable, usable)] / np.outer(se, se))
    distinct = values > 1e-12 * values.max()
    scores = vectors[:, distinct].T @ ((estimate - null)[usable] / se)
    result = _chi_squared(float(np.sum(scores**2 / values[distinct])), distinct.sum())
    if (freedom := getattr(fit, "_freedom", None)) is not None:
        parts = weights[usable] ** 2 * np.diag(covariance)
        shares = (parts / parts.sum(axis=1, keepdims=True)).sum(axis=0)
        result["p"] = freedom.p_value(result["chisq"], distinct.sum(), shares)
    return result


def _of_smooths(fit: Fit, weights: Floats, against_zero: bool) -> pd.Series | None:
    """The test of whole smooths, if that is what the linear functions amount to."""
    penalties = penalties_of(fit._design)
    sizes = np.abs(weights).max(axis=0) * fit._estimates.kept
    tested, curved = sizes > 0, penalties.diagonals.any(axis=0)
    rank = np.linalg.matrix_rank(weights[:, tested] / sizes[tested])
    if rank == 1 or not (tested & curved).any():
        return None
    if getattr(fit, "_smoothing", None) is None:
        warn("This fit was stored without its penalty, so p for a smooth is too large. Fit it again.")
        return None
    model = Approximation.of(fit)
    is_whole = all(np.ptp(1 * tested[model.mask([smooth]) & curved]) == 0 for smooth in penalties.smooths)
    if against_zero and is_whole and rank == tested.sum():
        return smooth_test(fit, tested)
    if rank > model.effective_df()[tested].sum() + 1:
        warn(
            f"This test counts {rank} degrees of freedom, more than the penalty leaves the smooths, so p is too "
            "large. Test whole smooths with subset=, or compare two fits with lr_test."
        )
    return None


def lr_test(first: Any, second: Any) -> pd.Series:
    """The likelihood-ratio test of two nested fits to the same rows. Returns ``chisq``, ``df`` and ``p``.

    Either may be a list of fits to separate transitions, whose likelihoods add. A smooth that one fit lacks is
    tested as in `wald`, against nothing or against a straight line. Fits with robust errors are refused.
    """
    sides = [list(side) if isinstance(side, list | tuple) else [side] for side in (first, second)]
    is_robust = any(getattr(fit, "_robust", False) for side in sides for fit in side)
    if len({frozenset(fit._scheme.exact) for side in sides for fit in side if hasattr(fit, "_scheme")}) > 1:
        raise LexisError("The fits differ in exact=, so their likelihoods cannot be compared.")
    sides = [_separate_likelihoods(side) for side in sides]
    kinds = {type(fit) for side in sides for fit in side}
    if len(kinds) != 1 or not issubclass(kinds.pop(), Fit):
        raise LexisError("lr_test compares own fits of one kind, such as two from glm_lexis.")
    fits = [*sides[0], *sides[1]]
    if is_robust:
        raise LexisError(
            "A likelihood ratio is no valid test for a fit with robust errors, clusters or sampling weights. "
            "Use wald(fit, subset=...) on the larger fit."
        )
    if len({getattr(fit, "_ties", None) for fit in fits} - {None}) > 1:
        raise LexisError(
            "The fits have different rules for ties, so their likelihoods differ. Give both the same ties=."
        )
    if len({(getattr(fit, "family", None), getattr(fit, "response", None)) for fit in fits}) > max(map(len, sides)):
        raise LexisError("The fits have different responses or families, so their likelihoods cannot be compared.")
    known = [{getattr(fit, "_footing", None) for fit in side} for side in sides]
    if known[0] != known[1]:
        raise LexisError("The fits are not nested: they differ in background= or relative_to=. Compare their AIC.")
    baselines = [{(f.time_scale, *f._strata.columns) for f in side if isinstance(f, CoxFit)} for side in sides]
    if baselines[0] != baselines[1] or (baselines[0] and len(sides[0]) != len(sides[1])):
        raise LexisError("Cox models can be compared only if they have the same time scale and strata.")
    totals = [np.sum([[g.df_model, g.llf, g.nobs, g.events] for g in (f._goodness for f in side)], 0) for side in sides]
    small, large = sorted(totals, key=lambda total: total[0])
    if small[2] != large[2] or not np.isclose(small[3], large[3]):
        raise LexisError(
            f"The fits use different data: {small[2]:,.0f} rows with {small[3]:g} events, and {large[2]:,.0f} "
            f"with {large[3]:g}. Drop the rows with missing covariates before both."
        )
    if any(map(is_penalised, fits)):
        return compare_smooth_fits(*sides)
    if large[0] == small[0] or large[1] < small[1] - 1e-6:
        raise LexisError(NOT_NESTED)
    if len(fits) == 2:
        warn_of_other_knots(*sorted(fits, key=lambda fit: fit._goodness.df_model))
    return _chi_squared(max(2 * (large[1] - small[1]), 0), large[0] - small[0])


def _separate_likelihoods(fits: list[Any]) -> list[Any]:
    """With one part for each panel fit, since each part has the likelihood of the whole."""
    parts = [fit._parts[0] if hasattr(fit, "_parts") else fit for fit in fits]
    keys = [k if getattr(fit, "_joint", None) is None else fit._identity for k, fit in enumerate(parts)]
    return list(dict(zip(keys, parts, strict=True)).values())


def _chi_squared(statistic: float, df: float) -> pd.Series:
    from scipy.special import chdtrc

    return pd.Series({"chisq": statistic, "df": df, "p": chdtrc(df, statistic)}, dtype=float)
