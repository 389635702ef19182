"""Read dates that are written as text or as counts of days, in the forms that registers and spreadsheets use."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, warn
from lexis._support.types import Array, Booleans, Floats

MISSING_TEXTS = (".", "NA")
# Among numbers or dates these can mean nothing but missing. Among words they might.
NO_VALUE = (*MISSING_TEXTS, "NaN", "nan", "NaT", "<NA>", "N/A", "n/a", "#N/A", "NULL", "null", "None", r"\N")
DATE_DTYPE = "datetime64[us]"  # Unlike nanoseconds, it reaches 9999-12-31, the registers' "not yet".

_MONTH_NAMES = (
    "jan january",
    "feb february",
    "mar march mrz mär",
    "apr april",
    "may maj mai mei",
    "jun june",
    "jul july",
    "aug august",
    "sep sept september",
    "oct october okt",
    "nov november",
    "dec december dez des",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_MONTH = f"(?P<month>{'|'.join(_MONTHS)})"
_CLOCK = (
    r"(?:(?:[t:]|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|[+-]\d\d(?::?\d\d)?)?)?"
)
_FORMS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<day>\d\d?)(?P<either_order>[-/.]) ?(?P<month>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
    rf"(?P<day>\d\d?)\.?[-/ ]?{_MONTH}\.?[-/ ]?(?P<year>\d{{4}}|\d\d)",
    rf"{_MONTH}\.? (?P<day>\d\d?),? (?P<year>\d{{4}})",
)
_PARTS = ["year", "month", "day", "either_order", "hour", "minute", "second", "half"]


@dataclass(frozen=True)
class DateTexts:
    """Texts read both day first and month first, with NaT where that gives no date.

    A year of two digits gives no date without `latest_year`, the last one that it can mean. An offset from UTC
    is ignored: the day is the one that is written.
    """

    texts: Array
    day_first: Array
    month_first: Array
    lacks_century: Booleans

    @classmethod
    def read(cls, texts: Array, latest_year: int | None = None) -> DateTexts:
        """From trimmed texts, none of them missing. Pass each distinct text once: this is slow."""
        left = pd.Series(texts, dtype=object).str.lower()
        found = []
        for form in _FORMS:
            matched = left.str.extract(f"^{form}{_CLOCK}$").dropna(subset="year")
            found.append(matched.reindex(columns=_PARTS).astype(object))
            left = left.drop(matched.index)
        parts = pd.concat(found).reindex(range(len(texts)))
        parts["month"] = [_MONTHS.get(month, month) for month in parts["month"]]
        year, month, day = (parts[name].to_numpy(dtype=float) for name in ("year", "month", "day"))
        short = np.array([isinstance(text, str) and len(text) == 2 for text in parts["year"]], dtype=bool)
        if latest_year is not None:
            year, short = np.where(short, _in_century(year, latest_year), year), np.zeros_like(short)
        year, clock, swap = np.where(short, np.nan, year), _time_of_day(parts), parts["either_order"].notna()
        as_written = _calendar_days(year, month, day) + clock
        swapped = np.where(swap, _calendar_days(year, day, month) + clock, as_written)
        return cls(texts, as_written, swapped, short)

    def shown_orders(self) -> set[bool]:
        """True if some text can only be day first, and False if some can only be month first."""
        by_day, by_month = ~np.isnat(self.day_first), ~np.isnat(self.month_first)
        return {order for order, only in ((True, by_day & ~by_month), (False, by_month & ~by_day)) if only.any()}

    def ambiguous(self) -> Array:
        """The texts that give two different dates."""
        return self.texts[(self.day_first < self.month_first) | (self.day_first > self.month_first)]

    def dates(self, day_first: bool) -> Array:
        """The dates in one of the two readings."""
        return self.day_first if day_first else self.month_first


def look_like_dates(texts: Sequence[str]) -> bool:
    """Whether half of the trimmed texts have the form of a date."""
    return 2 * sum(any(re.fullmatch(form + _CLOCK, text.lower()) for form in _FORMS) for text in texts) >= len(texts)


def dates_in_format(texts: Array, format: str, latest_year: int | None = None, column: str = "column") -> Array:
    """Texts in a `strptime` format as dates, with NaT for those that do not fit."""
    if "%" not in format:
        raise LexisError(f"{format!r} is no date format. Write it as for strptime, such as '%d/%m/%Y'.")
    dates = _parsed(texts, format, latest_year)
    if "%y" in format and latest_year is None and (ahead := dates >= np.datetime64(str(this_year() + 1))).any():
        warn(
            f"Years of two digits are read as 1969 to 2068, which puts {texts[ahead][0]!r} in "
            f"{dates[ahead][0].astype('datetime64[Y]')}. Give read_table the last year that they can be in, as in "
            f"latest_year={{{column!r}: {this_year()}}}."
        )
    return dates


def completed_dates(texts: Array, formats: Sequence[str], rule: str, latest_year: int | None) -> Array:
    """Dates whose day, or month and day, is absent, 00 or 99, as the "first" or "middle" day of what is known."""
    dates = np.full(len(texts), np.datetime64("NaT", "us"))

    def unknown(format: str, part: str) -> list[str]:
        left_out = re.sub(f"^{part}[-/. ]?|[-/. ]?{part}", "", format)
        return [left_out, re.sub(part, "00", format), re.sub(part, "99", format)]

    by_month = [form for format in formats for form in unknown(format, "%d")]
    by_year = [form for format in by_month for form in unknown(format, "%[mbB]")]
    by_year += [re.sub("%m", "00", format) for format in formats]
    for form in dict.fromkeys([*by_month, *by_year]):
        left = np.isnat(dates)
        found = _parsed(texts[left], form, latest_year)
        found[found >= np.datetime64("9999")] = np.datetime64("NaT", "us")  # Nothing at all is known of 99999999.
        if not re.search("%[mbB]", form):
            found = found.astype("datetime64[Y]") + np.timedelta64(6 * (rule == "middle"), "M")
        elif rule == "middle":
            found = found + np.timedelta64(14, "D")
        dates[left] = found
    return dates


def this_year() -> int:
    """By the machine's clock."""
    return datetime.date.today().year


def _in_century(year: Any, latest_year: int) -> Any:
    return latest_year - (latest_year - year) % 100


def _parsed(texts: Array, format: str, latest_year: int | None) -> Array:
    # Without separators only the places tell the parts apart, and a number has lost its leading zero.
    digits = len(format) + 2 * format.count("%Y") if re.fullmatch(r"(%[dmyY]|\d)+", format) else None

    def read(text: str) -> datetime.datetime | None:
        if digits is not None:
            text = text.removesuffix(".0")  # As pandas writes whole numbers among gaps.
            lost = digits - len(text)
            may_lose = 0 if format.startswith("%Y") else 3 if format.startswith("%y") and digits == 6 else 1
            if not 0 <= lost <= may_lose:
                return None
            text = "0" * lost + text
        try:
            date = datetime.datetime.strptime(text, format).replace(tzinfo=None)
            return date.replace(year=_in_century(date.year, latest_year)) if latest_year and "%y" in format else date
        except ValueError:
            return None

    return np.array([read(text) for text in texts], dtype=DATE_DTYPE)


def days_as_dates(days: Floats, origin: str = "1970-01-01") -> Array:
    """Days since the origin as dates, without the time of day; NaT where they are not finite."""
    whole = np.floor(np.where(np.isfinite(days), days, np.nan))
    return (np.datetime64(origin, "D") + whole.astype("timedelta64[D]")).astype(DATE_DTYPE)


def _calendar_days(year: Array, month: Array, day: Array) -> Array:
    valid = (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype("timedelta64[D]")
    valid &= days.astype("datetime64[M]") == months
    return np.where(valid, days.astype(DATE_DTYPE), np.datetime64("NaT", "us"))


def _time_of_day(parts: pd.DataFrame) -> Array:
    hour, minute, second = (np.nan_to_num(parts[name].to_numpy(dtype=float)) for name in ("hour", "minute", "second"))
    valid = (hour < 24) & (minute < 60) & (second < 60)
    hour = np.where(parts["half"].notna(), hour % 12 + 12 * (parts["half"] == "pm").to_numpy(), hour)
    microseconds = np.rint((hour * 3600 + minute * 60 + second) * 1e6).astype("timedelta64[us]")
    return np.where(valid, microseconds, np.timedelta64("NaT", "us"))
