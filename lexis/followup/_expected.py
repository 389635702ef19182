"""Take follow-up through the cells of a population table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lexis._support.arguments import as_series, require_columns
from lexis._support.errors import LexisError, rows_with_ids
from lexis._support.types import Floats, Integers
from lexis.followup._records import Records
from lexis.followup._scales import TOLERANCE, find_scale
from lexis.followup._split import split_records
from lexis.followup._table import RateTable

# Records split at a time: a register split by single years of age and period would not fit in memory.
_CHUNK = 50_000


def through_table(
    records: Records, frame: pd.DataFrame, rows: Integers, table: RateTable
) -> Iterator[tuple[Integers, Floats, np.ndarray, Floats]]:
    """Split the rows at the table's edges, in chunks.

    For each piece it yields the position in `rows`, the duration, whether it ends its record, and the table's value.
    """
    require_columns(frame, table.levels, "for the table's covariates (choose them with by=)")
    needed = {name: frame[name] for name in table.levels}
    needed |= {name: pd.Series(records.times[find_scale(records.scales, name).name]) for name in table.edges}
    for name, values in needed.items():
        if (missing := values.isna().to_numpy()[rows]).any():
            raise LexisError(
                f"The table needs {name!r}, which is missing in {rows_with_ids(records.ids, rows[missing])}. "
                "Fill it in, or leave those records out."
            )
    covariates = {name: pd.Categorical(as_series(frame[name])) for name in table.levels}
    for low in range(0, len(rows), _CHUNK):
        chunk = rows[low : low + _CHUNK]
        part = records.take(chunk)
        pieces = split_records(part, table.edges, TOLERANCE, 64) if table.edges else part.pieces()
        columns = {name: values.take(chunk[pieces.rows]) for name, values in covariates.items()}
        values = table.lookup(pd.DataFrame(columns | pieces.times, copy=False))
        yield low + pieces.rows, pieces.duration, np.diff(pieces.rows, append=len(chunk)) > 0, values


def expected_events(records: Records, frame: pd.DataFrame, rows: Integers, table: RateTable) -> Floats:
    """The table's rate, integrated over each of the rows."""
    parts = through_table(records, frame, rows, table)
    sums = [np.bincount(position - position[0], duration * rate) for position, duration, _, rate in parts]
    return np.concatenate([np.zeros(0), *sums])
