"""A design held for many passes: as sparse rows, built without its dense matrix, unless it is small and full."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.memory import require_memory
from lexis._support.parallel import Result, run_tasks
from lexis._support.types import Array, Floats, Integers
from lexis.formula._design import Design, Part, product
from lexis.formula._rows import Rows

_CHUNK_VALUES = 2**19
_MOST_DENSE = 2**25
_THREADED_ROWS = 2**18


@dataclass(frozen=True, eq=False)
class SparseRows:
    """Row `i` has `values[starts[i]:starts[i + 1]]` in the `columns`, each less its `centre`."""

    starts: Integers
    columns: Integers
    values: Floats
    centre: Floats
    offset: Floats

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def arrays(self) -> tuple[Integers, Integers, Floats]:
        """For the kernels. Unsigned positions spare them the test for a negative index."""
        return self.starts.view(np.uint64), self.columns, self.values

    def take(self, rows: Integers) -> SparseRows:
        """Some of the rows."""
        sizes = self.starts[rows + 1] - self.starts[rows]
        starts = np.append(0, np.cumsum(sizes)).astype(np.int64)
        places = np.arange(starts[-1]) + (self.starts[rows] - starts[:-1]).repeat(sizes)
        return SparseRows(starts, self.columns[places], self.values[places], self.centre, self.offset[rows])


@dataclass(frozen=True, eq=False)
class DenseRows:
    """`values` has the rows across and the columns down, each less its `centre`."""

    values: Floats
    centre: Floats
    offset: Floats

    @property
    def size(self) -> int:
        return self.values.size

    @cached_property
    def arrays(self) -> tuple[Integers, Integers, Floats]:
        """As those of `SparseRows`."""
        return full_rows(self.values.T)

    def take(self, rows: Integers) -> DenseRows:
        """Some of the rows."""
        return DenseRows(self.values.take(rows, axis=1), self.centre, self.offset[rows])


def full_rows(matrix: Floats) -> tuple[Integers, Integers, Floats]:
    """A matrix as the arrays of sparse rows that leave nothing out."""
    size, width = matrix.shape
    starts = np.arange(size + 1, dtype=np.uint64) * np.uint64(width)
    return starts, np.tile(np.arange(width, dtype=np.uint16), size), matrix.ravel()


def held_rows(design: Design, rows: Rows, advance: Callable[[int], object]) -> SparseRows | DenseRows:
    """The design of complete rows. Columns far from zero are centred, which keeps cross products exact."""
    if len(design.names) >= 2**16:
        raise LexisError(f"The formula has {len(design.names):,} columns. Give a many-level term as strata instead.")
    sample, _ = design.matrix(rows.subset(np.linspace(0, len(rows) - 1, min(len(rows), 2000)).astype(int)))
    far = np.abs(sample.mean(axis=0)) > 2 * sample.std(axis=0)
    for term, own in zip(design.terms, design.slices, strict=True):
        far[own] &= all(part.coding is None for part in term.parts)
    centre = np.where(far, sample.mean(axis=0), 0.0)
    size = int(1.1 * len(rows) * np.count_nonzero(sample - centre) / len(sample))
    remedy = "Split the follow-up more coarsely, or fit a sample of the persons."
    require_memory(10 * size + 64 * len(rows), f"The design of {len(rows):,} rows", remedy)
    if 0 < len(rows) * len(centre) <= min(_MOST_DENSE, 2 * size):
        return _dense_rows(design, rows, centre, advance)
    return _sparse_rows(design, rows, centre, size, advance)


def _in_chunks(work: Callable[[tuple[slice, Rows]], Result], rows: Rows, width: int) -> Iterator[Result]:
    chunks = rows.chunks(max(_CHUNK_VALUES // (width + 1), 2**14))
    return run_tasks(work, chunks, None if len(rows) > _THREADED_ROWS else 1)


def _dense_rows(design: Design, rows: Rows, centre: Floats, advance: Callable[[int], object]) -> DenseRows:
    values, offset = np.empty((len(centre), len(rows))), np.zeros(len(rows))

    def fill(task: tuple[slice, Rows]) -> int:
        part, chunk = task
        evaluated = design.evaluate(chunk)
        for term, own in zip(design.terms, design.slices, strict=True):
            np.subtract(product(term.parts, evaluated), centre[own, None], out=values[own, part])
        for k in design.offsets:
            offset[part] += evaluated[k][:, 0]
        return len(chunk)

    for size in _in_chunks(fill, rows, len(centre)):
        advance(size)
    return DenseRows(values, centre, offset)


def _sparse_rows(design: Design, rows: Rows, centre: Floats, size: int, advance: Callable[[int], object]) -> SparseRows:
    from lexis.formula._sparse_kernel import compress

    starts, offset = np.zeros(len(rows) + 1, dtype=np.int64), np.zeros(len(rows))
    columns, values = np.empty(size, dtype=np.uint16), np.empty(size)
    for part, place, amounts, offsets in _in_chunks(partial(_all_slots, design), rows, len(centre)):
        if starts[part.start] + place.size >= len(values):
            for array in (columns, values):
                array.resize(int(1.1 * len(array)) + place.size + 1, refcheck=False)
        compress(place, amounts, centre, starts[part.start : part.stop + 1], columns, values)
        offset[part] = offsets
        advance(place.shape[1])
    return SparseRows(starts, columns, values, centre, offset)


def _all_slots(design: Design, task: tuple[slice, Rows]) -> tuple[slice, Array, Floats, Floats | float]:
    """For a chunk of rows: where it lies, the columns and values of all terms' slots, and the offset."""
    part, chunk = task
    evaluated = design.evaluate(chunk)
    slots = [_slots(term.parts, evaluated) for term in design.terms]
    place = np.empty((sum(len(amount) for _, amount in slots), len(chunk)), dtype=np.uint16)
    amounts, filled = np.empty(place.shape), 0
    for (column, amount), own in zip(slots, design.slices, strict=True):
        place[filled : filled + len(amount)], amounts[filled : filled + len(amount)] = column + own.start, amount
        filled += len(amount)
    return part, place, amounts, sum((evaluated[k][:, 0] for k in design.offsets), 0.0)


def _slots(parts: Sequence[Part], evaluated: dict[int, Array]) -> tuple[Integers, Floats]:
    """A term's possible non-zeros (down) in each row (across): their columns and their values."""
    column, amount, width = np.zeros((1, 1), dtype=np.intp), np.ones((1, 1)), 1
    for part in parts:
        value = evaluated[part.factor]
        if part.coding is None:
            own_column, own_amount, own_width = np.arange(value.shape[1])[:, None], value.T, value.shape[1]
        else:
            nonzero = np.argsort(part.coding == 0, axis=1, kind="stable")[:, : np.count_nonzero(part.coding, 1).max()]
            own_column, own_width = nonzero.T.take(value, axis=1), part.coding.shape[1]
            own_amount = np.take_along_axis(part.coding, nonzero, axis=1).T.take(value, axis=1)
        if part is parts[0]:
            column, amount, width = own_column, own_amount, own_width
            continue
        size = len(own_amount) * len(amount)
        column = (own_column[:, None] * width + column[None]).reshape(size, -1)
        amount, width = (own_amount[:, None] * amount[None]).reshape(size, -1), width * own_width
    return column, amount
