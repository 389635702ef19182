"""Which cells mean missing."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lexis._support.dates import MISSING_TEXTS, DateTexts
from lexis._support.errors import warn
from lexis.io.tables._options import Options


def nulled(cells: pa.ChunkedArray, markers: Sequence[str]) -> pa.ChunkedArray:
    """The cells, with null for those that are one of the markers."""
    if cells.type != pa.string():
        return cells
    # Lengths cost far less than a look-up, and settle it for full columns of dates and fractions.
    if (pc.min(pc.binary_length(cells)).as_py() or 0) > max(len(marker.encode()) for marker in markers):
        return cells
    absent = pc.is_in(cells, pa.array(markers, pa.string()))
    return pc.if_else(absent, pa.scalar(None, pa.string()), cells) if pc.any(absent).as_py() else cells


def text_markers(name: str, cells: pa.ChunkedArray, options: Options) -> Sequence[str]:
    """What means missing in a column of a file without types."""
    if (given := options.markers(name)) is not None:
        return given
    if name in options.text:
        # Letters stay text anyway, so there text= can only be meant for NA, as sodium or Namibia.
        codes = set(cells[:2000].unique().to_pylist()) - {"", *MISSING_TEXTS}
        if not codes <= set("MFYN") and all(re.fullmatch("[A-Z]{1,4}", code) for code in codes):
            return (".",)
    return MISSING_TEXTS


def without_codes(column: Any, markers: Sequence[str] | None) -> Any:
    """Numbers, dates and labels that equal one of the user's markers as missing, however they were written."""
    if not markers:
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Categorical(column)
        codes = numbers_among(markers)
        return levels.remove_categories([v for v in levels.categories if str(v) in markers or v in codes])
    values = pd.Series(column)
    if column.dtype.kind == "M":
        moments = values.dt.tz_localize(None).to_numpy()
        read = DateTexts.read(np.array(markers, dtype=object))
        dates = np.where(np.isnat(read.day_first), read.month_first, read.day_first)
        dates = dates[~np.isnat(dates)]
        days = dates[dates == dates.astype("datetime64[D]")].astype("datetime64[D]")  # These stand for the whole day.
        return values.mask(np.isin(moments, dates) | np.isin(moments.astype("datetime64[D]"), days))
    return values.mask(values.isin(numbers_among(markers))) if column.dtype.kind in "ifu" else column


def numbers_among(markers: Sequence[str] | None) -> list[Any]:
    """The markers that are numbers, as such."""
    numbers = pd.to_numeric(np.array(markers or (), dtype=object), errors="coerce")
    return numbers[pd.notna(numbers)].tolist()


def warn_of_lost_values(frame: pd.DataFrame, before: Any, options: Options) -> None:
    """A code for missing lies outside a column's values. One among them was probably meant for another column."""
    if not isinstance(options.missing, list) or len(frame.columns) < 2:
        return
    for marker in options.missing:
        for code in numbers_among([marker]):
            for name, column in frame.items():
                if column.dtype.kind != "f" or not column.count() or not column.min() < code < column.max():
                    continue
                old = before[name]
                is_text = isinstance(old, pa.ChunkedArray) and old.type == pa.string()
                if pc.any(pc.equal(old, marker)).as_py() if is_text else (np.asarray(old) == code).any():
                    warn(
                        f"missing= made {marker} missing in the column {name!r}, which has values on both sides of it. "
                        f"Name the columns in which it is a code, as in missing={{'column': [{marker}]}}."
                    )
