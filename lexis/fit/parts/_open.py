"""Open follow-up in any of its forms."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from lexis._support.parallel import progress_bar
from lexis.fit._events import Transition
from lexis.fit.parts._source import Request, Source, in_memory
from lexis.fit.parts._stored import example_records, from_store
from lexis.fit.parts._stores import store_of
from lexis.frame._lexis import require_lexis


@contextmanager
def open_source(L: Any, request: Request, executor: Any, progress: bool | None) -> Iterator[Source]:
    """The records that the request chooses, with a bar that counts those read in all passes."""
    store = store_of(L, executor)
    source = in_memory(L, request, executor) if store is None else from_store(store, request, executor is not None)
    with progress_bar(progress, None, "records") as bar:
        yield replace(source, bar=bar)


def transitions_in(L: Any, executor: Any) -> list[Transition]:
    """The transitions that occur."""
    store = store_of(L, executor)
    records = (require_lexis(L, "L") if store is None else example_records(store, Request()))._records()
    return [(records.states[origin], records.states[target]) for origin, target in records.transitions()]
