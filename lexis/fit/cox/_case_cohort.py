"""Cox models for all cases of a cohort and a random sample of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, finite_values, one_of, per_row
from lexis._support.errors import LexisError, listed, rows_with_ids
from lexis._support.parallel import default_jobs
from lexis._support.types import Floats
from lexis.fit._events import select_events
from lexis.fit.cox._data import TIES, CoxData, split_formula
from lexis.fit.cox._fit import CoxFit
from lexis.fit.cox._recipe import Recipe, remembered
from lexis.fit.cox._solve import solve
from lexis.frame._groups import Groups, find_groups
from lexis.frame._lexis import Lexis, require_lexis


def case_cohort(
    L: Lexis,
    formula: str,
    *,
    subcohort: Any,
    cohort_size: Any = None,
    sampled_by: Any = None,
    time_scale: str | None = None,
    from_: Any = None,
    to: Any = None,
    strata: Any = None,
    ties: str = "efron",
    n_jobs: int | None = None,
) -> CoxFit:
    """Fit a Cox model to a case-cohort study, as R's ``cch`` does with Lin and Ying's method or Borgan's second.

    Cases count once, and the rest of the subcohort stand for all who are no cases. The variance is that of the whole
    cohort plus that of drawing the subcohort without replacement.

    Parameters
    ----------
    L : Lexis
        The follow-up of the cases and the subcohort, or of the whole cohort. The others need no covariates.
    formula, time_scale, from_, to, strata, ties, n_jobs
        As in `coxph_lexis`.
    subcohort : column name or array
        True or 1 for the persons who were drawn.
    cohort_size : int or dict, optional
        The persons in the whole cohort, or in each group of `sampled_by`. It is needed unless `L` holds them all.
    sampled_by : column name or list, optional
        The groups within which the subcohort was drawn.

    Examples
    --------
    >>> persons = {"x": [1, 0, 1, 0, 1, 0], "dead": [1, 1, 1, 0, 0, 0], "drawn": [0, 1, 0, 1, 1, 1]}
    >>> L = lx.Lexis(persons, duration=[1, 2, 3, 4, 5, 6], exit_status="dead")
    >>> lx.case_cohort(L, "x", subcohort="drawn", cohort_size=100).params.round(1).tolist()
    [1.4]
    """
    one_of(ties, TIES, "ties")
    formula, scale = split_formula(require_lexis(L, "L"), formula, time_scale)
    selection, groups = select_events(L, from_, to), find_groups(L, sampled_by)
    person, flags = pd.factorize(L["lex_id"])[0], as_floats(per_row(subcohort, L, "subcohort"), "subcohort")
    group, drawn, is_case = np.zeros((3, person.max() + 1), dtype=np.intp)
    group[person], drawn[person], is_case[person[selection.rows[selection.event]]] = groups.codes, flags == 1, 1
    if (faulty := (drawn[person] != flags) | (group[person] != groups.codes)).any():
        raise LexisError(
            "subcohort must be 0 or 1, and like sampled_by the same in all of a person's records. "
            f"It is not so in {rows_with_ids(L['lex_id'], faulty)}."
        )
    is_control = drawn > is_case
    persons, cases, controls = (np.bincount(group, kind, len(groups)) for kind in (None, is_case, is_control))
    if cohort_size is None and (persons == cases + controls).all() and not drawn.all():
        raise LexisError(
            "L holds the cases and the subcohort alone. Give cohort_size, the number of persons in the cohort."
        )
    sizes = persons if cohort_size is None else _sizes(cohort_size, groups)
    if (sizes < persons).any():
        raise LexisError(f"cohort_size is {listed(sizes)}, but L alone holds {listed(persons)} persons.")
    if ((controls < 2) & (sizes > cases + controls)).any():
        raise LexisError("The subcohort needs at least two persons who are no cases, in each group of sampled_by.")
    stands_for = (sizes - cases) / np.maximum(controls, 1)
    weights = (is_case + is_control * stands_for[group])[person]
    data = CoxData.learn(L, formula, scale, selection.keep(weights[selection.rows] > 0), strata, weights)

    with default_jobs(n_jobs):
        problem, efron = data.problem(), ties == "efron"
        estimates, llf = solve(problem, efron, data.design.names, selection.subject)
        sampled, unit = np.unique(person[data.selection.rows], return_inverse=True)
        scores = np.concatenate(list(problem.cluster_scores(problem.scores(estimates.coefficients, efron), unit)))
        hazard = problem.baseline(estimates.coefficients, efron)
    covariance = estimates.covariance.copy()
    for k in np.flatnonzero(stands_for > 1):
        influence = scores[is_control[sampled] & (group[sampled] == k)] @ estimates.covariance
        total = influence.sum(axis=0)
        # R's two methods differ in the divisor alone.
        divisor = 1 if sampled_by is None else 1 - 1 / controls[k]
        covariance += (
            (1 - 1 / stands_for[k]) / divisor * (influence.T @ influence - np.outer(total, total) / controls[k])
        )
    recipe = Recipe(ties, True, remembered(weights, L, "weights"))
    return data.fit(CoxFit, replace(estimates, covariance=covariance), llf, hazard, recipe)


def _sizes(cohort_size: Any, groups: Groups) -> Floats:
    if not len(groups.keys.columns):
        sizes = finite_values(cohort_size, "cohort_size")
    elif isinstance(cohort_size, Mapping | pd.Series) and all(key in cohort_size for key in groups.labels()):
        sizes = finite_values([cohort_size[key] for key in groups.labels()], "cohort_size")
    else:
        raise LexisError(f"cohort_size must be a dict with the size of each group: {listed(groups.labels())}.")
    if len(sizes) != len(groups):
        raise LexisError("cohort_size must be one number, unless sampled_by gives groups.")
    return sizes
