"""The log-rank test."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_list, finite_number, require_columns
from lexis._support.errors import LexisError, rows_with_ids, warn
from lexis._support.memory import require_memory
from lexis._support.types import Array, Floats, Integers
from lexis.fit._events import drop_missing, select_events
from lexis.fit.product_limit._cohort import Cohort
from lexis.followup._event_times import Places, place_rows
from lexis.frame._groups import find_groups
from lexis.frame._lexis import Lexis


def log_rank(
    L: Lexis,
    *,
    by: Any,
    strata: Any = None,
    time_scale: str | None = None,
    from_: Any = None,
    to: Any = None,
    event: str | None = None,
    rho: float = 0,
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
) -> pd.Series:
    """Test that groups have the same hazard, as R's ``survdiff`` does, but with delayed entry too.

    Parameters
    ----------
    L : Lexis
    by : column name or list
        The groups. A person may change group from one record to the next.
    strata : column name or list, optional
        Compare within these alone.
    time_scale, from_, to, event
        As in `coxph_lexis`.
    rho : float
        Weight each event time by the survival before it to this power. 1 gives Peto and Peto's test.
    weights, cluster, robust
        The variance is the hypergeometric one, in which a weight counts persons, or else `robust`: by default with
        `cluster`, fractional weights, or a person who has more than one event.

    Returns
    -------
    Series
        ``chisq``, ``df`` and ``p``.

    Examples
    --------
    >>> lives = lx.Lexis({"drug": [0, 0, 1, 1]}, duration=[1, 2, 3, 4], exit_status=[1, 1, 1, 0])
    >>> lx.log_rank(lives, by="drug").round(3).to_dict()
    {'chisq': 2.882, 'df': 1.0, 'p': 0.09}
    """
    from scipy.special import chdtrc

    selection, groups = select_events(L, from_, to, event=event), find_groups(L, by)
    require_columns(L, as_list(strata), "for strata")
    selection = drop_missing(L, selection, as_list(strata))
    if (unknown := groups.keys.isna().any(axis=1).to_numpy()[groups.codes[selection.rows]]).any():
        warn(f"Dropped {rows_with_ids(L['lex_id'], selection.rows[unknown])}, where by is missing.")
        selection = selection.keep(~unknown)
    cohort = Cohort.of(L, selection, time_scale, None, weights, cluster)
    group, stratum = (pd.factorize(found.codes[cohort.rows])[0] for found in (groups, find_groups(L, strata)))
    places, size = place_rows(cohort.entry, cohort.exit, cohort.event, stratum, lambda: cohort.person), group.max() + 1
    n_times, what = len(places.times), f"The log-rank test of {size:,} groups"
    require_memory(8 * size * (6 * n_times + 3 * size), what, "Is by a number? Band it, or fit a Cox model.")

    def by_time(position: Integers, weight: Floats) -> Array:
        return np.bincount(position * size + group, weight, (n_times + 1) * size).reshape(-1, size)

    at_risk = (by_time(places.low, cohort.weight) - by_time(places.high, cohort.weight)).cumsum(axis=0)[:-1]
    observed = by_time(places.high, cohort.weight * cohort.event)[1:]
    everybody, events = at_risk.sum(axis=1), observed.sum(axis=1)
    shares, hazard = at_risk / everybody[:, None], np.minimum(events / everybody, 1)
    emphasis = _survival_before(hazard, places.bounds, finite_number(rho, "rho"))
    score = emphasis @ (observed - events[:, None] * shares)
    if robust is None:
        robust = cluster is not None or cohort.has_fractional_weights or cohort.has_repeated_events
    if robust:
        variance = _robust_variance(cohort, places, group, shares, hazard, emphasis)
    else:
        spread = (
            emphasis**2 * events * np.divide(everybody - events, everybody - 1, np.zeros(n_times), where=everybody > 1)
        )
        variance = np.diag(spread @ shares) - (shares.T * spread) @ shares
    values, vectors = np.linalg.eigh(variance)
    if not (distinct := values > 1e-10 * max(values.max(), 1e-3 * cohort.weight.min() ** 2)).any():
        raise LexisError("There is nothing to compare: at no event are two groups of by at risk in one stratum.")
    statistic, df = float(np.sum((score @ vectors[:, distinct]) ** 2 / values[distinct])), distinct.sum()
    return pd.Series({"chisq": statistic, "df": df, "p": chdtrc(df, statistic)}, dtype=float)


def _survival_before(hazard: Floats, bounds: Integers, power: float) -> Floats:
    """To a power, and within each stratum."""
    if power < 0:
        raise LexisError(f"rho must be 0 or more, not {power:g}.")
    if power == 0:
        return np.ones(len(hazard))
    stratum = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    return pd.Series(1 - hazard).groupby(stratum).cumprod().groupby(stratum).shift(fill_value=1).to_numpy() ** power


def _robust_variance(
    cohort: Cohort, places: Places, group: Integers, shares: Floats, hazard: Floats, emphasis: Floats
) -> Floats:
    """The sum of the clusters' squared scores, as in a Cox model without an effect."""
    own = np.where(cohort.event, emphasis[places.high - 1], 0)

    def residual(values: Floats) -> Floats:
        total = np.append(0, np.cumsum(emphasis * hazard * values))
        return own * values[places.high - 1] - (total[places.high] - total[places.low])

    plain = residual(np.ones(len(hazard)))
    parts = (cohort.weight * (plain * (group == k) - residual(share)) for k, share in enumerate(shares.T))
    scores = np.array([np.bincount(cohort.cluster, part) for part in parts])
    return scores @ scores.T
