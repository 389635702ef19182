"""Read a Parquet file as a table, with the levels that `write_lexis` keeps in its metadata."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from lexis.io._paths import reading
from lexis.io._values import opened, read_value
from lexis.io.tables._options import Options

FORMAT, VERSION, KEY = "lexis-follow-up", 2, b"lexis"


def is_parquet(file: Path) -> bool:
    """By its suffix or its first bytes."""
    with file.open("rb") as stream:
        return file.suffix.lower() in (".parquet", ".pq") or stream.read(5) == b"PAR1\x15"


def read_parquet_table(file: Path, options: Options) -> pd.DataFrame:
    """Any Parquet file's table. A named index becomes a column."""
    frame = read_frame(file, options.chosen if options.columns else None)[0]
    return frame.reset_index(drop=any(name is None or name in frame.columns for name in frame.index.names))


def read_frame(
    file: Path, choose: Callable[[list[str]], list[str]] | None
) -> tuple[pd.DataFrame, dict[str, Any] | None]:
    """The table, and what `write_lexis` said of it, if anything. `choose` picks among the names of its columns."""
    with reading(file.name, "Parquet"), file.open("rb") as stream:
        parquet = pq.ParquetFile(stream, page_checksum_verification=True)
        stored = (parquet.schema_arrow.metadata or {}).get(KEY)
        document = None if stored is None else opened(stored, FORMAT, VERSION, file.name)
        chosen = None if choose is None else choose(parquet.schema_arrow.names)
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
