"""Find the header among the first rows of a text file or a sheet, and name the columns."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from lexis._support.dates import MISSING_TEXTS, NO_VALUE
from lexis._support.errors import LexisError, listed, warn

Row = Sequence[str]

_VALUE = re.compile(r"[-+]?[.,]?\d[-+\d.,/: eETZ]*|\d\d?[- ]?[A-Za-z]{3}[- ]?\d+")


def usual_width(rows: Sequence[Row]) -> tuple[int, int]:
    """The commonest number of cells, and how many rows have it. Rows of a single cell, as titles are, do not count."""
    widths = Counter(len(row) for row in reversed(rows) if len(row) > 1)
    return widths.most_common(1)[0] if widths else (1, 0)


def find_header(rows: Sequence[Row], name: str) -> int:
    """The position of the first row that is about as full as the table below it. The cells are trimmed."""
    filled = {k: row for k, row in enumerate(rows) if any(row)}
    if not filled:
        raise LexisError(f"{name} is empty.")
    width, most = usual_width(list(filled.values()))[0], max(map(_count, filled.values()))
    half = min(most, width) / 2
    # The first column of a table from pandas or R has no name.
    full = [k for k, row in filled.items() if len(row) >= width - 1 and _count(row) + _lacks_first_name(row) > half]
    full = full or list(filled)
    while len(full) > 2 and _is_title(rows[full[0]], [rows[k] for k in full[1:]], width, apart=full[1] > full[0] + 1):
        del full[0]
    header, below = rows[full[0]], [row for k, row in filled.items() if k > full[0]]
    if _is_data(header, below):
        raise LexisError(
            f"{name} seems to have no header: row {full[0] + 1} holds {listed(header, 4)}. Add a row of column names, "
            f"or say how many rows stand above it, such as skip_rows={full[0]}."
        )
    return full[0]


def column_names(header: Row, name: str) -> list[str]:
    """The header's cells as names. A column without one is named by its position."""
    names = [" ".join(cell.split()) or unnamed(k) for k, cell in enumerate(header)]
    if repeated := [column for column, count in Counter(names).items() if count > 1]:
        raise LexisError(
            f"More than one column of {name} is named {listed(repeated)}. Rename them, or give skip_rows= if "
            "that row is not the header."
        )
    return names


def unnamed(position: int) -> str:
    """The name of a column that has none, as in pandas."""
    return f"Unnamed: {position}"


def _count(row: Row) -> int:
    return sum(map(bool, row))


def _lacks_first_name(row: Row) -> bool:
    return not row[0] and all(row[1:])


def _has_values(row: Row) -> bool:
    return any(_VALUE.fullmatch(cell) for cell in row)


def _is_title(row: Row, rest: Sequence[Row], width: int, apart: bool) -> bool:
    """Whether a row that is nearly full stands above the real header."""
    second, below = rest[0], [other for other in rest[1:] if other != rest[0] and len(other) == len(rest[0])]
    columns = list(zip(second, zip(*below, strict=True), strict=True)) if below else []
    if _has_values(second) or len(second) < width or any(_is_one_of(cell, cells) for cell, cells in columns):
        return False
    names_values = any(cell and _has_values(cells[:20]) for cell, cells in columns)
    if row[0].startswith("#"):  # A comment, unless it is the header, marked as one.
        return names_values or _count(row) != width or any(" " in cell for cell in (row[0][1:].strip(), *row[1:]))
    named = _count(row) + (_lacks_first_name(row) and width > 2)
    is_no_header = len(row) > width + 1 or not _has_values(row[1:])
    return names_values and (_count(second) > named or (apart and all(second) and is_no_header))


def _is_one_of(cell: str, cells: Sequence[str]) -> bool:
    """Whether it is a value like those below it, such as A1 above A2, and so no name."""
    if not cell or cell in NO_VALUE or cell in cells:
        return bool(cell)
    return any(map(str.isdigit, cell)) and _shape(cell) in map(_shape, cells)


def _shape(cell: str) -> str:
    return re.sub("[a-z]", "a", re.sub("[A-Z]", "A", re.sub(r"\d+", "9", cell)))


def with_row_names(header: Row, below: Sequence[Row], quoted: bool, sep: str, name: str) -> Row:
    """The header, with one more cell or one fewer if every row below has that.

    `quoted` says that each row begins with a quote. One cell more may be R's row names, or a value that holds `sep`.
    """
    if below and not header[-1] and all(len(row) == len(header) - 1 for row in below):
        return header[:-1]
    if not below or any(len(row) != len(header) + 1 for row in below):
        return header
    if not any(row[-1] for row in below):
        return [*header, ""]
    first, has_id = [row[0] for row in below], header[0].lower().endswith("id")
    if len(set(first)) < len(first) or not all(first):
        return header
    numbered, counted = all(map(str.isdigit, first)), first == [str(k + 1) for k in range(len(below))]
    if (quoted and (numbered or sep != ",")) or (counted and not has_id):
        return [unnamed(0), *header]
    split = any(all(re.fullmatch(r"\d\d?:\d\d.*", row[k]) for row in below) for k in range(len(header) + 1))
    if sep == "," or (sep == " " and split) or (has_id and not all(re.search(r"\d", row[1]) for row in below)):
        return header
    words = [any(row[k].isalpha() and row[k] != "NA" for row in below) for k in range(len(header) + 1)]
    if not numbered or (sep == " " and any(a and b for a, b in itertools.pairwise(words))):
        warn(
            f"The rows of {name} have one cell more than its header, and the first was taken for R's row names: "
            f"{header[0]} is {below[0][1]!r} in the first row. To confirm that, add a name for them to the header."
        )
    return [unnamed(0), *header]


def _is_data(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row has numbers or dates wherever the next one has."""
    if not below or len(row) != len(below[0]):
        return bool(below) and all(_VALUE.fullmatch(cell) for cell in row)
    absent = ("", *MISSING_TEXTS)
    cells = [cell for cell, under in zip(row, below[0], strict=True) if _VALUE.fullmatch(under) and cell not in absent]
    return bool(cells) and all(_VALUE.fullmatch(cell) for cell in cells)
