"""`sim_lexis`: run any state model over many persons."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import tee
from typing import Any

import numpy as np

from lexis._support.arguments import whole_number
from lexis._support.errors import LexisError, listed
from lexis._support.memory import bytes_per_row, require_memory
from lexis._support.parallel import progress_bar, run_tasks
from lexis._support.types import Integers
from lexis.followup._units import finite_times, time_length
from lexis.frame._lexis import Lexis, require_lexis
from lexis.simulate._assemble import assemble, live
from lexis.simulate._cohort import Cohort
from lexis.simulate._lives import TOO_LARGE
from lexis.simulate._protocol import Run, StateModel
from lexis.simulate._random import resolve_seed
from lexis.simulate._transitions import Transitions

CHUNK_SIZE = 2**15
MAX_STEPS = 10_000
_TRIAL_LIVES = 256


def sim_lexis(
    model: Any,
    init: Lexis,
    *,
    n: Any = 1,
    t_range: float = 20,
    time_pts: Any = None,
    seed: Any = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    chunk_size: int = CHUNK_SIZE,
    max_steps: int = MAX_STEPS,
) -> Lexis:
    """Simulate lives through a multistate model, as Epi's ``simLexis`` does.

    Each possible exit draws an exponential variate and inverts its cumulative intensity, and the
    earliest wins. All time scales advance together, and a time-since scale starts at entry to
    any of its states: anew each time, unless it counts from the first.

    A record ends at each transition and at each event. The result has a column of truth values for each event,
    which marks the records that end with it. A covariate that changes has its value at the record's start, and a
    further column, such as ``falls_exit``, has that at its end.

    Parameters
    ----------
    model : Transitions, nested dict, or any StateModel
    init : Lexis
        The starting persons, one row each, as from `initial`. ``lex_dur`` and ``lex_Xst`` are ignored.
    n : int, array or column name
        The lives to simulate from each row. They are numbered from 1; with ``n=1`` they keep their ids.
    t_range : float or time span
        How long to follow them. Those still alive then are censored.
    time_pts : array, optional
        Times since the start, from 0, perhaps uneven. The last replaces `t_range`. They replace the
        default grid of the rates that need one, and are still refined where such a rate bends.
    seed : int, optional
        A life's random numbers depend on the seed, its ``lex_id`` in `init` and its copy number alone.
    n_jobs : int, optional
        Threads; by default one for each core. Give 1 if your own functions are not thread-safe.
    executor : concurrent.futures executor or Dask client, optional
        Runs the chunks instead of the threads.
    progress : bool, optional
        Show a progress bar; by default only after three seconds.
    chunk_size : int
        Lives in one task. Like `n_jobs` and `executor`, it never changes the result.
    max_steps : int
        The records of one life beyond which the model counts as looping without end.

    Examples
    --------
    >>> init = lx.initial({"Age": 60}, state="Well", time_scales=["Age"])
    >>> sim = lx.sim_lexis({"Well": {"Dead": 0.1}}, init, n=100_000, t_range=10, seed=1)
    >>> float((sim["lex_Xst"] == "Dead").mean().round(2))  # 1 - exp(-1)
    0.63
    """
    simulation = Simulation.plan(model, init, n, t_range, time_pts)
    work = partial(live, simulation.model, resolve_seed(seed), whole_number(max_steps, "max_steps"))
    cohort, copies = simulation.cohort, simulation.copies
    lives = int(copies.sum())
    if lives > 8 * _TRIAL_LIVES:  # A few lives first: they show a fault or a huge result at once.
        trial = work(cohort.sample(copies, _TRIAL_LIVES))
        records = lives * float(trial.records.mean())
        row_bytes = bytes_per_row(init) + 8 * (len(cohort.clocks) + 5 + 3 * len(trial.after))
        require_memory(records * row_bytes, f"{lives:,} lives, in about {records:,.0f} records,", TOO_LARGE)
    size, parts = whole_number(chunk_size, "chunk_size"), []
    n_jobs = 1 if lives <= size and n_jobs is None else n_jobs
    chunks, dealt = tee(cohort.chunks(copies, size))
    with progress_bar(progress, lives, "lives") as bar, closing(run_tasks(work, dealt, n_jobs, executor)) as results:
        for stays, chunk in zip(results, chunks, strict=True):
            chunk.setting.memo.clear()
            parts.append((chunk, stays))
            bar.update(len(stays.records))
    keep_ids = isinstance(n, int | float | np.number) and n == 1
    return assemble(cohort, parts, event_names(simulation.model), keep_ids, n_jobs)


def event_names(model: StateModel) -> tuple[str, ...]:
    """The events that a model declares. An attribute of that name may also be something of its own."""
    names = getattr(model, "events", ())
    is_declared = isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)
    return tuple(names) if is_declared else ()


def as_state_model(model: Any) -> StateModel:
    """The model itself, or `Transitions` for a nested dict."""
    if isinstance(model, Mapping) and not isinstance(model, Transitions):
        return Transitions(model)
    if lacking := [name for name in ("states", "absorbing", "step") if not hasattr(model, name)]:
        raise LexisError(
            f"model must be Transitions, a dict {{from_state: {{to_state: rate}}}} or a StateModel. "
            f"This {type(model).__name__} has no {listed(lacking)}."
        )
    states = list(model.states)
    if len(set(states)) < len(states) or not set(model.absorbing) <= set(states):
        raise LexisError("A model's states must all differ, and must include its absorbing states.")
    return model


@dataclass(frozen=True, eq=False)
class Simulation:
    """A prepared model, its starting persons, and how many lives each of them gets."""

    model: StateModel
    cohort: Cohort
    copies: Integers

    @classmethod
    def plan(cls, model: Any, init: Lexis, n: Any, t_range: float, time_pts: Any = None) -> Simulation:
        model, init = as_state_model(model), require_lexis(init, "init")
        if time_pts is not None:
            time_pts = finite_times(time_pts, "time_pts", init._unit, dates=False)
            if len(time_pts) < 2 or time_pts[0] != 0 or (np.diff(time_pts) <= 0).any():
                raise LexisError("time_pts must start at 0 and increase.")
            t_range = time_pts[-1]
        t_range = time_length(t_range, "t_range", init._unit)
        if hasattr(model, "prepare"):
            model = as_state_model(model.prepare(Run(init, t_range, time_pts)))
        cohort = Cohort(init, model.states, model.absorbing, t_range)
        cohort.require_distinct_ids()
        return cls(model, cohort, cohort.copies(n))
