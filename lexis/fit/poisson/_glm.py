"""Poisson models for the rates of split follow-up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from lexis._support.arguments import as_frame, one_of, positive_number
from lexis._support.errors import LexisError, counted, rows_with_ids
from lexis._support.parallel import default_jobs
from lexis._support.types import Integers
from lexis.fit._events import Transition, cluster_codes, describe, learn_on_selection, row_weights, select_events
from lexis.fit._result import Estimates, Goodness
from lexis.fit._sandwich import RegressionFit, choose_robust, make_robust, warn_of_rounded_weights, weight_dispersion
from lexis.fit._smooth_tests import smooth_table
from lexis.fit._smoothing import CRITERIA, Smoothing
from lexis.fit._tracing import trace_columns, warn_of_doubled_time
from lexis.fit.parts._stores import is_stored
from lexis.fit.poisson._counts import LINKS, Counts, PoissonProblem
from lexis.fit.poisson._from_parts import fit_parts
from lexis.fit.poisson._solve import solve
from lexis.formula._design import Design
from lexis.formula._functions import caller_variables
from lexis.formula._rows import Rows
from lexis.frame._lexis import Lexis, require_lexis


class PoissonFit(RegressionFit):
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
        added, factor = self._known(frame)
        rate = (added + factor * LINKS[self._link].inverse(self._linear_predictor(frame))) / self._scale
        return pd.Series(rate, index=frame.index, name="rate", copy=False)

    def smooths(self) -> pd.DataFrame:
        """A row for each smooth: its effective and its greatest degrees of freedom, and two tests.

        ``chisq`` and ``p`` test that it is 0, as `wald` does, and ``p_nonlinear`` that it is a straight line.
        Both allow for the choice of smoothness. Where ``edf`` is close to ``max_df``, raise `k`.
        """
        return smooth_table(self)

    def _known(self, frame: pd.DataFrame) -> tuple[Any, Any]:
        """The rate per `scale` units of time is the first plus the second times the formula's part."""
        return 0.0, 1.0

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
            f"deviance {self.deviance:,.2f}; {self._link} link{unit}{'; robust errors' if self._robust else ''}",
        ]


def glm_lexis(
    L: Any,
    formula: str,
    *,
    from_: Any = None,
    to: Any = None,
    paired: bool = False,
    link: str = "log",
    scale: float = 1,
    weights: Any = None,
    event: str | None = None,
    cluster: Any = None,
    robust: bool | None = None,
    n_jobs: int | None = None,
    executor: Any = None,
) -> PoissonFit:
    """Fit a Poisson model to the rates of one or more transitions, as Epi's ``glm.Lexis`` does.

    The rate is constant within a record, so split the follow-up first. Rows with a missing covariate
    are dropped with a warning. An aliased column gets the coefficient NaN, and a warning.

    Parameters
    ----------
    L : Lexis, folder or Dask data frame
        A folder holds the parts of the follow-up, as Parquet files from `write_lexis`.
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
        A row with weight 2 counts as two rows. For sampling weights give ``robust=True`` too.
    event : str, optional
        In place of `to`: a column that flags the records which end in an event that can recur.
    cluster : column name or array, optional
        Groups of rows that are not independent, such as families. It gives robust standard errors.
    robust : bool, optional
        Use the sandwich variance, by person unless `cluster` is given. The default with `cluster` or `event`.
    n_jobs : int, optional
        The number of threads; by default one for each core. The result does not depend on it.
    executor : Dask client or concurrent.futures executor, optional
        Sum each part's likelihood there.

    Examples
    --------
    >>> cohort = {"years": [2, 3, 1, 4], "dead": [1, 0, 1, 1], "sex": ["F", "F", "M", "M"]}
    >>> fit = lx.glm_lexis(lx.Lexis(cohort, duration="years", exit_status="dead"), "sex")
    >>> lx.ci_exp(fit).round(2)
               estimate  lower  upper
    Intercept       0.2   0.03   1.42
    sex[T.M]        2.0   0.18  22.06
    """
    choice = {"from_": from_, "to": to, "paired": paired, "event": event}
    given = (L, formula, caller_variables(), choice, link, scale, weights, cluster, robust)
    with default_jobs(n_jobs):
        if executor is None and not is_stored(L):
            return fit_records(*given)
        fit = fit_parts(PoissonFit, *given, executor)
    fit._inputs = input_names(weights=weights)
    return fit


def fit_records(
    L: Lexis,
    formula: str,
    variables: Mapping[str, Any],
    choice: Mapping[str, Any],
    link: str,
    scale: float,
    weights: Any,
    cluster: Any,
    robust: bool | None,
    method: str | None = None,
) -> PoissonFit:
    """What `glm_lexis` and `gam_lexis` share. `choice` has the arguments that select the events."""
    one_of(link, list(LINKS), "link")
    if isinstance(L, pd.DataFrame) and "lex_dur" not in L.columns:
        raise LexisError("L must be a Lexis, not a DataFrame. For a table of events and risk time, use poisreg.")
    duration = require_lexis(L, "L")._records().duration
    selection = select_events(L, **choice)
    instant = duration[selection.rows] == 0
    if (instant & selection.event).any():
        faulty = rows_with_ids(L["lex_id"], selection.rows[instant & selection.event])
        raise LexisError(f"There is an event without risk time in {faulty}. Give them some, or drop them.")
    prior = row_weights(L, weights, selection.rows)
    selection = selection.keep(~instant if prior is None else ~instant & (prior > 0))
    design, selection = learn_on_selection(L, formula, selection, variables)

    # A frame of its own, so that columns added to or replaced in L later leave the fit alone.
    frame = pd.DataFrame({name: L[name] for name in design.columns}, index=L.index, copy=False)
    rows, time = Rows(frame, selection.rows, design.unit), duration[selection.rows]
    warn_of_doubled_time(design, rows, time)
    time /= positive_number(scale, "scale")
    counts, clusters = Counts(rows, selection.event, time, row_weights(L, weights, selection.rows)), None
    if choose_robust(robust, cluster, counts.weights, selection.flag):
        clusters = cluster_codes(L, "lex_id" if cluster is None else cluster, selection.rows)
    elif robust is None and counts.weights is not None and selection.event.any():
        warn_of_rounded_weights(counts.weights[selection.event], duration[selection.rows[selection.event]])
    fit = fit_counts(design, counts, selection.transitions, link, scale, method, clusters)
    fit._provenance = trace_columns(L, selection.rows, design.columns, event=selection.flag)
    fit._inputs = input_names(weights=weights)
    return fit


def fit_counts(
    design: Design,
    counts: Counts,
    transitions: tuple[Transition, ...],
    link: str,
    scale: float,
    method: str | None,
    clusters: Integers | None,
) -> PoissonFit:
    """Fit the design. `method` chooses the smoothness, in a fit that knows smooths; `clusters` make errors robust."""
    if method is not None:
        one_of(method, CRITERIA, "method")
    found = solve(
        PoissonProblem(design, counts, link),
        describe(transitions) or repr(design.formula),
        bounded=link != "log",
        method=method,
        clusters=clusters,
        dispersion=1.0 if clusters is None else weight_dispersion(counts.weights, counts.events),
    )
    added, saturated = counts.constants()
    llf = found.value + added
    goodness = Goodness(len(counts.rows), counts.totals()[0], llf, 2 * (saturated - llf), found.df)
    fit = PoissonFit(design, found.estimates, transitions, goodness, link, scale, counts)
    fit._smoothing = found.smoothing
    if found.robust is not None:
        make_robust(fit, *found.robust)
    return fit


def input_names(**given: Any) -> dict[str, str | None]:
    """What a fit keeps of its arguments, to find them again in the data that `residuals` is given."""
    return {what: value if isinstance(value, str) else None for what, value in given.items() if value is not None}
