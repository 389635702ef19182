"""The starting persons, checked, and dealt out in chunks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, per_row, whole_number
from lexis._support.errors import LexisError, rows_with_ids, unknown
from lexis._support.types import Array, Floats, Integers, State
from lexis.followup._records import code_type, state_column
from lexis.followup._scales import RESERVED
from lexis.frame._lexis import Lexis
from lexis.rates._interface import RangesInState
from lexis.simulate._persons import Persons, Setting
from lexis.simulate._random import digest, id_hashes


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some rows of init, each with the range of its copies to simulate. It is small enough to send."""

    setting: Setting
    state: Integers
    clocks: Floats
    rows: Integers
    first_copy: Integers
    copies: Integers

    def __len__(self) -> int:
        return int(self.copies.sum())

    def persons(self, seed: int) -> Persons:
        from lexis.simulate._random_kernel import person_keys

        source = np.repeat(np.arange(len(self.copies)), self.copies)
        copy = np.arange(len(source)) + (self.first_copy + self.copies - np.cumsum(self.copies)).take(source)
        keys = person_keys(digest(seed), id_hashes(self.setting.covariates["lex_id"]).take(source), copy)
        clocks = self.clocks.take(source, axis=1)
        return Persons(self.setting, source, keys, self.state.take(source), clocks, np.zeros(len(source)))


class Cohort:
    """`init` as arrays, with its states coded as the model's."""

    # The model's events, and the covariates that its updates set, where the checks need them.
    events: tuple[str, ...] = ()
    updated: tuple[str, ...] = ()

    def __init__(self, init: Lexis, states: Sequence[State], absorbing: Sequence[State], t_range: float) -> None:
        self.init, self.states, self.absorbing, self.t_range = init, tuple(states), tuple(absorbing), t_range
        if not len(init):
            raise LexisError("init has no rows. Build the starting persons with initial().")
        starting = pd.Categorical(init["lex_Cst"])
        if starting.codes.min() < 0:
            raise LexisError(f"lex_Cst is missing in {rows_with_ids(init['lex_id'], starting.codes < 0)} of init.")
        levels = starting.categories.tolist()
        self.starting_states = [level for code, level in enumerate(levels) if (starting.codes == code).any()]
        for state in self.starting_states:
            if state not in self.states:
                raise unknown("state", state, self.states, "in the model, but init starts in it")
            if state in self.absorbing:
                faulty = rows_with_ids(init["lex_id"], starting == state)
                raise LexisError(f"init starts {faulty} in {state!r}, which has no exits. Drop them, or add exits.")
        recode = [self.states.index(level) if level in self.states else -1 for level in levels]
        self.state: Integers = np.array(recode, dtype=code_type(len(self.states))).take(starting.codes)
        self.clocks = {name: as_floats(init[name], f"The time scale {name!r}") for name in init.time_scales}
        for scale in init._declared_scales:
            # Outside its states a first entry cannot be 0 ago, so a 0 means "not yet", as after ts_na20.
            if not scale.restarts and not set(scale.starts).isdisjoint(self.states):
                waits = (self.clocks[scale.name] == 0) & ~starting.isin(scale.starts)
                if waits.any():
                    self.clocks[scale.name] = np.where(waits, np.nan, self.clocks[scale.name])
                    self.init = self.init.assign(**{scale.name: self.clocks[scale.name]})

    @cached_property
    def covariates(self) -> dict[Any, Any]:
        """`lex_id` and the covariates, as arrays."""
        names = [name for name in self.init.columns if name not in RESERVED[1:] and name not in self.clocks]
        columns = {name: self.init[name] for name in names}
        return {n: c.to_numpy() if isinstance(c.dtype, np.dtype) else c.array for n, c in columns.items()}

    @property
    def result_states(self) -> tuple[State, ...]:
        """The order of init's states if it has all of the model's, and else the model's order."""
        own = self.init.states
        return own if set(self.states) <= set(own) else tuple(dict.fromkeys([*self.states, *own]))

    def require_distinct_ids(self) -> None:
        """A person's random numbers come from the id, so two rows with one id would live the same life."""
        ids = self.init["lex_id"]
        values = self.covariates["lex_id"]
        if isinstance(values, np.ndarray) and values.dtype.kind in "iu" and (values[1:] > values[:-1]).all():
            return
        if (repeated := ids.duplicated() | ids.isna()).any():
            raise LexisError(
                f"lex_id is repeated or missing in {rows_with_ids(ids, repeated)} of init. "
                "Keep one row for each person, or give the rows new ids."
            )

    def copies(self, n: Any) -> Integers:
        """The lives to simulate from each row."""
        if not isinstance(n, str) and not pd.api.types.is_list_like(n):
            return np.full(len(self.init), min(whole_number(n, "n"), 2**62 // len(self.init)), dtype=np.int64)
        values = as_floats(per_row(n, self.init, "n"), "n")
        if not (np.isfinite(values) & (values >= 0) & (values == np.round(values))).all() or not values.any():
            raise LexisError("n must be a whole number of lives for each row of init, and not 0 for all.")
        return values.astype(np.int64)

    def ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest value that each time scale can take."""
        return dict(self._ranges)

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        ranges = {}
        for scale in self.init._declared_scales:
            values = self.clocks[scale.name]
            ends = [end for end in (np.fmin.reduce(values), np.fmax.reduce(values)) if not np.isnan(end)]
            if np.isinf(ends).any():
                raise LexisError(
                    f"{scale.name!r} is infinite in {rows_with_ids(self.init['lex_id'], np.isinf(values))}."
                )
            ends += [0.0] if scale.since is not None or not ends else []
            ranges[scale.name] = (float(min(ends)), float(max(ends)) + self.t_range)
        return ranges

    def ranges_in(self, code: int) -> RangesInState:
        """The ranges, for the rates of one state."""
        return RangesInState(self._ranges, state_column(np.array([code]), self.states))

    def chunk(self, rows: Integers, first_copy: Array, copies: Array) -> Chunk:
        """Copies of some rows."""
        covariates = {name: values.take(rows) for name, values in self.covariates.items()}
        setting = Setting(self.init._declared_scales, self.states, self.t_range, covariates)
        clocks = np.stack([values.take(rows) for values in self.clocks.values()])
        counts = (np.asarray(values, dtype=np.int64) for values in (first_copy, copies))
        return Chunk(setting, self.state.take(rows), clocks, rows, *counts)

    def one_each(self, rows: Integers) -> Chunk:
        """The first copy of each of some rows."""
        return self.chunk(rows, np.zeros_like(rows), np.ones_like(rows))

    def chunks(self, copies: Integers, size: int) -> Iterator[Chunk]:
        """All lives in order, `size` at a time."""
        ends = np.cumsum(copies, dtype=np.int64)
        for start in range(0, int(ends[-1]), size):
            stop = min(start + size, int(ends[-1]))
            part = slice(np.searchsorted(ends, start, side="right"), np.searchsorted(ends, stop) + 1)
            begins = ends[part] - copies[part]
            first = np.maximum(start - begins, 0)
            yield self.chunk(np.arange(part.start, part.stop), first, np.minimum(ends[part], stop) - begins - first)

    def sample(self, copies: Integers, size: int) -> Chunk:
        """About `size` of the lives, spread over all."""
        ends = np.cumsum(copies, dtype=np.int64)
        lives = np.unique(np.linspace(0, ends[-1] - 1, size).astype(np.int64))
        rows, counts = np.unique(np.searchsorted(ends, lives, side="right"), return_counts=True)
        return self.chunk(rows, np.zeros_like(rows), counts)

    def pilots(self, state: State, passed: Sequence[State], most: int = 8) -> Persons:
        """A few persons put in `state`, as if they had just come through the states `passed`."""
        rows = np.unique(np.linspace(0, len(self.init) - 1, most).astype(np.int64))
        persons = self.one_each(rows).persons(0)
        for clock, scale in zip(persons._clocks, self.init._declared_scales, strict=True):
            if any(start in passed or start in self.events for start in scale.starts):
                clock[np.isnan(clock)] = 0
        return replace(persons, _state=np.full_like(persons._state, self.states.index(state)))
