"""Read a column of text as numbers, with either decimal mark."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from lexis._support.errors import warn

_EXACT_IN_A_FLOAT = 2**53
# Such as 1.234: a fraction with one mark, and a whole number with the other.
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACES = " '\u2019\u00a0\u202f"
_CODE_NAME = re.compile(r"(?i).*(icd|[ck]ode).*|(diag|diagnos[ie]s?|dx)[_\d]*")
_ID_NAME = re.compile(r"(?i).*(id|nr|no|number|key|cpr|ssn)")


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


def look_like_codes(name: str, sample: pa.ChunkedArray, held_as_text: bool = False) -> bool:
    """Whether cells that read as numbers are diagnoses, such as 2E65, or 250.10, whose last zero has a meaning."""
    if _all_match(sample, r"^\dE\d\d(\.\w+)?$"):  # Programs write a sign before an exponent.
        return True
    if not (held_as_text or _CODE_NAME.fullmatch(name)):
        return False
    texts = sample.unique().to_pylist()
    if _CODE_NAME.fullmatch(name) and any(text and re.fullmatch(r"\dE\d\d(\.\w+)?", text) for text in texts):
        return True
    texts = [text for text in texts if text and re.fullmatch(r"\d{1,3}(\.\d\d?)?", text)]
    decimals = {text.partition(".")[2] for text in texts}
    if _CODE_NAME.fullmatch(name):
        merged = len(set(map(float, texts))) < len(texts)
        return merged or (held_as_text and any(decimals)) or any(re.fullmatch(r"\d0", part) for part in decimals)
    # Measurements have as many decimals as each other, or as few as each needs.
    return any(re.fullmatch(r"\d0", part) for part in decimals) and any(len(part) == 1 for part in decimals)


def warn_of_spoilt_ids(name: str, sample: pa.ChunkedArray) -> None:
    """Excel saves a number of twelve digits or more as it shows it, with six."""
    rounded = sample.filter(pc.match_substring_regex(sample, r"^\d([.,]\d{1,14})?E\+(1[1-9]|2\d)$"))
    if len(rounded) and (_ID_NAME.fullmatch(name) or len(rounded) == len(sample) > len(rounded.unique())):
        warn(
            f"The column {name!r} holds {rounded[0].as_py()!r}, which is how Excel rounds a long id, so that persons "
            f"may have merged. Get the file anew, without Excel. If nothing was lost, give text=[{name!r}]."
        )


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
        if plain is not None and _are_long_ids(cells, plain):
            return read_numbers(pc.replace_substring_regex(cells, r"[.,]0*$", ""))
        if plain is not None and _all_match(cells, rf"{_EITHER_WAY}|^[-+]?\d+$") and _holds(cells, mark):
            return {mark: plain, other: None}
        if plain is not None:
            return {mark if _holds(cells, mark) else "": plain}
    readings = {mark: with_mark(cells, mark) for mark in ".," if _all_match(cells, _pattern(mark))}
    if len(readings) == 2 and readings["."].equals(readings[","]):
        return {"": readings["."]}
    return readings


def _are_long_ids(cells: pa.ChunkedArray, floats: pa.ChunkedArray) -> bool:
    """Whole numbers that were written with a fraction of 0, and that floats would round."""
    return _all_match(cells, r"^\d+([.,]0*)?$") and (pc.max(floats).as_py() or 0) >= _EXACT_IN_A_FLOAT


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
