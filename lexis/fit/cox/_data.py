"""The rows of follow-up that a Cox model is fitted to, or checked on."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from lexis._support.arguments import as_list, positions, require_columns
from lexis._support.errors import LexisError, listed
from lexis._support.types import Floats, Integers
from lexis.fit._events import Selection, drop_missing, learn_on_selection, row_weights, select_events
from lexis.fit._result import Estimates, Goodness
from lexis.fit._risk_sets import RiskSets, find_risk_sets
from lexis.fit._tracing import trace_columns
from lexis.fit.cox._baseline import Baseline
from lexis.fit.cox._baseline_fit import BaselineFit
from lexis.fit.cox._fit import CoxFit
from lexis.fit.cox._problem import CoxProblem
from lexis.fit.cox._recipe import Recipe, recalled
from lexis.followup._records import History, Records, person_codes
from lexis.followup._scales import TOLERANCE, find_scale
from lexis.formula._design import Design
from lexis.formula._functions import caller_variables
from lexis.formula._rows import Rows
from lexis.frame._groups import Groups, find_groups
from lexis.frame._lexis import Lexis, require_lexis

TIES = ("efron", "breslow")
AnyFit = TypeVar("AnyFit", bound=BaselineFit)


@dataclass(frozen=True, eq=False)
class CoxData:
    """The rows `selection.rows` of `L`, with their weights, on the time scale `scale`."""

    L: Lexis
    scale: str
    selection: Selection
    design: Design
    strata: list[Any]
    weights: Floats | None

    @classmethod
    def learn(cls, L: Lexis, formula: str, scale: str, selection: Selection, strata: Any, weights: Any) -> CoxData:
        """For a new fit. Rows with a missing value are dropped, with a warning."""
        require_columns(L, as_list(strata), "for strata")
        selection = with_weight(L, drop_missing(L, selection, [scale, *as_list(strata)]), weights)
        design, selection = learn_on_selection(L, formula, selection, caller_variables(), own_constant=False)
        return cls(L, scale, selection, design, as_list(strata), row_weights(L, weights, selection.rows))

    @classmethod
    def of_fit(cls, fit: CoxFit, L: Lexis, caller: str) -> CoxData:
        """The rows that the fit used."""
        selection, weights = selection_of(fit, L, caller), recalled(fit._recipe.weights, L)
        if weights is None and fit._recipe.weights is not None:
            raise LexisError(
                f"{caller} needs the weights of the fit, and cannot find them in this follow-up. "
                "Keep them in a column, and give its name to coxph_lexis."
            )
        for name in (fit.time_scale, *fit._design.required, *fit._strata.columns):
            selection = selection.keep(L[name].notna().to_numpy()[selection.rows])
        selection = with_weight(L, selection, weights)
        if len(selection.rows) != fit.nobs:  # The formula may have no value in some.
            selection = selection.keep(~np.isnan(predictor_of(fit, L, selection.rows)))
        if not selection.event.any():
            raise other_data(caller)
        strata = list(fit._strata.columns)
        return cls(L, fit.time_scale, selection, fit._design, strata, row_weights(L, weights, selection.rows))

    @cached_property
    def records(self) -> Records:
        return self.L._records()

    @property
    def entry(self) -> Floats:
        return self.records.times[self.scale][self.selection.rows]

    @property
    def exit(self) -> Floats:
        return self.entry + self.records.duration[self.selection.rows]

    @property
    def has_fractional_weights(self) -> bool:
        return self.weights is not None and bool((self.weights % 1).any())

    @cached_property
    def groups(self) -> Groups:
        return self.groups_by(self.strata)

    def groups_by(self, names: list[Any]) -> Groups:
        """The rows' groups by some columns."""
        rows = self.selection.rows
        return find_groups(pd.DataFrame({n: self.L[n].array.take(rows) for n in names}, index=range(len(rows))), names)

    def persons(self) -> Integers:
        """A code for each row's person."""
        return person_codes(self.records.ids)[self.selection.rows]

    def risk_sets(self) -> RiskSets:
        strata = self.groups.codes if self.strata else None
        return find_risk_sets(self.entry, self.exit, self.selection.event, strata, self.persons)

    def problem(self, advance: Callable[[int], object] = int) -> CoxProblem:
        rows = Rows(self.L, self.selection.rows)
        return CoxProblem(self.design, rows, self.risk_sets(), self.selection.event, self.weights, advance)

    def fit(self, kind: type[AnyFit], estimates: Estimates, llf: float, baseline: Baseline, recipe: Recipe) -> AnyFit:
        """The fit, with what it remembers of these data."""
        selection = self.selection
        events = selection.event.sum() if self.weights is None else self.weights[selection.event].sum()
        goodness = Goodness(len(selection.rows), float(events), llf, -2 * llf, int(estimates.kept.sum()))
        fit = kind(self.design, estimates, selection.transitions, goodness, self.scale, self.groups.keys, baseline)
        columns = (*self.design.columns, *self.strata)
        fit._provenance = trace_columns(self.L, selection.rows, columns, time_scale=self.scale, event=selection.flag)
        has_clocks = set(fit._provenance.running) - {self.scale} or fit._provenance.clocks
        unsplit = bool(fit._provenance.running) and not any(scale.breaks for scale in self.records.scales)
        origin, whole_stays = self._origin() if has_clocks else None, unsplit and self._has_whole_stays()
        fit._recipe = replace(recipe, origin=origin, whole_stays=whole_stays)
        return fit

    def _has_whole_stays(self) -> bool:
        """Whether hardly any record carries on from another in the same state."""
        rows = self.selection.rows
        earlier, _ = History.of(self.persons(), self.records.clock[rows]).neighbours()
        stays = (self.records.current == self.records.exit)[rows[earlier]] & ~self.selection.event[earlier]
        return bool(stays.sum() < 0.02 * len(rows))

    def _origin(self) -> float | None:
        """The time at which nearly all persons enter, if there is one."""
        entry, persons = self.entry, self.persons()
        starters = np.count_nonzero(entry <= entry.min() + TOLERANCE)
        everybody = len(pd.unique(persons[np.append(True, persons[1:] != persons[:-1])]))
        return float(entry.min()) if starters >= 0.9 * everybody else None


def with_weight(L: Lexis, selection: Selection, weights: Any) -> Selection:
    """Without the rows whose weight is 0."""
    prior = row_weights(L, weights, selection.rows)
    return selection if prior is None else selection.keep(prior > 0)


def selection_of(fit: CoxFit, L: Lexis, caller: str) -> Selection:
    """The rows of any follow-up that are at risk in a fit's model, and its events."""
    if not isinstance(fit, CoxFit) or not (fit.transitions or fit._provenance.event):
        raise LexisError(f"{caller} takes a fit of coxph_lexis.")
    records = require_lexis(L, "L")._records()
    require_columns(L, [find_scale(records.scales, fit.time_scale).name, *fit._design.columns, *fit._strata.columns])
    at_risk = [state for state in fit._provenance.at_risk if state in records.states]
    if fit._provenance.event is not None:
        return select_events(L, at_risk or fit._provenance.at_risk, None, event=fit._provenance.event)
    origins, targets = (positions("state", list(side), records.states) for side in zip(*fit.transitions, strict=True))
    wanted = np.zeros((len(records.states),) * 2, dtype=bool)
    wanted[origins, targets] = True
    rows = np.flatnonzero(np.isin(records.current, [*origins, *positions("state", at_risk, records.states)]))
    return Selection(rows, wanted[records.current[rows], records.exit[rows]], fit.transitions)


def predictor_of(fit: CoxFit, L: Lexis, rows: Integers) -> Floats:
    """The linear predictor of some rows."""
    parts = (
        fit._design.linear_predictor(chunk, fit._estimates.coefficients) for _, chunk in Rows(L, rows).chunks(2**16)
    )
    return np.concatenate([np.empty(0), *parts])


def other_data(caller: str) -> LexisError:
    """The error for follow-up on which a fit does not have its own likelihood."""
    return LexisError(f"{caller} needs the follow-up that the model was fitted to, and this is not it.")


def split_formula(L: Lexis, formula: str, time_scale: str | None) -> tuple[str, str]:
    """The right-hand side, and the time scale."""
    if isinstance(formula, str):
        if special := re.search(r"\b(strata|cluster)\(", formula):
            raise LexisError(f"Give {special[1]} as an argument, {special[1]}=..., and not in the formula.")
        if response := re.match(r"\s*(?:survival::)?Surv\s*\((.*?)\)\s*~(.*)", formula, re.DOTALL):
            raise _in_place_of_surv(L, response[1], response[2].strip(), time_scale)
        if named := re.match(r"\s*([\w.]+)\s*~(.*)", formula, re.DOTALL):
            if time_scale not in (None, named[1]):
                raise LexisError(f"The formula names the time scale {named[1]!r}, and time_scale is {time_scale!r}.")
            formula, time_scale = named[2].strip(), named[1]
    return formula, find_scale(L._declared_scales, time_scale).name


def _in_place_of_surv(L: Lexis, arguments: str, terms: str, time_scale: str | None) -> LexisError:
    """The call to write, as far as R's response says which time scale and which event are meant."""
    scales = [scale.name for scale in L._declared_scales]
    first = arguments.split(",")[0].split("=")[-1].strip()
    from_entry = [name for name in scales if not L[name].any()] if first in ("lex_dur", "lex.dur") else []
    scale = first if first in scales else time_scale or next(iter(from_entry), None)
    quoted = re.findall(r"""["']([^"']+)["']""", arguments)
    targets = [state for state in L.states if state in quoted] if "!" not in arguments else []
    to = f"to={targets[0] if len(targets) == 1 else targets!r}" if targets else "to=..."
    formula = f"{scale or 'scale'} ~ {terms}"
    which = "" if scale else f" For scale, name the time scale that Surv counted on: one of {listed(scales)}."
    return LexisError(
        f"In place of Surv(...), name the time scale on the left and the event's state in `to`: "
        f"write {formula!r}, {to}.{which}"
    )
