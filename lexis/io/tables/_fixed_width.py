"""Cut text whose columns stand at fixed positions."""

import itertools
import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lexis._support.errors import LexisError

Spans = dict[str, tuple[int, int]]
_LINES_AT_ONCE = 20_000


def split_lines(body: bytes) -> list[str]:
    """Without the empty ones, and the rules that SQL clients draw under the header."""
    lines = [line for line in re.split(r"\r\n?|\n", body.decode()) if line.strip()]
    return lines[1:] if lines and re.fullmatch(r"[- ]*---[- ]*", lines[0]) else lines


def spans_of_widths(widths: Mapping[str, int], lines: list[str], name: str) -> Spans:
    """Where each column begins and ends. A line may lack its last blanks, but may not run on."""
    ends = list(itertools.accumulate(widths.values()))
    for line in lines:
        if line[ends[-1] :].strip():
            raise LexisError(
                f"The widths add up to {ends[-1]}, but {name} has a line of {len(line.rstrip())} characters: "
                f"{line[:80]!r}. Give a width for every column, and choose among them with columns=."
            )
    return dict(zip(widths, itertools.pairwise([0, *ends]), strict=True))


def aligned_spans(header: str, lines: list[str]) -> Spans | None:
    """The columns, if blanks that run down the whole text part it into one for each word of the header."""
    used = np.zeros(max(map(len, [header, *lines])) + 2, dtype=bool)
    for start in range(0, max(len(lines), 1), _LINES_AT_ONCE):
        signs = np.array([header, *lines[start : start + _LINES_AT_ONCE]])[:, None].view(np.uint32)
        used[1 : signs.shape[1] + 1] |= (signs > ord(" ")).any(axis=0)
    spans = np.flatnonzero(used[1:] != used[:-1]).reshape(-1, 2).tolist()
    words = [header[start:stop].split() for start, stop in spans]
    if any(len(word) != 1 for word in words) or len(set(header.split())) < len(spans):
        return None
    return {word[0]: (start, stop) for word, (start, stop) in zip(words, spans, strict=True)}


def cut_lines(lines: list[str], spans: Spans, chosen: list[str]) -> dict[str, pa.ChunkedArray]:
    """The chosen columns, untrimmed."""
    text = pa.array(lines, pa.string())
    text = text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text])
    return {name: pc.utf8_slice_codeunits(text, *spans[name]) for name in chosen}
