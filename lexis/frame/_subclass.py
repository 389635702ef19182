"""Carry the time scales through pandas operations, and fall back to `DataFrame` when follow-up is gone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats
from lexis._support.errors import LexisError, listed, rows_with_ids, unknown, warn
from lexis._support.types import Booleans, Integers, State
from lexis.followup._clocks import after_assignment, observed_starts, sample_of, woken_zeros
from lexis.followup._records import History, Pieces, Records, state_column
from lexis.followup._scales import RESERVED, Scales, in_unit, pool_scales, rename_scales, unit_of
from lexis.frame._roles import Roles, flag_like, flagged, with_levels
from lexis.frame._shadowed import calling_module


class FollowUpFrame(pd.DataFrame):
    """The pandas plumbing of `Lexis`, and its conversion to and from plain arrays."""

    # pandas shares these between results, so they are immutable.
    _metadata: ClassVar[list[str]] = ["_declared_scales", "_roles"]
    _declared_scales: Scales = ()
    _roles: Roles = Roles()

    @classmethod
    def _adopt(cls, frame: pd.DataFrame, scales: Scales, roles: Roles | None = None) -> Self:
        """Turn a plain frame that nobody else holds into follow-up, without copying or checking."""
        object.__setattr__(frame, "__class__", cls)
        object.__setattr__(frame, "_declared_scales", scales)
        object.__setattr__(frame, "_roles", Roles() if roles is None else roles.within(frame.columns))
        return frame

    @classmethod
    def _assemble(cls, source: pd.DataFrame, pieces: Pieces, ids: Any = None) -> Self:
        """Follow-up from pieces, with the ids and covariates of the rows of `source` they came from.

        Event flags come along as ordinary covariates: `_copied` and `_divided` keep them as flags.
        """
        columns = {
            "lex_id": _take(source["lex_id"], pieces.rows) if ids is None else ids,
            **pieces.times,
            "lex_dur": pieces.duration,
            "lex_Cst": state_column(pieces.current, pieces.states),
            "lex_Xst": state_column(pieces.exit, pieces.states),
        }
        for name, column in source.items():
            if name not in columns:
                columns[name] = None if name in pieces.covariates else _take(column, pieces.rows)
        scales = in_unit(pieces.scales, unit_of(pieces.scales))
        roles = Roles(ids=getattr(source, "_id_columns", ()))
        return cls._adopt(pd.DataFrame(columns | pieces.covariates, copy=False), scales, roles)

    def _copied(self, pieces: Pieces, ids: Any = None) -> Self:
        """Follow-up from pieces that each end where their record does."""
        result = self._assemble(self, pieces, ids)
        result._roles = self._roles
        return result

    def _divided(self, pieces: Pieces) -> Self:
        """Follow-up from records that were divided. A record's pieces adjoin, and its flags go to the last."""
        if rescaled := [scale.name for scale in self._declared_scales if scale.pace != 1]:
            warn(
                f"The time scale {listed(rescaled)} no longer advances with lex_dur, since one of them was rescaled, "
                "and is wrong in the new records. Keep the scale as it was, and rescale in the formula, as in "
                f"I({rescaled[0]} / 10). To change the unit, make the Lexis anew."
            )
        filled = [s for s in self._declared_scales if s.starts and not np.isnan(pieces.times[s.name]).any()]
        if filled and (woken := woken_zeros(filled, self._records(), pieces)):
            warn(
                f"The time scale {listed(woken)} is 0 before it starts, as after ts_na20, and runs from there in the "
                "new records. Leave it missing until all cuts and splits are done."
            )
        return self._copied(replace(pieces, covariates=self._at_ends(pieces.rows) | pieces.covariates))

    def _at_ends(self, rows: Integers) -> dict[Any, Any]:
        """The columns that tell how a record ends, for its pieces: nothing happens before the last."""
        if not self._event_flags and not self._roles.changing:
            return {}
        is_last = np.diff(rows, append=-1) != 0
        columns = {name: flag_like(self[name], self._flag(name)[rows] & is_last) for name in self._event_flags}
        for start, end in self._roles.changing:
            columns[end] = _take(pd.concat([self[start], self[end]]), rows + len(self) * is_last)
        return columns

    def _cut_into(self, pieces: Pieces, history: History) -> Self:
        """As `_divided`, for pieces with new transitions. `history` is that of the records before the cut."""
        result = self._divided(pieces)
        if any(scale.starts for scale in pieces.scales):
            own = (pieces.times, pieces.duration, pieces.current, pieces.exit, pieces.states)
            records = Records(result["lex_id"], result._declared_scales, *own, result._starting_events())
            result._declared_scales = observed_starts(records, history.divided(pieces.rows))
        return result

    def _with_observed_starts(self) -> Self:
        """Bring the time-since scales of a new result in line with its transitions, in place."""
        if any(scale.starts for scale in self._declared_scales):
            records = self._records()
            self._declared_scales = observed_starts(records, records.history())
        return self

    @property
    def _event_flags(self) -> tuple[Any, ...]:
        return self._roles.flags

    @_event_flags.setter
    def _event_flags(self, names: tuple[Any, ...]) -> None:
        self._roles = replace(self._roles, flags=names)

    @property
    def _id_columns(self) -> tuple[Any, ...]:
        """The columns other than `lex_id` that are known to hold the persons' ids."""
        return self._roles.ids

    @property
    def _constructor(self) -> Callable[..., pd.DataFrame]:
        return lambda *args, **kwargs: self._if_follow_up(pd.DataFrame(*args, **kwargs))

    def _constructor_from_mgr(self, mgr: Any, axes: Any) -> pd.DataFrame:
        return self._if_follow_up(pd.DataFrame._from_mgr(mgr, axes=axes))

    def _constructor_sliced_from_mgr(self, mgr: Any, axes: Any) -> pd.Series:
        series = pd.Series._from_mgr(mgr, axes=axes)
        series._name = None
        return series

    def _if_follow_up(self, frame: pd.DataFrame) -> pd.DataFrame:
        scales = _surviving_scales(frame, self._declared_scales)
        return self._adopt(frame, scales, self._roles) if scales else frame

    def __finalize__(self, other: Any, method: str | None = None, **kwargs: Any) -> Self:
        scales, roles = self._declared_scales, self._roles
        super().__finalize__(other, method=method, **kwargs)
        if method == "concat":
            parts = other.input_objs if hasattr(other, "input_objs") else other.objs
            scales = self._scales_after_concat(list(parts))
            for part in parts:
                roles |= getattr(part, "_roles", roles)
        elif method == "merge":
            for name, dtype in roles.keys:
                if name in self.columns:
                    self[name] = with_levels(self[name], dtype)
            roles = replace(roles, keys=())
        self._settle(scales, roles)
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        if name != "columns":
            super().__setattr__(name, value)
            return
        # Every way of renaming columns ends here.
        old = list(self.columns)
        super().__setattr__(name, value)
        names = dict(zip(old, self.columns, strict=True))
        self._settle(rename_scales(self._declared_scales, names), self._roles.renamed(names))

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        if self._is_time(key):  # `L["Age"] /= 10` overwrites the values before `__setitem__` can compare them.
            self.__dict__["_last_read"] = (key, id(found), sample_of(found))
        return found

    def __setitem__(self, key: Any, value: Any) -> None:
        if self._is_time(key) and key in self.columns:
            *read, old = self.__dict__.get("_last_read", (None,))
            old = old if read == [key, id(value)] else sample_of(self[key])
            super().__setitem__(key, value)
            self._declared_scales = after_assignment(self._declared_scales, key, old, self)
            return
        # A merge overwrites a categorical key with its bare values here, and keeps no trace of the levels.
        if calling_module() == "pandas.core.reshape.merge" and _has_levels(self.get(key)) and not _has_levels(value):
            self._roles = replace(self._roles, keys=(*self._roles.keys, (key, self[key].dtype)))
        super().__setitem__(key, value)

    def _is_time(self, key: Any) -> bool:
        return isinstance(key, str) and (key == "lex_dur" or any(scale.name == key for scale in self._declared_scales))

    def __delitem__(self, key: Any) -> None:
        super().__delitem__(key)
        self._settle(self._declared_scales, self._roles)

    def _update_inplace(self, result: pd.DataFrame, *args: Any, **kwargs: Any) -> None:
        super()._update_inplace(result, *args, **kwargs)
        self._settle(getattr(result, "_declared_scales", ()), getattr(result, "_roles", Roles()))

    def _settle(self, scales: Scales, roles: Roles) -> None:
        """Keep the scales whose columns remain, or become a plain frame."""
        scales = _surviving_scales(self, scales)
        if scales:
            object.__setattr__(self, "_declared_scales", scales)
            object.__setattr__(self, "_roles", roles.within(self.columns))
        else:
            for name in self._metadata:
                self.__dict__.pop(name, None)
            object.__setattr__(self, "__class__", pd.DataFrame)

    def _scales_after_concat(self, parts: list[Any]) -> Scales:
        if sum(len(part) for part in parts) != len(self):  # Side by side.
            return self._declared_scales
        parts = [part for part in parts if len(part)] or parts
        if not all(set(RESERVED) <= set(getattr(part, "columns", ())) for part in parts):
            return ()
        states = _union_of_states(*(part[name] for part in parts for name in ("lex_Cst", "lex_Xst")))
        for name in ("lex_Cst", "lex_Xst"):
            if not _has_states(self[name], states):
                self[name] = state_column(_codes(self[name], states), states)
        unsplit = tuple(replace(scale, breaks=None) for scale in self._declared_scales)
        return pool_scales(getattr(part, "_declared_scales", unsplit) for part in parts)

    @property
    def _unit(self) -> str | None:
        """The unit of time, for `as_times`."""
        return unit_of(self._declared_scales)

    def _flag(self, name: Any) -> Booleans:
        """The records that end in the event of one of the flags."""
        if name not in self._event_flags:
            raise unknown("event flag", name, self._event_flags, "(declare it in Lexis(..., event_flags=...))")
        return flagged(self[name], self["lex_id"])

    def _states(self) -> tuple[State, ...]:
        return _union_of_states(self["lex_Cst"], self["lex_Xst"])

    def _covariates(self) -> list[Any]:
        """The columns that are no part of the follow-up itself."""
        own = {*RESERVED, *(scale.name for scale in self._declared_scales)}
        return [name for name in self.columns if name not in own]

    def _require_free(self, names: list[Any], remedy: str) -> None:
        """Refuse new columns that would overwrite old ones, or each other."""
        for k, name in enumerate(names):
            if name in self.columns or name in names[:k]:
                raise LexisError(f"There is a column {name!r} already. {remedy}")

    def _records(self) -> Records:
        """The follow-up columns as arrays, checked, since users may have edited them."""
        states, ids = self._states(), self["lex_id"]
        current, exit = _codes(self["lex_Cst"], states), _codes(self["lex_Xst"], states)
        duration = as_floats(self["lex_dur"], "lex_dur")
        if len(self) and not 0 <= duration.min() <= duration.max() < np.inf:
            faulty = ~((duration >= 0) & np.isfinite(duration))
            raise LexisError(f"lex_dur is missing, infinite or negative in {rows_with_ids(ids, faulty)}.")
        for name, codes in (("lex_Cst", current), ("lex_Xst", exit)):
            if len(self) and codes.min() < 0:
                raise LexisError(f"{name} is missing in {rows_with_ids(ids, codes < 0)}. Set or drop them.")
        scales = self._declared_scales
        times = {scale.name: as_floats(self[scale.name], f"The time scale {scale.name!r}") for scale in scales}
        return Records(ids, scales, times, duration, current, exit, states, self._starting_events())

    def _starting_events(self) -> dict[str, Booleans]:
        scales = self._declared_scales
        return {name: self._flag(name) for name in self._event_flags if any(name in s.starts for s in scales)}


def _surviving_scales(frame: pd.DataFrame, scales: Scales) -> Scales:
    """The scales that the frame still holds; none if it is no longer follow-up."""
    columns = frame.columns
    if columns.nlevels > 1 or not columns.is_unique or not all(name in columns for name in RESERVED):
        return ()
    dtypes = dict(zip(columns, frame._mgr.get_dtypes(), strict=True))
    if dtypes["lex_dur"].kind not in "fiu" or dtypes["lex_Cst"].kind in "fb":
        return ()
    if dtypes["lex_Cst"].kind in "iu" and dtypes["lex_dur"].kind != "f":  # A table of counts.
        return ()
    return tuple(scale for scale in scales if scale.name in dtypes)


def _union_of_states(*columns: pd.Series) -> tuple[State, ...]:
    levels = (
        column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column.dropna().drop_duplicates()
        for column in columns
    )
    return tuple(dict.fromkeys(state for level in levels for state in level.tolist()))


def _has_levels(column: Any) -> bool:
    return isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)


def _has_states(column: pd.Series, states: tuple[State, ...]) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and tuple(column.dtype.categories) == states


def _codes(column: pd.Series, states: tuple[State, ...]) -> Integers:
    if _has_states(column, states):
        return column.array.codes
    return pd.Index(list(states), dtype=object).get_indexer(column.astype(object))


def _take(column: pd.Series, rows: Integers) -> Any:
    if not isinstance(column.dtype, np.dtype):
        return column.array.take(rows)
    # A series keeps pandas from inferring another dtype for objects.
    return pd.Series(column.to_numpy().take(rows), dtype=column.dtype, copy=False)
