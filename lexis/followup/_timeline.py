"""Dated events of each person, and follow-up divided at them. All cuts at many times build on this."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, require_columns
from lexis._support.errors import LexisError, listed, rows_with_ids, warn
from lexis._support.types import Booleans, Floats, Integers
from lexis.followup._misplaced import warn_of_other_scale
from lexis.followup._records import History, Pieces, Records, expand
from lexis.followup._scales import TOLERANCE, Scale, find_scale
from lexis.followup._units import as_times, kind_of


@dataclass(frozen=True)
class Roster:
    """The persons of some follow-up, numbered from 0, and each record's start on the scale of the events."""

    records: Records
    person: Integers
    ids: pd.Index
    start: Floats

    @classmethod
    def of(cls, records: Records, time_scale: str | None) -> Roster:
        name = find_scale(records.scales, time_scale).name
        start = records.times[name]
        if (missing := np.isnan(start)).any():
            raise LexisError(
                f"The time scale {name!r} is missing in {rows_with_ids(records.ids, missing)}, so events "
                "cannot be placed on it. Give their times on another scale."
            )
        return cls(records, *number_persons(records.ids), start)

    @cached_property
    def history(self) -> History:
        return History.of(self.person, self.start)

    def span(self) -> tuple[Floats, Floats]:
        """Each person's entry and exit."""
        first, last = self.history.order[self.history.first], self.history.order[self.history.last]
        return self.start[first], self.start[last] + self.records.duration[last]

    def per_person(self, values: Floats, what: str) -> Floats:
        """The one value that all records of a person hold."""
        own = np.empty(len(self.ids))
        own[self.person] = values
        if len(own) < len(values):
            same = np.isclose(own[self.person], values, rtol=0, atol=TOLERANCE, equal_nan=True)
            if not same.all():
                raise LexisError(
                    f"{what} differs between the records of one person in {rows_with_ids(self.records.ids, ~same)}. "
                    "Give each person one time, or list the events in a table for rcut."
                )
        return own

    def read(self, table: Any, column: str, what: str, undated_is_none: bool = False) -> tuple[pd.DataFrame, Timeline]:
        """A table with `lex_id` and a column of times, and its rows as events."""
        table = as_frame(table, what)
        require_columns(table, ["lex_id", column], f"in {what}")
        time = as_times(table[column], f"The column {column!r} of {what}", self.records.unit)
        warn_of_other_scale(self.records, self.start, time, kind_of(table[column]))
        person, dated = match_persons(self.ids, table["lex_id"], what), np.isfinite(time)
        if not undated_is_none and not dated.all():
            warn(f"Left out {rows_with_ids(table['lex_id'], ~dated)} of {what} where {column!r} is missing.")
        if (early := time == -np.inf).any() and undated_is_none:
            raise LexisError(f"{column!r} is -inf in {rows_with_ids(table['lex_id'], early)} of {what}. Give a time.")
        return table, Timeline.of(person, time, len(self.ids))


def number_persons(ids: pd.Series) -> tuple[Integers, pd.Index]:
    """Each row's person, counted from 0 in order of appearance, and the persons' ids."""
    person, found = pd.factorize(ids)
    if len(person) and person.min() < 0:
        raise LexisError("lex_id is missing in some records. Give every record an id.")
    return person, pd.Index(np.asarray(found)) if isinstance(found, pd.CategoricalIndex) else found


def match_persons(known: pd.Index, ids: pd.Series, what: str) -> Integers:
    """The position of each id among the known ones; -1, with a warning, for a stranger."""
    person = _positions_of(ids, known)
    strangers = person < 0
    if strangers.any():
        if strangers.all() and len(known) and isinstance(known[0], str) != isinstance(ids.iloc[0], str):
            raise LexisError(
                f"lex_id is like {listed(ids.iloc[:1])} in {what} and like {listed(known[:1])} in the follow-up. "
                "Convert one of them, so that both are numbers or both are text."
            )
        warn(f"Left out {rows_with_ids(ids, strangers)} of {what} whose persons have no follow-up.")
    return person


def _positions_of(ids: pd.Series, known: pd.Index) -> Integers:
    """Serial numbers are looked up in an array, which stays in the cache where a hash table would not."""
    if ids.dtype == known.dtype == np.int64 and len(ids) and len(known):
        wanted = ids.to_numpy()
        if min(known.min(), wanted.min()) >= 0 and (top := max(known.max(), wanted.max())) < 4 * len(known):
            places = np.full(top + 1, -1, dtype=np.int32)
            places[known] = np.arange(len(known))
            return places[wanted]
    return known.get_indexer(ids)


@dataclass(frozen=True)
class Timeline:
    """Events in order of person and time. Person `p` has those from `bounds[p]` up to `bounds[p + 1]`.

    `source` is each event's position in the input.
    """

    bounds: Integers
    time: Floats
    source: Integers

    @classmethod
    def of(cls, person: Integers, time: Floats, n_persons: int) -> Timeline:
        """Events without a person (-1) or a finite time are left out."""
        from lexis.followup._timeline_kernel import sort_events

        usable = (person >= 0) & np.isfinite(time)
        kept = None if usable.all() else np.flatnonzero(usable)
        person, time = (person, time) if kept is None else (person[kept], time[kept])
        bounds = np.append(0, np.cumsum(np.bincount(person, minlength=n_persons)))
        order, ordered = np.empty(len(time), dtype=np.intp), np.empty(len(time))
        sort_events(person, time, bounds, order, ordered)
        return cls(bounds, ordered, order if kept is None else kept[order])

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def person(self) -> Integers:
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    @cached_property
    def rank(self) -> Integers:
        """The number of the person's earlier events."""
        return np.arange(len(self)) - self.bounds[self.person]

    @cached_property
    def tied(self) -> Booleans:
        """The events at the same time as the person's previous one."""
        tied = np.zeros(len(self) + 1, dtype=bool)
        tied[1:-1] = np.diff(self.time) <= TOLERANCE
        tied[self.bounds] = False
        return tied[:-1]

    def keep(self, which: Booleans) -> Timeline:
        if which.all():
            return self
        return Timeline(np.append(0, np.cumsum(which))[self.bounds], self.time[which], self.source[which])

    def passed(self, person: Integers, time: Floats) -> Integers:
        """For each time, the position after the person's last event at or before it."""
        from lexis.followup._timeline_kernel import find_passed

        passed = np.empty(len(person), dtype=np.intp)
        find_passed(person, time, self.bounds, self.time, passed)
        return passed

    def latest(self, person: Integers, time: Floats) -> Integers:
        """The person's last event at or, up to rounding, before each time; -1 if there is none."""
        passed = self.passed(person, time + TOLERANCE)
        passed[passed == self.bounds[person]] = 0
        passed -= 1
        return passed


@dataclass(frozen=True)
class Slices:
    """Records divided at events. Slice `i` starts `offset[i]` into the record `rows[i]`.

    `event` is the person's latest event at the slice's start, or -1, and `last` is each record's last slice.
    """

    roster: Roster
    timeline: Timeline
    rows: Integers
    offset: Floats
    duration: Floats
    event: Integers
    last: Integers

    @classmethod
    def of(cls, roster: Roster, timeline: Timeline) -> Slices:
        """Divide at the events inside each record. The timeline must hold no ties."""
        person, start, duration = roster.person, roster.start, roster.records.duration
        before = timeline.passed(person, start + TOLERANCE)
        counts = 1 + np.maximum(timeline.passed(person, start + duration - TOLERANCE) - before, 0)
        rows, event = expand(before - 1, counts)
        last = np.cumsum(counts) - 1
        first = last - counts + 1
        offset = np.append(timeline.time, 0.0)[event] - start[rows]
        offset[first] = 0.0
        event[first[before == timeline.bounds[person]]] = -1
        end = np.append(offset[1:], 0.0)[: len(rows)]
        end[last] = duration
        return cls(roster, timeline, rows, offset, end - offset, event, last)

    @cached_property
    def start(self) -> Floats:
        return self.roster.start[self.rows] + self.offset

    def event_at_end(self) -> Integers:
        """The latest event at each slice's end. One at the person's exit does not count."""
        roster, event = self.roster, np.roll(self.event, -1)
        event[self.last] = self.event[self.last]
        goes_on = roster.history.order[~roster.history.last]
        end = roster.start[goes_on] + roster.records.duration[goes_on]
        event[self.last[goes_on]] = self.timeline.latest(roster.person[goes_on], end)
        return event

    def since(self, times: Floats) -> Floats:
        """The time from a moment for each slice to its start; NaN before that moment."""
        since = self.start - times
        since[since < -TOLERANCE] = np.nan
        since[since <= TOLERANCE] = 0.0
        return since

    def pieces(self, new_scales: dict[Scale, Floats] | None = None) -> Pieces:
        """The slices as follow-up in the old states."""
        records, new_scales = self.roster.records, new_scales or {}
        times = {name: values[self.rows] for name, values in records.times.items()}
        for values in times.values():
            values += self.offset
        times |= {scale.name: values for scale, values in new_scales.items()}
        current = records.current[self.rows]
        exit = current.copy()
        exit[self.last] = records.exit
        return Pieces(self.rows, (*records.scales, *new_scales), times, self.duration, current, exit, records.states)
