"""Read a column of text as numbers, with either decimal mark."""

import pyarrow as pa
import pyarrow.compute as pc

_EXACT_IN_A_FLOAT = 2**53
# Such as 1.234: a fraction with one mark, and a whole number with the other.
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACES = " '\u2019\u00a0\u202f"


def _pattern(mark: str) -> str:
    grouping = _SPACES + ("," if mark == "." else ".")
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)"
    return rf"^[-+{chr(0x2212)}]?(({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?|[iI]nf)$"


def are_numbers(cells: pa.ChunkedArray, marks: str = ".,") -> pa.ChunkedArray:
    """Which cells are numbers with one of the decimal marks."""
    return pc.match_substring_regex(cells, "|".join(map(_pattern, marks)))


def are_codes(cells: pa.ChunkedArray) -> bool:
    """Whether a leading zero, as in 007, marks the column as ids or codes."""
    from_zero = cells.filter(pc.and_(pc.greater_equal(cells, "00"), pc.less(cells, "1")))  # Not 0, 0.5 or 0,5.
    return bool(pc.any(pc.match_substring_regex(from_zero, r"^0[\dxX]")).as_py())


def first_with_mark(cells: pa.ChunkedArray) -> str:
    """The first cell that holds a point or a comma."""
    marked = (part.filter(pc.match_substring_regex(part, "[.,]")) for part in (cells[:200], cells))
    return next((found[0].as_py() for found in marked if len(found)), "")


def read_numbers(cells: pa.ChunkedArray) -> dict[str, pa.ChunkedArray | None]:
    """Decimal mark to the numbers that it gives, for each mark that reads all cells; None if left to `with_mark`.

    Whole numbers that need no mark come under "". Those too long to be held exactly stay text.
    """
    if (whole := _cast(cells, pa.int64())) is not None:
        exact = not whole.null_count or pc.max(pc.abs(whole)).as_py() < _EXACT_IN_A_FLOAT
        return {"": whole if exact else cells}
    if _all_match(cells, r"^[-+]?\d+$") and pc.max(pc.binary_length(cells)).as_py() > 15:
        return {"": cells}
    for mark, other in (".,", ",."):  # The quick way, for numbers with one kind of mark.
        plain = None if mark == "," and _holds(cells, other) else _cast(_pointed(cells, mark), pa.float64())
        if plain is not None and _all_match(cells, rf"{_EITHER_WAY}|^[-+]?\d+$") and _holds(cells, mark):
            return {mark: plain, other: None}
        if plain is not None:
            return {mark if _holds(cells, mark) else "": plain}
    readings = {mark: with_mark(cells, mark) for mark in ".," if _all_match(cells, _pattern(mark))}
    if len(readings) == 2 and readings["."].equals(readings[","]):
        return {"": readings["."]}
    return readings


def _pointed(cells: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    return cells if mark == "." else pc.replace_substring(cells, mark, ".")


def with_mark(cells: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    """The numbers, for a decimal mark that reads all cells."""
    cells = _pointed(pc.replace_substring(cells, "," if mark == "." else ".", ""), mark)
    if (whole := _cast(cells, pa.int64())) is None:
        cells = pc.replace_substring(pc.replace_substring_regex(cells, rf"^\+|[{_SPACES}]", ""), "\u2212", "-")
        whole = _cast(cells, pa.int64())
    return cells.cast(pa.float64()) if whole is None else whole


def _holds(cells: pa.ChunkedArray, sign: str) -> bool:
    return any(pc.any(pc.match_substring(chunk, sign)).as_py() for chunk in cells.chunks)


def _all_match(cells: pa.ChunkedArray, pattern: str) -> bool:
    """The first cells are tried first, since they nearly always settle it."""
    return all(pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py() for part in (cells[:200], cells))


def _cast(cells: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray | None:
    try:
        cells[:200].cast(kind)  # Arrow is slow to fail on many cells.
        return cells.cast(kind)
    except pa.ArrowInvalid:
        return None
