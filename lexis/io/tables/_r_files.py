"""Read a data frame from one of R's files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.r_data import r_data_frame, read_r_objects
from lexis.io.tables._labelled import with_labels
from lexis.io.tables._options import Options, choose_table

R_SUFFIXES = (".rds", ".rda", ".rdata")


def read_r_table(file: Path, options: Options) -> pd.DataFrame:
    """The file's data frame, with R's names."""

    def labelled(values: Any, attributes: Any) -> Any:
        labels = attributes.get("labels")
        column = r_data_frame(
            {"x": np.ma.asarray(values) if np.ma.is_masked(values) else np.asarray(values)},
            {"names": ["x"], "row.names": range(len(values))},
        )["x"]
        if not options.labels or not hasattr(labels, "coords"):
            return column.array
        names = labels.coords[labels.dims[0]].values.tolist()
        return with_labels(column.rename(None), dict(zip(labels.values.tolist(), names, strict=True)))

    found = read_r_objects(file.read_bytes(), file.name, {"haven_labelled": labelled})
    return choose_object(found, pd.DataFrame, options.table, "data frame", file)


def choose_object(found: Any, kind: type, name: str | None, what: str, file: Path) -> Any:
    """The file's object of this kind: the named one, or the only one."""
    objects = found if isinstance(found, dict) else {name or file.stem: found}
    return choose_table(
        {str(key): item for key, item in objects.items() if isinstance(item, kind)}, name, what, file.name
    )
