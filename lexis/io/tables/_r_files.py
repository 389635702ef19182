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
    coded: dict[int, tuple[Any, dict[Any, str]]] = {}

    def labelled(values: Any, attributes: Any) -> Any:
        """Its labels wait for the data frame, since what means missing may depend on the column's name."""
        column = r_data_frame(
            {"x": np.ma.asarray(values) if np.ma.is_masked(values) else np.asarray(values)},
            {"names": ["x"], "row.names": range(len(values))},
        )["x"]
        if "na_values" in attributes:  # What SPSS declared missing.
            column = column.mask(column.isin(np.asarray(attributes["na_values"]).tolist()))
        if "na_range" in attributes:
            column = column.mask(column.between(*np.asarray(attributes["na_range"]).tolist()))
        array, labels = column.array, attributes.get("labels")
        if options.labels and hasattr(labels, "coords"):
            names = labels.coords[labels.dims[0]].values.tolist()
            coded[id(array)] = array, dict(zip(labels.values.tolist(), names, strict=True))
        return array

    def with_label_sets(columns: Any, attributes: Any) -> pd.DataFrame:
        frame = r_data_frame(columns, attributes)
        frame.attrs["labels"] = {str(name): coded[id(own)][1] for name, own in columns.items() if id(own) in coded}
        return frame

    classes = {"haven_labelled": labelled, "data.frame": with_label_sets}
    found = read_r_objects(file.read_bytes(), file.name, classes, options.encoding)
    frame = choose_object(found, pd.DataFrame, options.table, "data frame", file)
    for name, labels in frame.attrs.pop("labels", {}).items():
        if name in (options.columns or [name]):
            frame[name] = with_labels(frame[name], labels, options.markers(name))
    return frame


def choose_object(found: Any, kind: type, name: str | None, what: str, file: Path) -> Any:
    """The file's object of this kind: the named one, or the only one."""
    objects = found if isinstance(found, dict) else {name or file.stem: found}
    return choose_table(
        {str(key): item for key, item in objects.items() if isinstance(item, kind)}, name, what, file.name
    )
