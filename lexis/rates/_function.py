"""A callable, or a user's object with the `Rate` protocol, as a rate."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats
from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.rates._interface import BaseRate


class Function(BaseRate):
    """The user's code, with a check of what it returns."""

    def __init__(self, function: Callable[[pd.DataFrame], Any], columns: Any = None) -> None:
        self.function = function
        self.columns = None if columns is None else tuple(columns)

    def rate(self, frame: pd.DataFrame) -> Floats:
        index = frame.index
        result = self.function(frame)
        if result is None:
            raise LexisError(f"The {self!r} returned None. It must return the rates.")
        if isinstance(result, pd.Series) and not result.index.equals(index) and len(result) == len(index):
            result = result.reindex(index) if result.index.is_unique and index.isin(result.index).all() else result
        values = as_floats(result, f"What the {self!r} returns")
        if values.ndim == 0:
            return np.full(len(index), values)
        if values.shape not in ((len(index),), (len(index), 1)):
            raise LexisError(
                f"The {self!r} returned the wrong length: shape {values.shape} for {len(index):,} rows. "
                "It must return one rate for each row, or a single number."
            )
        return values.reshape(-1)

    def hides_a_fit(self) -> bool:
        seen = [getattr(self.function, "__self__", None)]
        if inspect.isfunction(self.function):
            with contextlib.suppress(ValueError):  # A variable of the closure is not set yet.
                variables = inspect.getclosurevars(self.function)
                seen += [
                    *variables.nonlocals.values(),
                    *variables.globals.values(),
                    *(self.function.__defaults__ or ()),
                ]
        return any(
            hasattr(type(value), "cov_params") or type(value).__name__.endswith("ResultsWrapper") for value in seen
        )

    def __repr__(self) -> str:
        return f"function {getattr(self.function, '__qualname__', type(self.function).__name__).split('>.')[-1]}"
