"""The compiled packing of a design's non-zeros."""

from lexis._support.jit import kernel
from lexis._support.types import Array


@kernel
def compress(place: Array, amounts: Array, centre: Array, starts: Array, columns: Array, values: Array) -> None:
    """Append each row's non-zero slots from `starts[0]` on, and note where the following rows start."""
    size = starts[0]
    for i in range(place.shape[1]):
        for slot in range(len(place)):
            value = amounts[slot, i] - centre[place[slot, i]]
            columns[size], values[size] = place[slot, i], value
            size += value != 0
        starts[i + 1] = size
