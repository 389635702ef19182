"""The states of follow-up that has been cut at events: the one rule behind `cut`, `rcut` and `mcut`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis._support.errors import rows_with_ids, warn
from lexis._support.types import Booleans, Integers
from lexis.followup._records import History


@dataclass(frozen=True)
class Events:
    """Each piece's latest event at its start and at its end, or -1. Event `e` leads to the state `target[e]`.

    After it an old state `s` that is no precursor becomes `renamed[e, s]`, where that is given.
    """

    at_start: Integers
    at_end: Integers
    target: Integers
    renamed: Integers | None = None


def relabel(
    current: Integers, exit: Integers, events: Events, precursors: Sequence[int], history: Callable[[], History]
) -> tuple[Integers, Integers, Booleans]:
    """The new current and exit states of the pieces, and which pieces are in the state of their event.

    That state lasts until the person's next event or transition, and after that stands in for the precursors.
    `history` orders the pieces. It is called only where the order matters.
    """
    at_start, at_end = events.at_start, events.at_end
    target = np.append(events.target, events.target.dtype.type(-1))
    after, entered = at_start >= 0, target[at_start]
    is_precursor = np.isin(np.arange(max(current.max(initial=0), exit.max(initial=0)) + 1), precursors)

    def kept(states: Integers) -> Integers:
        return states if events.renamed is None else np.where(after, events.renamed[at_start, states], states)

    replaced = after & is_precursor[current]
    if (after & ~replaced).any():
        replaced |= after & _in_sojourn_of_event(history(), at_start, current)
    new_current = np.where(replaced, entered, kept(current))
    new_exit = np.where(current == exit, new_current, np.where(after & is_precursor[exit], entered, kept(exit)))
    return new_current, np.where(at_end != at_start, target[at_end], new_exit), replaced


def _in_sojourn_of_event(history: History, event: Integers, current: Integers) -> Booleans:
    """The pieces that no old transition separates from their latest event."""
    order, position = history.order, np.arange(len(event))

    def last_change(values: Integers) -> Integers:
        return np.maximum.accumulate(np.where(history.first | (values != np.roll(values, 1)), position, 0))

    stays = np.empty(len(order), dtype=bool)
    stays[order] = last_change(event[order]) >= last_change(current[order])
    return stays


def warn_of_ties(ids: pd.Series, tied: Integers) -> None:
    """Warn of the rows whose own transition gave way to a cut at the same time."""
    if len(tied):
        warn(
            f"In {rows_with_ids(ids, tied)} the cut falls on another transition, and the two "
            "became one. Move one of the times slightly to keep both."
        )
