"""Poisson models for tabulated events and person-years."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_frame, one_of, per_row, positive_number
from lexis._support.errors import LexisError, counted, listed, warn
from lexis._support.parallel import default_jobs
from lexis.fit._sandwich import choose_robust
from lexis.fit._tracing import trace_columns, warn_of_doubled_time
from lexis.fit.poisson._counts import LINKS, Counts
from lexis.fit.poisson._glm import PoissonFit, fit_counts, input_names
from lexis.fit.poisson._table_input import risk_time, table_clusters, unit_of_table, warn_of_status_as_count
from lexis.formula._functions import caller_variables
from lexis.formula._learn import learn_design
from lexis.formula._rows import Rows
from lexis.formula._smooth_bases import with_smooths
from lexis.frame._lexis import Lexis


def poisreg(
    data: Any,
    formula: str,
    *,
    events: Any,
    time: Any,
    link: str = "log",
    scale: float = 1,
    weights: Any = None,
    method: str = "AIC",
    cluster: Any = None,
    robust: bool | None = None,
    n_jobs: int | None = None,
) -> PoissonFit:
    """Fit rates to a table of events and risk time, as R's ``glm`` does with Epi's ``poisreg`` family.

    `events` and `time` are column names or arrays. With ``link="identity"`` the coefficients are rate
    differences. Time spans become years. The formula may have smooths. The other arguments, and the result, are
    those of `gam_lexis`. With ``robust=True`` each row is a cluster, which allows for overdispersion.

    Examples
    --------
    >>> table = {"deaths": [20, 60], "years": [1000, 2000], "smoker": [False, True]}
    >>> lx.poisreg(table, "smoker", events="deaths", time="years", link="identity", scale=1000).params.round(6)
    Intercept         20.0
    smoker[T.True]    10.0
    dtype: float64
    """
    one_of(link, list(LINKS), "link")
    if isinstance(formula, str) and formula.partition("~")[2] and (response := formula.partition("~")[0].strip()):
        raise LexisError(f"Leave {response} ~ out of the formula: poisreg takes the columns as events= and time=.")
    frame, unit = pd.DataFrame(as_frame(data, "data")).copy(deep=False), unit_of_table(data)
    count, years = as_floats(per_row(events, frame, "events"), "events"), risk_time(time, frame, unit)
    prior = as_floats(per_row(1.0 if weights is None else weights, frame, "weights"), "weights")
    for what, values in zip(("events", "time", "weights"), (count, years, prior), strict=True):
        if (faulty := (values < 0) | np.isinf(values)).any():
            raise LexisError(f"{what} is negative or infinite in the rows {listed(frame.index[faulty], 5)}.")
    if (faulty := (years == 0) & (count > 0)).any():
        raise LexisError(f"There are events without risk time in the rows {listed(frame.index[faulty], 5)}.")
    missing = np.isnan(count + years + prior)
    rows = np.flatnonzero(~missing & (years > 0) & (prior > 0))
    if not count[rows].any():
        raise LexisError("There are no events to fit.")
    learnt = learn_design(formula, Rows(frame, rows, unit), with_smooths(caller_variables()))
    missing[rows[~learnt.complete]], rows = True, rows[learnt.complete]
    if missing.any():
        warn(f"Dropped {counted(missing.sum(), 'row')} with a missing value: {listed(frame.index[missing], 5)}.")
    if not count[rows].any():
        raise LexisError("No events are left in the rows with complete data.")
    warn_of_status_as_count(count[rows], events if isinstance(events, str) else "events")
    warn_of_doubled_time(learnt.design, Rows(frame, rows, unit), years[rows], time if isinstance(time, str) else "")
    counts = Counts(Rows(frame, rows, unit), count[rows], years[rows] / positive_number(scale, "scale"), prior[rows])
    clusters = table_clusters(frame, cluster, rows) if choose_robust(robust, cluster, counts.weights) else None
    with default_jobs(n_jobs):
        fit = fit_counts(learnt.design, counts, (), link, scale, method, clusters)
    fit._inputs = input_names(events=events, time=time, weights=weights)
    if isinstance(data, Lexis):
        fit._provenance = trace_columns(data, rows, learnt.design.columns)
    return fit
