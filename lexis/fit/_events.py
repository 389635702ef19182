"""Which records are at risk in a model, and which end in its event."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, per_row, positions, require_columns, whole_number
from lexis._support.errors import LexisError, counted, listed, rows_with_ids, warn
from lexis._support.types import Booleans, Floats, Integers, State
from lexis.followup._records import Records
from lexis.followup._scales import find_scale
from lexis.formula._design import Design
from lexis.formula._learn import learn_design
from lexis.formula._rows import Rows
from lexis.frame._lexis import Lexis, require_lexis

Transition = tuple[State, State]


@dataclass(frozen=True)
class Selection:
    """The rows at risk, whether each ends in an event, and the transitions that count as one.

    Where the event is a flag in a column and no transition, `flag` names that column.
    """

    rows: Integers
    event: Booleans
    transitions: tuple[Transition, ...]
    flag: str | None = None

    @property
    def subject(self) -> str:
        """What is modelled, for a message."""
        return describe(self.transitions) if self.flag is None else f"the event {self.flag!r}"

    def keep(self, which: Booleans) -> Selection:
        return self if which.all() else replace(self, rows=self.rows[which], event=self.event[which])


def describe(transitions: tuple[Transition, ...]) -> str:
    """Such as 'DM -> Dead, Ins -> Dead'."""
    return ", ".join(f"{origin} -> {target}" for origin, target in transitions)


def select_transitions(records: Records, from_: Any, to: Any, paired: bool = False) -> Selection:
    """Apply Epi's defaults: `to` is what `from_` leads to or else the absorbing states, and vice versa."""
    states = records.states
    counts = records.transition_counts()
    followed = counts.sum(axis=1) > 0
    np.fill_diagonal(counts, 0)
    origins, targets = positions("state", from_, states), positions("state", to, states)
    if paired and (not origins or len(origins) != len(targets)):
        raise LexisError("paired=True needs from_ and to as lists of the same length.")
    if to is None:
        leads_to = counts[origins].any(axis=0) if origins else counts.any(axis=0) & ~followed
        targets = np.flatnonzero(leads_to).tolist()
    if from_ is None:
        origins = np.flatnonzero(counts[:, targets].any(axis=1)).tolist()

    wanted = np.zeros_like(counts, dtype=bool)
    wanted[(origins, targets) if paired else np.ix_(origins, targets)] = True
    np.fill_diagonal(wanted, False)
    if not counts[wanted].any():
        seen = describe(tuple((states[a], states[b]) for a, b in np.argwhere(counts)))
        source = "" if from_ is None else f" from {listed(states[k] for k in origins)}"
        target = "" if to is None else f" to {listed(states[k] for k in targets)}"
        advice = "" if source or target else " into an absorbing state, so give from_ and to"
        raise LexisError(f"There are no events{source}{target}{advice}. Transitions seen: {seen or 'none'}.")
    for origin in origins:
        if not followed[origin]:
            raise LexisError(f"Nobody is followed in the state {states[origin]!r}. Leave it out of from_.")

    at_risk = np.zeros(len(states), dtype=bool)
    at_risk[origins] = True
    rows = np.flatnonzero(at_risk.take(records.current))
    pairs = records.current.take(rows).astype(np.intp) * len(states) + records.exit.take(rows)
    transitions = tuple((states[a], states[b]) for a, b in np.argwhere(wanted & (counts > 0)))
    return Selection(rows, wanted.take(pairs), transitions)


def select_events(L: Lexis, from_: Any, to: Any, paired: bool = False, event: Any = None) -> Selection:
    """The selection of a fit: transitions, or with `event` a flag at the ends of the records in the states `from_`."""
    records = require_lexis(L, "L")._records()
    if event is None:
        selection = select_transitions(records, from_, to, paired)
        warn_of_merged_events(selection, to)
        if from_ is None and to is None:
            _warn_of_last_event_only(records, selection)
        return selection
    if to is not None or paired:
        raise LexisError("Give event or to, not both. With event, from_ chooses the states at risk.")
    if not isinstance(event, str):
        raise LexisError("event must name a column that flags the records which end in the event.")
    require_columns(L, [event], "for event")
    at_risk = positions("state", from_, records.states) or records.transient
    rows = np.flatnonzero(np.isin(records.current, at_risk))
    flags = as_floats(L[event].take(rows), f"The flags in {event!r}")
    if (faulty := (flags != 0) & (flags != 1)).any():
        raise LexisError(
            f"{event!r} must be 1 or True where a record ends in the event, and else 0 or False. It is "
            f"{listed(pd.unique(flags[faulty]), 3)} in {rows_with_ids(records.ids, rows[faulty])}."
        )
    if not flags.any():
        raise LexisError(f"There are no events: {event!r} is 0 in every record at risk.")
    if event not in L._event_flags and any(scale.breaks for scale in records.scales):
        _warn_of_copied_flags(records.take(rows), flags == 1, event)
    return Selection(rows, flags == 1, (), event)


def _warn_of_copied_flags(records: Records, flags: Booleans, name: str) -> None:
    """A split copies an ordinary column to every piece, so that most flags then stand at the breaks."""
    at_break = np.zeros(flags.sum(), dtype=bool)
    for scale in (scale for scale in records.scales if scale.breaks):
        ends = records.times[scale.name][flags] + records.duration[flags]
        at_break |= np.isin(np.round(ends, 7), np.round(scale.breaks or (), 7))
    earlier, later = records.history().neighbours()
    runs_on = np.zeros(len(flags), dtype=bool)
    runs_on[earlier] = flags[later]
    if (copied := at_break & runs_on[flags]).mean() > 0.02:
        warn(
            f"{name!r} seems to have been copied to every piece by a split, so {counted(copied.sum(), 'event')} would "
            f"count again. Give Lexis(..., event_flags=[{name!r}]) before you split."
        )


def _warn_of_last_event_only(records: Records, selection: Selection) -> None:
    """Where the states number a repeated event, only the last is absorbing, so the default sees that alone."""
    stems = {re.sub(r"[\d.]+", "#", str(state)) for pair in selection.transitions for state in pair}
    origins = {origin for origin, _ in selection.transitions}
    left_out = [records.states[code] for code in records.transient if records.states[code] not in origins]
    if left_out and len(stems) == 1 and "#" in stems.pop():
        warn(
            f"The model is of {selection.subject} alone, and leaves out the follow-up in {listed(left_out)}. "
            "For a repeated event give event=, or list all its states in `to`. Give `to` to confirm the last alone."
        )


def warn_of_merged_events(selection: Selection, to: Any) -> None:
    """A default that counts different exits from one state as one event is rarely what was meant."""
    origins = [origin for origin, _ in selection.transitions]
    if to is None and len(set(origins)) < len(origins):
        warn(f"The model counts {describe(selection.transitions)} as one event. Give `to` to choose or confirm.")


def row_weights(L: Lexis, weights: Any, rows: Integers) -> Floats | None:
    """The weights of the rows, checked."""
    if weights is None:
        _warn_of_unweighted_stand_ins(L, rows)
        return None
    values = as_floats(per_row(weights, L, "weights"), "weights")[rows]
    if (faulty := ~((values >= 0) & np.isfinite(values))).any():
        raise LexisError(f"weights is negative, infinite or missing in {rows_with_ids(L['lex_id'], rows[faulty])}.")
    return values


def _warn_of_unweighted_stand_ins(L: Lexis, rows: Integers) -> None:
    """Each row that `add_unobserved` adds stands for many persons."""
    if "unobserved" in L.columns and "weight" in L.columns and L["unobserved"].take(rows).isin([True]).any():
        warn(
            "The rows marked 'unobserved' stand for as many persons as their 'weight' says, but here each counts as "
            "one. Give weights='weight', or use disease_free_survival."
        )


def cluster_codes(L: Lexis, cluster: Any, rows: Integers) -> Integers:
    """The cluster of each row, counted from 0. Without `cluster` each row is its own."""
    if cluster is None:
        return np.arange(len(rows))
    codes = pd.factorize(per_row(cluster, L, "cluster").take(rows))[0]
    if (codes < 0).any():
        raise LexisError(f"cluster is missing in {rows_with_ids(L['lex_id'], rows[codes < 0])}.")
    return codes


def drop_missing(L: Lexis, selection: Selection, columns: list[str]) -> Selection:
    """Drop the rows in which one of the columns is missing, with a warning."""
    for name in columns:
        selection = _drop(L, selection, L[name].notna().to_numpy()[selection.rows], name)
    return selection


def _drop(L: Lexis, selection: Selection, complete: Booleans, what: str) -> Selection:
    if not complete.all():
        events = counted(selection.event[~complete].sum(), "event")
        warn(f"Dropped {rows_with_ids(L['lex_id'], selection.rows[~complete])} with {events}, where {what} is missing.")
    return selection.keep(complete)


def learn_on_selection(
    L: Lexis, formula: str, selection: Selection, variables: Mapping[str, Any], own_constant: bool = True
) -> tuple[Design, Selection]:
    """Learn the design on the rows at risk, and drop those with a missing covariate."""
    if selection.event.any():
        learnt = learn_design(formula, Rows(L, selection.rows), variables, own_constant)
        selection = _drop(L, selection, learnt.complete, " or ".join(learnt.incomplete_factors))
    if not selection.event.any():
        raise LexisError(f"No events of {selection.subject} are left in the rows with complete data.")
    return learnt.design, selection


def event_knots(
    L: Lexis, time_scale: str | None = None, *, n: int = 5, from_: Any = None, to: Any = None, from_zero: bool = False
) -> Floats:
    """Spline knots with equally many events between them.

    They are the quantiles (k - 1/2) / n, for k = 1, ..., n, of the event times on `time_scale`. With
    `from_zero`, for a scale that starts at a true origin, they are 0 and the quantiles k / n for k < n.
    `from_` and `to` choose the events, as in `glm_lexis`.

    Examples
    --------
    >>> deaths = lx.Lexis(entry={"Age": 60}, duration=[1, 2, 3, 4, 5], exit_status=[1, 1, 1, 1, 1])
    >>> lx.event_knots(deaths, "Age", n=2)
    array([62., 64.])
    """
    records = require_lexis(L, "L")._records()
    n, name = whole_number(n, "n", 2), find_scale(records.scales, time_scale).name
    selection = select_transitions(records, from_, to)
    rows = selection.rows[selection.event]
    times = records.times[name][rows] + records.duration[rows]
    if (missing := np.isnan(times)).all():
        raise LexisError(f"{name!r} is missing at every event of {describe(selection.transitions)}.")
    if missing.any():
        warn(f"Left out the events in {rows_with_ids(records.ids, rows[missing])}, where {name!r} is missing.")
    if from_zero:
        return np.array([0, *np.quantile(times[~missing], np.arange(1, n) / n)])
    return np.quantile(times[~missing], (np.arange(n) + 0.5) / n)
