"""Read a sheet of a workbook as columns of cells."""

import datetime
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from lexis._support.dates import MISSING_TEXTS
from lexis._support.errors import LexisError, warn
from lexis._support.packed import require_room
from lexis.io._paths import optional_reader, reading
from lexis.io.tables._header import column_names, find_header
from lexis.io.tables._numbers import look_like_codes
from lexis.io.tables._options import Options, choose_table


def read_sheet(file: Path, options: Options) -> dict[str, pa.ChunkedArray]:
    """The columns of the chosen sheet: fractions as numbers, codes as large strings, and else text yet to be read."""
    calamine = optional_reader("python_calamine", "excel", "Excel")
    with reading(file.name, "Excel"), file.open("rb") as stream:
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                require_room(sum(member.file_size for member in archive.infolist()) / 2, file.name)
        book = calamine.CalamineWorkbook.from_filelike(stream)
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        filled = {name: sheet for name, sheet in sheets.items() if sheet.start is not None}
        rows = choose_table(filled, options.table, "sheet", file.name).to_python(skip_empty_area=False)
    rows = rows[options.skip_rows or 0 : len(rows) - options.skip_footer]
    first = [[_as_text(cell).strip() for cell in row] for row in rows[:200]]
    if not first:
        raise LexisError(f"skip_rows and skip_footer leave nothing of {file.name}.")
    at = find_header(first, file.name) if options.skip_rows is None else 0
    names = column_names(first[at], file.name)
    cells = {name: [row[k] for row in rows[at + 1 :]] for k, name in enumerate(names)}
    return {name: _column(name, cells[name], options) for name in options.chosen(names)}


def _column(name: str, cells: Sequence[Any], options: Options) -> pa.ChunkedArray:
    absent = {"", *(MISSING_TEXTS if (given := options.markers(name)) is None else given)}
    texts = [_as_text(cell) for cell in cells]
    values = [None if text.strip() in absent else cell for cell, text in zip(cells, texts, strict=True)]
    kinds = {type(value) for value in values if value is not None}
    if any(isinstance(value, float) and 1e15 <= value < 1e30 for value in values):
        warn(
            f"The column {name!r} holds numbers of more than 15 digits, which Excel has rounded. If they are ids, "
            "persons may have merged: get the file anew, with the column as text."
        )
    if name in options.text or name in options.dates:
        return pa.chunked_array([texts], pa.string())
    codes = [text.strip() for value, text in zip(values, texts, strict=True) if isinstance(value, str)]
    if kinds == {str} and look_like_codes(name, pa.chunked_array([codes]), held_as_text=True):
        return pa.chunked_array([[value and value.strip() for value in values]], pa.large_string())
    if kinds <= {int, float} and any(value % 1 for value in values if value):
        return pa.chunked_array([values], pa.float64())
    if str in kinds and kinds & {datetime.date, datetime.datetime}:
        _warn_of_half_read_dates(name, values)
    # Among text, the number 1.234 must not pass for one with its thousands marked.
    texts = [f"{t}0" if isinstance(v, float) and t[-4:-3] == "." else t for v, t in zip(values, texts, strict=True)]
    return pa.chunked_array([texts], pa.string())


def _as_text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _warn_of_half_read_dates(name: str, values: Sequence[Any]) -> None:
    """Excel in another country's settings swaps day and month where it can, and leaves the rest as text."""
    days = [value.day for value in values if isinstance(value, datetime.date)]
    if max(days) <= 12 and any(isinstance(value, str) and re.match(r"\s*\d\d?[-/.]\d", value) for value in values):
        warn(
            f"In the column {name!r}, Excel holds some dates as text, and the others all have days up to 12. "
            "It has probably swapped their day and month: check them against the source."
        )
