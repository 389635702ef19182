"""Read a sheet of a workbook as columns of cells."""

import datetime
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from lexis._support.dates import MISSING_TEXTS
from lexis._support.errors import LexisError, warn
from lexis.io._paths import optional_reader, reading
from lexis.io.tables._header import column_names, find_header
from lexis.io.tables._options import Options, choose_table


def read_sheet(file: Path, options: Options) -> dict[str, pa.ChunkedArray]:
    """The columns of the chosen sheet: fractions as numbers, and all else as text that is yet to be read."""
    calamine = optional_reader("python_calamine", "excel", "Excel")
    with reading(file.name, "Excel"), file.open("rb") as stream:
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
    absent = {"", *(MISSING_TEXTS if options.missing is None else options.missing)}
    texts = [_as_text(cell) for cell in cells]
    values = [None if text.strip() in absent else cell for cell, text in zip(cells, texts, strict=True)]
    kinds = {type(value) for value in values if value is not None}
    if name in options.text or name in options.dates:
        return pa.chunked_array([texts], pa.string())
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
