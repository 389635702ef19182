"""Nested case-control sampling: for each event, some of the others who are at risk then."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import positions
from lexis._support.errors import LexisError, counted, rows_with_ids, warn
from lexis._support.memory import require_memory
from lexis._support.types import Booleans, Floats, Integers
from lexis.followup._event_times import place_rows
from lexis.followup._overlap import refuse_overlap
from lexis.followup._records import Records


def at_risk_and_cases(records: Records, from_: Any, to: Any) -> tuple[Booleans, Booleans]:
    """The records at risk, and those that end in the event, with the defaults of a fit."""
    moves = records.transition_counts() > 0
    np.fill_diagonal(moves, False)
    origins, targets = (positions("state", names, records.states) for names in (from_, to))
    if to is None:
        targets = np.flatnonzero(moves[origins].any(axis=0)).tolist() if origins else records.absorbing
    origins = origins or np.flatnonzero(moves[:, targets].any(axis=1)).tolist()
    if to is None and (moves[np.ix_(origins, targets)].sum(axis=1) > 1).any():
        warn("There are several kinds of exit, and all count as cases. Give `to` to choose or confirm.")
    at_risk = np.isin(records.current, origins)
    return at_risk, at_risk & np.isin(records.exit, targets) & (records.exit != records.current)


def draw_controls(
    records: Records, scale: str, rows: Integers, event: Booleans, matched: Integers, n: int, seed: Any
) -> tuple[Integers, Integers, Floats]:
    """The sets, one after another and each with its case first: the set, the record, and the time since its start.

    Persons are counted in order of id, so that neither the order of the rows nor a split matters.
    """
    from lexis.followup._controls_kernel import draw_rows

    if not event.any():
        raise LexisError("There are no cases to draw controls for. Check from_ and to.")
    refuse_overlap(records)
    person, entry = pd.factorize(records.ids.take(rows), sort=True)[0].astype(np.int64), records.times[scale][rows]
    exit = entry + records.duration[rows]
    places = place_rows(entry, exit, event, matched, lambda: person)
    low, high, useful = (
        places.low.astype(np.int64),
        places.high.astype(np.int64),
        np.flatnonzero(places.low < places.high),
    )
    order = useful[np.lexsort((low[useful], person[useful]))]
    if (twice := (np.diff(person[order]) == 0) & (low[order[1:]] < high[order[:-1]])).any():
        who = rows_with_ids(records.ids, rows[order[1:][twice]])
        raise LexisError(
            f"A person is at risk twice at the same {scale} in {who}. Sample on a scale that never restarts."
        )
    cases = np.flatnonzero(event)
    cases, wanted = cases[np.lexsort((person[cases], high[cases]))], min(n, int(person.max()))
    require_memory(200 * len(cases) * wanted, f"{wanted:,} controls for {len(cases):,} cases", "Draw fewer.")
    entering, leaving = (useful[np.argsort(ends[useful], kind="stable")] for ends in (low, high))
    uniform, size = np.random.default_rng(seed).random((len(cases), wanted)), 2 << int(person.max()).bit_length()
    members = np.column_stack([cases, draw_rows(person, size, entering, low, leaving, high, cases, uniform)])
    if short := int(((members >= 0).sum(axis=1) <= n).sum()):
        warn(
            f"Of {counted(len(cases), 'set')}, {short:,} got fewer than {counted(n, 'control')}: no more were at risk."
        )
    sets, place = np.nonzero(members >= 0)
    chosen = members[sets, place]
    return sets, rows[chosen], np.maximum(exit[cases[sets]] - entry[chosen], 0)
