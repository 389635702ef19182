"""Follow-up as plain arrays, and the order of each person's records."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.types import Array, Booleans, Floats, Integers, State
from lexis.followup._scales import Scales


@dataclass(frozen=True)
class Records:
    """The follow-up columns of a `Lexis`. `current` and `exit` index `states`."""

    ids: pd.Series
    scales: Scales
    times: dict[str, Floats]
    duration: Floats
    current: Integers
    exit: Integers
    states: tuple[State, ...]

    def __len__(self) -> int:
        return len(self.duration)

    @property
    def clock(self) -> Floats:
        """Entry times on the first scale that is never missing: it orders a person's records."""
        complete = (times for times in self.times.values() if not np.isnan(times).any())
        return next(complete, self.times[self.scales[0].name])

    def history(self) -> History:
        """The records in order of person and time."""
        return History.of(person_codes(self.ids), self.clock)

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


def person_codes(ids: pd.Series) -> Array:
    """Integers that are equal where the ids are."""
    if isinstance(ids.dtype, np.dtype) and ids.dtype.kind in "iu":
        return ids.to_numpy()
    return pd.factorize(ids)[0]


def code_type(levels: int) -> type:
    """The integer type that pandas uses for the codes of so many categories."""
    return np.int8 if levels < 127 else np.int16 if levels < 32767 else np.int32


def state_column(codes: Integers, states: tuple[State, ...]) -> pd.Categorical:
    """A `lex_Cst` or `lex_Xst` column."""
    return pd.Categorical.from_codes(codes, pd.Index(list(states)), validate=False)
