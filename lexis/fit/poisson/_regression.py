"""Generalised linear models for an ordinary data frame."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_frame, one_of, per_row
from lexis._support.errors import LexisError, counted, listed, warn
from lexis._support.types import Booleans, Floats
from lexis.fit._result import Estimates, Fit, Goodness
from lexis.fit.poisson._counts import LINKS, Counts, PoissonProblem
from lexis.fit.poisson._families import MEAN_LINKS, BinomialProblem, GammaProblem
from lexis.fit.poisson._likelihood import flag_boundary
from lexis.formula._design import Design
from lexis.formula._expression import learn_expression
from lexis.formula._factor import Factor
from lexis.formula._functions import caller_variables
from lexis.formula._learn import learn_design
from lexis.formula._rows import Rows

# The first link of each family is R's default.
_FAMILY_LINKS = {
    "binomial": ["logit", "probit", "cloglog", "log"],
    "poisson": list(LINKS),
    "gamma": ["inverse", "log", "identity"],
}
_BOUNDED = {("binomial", "log"), ("poisson", "identity"), ("poisson", "sqrt")}


class GLMFit(Fit):
    """A fitted generalised linear model, as `glm` returns it. It holds none of the rows.

    Attributes
    ----------
    response, family : str
    dispersion : float
        Pearson's estimate for the Gamma family, and 1 for the others.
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
            values = _mean(self.family, self.link, values)
        return pd.Series(values, index=frame.index, copy=False)

    def design_matrix(self, newdata: Any) -> pd.DataFrame:
        """The rows coded as at the fit, with a column for each of `params`. An offset is no part of it."""
        matrix, _, index = self._matrix(newdata)
        return pd.DataFrame(matrix, index=index, columns=self._design.names, copy=False)

    def _heading(self) -> list[str]:
        spread = f"; dispersion {self.dispersion:.4g}" if self.family == "gamma" else ""
        return [
            self._title(f"{self.family.capitalize()} model"),
            f"{counted(self.nobs, 'row')}; deviance {self.deviance:,.2f}; {self.link} link{spread}",
        ]


def glm(data: Any, formula: str, *, family: str, link: str | None = None, weights: Any = None) -> GLMFit:
    """Fit a binomial, Poisson or Gamma regression, as R's ``glm`` does. For rates, see `glm_lexis`.

    Rows with a missing value are dropped with a warning. An aliased column gets the coefficient NaN, and a
    warning. Tests and intervals use the normal distribution, where R's Gamma summary uses Student's t.

    Parameters
    ----------
    data : DataFrame or dict
    formula : str
        Such as ``"dead ~ Ns(age, df=3) + sex"``. The right-hand side is as in `glm_lexis`.
    family : {"binomial", "poisson", "gamma"}
        The response is a truth value or a proportion, a count, or a positive amount.
    link : str, optional
        Binomial: logit, probit, cloglog or log. Poisson: log, identity or sqrt. Gamma: inverse, log or
        identity. The first of each is the default.
    weights : column name or array, optional
        R's prior weights. For a proportion, the number of trials.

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
    design, rows, response, prior = _complete_rows(as_frame(data, "data"), name, terms, family, weights)

    problem: Any
    if family == "poisson":
        problem = PoissonProblem(design, Counts(rows, response, np.ones(len(rows)), prior), link)
    else:
        problem = (BinomialProblem if family == "binomial" else GammaProblem)(design, rows, response, prior, link)
    optimum, kept = problem.solve(), problem.rank.kept
    if (family, link) in _BOUNDED:
        optimum = flag_boundary(optimum)
    estimates = Estimates.of(optimum, problem.to_coefficients, problem.rank, design.names, repr(name))
    value, dispersion = optimum.local.value, 1.0
    if family == "gamma":
        mean = _mean(family, link, design.linear_predictor(rows, estimates.coefficients))
        spare = len(rows) - kept.sum()
        dispersion = float((prior * (response / mean - 1) ** 2).sum() / spare) if spare else np.nan
        estimates.covariance[...] *= dispersion
    llf = value + problem.counts.constants()[0] if family == "poisson" else problem.log_likelihood(value)
    deviance = max(2 * (problem.saturated() - value), 0.0)
    goodness = Goodness(len(rows), float(prior @ response), llf, deviance, int(kept.sum()) + (family == "gamma"))
    return GLMFit(design, estimates, goodness, name, family, link, dispersion)


def _mean(family: str, link: str, eta: Floats) -> Floats:
    with np.errstate(over="ignore", divide="ignore"):
        return LINKS[link].inverse(eta) if family == "poisson" else MEAN_LINKS[link].inverse(eta)


def _complete_rows(
    frame: pd.DataFrame, name: str, terms: str, family: str, weights: Any
) -> tuple[Design, Rows, Floats, Floats]:
    """The design, and the rows that it is fitted to with their response and weights."""

    def described(which: Booleans) -> str:
        return f"{counted(int(which.sum()), 'row')} (index {listed(frame.index[which][:6], 5)})"

    variables, everything = caller_variables(), Rows(frame)
    values = Factor(learn_expression(name, frame.columns, everything, variables)).evaluate(everything)
    if values.shape != (len(frame), 1):
        raise LexisError(f"{name} must be one number a row. Give grouped data as a proportion, with weights.")
    response = values[:, 0]
    prior = as_floats(per_row(1.0 if weights is None else weights, frame, "weights"), "weights")
    if (faulty := ~((prior >= 0) & np.isfinite(prior))).any():
        raise LexisError(f"weights is negative, infinite or missing in {described(faulty)}.")
    valid, needed = {
        "binomial": ((response >= 0) & (response <= 1), "between 0 and 1"),
        "poisson": ((response >= 0) & (response < np.inf), "finite and at least 0"),
        "gamma": ((response > 0) & (response < np.inf), "finite and above 0"),
    }[family]
    if (faulty := ~valid & ~np.isnan(response) & (prior > 0)).any():
        raise LexisError(f"A {family} response must be {needed}, and {name} is not in {described(faulty)}.")

    used = valid & (prior > 0)
    if not used.any():
        raise LexisError(f"No row has a value of {name} and a weight above 0.")
    learnt = learn_design(terms, Rows(frame, np.flatnonzero(used)), variables)
    used[used] = learnt.complete
    if (dropped := ~used & (prior > 0)).any():
        causes = [name] * bool(np.isnan(response[dropped]).any()) + list(learnt.incomplete_factors)
        warn(f"Dropped {described(dropped)}, where {' or '.join(causes)} is missing.")
    response = response[used]
    if not response.any() or (family == "binomial" and (response == 1).all()):
        raise LexisError(f"{name} is {response[0]:g} in every row, so there is nothing to fit.")
    return learnt.design, Rows(frame, np.flatnonzero(used)), response, prior[used]
