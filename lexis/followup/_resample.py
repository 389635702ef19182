"""Draw persons at random, each with all their records."""

from typing import Any

import numpy as np

from lexis._support.errors import LexisError, rows_with_ids
from lexis._support.types import Integers
from lexis.followup._records import History, Records, expand


def draw_persons(
    records: Records, group: Integers, sizes: list[int] | None, replace: bool, seed: Any
) -> tuple[Integers, Integers]:
    """The rows of the drawn persons, and for each the number of its draw, from 1.

    Persons are counted in order of id, so that the order of the rows does not matter.
    """
    history = History.by_id(records)
    earlier, later = history.neighbours()
    if (moved := later[group[earlier] != group[later]]).size:
        raise LexisError(f"by changes within a person in {rows_with_ids(records.ids, moved)}. Use a fixed trait.")
    starts = np.flatnonzero(history.first)
    group = group[history.order[starts]]
    strata = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    random, drawn = np.random.default_rng(seed), []
    for members, size in zip(strata, sizes or map(len, strata), strict=True):
        if size > len(members) and not (replace and len(members)):
            raise LexisError(f"Cannot draw {size:,} of {len(members):,} persons without replacement. Lower size.")
        drawn.append(np.sort(random.choice(members, size, replace=replace)))
    persons = np.concatenate(drawn)
    draw, positions = expand(starts[persons], np.diff(starts, append=len(records))[persons])
    return history.order[positions], draw + 1
