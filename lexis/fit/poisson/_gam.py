"""Poisson models with penalised smooths, whose smoothness is chosen from the data."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.fit._newton import Optimum, maximise
from lexis.fit.poisson._counts import PoissonProblem
from lexis.fit.poisson._glm import PoissonFit, lexis_counts, poisson_fit
from lexis.formula._design import Design
from lexis.formula._expression import Spline
from lexis.formula._functions import caller_variables
from lexis.formula._splines import roughness, s
from lexis.frame._lexis import Lexis

_LOG_WEIGHTS = (-15.0, 20.0)


def gam_lexis(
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
    """Fit a Poisson model with smooth terms, as Epi's ``gam.Lexis`` does. The arguments are `glm_lexis`'s.

    ``s(x)`` or ``s(x, k=15)`` is a thin plate regression spline of rank `k`, 10 by default, as in mgcv.
    Its squared second derivative is penalised, as strongly as minimises the AIC.
    ``sex + sex:s(Age)`` gives each sex a smooth of its own. Intervals are Bayesian, as mgcv's are.

    Examples
    --------
    >>> cohort = lx.datasets.make_register(3000, seed=1)
    >>> L = lx.Lexis(cohort, entry={"Age": "dodm - dobth"}, duration="dox - dodm", exit_status=cohort.dodth.notna())
    >>> fit = lx.gam_lexis(L.split(Age=range(120)), "s(Age) + sex")
    >>> fit.predict({"Age": [60, 80], "sex": "M"}).round(2).tolist()
    [0.02, 0.09]
    """
    variables = ChainMap({"s": s}, dict(caller_variables()))
    design, counts, transitions = lexis_counts(L, formula, from_, to, paired, link, scale, weights, variables)
    problem = PoissonProblem(design, counts, link)
    penalties = [problem.to_coefficients.T @ matrix @ problem.to_coefficients for matrix in _penalties(design)]
    if not penalties:
        return poisson_fit(problem, problem.solve(), transitions, link, scale)
    return poisson_fit(problem, _smoothed(problem, penalties), transitions, link, scale, penalised=True)


def _penalties(design: Design) -> list[Floats]:
    """A penalty on the coefficients for each smooth curve; an interaction has several."""
    found = []
    for term, columns in zip(design.terms, design.slices, strict=True):
        factors = [design.factors[part.factor] for part in term.parts]
        smooths = [k for k, factor in enumerate(factors) if factor.expression.text.startswith("s(")]
        if len(smooths) > 1:
            raise LexisError(f"The term {term.label} multiplies two smooths. Use Ns for one of them.")
        for k in smooths:
            spline = [value for value in factors[k].expression.values.values() if isinstance(value, Spline)][-1]
            widths = [
                f.width if p.coding is None else p.coding.shape[1] for f, p in zip(factors, term.parts, strict=True)
            ]
            places = np.moveaxis(np.arange(columns.start, columns.stop).reshape(widths, order="F"), k, -1)
            for curve in places.reshape(-1, widths[k]):
                matrix = np.zeros((len(design.names),) * 2)
                matrix[np.ix_(curve, curve)] = roughness(spline.basis)
                found.append(matrix)
    return found


@dataclass(frozen=True)
class _Trial:
    log_weights: Floats
    optimum: Optimum
    aic: float


def _smoothed(problem: PoissonProblem, penalties: list[Floats]) -> Optimum:
    """The fit with the lowest AIC. Quadratic approximations get close cheaply, and true fits finish."""
    size = np.trace(problem.local(problem.constant).information) / len(problem.constant)
    stack = np.array([penalty * size / max(np.trace(penalty), 1e-300) for penalty in penalties])

    def fit(log_weights: Floats, start: Floats) -> _Trial:
        optimum = maximise(problem.local, start, np.tensordot(np.exp(log_weights), stack, 1))
        df = np.sum(optimum.covariance * optimum.local.information)
        return _Trial(log_weights, optimum, 2 * (df - optimum.local.value))

    def improve(propose: Callable[[_Trial], Floats], best: _Trial) -> _Trial:
        while (trial := fit(propose(best), best.optimum.point)).aic < best.aic - 1e-4:
            best = trial
        return best

    best = fit(np.zeros(len(stack)), problem.constant)
    best = improve(lambda trial: _best_weights(trial.optimum, stack, trial.log_weights), best)
    for change in np.concatenate([step * np.eye(len(stack)) for step in (0.5, -0.5, 0.15, -0.15)]):
        best = improve(partial(_moved, change), best)
    return best.optimum


def _moved(change: Floats, trial: _Trial) -> Floats:
    return np.clip(trial.log_weights + change, *_LOG_WEIGHTS)


def _best_weights(optimum: Optimum, stack: Floats, start: Floats) -> Floats:
    from scipy.optimize import minimize

    information, score = optimum.local.information, optimum.local.score
    working = information @ optimum.point + score

    def aic(log_weights: Floats) -> float:
        total = information + np.tensordot(np.exp(log_weights), stack, 1)
        solved = np.linalg.solve(total, np.column_stack([working, information]))
        change = solved[:, 0] - optimum.point
        return float(change @ information @ change - 2 * change @ score + 2 * np.trace(solved[:, 1:]))

    # The criterion is flat far out and may have several dips, so a scan comes before the descent.
    weights = start.copy()
    for k in range(len(weights)):
        trials = [np.where(np.arange(len(weights)) == k, value, weights) for value in np.linspace(*_LOG_WEIGHTS, 36)]
        weights = min([weights, *trials], key=aic)
    return minimize(aic, weights, method="L-BFGS-B", bounds=[_LOG_WEIGHTS] * len(weights), options={"eps": 1e-4}).x
