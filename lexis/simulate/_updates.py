"""Covariates that an event or a transition sets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, listed, unknown
from lexis._support.types import Booleans, Floats
from lexis.followup._scales import RESERVED
from lexis.simulate._calculation import Calculation
from lexis.simulate._persons import Persons

# An event's name, or a transition's two states.
Trigger = Any


@contextmanager
def _about(name: Any, trigger: Trigger) -> Iterator[None]:
    try:
        yield
    except LexisError as error:
        raise LexisError(f"The update of {name!r} at {label(trigger)}: {error}") from None


def label(trigger: Trigger) -> str:
    """The event's name, or such as 'Well -> Ill'."""
    return " -> ".join(map(str, trigger)) if isinstance(trigger, tuple) else trigger


def read_updates(updates: Any, triggers: list[Trigger]) -> dict[Trigger, dict[str, Any]]:
    """The user's `updates`, checked as far as they can be without persons, in the order of `triggers`."""
    if not isinstance(updates, Mapping) or not all(isinstance(values, Mapping) for values in updates.values()):
        raise LexisError("Give the updates as {event or (from_state, to_state): {covariate: value or expression}}.")
    for trigger, values in updates.items():
        if trigger not in triggers:
            raise unknown("event or transition", trigger, triggers, "for updates")
        for name, value in values.items():
            if not pd.api.types.is_scalar(value) and not callable(value):
                with _about(name, trigger):
                    raise LexisError(f"Give one value, an expression or a function, not a {type(value).__name__}.")
    return {trigger: dict(updates[trigger]) for trigger in triggers if trigger in updates}


@dataclass(frozen=True, eq=False)
class Updates:
    """Each trigger's rule for each covariate, and the dtype that holds all that a covariate becomes."""

    rules: dict[Trigger, dict[str, Any]]
    dtypes: dict[str, Any]

    @classmethod
    def plan(cls, given: Mapping[Trigger, Mapping[str, Any]], pilots: Persons, starts: Mapping[Any, Any]) -> Updates:
        """Read the expressions, and try them on a few persons. `starts` has everybody's starting values."""
        rules: dict[Trigger, dict[str, Any]] = {trigger: {} for trigger in given}
        dtypes: dict[str, Any] = {}
        pairs = [(trigger, name) for trigger in given for name in given[trigger]]
        for trigger, name in pairs:
            with _about(name, trigger):
                _require_covariate(name, pilots)
                dtypes[name] = _working_dtype(starts[name])
                rules[trigger][name] = _rule(given[trigger][name], dtypes[name], pilots)
        for _ in range(len(dtypes)):  # One that widens may widen those that are computed from it.
            widened = replace(pilots, _changed={name: _as(pilots._column(name), dtypes[name]) for name in dtypes})
            for trigger, name in pairs:
                with _about(name, trigger):
                    dtypes[name] = _holding(dtypes[name], _evaluate(rules[trigger][name], widened))
        return cls(rules, dtypes)

    def apply(self, persons: Persons, duration: Floats, struck: Mapping[Trigger, Booleans]) -> dict[str, Any]:
        """The covariates after a step that ends with these triggers. One trigger's rules all read the old values."""
        values = {name: _as(persons._column(name), dtype).copy() for name, dtype in self.dtypes.items()}
        persons = replace(persons, _changed=persons._changed | values)
        for trigger, rules in self.rules.items():
            if trigger not in struck or not len(rows := np.flatnonzero(struck[trigger])):
                continue
            then = persons._later(rows, duration.take(rows))
            for name, rule in rules.items():
                with _about(name, trigger):
                    new = _evaluate(rule, then)
                    values[name] = persons._changed[name] = _as(values[name], _holding(values[name].dtype, new))
                    values[name][rows] = new
        return values


def _require_covariate(name: Any, pilots: Persons) -> None:
    if name in pilots._setting.scale_names:
        raise LexisError(
            "It is a time scale, which no update can set. For the time since an event, name the event in time_since."
        )
    if name in RESERVED or name not in pilots._setting.covariates:
        known = [other for other in pilots._setting.covariates if other not in RESERVED]
        raise LexisError(f"{unknown('covariate', name, known, 'in init')} Give it a starting value.")


def _rule(value: Any, dtype: Any, pilots: Persons) -> Any:
    """A calculation, a function or a value. For a covariate of text or categories, plain words are a value."""
    if not isinstance(value, str):
        return np.nan if not callable(value) and pd.isna(value) else value
    names = [name for name in pilots._names() if name != "lex_dur"]
    if isinstance(dtype, pd.CategoricalDtype) and value in dtype.categories and value not in names:
        return value
    may_be_words = dtype.kind == "O" and not set(value) & set("'\"(")
    try:
        calculation = Calculation(value)
        for name in calculation.columns:
            if name not in names:
                raise unknown("column", name, names, "in init")
    except LexisError:
        if may_be_words:
            return value
        raise
    return value if may_be_words and not calculation.columns else calculation


def _evaluate(rule: Any, persons: Persons) -> Any:
    def column(name: str) -> Any:
        values = persons._column(name)
        return np.asarray(_as(values, _working_dtype(values)))

    values = rule(column if isinstance(rule, Calculation) else persons.frame()) if callable(rule) else rule
    if np.shape(values) not in ((), (len(persons),)) or values is None:
        raise LexisError(f"It must give one value, or one for each row, and gives shape {np.shape(values)}.")
    return np.broadcast_to(np.asarray(values), len(persons))


def _working_dtype(values: Any) -> Any:
    """Categories as they are, and else numpy's widest dtype of the kind, so that no counter overflows."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return dtype
    if dtype.kind not in "biuf":
        return np.dtype(object)
    if dtype.kind == "f" or (not isinstance(dtype, np.dtype) and values.isna().any()):
        return np.dtype(np.float64)
    return np.dtype(bool if dtype.kind == "b" else np.int64)


def _holding(dtype: Any, values: Any) -> Any:
    """The dtype that holds these values too."""
    if isinstance(dtype, pd.CategoricalDtype):
        if strange := [level for level in pd.unique(values) if not pd.isna(level) and level not in dtype.categories]:
            raise LexisError(f"It has no level {listed(strange)}. Known: {listed(dtype.categories)}.")
        return dtype
    if dtype.kind == "O":
        return dtype
    if values.dtype.kind not in "biuf":
        raise LexisError(f"It holds numbers in init, and would become {listed(values[:1])}.")
    return np.result_type(dtype, _working_dtype(values))


def _as(values: Any, dtype: Any) -> Any:
    if values.dtype == dtype:
        return values
    if isinstance(values, np.ndarray):
        return values.astype(dtype)
    return values.to_numpy(dtype, na_value=np.nan) if dtype.kind in "fO" else values.to_numpy(dtype)
