"""Turn columns of text into numbers, dates and truth values, and refuse what could be read in two ways."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lexis._support.dates import DATE_DTYPE, MISSING_TEXTS, DateTexts, dates_in_format, days_as_dates
from lexis._support.errors import LexisError, counted, listed, warn
from lexis._support.types import Array, Integers
from lexis.io.tables._header import unnamed
from lexis.io.tables._numbers import are_codes, are_numbers, first_with_mark, read_numbers, with_mark
from lexis.io.tables._options import Options

_ORIGINS = {"excel": "1899-12-30", "sas": "1960-01-01", "stata": "1960-01-01", "r": "1970-01-01"}
# Among numbers or dates these can mean nothing but missing. Among words they might.
_NO_VALUE = (*MISSING_TEXTS, "NaN", "nan", "NaT", "<NA>", "N/A", "n/a", "#N/A", "NULL", "null", "None", r"\N")
_TRUTHS = {text: truth for truth in (True, False) for text in (str(truth), str(truth).upper(), str(truth).lower())}
_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum(me)?:?|i alt|gesamt|(source|notes?):.*")
_DATE_NAME = re.compile(r"(?i)dat(e|o|um)|birth|^do(b|d|e|x|bth|dth)$|^(born|death|died|entry|exit|start|stop|end)$")
_SAMPLE = 500


@dataclass(frozen=True)
class _Numbers:
    """Numbers whose decimal mark may depend on the rest of the file."""

    readings: dict[str, pa.ChunkedArray | None]
    cells: pa.ChunkedArray


@dataclass(frozen=True)
class _Dates:
    """Dates whose order of day and month may depend on the rest of the file."""

    readings: DateTexts
    codes: Integers


def from_cells(columns: Mapping[str, pa.ChunkedArray], options: Options, usual_mark: str | None = None) -> pd.DataFrame:
    """A frame from a file without types. `usual_mark` is the decimal mark that its separator implies."""
    cells = {name: _trimmed(column) for name, column in columns.items()}
    empty = [name for k, (name, column) in enumerate(cells.items()) if name == unnamed(k) and not _filled(column).any()]
    cells = {name: column for name, column in cells.items() if name not in empty}
    blank = np.ones(len(next(iter(cells.values()), ())), dtype=bool)
    for column in cells.values():
        blank = blank & ~_filled(column) if blank.any() else blank
    markers = MISSING_TEXTS if options.missing is None else options.missing
    if blank.any() and options.columns is None:
        cells = {name: column.filter(~blank) for name, column in cells.items()}
    _warn_of_total(cells)
    return _settled(
        {name: _read(name, _nulled(cells[name], ["", *markers]), options) for name in cells}, options, usual_mark
    )


def from_typed(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """A frame from a file with types of its own. Text is trimmed, and read only where it holds dates."""
    frame = frame.rename(columns=lambda name: str(name).strip())
    read: dict[str, Any] = {}
    for name in options.chosen(frame.columns):
        column, kind = frame[name], pd.api.types.infer_dtype(frame[name])
        if kind in ("date", "datetime", "datetime64") and not isinstance(column.dtype, pd.DatetimeTZDtype):
            read[name] = column.astype(object).where(column.notna(), None) if column.dtype == object else column
            read[name] = read[name].to_numpy().astype(DATE_DTYPE)
        elif kind == "string" or name in options.text or name in options.dates:
            if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all() and not (column.abs() >= 2**63).any():
                column = column.astype("Int64")  # Or a long id would come out as 1.01e+10.
            cells = _trimmed(pa.chunked_array([pa.array(column, from_pandas=True)]).cast(pa.string()))
            read[name] = _read(name, _nulled(cells, ["", *(options.missing or ())]), options, numbers=False)
        else:
            read[name] = column.array
    return _settled(read, options, None)


def _warn_of_total(columns: Mapping[str, pa.ChunkedArray]) -> None:
    for cells in list(columns.values())[:1]:
        if len(cells) and _TOTAL.fullmatch(last := str(cells[-1])) and pc.sum(pc.equal(cells, last)).as_py() == 1:
            warn(f"The last row starts with {last!r}, and was read as data. Leave it out with skip_footer=1.")


def _trimmed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if cells.type != pa.string():
        return cells
    if len(cells) and (cells[0].as_py() or "").startswith('="'):  # How ids are shielded from Excel.
        cells = pc.replace_substring_regex(cells, r'^="(.*)"$', r"\1")
    # Trimming copies the column, so first see from its bytes whether it can hold any space.
    contents = (np.frombuffer(chunk.buffers()[2] or b"", dtype=np.int8) for chunk in cells.chunks)
    return pc.utf8_trim_whitespace(cells) if any(part.min(initial=127) <= ord(" ") for part in contents) else cells


def _filled(cells: pa.ChunkedArray) -> Array:
    return (pc.not_equal(cells, "") if cells.type == pa.string() else cells.is_valid()).to_numpy()


def _nulled(cells: pa.ChunkedArray, markers: Any) -> pa.ChunkedArray:
    if cells.type != pa.string():
        return cells
    absent = pc.is_in(cells, pa.array(markers, pa.string()))
    return pc.if_else(absent, pa.scalar(None, pa.string()), cells) if pc.any(absent).as_py() else cells


def _read(name: str, cells: pa.ChunkedArray, options: Options, numbers: bool = True) -> Any:
    if cells.type != pa.string() or name in options.text:
        return cells
    if name in options.dates:
        return _dates_as_told(name, _nulled(cells, _NO_VALUE), options.dates[name])
    if cells.null_count == len(cells):
        return np.full(len(cells), np.nan) if numbers else cells
    sample = _nulled(_spread(cells), _NO_VALUE).drop_null()
    if not len(sample):
        sample = _spread(_nulled(cells, _NO_VALUE))
    if not len(sample):
        return cells
    if numbers and pc.mean(are_numbers(sample)).as_py() > 0.5:
        return _numbers(name, cells)
    distinct = sample.unique().to_pylist()
    if numbers and set(distinct) <= set(_TRUTHS):
        return _truths(cells)
    if DateTexts.read(np.array(distinct[:50], dtype=object)).shaped.mean() >= 0.5:
        return _dates(name, _nulled(cells, _NO_VALUE))
    return cells


def _spread(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Some of the filled cells, from all over the column."""
    cells = cells.drop_null()
    step = len(cells) // 10
    if step <= _SAMPLE // 10:
        return cells
    return pa.chunked_array([chunk for k in range(10) for chunk in cells.slice(k * step, _SAMPLE // 10).chunks])


def _numbers(name: str, cells: pa.ChunkedArray) -> Any:
    if are_codes(cells):
        return cells
    values = cells
    if not (readings := read_numbers(values)):
        readings = read_numbers(values := _nulled(cells, _NO_VALUE))
    if readings:
        return _Numbers(readings, values)
    words = values.filter(pc.invert(are_numbers(values)))
    if not len(words):
        point, comma = (values.filter(pc.invert(are_numbers(values, mark)))[0].as_py() for mark in ",.")
        raise LexisError(
            f"The column {name!r} has both decimal marks, as in {point!r} and {comma!r}. "
            f"Mend the file, or keep the column as it is with text=[{name!r}]."
        )
    warn(
        f"The column {name!r} stays text, because among its numbers it has {counted(len(words), 'other cell')}: "
        f"{listed(words.unique()[:4].to_pylist(), 3)}. "
        f"If these mean missing give missing=[...], skip_rows= if one is the header, else text=[{name!r}]."
    )
    return cells


def _truths(cells: pa.ChunkedArray) -> Any:
    texts, codes = _distinct(cells)
    if not set(texts) <= set(_TRUTHS):
        return cells
    truths = np.array([*map(_TRUTHS.get, texts), False])[codes]
    return pd.arrays.BooleanArray(truths, codes < 0) if cells.null_count else truths


def _distinct(cells: pa.ChunkedArray) -> tuple[Array, Integers]:
    """The distinct texts, and each cell's position among them; -1 for an empty one."""
    encoded = cells.dictionary_encode().combine_chunks()
    return encoded.dictionary.to_numpy(zero_copy_only=False), encoded.indices.fill_null(-1).to_numpy()


def _dates(name: str, cells: pa.ChunkedArray) -> Any:
    try:
        cells[:_SAMPLE].cast(pa.timestamp("us"))
        return cells.cast(pa.timestamp("us"))  # The quick way, for ISO dates.
    except pa.ArrowInvalid:
        texts, codes = _distinct(cells)
    readings = DateTexts.read(texts)
    if readings.lacks_century.any():
        raise LexisError(
            f"The column {name!r} has dates without a century, such as {texts[readings.lacks_century][0]!r}. Export "
            f"years with four digits, or give the format, as in dates={{{name!r}: '%d/%m/%y'}}, which reads them as "
            f"1969 to 2068. If they are no dates, give text=[{name!r}]."
        )
    return _Dates(readings, codes)


def _dates_as_told(name: str, cells: pa.ChunkedArray, format: str) -> Array:
    texts, codes = _distinct(cells)
    if (origin := _ORIGINS.get(format.lower())) is None:
        dates = dates_in_format(texts, format)
    else:
        days = pd.to_numeric(np.array([text.replace(",", ".") for text in texts], dtype=object), errors="coerce")
        dates = days_as_dates(np.where(np.abs(days) < 3e6, days, np.nan), origin)
    return _placed(name, texts, dates, codes, f"in the format {format!r}")


def _placed(name: str, texts: Array, dates: Array, codes: Integers, manner: str) -> Array:
    if (unread := np.isnat(dates)).any():
        row = np.argmax(codes == np.argmax(unread)) + 1
        raise LexisError(
            f"The column {name!r} holds {listed(texts[unread], 3)}, which cannot be read as a date {manner} (first in "
            f"data row {row:,}). Give missing=[...] if it means missing, or keep the column with text=[{name!r}]."
        )
    return np.append(dates, np.datetime64("NaT", "us"))[codes]


def _settled(read: dict[str, Any], options: Options, usual_mark: str | None) -> pd.DataFrame:
    """What a column leaves open follows the file's other columns, if those agree."""
    numbers = [column.readings for column in read.values() if isinstance(column, _Numbers)]
    marks = {mark for readings in numbers if len(readings) == 1 for mark in readings if mark}
    orders = {
        order for column in read.values() if isinstance(column, _Dates) for order in column.readings.shown_orders()
    }
    columns = {}
    for name, column in read.items():
        if isinstance(column, _Numbers):
            column = _settled_numbers(name, column, options.decimal, marks, usual_mark)
        elif isinstance(column, _Dates):
            column = _settled_dates(name, column, options.day_first, orders)
        columns[name] = column.to_pandas() if isinstance(column, pa.ChunkedArray) else column
    frame = pd.DataFrame({name: _without_codes(column, options.missing or ()) for name, column in columns.items()})
    _warn_of_day_counts(frame)
    return frame


def _without_codes(column: Any, markers: Any) -> Any:
    """Numbers, dates and labels that equal one of the user's markers as missing, however they were written."""
    kind = column.dtype.kind
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Categorical(column)
        return levels.remove_categories([level for level in levels.categories if str(level) in markers])
    if not markers or kind not in "ifuM":
        return column
    texts, values = np.array(markers, dtype=object), pd.Series(column)
    codes = DateTexts.read(texts).day_first if kind == "M" else pd.to_numeric(texts, errors="coerce")
    return values.mask(values.isin(codes[pd.notna(codes)]))


def _warn_of_day_counts(frame: pd.DataFrame) -> None:
    """A date that has lost its format is a count of days, and only its name and size give it away."""
    names = [name for name, dtype in frame.dtypes.items() if dtype.kind in "if" and _DATE_NAME.search(name)]
    names = [name for name in names if frame[name].count()]
    if counts := [name for name in names if 10_000 < frame[name].max() < 60_000 and frame[name].median() > 5000]:
        warn(
            f"The numbers in {listed(counts)} were kept, but look like dates held as counts of days. "
            f"If so, say whose, as in dates={{{counts[0]!r}: 'excel'}}, or 'sas', 'stata' or 'r'."
        )


def _settled_numbers(
    name: str, column: _Numbers, decimal: str | None, marks: set[str], usual: str | None
) -> pa.ChunkedArray:
    readings = column.readings
    if "" in readings or (decimal is None and len(readings) == 1):
        return next(iter(readings.values()))
    example = first_with_mark(column.cells)
    if not marks and usual and usual in example:
        marks = {usual}
    if decimal is None and len(marks) != 1:
        raise LexisError(
            f"In the column {name!r}, {example!r} may be a fraction or a number with thousands marked. "
            "Give the decimal mark: decimal='.' or decimal=','."
        )
    if (mark := decimal or next(iter(marks))) not in readings:
        raise LexisError(
            f"The numbers in the column {name!r} do not have the decimal mark {mark!r}. "
            f"Mend decimal=, or keep the column as it is with text=[{name!r}]."
        )
    return with_mark(column.cells, mark) if readings[mark] is None else readings[mark]


def _settled_dates(name: str, column: _Dates, day_first: bool | None, orders: set[bool]) -> Array:
    readings = column.readings
    if day_first is None:
        orders = readings.shown_orders() or orders
        if len(orders) != 1 and len(ambiguous := readings.ambiguous()):
            raise LexisError(
                f"In the column {name!r}, day and month cannot be told apart, as in {ambiguous[0]!r}. "
                "Give day_first=True or day_first=False."
            )
        day_first = orders != {False}
    manner = f"with the {'day' if day_first else 'month'} first" if orders else "of the calendar"
    return _placed(name, readings.texts, readings.dates(day_first), column.codes, manner)
