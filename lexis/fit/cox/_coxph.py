"""Cox models for follow-up on any of its time scales."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_list, one_of, require_columns
from lexis._support.errors import LexisError
from lexis._support.parallel import progress_bar
from lexis._support.types import Floats
from lexis.fit._events import (
    cluster_codes,
    describe,
    drop_missing,
    learn_on_selection,
    row_weights,
    select_transitions,
    warn_of_merged_events,
)
from lexis.fit._linear_algebra import Rank
from lexis.fit._newton import Local, maximise
from lexis.fit._result import Estimates, Goodness
from lexis.fit._risk_sets import find_risk_sets
from lexis.fit.cox._fit import CoxFit
from lexis.fit.cox._problem import CoxProblem
from lexis.followup._scales import find_scale
from lexis.formula._functions import caller_variables
from lexis.formula._rows import Rows
from lexis.frame._groups import find_groups
from lexis.frame._lexis import Lexis, require_lexis

_TIES = ("efron", "breslow")


def coxph_lexis(
    L: Lexis,
    formula: str,
    *,
    time_scale: str | None = None,
    from_: Any = None,
    to: Any = None,
    paired: bool = False,
    strata: Any = None,
    weights: Any = None,
    cluster: Any = None,
    ties: str = "efron",
    robust: bool | None = None,
    baseline: str | None = None,
    progress: bool | None = None,
) -> CoxFit:
    """Fit a Cox model to one or more transitions, as Epi's ``coxph.Lexis`` does.

    A record is at risk from its start to its end on `time_scale`, so delayed entry needs no care.

    Parameters
    ----------
    L : Lexis
    formula : str
        The right-hand side, or ``"1"`` for none. As in Epi, the left-hand side may name the time scale.
    time_scale : str, optional
        The first by default.
    from_, to, paired
        The transitions, as in `glm_lexis`.
    strata : column name or list, optional
        Each stratum has a baseline hazard of its own.
    weights : column name or array, optional
    cluster : column name or array, optional
        Rows that are not independent, such as ``"lex_id"``. It gives robust standard errors.
    ties : {"efron", "breslow"}
    robust : bool, optional
        Use the sandwich variance. As in R, the default is to do so with clusters or fractional weights.
    baseline : {"efron", "breslow"}, optional
        The rule for ties in the baseline hazard; by default that of `ties`.
    progress : bool, optional
        Show a count of the rows worked through; by default only after three seconds.

    Examples
    --------
    >>> lives = lx.Lexis(entry={"t": [0, 0, 3]}, exit={"t": [2, 4, 5]}, exit_status=[1, 0, 1])
    >>> lx.coxph_lexis(lives, "1").baseline_hazard()
       time  estimate
    0   2.0       0.5
    1   5.0       1.5
    """
    one_of(ties, _TIES, "ties")
    one_of(baseline or ties, _TIES, "baseline")
    records = require_lexis(L, "L")._records()
    formula, time_scale = _split_formula(formula, time_scale)
    scale, strata = find_scale(records.scales, time_scale).name, as_list(strata)
    require_columns(L, strata, "for strata")
    selection = select_transitions(records, from_, to, paired)
    warn_of_merged_events(selection, to)
    selection = drop_missing(L, selection, [scale, *strata])
    if (prior := row_weights(L, weights, selection.rows)) is not None:
        selection = selection.keep(prior > 0)
    design, selection = learn_on_selection(L, formula, selection, caller_variables(), own_constant=False)

    rows, prior = selection.rows, row_weights(L, weights, selection.rows)
    groups = find_groups(pd.DataFrame({name: L[name].array.take(rows) for name in strata}), strata)
    entry = records.times[scale][rows]
    risk_sets = find_risk_sets(entry, entry + records.duration[rows], selection.event, groups.codes if strata else None)
    with progress_bar(progress, None, "rows") as bar:
        problem = CoxProblem(design, Rows(L, rows), risk_sets, selection.event, prior, bar.update)
        estimates, llf = _solve(problem, ties == "efron", design.names, describe(selection.transitions))
        if robust or (robust is None and (cluster is not None or (prior is not None and (prior % 1).any()))):
            middle = problem.score_products(estimates.coefficients, ties == "efron", cluster_codes(L, cluster, rows))
            estimates = replace(estimates, covariance=estimates.covariance @ middle @ estimates.covariance)
        hazard = problem.baseline(estimates.coefficients, (baseline or ties) == "efron")
    goodness = Goodness(len(rows), float(problem.observed.sum()), llf, -2 * llf, int(estimates.kept.sum()))
    return CoxFit(design, estimates, selection.transitions, goodness, scale, groups.keys, hazard)


def _split_formula(formula: str, time_scale: str | None) -> tuple[str, str | None]:
    if not isinstance(formula, str):
        return formula, time_scale
    if special := re.search(r"\b(strata|cluster)\(", formula):
        raise LexisError(f"Give {special[1]} as an argument, {special[1]}=..., and not in the formula.")
    if (named := re.match(r"\s*([\w.]+)\s*~(.*)", formula, re.DOTALL)) is None:
        return formula, time_scale
    if time_scale not in (None, named[1]):
        raise LexisError(f"The formula names the time scale {named[1]!r}, and time_scale is {time_scale!r}.")
    return named[2].strip(), named[1]


def _solve(problem: CoxProblem, efron: bool, names: list[str], what: str) -> tuple[Estimates, float]:
    null, squares = problem.local(np.zeros(len(names)), efron)
    rank = _rank_of(null.information, squares)
    to_coefficients = np.zeros((len(names), rank.kept.sum()))
    to_coefficients[rank.kept] = np.linalg.inv(rank.triangle) * np.sqrt(problem.observed.sum())

    def local(point: Floats) -> Local:
        found = problem.local(to_coefficients @ point, efron)[0] if point.any() else null
        information = to_coefficients.T @ found.information @ to_coefficients
        return Local(found.value, to_coefficients.T @ found.score, information)

    optimum = maximise(local, np.zeros(rank.kept.sum()))
    return Estimates.of(optimum, to_coefficients, rank, names, what), optimum.local.value


def _rank_of(information: Floats, squares: Floats) -> Rank:
    """Cholesky's factor, passing over each column that has no variation left within the risk sets."""
    width = len(information)
    triangle, kept = np.zeros((width, width)), np.zeros(width, dtype=bool)
    for k in range(width):
        rest = information[k, k:] - triangle[:k, k] @ triangle[:k, k:]
        if rest[0] > 1e-11 * squares[k]:
            triangle[k, k:], kept[k] = rest / np.sqrt(rest[0]), True
    return Rank(kept, np.zeros((width, 0)), triangle[np.ix_(kept, kept)])
