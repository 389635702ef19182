"""States as positions in a model's `states`, which may also be written by name."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, unknown
from lexis._support.types import Integers, State


def as_positions(values: Any, states: tuple[State, ...]) -> Any:
    """Names of states as their positions. Numbers are positions already, unless they come as categories."""
    by_name = isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)
    array = np.asarray(list(values) if isinstance(values, set | frozenset) else values)
    if not by_name and array.dtype.kind not in "OUT":
        return array if isinstance(values, np.ndarray) else values
    place: dict[Any, int] = {}
    if not by_name:  # numpy writes the positions as text where it mixes them with names.
        place = {key: code for code in range(len(states)) for key in (code, str(code))}
    place |= {state: code for code, state in enumerate(states) if by_name or isinstance(state, str)}
    codes, found = pd.factorize(values if by_name else array.ravel().astype(object))
    if (codes < 0).any():
        raise LexisError("A state is missing. Give each person one of the model's states.")
    for name in found:
        if name not in place:
            raise unknown("state", name, states, "in the model")
    return np.array([place[name] for name in found], dtype=np.intp)[codes].reshape(array.shape)


class StateCodes(np.ndarray):
    """Positions that take names too: in ``==``, ``!=``, assignment, `np.isin`, `np.where` and `np.select`."""

    states: tuple[State, ...] = ()

    @classmethod
    def of(cls, codes: Integers, states: tuple[State, ...]) -> StateCodes:
        view = codes.view(cls)
        view.states = states
        return view

    def __array_finalize__(self, source: Any) -> None:
        self.states = getattr(source, "states", ())

    def __eq__(self, other: object) -> Any:
        return np.asarray(self) == as_positions(other, self.states)

    def __ne__(self, other: object) -> Any:
        return np.asarray(self) != as_positions(other, self.states)

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, as_positions(value, self.states) if self.dtype.kind in "iu" else value)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        # What is computed from positions is a plain number.
        return np.asarray(array) if array.ndim else np.asarray(array)[()]

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        def plain(values: Any) -> Any:
            return as_positions(values, self.states)

        if function is np.isin and len(args) > 1:
            return np.isin(plain(args[0]), plain(args[1]), *args[2:], **kwargs)
        if function is np.where and any(isinstance(choice, StateCodes) for choice in args[1:]):
            return self.of(np.where(np.asarray(args[0]), plain(args[1]), plain(args[2])), self.states)
        if function is np.select and len(args) > 1 and any(isinstance(choice, StateCodes) for choice in args[1]):
            default = args[2] if len(args) > 2 else kwargs.get("default", 0)
            return self.of(np.select(args[0], [plain(choice) for choice in args[1]], plain(default)), self.states)
        return super().__array_function__(function, types, args, kwargs)

    def __repr__(self) -> str:
        return repr(np.asarray(self))
