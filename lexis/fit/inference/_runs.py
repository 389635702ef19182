"""Which rows of a prediction frame follow each other in time, so that their rates add up."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_list, require_columns
from lexis._support.errors import LexisError, listed, warn
from lexis._support.types import Booleans, Floats, Integers
from lexis.fit._result import Fit
from lexis.followup._units import with_times
from lexis.formula._dates import holds_times


def runs_in_time(fit: Fit, frame: pd.DataFrame, lengths: Floats, by: Any) -> Integers:
    """A code for each row's group: by the columns `by`, or else a new one wherever time starts again."""
    if by is not None:
        require_columns(frame, as_list(by), "in newdata, for by")
        if not as_list(by):
            return np.zeros(len(frame), dtype=np.intp)
        return pd.DataFrame(frame).groupby(as_list(by), observed=True, dropna=False).ngroup().to_numpy()
    clocks, in_step = _clocks(fit, frame, lengths) if len(frame) > 1 else ({}, np.zeros(0, dtype=bool))
    if not clocks:
        return np.zeros(len(frame), dtype=np.intp)
    moves = np.array(list(clocks.values()))
    others = [name for name in fit._design.columns if name not in clocks]
    changes = np.zeros(len(frame) - 1, dtype=bool)
    for name in others:
        changes |= np.diff(pd.factorize(frame[name])[0]) != 0
    stands = (moves == 0).all(axis=0)
    if stands.sum() > 1 and changes[stands].all():
        raise LexisError("The rows of newdata alternate between groups. Name the columns that tell them apart in by=.")
    # A covariate may change along a life, and a time since an event may restart, while the other clocks run on.
    jumps = ~in_step if in_step.mean() > 0.5 else np.zeros_like(in_step)
    restarts = ((moves < 0).any(axis=0) & (jumps | ~(moves > 0).any(axis=0))) | (jumps & changes)
    if (gaps := jumps & ~restarts).any():
        warn(
            f"{listed(clocks)} does not advance by intl into the rows {listed(frame.index[1:][gaps], 5)} of newdata, "
            "yet the rates are added up across them. Name the groups in by=, or give by=[] if they are one."
        )
    return np.append(0, np.cumsum(restarts))


def _clocks(fit: Fit, frame: pd.DataFrame, lengths: Floats) -> tuple[dict[Any, Floats], Booleans]:
    """The change from row to row of each column that is a time, and where one of them changes by the interval."""
    frame = with_times(frame, [name for name in frame.columns if holds_times(frame[name])], fit._design.unit)
    scales = {scale.name for scale in fit._provenance.scales}
    clocks, in_step = {}, np.zeros(len(frame) - 1, dtype=bool)
    for name in (name for name in frame.columns if frame[name].dtype.kind in "fiu"):
        moves = np.diff(values := as_floats(frame[name], name))
        # Rows may stand at the starts, the middles or the ends of their intervals.
        steps = (lengths[:-1], (lengths[:-1] + lengths[1:]) / 2, lengths[1:])
        own = np.any([np.abs(moves - step) < 0.1 * step for step in steps], axis=0)
        rises = moves > 0
        keeps_step = own.sum() >= max(0.9 * rises.sum(), 2)
        repeats = 0.5 < rises.mean() < 1 and (values[1:][~rises] == values[0]).all()
        if rises.any() and (name in scales or ((keeps_step or repeats) and not np.isin(values, [0, 1]).all())):
            clocks[name], in_step = moves, in_step | own
    return clocks, in_step
