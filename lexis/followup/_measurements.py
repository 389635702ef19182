"""Carry dated measurements forward through follow-up."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, rows_with_ids, warn
from lexis._support.types import Integers
from lexis.followup._records import Pieces
from lexis.followup._scales import MEASUREMENT, Scale
from lexis.followup._timeline import Roster, Slices, Timeline


def add_measurements(
    roster: Roster,
    table: pd.DataFrame,
    timeline: Timeline,
    columns: list[Any],
    exnam: str | None,
    tfc: str | None,
    skip_missing: bool,
) -> Pieces:
    """Cut at each measurement, and give the slices the values of the latest one, or the latest that has a value."""
    sources = dict.fromkeys(columns, timeline.source)
    if skip_missing:
        for name in columns:
            present = table[name].notna().to_numpy()[timeline.source]
            _require_equal_repeats(table, timeline.keep(present), name)
            latest = np.maximum.accumulate(np.where(present, np.arange(len(timeline)), -1))
            sources[name] = np.where(latest >= timeline.bounds[timeline.person], timeline.source[latest], -1)
    elif timeline.tied.any():
        for name in columns:
            _require_equal_repeats(table, timeline, name)
        repeats = rows_with_ids(table["lex_id"], timeline.source[timeline.tied])
        warn(f"Left out {repeats} of the measurements that repeat another.")
    last_of_time = ~np.roll(timeline.tied, -1)
    timeline = timeline.keep(~timeline.tied)
    slices = Slices.of(roster, timeline)
    covariates = {
        name: _take_or_missing(table[name], np.append(source[last_of_time], -1)[slices.event])
        for name, source in sources.items()
    }
    if exnam is not None and exnam not in columns:
        visit = np.append(timeline.rank, -1)[slices.event]
        names = [f"ex{k + 1}" for k in range(visit.max(initial=-1) + 1)]
        covariates = {exnam: pd.Categorical.from_codes(visit, names, validate=False), **covariates}
    scales = {}
    if tfc is not None:
        scales[Scale(tfc, MEASUREMENT)] = slices.since(np.append(timeline.time, np.nan)[slices.event])
    return replace(slices.pieces(scales), covariates=covariates)


def _require_equal_repeats(table: pd.DataFrame, timeline: Timeline, name: Any) -> None:
    """To keep one of two different values would make the result depend on their order."""
    tied = np.flatnonzero(timeline.tied)
    again, before = timeline.source[tied], timeline.source[tied - 1]
    codes = pd.factorize(table[name].take(np.append(again, before)))[0]
    if (differs := codes[: len(tied)] != codes[len(tied) :]).any():
        raise LexisError(
            f"{name!r} has two values at one time in {rows_with_ids(table['lex_id'], again[differs])} of the "
            "measurements. Combine them first, for example by their mean. If one is missing, give skip_missing=True."
        )


def _take_or_missing(column: pd.Series, rows: Integers) -> pd.Series:
    """The values at the rows, missing at -1, in a dtype that does not depend on whether any is missing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
        column = column.astype("boolean" if column.dtype.kind == "b" else float)
    return pd.Series(column.array.take(rows, allow_fill=True), dtype=column.dtype, copy=False)
