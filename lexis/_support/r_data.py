"""Read R's RDS and RData files as pandas objects."""

import codecs
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.dates import DATE_DTYPE, days_as_dates
from lexis._support.errors import LexisError, warn
from lexis._support.packed import decompressed

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def read_r_objects(
    content: bytes,
    name: str,
    classes: Mapping[str, Callable[[Any, Any], Any]] | None = None,
    encoding: str | None = None,
) -> Any:
    """What the bytes of an R data file hold, with R's dates as datetimes.

    `classes` maps further R classes to functions of an object's value and attributes. `encoding` is that of the
    texts that are not marked with one.
    """
    import rdata

    from lexis._support.r_compact import expanders

    constructors: dict[Any, Any] = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, attributes: days_as_dates(_floats(days)),
        "POSIXct": _clock_times,
        "difftime": lambda spans, attributes: pd.array(_spans(_floats(spans) * _SECONDS[attributes["units"][0]])),
        "cal.yr": lambda years, attributes: _floats(years),
        "integer64": _long_integers,
        "factor": _factor,
        "ordered": _factor,
        "data.frame": r_data_frame,
        **(classes or {}),
    }
    try:
        with warnings.catch_warnings():
            # rdata remarks on every class that it has no constructor for, and hands on bytes that it cannot decode.
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "Exception while decoding")
            parsed = rdata.parser.parse_data(decompressed(content, name), altrep_constructor_dict=expanders())
            stated = parsed.extra.encoding  # None before R 3.6.
            for codec in [encoding] if encoding else dict.fromkeys(filter(None, [stated, "utf-8", "cp1252"])):
                with suppress(UserWarning):
                    if _is_codec(codec):
                        found = rdata.conversion.convert(parsed, constructors, default_encoding=codec)
                        break
            else:
                raise LexisError(f"{name} holds text that is not {codec}. Give its encoding= to read_table.")
    except (LexisError, MemoryError):
        raise
    except Exception as error:
        raise LexisError(f"{name} is not a whole R data file: {error!r}.") from error
    if codec == "cp1252" and encoding is None:
        warn(
            f"{name} holds text that is not UTF-8, which was read as Windows-1252. "
            "Confirm that with encoding='cp1252' in read_table, or give the right one."
        )
    return found


def _is_codec(name: str) -> bool:
    try:
        return bool(codecs.lookup(name))
    except LookupError:
        return False


def r_data_frame(columns: Any, attributes: Any) -> pd.DataFrame:
    """R's data frame without its row names, with plain dtypes where nothing is missing."""
    import rdata

    if len(columns) != len(attributes["names"]):
        raise LexisError("More than one column of the R data frame has the same name. Rename them in R.")
    for name, column in columns.items():
        if isinstance(column, dict) or getattr(column, "ndim", 1) != 1:
            raise LexisError(f"The column {str(name)!r} of the R data frame is a list or a matrix. Flatten it in R.")
    frame = rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](columns, attributes).reset_index(drop=True)
    frame.columns = [str(name) for name in frame.columns]
    for name, column in frame.items():
        if column.dtype == pd.Int32Dtype():
            frame[name] = column.astype("float64" if column.hasnans else "int64")
        elif column.dtype.kind == "b" and not column.hasnans:
            frame[name] = column.astype(bool)
        elif column.dtype.kind == "f":  # R's NA is a signalling NaN, on which numpy warns.
            frame[name] = np.where(np.isnan(column), np.nan, column)
    return frame


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _spans(seconds: Any) -> Any:
    return np.rint(np.where(np.isfinite(seconds), seconds, np.nan) * 1e6).astype("timedelta64[us]")


def _clock_times(seconds: Any, attributes: Any) -> Any:
    """In the zone that R names, and else in this machine's, as R shows them."""
    from dateutil.tz import tzlocal

    moments = pd.DatetimeIndex(_spans(_floats(seconds)).astype(DATE_DTYPE), tz="UTC")
    return moments.tz_convert(str(attributes.get("tzone", [""])[0]) or tzlocal()).tz_localize(None).to_numpy()


def _long_integers(bits: Any, attributes: Any) -> Any:
    values = np.asarray(bits, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)


def _factor(codes: Any, attributes: Any) -> pd.Categorical:
    levels = ["NA" if level is None else str(level) for level in attributes["levels"]]
    return pd.Categorical.from_codes(np.ma.filled(codes, 0) - 1, levels, ordered="ordered" in attributes["class"])
