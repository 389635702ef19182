"""A source whose parts lie in a store, and are read anew in each pass."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, require_columns
from lexis._support.errors import LexisError
from lexis.fit._events import select_events
from lexis.fit._provenance import Provenance
from lexis.fit._tracing import trace_columns
from lexis.fit.parts._agreement import differences, some_persons, warn_of_shared_persons
from lexis.fit.parts._batch import Batch, stacked
from lexis.fit.parts._source import Choice, Request, Source, head_of
from lexis.fit.parts._stores import Store
from lexis.frame._lexis import Lexis


def from_store(store: Store, request: Request, remote: bool) -> Source:
    """Check that the parts belong together, and choose the records at risk."""
    for name in ("weights", "cluster"):
        if not isinstance(getattr(request, name), str | None):
            raise LexisError(f"For follow-up in parts, {name} must be the name of a column.")
    wanted = request.wants
    examples = example_records(store, request)
    selection = select_events(examples, request.from_, request.to, request.paired, request.event)
    at_risk = tuple(dict.fromkeys(examples["lex_Cst"].take(selection.rows)))
    choice = Choice(at_risk, selection.transitions, request)

    def run(function: Callable[[Batch], Any]) -> Iterable[Any]:
        return store.map(partial(_on_batch, function, choice), wanted)

    def trace(columns: Sequence[str], **options: Any) -> Provenance:
        found = store.map(partial(_traced, choice, columns, options), wanted)
        return reduce(_pooled, (own for own in found if own is not None))[1]

    batch = choice.batch(examples)
    if not len(batch):
        raise LexisError(f"No records of {selection.subject} have risk time and a weight above 0.")
    return Source(run, head_of(batch), selection.transitions, selection.subject, trace, remote)


def example_records(store: Store, request: Request) -> Lexis:
    """A few records that show every pair of states in every part."""
    found = zip(store.names, store.map(partial(_shown, request), request.wants), strict=True)
    filled = [(name, examples, persons) for name, (examples, persons) in found if len(examples)]
    if not filled:
        raise LexisError("The parts hold no records.")
    first_name, first, _ = filled[0]
    for name, part, _ in filled:
        for what, fault in differences(first, part, request):
            raise LexisError(f"The {what} of {name} differ from those of {first_name}: {fault}.")
    if request.formula:
        warn_of_shared_persons({name: persons for name, _, persons in filled}, request)
    frame = stacked([pd.DataFrame(part) for _, part, _ in filled])
    return Lexis._adopt(frame, first._declared_scales, first._roles)


def _on_batch(function: Callable[[Batch], Any], choice: Choice, part: Lexis) -> Any:
    return function(choice.batch(part)) if len(part) else (0, None)


def _shown(request: Request, part: Lexis) -> tuple[Lexis, pd.DataFrame]:
    return _examples(request, part), some_persons(part)


def _examples(request: Request, part: Lexis) -> Lexis:
    records = part._records()
    kinds = (records.current.astype(np.intp) * len(records.states) + records.exit) * 2
    if isinstance(request.event, str):
        require_columns(part, [request.event], "for event")
        kinds += as_floats(part[request.event], f"The flags in {request.event!r}") == 1
    counts = records.duration > 0
    if request.weights is not None:
        require_columns(part, [request.weights], "for weights")
        counts &= as_floats(part[request.weights], "weights") > 0
    rows = [np.flatnonzero((kinds == kind) & counts)[:4] for kind in np.flatnonzero(np.bincount(kinds))]
    rows += [np.array([(kinds == kind).argmax()]) for kind in np.flatnonzero(np.bincount(kinds))]
    columns = [name for name in part.columns if name in records.times or request.wants(str(name))]
    return part.iloc[np.unique(np.concatenate([np.empty(0, np.intp), *rows]))][columns]


def _traced(choice: Choice, columns: Sequence[str], options: dict[str, Any], part: Lexis) -> Any:
    if not len(part) or not len(batch := choice.batch(part)):
        return None
    return batch.duration.sum(), trace_columns(
        part, np.sort(batch.rows), columns, event=choice.request.event, **options
    )


def _pooled(left: tuple[float, Provenance], right: tuple[float, Provenance]) -> tuple[float, Provenance]:
    """The provenance of two parts, each given with its risk time."""
    (time, a), (other_time, b) = left, right
    spans = {n: (min(a.spans.get(n, s)[0], s[0]), max(a.spans.get(n, s)[1], s[1])) for n, s in b.spans.items()}
    return time + other_time, replace(
        a,
        running=tuple(dict.fromkeys([*a.running, *b.running])),
        record_length=float(f"{(time * a.record_length + other_time * b.record_length) / (time + other_time):.3g}"),
        clocks={**b.clocks, **a.clocks},
        fixed=tuple(name for name in a.fixed if name in b.fixed),
        zeroed=tuple(dict.fromkeys([*a.zeroed, *b.zeroed])),
        by_state={**b.by_state, **a.by_state},
        set_at={**b.set_at, **a.set_at},
        speeds={**b.speeds, **a.speeds},
        spans={**a.spans, **spans},
        at_risk=tuple(state for state in a.states if state in (*a.at_risk, *b.at_risk)),
    )
