"""Wald and likelihood-ratio tests."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import finite_values
from lexis._support.errors import LexisError
from lexis.fit._result import Fit
from lexis.fit.cox._fit import CoxFit
from lexis.fit.inference._intervals import linear_functions


def wald(fit: Any, contrast: Any = None, *, subset: Any = None, h0: Any = 0) -> pd.Series:
    """Test that the linear functions of `ci_lin` all equal `h0`. Returns ``chisq``, ``df`` and ``p``.

    Examples
    --------
    >>> table = {"deaths": [20, 60], "years": [1000, 2000], "smoker": [False, True]}
    >>> fit = lx.poisreg(table, "smoker", events="deaths", time="years")
    >>> lx.wald(fit, subset="smoker").round(3).to_dict()
    {'chisq': 2.466, 'df': 1.0, 'p': 0.116}
    """
    estimate, weights, covariance, _ = linear_functions(fit, contrast, subset)
    null = finite_values(h0, "h0")
    if len(null) not in (1, len(estimate)):
        raise LexisError(f"h0 must be one number, or {len(estimate)}: one for each function.")
    variance = weights @ covariance @ weights.T
    usable = ~np.isnan(estimate) & (np.diag(variance) > 0)
    if not usable.any():
        raise LexisError("There is nothing to test: every coefficient asked for is aliased.")
    se = np.sqrt(np.diag(variance)[usable])
    values, vectors = np.linalg.eigh(variance[np.ix_(usable, usable)] / np.outer(se, se))
    distinct = values > 1e-12 * values.max()
    scores = vectors[:, distinct].T @ ((estimate - null)[usable] / se)
    return _chi_squared(float(np.sum(scores**2 / values[distinct])), distinct.sum())


def lr_test(first: Any, second: Any) -> pd.Series:
    """The likelihood-ratio test of two nested fits to the same rows. Returns ``chisq``, ``df`` and ``p``.

    Either may be a list of fits to separate transitions, whose likelihoods add.
    """
    sides = [list(side) if isinstance(side, list | tuple) else [side] for side in (first, second)]
    kinds = {type(fit) for side in sides for fit in side}
    if len(kinds) != 1 or not issubclass(kinds.pop(), Fit):
        raise LexisError("lr_test compares own fits of one kind, such as two from glm_lexis.")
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
    if large[0] == small[0] or large[1] < small[1] - 1e-6:
        raise LexisError("The fits are not nested: neither has more parameters and a likelihood at least as high.")
    return _chi_squared(max(2 * (large[1] - small[1]), 0), large[0] - small[0])


def _chi_squared(statistic: float, df: float) -> pd.Series:
    from scipy.special import chdtrc

    return pd.Series({"chisq": statistic, "df": df, "p": chdtrc(df, statistic)}, dtype=float)
