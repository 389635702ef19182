"""Follow-up as Parquet: an ordinary table, with the time scales and the levels as JSON in its metadata."""

import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lexis._support.errors import LexisError
from lexis.followup._scales import Scales
from lexis.frame._roles import Roles
from lexis.io._paths import reading
from lexis.io._values import Writer, envelope
from lexis.io.store._description import describe, described_by, version_for
from lexis.io.store._r_files import level_texts
from lexis.io.tables._parquet import FORMAT, KEY, read_frame


def write_parquet(frame: pd.DataFrame, scales: Scales, roles: Roles, file: Path) -> None:
    """Categories are stored as text, since Parquet keeps no others, and their levels in the metadata."""
    frame, categories = frame.copy(deep=False), {}
    for name, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.categories.tolist()
            categories[name] = {"levels": levels, "labels": level_texts(column), "ordered": bool(column.cat.ordered)}
            frame[name] = column.cat.rename_categories(categories[name]["labels"])
    frame.attrs = {}
    described = describe(scales, roles) | {"categories": categories}
    document = json.dumps(envelope(FORMAT, version_for(scales, roles)) | Writer().write(described))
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


def read_parquet(file: Path) -> tuple[pd.DataFrame, Scales, Roles]:
    """The frame, its time scales and the roles of its columns."""
    frame, document = read_frame(file, None)
    if document is None:
        raise LexisError(f"{file.name} names no time scales. Read it with read_table, and give that to Lexis.")
    with reading(file.name, "Parquet"):
        return frame, *described_by(document)
