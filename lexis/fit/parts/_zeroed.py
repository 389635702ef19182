"""Time-since scales that are 0 until they start, as `ts_na20` leaves them. Those zeros must not run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from lexis.fit.parts._batch import Batch
from lexis.followup._clocks import follows_states, waiting
from lexis.followup._records import Records
from lexis.followup._scales import TOLERANCE
from lexis.formula._expression import Expression
from lexis.formula._substitute import zero_filled


def with_zeros_held(batch: Batch, records: Records, wanted: Callable[[str], bool]) -> Batch:
    """The batch in which such scales are missing until they start, and are named in `zeroed`."""
    for scale in records.scales:
        if not wanted(scale.name) or not follows_states(scale, records):
            continue
        times, waits = records.times[scale.name], waiting(scale, records)
        if not waits[batch.rows].any():
            continue
        earlier, later = records.history().neighbours()
        if (waits[earlier] & (times[later] > TOLERANCE)).any():  # These zeros do run.
            continue
        frame = batch.frame.copy(deep=False)
        frame[scale.name] = np.where(waits, np.nan, times)
        # Beside values that are still missing, the zeros cannot be a rule for all of them.
        zeroed = batch.zeroed if np.isnan(times)[batch.rows].any() else (*batch.zeroed, scale.name)
        batch = replace(batch, frame=frame, zeroed=zeroed)
    return batch


def reading_zeros(expression: Expression, batch: Batch) -> Expression:
    """The expression that reads 0 where the batch's zeroed scales have not started."""
    return reduce(zero_filled, (name for name in batch.zeroed if name in expression.columns), expression)
