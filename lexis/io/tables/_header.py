"""Find the header among the first rows of a text file or a sheet, and name the columns."""

import re
from collections import Counter
from collections.abc import Sequence

from lexis._support.dates import MISSING_TEXTS
from lexis._support.errors import LexisError, listed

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
    while len(full) > 2 and _is_title(rows[full[0]], rows[full[1]], rows[full[2]], width, apart=full[1] > full[0] + 1):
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


def _is_title(row: Row, second: Row, third: Row, width: int, apart: bool) -> bool:
    """Whether a row that is nearly full stands above the real header."""
    if _has_values(second) or len(second) < width:
        return False
    all_names = all(cell not in ("", *MISSING_TEXTS) for cell in second)
    more_like_a_header = _count(second) > _count(row) or (apart and all_names and not _has_values(row[1:]))
    return row[0].startswith("#") or (more_like_a_header and _has_values(third))


def _is_data(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row has numbers or dates wherever the next one has."""
    if not below or len(row) != len(below[0]):
        return bool(below) and all(_VALUE.fullmatch(cell) for cell in row)
    absent = ("", *MISSING_TEXTS)
    cells = [cell for cell, under in zip(row, below[0], strict=True) if _VALUE.fullmatch(under) and cell not in absent]
    return bool(cells) and all(_VALUE.fullmatch(cell) for cell in cells)
