"""A factor of a formula, evaluated: numbers, or codes of the levels that the fit saw."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats
from lexis._support.errors import LexisError, listed, unknown
from lexis._support.types import Array, Booleans, Integers
from lexis.followup._units import Unit, as_times
from lexis.formula._dates import holds_times
from lexis.formula._expression import Column, Expression
from lexis.formula._functions import Coded

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


@dataclass(frozen=True, eq=False)
class Factor:
    """`levels` is None for numbers, which come in `width` columns."""

    expression: Expression
    levels: tuple[Any, ...] | None = None
    width: int = 1

    def evaluate(self, column: Column) -> Array:
        """Numbers (rows by `width`, NaN if missing), or codes of the levels (-1 if missing)."""
        value, missing = raw_value(self.expression, column)
        if self.levels is not None:
            codes = self._codes(value.values if isinstance(value, Coded) else value, missing)
            return codes if missing is None else np.where(missing, -1, codes)
        numbers = as_matrix(value, self.expression.text)
        return numbers if missing is None else np.where(missing[:, None], np.nan, numbers)

    def _codes(self, value: Any, missing: Booleans | None) -> Integers:
        codes, found = categories_of(value)
        position = {level: code for code, level in enumerate(self.levels or ())}
        recode = np.array([position.get(level, -2) for level in found] + [-1], dtype=np.intp)
        coded = recode[codes]
        if (recode == -2).any():
            unseen = (coded == -2) if missing is None else (coded == -2) & ~missing
            if unseen.any():
                level = found[codes[unseen][0]]
                raise unknown("level", level, position, f"of {self.expression.text} in the fit")
        return coded


def raw_value(expression: Expression, column: Column) -> tuple[Any, Booleans | None]:
    """The expression's value, and the rows where a required column is missing (None for no row)."""
    missing = None
    for name in expression.required:
        values = column(name)
        absent = np.isnan(values.to_numpy()) if values.dtype == np.float64 else np.asarray(pd.isna(values.array))
        if absent.any():
            missing = absent if missing is None else missing | absent
    return expression.evaluate(column), missing


def plain_column(values: pd.Series, name: str, unit: Unit = None) -> pd.Series:
    """Numbers of any dtype as floats, so that no integer overflows; times in `unit`; all else as it is."""
    kind = values.dtype.kind
    if values.dtype == np.float64:
        return values
    if holds_times(values):
        return pd.Series(as_times(values, f"The column {name!r}", unit), index=values.index, copy=False)
    if kind in "fiu" or (values.dtype == object and pd.api.types.infer_dtype(values) in _NUMBERS):
        return pd.Series(as_floats(values, f"The column {name!r}"), index=values.index, copy=False)
    return values


def is_categorical(value: Any) -> bool:
    """Whether a factor's value is categories, text or truth values."""
    if isinstance(value, Coded):
        return True
    if np.ndim(value) != 1:
        return False
    dtype = value.dtype if hasattr(value, "dtype") else np.asarray(value).dtype
    if pd.api.types.is_object_dtype(dtype):
        return pd.api.types.infer_dtype(value) not in _NUMBERS
    return bool(dtype.kind not in "fiu")


def categories_of(value: Any) -> tuple[Integers, list[Any]]:
    """Codes (-1 if missing) and the levels that they index."""
    if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        categorical = pd.Categorical(value)
        return categorical.codes, categorical.categories.tolist()
    if getattr(value, "dtype", None) == np.bool_:
        return np.asarray(value).view(np.int8), [False, True]
    codes, found = pd.factorize(value if hasattr(value, "dtype") else np.asarray(value, dtype=object))
    return codes, [int(v) if isinstance(v, float) and v.is_integer() else v for v in found.tolist()]


def as_matrix(value: Any, text: str) -> Array:
    """A numeric factor's value with a column for each of its parts."""
    if getattr(getattr(value, "dtype", None), "name", "") == "category":
        value = np.asarray(value)
    numbers = as_floats(value, f"As in the fit, the values of {text}")
    if numbers.ndim not in (1, 2):
        raise LexisError(f"{text} must give a value for each row, not {listed(np.ravel(numbers), 3)}.")
    return numbers[:, None] if numbers.ndim == 1 else numbers
