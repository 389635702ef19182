"""Read R's RData files as pandas objects."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError


def read_r_objects(content: bytes, name: str) -> Any:
    """What the bytes of an RData file hold, with R's dates as datetimes."""
    import rdata

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, attributes: _dates(_floats(days)),
        "cal.yr": lambda years, attributes: _floats(years),
        "data.frame": _data_frame,
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rdata remarks on every class that it has no constructor for.
            return rdata.conversion.convert(rdata.parser.parse_data(content), constructors)
    except Exception as error:
        raise LexisError(f"{name} is not a whole R data file: {error!r}.") from error


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _dates(days: Any) -> Any:
    # Not pandas' to_datetime(unit="D"), which at random overflows on a missing value.
    whole = np.floor(np.nan_to_num(days)).astype(np.int64).astype("datetime64[D]")
    return np.where(np.isnan(days), np.datetime64("NaT", "D"), whole).astype("datetime64[ns]")


def _data_frame(columns: Any, attributes: Any) -> pd.DataFrame:
    import rdata

    frame = rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](columns, attributes).reset_index(drop=True)
    frame.columns = [str(name) for name in frame.columns]
    for name, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            frame[name] = column.cat.rename_categories([str(level) for level in column.cat.categories])
        elif column.dtype.kind == "i":
            frame[name] = column.astype("float64" if column.hasnans else "int64")
        elif column.dtype.kind == "b" and not column.hasnans:
            frame[name] = column.astype(bool)
    return frame
