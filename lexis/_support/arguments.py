"""Checks and conversions of the arguments that users pass."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, listed, unknown
from lexis._support.types import Array, Floats


def as_list(value: Any) -> list[Any]:
    """One name or several, as a list."""
    if value is None:
        return []
    return list(value) if pd.api.types.is_list_like(value) else [value]


def positions(kind: str, names: Any, known: Sequence[Any]) -> list[int]:
    """Where each of the names stands among the known ones."""
    found = []
    for name in as_list(names):
        if name not in known:
            raise unknown(kind, name, known)
        found.append(known.index(name))
    return found


def require_columns(frame: pd.DataFrame, names: Iterable[Any], where: str = "") -> None:
    """Refuse a frame that lacks one of the columns, or holds it twice."""
    for name in names:
        if name not in frame.columns:
            raise unknown("column", name, frame.columns, where)
        if not frame.columns.is_unique and (frame.columns == name).sum() > 1:
            raise LexisError(f"More than one column is named {name!r}. Rename or drop the others.")


def as_frame(data: Any, what: str) -> pd.DataFrame:
    """A data frame as it is, or one made of a mapping whose single values are repeated."""
    if isinstance(data, pd.DataFrame):
        return data
    if not hasattr(data, "items"):
        raise LexisError(f"{what} must be a data frame or a dict of columns, not {type(data).__name__}.")
    columns = {name: v.array if isinstance(v, pd.Series) else v for name, v in data.items()}
    lengths = {name: len(v) for name, v in columns.items() if pd.api.types.is_list_like(v)}
    if len(set(lengths.values())) > 1:
        raise LexisError(f"The columns of {what} differ in length: {lengths}. Give one value, or one a row.")
    return pd.DataFrame(columns, index=pd.RangeIndex(max(lengths.values(), default=1)))


def per_row(value: Any, frame: pd.DataFrame, what: str) -> pd.Series:
    """A column name, a single value or an array as a series with one value for each row."""
    if isinstance(value, str):
        require_columns(frame, [value], f"for {what}")
        return frame[value]
    if not pd.api.types.is_list_like(value):
        return pd.Series(value, index=frame.index)
    if np.ndim(value) != 1 or len(value) != len(frame):
        raise LexisError(
            f"{what} has shape {np.shape(value)}, but there are {len(frame):,} rows. "
            "Give a column name, or one value for each row."
        )
    if not isinstance(value, pd.Series):
        return pd.Series(value, index=frame.index)
    if value.index.equals(frame.index):
        return value
    if value.index.is_unique and frame.index.is_unique and frame.index.isin(value.index).all():
        return value.reindex(frame.index)
    raise LexisError(
        f"The index of {what} does not match that of the data. "
        "Give a column name, or pass .to_numpy() if the rows are in the same order."
    )


def as_floats(values: Any, what: str) -> Floats:
    """Numbers of any dtype as float64, with NaN where they are missing."""
    try:
        if hasattr(values, "to_numpy") and getattr(values, "dtype", None) != np.float64:
            return values.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise LexisError(f"{what} must be numbers: {error}.") from None


def finite_values(values: Any, what: str) -> Floats:
    """One or more finite numbers as a flat array."""
    floats = np.atleast_1d(as_floats(values, what))
    if floats.ndim != 1 or not len(floats) or not np.isfinite(floats).all():
        raise LexisError(f"{what} must be one or more finite numbers, not [{listed(floats.ravel())}].")
    return floats


def finite_number(value: Any, what: str) -> float:
    """One finite number."""
    values = finite_values(value, what)
    if len(values) > 1:
        raise LexisError(f"{what} must be one number, not {len(values)}.")
    return float(values[0])


def positive_number(value: Any, what: str) -> float:
    """A finite number above zero."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise LexisError(f"{what} must be a finite number above 0, not {value!r}.")
    return float(value)


def whole_number(value: Any, what: str, least: int = 1) -> int:
    """An integer of at least `least`; 1e6 counts as one."""
    if not isinstance(value, numbers.Real) or not float(value).is_integer() or float(value) < least:
        raise LexisError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def require_alpha(alpha: float) -> None:
    """Refuse what cannot be one less an interval's coverage."""
    if not isinstance(alpha, numbers.Real) or not 0 < alpha < 1:
        raise LexisError(f"alpha is {alpha!r}, and must lie between 0 and 1. For a 95% interval it is 0.05.")


def one_of(value: Any, options: Sequence[Any], what: str) -> None:
    """Refuse a value that is not one of the options."""
    if value not in options:
        raise LexisError(f"{what} must be one of {listed(options)}, not {value!r}.")


def read_only(values: Any) -> Array:
    """A view that cannot be written to."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view
