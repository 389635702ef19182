"""Put simulated lives in order of person and time, as a `Lexis`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, warn
from lexis._support.parallel import run_tasks
from lexis._support.types import Booleans, Floats, Integers
from lexis.followup._records import Pieces, code_type
from lexis.frame._lexis import Lexis
from lexis.simulate._cohort import Chunk, Cohort
from lexis.simulate._lives import follow, rules_at_entry, rules_at_event
from lexis.simulate._protocol import StateModel


@dataclass(frozen=True, eq=False)
class Stays:
    """The least that tells a chunk's lives: how many `records` each has, and how long each is and how it ends.

    The clocks follow from that. `after` gives a changed covariate's values at the ends of some records.
    """

    records: Integers
    duration: Floats
    exit: Integers
    events: dict[str, Booleans]
    after: dict[Any, list[tuple[Integers, Any]]]


def live(model: StateModel, seed: int, max_steps: int, chunk: Chunk) -> Stays:
    """Simulate the chunk, and put its records in order."""
    lives = follow(model, seed, max_steps, chunk)
    records, size = np.ones(len(lives.rows), dtype=np.int32), len(lives)
    for step, round in enumerate(lives.rounds[1:], 2):
        records[round.person] = step
    first = np.cumsum(records, dtype=np.int64) - records
    stays = Stays(records, np.empty(size), np.empty(size, dtype=chunk.state.dtype), {}, {})
    for step, round in enumerate(lives.rounds):
        at = first.take(round.person) + step if step else first
        stays.duration[at], stays.exit[at] = round.duration, round.exit
        for name, flags in round.events.items():
            stays.events.setdefault(name, np.zeros(size, dtype=bool))[at] = flags
        for name, values in round.after.items():
            stays.after.setdefault(name, []).append((at, values))
    return stays


def assemble(
    cohort: Cohort, parts: list[tuple[Chunk, Stays]], events: Sequence[str], keep_ids: bool, n_jobs: int | None
) -> Lexis:
    """The records of all chunks. The lives are numbered from 1 unless they keep the ids of init."""
    from lexis.simulate._lives_kernel import replay

    init, states = cohort.init, cohort.result_states
    first_record = np.cumsum([0, *(len(stays.duration) for _, stays in parts)], dtype=np.int64)
    first_id = np.cumsum([1, *(len(stays.records) for _, stays in parts)], dtype=np.int64)
    size = int(first_record[-1])
    rows, ids = np.empty(size, dtype=np.int64), np.empty(0 if keep_ids else size, dtype=np.int64)
    times, duration = np.empty((len(cohort.clocks), size)), np.empty(size)
    current, exit = np.empty(size, dtype=cohort.state.dtype), np.empty(size, dtype=cohort.state.dtype)
    names = dict.fromkeys([*events, *sorted({name for _, stays in parts for name in stays.events})])
    flags = {name: np.zeros(size, dtype=bool) for name in names}

    def place(k: int) -> None:
        (chunk, stays), own = parts[k], slice(first_record[k], first_record[k + 1])
        rules = rules_at_entry(chunk.setting), rules_at_event(chunk.setting, stays.events, len(stays.exit))
        lives = chunk.copies, stays.records, chunk.clocks, chunk.state, stays.duration, stays.exit
        life, source = replay(*lives, *rules, own.start, times, current)
        duration[own], exit[own] = stays.duration, stays.exit
        chunk.rows.astype(np.int64, copy=False).take(source, out=rows[own], mode="clip")
        if not keep_ids:
            np.add(life, first_id[k], out=ids[own])
        for name, values in stays.events.items():
            flags[name][own] = values

    for _ in run_tasks(place, range(len(parts)), n_jobs):
        pass
    if states != cohort.states:
        recode: Integers = np.array([states.index(state) for state in cohort.states], dtype=code_type(len(states)))
        current, exit = recode.take(current), recode.take(exit)
    scales = tuple(replace(scale, breaks=None) for scale in init._declared_scales)
    at_entry, at_exit = _changed_columns(init, parts, rows, first_record)
    _require_free_names(init, flags)
    clocks = dict(zip(cohort.clocks, times, strict=True))
    pieces = Pieces(rows, scales, clocks, duration, current, exit, states, at_entry | flags | at_exit)
    # How init's own records ended says nothing of these lives.
    stale = {*init._event_flags, *(end for _, end in init._roles.changing)} - set(pieces.covariates)
    result = Lexis._assemble(init.drop(columns=list(stale)) if stale else init, pieces, None if keep_ids else ids)
    result._roles = replace(result._roles, flags=tuple(flags), changing=tuple(zip(at_entry, at_exit, strict=True)))
    return result


def _require_free_names(init: Lexis, events: dict[str, Booleans]) -> None:
    """Starting persons taken from follow-up may have an event's flag already. Any other column must not be lost."""
    for name in events:
        if name in init.columns and name not in init._event_flags and not init[name].isin([0, 1]).all():
            raise LexisError(f"The event {name!r} gets a column of its own, but init has one so named. Rename either.")


def _changed_columns(
    init: Lexis, parts: list[tuple[Chunk, Stays]], rows: Integers, first_record: Integers
) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """The covariates that steps changed, at the records' starts and, as `<name>_exit`, at their ends."""
    names = [name for name in init.columns if any(name in stays.after for _, stays in parts)]
    at_entry, at_exit = {}, {}
    if names:
        records = np.concatenate([stays.records for _, stays in parts])
        first = np.cumsum(records, dtype=np.int64) - records
    for name in names:
        if f"{name}_exit" in init.columns and (name, f"{name}_exit") not in init._roles.changing:
            warn(f"The values of {name!r} at exit replace init's column '{name}_exit'. Rename or drop that column.")
        start = init[name]
        position, pieces, size = rows.copy(), [start], len(start)
        for offset, (_, stays) in zip(first_record, parts, strict=False):
            for at, values in stays.after.pop(name, ()):
                position[at + offset] = np.arange(size, size := size + len(at))
                pieces.append(values)
        values = _joined(start, pieces[1:])
        at_exit[f"{name}_exit"] = values.take(position)
        position = np.roll(position, 1)
        position[first] = rows[first]
        at_entry[name] = values.take(position)
    return _as_columns(at_entry), _as_columns(at_exit)


def _joined(start: pd.Series, changes: list[Any]) -> Any:
    """The starting values and then the changed ones, in a dtype that holds all: that of the start if it can."""
    dtype = start.dtype
    if all(isinstance(part.dtype, np.dtype) and part.dtype.kind in "biuf" for part in (start, *changes)):
        return np.concatenate([start.to_numpy(), *changes])
    parts = [pd.Series(values, dtype=object if values.dtype == object else None) for values in changes]
    changed = pd.concat(parts, ignore_index=True)
    if (isinstance(dtype, pd.CategoricalDtype) and changed.dropna().isin(dtype.categories).all()) or (
        isinstance(dtype, pd.StringDtype) and pd.api.types.infer_dtype(changed) in ("string", "empty")
    ):
        changed = changed.astype(dtype)
    elif dtype.kind in "biu" and not isinstance(dtype, np.dtype) and changed.dtype.kind == "f":
        known = changed.dropna()  # Missing values made floats of nullable truth values or whole numbers.
        if dtype.kind == "b" and known.isin([0, 1]).all():
            changed = changed.astype("boolean").astype(dtype)
        elif (known % 1 == 0).all():
            changed = changed.astype("Int64")
    joined = pd.concat([start, changed], ignore_index=True)
    return joined.to_numpy() if isinstance(joined.dtype, np.dtype) else joined.array


def _as_columns(columns: dict[Any, Any]) -> dict[Any, pd.Series]:
    return {name: pd.Series(values, dtype=values.dtype, copy=False) for name, values in columns.items()}
