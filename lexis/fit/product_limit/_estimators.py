"""Kaplan-Meier and Aalen-Johansen estimates from follow-up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lexis._support.arguments import finite_values, positions
from lexis._support.errors import LexisError
from lexis.fit._events import Selection
from lexis.fit.product_limit._cohort import Cohort, select_or_none
from lexis.fit.product_limit._results import AalenJohansen, KaplanMeier
from lexis.followup._overlap import refuse_overlap
from lexis.frame._lexis import Lexis, require_lexis


def aalen_johansen(
    L: Lexis,
    *,
    time_scale: str | None = None,
    by: Any = None,
    start: float | None = None,
    weights: Any = None,
    cluster: Any = None,
    p0: Mapping[Any, float] | None = None,
) -> AalenJohansen:
    """Estimate the probability of each state, for any state graph, as R's multistate ``survfit`` does.

    Parameters
    ----------
    L : Lexis
    time_scale : str, optional
        The first by default.
    by : column name or list, optional
        One estimate for each group.
    start : float, optional
        Begin at this time. Give it where few are at risk early on, as with delayed entry on age.
    weights : column name or array, optional
    cluster : column name or array, optional
        The independent units for the standard errors; by default the persons.
    p0 : dict, optional
        State to starting probability. By default it is the distribution of those at risk at the first
        event, and the standard errors include its uncertainty.

    Examples
    --------
    >>> lives = lx.Lexis(duration=[1, 1, 2], exit_status=[1, 2, 0], states={0: "Well", 1: "A", 2: "B"})
    >>> lx.aalen_johansen(lives).at([1.5]).round(3)
       time state  estimate  lower  upper     se
    0   1.5  Well     0.333  0.067    1.0  0.272
    1   1.5     A     0.333  0.067    1.0  0.272
    2   1.5     B     0.333  0.067    1.0  0.272
    """
    records, shares = require_lexis(L, "L")._records(), None
    if p0 is not None:
        shares = np.zeros(len(records.states))
        shares[positions("state", list(p0), records.states)] = finite_values(list(p0.values()), "p0")
        if shares.min() < 0 or abs(shares.sum() - 1) > 1e-6:
            raise LexisError("p0 must hold probabilities that sum to 1.")
    refuse_overlap(records)
    everybody = Selection(np.arange(len(L)), records.current != records.exit, ())
    cohort = Cohort.of(L, everybody, time_scale, start, weights, cluster)
    stays = cohort.stays(records.current[cohort.rows], records.exit[cohort.rows])
    return AalenJohansen(cohort.curves(by, stays, len(records.states), shares), records.states)


def kaplan_meier(
    L: Lexis,
    *,
    time_scale: str | None = None,
    from_: Any = None,
    to: Any = None,
    by: Any = None,
    start: float | None = None,
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
) -> KaplanMeier:
    """Estimate the probability of no event, with delayed entry, as R's ``survfit`` does.

    `from_` and `to` choose the events as in `glm_lexis`, and other exits count as censoring. The other
    arguments are those of `aalen_johansen`. The standard errors are Greenwood's, in which a weight counts
    persons, or else `robust`. As in R, they are robust by default with `cluster` or fractional weights.

    Examples
    --------
    >>> lives = lx.Lexis(duration=[1, 2, 3, 4], exit_status=[1, 0, 1, 0])
    >>> lx.kaplan_meier(lives).at([1, 3])["estimate"].tolist()
    [0.75, 0.375]
    """
    cohort = Cohort.of(L, select_or_none(L, from_, to), time_scale, start, weights, cluster)
    stays = cohort.stays(np.zeros(len(cohort.rows), dtype=np.int8), cohort.event.view(np.int8))
    robust = cluster is not None or cohort.has_fractional_weights if robust is None else robust
    return KaplanMeier(cohort.curves(by, stays, 2), robust, cohort.start)
