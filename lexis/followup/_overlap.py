"""Counting a person in two states at once would be silently wrong."""

from lexis._support.errors import LexisError, rows_with_ids
from lexis.followup._records import Records

OVERLAP_TOLERANCE = 1e-6


def refuse_overlap(records: Records) -> None:
    """Raise if a record starts before the same person's previous one has ended."""
    (earlier, later), clock = records.history().neighbours(), records.clock
    overlapping = clock[later] < clock[earlier] + records.duration[earlier] - OVERLAP_TOLERANCE
    if overlapping.any():
        raise LexisError(
            f"The follow-up of a person overlaps itself in {rows_with_ids(records.ids, later[overlapping])}. "
            "If these are different persons, as from two simulations, give them different ids."
        )
