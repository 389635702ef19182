"""The one way from a number, a date or a time span to a number in the follow-up's unit of time."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_series, finite_number, finite_values, positive_number
from lexis._support.errors import LexisError, listed, warn
from lexis._support.types import Floats
from lexis.followup._calendar import DAYS_PER_YEAR, days_since_1970, holds_dates, without_categories
from lexis.followup._scales import NOT_YEARS

DAYS_IN = {
    "years": DAYS_PER_YEAR,
    "months": DAYS_PER_YEAR / 12,
    "weeks": 7.0,
    "days": 1.0,
    "hours": 1 / 24,
    "minutes": 1 / 1440,
}
STATE_THE_UNIT = "State the unit in Lexis(..., time_unit='days'), or confirm with time_unit='years'."
_OTHER_UNIT = re.compile(r"(?i)(^|[ _.])(days|dage|dagar|tage|months|mdr|monate|weeks|hours|minutes)($|[ _.])")

# A key of DAYS_IN, NOT_YEARS, or None where nothing is known. The last two convert as years do.
Unit = str | None


def stated_unit(unit: Any, what: str = "time_unit") -> Unit:
    """A unit as a user names it, in the singular or the plural."""
    name = unit if unit is None else f"{str(unit).lower().removesuffix('s')}s"
    if name is not None and name not in DAYS_IN:
        raise LexisError(f"{what} must be one of {listed(DAYS_IN)}, not {unit!r}.")
    return name


def days_in(unit: Unit) -> float:
    """The length of the unit."""
    return DAYS_IN.get(unit or "years", DAYS_PER_YEAR)


def origin_of(unit: Unit) -> float:
    """The number that 1 January 1970 becomes: years are calendar years, and other units count from that day."""
    return 1970.0 if days_in(unit) == DAYS_PER_YEAR else 0.0


def kind_of(values: Any) -> str:
    """Whether the values are 'dates' (as text too), 'spans' or 'numbers'."""
    column = without_categories(as_series(values))
    if column.dtype.kind in "fiub":
        return "numbers"
    if column.dtype.kind == "m":
        return "spans"
    if holds_dates(column):
        return "dates"
    first = next(iter(column.dropna().iloc[:1]), None)
    if isinstance(first, datetime.timedelta | np.timedelta64):
        return "spans"
    return "dates" if pd.api.types.infer_dtype(column) == "string" else "numbers"


def as_times(values: Any, what: str, unit: Unit = None, *, dates: bool = True) -> Floats:
    """One time or many as a flat array, with NaN where one is missing. It may share memory with the input.

    Numbers stay as they are. Time spans and dates, with their time of day, are converted to the unit.
    `dates=False` is for a length of time, which a date cannot be.
    """
    column = without_categories(as_series(values, what))
    kind = kind_of(column)
    if kind == "numbers":
        times = as_floats(column.where(column.notna(), np.nan) if column.dtype == object else column, what)
        _warn_of_digits(times, what, unit)
        return times
    if kind == "dates" and not dates:
        raise LexisError(f"{what} is a length of time, not a date or a text. Give a number or a time span.")
    days = days_since_1970(column, what) if kind == "dates" else _days_of_spans(column, what)
    if unit == NOT_YEARS and not np.isnan(days).all():
        warn(
            f"{what} holds {'dates' if kind == 'dates' else 'time spans'}, which are taken in years, but the "
            f"follow-up does not seem to be in years. {STATE_THE_UNIT}"
        )
    return (origin_of(unit) if kind == "dates" else 0.0) + days / days_in(unit)


def finite_times(values: Any, what: str, unit: Unit = None, *, dates: bool = True) -> Floats:
    """One or more times, none missing or infinite."""
    return finite_values(as_times(values, what, unit, dates=dates), what)


def finite_time(value: Any, what: str, unit: Unit = None, *, dates: bool = True) -> float:
    """One time, neither missing nor infinite."""
    return finite_number(as_times(value, what, unit, dates=dates), what)


def time_length(value: Any, what: str, unit: Unit = None) -> float:
    """A finite length of time above zero, from a number or a time span."""
    is_span = isinstance(value, datetime.timedelta | np.timedelta64)
    return positive_number(finite_time(value, what, unit) if is_span else value, what)


def with_times(frame: pd.DataFrame, names: Iterable[Any], unit: Unit = None) -> pd.DataFrame:
    """The frame with numbers in those of the named columns that hold dates or time spans."""
    dated = [name for name in names if name in frame.columns and kind_of(frame[name]) != "numbers"]
    if dated:
        frame = frame.copy(deep=False)
        for name in dated:
            frame[name] = as_times(frame[name], f"The column {name!r}", unit)
    return frame


def _days_of_spans(spans: pd.Series, what: str) -> Floats:
    if spans.dtype == object:
        if not all(isinstance(span, datetime.timedelta | np.timedelta64) for span in spans.dropna()):
            raise LexisError(f"{what} mixes time spans with other values. Give all of them in one form.")
        spans = spans.where(spans.notna(), None)
    days = as_floats(spans.astype("timedelta64[us]") / pd.Timedelta(days=1), what)
    _warn_of_divided_spans(days, what)
    return days


def _warn_of_divided_spans(days: Floats, what: str) -> None:
    """In pandas, a time span over 365.25 is a shorter time span, and no number of years."""
    some = np.unique(days[:200])
    some = some[np.isfinite(some)]

    def are_whole(values: Floats, slack: float) -> bool:
        return bool((np.abs(values - np.rint(values)) < slack).all())

    if len(some) < 5 or are_whole(some * 86400, 1e-4):
        return
    for divisor in (DAYS_PER_YEAR, 365, 365.24, 365.2425, DAYS_PER_YEAR / 12, 30.44):
        if are_whole(some * divisor, 1e-7):
            warn(f"{what} holds time spans that seem to have been divided by {divisor:g}. Give them undivided.")
            return


def names_other_unit(text: Any) -> bool:
    """Whether a column's name says that it is in a shorter unit than years."""
    return bool(_OTHER_UNIT.search(str(text)))


def _warn_of_digits(times: Floats, what: str, unit: Unit) -> None:
    """Numbers that all read as 20010314 or 200103 do are dates that nobody converted."""
    if not len(times) or times[0] < 180001 or unit in ("hours", "minutes"):
        return
    known = times[np.isfinite(times)]
    if not len(known) or known.min() < 180001 or (known % 1).any():
        return
    if known.min() >= 18000000 and ((known <= 99991231) & (known % 100 <= 31) & (known % 10000 <= 1231)).all():
        form = "%Y%m%d"
    elif (((known <= 220012) | (known >= 999900)) & (known <= 999912) & (known % 100 >= 1) & (known % 100 <= 12)).all():
        form = "%Y%m"
    else:
        return
    warn(
        f"{what} holds numbers such as {known.max():.0f}, which are taken as times. "
        f"If they are dates, convert them with cal_yr(..., format={form!r})."
    )
