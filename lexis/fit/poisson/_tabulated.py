"""Poisson models for tabulated events and person-years."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_frame, one_of, per_row, positive_number
from lexis._support.errors import LexisError, counted, listed, warn
from lexis.fit.poisson._counts import LINKS, Counts, PoissonProblem
from lexis.fit.poisson._glm import PoissonFit, poisson_fit
from lexis.formula._functions import caller_variables
from lexis.formula._learn import learn_design
from lexis.formula._rows import Rows
from lexis.formula._smooth_bases import with_smooths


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
) -> PoissonFit:
    """Fit rates to a table of events and risk time, as R's ``glm`` does with Epi's ``poisreg`` family.

    `events` and `time` are column names or arrays. With ``link="identity"`` the coefficients are rate
    differences. The other arguments, and the result, are those of `glm_lexis`.

    Examples
    --------
    >>> table = {"deaths": [20, 60], "years": [1000, 2000], "smoker": [False, True]}
    >>> lx.poisreg(table, "smoker", events="deaths", time="years", link="identity", scale=1000).params.round(6)
    Intercept         20.0
    smoker[T.True]    10.0
    dtype: float64
    """
    one_of(link, list(LINKS), "link")
    frame = pd.DataFrame(as_frame(data, "data")).copy(deep=False)
    given = {"events": events, "time": time, "weights": 1.0 if weights is None else weights}
    count, years, prior = (as_floats(per_row(value, frame, what), what) for what, value in given.items())
    for what, values in zip(given, (count, years, prior), strict=True):
        if (faulty := (values < 0) | np.isinf(values)).any():
            raise LexisError(f"{what} is negative or infinite in the rows {listed(frame.index[faulty], 5)}.")
    if (faulty := (years == 0) & (count > 0)).any():
        raise LexisError(f"There are events without risk time in the rows {listed(frame.index[faulty], 5)}.")
    missing = np.isnan(count + years + prior)
    rows = np.flatnonzero(~missing & (years > 0) & (prior > 0))
    if not count[rows].any():
        raise LexisError("There are no events to fit.")
    learnt = learn_design(formula, Rows(frame, rows), with_smooths(caller_variables()))
    missing[rows[~learnt.complete]], rows = True, rows[learnt.complete]
    if missing.any():
        warn(f"Dropped {counted(missing.sum(), 'row')} with a missing value: {listed(frame.index[missing], 5)}.")
    if not count[rows].any():
        raise LexisError("No events are left in the rows with complete data.")
    counts = Counts(Rows(frame, rows), count[rows], years[rows] / positive_number(scale, "scale"), prior[rows])
    problem = PoissonProblem(learnt.design, counts, link)
    return poisson_fit(problem, (), link, scale, method)
