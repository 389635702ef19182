"""Checks and conversions of the arguments that users pass."""

import datetime
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, listed, unknown, warn
from lexis._support.types import Array, Floats


def as_list(value: Any) -> list[Any]:
    """One name or several, as a list."""
    if value is None:
        return []
    return list(value) if pd.api.types.is_list_like(value) else [value]


def positions(kind: str, names: Any, known: Sequence[Any]) -> list[int]:
    """Where each of the names stands among the known ones."""
    found = []
    for name in as_list(names):
        if name not in known:
            raise unknown(kind, name, known)
        found.append(known.index(name))
    return found


def require_columns(frame: pd.DataFrame, names: Iterable[Any], where: str = "") -> None:
    """Refuse a frame that lacks one of the columns, or holds it twice."""
    for name in names:
        if name not in frame.columns:
            raise unknown("column", name, frame.columns, where)
        if not frame.columns.is_unique and (frame.columns == name).sum() > 1:
            raise LexisError(f"More than one column is named {name!r}. Rename or drop the others.")


def is_table(data: Any) -> bool:
    """Whether this is a table of pandas, polars, Arrow or another library that speaks Arrow. A dict is not."""
    if isinstance(data, pd.DataFrame):
        return True
    return hasattr(type(data), "__arrow_c_stream__") and hasattr(type(data), "columns")


def as_frame(data: Any, what: str) -> pd.DataFrame:
    """Any table as a pandas data frame, in which Arrow's dictionary columns are categoricals.

    It takes pandas, polars and Arrow tables, and a mapping of columns. There single values are repeated, and
    Series are paired by their index, which the frame gets. A data frame that needs no change is returned as it is.
    """
    if isinstance(data, pd.DataFrame):
        return _with_categoricals(data)
    if is_table(data):
        import pyarrow as pa

        table = data.to_arrow() if hasattr(data, "to_arrow") else pa.table(data)
        frame = pd.DataFrame({k: _from_arrow(column) for k, column in enumerate(table.columns)}, copy=False)
        return frame.set_axis(table.column_names, axis=1)
    if not hasattr(data, "items"):
        hint = " Call .collect() on it first." if hasattr(data, "collect") else ""
        raise LexisError(f"{what} must be a data frame or a dict of columns, not {type(data).__name__}.{hint}")
    columns = {name: as_series(v).array if is_foreign(v) else v for name, v in data.items()}
    lengths = {name: len(v) for name, v in columns.items() if pd.api.types.is_list_like(v)}
    if len(set(lengths.values())) > 1:
        raise LexisError(f"The columns of {what} differ in length: {lengths}. Give one value, or one a row.")
    series = {name: v for name, v in columns.items() if isinstance(v, pd.Series)}
    index = next((v.index for v in series.values()), pd.RangeIndex(max(lengths.values(), default=1)))
    return _with_categoricals(pd.DataFrame(columns | _aligned(series, what), index=index))


def _aligned(columns: dict[Any, pd.Series], what: str) -> dict[Any, Any]:
    """The values of equally long Series, in the order of the first one's index."""
    arrays: dict[Any, Any] = {}
    for name, column in columns.items():
        first = next(iter(columns))
        index = columns[first].index
        if not column.index.equals(index):
            shared = index.isin(column.index) if index.nlevels == column.index.nlevels else np.zeros(1, dtype=bool)
            if shared.all() and index.is_unique:
                column = column.reindex(index)
            elif shared.any():
                warn(
                    f"In {what}, the Series {first!r} and {name!r} have different indexes, and are paired by "
                    "position. Give them one index, or pass .to_numpy() if the rows are in the same order."
                )
        arrays[name] = column.array
    return arrays


def as_series(values: Any, what: str = "The argument") -> pd.Series:
    """One value, or a flat collection of any library, as a Series."""
    if isinstance(values, pd.Series):
        return _from_arrow(values) if _is_dictionary(values.dtype) else values
    if is_foreign(values):
        return _from_arrow(values.to_arrow() if hasattr(values, "to_arrow") else values)
    if not pd.api.types.is_list_like(values):
        values = np.atleast_1d(values) if isinstance(values, np.ndarray | np.generic) else [values]
    if getattr(values, "ndim", 1) != 1:
        raise LexisError(f"{what} must be one value or a flat list of them, and has shape {np.shape(values)}.")
    if isinstance(values, np.ndarray) and values.dtype.kind == "m" and np.datetime_data(values.dtype)[0] in "YM":
        values = values.astype(np.int64) * np.timedelta64(2_629_800 * (12 if "Y" in values.dtype.name else 1), "s")
    return pd.Series(values if hasattr(values, "dtype") else list(values), copy=False)


def is_foreign(values: Any) -> bool:
    """Whether this is a column of polars or Arrow."""
    library = type(values).__module__.partition(".")[0]
    return library in ("polars", "pyarrow") and hasattr(values, "__len__") and not is_table(values)


def _is_dictionary(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type")


def _from_arrow(column: Any) -> pd.Series:
    """An Arrow array, or a Series backed by one, in pandas' own types."""
    import pyarrow as pa

    if isinstance(column, pd.Series):
        return _from_arrow(pa.array(column.array)).set_axis(column.index).rename(column.name)
    if pa.types.is_dictionary(column.type):  # pandas takes no unsigned codes, which are those of polars.
        levels = pa.large_string() if "string" in str(column.type.value_type) else column.type.value_type
        ordered = column.type.ordered
        values = column.cast(pa.dictionary(pa.int32(), levels, ordered)).to_pandas()
        # Without an order the levels stand as they were met, which would let the first row choose the reference.
        return values if ordered else values.cat.reorder_categories(values.cat.categories.sort_values())
    nullable = {pa.bool_(): pd.BooleanDtype(), pa.int64(): pd.Int64Dtype()} if column.null_count else {}
    return column.to_pandas(date_as_object=False, types_mapper=nullable.get)


def _with_categoricals(frame: pd.DataFrame) -> pd.DataFrame:
    encoded = [k for k, dtype in enumerate(frame._mgr.get_dtypes()) if _is_dictionary(dtype)]
    if encoded:
        frame = frame.copy(deep=False)
        for k in encoded:
            frame.isetitem(k, _from_arrow(frame.iloc[:, k]).array)
    return frame


def per_row(value: Any, frame: pd.DataFrame, what: str) -> pd.Series:
    """A column name, a single value or an array as a series with one value for each row."""
    if isinstance(value, str):
        require_columns(frame, [value], f"for {what}")
        return as_series(frame[value])
    if is_foreign(value):
        value = as_series(value).array
    if not pd.api.types.is_list_like(value):
        return pd.Series(value, index=frame.index)
    if np.ndim(value) != 1 or len(value) != len(frame):
        raise LexisError(
            f"{what} has shape {np.shape(value)}, but there are {len(frame):,} rows. "
            "Give a column name, or one value for each row."
        )
    if not isinstance(value, pd.Series):
        return pd.Series(value, index=frame.index)
    if value.index.equals(frame.index):
        return value
    if value.index.is_unique and frame.index.is_unique and frame.index.isin(value.index).all():
        return value.reindex(frame.index)
    raise LexisError(
        f"The index of {what} does not match that of the data. "
        "Give a column name, or pass .to_numpy() if the rows are in the same order."
    )


def as_floats(values: Any, what: str) -> Floats:
    """Numbers of any dtype as float64, with NaN where they are missing. Dates and time spans are refused."""
    if is_foreign(values):
        values = as_series(values)
    if _holds_ticks(values):
        raise LexisError(f"{what} must be numbers, not dates or time spans. Convert dates with cal_yr.")
    try:
        if hasattr(values, "to_numpy") and getattr(values, "dtype", None) != np.float64:
            return values.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise LexisError(f"{what} must be numbers: {error}.") from None


def _holds_ticks(values: Any) -> bool:
    """numpy would turn these into counts of nanoseconds, or of whatever unit they happen to be stored in."""
    if isinstance(values, pd.DataFrame):
        return any(_holds_ticks(column) for _, column in values.items())
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        return _holds_ticks(dtype.categories)
    if getattr(dtype, "kind", "O") != "O":
        return dtype.kind in "mM"  # type: ignore[union-attr]
    types = set(map(type, np.asarray(values, dtype=object).ravel()))
    return any(issubclass(kind, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64) for kind in types)


def finite_values(values: Any, what: str) -> Floats:
    """One or more finite numbers as a flat array."""
    floats = np.atleast_1d(as_floats(values, what))
    if floats.ndim != 1 or not len(floats) or not np.isfinite(floats).all():
        raise LexisError(f"{what} must be one or more finite numbers, not [{listed(floats.ravel())}].")
    return floats


def finite_number(value: Any, what: str) -> float:
    """One finite number."""
    values = finite_values(value, what)
    if len(values) > 1:
        raise LexisError(f"{what} must be one number, not {len(values)}.")
    return float(values[0])


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64)  # numpy calls it an integer.


def positive_number(value: Any, what: str) -> float:
    """A finite number above zero."""
    if not _is_number(value) or not 0 < float(value) < np.inf:
        raise LexisError(f"{what} must be a finite number above 0, not {value!r}.")
    return float(value)


def whole_number(value: Any, what: str, least: int = 1) -> int:
    """An integer of at least `least`; 1e6 counts as one."""
    if not _is_number(value) or not float(value).is_integer() or float(value) < least:
        raise LexisError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def require_alpha(alpha: float) -> None:
    """Refuse what cannot be one less an interval's coverage."""
    if not isinstance(alpha, numbers.Real) or not 0 < alpha < 1:
        raise LexisError(f"alpha is {alpha!r}, and must lie between 0 and 1. For a 95% interval it is 0.05.")


def one_of(value: Any, options: Sequence[Any], what: str) -> None:
    """Refuse a value that is not one of the options."""
    if value not in options:
        raise LexisError(f"{what} must be one of {listed(options)}, not {value!r}.")


def read_only(values: Any) -> Array:
    """A view that cannot be written to."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view
