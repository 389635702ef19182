"""The persons that a state model moves, and the run that they belong to."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import read_only
from lexis._support.errors import unknown
from lexis._support.types import Array, Booleans, Floats, Integers, State
from lexis.followup._records import state_column
from lexis.followup._scales import Scales
from lexis.frame._lexis import Lexis
from lexis.simulate._random import digest
from lexis.simulate._state_codes import StateCodes


@dataclass(frozen=True, eq=False)
class Setting:
    """What the persons of one chunk share. `covariates` holds their starting rows, `lex_id` included."""

    scales: Scales
    states: tuple[State, ...]
    t_range: float
    covariates: dict[Any, Any]
    # What rates have worked out for the starting rows, so that their copies and later steps need not.
    memo: dict[Any, Any] = field(default_factory=dict)

    @property
    def scale_names(self) -> list[str]:
        return [scale.name for scale in self.scales]


@dataclass(frozen=True, eq=False, repr=False)
class Persons:
    """The persons still followed, each at the start of a step. A `StateModel` gets them from the engine.

    ``persons["Age"]`` is the current value of a time scale or covariate, as a read-only array.
    """

    _setting: Setting
    _source: Integers
    _keys: Array
    _state: Integers
    _clocks: Floats
    _elapsed: Floats
    _step: int = 0
    _changed: dict[Any, Any] = field(default_factory=dict)
    # The events that have happened at this very moment, and whose last step was an event alone.
    _just: dict[str, Booleans] = field(default_factory=dict)
    _resumes: Booleans | None = None
    # As `Setting.memo`, for these very persons.
    _worked_out: dict[Any, Any] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, name: Any) -> Array:
        return read_only(self._column(name))

    @property
    def state(self) -> Integers:
        """Each person's state, as its position in the model's `states`. It also compares with names."""
        return StateCodes.of(read_only(self._state), self._setting.states)

    @property
    def elapsed(self) -> Floats:
        """The time since the simulation began."""
        return read_only(self._elapsed)

    @property
    def remaining(self) -> Floats:
        """The time until the simulation ends."""
        return self._setting.t_range - self._elapsed

    def uniform(self, stream: Any = 0, *, per_life: bool = False) -> Floats:
        """A uniform variate for each person, fixed by the seed, the person, the step and `stream`.

        Give each use within a step its own `stream`, a text or a number: the same one repeats its draws.
        With `per_life` the variate is the same at every step, as a frailty is.
        """
        from lexis.simulate._random_kernel import uniforms

        return uniforms(self._keys, digest("life" if per_life else self._step, stream))

    def exponential(self, stream: Any = 0, *, per_life: bool = False) -> Floats:
        """An exponential variate with mean 1 for each person: minus the log of `uniform`."""
        values = self.uniform(stream, per_life=per_life)
        return np.negative(np.log(values, out=values), out=values)

    def frame(self, columns: Iterable[Any] | None = None) -> pd.DataFrame:
        """The time scales, ``lex_Cst``, covariates and a ``lex_dur`` of 1, or some of them, as a data frame."""
        names = self._names() if columns is None else columns
        data = {name: self._column(name) for name in names}
        # The clocks and changed covariates are the engine's own, so the frame gets copies.
        data |= {name: data[name].copy() for name in (*self._setting.scale_names, *self._changed) if name in data}
        return pd.DataFrame(data, index=pd.RangeIndex(len(self)), copy=False)

    def subset(self, which: Array) -> Persons:
        """Some of the persons, by mask or positions. They keep their random numbers."""
        which = np.asarray(which)
        rows = np.flatnonzero(which) if which.dtype == bool else which
        return replace(
            self,
            _source=self._source.take(rows),
            _keys=self._keys.take(rows),
            _state=self._state.take(rows),
            _clocks=self._clocks.take(rows, axis=1),
            _elapsed=self._elapsed.take(rows),
            _changed={name: values.take(rows) for name, values in self._changed.items()},
            _just={name: values.take(rows) for name, values in self._just.items()},
            _resumes=None if self._resumes is None else self._resumes.take(rows),
        )

    def _later(self, rows: Integers, by: Floats) -> Persons:
        """The persons at `rows` as they will be some time on, if nothing happens."""
        persons = self.subset(rows)
        persons._clocks[...] += by
        persons._elapsed[...] += by
        return persons

    def _as_init(self) -> Lexis:
        """The persons as the start of a simulation."""
        frame = self.frame().assign(lex_id=np.arange(1, len(self) + 1), lex_Xst=self._column("lex_Cst"))
        return Lexis._adopt(frame, self._setting.scales)

    def _names(self) -> list[Any]:
        own = ["lex_id", *self._setting.scale_names, "lex_dur", "lex_Cst"]
        return list(dict.fromkeys([*own, *self._setting.covariates, *self._changed]))

    def _column(self, name: Any) -> Any:
        setting = self._setting
        if name in self._changed:
            return self._changed[name]
        if name in setting.covariates:
            return setting.covariates[name].take(self._source)
        if name in setting.scale_names:
            return self._clocks[setting.scale_names.index(name)]
        if name == "lex_Cst":
            return state_column(self._state.copy(), setting.states)
        if name == "lex_dur":
            return np.ones(len(self))
        raise unknown("column", name, self._names(), "in init")

    def _describe(self, row: int) -> str:
        """One person, for a message."""
        setting = self._setting
        clocks = ", ".join(
            f"{name} {value:.6g}" for name, value in zip(setting.scale_names, self._clocks[:, row], strict=True)
        )
        return f"lex_id {setting.covariates['lex_id'][self._source[row]]} of init, at {clocks}"
