"""Find the stray quote that swallows the rows of a text file."""

import csv
import io

import pyarrow as pa
import pyarrow.compute as pc

from lexis._support.errors import LexisError, warn


def check_long_cells(columns: dict[str, pa.ChunkedArray], content: bytes, sep: str, name: str) -> None:
    """A quote that is never closed, or only by the next stray one, swallows the rows after it."""
    long = {column: cells.filter(pc.match_substring_regex(cells, r"[\r\n]")) for column, cells in columns.items()}
    if any(map(len, long.values())):
        refuse_open_quote(content, sep, name, list(columns))
    for position, (column, cells) in enumerate(long.items()):
        for text in cells.filter(pc.match_substring(cells, sep)).to_pylist() if sep != " " else ():
            counts = [line.count(sep) for line in text.splitlines()]
            whole_rows = [len(columns) - 1 - position, *[len(columns) - 1] * (len(counts) - 2), position]
            if counts == whole_rows and sum(counts) > 1:
                warn(
                    f"A quoted cell in the column {column!r} of {name} holds what look like whole rows: "
                    f"{text[:60]!r}. If two stray quotes enclose them, take those out of the file."
                )
                return


def refuse_open_quote(content: bytes, sep: str, name: str, names: list[str]) -> None:
    """A fault of quoting within one line loses no row, and passes."""
    if b'"' not in content:
        return
    lines = io.StringIO(content.decode(), newline="").readlines()
    rows, start = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=True), 0
    while True:
        try:
            next(rows)
        except StopIteration:
            return
        except csv.Error as error:
            if rows.line_num > start + 1 or "end of data" in str(error):
                break
        start = rows.line_num
    cells = next(csv.reader([lines[start].rstrip()], delimiter=sep, skipinitialspace=True))
    raise LexisError(
        f"A quote in the column {names[min(len(cells), len(names)) - 1]!r} of {name} is not closed, in line "
        f"{start + 1:,}: {cells[-1][:40]!r}. Close it or take it out."
    )
