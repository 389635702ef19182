"""Split CSV and TSV files into columns of text."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from lexis._support.errors import LexisError, warn
from lexis.io._paths import reading
from lexis.io.tables._encoding import as_utf8
from lexis.io.tables._fixed_width import aligned_spans, cut_lines, spans_of_widths, split_lines
from lexis.io.tables._header import Row, column_names, find_header, unnamed, usual_width, with_row_names
from lexis.io.tables._options import Options
from lexis.io.tables._quotes import check_long_cells, refuse_open_quote

# In a tie the first wins: commas are common inside cells, and tabs are not.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200


def read_delimited(content: bytes, name: str, options: Options) -> tuple[dict[str, pa.ChunkedArray], str]:
    """A file's columns as text, and its separator."""
    content = _without_last_lines(as_utf8(content, options.encoding, name), options.skip_footer)
    above = options.skip_rows or 0
    lines = _first_lines(content, above)
    if options.widths is not None:
        records = split_lines(content[_size(lines[:above]) :])
        return cut_lines(records, spans_of_widths(options.widths, records, name), options.chosen(options.widths)), ""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None  # Excel's own hint.
    above = max(above, bool(declared))
    with reading(name, "CSV"):
        sep = options.sep or (declared[1] if declared else _separator(lines[above:]))
        if padded := sep == " " and b"  " in content:  # A space at the end must not make up for a blank field.
            content = re.sub(rb"(?<! ) +(?![^\r\n])", b"", content)
            lines = _first_lines(content, above)
        rows, ends = _rows(lines[above:], sep)
        at = find_header(rows, name) if options.skip_rows is None else 0
        if not rows or not any(rows[at]):
            raise LexisError(f"Row {above + 1} of {name} is empty, so it is not the header. Mend skip_rows.")
        above += ends[at]
        if padded and b'"' not in content:
            records = split_lines(content[_size(lines[:above]) :])
            if spans := aligned_spans(lines[above - 1].rstrip(), records):
                return cut_lines(records, spans, options.chosen(spans)), sep
        quoted = all(line.startswith('"') for line in lines[above:] if line.strip())
        header = with_row_names(rows[at], [row for row in rows[at + 1 :] if any(row)], quoted, sep, name)
        names = column_names(header, name)
        if len(names) == 1 and options.sep is None:
            _question_one_column(lines[above - 1 :], name, options)
        body = pa.py_buffer(content).slice(_size(lines[:above]))
        has_quotes = b'"' in content
        try:
            if sep == " " or (has_quotes and f'{sep} "'.encode() in content):
                body = _without_padding(body, sep)
            read = functools.cache(lambda *chosen: _split(body, sep, names, list(chosen), name, above))
            columns = read(*options.chosen(names))
        except (pa.ArrowInvalid, csv.Error):  # The cell of an open quote may outgrow what they can hold.
            refuse_open_quote(content, sep, name, names)
            raise
        # With a row for each line, no quote has swallowed any.
        if has_quotes and len(next(iter(columns.values()))) != _count_lines(content) - above:
            check_long_cells(read(*names), content, sep, name)
        return _without_later_headers(columns, names, read, name), sep


def _first_lines(content: bytes, above: int) -> list[str]:
    with io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="") as stream:
        return list(itertools.islice(stream, above + _SAMPLE_LINES))


def _size(lines: list[str]) -> int:
    return len("".join(lines).encode())


def _count_lines(content: bytes) -> int:
    end = b"\n" if b"\n" in content else b"\r"
    return content.count(end) + (not content.endswith(end))


def _question_one_column(lines: list[str], name: str, options: Options) -> None:
    first = lines[0].strip()
    if options.skip_rows is None and len(first) > 5 and 2 * sum(map(str.isdigit, first)) >= len(first.replace(" ", "")):
        raise LexisError(
            f"{name} seems to have neither a header nor a separator: it begins with {first[:60]!r}. If its columns "
            "have fixed widths, give them all, as in widths={'id': 10, 'born': 8}. If that is its header, give "
            "skip_rows=0."
        )
    spaced = [len(row) > 1 for row in _rows([line.rstrip() for line in lines], " ")[0] if row]
    if spaced[0] and (all(spaced) or ("  " in first and any(spaced[1:]))):
        warn(f"{name} was read as one column. If spaces separate or align its columns, give sep=' '.")


def _without_later_headers(
    columns: dict[str, pa.ChunkedArray], names: list[str], read: Callable[..., dict[str, pa.ChunkedArray]], name: str
) -> dict[str, pa.ChunkedArray]:
    """Files that were joined end to end keep their headers."""
    last = columns[max(columns, key=names.index)]
    if len(names) < 2 or not pc.any(pc.greater_equal(last, min(names))).as_py():  # Numbers sort before names.
        return columns
    probe = pc.is_in(last, pa.array([*names, *(f"\ufeff{own}" for own in names)]))
    if not pc.any(probe).as_py():
        return columns
    whole, headers = read(*names), np.zeros(len(probe), dtype=bool)
    suspects = np.flatnonzero(probe.to_numpy())
    cells = [pc.utf8_trim(column.take(suspects), '\ufeff" ') for column in whole.values()]
    named = [pc.is_in(own, pa.array([*names, ""])).to_numpy() for own in cells]
    titles = [own for k, own in enumerate(names) if own != unnamed(k)]
    for k in np.flatnonzero(np.all(named, axis=0)):
        found = [text for own in cells if (text := own[k].as_py())]
        headers[suspects[k]] = found == titles
        if found != titles and sorted(found) == sorted(titles):
            raise LexisError(
                f"Data row {suspects[k] + 1:,} of {name} is a second header, with the columns in another order. "
                "Give read_table the list of the files that were joined."
            )
    return {own: column.filter(~headers) for own, column in columns.items()}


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
            "Give sep= for another separator, widths= for columns of fixed width, skip_rows= for a title, or "
            "skip_footer= for notes at the end."
        ) from None
    return dict(zip(chosen, table.columns, strict=True))
