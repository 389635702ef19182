"""Cumulative hazards and mean counts of events, without a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from lexis._support.arguments import positions
from lexis.fit._events import Selection
from lexis.fit.product_limit._cohort import Cohort, select_or_none
from lexis.fit.product_limit._results import NelsonAalen
from lexis.followup._overlap import refuse_overlap
from lexis.frame._lexis import Lexis


def nelson_aalen(
    L: Lexis,
    *,
    time_scale: str | None = None,
    from_: Any = None,
    to: Any = None,
    event: str | None = None,
    by: Any = None,
    start: float | None = None,
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
) -> NelsonAalen:
    """Estimate the cumulative hazard, with delayed entry, as the ``cumhaz`` of R's ``survfit`` does.

    For an event that can recur, this is the mean number of events of a person who stays at risk. `mean_count`
    allows for death. `event` names a flag at the records' ends, in place of a transition. The other arguments
    are those of `kaplan_meier`. The standard errors are Aalen's, or else `robust`: by default with `cluster`,
    fractional weights, or a person who has more than one event.

    Examples
    --------
    >>> lives = lx.Lexis(duration=[1, 2, 3, 4], exit_status=[1, 0, 1, 0])
    >>> lx.nelson_aalen(lives).at([1, 3])["estimate"].tolist()
    [0.25, 0.75]
    """
    cohort = Cohort.of(L, select_or_none(L, from_, to, event), time_scale, start, weights, cluster)
    if robust is None:
        robust = cluster is not None or cohort.has_fractional_weights or cohort.has_repeated_events
    alive = np.zeros(len(cohort.rows), dtype=np.int8)
    return NelsonAalen(cohort.curves(by, cohort.stays(alive, alive, cohort.event), 2), "hazard", robust)


def mean_count(
    L: Lexis,
    *,
    time_scale: str | None = None,
    from_: Any = None,
    to: Any = None,
    event: str | None = None,
    by: Any = None,
    start: float | None = None,
    weights: Any = None,
    cluster: Any = None,
    absorbing: Any = None,
) -> NelsonAalen:
    """Estimate the mean number of events that a person has had, where the dead have no more.

    This is the mean cumulative count of Cook and Lawless, and of Ghosh and Lin. Everybody who is alive counts,
    also in a state from which the event cannot happen. `absorbing` lists the states that end a life; by default
    they are those in which nobody is followed. The other arguments are those of `nelson_aalen`, and the standard
    errors are robust.

    Examples
    --------
    >>> records = {"id": [1, 1, 2], "t": [0, 2, 0], "fall": [1, 0, 0]}
    >>> L = lx.Lexis(records, entry={"t": "t"}, duration=[2, 1, 1], exit_status=[0, 0, 1], id="id")
    >>> lx.mean_count(L, event="fall").at(3)["estimate"].tolist()
    [0.5]
    """
    selection, records = select_or_none(L, from_, to, event), L._records()
    refuse_overlap(records)
    ends = records.absorbing if absorbing is None else positions("state", absorbing, records.states)
    flags, living = np.zeros(len(L), dtype=bool), np.flatnonzero(~np.isin(records.current, ends))
    flags[selection.rows] = selection.event
    cohort = Cohort.of(L, Selection(living, flags[living], ()), time_scale, start, weights, cluster)
    dies = np.isin(records.exit[cohort.rows], ends).view(np.int8)
    return NelsonAalen(cohort.curves(by, cohort.stays(np.zeros_like(dies), dies, cohort.event), 3), "count", True)
