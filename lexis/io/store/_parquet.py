"""Follow-up as Parquet: an ordinary table, with the time scales and the levels as JSON in its metadata."""

import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lexis._support.errors import LexisError
from lexis.followup._scales import Scale, Scales
from lexis.io._paths import reading
from lexis.io._values import Writer, envelope, read_value
from lexis.io.store._r_files import level_texts
from lexis.io.tables._parquet import FORMAT, KEY, VERSION, read_frame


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
    document = json.dumps(envelope(FORMAT, VERSION) | Writer().write(described))
    try:
        table = pa.Table.from_pandas(frame)
    except (pa.ArrowException, OverflowError) as error:
        raise LexisError(
            f"Parquet cannot hold a column: {error}. Convert it, as with .astype(str), or drop it."
        ) from None
    with file.open("wb") as stream:
        pq.write_table(
            table.replace_schema_metadata(table.schema.metadata | {KEY: document}), stream, write_page_checksum=True
        )


def read_parquet(file: Path) -> tuple[pd.DataFrame, Scales]:
    """The frame, and its time scales."""
    frame, document = read_frame(file, None)
    if document is None:
        raise LexisError(f"{file.name} names no time scales. Read it with read_table, and give that to Lexis.")
    with reading(file.name, "Parquet"):
        scales = read_value(document["time_scales"])
        return frame, tuple(Scale(s["name"], s["since"], s["breaks"] and tuple(s["breaks"])) for s in scales)
