"""The rows of follow-up that a curve is estimated from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.types import Booleans, Floats, Integers
from lexis.fit._events import Selection, cluster_codes, drop_missing, row_weights, select_events, select_transitions
from lexis.fit.product_limit._group import ProductLimit, Stays
from lexis.followup._scales import TOLERANCE, find_scale
from lexis.followup._state_names import warn_of_pooled_losses
from lexis.followup._units import Unit, finite_time
from lexis.frame._groups import find_groups
from lexis.frame._lexis import Lexis, require_lexis


@dataclass(frozen=True, eq=False)
class GroupCurves:
    """A curve for each row of `keys`."""

    scale: str
    unit: Unit
    keys: pd.DataFrame
    curves: list[ProductLimit]


@dataclass(frozen=True, eq=False)
class Cohort:
    """The `rows` of `L` that have weight and reach `start`. The arrays have a value for each of them."""

    L: Lexis
    scale: str
    start: float | None
    rows: Integers
    event: Booleans
    entry: Floats
    exit: Floats
    weight: Floats
    person: Integers
    cluster: Integers

    @classmethod
    def of(
        cls, L: Lexis, selection: Selection, time_scale: str | None, start: Any, weights: Any, cluster: Any
    ) -> Cohort:
        records = L._records()
        scale = find_scale(records.scales, time_scale).name
        start = None if start is None else finite_time(start, "start", records.unit)
        selection = drop_missing(L, selection, [scale])
        rows, weight = selection.rows, row_weights(L, weights, selection.rows)
        weight, entry = np.ones(len(rows)) if weight is None else weight, records.times[scale][rows]
        exit = entry + records.duration[rows]
        if not (keep := (weight > 0) & (exit >= (-np.inf if start is None else start) - TOLERANCE)).any():
            raise LexisError("There is no follow-up" + ("." if start is None else f" after {scale} {start:g}."))
        rows, event = rows[keep], selection.event[keep]
        person = cluster_codes(L, "lex_id", rows)
        units = person if cluster is None else cluster_codes(L, cluster, rows)
        return cls(L, scale, start, rows, event, entry[keep], exit[keep], weight[keep], person, units)

    @property
    def has_fractional_weights(self) -> bool:
        return bool((self.weight % 1).any())

    @property
    def has_repeated_events(self) -> bool:
        return bool(np.bincount(self.person[self.event], minlength=1).max() > 1)

    def stays(self, current: Integers, final: Integers, counted: Booleans | None = None) -> Stays:
        counted = np.zeros(len(current), dtype=bool) if counted is None else counted
        return Stays(self.entry, self.exit, current, final, self.weight, self.cluster, self.person, counted)

    def curves(self, by: Any, stays: Stays, n_states: int, p0: Floats | None = None) -> GroupCurves:
        groups = find_groups(self.L, by)
        codes = groups.codes[self.rows]
        order = np.argsort(codes, kind="stable")
        present, first = np.unique(codes[order], return_index=True)
        since = float(self.entry.min()) if self.start is None else self.start
        curves = [
            ProductLimit(stays.subset(own), n_states, self.start, p0, since) for own in np.split(order, first[1:])
        ]
        return GroupCurves(self.scale, self.L._unit, groups.keys.take(present).reset_index(drop=True), curves)


def select_or_none(L: Lexis, from_: Any, to: Any, event: str | None = None) -> Selection:
    """The events as a fit chooses them. Unlike a fit, a curve can do without any."""
    records = require_lexis(L, "L")._records()
    if event is not None:
        return select_events(L, from_, to, event=event)
    if to is None and from_ is None and (records.current == records.exit).all():
        return Selection(np.arange(len(L)), np.zeros(len(L), dtype=bool), ())
    selection = select_transitions(records, from_, to)
    if to is None:
        warn_of_pooled_losses([target for _, target in selection.transitions])
    return selection
