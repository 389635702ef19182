"""The states, arrows and figures of a model, whatever its kind."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, positions
from lexis._support.errors import LexisError, warn
from lexis._support.types import Floats, State
from lexis.frame._lexis import Lexis, require_lexis
from lexis.simulate._engine import as_state_model, sim_lexis


@dataclass(frozen=True)
class Content:
    """`linked` marks the transitions. The arrays of numbers are NaN where the model has none.

    `recurring` names the events of each state.
    """

    states: list[State]
    linked: np.ndarray
    events: Floats
    risk_time: Floats
    begin_end: Floats | None = None
    recurring: dict[State, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Any, with_persons: bool, init: Any = None) -> Content:
        if isinstance(model, Lexis):
            return cls._of_follow_up(model, with_persons)
        if with_persons:
            raise LexisError("show_be counts persons, so it needs a Lexis.")
        if isinstance(model, Mapping):
            return cls._of_rates(model)
        if hasattr(model, "step"):
            return cls._of_state_model(as_state_model(model), init)
        if not isinstance(model, pd.DataFrame | np.ndarray | list) or np.ndim(model) != 2:
            raise LexisError(
                f"boxes draws a Lexis, Transitions, a state model or a square matrix, not {type(model).__name__}."
            )
        table = pd.DataFrame(model)
        states = table.index.tolist()
        if not table.index.is_unique or len(states) != table.shape[1] or set(states) != set(table.columns):
            raise LexisError("A matrix must have the same states down and across, each once.")
        values = as_floats(table[states], "The matrix")
        linked = (np.nan_to_num(values) != 0) & ~np.eye(len(states), dtype=bool)
        if np.isin(values[~np.isnan(values)], (0, 1)).all():  # It only says which transitions there are.
            values = np.full_like(values, np.nan)
        elif np.allclose(np.nansum(values, axis=1), 1, atol=1e-3):  # Probabilities: the diagonal is no time.
            values = np.where(linked, values, np.nan)
        return cls(states, linked, values, np.diagonal(values))

    @classmethod
    def _of_follow_up(cls, model: Lexis, with_persons: bool) -> Content:
        records = model._records()
        size, counts = len(records.states), records.transition_counts()
        time = np.bincount(records.current, records.duration, size)
        begin_end = None
        if with_persons:
            history = records.history()
            ends = records.current[history.order[history.first]], records.exit[history.order[history.last]]
            begin_end = np.column_stack([np.bincount(codes, minlength=size) for codes in ends]).astype(float)
        linked = (counts > 0) & ~np.eye(size, dtype=bool)
        return cls(list(records.states), linked, counts.astype(float), np.where(time > 0, time, np.nan), begin_end)

    @classmethod
    def _of_rates(cls, model: Mapping[State, Any]) -> Content:
        if not all(isinstance(exits, Mapping) for exits in model.values()):
            raise LexisError("boxes takes transitions as {from_state: {to_state: rate}}.")
        events = getattr(model, "events", {})
        pairs = [(origin, target) for origin, exits in model.items() for target in exits]
        places = [(state, name) for name, rates in events.items() for state in rates]
        states = [*model, *(target for _, target in pairs), *(state for state, _ in places)]
        return cls._of_pairs(list(dict.fromkeys(states)), pairs, places)

    @classmethod
    def _of_state_model(cls, model: Any, init: Any) -> Content:
        if init is not None:
            copies = -(-20_000 // max(len(require_lexis(init, "init")), 1))
            lives = sim_lexis(model, init.iloc[:20_000], n=copies, t_range=100, seed=1, progress=False)
            records = lives._records()
            pairs = [(records.states[a], records.states[b]) for a, b in records.transitions()]
            places = [(state, name) for name in lives._event_flags for state in lives["lex_Cst"][lives[name]].unique()]
            return cls._of_pairs(model.states, pairs, places)
        declared = getattr(model, "transitions", None)
        if isinstance(declared, Mapping):
            declared = [(origin, target) for origin, targets in declared.items() for target in targets]
        if not isinstance(declared, list | tuple | set) or not all(np.shape(pair) == (2,) for pair in declared):
            declared = ()
            warn(
                f"The arrows of a {type(model).__name__} are not known. Give init=, some starting persons to "
                "simulate, or give the model an attribute transitions, with pairs of states."
            )
        return cls._of_pairs(model.states, declared, ())

    @classmethod
    def _of_pairs(cls, states: Sequence[State], pairs: Iterable[Any], events: Iterable[tuple[State, str]]) -> Content:
        states, linked = list(states), np.zeros((len(states), len(states)), dtype=bool)
        for origin, target in (positions("state", list(pair), states) for pair in pairs):
            linked[origin, target] = origin != target
        content = cls(states, linked, np.full(linked.shape, np.nan), np.full(len(states), np.nan))
        for state, name in events:
            content.recurring.setdefault(state, []).append(name)
        return content


def number(value: float, digits: int | None) -> str:
    """With separators of thousands; without `digits`, a whole number in full and others to three figures."""
    if digits is None:
        digits = 0 if float(value).is_integer() else max(2 - int(np.floor(np.log10(abs(value)))), 0)
    return f"{value:,.{digits}f}"
