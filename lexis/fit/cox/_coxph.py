"""Cox models for follow-up on any of its time scales."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from lexis._support.arguments import one_of
from lexis._support.parallel import default_jobs, progress_bar
from lexis.fit._events import cluster_codes, select_events
from lexis.fit.cox._data import TIES, CoxData, split_formula
from lexis.fit.cox._fit import CoxFit
from lexis.fit.cox._recipe import Recipe, remembered
from lexis.fit.cox._solve import solve
from lexis.frame._lexis import Lexis, require_lexis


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
    event: str | None = None,
    n_jobs: int | None = None,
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
        The independent units, such as families, for robust standard errors. By default they are the persons.
    ties : {"efron", "breslow"}
    robust : bool, optional
        Use the sandwich variance. The default is to do so with `cluster`, `event` or fractional weights.
    baseline : {"efron", "breslow"}, optional
        The rule for ties in the baseline hazard; by default that of `ties`.
    progress : bool, optional
        Show a count of the rows worked through; by default only after three seconds.
    event : column name, optional
        Model a flag at the records' ends in place of a transition. It may recur: this is Andersen and Gill's model.
    n_jobs : int, optional
        The most threads to use; by default one for each core.

    Examples
    --------
    >>> lives = lx.Lexis(entry={"t": [0, 0, 3]}, exit={"t": [2, 4, 5]}, exit_status=[1, 0, 1])
    >>> lx.coxph_lexis(lives, "1").baseline_hazard()
       time  estimate
    0   2.0       0.5
    1   5.0       1.5
    """
    one_of(ties, TIES, "ties")
    one_of(baseline or ties, TIES, "baseline")
    formula, scale = split_formula(require_lexis(L, "L"), formula, time_scale)
    data = CoxData.learn(L, formula, scale, select_events(L, from_, to, paired, event), strata, weights)
    if robust is None:
        robust = cluster is not None or event is not None or data.has_fractional_weights
    with default_jobs(n_jobs), progress_bar(progress, None, "rows") as bar:
        problem, efron = data.problem(bar.update), ties == "efron"
        estimates, llf = solve(problem, efron, data.design.names, data.selection.subject)
        if robust:
            units = cluster_codes(L, "lex_id" if cluster is None else cluster, data.selection.rows)
            middle = problem.score_products(estimates.coefficients, efron, units)
            estimates = replace(estimates, covariance=estimates.covariance @ middle @ estimates.covariance)
        hazard = problem.baseline(estimates.coefficients, (baseline or ties) == "efron")
    del problem
    recipe = Recipe(ties, bool(robust), remembered(weights, L, "weights"), remembered(cluster, L, "cluster"))
    return data.fit(CoxFit, estimates, llf, hazard, recipe)
