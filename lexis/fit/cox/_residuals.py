"""The residuals of a Cox model, as R's survival defines them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis._support.arguments import one_of
from lexis._support.errors import LexisError
from lexis._support.memory import require_memory
from lexis._support.types import Array, Floats
from lexis.fit._newton import inverse
from lexis.fit.cox._data import TIES, CoxData, other_data
from lexis.fit.cox._fit import CoxFit
from lexis.fit.cox._problem import CoxProblem, Scores
from lexis.formula._rows import Rows
from lexis.frame._lexis import Lexis

_TYPES = ("martingale", "deviance", "score", "schoenfeld", "scaled_schoenfeld", "dfbeta", "dfbetas")


@dataclass(frozen=True, eq=False)
class Refit:
    """A fit with its data again."""

    fit: CoxFit
    data: CoxData
    problem: CoxProblem
    efron: bool
    scores: Scores

    @classmethod
    def of(cls, fit: CoxFit, L: Lexis, caller: str, with_means: bool) -> Refit:
        """The likelihood tells whether the data are the fit's own and, where the fit does not, its rule for ties."""
        data = CoxData.of_fit(fit, L, caller)
        problem = data.problem()
        for ties in TIES if fit._ties is None else [fit._ties]:
            scores = problem.scores(fit._estimates.coefficients, ties == "efron", with_means)
            if abs(scores.log_likelihood - fit.llf) <= 1e-6 + 1e-9 * abs(fit.llf):
                return cls(fit, data, problem, ties == "efron", scores)
        raise other_data(caller)

    def plain_covariance(self) -> Floats:
        """The inverse of the information, also where the fit's own errors are robust."""
        estimates = self.fit._estimates
        if self.fit._ties is not None and not self.fit._robust:
            return estimates.covariance
        covariance, kept = np.zeros_like(estimates.covariance), np.ix_(estimates.kept, estimates.kept)
        covariance[kept] = inverse(self.problem.local(estimates.coefficients, self.efron)[0].information[kept])
        return covariance

    def schoenfeld(self, scaled: bool) -> tuple[Floats, Floats]:
        """Each event's time, and its covariates less the mean of its risk set. Scaled, they estimate the effects."""
        problem, data = self.problem, self.data
        events = np.flatnonzero(problem.event)
        when, x = (
            problem.high[events] - 1,
            data.design.matrix(Rows(data.L, data.selection.rows[problem.order[events]]))[0],
        )
        residuals = x - problem.x.centre - self.scores.mean[when]
        if scaled:
            residuals = len(events) * residuals @ self.plain_covariance() + self.fit._estimates.coefficients
        return problem.risk_sets.times[when], residuals


def cox_residuals(fit: CoxFit, L: Lexis, type: str | None = None, collapse: bool = False) -> pd.Series | pd.DataFrame:
    """For each row of the fit or, with `collapse`, each person. Schoenfeld's are for each event, by stratum and time.

    As in R, dfbeta and dfbetas count the weights and the others do not.
    """
    type = {None: "martingale", "scaledsch": "scaled_schoenfeld"}.get(type, str(type))
    one_of(type, _TYPES, "type")
    if collapse and type.endswith("schoenfeld"):
        raise LexisError("Schoenfeld residuals belong to events, so they cannot be summed by person.")
    again = Refit.of(fit, L, "residuals", with_means=type not in ("martingale", "deviance"))
    problem, rows, names = again.problem, again.data.selection.rows, fit._design.names
    if type.endswith("schoenfeld"):
        times, values = again.schoenfeld(scaled=type != "schoenfeld")
        return pd.DataFrame(values, index=pd.Index(times, name=fit.time_scale), columns=names)

    unit, index = np.arange(len(rows)), L.index[rows]
    if collapse:
        unit, ids = pd.factorize(L["lex_id"].take(rows), sort=True)
        index = pd.Index(ids, name="lex_id")
    if type in ("martingale", "deviance"):
        sums: Array = np.bincount(unit[problem.order], again.scores.residual / problem.weight, len(index))
        if type == "deviance":
            sums = _deviance(sums, np.bincount(unit, again.data.selection.event, len(index)))
        return pd.Series(sums, index=index, name=type)

    what = f"Residuals for {len(rows):,} rows and {len(names)} columns"
    require_memory(24 * len(rows) * len(names), what, "Fit a sample of the persons.")
    if type == "score" and again.data.weights is not None:
        by_row = np.concatenate(list(problem.cluster_scores(again.scores, np.arange(len(rows)))))
        values = pd.DataFrame(by_row / again.data.weights[:, None]).groupby(unit).sum().to_numpy()
    else:
        values = np.concatenate(list(problem.cluster_scores(again.scores, unit)))
    if type != "score":
        covariance = again.plain_covariance()
        size = np.sqrt(np.diag(covariance)) if type == "dfbetas" else 1.0
        values = values @ covariance / np.where(fit._estimates.kept, size, np.nan)
    return pd.DataFrame(values, index=index, columns=names)


def _deviance(martingale: Floats, events: Array) -> Floats:
    """Poisson's, which is R's for one event or none."""
    ratio = np.divide(events - martingale, events, out=np.ones(len(events)), where=events > 0)
    return np.sign(martingale) * np.sqrt(np.maximum(-2 * (martingale + events * np.log(ratio)), 0))
