"""Poisson models for the rates of split follow-up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, one_of, positive_number
from lexis._support.errors import LexisError, counted, rows_with_ids
from lexis.fit._events import (
    Transition,
    describe,
    learn_on_selection,
    row_weights,
    select_transitions,
    warn_of_merged_events,
)
from lexis.fit._result import Estimates, Fit, Goodness
from lexis.fit._smoothing import CRITERIA, Smoothing, fit_smooths
from lexis.fit.poisson._counts import LINKS, Counts, PoissonProblem
from lexis.fit.poisson._likelihood import flag_boundary
from lexis.formula._design import Design
from lexis.formula._functions import caller_variables
from lexis.formula._penalties import has_smooths
from lexis.formula._rows import Rows
from lexis.frame._lexis import Lexis, require_lexis


class PoissonFit(Fit):
    """A Poisson model from `glm_lexis`, `gam_lexis` or `poisreg`. `Transitions` takes it as a rate."""

    _smoothing: Smoothing | None = None

    def __init__(
        self,
        design: Design,
        estimates: Estimates,
        transitions: tuple[Transition, ...],
        goodness: Goodness,
        link: str,
        scale: float,
        counts: Counts | None = None,
    ) -> None:
        super().__init__(design, estimates, transitions, goodness)
        self._link, self._scale, self._counts = link, scale, counts

    @property
    def df_resid(self) -> float:
        """The rows less the parameters."""
        return self.nobs - self._goodness.df_model

    def predict(self, newdata: Any) -> pd.Series:
        """The rate per unit of time in each row, whatever `scale` was; NaN where a covariate is missing."""
        frame = as_frame(newdata, "newdata")
        rate = LINKS[self._link].inverse(self._linear_predictor(frame)) / self._scale
        return pd.Series(rate, index=frame.index, name="rate", copy=False)

    def to_statsmodels(self) -> Any:
        """The same model as a statsmodels GLM result, for its residuals and diagnostics.

        It builds the whole design matrix, and needs the data of the fit, which pickling leaves out.
        """
        from statsmodels.genmod.families import Poisson
        from statsmodels.genmod.generalized_linear_model import GLM

        if self._counts is None:
            raise LexisError("This fit was stored or copied without its data. Fit it again to convert it.")
        if self._link != "log" or not float(self._goodness.df_model).is_integer():
            raise LexisError("Only a fit with the log link and no penalty has a statsmodels counterpart.")
        counts, kept = self._counts, self._estimates.kept
        matrix, offset = self._design.matrix(counts.rows.subset(slice(None)))
        model = GLM(
            pd.Series(counts.events.astype(float), name="events"),
            pd.DataFrame(matrix[:, kept], columns=self.params.index[kept]),
            family=Poisson(),
            exposure=counts.time,
            offset=offset if self._design.offsets else None,
            var_weights=counts.weights,
        )
        result = model.fit(start_params=self._estimates.coefficients[kept])
        result._lexis_fit = self  # Lets it serve as a rate, although statsmodels saw no formula.
        return result

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_counts": None}  # No person's record travels with a fit.

    def _heading(self) -> list[str]:
        unit = "" if self._scale == 1 else f"; rates per {self._scale:g}"
        return [
            self._title("Poisson model"),
            f"{self._goodness.events:,.10g} events in {counted(self.nobs, 'row')}; "
            f"deviance {self.deviance:,.2f}; {self._link} link{unit}",
        ]


def glm_lexis(
    L: Lexis,
    formula: str,
    *,
    from_: Any = None,
    to: Any = None,
    paired: bool = False,
    link: str = "log",
    scale: float = 1,
    weights: Any = None,
) -> PoissonFit:
    """Fit a Poisson model to the rates of one or more transitions, as Epi's ``glm.Lexis`` does.

    The rate is constant within a record, so split the follow-up first. Rows with a missing covariate
    are dropped with a warning. An aliased column gets the coefficient NaN, and a warning.

    Parameters
    ----------
    L : Lexis
    formula : str
        The right-hand side, such as ``"Ns(Age, knots=k) + sex"``. Your variables, here ``k``, are
        copied at the fit.
    from_, to : state or list, optional
        The states at risk, and the states whose entry is the event. `to` defaults to all that `from_`
        leads to, or without `from_` to the absorbing states. `from_` defaults to all that lead to `to`.
    paired : bool
        Model only the transitions ``from_[i]`` to ``to[i]``.
    link : {"log", "identity", "sqrt"}
    scale : float
        Coefficients and `ci_pred` describe the rate per `scale` units of time.
    weights : column name or array, optional
        A row with weight 2 counts as two rows.

    Examples
    --------
    >>> cohort = {"years": [2, 3, 1, 4], "dead": [1, 0, 1, 1], "sex": ["F", "F", "M", "M"]}
    >>> fit = lx.glm_lexis(lx.Lexis(cohort, duration="years", exit_status="dead"), "sex")
    >>> lx.ci_exp(fit).round(2)
               estimate  lower  upper
    Intercept       0.2   0.03   1.42
    sex[T.M]        2.0   0.18  22.06
    """
    design, counts, transitions = lexis_counts(L, formula, from_, to, paired, link, scale, weights, caller_variables())
    problem = PoissonProblem(design, counts, link)
    return poisson_fit(problem, transitions, link, scale)


def lexis_counts(
    L: Lexis,
    formula: str,
    from_: Any,
    to: Any,
    paired: bool,
    link: str,
    scale: float,
    weights: Any,
    variables: Mapping[str, Any],
) -> tuple[Design, Counts, tuple[Transition, ...]]:
    """The design, and the events and risk time of the rows that it is fitted to."""
    one_of(link, list(LINKS), "link")
    records = require_lexis(L, "L")._records()
    selection = select_transitions(records, from_, to, paired)
    warn_of_merged_events(selection, to)
    instant = records.duration[selection.rows] == 0
    if (instant & selection.event).any():
        faulty = rows_with_ids(records.ids, selection.rows[instant & selection.event])
        raise LexisError(f"There is an event without risk time in {faulty}. Give them some, or drop them.")
    prior = row_weights(L, weights, selection.rows)
    selection = selection.keep(~instant if prior is None else ~instant & (prior > 0))
    design, selection = learn_on_selection(L, formula, selection, variables)

    # A frame of its own, so that columns added to or replaced in L later leave the fit alone.
    frame = pd.DataFrame({name: L[name] for name in design.columns}, index=L.index, copy=False)
    time = records.duration[selection.rows]
    time /= positive_number(scale, "scale")
    counts = Counts(Rows(frame, selection.rows), selection.event, time, row_weights(L, weights, selection.rows))
    return design, counts, selection.transitions


def poisson_fit(
    problem: PoissonProblem,
    transitions: tuple[Transition, ...],
    link: str,
    scale: float,
    method: str | None = None,
) -> PoissonFit:
    """Solve the problem. `method` chooses the smoothness, in a fit that knows smooths."""
    design, counts, rank = problem.design, problem.counts, problem.rank
    what = describe(transitions) or repr(design.formula)
    if method is not None:
        one_of(method, CRITERIA, "method")
    if method is not None and has_smooths(design):
        found = fit_smooths(design, problem.local, problem.constant, problem.to_coefficients, rank, method=method)
        optimum, to_coefficients, rank = found.optimum, found.to_coefficients, found.rank
        smoothing, df = found.smoothing, found.df
        if link != "log":
            optimum = flag_boundary(optimum, np.linalg.pinv(found.to_problem, 1e-10))
    else:
        optimum, to_coefficients, smoothing, df = problem.solve(), problem.to_coefficients, None, int(rank.kept.sum())
        if link != "log":
            optimum = flag_boundary(optimum)
    estimates = Estimates.of(optimum, to_coefficients, rank, design.names, what)
    added, saturated = counts.constants()
    llf = optimum.local.value + added
    goodness = Goodness(len(counts.rows), counts.totals()[0], llf, 2 * (saturated - llf), df)
    fit = PoissonFit(design, estimates, transitions, goodness, link, scale, counts)
    fit._smoothing = smoothing
    return fit
