"""Exposure to drugs, from the dates and amounts of purchases."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, per_row
from lexis._support.errors import LexisError, rows_with_ids
from lexis._support.types import Array, Floats, Integers
from lexis.followup._records import Pieces
from lexis.followup._scales import TOLERANCE
from lexis.followup._timeline import Roster, Slices, Timeline

MEASURES = ("ex", "tf", "ct", "cd")


@dataclass(frozen=True)
class Rule:
    """How long a purchase lasts. The fields are the arguments of `add_drug`."""

    method: str
    amt: Any
    dpt: Any
    maxt: float
    grace: float
    use_up_by_exit: bool


@dataclass(frozen=True)
class Supply:
    """The purchases of one drug: each `amount` is taken evenly over `length`, which ends by the next purchase."""

    purchases: Timeline
    amount: Floats
    length: Floats

    @classmethod
    def of(cls, table: pd.DataFrame, purchases: Timeline, rule: Rule, exit: Floats, what: str) -> Supply:
        def positive(value: Any, name: str) -> Floats:
            values = as_floats(per_row(value, table, f"{name} in {what}"), f"{name} in {what}")[purchases.source]
            if (faulty := ~((values > 0) & np.isfinite(values))).any():
                rows = rows_with_ids(table["lex_id"], purchases.source[faulty])
                raise LexisError(f"{name} is missing or not above 0 in {rows} of {what}. Mend or drop them.")
            return values

        amount = positive(rule.amt, "amt")
        lasts = amount / positive(rule.dpt, "dpt") if rule.method == "dos" else np.zeros(len(amount))
        if purchases.tied.any():  # Packs bought together are one purchase.
            together = np.cumsum(~purchases.tied) - 1
            amount, lasts = (np.bincount(together, values).astype(float) for values in (amount, lasts))
            purchases = purchases.keep(~purchases.tied)

        time, is_first = purchases.time, purchases.rank == 0
        until_next = np.where(np.roll(is_first, -1), np.inf, np.roll(time, -1) - time)
        if rule.method == "ext":
            lasts = np.where(is_first, np.inf, amount * np.roll(until_next / amount, 1))
        length = np.minimum(rule.maxt if rule.method == "fix" else lasts + rule.grace, until_next)
        until_exit = np.maximum(exit[purchases.person] - time, TOLERANCE)
        shorten = rule.use_up_by_exit | np.isinf(length)
        return cls(purchases, amount, np.where(shorten, np.minimum(length, until_exit), length))

    def measures(self, person: Integers, time: Floats) -> list[Array]:
        """Exposed or not, time since the first purchase, cumulative time and cumulative dose."""
        from lexis.followup._drugs_kernel import fill_measures

        purchases = self.purchases
        latest = purchases.latest(person, time)
        columns = [np.zeros(len(time), dtype=bool), *(np.zeros(len(time)) for _ in MEASURES[1:])]
        fill_measures(purchases.bounds, purchases.time, self.amount, self.length, latest, time, TOLERANCE, *columns)
        return columns


def add_exposure(roster: Roster, supplies: Mapping[tuple[str, ...], Supply]) -> Pieces:
    """Cut where a supply starts or runs out, and add its measures under the names that are its key."""
    persons = np.concatenate([supply.purchases.person for supply in supplies.values()] * 2)
    starts = [supply.purchases.time for supply in supplies.values()]
    ends = [supply.purchases.time + supply.length for supply in supplies.values()]
    changes = Timeline.of(persons, np.concatenate(starts + ends), len(roster.ids))
    slices = Slices.of(roster, changes.keep(~changes.tied))
    person = roster.person[slices.rows]
    covariates: dict[str, Array] = {}
    for names, supply in supplies.items():
        covariates |= dict(zip(names, supply.measures(person, slices.start), strict=True))
    return replace(slices.pieces(), covariates=covariates)
