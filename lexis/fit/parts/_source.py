"""The records of a fit, wherever they lie. All that a fit can do with them is to add up a function of batches."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, per_row
from lexis._support.errors import LexisError
from lexis._support.parallel import run_tasks, stop_if_abandoned
from lexis._support.types import Array, Integers, State
from lexis.fit._events import Selection, Transition, cluster_codes, row_weights, select_events
from lexis.fit._provenance import Provenance
from lexis.fit._tracing import trace_columns
from lexis.fit.parts._batch import Batch, at_starts, stacked
from lexis.fit.parts._zeroed import with_zeros_held
from lexis.followup._scales import RESERVED
from lexis.frame._lexis import Lexis

Total = TypeVar("Total")
Step = Callable[[Batch], Batch]

_BATCH = 2**15


@dataclass(frozen=True)
class Request:
    """The arguments of a fit that choose and weigh its records. `cluster` is None unless errors are robust.

    Of a file, only the columns that these arguments or the `formula` mention are read, and `columns`: None for all.
    In a `continuous` fit the time scales run within the records.
    """

    from_: Any = None
    to: Any = None
    paired: bool = False
    event: Any = None
    weights: Any = None
    cluster: Any = None
    formula: str = ""
    columns: Sequence[str] | None = ()
    continuous: bool = False

    def wants(self, name: str) -> bool:
        """Whether the fit may read the column."""
        return self.columns is None or name in (*self.columns, *RESERVED) or self.names(name)

    def names(self, column: str) -> bool:
        """Whether the formula or an argument mentions it."""
        named = [given for given in (self.event, self.weights, self.cluster) if isinstance(given, str)]
        return column in named or re.search(rf"(?<!\w){re.escape(column)}(?!\w)", self.formula) is not None


@dataclass(frozen=True)
class Choice:
    """The records at risk and their events, once they are decided: by all parts together, or by an earlier fit."""

    at_risk: tuple[State, ...]
    transitions: tuple[Transition, ...]
    request: Request

    def batch(self, part: Lexis) -> Batch:
        records, flag = part._records(), self.request.event
        rows = np.flatnonzero(np.array([state in self.at_risk for state in records.states])[records.current])
        if flag is None:
            wanted = np.array([[(a, b) in self.transitions for b in records.states] for a in records.states])
            event = wanted[records.current[rows], records.exit[rows]]
        else:
            flags = as_floats(part[flag].take(rows), f"The flags in {flag!r}")
            if ((flags != 0) & (flags != 1)).any():
                select_events(part, list(self.at_risk), None, event=flag)  # It words the refusal.
            event = flags == 1
        return batch_of(part, Selection(rows, event, self.transitions, flag), self.request)


@dataclass(frozen=True, eq=False)
class Source:
    """`run` applies a function to each part, and yields the results in order.

    `head` holds a few records, and `trace` takes the arguments of `trace_columns` that follow the rows. The records
    of a `remote` source stay where they are.
    """

    run: Callable[[Callable[[Batch], Any]], Iterable[Any]]
    head: Batch
    transitions: tuple[Transition, ...] = ()
    subject: str = ""
    trace: Callable[..., Provenance] = Provenance
    remote: bool = False
    steps: tuple[Step, ...] = ()
    bar: Any = None

    def total(self, function: Callable[[Batch], Total]) -> Total:
        """The sum of the function over all batches. Tuples add place by place, lists join, and None is nothing."""
        total: Any = None
        for records, found in self.run(partial(_part_total, function, self.steps)):
            total = _added(total, found)
            if self.bar is not None:
                self.bar.update(records)
        return total

    def through(self, step: Step) -> Source:
        """The source of what `step` makes of each batch."""
        return replace(self, steps=(*self.steps, step))

    def gathered(self, columns: Sequence[str] | None) -> Source:
        """These records, which must be few, in memory."""
        frames, durations, events, weights = self.total(partial(_copied, columns))
        frame = stacked(frames)
        duration, event, weight = (np.concatenate(values) for values in (durations, events, weights))
        batch = Batch(frame, self.head.scales, self.head.unit, np.arange(len(frame)), duration, event, weight)
        return source_of(replace(batch, zeroed=self.head.zeroed))


def source_of(batch: Batch) -> Source:
    """The records of one batch of any size."""
    return Source(partial(_run_in_memory, batch), head_of(batch))


def in_memory(L: Lexis, request: Request, executor: Any = None) -> Source:
    """The records of one Lexis."""
    selection = select_events(L, request.from_, request.to, request.paired, request.event)
    batch = batch_of(L, selection, request)
    if not batch.event.any():
        raise LexisError(f"No events of {selection.subject} have a weight above 0.")
    trace = partial(trace_columns, L, batch.rows, event=selection.flag)
    run = partial(_run_in_memory, batch) if executor is None else partial(_run_on, executor, request, batch)
    return Source(run, head_of(batch), selection.transitions, selection.subject, trace)


def batch_of(L: Lexis, selection: Selection, request: Request) -> Batch:
    """The selected records that have risk time and weight."""
    rows, records = selection.rows, L._records()
    clusters = None if request.cluster is None else _cluster_labels(L, request.cluster, rows)
    weights = row_weights(L, request.weights, rows)
    frame, duration = pd.DataFrame(L, copy=False), records.duration[rows]
    batch = Batch(frame, tuple(records.times), records.unit, rows, duration, selection.event, weights, clusters)
    if request.continuous:
        batch = with_zeros_held(batch, records, request.wants)
    counts = batch.duration > 0
    if (faulty := ~counts & batch.event).any():
        raise LexisError(
            f"There is an event without risk time in {batch.described(faulty)}. Give them some, or drop them."
        )
    counts = counts if weights is None else counts & (weights > 0)
    batch = batch if counts.all() else batch.take(counts)
    if batch.clusters is not None and (batch.clusters[1:] < batch.clusters[:-1]).any():
        batch = batch.take(np.argsort(batch.clusters, kind="stable"))
    return batch


def head_of(batch: Batch) -> Batch:
    """A few records from all over the batch."""
    return batch.take(np.unique(np.linspace(0, len(batch) - 1, 64).astype(np.intp)))


def _cluster_labels(L: Lexis, cluster: Any, rows: Integers) -> Array:
    """Labels that can be sorted, and that mean the same in every part."""
    labels = per_row(cluster, L, "cluster").take(rows)
    if labels.isna().any():
        cluster_codes(L, cluster, rows)  # It words the refusal.
    values = np.asarray(labels)
    if values.dtype.kind in "mM":  # Parts may hold them in different units.
        return values.astype(f"{values.dtype.kind}8[us]").view(np.int64)
    return values if values.dtype.kind in "iufb" else values.astype(str)


def _run_in_memory(batch: Batch, function: Callable[[Batch], Any]) -> Iterable[Any]:
    return run_tasks(function, batch.chunks(_BATCH), None if len(batch) > _BATCH else 1)


def _run_on(executor: Any, request: Request, batch: Batch, function: Callable[[Batch], Any]) -> Iterable[Any]:
    """Send each worker its own rows alone."""
    columns = [name for name in batch.frame.columns if name in batch.scales or request.wants(str(name))]
    parts = (replace(p, frame=batch.frame.take(p.rows)[columns], rows=np.arange(len(p))) for p in batch.chunks(_BATCH))
    return run_tasks(function, parts, None, executor)


def _part_total(function: Callable[[Batch], Any], steps: Sequence[Step], part: Batch) -> tuple[int, Any]:
    total = None
    for batch in part.chunks(_BATCH):
        stop_if_abandoned()
        for step in steps:
            batch = step(batch) if len(batch) else batch
        if len(batch):
            total = _added(total, function(batch))
    return len(part), total


def _added(left: Any, right: Any) -> Any:
    if left is None or right is None:
        return right if left is None else left
    return tuple(map(_added, left, right)) if isinstance(left, tuple) else left + right


def _copied(columns: Sequence[str] | None, batch: Batch) -> tuple[list[Any], ...]:
    names = None if columns is None else dict.fromkeys(["lex_id", *columns])
    frame = at_starts(batch).frame(names)
    return [frame], [batch.duration], [batch.event], [batch.weighted(np.ones(len(batch)))]
