"""Whether parts belong together: the same scales, states and kinds of column, and no person twice."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from lexis._support.errors import listed, warn
from lexis.fit.parts._source import Request
from lexis.frame._lexis import Lexis

_PERSONS = 32
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}


def differences(first: Lexis, part: Lexis, request: Request) -> Iterator[tuple[str, str]]:
    """What differs between the example records of two parts, and how."""
    ours, theirs = (
        {s.name: replace(s, breaks=None, pace=float(f"{s.pace:.9g}")) for s in own._declared_scales}
        for own in (first, part)
    )
    if ours.keys() != theirs.keys():
        yield "time scales", f"it has {listed(theirs)}, and not {listed(ours)}"
    for name in (name for name in ours if ours[name] != theirs[name]):
        yield "time scales", f"{name!r} starts in other states, or has another unit"
    if set(first.states) != set(part.states):
        yield "states", f"it has {listed(part.states)}, and not {listed(first.states)}. Give all parts the same states"
    for name in (name for name in {*first.columns} ^ {*part.columns} if request.names(str(name))):
        yield "columns", f"it {'has' if name in part.columns else 'lacks'} {name!r}"
    for name in (name for name in first.columns.intersection(part.columns) if name != request.event):
        kinds = _kind_of(first[name]), _kind_of(part[name])
        if None not in kinds and kinds[0] != kinds[1]:
            yield "columns", f"{name!r} holds {kinds[1]}, and not {kinds[0]}"
        levels = [list(getattr(own[name].dtype, "categories", ())) for own in (first, part)]
        if f"{name}.cat.codes" in request.formula and levels[0] != levels[1]:
            yield "columns", f"{name!r} has other categories, so its codes mean something else"


def _kind_of(column: pd.Series) -> str | None:
    """What a formula takes it for. None if it has no values to tell by."""
    if column.isna().all():
        return None
    kind = pd.api.types.infer_dtype(column.dropna().astype(object))
    if kind in _NUMBERS:
        return "numbers as categories" if isinstance(column.dtype, pd.CategoricalDtype) else "numbers"
    return {"string": "text", "boolean": "True and False"}.get(kind, f"values of the type {kind}")


def some_persons(part: Lexis) -> pd.DataFrame:
    """A record for each of the ids with the lowest hashes, so that parts which share many ids show the same ones."""
    records = part._records()
    ids = records.ids.to_numpy()
    hashes = pd.util.hash_array(ids.astype(float) if ids.dtype.kind in "iuf" else ids.astype(object))
    low = np.arange(len(ids))
    if len(ids) > 256 * _PERSONS:
        low = np.flatnonzero(hashes <= np.partition(hashes, 256 * _PERSONS)[256 * _PERSONS])
    rows = low[np.unique(hashes[low], return_index=True)[1][:_PERSONS]]
    start = records.clock[rows] if len(rows) else np.empty(0)
    whole = sum(np.nan_to_num(times[rows]) for times in records.times.values()) + records.duration[rows]
    return pd.DataFrame({"id": hashes[rows], "start": start, "end": start + records.duration[rows], "whole": whole})


def warn_of_shared_persons(persons: Mapping[str, pd.DataFrame], request: Request) -> None:
    """An id may go on in another part, but not be followed in two at the same time."""
    found = pd.concat([own.assign(part=name) for name, own in persons.items()], ignore_index=True)
    found = found.sort_values(["id", "start", "whole"], kind="stable", ignore_index=True)
    before, after = found[:-1], found[1:].reset_index(drop=True)
    overlaps = (before["id"] == after["id"]) & (after["start"] < before["end"] - 1e-6)
    same = (before["whole"] == after["whole"])[overlaps]
    pairs = np.sort(np.column_stack([before["part"], after["part"]])[overlaps], axis=1)
    repeated = same.groupby([pairs[:, 0], pairs[:, 1]]).all() if len(same) else same
    if repeated.any():
        one, other = repeated.index[repeated][0]
        warn(f"{one} and {other} hold the same records, which so count twice. Remove the copy from the parts.")
    elif len(pairs) and request.cluster == "lex_id":
        warn(
            f"{pairs[0, 0]} and {pairs[0, 1]} follow the same lex_id at the same time, so the robust errors take "
            "different persons for one. Give Lexis an id= that tells persons apart across all parts."
        )
