"""Follow-up as plain arrays, and the order of each person's records."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.types import Array, Booleans, Floats, Integers, State
from lexis.followup._scales import TOLERANCE, Scales, unit_of


@dataclass(frozen=True)
class Records:
    """The follow-up columns of a `Lexis`. `current` and `exit` index `states`.

    `events` marks the records that end with each of the flagged events that start a time scale.
    """

    ids: pd.Series
    scales: Scales
    times: dict[str, Floats]
    duration: Floats
    current: Integers
    exit: Integers
    states: tuple[State, ...]
    events: dict[str, Booleans] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.duration)

    @property
    def unit(self) -> str | None:
        """The unit of time, for `as_times`."""
        return unit_of(self.scales)

    @property
    def clock(self) -> Floats:
        """Entry times on the first scale that is never missing: it orders a person's records."""
        scales = sorted(self.scales, key=lambda scale: scale.since is not None)  # Those may start anew.
        complete = (self.times[s.name] for s in scales if not np.isnan(self.times[s.name]).any())
        return next(complete, self.times[self.scales[0].name])

    @property
    def transient(self) -> list[int]:
        """The codes of the states in which somebody is followed."""
        return np.flatnonzero(np.bincount(self.current)).tolist()

    @property
    def absorbing(self) -> list[int]:
        """The codes of the states that somebody enters and in which nobody is followed."""
        return np.setdiff1d(np.flatnonzero(np.bincount(self.exit)), self.transient).tolist()

    def history(self) -> History:
        """The records in order of person and time."""
        return History.of(person_codes(self.ids), self.clock)

    def take(self, rows: Integers) -> Records:
        """Some of the records."""
        times = {name: values[rows] for name, values in self.times.items()}
        return Records(
            self.ids.take(rows),
            self.scales,
            times,
            self.duration[rows],
            self.current[rows],
            self.exit[rows],
            self.states,
            {name: flags[rows] for name, flags in self.events.items()},
        )

    def pieces(self, rows: Integers | None = None) -> Pieces:
        """The records, or some of them, as new follow-up that shares no memory with the old."""
        rows = np.arange(len(self)) if rows is None else rows
        own = self.take(rows)
        return Pieces(rows, own.scales, own.times, own.duration, own.current, own.exit, own.states)

    def pause(self, earlier: Integers, later: Integers) -> Floats:
        """The time from the end of some records to the start of others; exactly 0 where it is rounding."""
        clock = self.clock
        pause = clock[later] - clock[earlier] - self.duration[earlier]
        return np.where(np.abs(pause) <= TOLERANCE, 0.0, pause)

    def transitions(self) -> list[tuple[int, int]]:
        """The codes of the transitions that occur, in the order of the states."""
        return [
            (origin, target) for origin, target in np.argwhere(self.transition_counts()).tolist() if origin != target
        ]

    def transition_counts(self) -> Integers:
        """Records by current state (down) and exit state (across)."""
        size = len(self.states)
        pairs = self.current.astype(np.intp) * size + self.exit
        return np.bincount(pairs, minlength=size * size).reshape(size, size)


@dataclass(frozen=True)
class Pieces:
    """New follow-up made from old: piece `i` takes its id and covariates from the old row `rows[i]`."""

    rows: Integers
    scales: Scales
    times: dict[str, Floats]
    duration: Floats
    current: Integers
    exit: Integers
    states: tuple[State, ...]
    covariates: dict[str, Any] = field(default_factory=dict)

    def with_states(self, order: Iterable[int]) -> Pieces:
        """Keep these states, in this order. They must include all that occur."""
        order = list(order)
        recode: Integers = np.zeros(len(self.states), dtype=code_type(len(order)))
        recode[order] = np.arange(len(order))
        states = tuple(self.states[code] for code in order)
        return replace(self, current=recode[self.current], exit=recode[self.exit], states=states)


@dataclass(frozen=True)
class History:
    """`order` sorts rows by person and time; `first` and `last` mark each person's ends in that order."""

    order: Integers
    first: Booleans
    last: Booleans

    @classmethod
    def of(cls, person: Array, time: Floats) -> History:
        same = person[1:] == person[:-1]
        if ((person[1:] > person[:-1]) | (same & (time[1:] >= time[:-1]))).all():
            order = np.arange(len(person))
        else:
            order = np.lexsort((time, person))
            same = person[order[1:]] == person[order[:-1]]
        edge = np.ones(min(len(person), 1), dtype=bool)
        return cls(order, np.concatenate([edge, ~same]), np.concatenate([~same, edge]))

    @classmethod
    def by_id(cls, records: Records) -> History:
        """With the persons in the order of their ids, which costs a sort unless they are integers."""
        return cls.of(person_codes(records.ids, sort=True), records.clock)

    def divided(self, rows: Integers) -> History:
        """The history of the records' pieces, without a sort. `rows` must name each record, in ascending order."""
        order: Integers
        if (self.order[1:] > self.order[:-1]).all():
            place, order = rows, np.arange(len(rows))
        else:
            counts = np.bincount(rows, minlength=len(self.order))
            place, order = expand((np.cumsum(counts) - counts)[self.order], counts[self.order])
        opens = np.ones(len(rows), dtype=bool)
        opens[1:] = place[1:] != place[:-1]
        return History(order, opens & self.first[place], np.roll(opens, -1) & self.last[place])

    def neighbours(self) -> tuple[Integers, Integers]:
        """The pairs of rows in which the second is the same person's next record."""
        return self.order[~self.last], self.order[~self.first]


def expand(starts: Integers | int, counts: Integers) -> tuple[Integers, Integers]:
    """Runs of consecutive integers laid end to end: the run that each belongs to, and the integers."""
    run = np.repeat(np.arange(len(counts), dtype=np.int64), counts)
    return run, np.arange(len(run)) + (starts - np.cumsum(counts) + counts)[run]


def person_codes(ids: pd.Series, sort: bool = False) -> Array:
    """Integers that are equal where the ids are and, with `sort`, in the same order."""
    if isinstance(ids.dtype, np.dtype) and ids.dtype.kind in "iu":
        return ids.to_numpy()
    return pd.factorize(ids, sort=sort)[0]


def code_type(levels: int) -> type:
    """The integer type that pandas uses for the codes of so many categories."""
    return np.int8 if levels < 127 else np.int16 if levels < 32767 else np.int32


def state_column(codes: Integers, states: tuple[State, ...]) -> pd.Categorical:
    """A `lex_Cst` or `lex_Xst` column."""
    return pd.Categorical.from_codes(codes, pd.Index(list(states)), validate=False)
