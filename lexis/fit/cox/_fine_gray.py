"""Fine and Gray's model of the cumulative incidence among competing risks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_list, one_of, positions, require_columns
from lexis._support.errors import LexisError, listed, rows_with_ids, warn
from lexis._support.parallel import default_jobs, progress_bar
from lexis.fit._curves import probability_columns, stack_groups
from lexis.fit._events import cluster_codes, drop_missing, select_transitions
from lexis.fit.cox._baseline_fit import BaselineFit
from lexis.fit.cox._data import CoxData, split_formula
from lexis.fit.cox._recipe import Recipe
from lexis.fit.cox._solve import solve
from lexis.fit.cox._subdistribution import Ends, FineGrayProblem
from lexis.followup._overlap import OVERLAP_TOLERANCE, refuse_overlap
from lexis.followup._records import History
from lexis.frame._lexis import Lexis, require_lexis


class FineGrayFit(BaselineFit):
    """A fit of `fine_gray`. Its coefficients are log ratios of subdistribution hazards.

    That hazard is no rate of those at risk, so `Transitions` does not take it.
    """

    _name = "Fine-Gray model"

    def cumulative_incidence(self, newdata: Any, at: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The probability of the event by the times `at`, by default all event times, for each row of `newdata`.

        The interval is symmetric on the log-log scale of one less it. See `fine_gray` for an example.
        """
        (keys, curves), tables = self._cumulated(newdata, at, None, None, None), []
        for times, total, se in curves:
            free = probability_columns(np.exp(-total), np.exp(-total) * se, alpha, "log-log")
            limits = {"lower": 1 - free["upper"], "upper": 1 - free["lower"]}
            tables.append({"time": times, "estimate": -np.expm1(-total), **limits, "se": free["se"]})
        return self._described(stack_groups(keys, tables), "incidence", at, None)


def fine_gray(
    L: Lexis,
    formula: str,
    *,
    to: Any,
    from_: Any = None,
    time_scale: str | None = None,
    strata: Any = None,
    censoring_by: Any = None,
    weights: Any = None,
    cluster: Any = None,
    method: str | None = None,
    progress: bool | None = None,
    n_jobs: int | None = None,
) -> FineGrayFit:
    """Fit Fine and Gray's model for the cumulative incidence of one of several competing events.

    Parameters
    ----------
    L, formula, time_scale, strata, weights, cluster, progress, n_jobs
        As in `coxph_lexis`. The standard errors are always robust.
    to : state or list
        The event.
    from_ : state or list, optional
        The states at risk; by default those from which `to` can be reached. Any other exit from them competes.
    censoring_by : column name or list, optional
        Estimate the law of censoring within these groups, as ``cengroup`` does in R. By default they are the strata.
    method : {"crr", "finegray"}, optional
        Whose numbers to give. cmprsk's ``crr`` uses Breslow's rule for ties, and its errors allow for the estimated
        law of censoring. survival's ``finegray`` with ``coxph`` uses Efron's, and takes that law as known. The
        default is "crr" unless there is delayed entry, which only "finegray" allows.

    Examples
    --------
    >>> persons = {"x": [1, 0, 1, 0, 1, 0], "years": [1, 2, 3, 4, 5, 6], "end": [1, 2, 1, 1, 0, 1]}
    >>> L = lx.Lexis(persons, duration="years", exit_status="end", states={0: "Well", 1: "Ill", 2: "Dead"})
    >>> lx.fine_gray(L, "x", to="Ill").cumulative_incidence({"x": [0, 1]}, 4)["estimate"].round(2).tolist()
    [0.28, 0.68]
    """
    if to is None:
        raise LexisError("Give `to`, the state whose cumulative incidence is modelled.")
    one_of(method or "crr", ("crr", "finegray"), "method")
    formula, scale = split_formula(require_lexis(L, "L"), formula, time_scale)
    records, by = L._records(), as_list(strata if censoring_by is None else censoring_by)
    refuse_overlap(records)
    require_columns(L, by, "for censoring_by" if censoring_by is not None else "for strata")
    origins = _leading_to(L, to) if from_ is None else as_list(from_)
    selection = drop_missing(L, select_transitions(records, origins or None, to), by)
    data = CoxData.learn(L, formula, scale, selection, strata, weights)
    ends, is_delayed = _ends(data, positions("state", origins, records.states), by)
    if is_delayed and method == "crr":
        raise LexisError(f"method='crr' needs everybody followed from one time on {scale!r}. Give method='finegray'.")
    efron = is_delayed or method == "finegray"
    with default_jobs(n_jobs), progress_bar(progress, None, "rows") as bar:
        problem = FineGrayProblem(data, replace(ends, censored_last=efron), bar.update)
        estimates, llf = solve(problem, efron, data.design.names, data.selection.subject)
        units = cluster_codes(L, "lex_id" if cluster is None else cluster, data.selection.rows)
        influence = problem.person_scores(estimates.coefficients, efron, units, not efron) @ estimates.covariance
        hazard = problem.baseline(estimates.coefficients, efron)
    estimates = replace(estimates, covariance=influence.T @ influence)
    fit = data.fit(FineGrayFit, estimates, llf, hazard, Recipe("efron" if efron else "breslow", robust=True))
    if moving := [*fit._provenance.running, *fit._provenance.clocks]:
        warn(
            f"{listed(moving)} runs on in the follow-up, but stands still after a competing event, which biases "
            "Fine and Gray's model. Use a column that holds the value at entry."
        )
    return fit


def _leading_to(L: Lexis, to: Any) -> list[Any]:
    records = L._records()
    moves, targets = records.transition_counts() > 0, positions("state", to, records.states)
    moves[targets] = False
    reach = moves[:, targets].any(axis=1)
    for _ in records.states:
        reach |= moves[:, reach].any(axis=1)
    return [records.states[code] for code in np.flatnonzero(reach)]


def _ends(data: CoxData, origins: list[int], by: list[Any]) -> tuple[Ends, bool]:
    """How the rows end, and whether anybody enters late."""
    rows, event, entry = data.selection.rows, data.selection.event, data.entry
    competing = ~event & ~np.isin(data.records.exit[rows], origins)
    earlier, later = History.of(data.persons(), data.records.clock[rows]).neighbours()
    if (again := (event | competing)[earlier]).any():
        raise LexisError(
            f"Fine and Gray's model is for a first event, but {rows_with_ids(data.records.ids, rows[later[again]])} "
            "at risk come after the person's event or a competing one. Keep the follow-up up to that, or give from_."
        )
    goes_on = np.abs(entry[later] - data.exit[earlier]) <= OVERLAP_TOLERANCE
    censored, enters = ~event & ~competing, entry > entry.min() + OVERLAP_TOLERANCE
    groups = data.groups_by(by).codes
    if (changes := goes_on & (groups[earlier] != groups[later])).any():
        who = rows_with_ids(data.records.ids, rows[later[changes]])
        raise LexisError(f"{listed(by)} changes within a person in {who}. Give censoring_by a fixed trait, or [].")
    censored[earlier[goes_on]], enters[later[goes_on]] = False, False
    return Ends(competing, censored, groups, False), bool(enters.any())
