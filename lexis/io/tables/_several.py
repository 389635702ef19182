"""Read one file or several as one table, with one type for each column."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lexis._support.errors import LexisError, listed, warn
from lexis.io.tables._columns import from_cells, from_typed
from lexis.io.tables._formats import Cells, read_file
from lexis.io.tables._options import Options


def read_files(files: Sequence[Path], options: Options) -> pd.DataFrame:
    """Text files with one separator are typed as one file. Others may follow other conventions, so each by itself."""
    if len(files) == 1:
        return _typed(read_file(files[0], options), options)
    parts = []
    for file in files:
        with _naming(file.name):
            parts.append((file.name, read_file(file, options)))
    runs = itertools.groupby(parts, lambda part: (isinstance(part[1], Cells) and part[1].separator) or id(part))
    names, tables = zip(*(_joined(list(run)) for _, run in runs), strict=True)

    def typed(options: Options) -> list[pd.DataFrame]:
        frames = []
        for name, table in zip(names, tables, strict=True):
            with _naming(name):
                frames.append(_typed(table, options))
        return frames

    frames = typed(options)
    if len(frames) == 1:
        return frames[0]
    _require_same_columns(names, frames)
    codes = [column for column in frames[0].columns if _must_be_text(column, names, frames)]
    if codes:
        frames = typed(replace(options, text=[*options.text, *codes]))
    table = pd.DataFrame({column: _stacked([frame[column] for frame in frames]) for column in frames[0].columns})
    for column in codes:
        values = table[column].dropna().drop_duplicates().astype(str)
        if (twice := values.str.lstrip("0").duplicated(keep=False)).any():
            warn(
                f"The column {column!r} is text in some files and numbers in others, which have lost their leading "
                f"zeros, as in {listed(values[twice], 2)}. Restore them with .str.zfill(width)."
            )
    return table


def _typed(table: pd.DataFrame | Cells, options: Options) -> pd.DataFrame:
    if isinstance(table, Cells):
        return from_cells(table.columns, options, "." if table.separator == "," else None)
    return from_typed(table, options)


@contextmanager
def _naming(files: str) -> Iterator[None]:
    try:
        yield
    except LexisError as error:
        if files in str(error):
            raise
        raise LexisError(f"In {files}: {error}") from None


def _joined(run: list[tuple[str, Any]]) -> tuple[str, pd.DataFrame | Cells]:
    if len(run) == 1:
        return run[0]
    names, tables = zip(*run, strict=True)
    _require_same_columns(names, tables)
    columns = {
        column: pa.chunked_array([chunk for table in tables for chunk in table.columns[column].chunks], pa.string())
        for column in tables[0].columns
    }
    return f"{names[0]} to {names[-1]}", Cells(columns, tables[0].separator)


def _require_same_columns(names: Sequence[str], tables: Sequence[Any]) -> None:
    for name, table in zip(names, tables, strict=True):
        if odd := sorted(set(table.columns) ^ set(tables[0].columns)):
            raise LexisError(
                f"{names[0]} and {name} differ in their columns: only one has {listed(odd)}. "
                "Give those that all files have in columns=, or read the files one by one."
            )


def _kind(values: pd.Series) -> str:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "labels"
    kinds = {"b": "truth values", "M": "dates", "m": "time spans"} | dict.fromkeys("iuf", "numbers")
    return kinds.get(values.dtype.kind, "text")


def _must_be_text(column: str, names: Sequence[str], frames: Sequence[pd.DataFrame]) -> bool:
    """Whether the files' types have nothing else in common. Those that have not even that are refused."""
    parts = [frame[column] for frame in frames]
    kinds = {_kind(part): name for name, part in zip(names, parts, strict=True) if part.count()}
    if set(kinds) == {"numbers"}:  # A gap would make long ids floats, and round them.
        long = any(part.dtype.kind in "iu" and part.count() and part.abs().max() >= 2**53 for part in parts)
        return long and any(part.dtype.kind not in "iu" for part in parts)
    if len(kinds) < 2 or set(kinds) == {"labels", "text"}:
        return False
    if set(kinds) == {"numbers", "text"}:
        return True
    raise LexisError(
        f"The column {column!r} holds {' and '.join(f'{kind} in {name}' for kind, name in kinds.items())}. "
        "Make them agree with dates=, labels=False or text=, or read the files one by one."
    )


def _stacked(parts: list[pd.Series]) -> pd.Series:
    filled = [part for part in parts if part.count()] or parts[:1]
    if any(_kind(part) == "labels" for part in filled) and any(part.dtype != filled[0].dtype for part in filled):
        levels = dict.fromkeys(level for part in filled for level in part.astype("category").cat.categories)
        parts = [part.astype(object).astype(pd.CategoricalDtype(list(levels))) for part in parts]
        return pd.concat(parts, ignore_index=True)
    like = filled[0].iloc[:0].reset_index(drop=True)
    like = like.astype("boolean") if like.dtype == np.bool_ else like
    parts = [part if part.count() else like.reindex(range(len(part))) for part in parts if len(part)]
    return pd.concat(parts or [like], ignore_index=True)
