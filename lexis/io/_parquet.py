"""Follow-up as Parquet: an ordinary table, with the time scales and the levels as JSON in its metadata."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lexis._support.errors import LexisError
from lexis.followup._scales import Scale, Scales
from lexis.io._options import Options
from lexis.io._paths import reading
from lexis.io._r_files import level_texts
from lexis.io._values import Writer, envelope, opened, read_value

_FORMAT, _VERSION, _KEY = "lexis-follow-up", 1, b"lexis"


def is_parquet(file: Path) -> bool:
    """By its suffix or its first bytes."""
    with file.open("rb") as stream:
        return file.suffix.lower() in (".parquet", ".pq") or stream.read(5) == b"PAR1\x15"


def write_parquet(frame: pd.DataFrame, scales: Scales, file: Path) -> None:
    """Categories are stored as text, since Parquet keeps no others, and their levels in the metadata."""
    frame, categories = frame.copy(deep=False), {}
    for name, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.categories.tolist()
            categories[name] = {"levels": levels, "labels": level_texts(column), "ordered": bool(column.cat.ordered)}
            frame[name] = column.cat.rename_categories(categories[name]["labels"])
    frame.attrs = {}
    described = {
        "time_scales": [{"name": s.name, "since": s.since, "breaks": s.breaks and list(s.breaks)} for s in scales],
        "categories": categories,
    }
    document = json.dumps(envelope(_FORMAT, _VERSION) | Writer().write(described))
    try:
        table = pa.Table.from_pandas(frame)
    except (pa.ArrowException, OverflowError) as error:
        raise LexisError(
            f"Parquet cannot hold a column: {error}. Convert it, as with .astype(str), or drop it."
        ) from None
    with file.open("wb") as stream:
        pq.write_table(
            table.replace_schema_metadata(table.schema.metadata | {_KEY: document}), stream, write_page_checksum=True
        )


def read_parquet(file: Path) -> tuple[pd.DataFrame, Scales]:
    """The frame, and its time scales."""
    frame, document = _read(file, None)
    if document is None:
        raise LexisError(f"{file.name} names no time scales. Read it with read_table, and give that to Lexis.")
    with reading(file.name, "Parquet"):
        scales = read_value(document["time_scales"])
        return frame, tuple(Scale(s["name"], s["since"], s["breaks"] and tuple(s["breaks"])) for s in scales)


def read_parquet_table(file: Path, options: Options) -> pd.DataFrame:
    """Any Parquet file's table. A named index becomes a column."""
    frame = _read(file, options)[0]
    return frame.reset_index(drop=any(name is None or name in frame.columns for name in frame.index.names))


def _read(file: Path, options: Options | None) -> tuple[pd.DataFrame, dict[str, Any] | None]:
    with reading(file.name, "Parquet"), file.open("rb") as stream:
        parquet = pq.ParquetFile(stream, page_checksum_verification=True)
        stored = (parquet.schema_arrow.metadata or {}).get(_KEY)
        document = None if stored is None else opened(stored, _FORMAT, _VERSION, file.name)
        chosen = options.chosen(parquet.schema_arrow.names) if options and options.columns else None
        frame = parquet.read(chosen).to_pandas()
        for name, about in read_value(document["categories"] if document else {}).items():
            if name in frame.columns:
                frame[name] = _with_levels(frame[name].astype("category"), about)
    return frame, document


def _with_levels(column: pd.Series, about: dict[str, Any]) -> pd.Categorical:
    position = {label: k for k, label in enumerate(about["labels"])}
    codes = np.array([*(position[label] for label in column.cat.categories), -1], dtype=np.int32)
    levels = pd.Index(about["levels"], tupleize_cols=False)
    return pd.Categorical.from_codes(codes[column.cat.codes], levels, about["ordered"])
