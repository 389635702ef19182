"""Split CSV and TSV files into columns of text."""

import collections
import csv
import io
import itertools
import re
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from lexis._support.errors import LexisError, warn
from lexis.io._paths import reading
from lexis.io.tables._encoding import as_utf8, unpacked
from lexis.io.tables._header import Row, column_names, find_header, unnamed, usual_width
from lexis.io.tables._options import Options

# In a tie the first wins: commas are common inside cells, and tabs are not.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200


def read_delimited(file: Path, options: Options) -> tuple[dict[str, pa.ChunkedArray], str]:
    """The file's columns as text, and its separator."""
    content = as_utf8(unpacked(file, options.table), options.encoding, file.name)
    content = _without_last_lines(content, options.skip_footer)
    above = options.skip_rows or 0
    with io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="") as stream:
        lines = list(itertools.islice(stream, above + _SAMPLE_LINES))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None  # Excel's own hint.
    above = max(above, bool(declared))
    with reading(file.name, "CSV"):
        sep = options.sep or (declared[1] if declared else _separator(lines[above:]))
        rows, ends = _rows(lines[above:], sep)
        at = find_header(rows, file.name) if options.skip_rows is None else 0
        if not rows or not any(rows[at]):
            raise LexisError(f"Row {above + 1} of {file.name} is empty, so it is not the header. Mend skip_rows.")
        names = column_names(
            _widened(rows[at], [row for row in rows[at + 1 :] if any(row)], lines[above + ends[at] :]), file.name
        )
        above += ends[at]
        body = pa.py_buffer(content).slice(len("".join(lines[:above]).encode()))
        if sep == " " or (b'"' in content and f'{sep} "'.encode() in content):
            body = _without_padding(body, sep)
        columns = _split(body, sep, names, options.chosen(names), file.name, above)
    if b'"' in content:
        _refuse_open_quote(columns, file.name, sep, content)
    if (
        len(names) == 1
        and options.sep is None
        and all(len(row) > 1 for row in _rows(lines[above - 1 :], " ")[0] if row)
    ):
        warn(f"{file.name} was read as one column. If spaces separate its columns, give sep=' '.")
    return columns, sep


def _without_last_lines(content: bytes, count: int) -> bytes:
    for _ in range(count):
        content = content.rstrip()
        content = content[: max(content.rfind(b"\n"), content.rfind(b"\r")) + 1]
    return content


def _rows(lines: list[str], sep: str) -> tuple[list[Row], list[int]]:
    """The trimmed cells of each row, and the number of lines up to its end."""
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    read = [([cell.strip() for cell in row], reader.line_num) for row in reader]
    return [row for row, _ in read], [end for _, end in read]


def _separator(lines: list[str]) -> str:
    """The one that cuts the most rows into the same number of cells."""
    agreeing = {sep: usual_width(_rows(lines, sep)[0])[1] for sep in _SEPARATORS}
    best = max(agreeing, key=agreeing.__getitem__)
    filled = [line.strip() for line in lines if line.strip()]
    one_column_of_numbers = all(re.fullmatch(r"-?[\d.]*(,\d+)?|NA", line) for line in filled[1:])
    if best == "," and filled and "," not in filled[0] and one_column_of_numbers:
        return ";"
    return best if agreeing[best] else ","


def _widened(header: Row, below: list[Row], lines: list[str]) -> Row:
    """The header, with one more cell or one fewer if every row below has that."""
    if below and all(len(row) == len(header) + 1 for row in below):
        if not any(row[-1] for row in below):
            return [*header, ""]
        first = [row[0] for row in below]
        counted = first == [str(k + 1) for k in range(len(below))] and not header[0].lower().endswith("id")
        quoted = all(map(str.isdigit, first)) and all(line.startswith('"') for line in lines if line.strip())
        if counted or (quoted and len(set(first)) == len(first)):
            return [unnamed(0), *header]  # The row names of R's write.table.
    if below and not header[-1] and all(len(row) == len(header) - 1 for row in below):
        return header[:-1]
    return header


def _without_padding(body: pa.Buffer, sep: str) -> pa.Buffer:
    """Arrow takes a quote for text when spaces come before it."""
    rewritten = io.StringIO(newline="")
    rows = csv.reader(io.StringIO(body.to_pybytes().decode(), newline=""), delimiter=sep, skipinitialspace=True)
    csv.writer(rewritten, delimiter=sep).writerows(rows)
    return pa.py_buffer(rewritten.getvalue().encode())


def _split(
    body: pa.Buffer, sep: str, names: list[str], chosen: list[str], name: str, above: int
) -> dict[str, pa.ChunkedArray]:
    if not body.size:
        return {column: pa.chunked_array([], pa.string()) for column in chosen}
    uneven = []

    def on_uneven_row(row: Any) -> str:
        if not row.text.replace(sep, "").strip():
            return "skip"
        uneven.append(row)
        return "error"

    try:
        table = pyarrow.csv.read_csv(
            body,
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
            pyarrow.csv.ParseOptions(delimiter=sep, newlines_in_values=True, invalid_row_handler=on_uneven_row),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), include_columns=chosen, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        if not uneven:
            raise
        row, text = uneven[0], body.to_pybytes()
        found = re.search(rb"(?<![^\r\n])" + re.escape(row.text.encode()) + rb"(?![^\r\n])", text)
        line = above + len(text[: found.start() if found else 0].splitlines()) + 1
        raise LexisError(
            f"Line {line:,} of {name} has {row.actual_columns} cells and the header {row.expected_columns}: "
            f"{row.text[:80]!r}. The file may be cut short, or a cell may hold {sep!r} without quotes. "
            "Give sep= for another separator, skip_rows= for a title, or skip_footer= for notes at the end."
        ) from None
    return dict(zip(chosen, table.columns, strict=True))


def _refuse_open_quote(columns: dict[str, pa.ChunkedArray], name: str, sep: str, content: bytes) -> None:
    """A quote that is never closed, or only by the next stray one, swallows the rows after it."""
    for column, cells in columns.items():
        if len(long := cells.filter(pc.match_substring_regex(cells, r"[\r\n]"))):
            try:
                rows = csv.reader(
                    io.StringIO(content.decode(), newline=""), delimiter=sep, skipinitialspace=True, strict=True
                )
                collections.deque(rows, maxlen=0)
            except csv.Error:
                start = long[-1].as_py()[:40]
                raise LexisError(f"A quote in the column {column!r} of {name} is not closed, at {start!r}.") from None
            return
