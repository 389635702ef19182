"""Dates as decimal years."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, as_series, is_table, require_columns, whole_number
from lexis._support.dates import DATE_DTYPE, MISSING_TEXTS, DateTexts, dates_in_format, this_year
from lexis._support.errors import LexisError, counted, listed, warn
from lexis._support.types import Array, Floats

DAYS_PER_YEAR = 365.25
_STRPTIME_LATEST = 2068


def cal_yr(x: Any, *, format: str | None = None, columns: Any = None, latest_year: int | None = None) -> Any:
    """Turn dates into decimal years, as Epi's ``cal.yr`` does: 1970 + whole days since 1970 / 365.25.

    Parameters
    ----------
    x : date, text, array, Series or table
        Of a table, the date columns are converted and the rest kept.
    format : str, optional
        The `strptime` format of dates given as text. Without it, forms such as 2001-03-14,
        14.03.2001 and 14MAR2001 are read, and dates that leave day and month in doubt are refused.
    columns : list of str, optional
        The columns of a data frame to convert. Name those that hold dates as text.
    latest_year : int, optional
        The last year that two digits can mean: with 2020, 45 is 1945.

    Returns
    -------
    float, ndarray, Series or DataFrame
        In the shape of `x`, with NaN for a missing date.

    Examples
    --------
    >>> round(lx.cal_yr("2000-01-01"), 4)
    1999.9986
    """
    latest = None if latest_year is None else whole_number(latest_year, "latest_year", 100)

    def convert(values: pd.Series, what: str) -> Floats:
        return 1970 + np.floor(days_since_1970(values, what, format, latest)) / DAYS_PER_YEAR

    if is_table(x) or isinstance(x, Mapping):
        x = as_frame(x, "x")
        names = as_list(columns) if columns is not None else [c for c in x.columns if holds_dates(x[c])]
        require_columns(x, names)
        converted = x.copy()
        for name in names:
            converted[name] = convert(x[name], f"The column {name!r}")
        return converted
    if isinstance(x, pd.Series):
        return pd.Series(convert(x, f"The column {x.name!r}"), index=x.index, name=x.name)
    if pd.api.types.is_list_like(x):
        return convert(as_series(x), "The array")
    return float(convert(pd.Series([x]), "The value")[0])


def holds_dates(values: pd.Series) -> bool:
    """Whether the values are dates of any dtype (text does not count)."""
    if values.dtype == object:
        present = values.dropna()
        return len(present) > 0 and isinstance(present.iloc[0], datetime.date | np.datetime64)
    return bool(values.dtype.kind == "M")


def without_categories(values: pd.Series) -> pd.Series:
    """The values themselves, where the column holds codes for them."""
    arrow_type = getattr(values.dtype, "pyarrow_dtype", None)
    encoded = isinstance(values.dtype, pd.CategoricalDtype) or hasattr(arrow_type, "index_type")
    return values.astype(object) if encoded else values


def days_since_1970(values: pd.Series, what: str, format: str | None = None, latest_year: int | None = None) -> Floats:
    """Dates of any dtype, or as text, with the time of day as a fraction. It is that of the local clock."""
    values = without_categories(values)
    if values.isna().all():
        return np.full(len(values), np.nan)
    if format is None and pd.api.types.is_numeric_dtype(values):
        raise LexisError(f"{what} holds numbers, not dates. For dates such as 20010314 give format='%Y%m%d'.")
    dates = _local_dates(values) if values.dtype.kind == "M" else _parse_dates(values, format, what, latest_year)
    per_day = np.datetime64("1970-01-02").astype(dates.dtype).astype(np.int64)
    days, rest = np.divmod(dates.view(np.int64), per_day)
    return np.where(np.isnat(dates), np.nan, days + rest / per_day)


def _local_dates(values: pd.Series) -> Array:
    if isinstance(values.dtype, pd.ArrowDtype):  # Its own tz_localize(None) would give the day in UTC.
        zone = getattr(values.dtype.pyarrow_dtype, "tz", None)
        values = values.astype(pd.DatetimeTZDtype("us", zone) if zone else DATE_DTYPE)
    return values.dt.tz_localize(None).to_numpy()


def _parse_dates(values: pd.Series, format: str | None, what: str, latest_year: int | None) -> Array:
    """Each distinct value is read once. Date objects are read through their ISO text."""
    if holds_dates(values):
        format = None
    codes, distinct = pd.factorize(values.astype("Int64") if pd.api.types.is_float_dtype(values) else values)
    texts = np.array([str(value).strip() for value in distinct], dtype=object)
    present = ~pd.Index(texts).isin(["", *MISSING_TEXTS])
    dates = np.full(len(texts) + 1, np.datetime64("NaT", "us"))
    if format is None:
        read = _dates_in_any_form(texts[present], what, latest_year)
    else:
        read = dates_in_format(texts[present], format, latest_year or _STRPTIME_LATEST)
        if "%y" in format and latest_year is None and (ahead := read >= np.datetime64(str(this_year() + 1))).any():
            warn(f"{what} holds {texts[present][ahead][0]!r}, which is read as a date in the future. {_century()}")
    dates[:-1][present] = read
    if (unread := np.isnat(read)).any():
        raise LexisError(
            f"{what} holds {counted(unread.sum(), 'text')} that cannot be read as a date of the form "
            f"{format or '2001-03-14, 14.03.2001 or 14MAR2001'}: {listed(texts[present][unread], 3)}. "
            "Convert dates with cal_yr(..., format=...), and numbers with pandas.to_numeric."
        )
    return dates[codes]


def _century() -> str:
    return f"Give the last year that two digits can mean, as in cal_yr(..., latest_year={this_year()})."


def _dates_in_any_form(texts: Array, what: str, latest_year: int | None) -> Array:
    readings = DateTexts.read(texts, latest_year)
    if readings.lacks_century.any():
        raise LexisError(
            f"{what} holds dates without a century, such as {texts[readings.lacks_century][0]!r}. {_century()}"
        )
    orders = readings.shown_orders()
    if not orders and len(ambiguous := readings.ambiguous()):
        raise LexisError(
            f"{what} holds dates such as {ambiguous[0]!r}, in which day and month cannot be told apart. "
            "Convert them with cal_yr(..., format=...), for example with '%d/%m/%Y'."
        )
    return readings.dates(day_first=orders != {False})
