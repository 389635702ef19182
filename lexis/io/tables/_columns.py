"""Turn columns of text into numbers, dates and truth values, and refuse what could be read in two ways."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lexis._support.dates import DATE_DTYPE, NO_VALUE, look_like_dates
from lexis._support.errors import LexisError, counted, listed, warn
from lexis._support.types import Array
from lexis.io.tables._dates import Dates, dates_as_told, distinct, read_dates, settled_dates
from lexis.io.tables._header import unnamed
from lexis.io.tables._missing import nulled, text_markers, warn_of_lost_values, without_codes
from lexis.io.tables._numbers import (
    are_codes,
    are_numbers,
    first_with_mark,
    look_like_codes,
    read_numbers,
    warn_of_spoilt_ids,
    with_mark,
)
from lexis.io.tables._options import Options

_TRUTHS = {text: truth for truth in (True, False) for text in (str(truth), str(truth).upper(), str(truth).lower())}
_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum(me)?:?|i alt|gesamt|(source|notes?):.*")
_DATE_NAME = re.compile(r"(?i)dat(e|o|um)|birth|^do(b|d|e|x|bth|dth)$|^(born|death|died|entry|exit|start|stop|end)$")
_SAMPLE = 500


@dataclass(frozen=True)
class _Numbers:
    """Numbers whose decimal mark may depend on the rest of the file."""

    readings: dict[str, pa.ChunkedArray | None]
    cells: pa.ChunkedArray


def tidied(columns: Mapping[str, pa.ChunkedArray], options: Options) -> dict[str, pa.ChunkedArray]:
    """One file's cells, trimmed, and without its empty rows and columns."""
    cells = {name: _trimmed(column) for name, column in columns.items()}
    empty = [name for k, (name, column) in enumerate(cells.items()) if name == unnamed(k) and not _filled(column).any()]
    cells = {name: column for name, column in cells.items() if name not in empty}
    blank = np.ones(len(next(iter(cells.values()), ())), dtype=bool)
    for column in cells.values():
        blank = blank & ~_filled(column) if blank.any() else blank
    if blank.any() and options.columns is None:
        cells = {name: column.filter(~blank) for name, column in cells.items()}
    _warn_of_total(cells)
    return cells


def from_cells(cells: Mapping[str, pa.ChunkedArray], options: Options, usual_mark: str | None = None) -> pd.DataFrame:
    """A frame from tidied cells. `usual_mark` is the decimal mark that the file's separator implies."""
    read = {
        name: _read(name, nulled(column, ["", *text_markers(name, column, options)]), options)
        for name, column in cells.items()
    }
    frame = _settled(read, options, usual_mark)
    warn_of_lost_values(frame, cells, options)
    return frame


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
            read[name] = _read(name, nulled(cells, ["", *(options.markers(name) or ())]), options, numbers=False)
        else:
            read[name] = column.array
    settled = _settled(read, options, None)
    warn_of_lost_values(settled, frame, options)
    return settled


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
    contents = [np.frombuffer(chunk.buffers()[2] or b"", dtype=np.int8) for chunk in cells.chunks]
    lowest = min((part.min(initial=127) for part in contents), default=127)
    if lowest < 0 and any((part.view(np.uint8) == 0xCC).any() for part in contents):  # Accents apart from letters.
        texts, codes = distinct(cells)
        composed = pa.array([unicodedata.normalize("NFC", text) for text in texts], pa.string())
        cells = pa.chunked_array([composed.take(pa.array(codes, mask=codes < 0))])
    return pc.utf8_trim_whitespace(cells) if lowest <= ord(" ") else cells


def _filled(cells: pa.ChunkedArray) -> Array:
    return (pc.not_equal(cells, "") if cells.type == pa.string() else cells.is_valid()).to_numpy()


def _read(name: str, cells: pa.ChunkedArray, options: Options, numbers: bool = True) -> Any:
    if cells.type != pa.string():
        return cells.cast(pa.string()) if name in options.text else cells
    if name in options.text:
        return cells
    if name in options.dates:
        return dates_as_told(name, nulled(cells, NO_VALUE), options)
    if cells.null_count == len(cells):
        return np.full(len(cells), np.nan) if numbers else cells
    sample = nulled(_spread(cells), NO_VALUE).drop_null()
    if not len(sample):
        sample = _spread(nulled(cells, NO_VALUE))
    if not len(sample):
        return cells
    if numbers and pc.mean(are_numbers(sample)).as_py() > 0.5:
        warn_of_spoilt_ids(name, sample)
        return cells if look_like_codes(name, sample) else _numbers(name, cells)
    texts = sample.unique().to_pylist()
    if numbers and set(texts) <= set(_TRUTHS):
        return _truths(cells)
    if look_like_dates(texts[:50]):
        return read_dates(name, nulled(cells, NO_VALUE), options)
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
        readings = read_numbers(values := nulled(cells, NO_VALUE))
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
    texts, codes = distinct(cells)
    if not set(texts) <= set(_TRUTHS):
        return cells
    truths = np.array([*map(_TRUTHS.get, texts), False])[codes]
    return pd.arrays.BooleanArray(truths, codes < 0) if cells.null_count else truths


def _settled(read: dict[str, Any], options: Options, usual_mark: str | None) -> pd.DataFrame:
    """What a column leaves open follows the file's other columns, if those agree."""
    numbers = [column.readings for column in read.values() if isinstance(column, _Numbers)]
    marks = {mark for readings in numbers if len(readings) == 1 for mark in readings if mark}
    orders = {
        order for column in read.values() if isinstance(column, Dates) for order in column.readings.shown_orders()
    }
    columns = {}
    for name, column in read.items():
        if isinstance(column, _Numbers):
            column = _settled_numbers(name, column, options.decimal, marks, usual_mark)
        elif isinstance(column, Dates):
            column = settled_dates(name, column, options, orders)
        columns[name] = column.to_pandas() if isinstance(column, pa.ChunkedArray) else column
    frame = pd.DataFrame({name: without_codes(column, options.markers(name)) for name, column in columns.items()})
    _warn_of_day_counts(frame)
    return frame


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
