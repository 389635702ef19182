"""Dates as decimal years."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_list, require_columns
from lexis._support.errors import LexisError, counted, listed
from lexis._support.types import Floats

DAYS_PER_YEAR = 365.25


def cal_yr(x: Any, *, format: str | None = None, columns: Any = None) -> Any:
    """Turn dates into decimal years, as Epi's ``cal.yr`` does: 1970 + whole days since 1970 / 365.25.

    Parameters
    ----------
    x : date, text, array, Series or DataFrame
        Of a data frame, the date columns are converted and the rest kept.
    format : str, optional
        The `strptime` format of dates given as text. Without it they must be ISO dates, such as
        2001-03-14, because 01/02/2001 is ambiguous.
    columns : list of str, optional
        The columns of a data frame to convert. Name those that hold dates as text.

    Returns
    -------
    float, ndarray, Series or DataFrame
        In the shape of `x`, with NaN for a missing date.

    Examples
    --------
    >>> round(lx.cal_yr("2000-01-01"), 4)
    1999.9986
    """
    if isinstance(x, pd.DataFrame):
        names = as_list(columns) if columns is not None else [c for c in x.columns if holds_dates(x[c])]
        require_columns(x, names)
        converted = x.copy()
        for name in names:
            converted[name] = _decimal_years(x[name], format, f"The column {name!r}")
        return converted
    if isinstance(x, pd.Series):
        return pd.Series(_decimal_years(x, format, f"The column {x.name!r}"), index=x.index, name=x.name)
    if pd.api.types.is_list_like(x):
        return _decimal_years(pd.Series(x), format, "The array")
    return float(_decimal_years(pd.Series([x]), format, "The value")[0])


def holds_dates(values: pd.Series) -> bool:
    """Whether the values are dates of any dtype (text does not count)."""
    if values.dtype == object:
        present = values.dropna()
        return len(present) > 0 and isinstance(present.iloc[0], datetime.date | np.datetime64)
    return bool(values.dtype.kind == "M")


def as_times(values: pd.Series, what: str) -> Floats:
    """Numbers as they are, dates as decimal years, and spans of time in years."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if values.dtype.kind == "m":
        return as_floats(values / pd.Timedelta(days=DAYS_PER_YEAR), what)
    if holds_dates(values) or pd.api.types.infer_dtype(values) == "string":
        return _decimal_years(values, None, what)
    return as_floats(values, what)


def _decimal_years(values: pd.Series, format: str | None, what: str) -> Floats:
    if values.isna().all():
        return np.full(len(values), np.nan)
    if format is None and pd.api.types.is_numeric_dtype(values):
        raise LexisError(f"{what} holds numbers, not dates. For dates such as 20010314 give format='%Y%m%d'.")
    dates = pd.to_datetime(values) if holds_dates(values) else _parse_dates(values, format, what)
    if isinstance(dates.dtype, pd.ArrowDtype):
        dates = pd.Series(pd.DatetimeIndex(dates.astype(object)))
    days = dates.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
    return np.where(np.isnat(days), np.nan, 1970 + days.astype(np.int64) / DAYS_PER_YEAR)


def _parse_dates(values: pd.Series, format: str | None, what: str) -> pd.Series:
    if pd.api.types.is_float_dtype(values):
        values = values.astype("Int64")
    text = values.astype("string").str.strip().replace("", pd.NA)
    dates = pd.to_datetime(text, format=format or "ISO8601", errors="coerce")
    unread = dates.isna()
    if format is None:  # ISO 8601 would take the number "1995.5" for May 1995.
        unread |= ~text.str.match(r"\d{4}-\d\d?-\d\d?", na=False)
    unread &= text.notna()
    if unread.any():
        raise LexisError(
            f"{what} holds {counted(unread.sum(), 'text')} that cannot be read as a date of the form "
            f"{format or '2001-03-14'}: {listed(text[unread].unique(), 3)}. "
            "Convert dates with cal_yr(..., format=...), and numbers with pandas.to_numeric."
        )
    return dates
