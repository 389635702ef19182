"""Dates and time spans in a formula, which become numbers in the unit of the follow-up."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from lexis.followup._units import Unit, as_times

_TIMES = datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64


def holds_times(values: Any) -> bool:
    """Whether a column or list holds dates or time spans. In a formula text is a category, whatever it says."""
    dtype = getattr(values, "dtype", np.dtype(object))
    if not pd.api.types.is_object_dtype(dtype):
        return dtype.kind in "Mm"
    first = next((value for value in values if value is not None and value is not pd.NA and value is not np.nan), None)
    return isinstance(first, _TIMES)


def constant_in_unit(value: Any, text: str, unit: Unit) -> Any:
    """A threshold, knots or breaks as numbers, if they were dates or time spans."""
    if isinstance(value, _TIMES):
        return float(as_times(value, f"A time in {text}", unit)[0])
    is_flat = isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray | pd.Series | pd.Index) and value.ndim == 1
    )
    return as_times(value, f"A time in {text}", unit) if is_flat and holds_times(value) else value
