"""Turn a column of text into dates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from lexis._support.dates import DateTexts, completed_dates, dates_in_format, days_as_dates, this_year
from lexis._support.errors import LexisError, listed
from lexis._support.types import Array, Integers
from lexis.io.tables._options import Options

_ORIGINS = {"excel": "1899-12-30", "sas": "1960-01-01", "stata": "1960-01-01", "r": "1970-01-01"}


@dataclass(frozen=True)
class Dates:
    """Dates whose order of day and month may depend on the rest of the file."""

    readings: DateTexts
    codes: Integers


def distinct(cells: pa.ChunkedArray) -> tuple[Array, Integers]:
    """The distinct texts, and each cell's position among them; -1 for an empty one."""
    encoded = cells.dictionary_encode().combine_chunks()
    return encoded.dictionary.to_numpy(zero_copy_only=False), encoded.indices.fill_null(-1).to_numpy()


def read_dates(name: str, cells: pa.ChunkedArray, options: Options) -> pa.ChunkedArray | Dates:
    """In whatever form they have."""
    try:
        cells[:500].cast(pa.timestamp("us"))
        return cells.cast(pa.timestamp("us"))  # The quick way, for ISO dates.
    except pa.ArrowInvalid:
        texts, codes = distinct(cells)
    readings = DateTexts.read(texts, options.latest(name))
    if readings.lacks_century.any():
        raise LexisError(
            f"The column {name!r} has dates without a century, such as {texts[readings.lacks_century][0]!r}. Give the "
            f"last year that they can be in, as in latest_year={{{name!r}: {this_year()}}}, which reads them as "
            f"{this_year() - 99} to {this_year()}. If the year stands first, give the format in dates= too. "
            f"If they are no dates, give text=[{name!r}]."
        )
    return Dates(readings, codes)


def dates_as_told(name: str, cells: pa.ChunkedArray, options: Options) -> Array:
    """In the format that `dates=` gives."""
    (texts, codes), format = distinct(cells), options.dates[name]
    if (origin := _ORIGINS.get(format.lower())) is None:
        dates, formats = dates_in_format(texts, format, options.latest(name), name), [format]
        if options.incomplete == "middle" and "%d" not in format and "%j" not in format:
            dates[:] = np.datetime64("NaT", "us")
    else:
        days = pd.to_numeric(np.array([text.replace(",", ".") for text in texts], dtype=object), errors="coerce")
        dates, formats = days_as_dates(np.where(np.abs(days) < 3e6, days, np.nan), origin), []
    return _placed(name, texts, dates, codes, f"in the format {format!r}", formats, options)


def settled_dates(name: str, column: Dates, options: Options, orders: set[bool]) -> Array:
    """`orders` are those that the file's columns show."""
    readings, day_first = column.readings, options.day_first
    if day_first is None:
        orders = readings.shown_orders() or orders
        if len(orders) != 1 and len(ambiguous := readings.ambiguous()):
            raise LexisError(
                f"In the column {name!r}, day and month cannot be told apart, as in {ambiguous[0]!r}. "
                "Give day_first=True or day_first=False."
            )
        day_first = orders != {False}
    manner = f"with the {'day' if day_first else 'month'} first" if orders else "of the calendar"
    forms = (("%Y", "%m", "%d"), ("%d", "%m", "%Y") if day_first else ("%m", "%d", "%Y"), ("%d", "%b", "%Y"))
    formats = [sign.join(form) for form in forms for sign in "-/."] + ["%d%b%Y"]
    return _placed(name, readings.texts, readings.dates(day_first), column.codes, manner, formats, options)


def _placed(
    name: str, texts: Array, dates: Array, codes: Integers, manner: str, formats: list[str], options: Options
) -> Array:
    dates = dates.copy()
    if options.incomplete is not None and (unread := np.isnat(dates)).any():
        dates[unread] = completed_dates(texts[unread], formats, options.incomplete, options.latest(name))
    if (unread := np.isnat(dates)).any():
        row = np.argmax(codes == np.argmax(unread)) + 1
        partial = not np.isnat(completed_dates(texts[unread][:20], formats, "first", 2000)).all()
        hint = " Where the day or the month is unknown, give incomplete='middle'." if partial else ""
        raise LexisError(
            f"The column {name!r} holds {listed(texts[unread], 3)}, which cannot be read as a date {manner} (first in "
            f"data row {row:,}).{hint} Give missing=[...] if it means missing, or keep the column with text=[{name!r}]."
        )
    return np.append(dates, np.datetime64("NaT", "us"))[codes]
