"""Put simulated lives in order of person and time, as a `Lexis`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.parallel import run_tasks
from lexis._support.types import Integers
from lexis.followup._records import Pieces, code_type
from lexis.frame._lexis import Lexis
from lexis.simulate._cohort import Cohort
from lexis.simulate._lives import Lives


def assemble(cohort: Cohort, chunks: list[Lives], keep_ids: bool, n_jobs: int | None) -> Lexis:
    """The records of all chunks. The lives are numbered from 1 unless they keep the ids of init."""
    init, states = cohort.init, cohort.result_states
    recode: Integers = np.array([states.index(state) for state in cohort.states], dtype=code_type(len(states)))
    first_record = np.cumsum([0, *map(len, chunks)])
    first_id = np.cumsum([1, *(len(lives.rows) for lives in chunks)])
    size = int(first_record[-1])
    rows, ids, duration = np.empty(size, dtype=np.int64), np.empty(size, dtype=np.int64), np.empty(size)
    times = {name: np.empty(size) for name in cohort.clocks}
    current, exit = np.empty(size, dtype=recode.dtype), np.empty(size, dtype=recode.dtype)

    def place(k: int) -> list[tuple[Any, Integers, Any]]:
        lives, changes = chunks[k], []
        records = np.bincount(np.concatenate([round.person for round in lives.rounds]))
        first = np.cumsum(records) - records + first_record[k]
        for step, round in enumerate(lives.rounds):
            at = first.take(round.person) + step
            rows[at], ids[at] = lives.rows.take(round.person), round.person + first_id[k]
            duration[at], current[at], exit[at] = (round.duration, recode.take(round.current), recode.take(round.exit))
            for column, clock in zip(times.values(), round.clocks, strict=True):
                column[at] = clock
            changes += [(name, at, values) for name, values in round.changed.items()]
        lives.rounds.clear()  # Frees the chunk while the result fills.
        return changes

    changes = [change for part in run_tasks(place, range(len(chunks)), n_jobs) for change in part]
    covariates = {
        name: _changed_column(init[name], rows, [change[1:] for change in changes if change[0] == name])
        for name in dict.fromkeys(change[0] for change in changes)
    }
    scales = tuple(replace(scale, breaks=None) for scale in init._declared_scales)
    pieces = Pieces(rows, scales, times, duration, current, exit, states, covariates)
    return Lexis._assemble(init, pieces, None if keep_ids else ids)


def _changed_column(start: pd.Series, rows: Integers, changes: list[tuple[Integers, Any]]) -> Any:
    """A covariate's starting values, overwritten where a step changed them, in a dtype that holds both."""
    position = rows.copy()
    parts, size = [start], len(start)
    for at, values in changes:
        position[at] = np.arange(size, size := size + len(at))
        part = pd.Series(values)
        if (isinstance(start.dtype, pd.CategoricalDtype) and part.dropna().isin(start.dtype.categories).all()) or (
            isinstance(start.dtype, pd.StringDtype) and pd.api.types.infer_dtype(part) == "string"
        ):
            part = part.astype(start.dtype)
        parts.append(part)
    return pd.concat(parts, ignore_index=True).take(position).reset_index(drop=True)
