"""How well a Cox model ranks persons, under delayed entry."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, warn
from lexis.fit._events import cluster_codes, drop_missing, row_weights
from lexis.fit._normal import normal_quantile
from lexis.fit.cox._data import CoxData, predictor_of, selection_of, with_weight
from lexis.fit.cox._fit import CoxFit
from lexis.fit.cox._recipe import Column, recalled
from lexis.frame._lexis import Lexis


def concordance(fit: CoxFit, L: Lexis, *, weights: Any = None, cluster: Any = None, alpha: float = 0.05) -> pd.Series:
    """Harrell's C of a Cox model on any follow-up, such as persons held out of the fit, as R's ``concordance``.

    Each event is paired with everybody in its stratum who is at risk then and has no event at that time.

    Parameters
    ----------
    fit : CoxFit
    L : Lexis
    weights : column name or array, optional
        By default the fit's; give 1 for none. A pair counts with the product of its weights.
    cluster : column name or array, optional
        The independent units for the standard error; by default the fit's, or else the persons.
    alpha : float

    Returns
    -------
    Series
        ``estimate``; the counts of ``concordant``, ``discordant`` and ``tied`` pairs; ``se``, which takes the
        coefficients as known; and a Wald interval.

    Examples
    --------
    >>> L = lx.Lexis({"x": [3, 1, 2, 0]}, duration=[1, 2, 3, 4], exit_status=[1, 1, 1, 1])
    >>> lx.concordance(lx.coxph_lexis(L, "x"), L).round(3).iloc[:5].to_dict()
    {'estimate': 0.833, 'concordant': 5.0, 'discordant': 1.0, 'tied': 0.0, 'se': 0.167}
    """
    from lexis.fit._risk_set_kernel import bucket_order
    from lexis.fit.inference._concordance_kernel import count_pairs

    selection, strata = selection_of(fit, L, "concordance"), list(fit._strata.columns)
    weights = _own(fit._recipe.weights, L, "weights", "1") if weights is None else weights
    cluster = _own(fit._recipe.cluster, L, "cluster", "'lex_id'") if cluster is None else cluster
    selection = with_weight(L, drop_missing(L, selection, [fit.time_scale, *fit._design.required, *strata]), weights)
    if not selection.event.any():
        raise LexisError(f"There are no events of {selection.subject} in this follow-up.")
    rows, score = selection.rows, predictor_of(fit, L, selection.rows)
    if np.isnan(score).any():
        raise LexisError(f"The formula {fit.formula} has no value in some rows. Drop them.")
    data = CoxData(L, fit.time_scale, selection, fit._design, strata, row_weights(L, weights, rows))
    sets = data.risk_sets()
    useful = np.flatnonzero(sets.low < sets.high)
    # In the order in which they leave, the count reads and writes the rows one after another.
    order, last_rows = bucket_order(sets.high[useful] - 1, len(sets.times))
    useful = useful[order]
    weight = np.ones(len(useful)) if data.weights is None else data.weights[useful]
    rank = np.unique(score[useful], return_inverse=True)[1].astype(np.int64)
    entering = bucket_order(sets.low[useful], len(sets.times))
    pairs = count_pairs(rank, weight, selection.event[useful], *entering, last_rows) * weight[:, None]
    concordant, tied, discordant = pairs.sum(axis=0) / 2
    estimate = se = np.nan
    if (total := concordant + tied + discordant) > 1e-9 * weight.min() ** 2:
        estimate = (concordant + tied / 2) / total
        units = cluster_codes(L, "lex_id" if cluster is None else cluster, rows)[useful]
        se = float(np.linalg.norm(np.bincount(units, pairs @ (np.array([1, 0.5, 0]) - estimate)))) / total
    margin, counts = normal_quantile(alpha) * se, {"concordant": concordant, "discordant": discordant, "tied": tied}
    interval = {"se": se, "lower": max(estimate - margin, 0), "upper": min(estimate + margin, 1)}
    return pd.Series({"estimate": estimate} | counts | interval, dtype=float)


def _own(column: Column, L: Lexis, what: str, neutral: str) -> Any:
    found = recalled(column, L)
    if found is None and column is not None:
        warn(
            f"This follow-up lacks the fit's {what}, so concordance does without. Give {what}=..., or {what}={neutral}."
        )
    return found
