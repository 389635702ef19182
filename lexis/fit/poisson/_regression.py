"""Generalised linear models for an ordinary data frame."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_frame, one_of, per_row
from lexis._support.errors import LexisError, counted, listed, warn
from lexis._support.parallel import default_jobs
from lexis._support.types import Booleans, Floats
from lexis.fit._result import Estimates, Goodness
from lexis.fit._sandwich import RegressionFit, choose_robust, make_robust
from lexis.fit.poisson._counts import LINKS, Counts, PoissonProblem
from lexis.fit.poisson._families import MEAN_LINKS, BinomialProblem, GammaProblem, GaussianProblem
from lexis.fit.poisson._glm import input_names
from lexis.fit.poisson._solve import solve
from lexis.fit.poisson._table_input import is_coded_one_two, table_clusters, unit_of_table, warn_of_status_as_count
from lexis.formula._design import Design
from lexis.formula._expression import learn_expression
from lexis.formula._factor import Factor
from lexis.formula._functions import caller_variables
from lexis.formula._learn import learn_design
from lexis.formula._rows import Rows

# The first link of each family is R's default.
_FAMILY_LINKS = {
    "binomial": ["logit", "probit", "cloglog", "log", "identity"],
    "poisson": list(LINKS),
    "gamma": ["inverse", "log", "identity"],
    "gaussian": ["identity", "log"],
}
_PROBLEMS: dict[str, Any] = {"binomial": BinomialProblem, "gamma": GammaProblem, "gaussian": GaussianProblem}
_DISPERSED = ("gamma", "gaussian")
_BOUNDED = {("binomial", "identity"), ("binomial", "log"), ("poisson", "identity"), ("poisson", "sqrt")}


class GLMFit(RegressionFit):
    """A fitted generalised linear model, as `glm` returns it. It holds none of the rows.

    Attributes
    ----------
    response, family : str
    dispersion : float
        Pearson's estimate for the Gamma and Gaussian families, and 1 for the others.
    """

    def __init__(
        self,
        design: Design,
        estimates: Estimates,
        goodness: Goodness,
        response: str,
        family: str,
        link: str,
        dispersion: float,
    ) -> None:
        super().__init__(design, estimates, (), goodness)
        self.response, self.family, self._link, self.dispersion = response, family, link, dispersion

    @property
    def formula(self) -> str:
        """The formula, with its response."""
        return f"{self.response} ~ {self._design.formula}"

    @property
    def link(self) -> str:
        """The name of the link."""
        return self._link

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a prediction needs."""
        return self._design.columns

    @property
    def df_resid(self) -> int:
        """The rows less the coefficients."""
        return self.nobs - int(self._estimates.kept.sum())

    def predict(self, newdata: Any, *, type: str = "response") -> pd.Series:
        """The mean in each row, or for ``type="link"`` the linear predictor; NaN where a covariate is missing."""
        one_of(type, ["response", "link"], "type")
        frame = as_frame(newdata, "newdata")
        values = self._linear_predictor(frame)
        if type == "response":
            values = self._mean(values)
        return pd.Series(values, index=frame.index, copy=False)

    def design_matrix(self, newdata: Any) -> pd.DataFrame:
        """The rows coded as at the fit, with a column for each of `params`. An offset is no part of it."""
        matrix, _, index = self._matrix(newdata)
        return pd.DataFrame(matrix, index=index, columns=self._design.names, copy=False)

    def _mean(self, eta: Floats) -> Floats:
        return _mean(self.family, self.link, eta)

    def _heading(self) -> list[str]:
        spread = f"; dispersion {self.dispersion:.4g}" if self.family in _DISPERSED else ""
        spread += "; robust errors" if self._robust else ""
        return [
            self._title(f"{self.family.capitalize()} model"),
            f"{counted(self.nobs, 'row')}; deviance {self.deviance:,.2f}; {self.link} link{spread}",
        ]


def glm(
    data: Any,
    formula: str,
    *,
    family: str,
    link: str | None = None,
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
    n_jobs: int | None = None,
) -> GLMFit:
    """Fit a binomial, Poisson, Gamma or Gaussian regression, as R's ``glm`` does. For rates, see `glm_lexis`.

    Rows with a missing value are dropped with a warning. An aliased column gets the coefficient NaN, and a
    warning. Tests and intervals use the normal distribution, where R's Gamma and Gaussian summaries use Student's t.

    Parameters
    ----------
    data : DataFrame or dict
    formula : str
        Such as ``"dead ~ Ns(age, df=3) + sex"``. The right-hand side is as in `glm_lexis`.
    family : {"binomial", "poisson", "gamma", "gaussian"}
        The response is a truth value or a proportion, a count, a positive amount, or any number.
    link : str, optional
        Binomial: logit, probit, cloglog, log or identity. Poisson: log, identity or sqrt. Gamma: inverse, log
        or identity. Gaussian: identity or log. The first of each is the default.
    weights : column name or array, optional
        R's prior weights. For a proportion, the number of trials.
    cluster, robust, n_jobs
        As in `poisreg`.

    Examples
    --------
    >>> groups = {"share": [0.2, 0.5], "men": [50, 40], "smoker": [False, True]}
    >>> lx.ci_exp(lx.glm(groups, "share ~ smoker", family="binomial", weights="men"))["estimate"].round(2).tolist()
    [0.25, 4.0]
    """
    family = "gamma" if family == "Gamma" else family
    one_of(family, list(_FAMILY_LINKS), "family")
    link = _FAMILY_LINKS[family][0] if link is None else link
    one_of(link, _FAMILY_LINKS[family], f"The link of the {family} family")
    name, tilde, terms = (part.strip() for part in str(formula).partition("~"))
    if not name or not tilde:
        raise LexisError(f"The formula must name its response, as in 'dead ~ age + sex', not {formula!r}.")
    frame = as_frame(data, "data")
    design, rows, response, prior = _complete_rows(Rows(frame, None, unit_of_table(data)), name, terms, family, weights)
    if (family, link) == ("gaussian", "log") and prior @ response <= 0:
        raise LexisError(f"The log link needs a positive mean, and that of {name} is not.")
    # Weights on a proportion are trials, and on a measurement precisions: neither is a sampling weight.
    is_count = family == "poisson" or (family == "binomial" and not (response % 1).any())
    is_robust = choose_robust(robust, cluster, prior if is_count else None)
    clusters = table_clusters(frame, cluster, np.asarray(rows.positions)) if is_robust else None

    problem: Any
    with default_jobs(n_jobs):
        if family == "poisson":
            problem = PoissonProblem(design, Counts(rows, response, np.ones(len(rows)), prior), link)
        else:
            problem = _PROBLEMS[family](design, rows, response, prior, link)
        found = solve(problem, repr(name), bounded=(family, link) in _BOUNDED, clusters=clusters)
    estimates, value, dispersion = found.estimates, found.value, 1.0
    if family in _DISPERSED:
        mean = _mean(family, link, design.linear_predictor(rows, estimates.coefficients))
        spare = len(rows) - found.df
        dispersion = float(prior @ ((response - mean) ** 2 / problem._variance(mean)) / spare) if spare else np.nan
        estimates.covariance[...] *= dispersion
    llf = value + problem.counts.constants()[0] if family == "poisson" else problem.log_likelihood(value)
    deviance = max(2 * (problem.saturated() - value), 0.0)
    goodness = Goodness(len(rows), float(prior @ response), llf, deviance, found.df + (family in _DISPERSED))
    fit = GLMFit(design, estimates, goodness, name, family, link, dispersion)
    fit._inputs = input_names(weights=weights)
    if found.robust is not None:
        make_robust(fit, *found.robust)
    return fit


def _mean(family: str, link: str, eta: Floats) -> Floats:
    with np.errstate(over="ignore", divide="ignore"):
        return LINKS[link].inverse(eta) if family == "poisson" else MEAN_LINKS[link].inverse(eta)


def response_values(name: str, rows: Rows, variables: Mapping[str, Any]) -> Floats:
    """The left-hand side of a formula in each row."""
    if name.startswith(("Surv(", "cbind(")):
        raise LexisError(
            f"glm takes no {name}. Give grouped outcomes as a proportion, with the trials as weights. For events "
            "and risk time use poisreg, and for survival times make a Lexis and use coxph_lexis or fit_rate."
        )
    values = Factor(learn_expression(name, rows.frame.columns, rows, variables, unit=rows.unit)).evaluate(rows)
    if values.shape != (len(rows), 1):
        raise LexisError(f"{name} must be one number a row. Give grouped data as a proportion, with weights.")
    return values[:, 0]


def _complete_rows(
    everything: Rows, name: str, terms: str, family: str, weights: Any
) -> tuple[Design, Rows, Floats, Floats]:
    """The design, and the rows that it is fitted to with their response and weights."""
    frame, variables = everything.frame, caller_variables()

    def described(which: Booleans) -> str:
        return f"{counted(int(which.sum()), 'row')} (index {listed(frame.index[which][:6], 5)})"

    response = response_values(name, everything, variables)
    prior = as_floats(per_row(1.0 if weights is None else weights, frame, "weights"), "weights")
    if (faulty := ~((prior >= 0) & np.isfinite(prior))).any():
        raise LexisError(f"weights is negative, infinite or missing in {described(faulty)}.")
    valid, needed = {
        "binomial": ((response >= 0) & (response <= 1), "between 0 and 1"),
        "poisson": ((response >= 0) & (response < np.inf), "finite and at least 0"),
        "gamma": ((response > 0) & (response < np.inf), "finite and above 0"),
        "gaussian": (np.isfinite(response), "finite"),
    }[family]
    if (faulty := ~valid & ~np.isnan(response) & (prior > 0)).any():
        hint = f" If 2 is the event, write I({name} == 2)." if is_coded_one_two(response[~np.isnan(response)]) else ""
        raise LexisError(f"A {family} response must be {needed}, and {name} is not in {described(faulty)}.{hint}")

    used = valid & (prior > 0)
    if not used.any():
        raise LexisError(f"No row has a value of {name} and a weight above 0.")
    learnt = learn_design(terms, everything.subset(np.flatnonzero(used)), variables)
    used[used] = learnt.complete
    if (dropped := ~used & (prior > 0)).any():
        causes = [name] * bool(np.isnan(response[dropped]).any()) + list(learnt.incomplete_factors)
        warn(f"Dropped {described(dropped)}, where {' or '.join(causes)} is missing.")
    response = response[used]
    if not response.any() or (family == "binomial" and (response == 1).all()):
        raise LexisError(f"{name} is {response[0]:g} in every row, so there is nothing to fit.")
    if family == "poisson":
        warn_of_status_as_count(response, name)
    return learnt.design, everything.subset(np.flatnonzero(used)), response, prior[used]
