"""Values, arrays and frames as JSON, and back. What JSON lacks becomes an object with the key "$type"."""

import datetime
import json
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError

TAG = "$type"
_MAX_DEPTH = 100
_ARRAY_DTYPE = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)|object|str|(datetime|timedelta)64\[(D|[mun]?s)\]")
_NULLABLE_DTYPE = re.compile(r"boolean|U?Int(8|16|32|64)|Float(32|64)|string")


class Writer:
    """Turns values into JSON. A subclass teaches it further types through `other`."""

    def __init__(self) -> None:
        self.path: list[str] = []

    def write(self, value: Any, name: Any = None) -> Any:
        """The value as JSON. `name` is its place in what holds it, for error messages."""
        self.path.append("" if name is None else str(name))
        try:
            if len(self.path) > _MAX_DEPTH:
                raise self.refusal("it holds itself, or is nested too deeply")
            return self._write(value)
        finally:
            self.path.pop()

    def refusal(self, reason: str) -> LexisError:
        """The error for what cannot be saved, with its place."""
        place = " > ".join([*filter(None, self.path)][:8])
        return LexisError(f"Cannot save {place or 'it'}: {reason}.")

    def other(self, value: Any) -> Any:
        """JSON for a type that is not a plain value."""
        raise self.refusal(f"a {type(value).__name__} has no stored form")

    def _write(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = pd.Series([value]).iloc[0] if value.dtype.kind in "Mm" else value.item()
        match value:
            case None | bool() | int() | str():
                return value
            case float():
                return value if math.isfinite(value) else {TAG: "float", "value": repr(value)}
            case list():
                return [self.write(item) for item in value]
            case tuple() | range():
                return {TAG: "tuple", "items": self.write(list(value))}
            case set() | frozenset():
                return {TAG: "set", "items": self.write(sorted(value, key=repr))}
            case _ if value is pd.NA or value is pd.NaT:
                return None
            case datetime.datetime():
                return {TAG: "datetime", "value": value.isoformat()}
            case datetime.date():
                return {TAG: "date", "value": value.isoformat()}
            case pd.Interval():
                return {TAG: "interval", "ends": self.write([value.left, value.right]), "closed": value.closed}
            case np.ndarray():
                return self._array(value)
            case pd.DataFrame() | pd.Series() | pd.Index() | pd.api.extensions.ExtensionArray():
                return self._pandas(value)
            case dict() if all(isinstance(key, str) and key != TAG for key in value):
                return {key: self.write(item, key) for key, item in value.items()}
            case dict():
                return {TAG: "dict", "items": [[self.write(key), self.write(item, key)] for key, item in value.items()]}
        return self.other(value)

    def _array(self, array: np.ndarray) -> Any:
        dtype, flat = "str" if array.dtype.kind == "U" else array.dtype.name, array.ravel()
        if not _ARRAY_DTYPE.fullmatch(dtype):
            raise self.refusal(f"an array of {dtype} has no stored form")
        values = (flat.view(np.int64) if array.dtype.kind in "Mm" else flat).tolist()
        if array.dtype.kind == "f" and not np.isfinite(flat).all():
            values = [value if math.isfinite(value) else repr(value) for value in values]
        values = self.write(values) if dtype == "object" else values
        order = "F" if np.isfortran(array) else "C"  # The layout in memory decides how a matrix product rounds.
        return {TAG: "array", "dtype": dtype, "shape": list(array.shape), "order": order, "values": values}

    def _pandas(self, value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            data = [self._column(column) for _, column in value.items()]
            return {TAG: "frame", "index": self.write(value.index), "columns": self.write(value.columns), "data": data}
        if isinstance(value, pd.Series):
            name, index = self.write(value.name), self.write(value.index)
            return {TAG: "series", "name": name, "index": index, "data": self._column(value)}
        if isinstance(value, pd.Index):
            levels = [self._column(value.get_level_values(k)) for k in range(value.nlevels)]
            return {TAG: "index", "names": self.write(list(value.names)), "levels": levels}
        return self._column(value)

    def _column(self, column: Any) -> Any:
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            codes, levels = pd.Categorical(column).codes.tolist(), self.write(dtype.categories.tolist())
            return {TAG: "categorical", "levels": levels, "ordered": bool(dtype.ordered), "codes": codes}
        if _NULLABLE_DTYPE.fullmatch(dtype.name):
            return {TAG: "nullable", "dtype": dtype.name, "values": self.write(column.tolist())}
        return self._array(np.asarray(column))


def read_value(stored: Any, other: Callable[[str, dict[str, Any]], Any] | None = None, depth: int = 0) -> Any:
    """What `Writer` wrote. `other` builds further types from their tag and their fields, which are read first."""
    if depth > _MAX_DEPTH:
        raise ValueError("it is nested too deeply")
    if isinstance(stored, list):
        return [read_value(item, other, depth + 1) if isinstance(item, list | dict) else item for item in stored]
    if not isinstance(stored, dict):
        return stored
    fields = {key: read_value(item, other, depth + 1) for key, item in stored.items() if key != TAG}
    if TAG not in stored:
        return fields
    if stored[TAG] in _BUILDERS or other is None:
        return _BUILDERS[stored[TAG]](fields)
    return other(stored[TAG], fields)


def _array(fields: Mapping[str, Any]) -> np.ndarray:
    dtype, values = fields["dtype"], fields["values"]
    if not _ARRAY_DTYPE.fullmatch(dtype):
        raise ValueError(f"no array may have the dtype {dtype!r}")
    if dtype == "object":
        return np.fromiter(values, dtype=object, count=len(values)).reshape(fields["shape"])
    return np.asarray(np.array(values, dtype=dtype).reshape(fields["shape"]), order=fields["order"])


def _nullable(fields: Mapping[str, Any]) -> Any:
    if not _NULLABLE_DTYPE.fullmatch(fields["dtype"]):
        raise ValueError(f"no column may have the dtype {fields['dtype']!r}")
    return pd.array(fields["values"], dtype=fields["dtype"])


def _index(fields: Mapping[str, Any]) -> pd.Index:
    if len(fields["levels"]) > 1:
        return pd.MultiIndex.from_arrays(fields["levels"], names=fields["names"])
    (values,), (name,) = fields["levels"], fields["names"]
    listed = values.tolist() if values.dtype == object and len(values) else values  # Lets pandas see intervals.
    return pd.Index(listed, name=name, tupleize_cols=False)


def _frame(fields: Mapping[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(fields["data"])), index=fields["index"])
    return frame.set_axis(fields["columns"], axis=1)


_BUILDERS: dict[str, Callable[[Mapping[str, Any]], Any]] = {
    "float": lambda fields: float(fields["value"]),
    "tuple": lambda fields: tuple(fields["items"]),
    "set": lambda fields: frozenset(fields["items"]),
    "dict": lambda fields: dict(fields["items"]),
    "datetime": lambda fields: pd.Timestamp(fields["value"]),
    "date": lambda fields: datetime.date.fromisoformat(fields["value"]),
    "interval": lambda fields: pd.Interval(*fields["ends"], closed=fields["closed"]),
    "array": _array,
    "nullable": _nullable,
    "categorical": lambda fields: pd.Categorical.from_codes(fields["codes"], fields["levels"], fields["ordered"]),
    "index": _index,
    "series": lambda fields: pd.Series(fields["data"], index=fields["index"], name=fields["name"]),
    "frame": _frame,
}


def envelope(format: str, version: int) -> dict[str, Any]:
    """The fields that every stored document starts with."""
    from importlib import import_module

    return {"format": format, "version": version, "lexis": import_module("lexis").__version__}


def opened(text: bytes, format: str, newest: int, name: str) -> dict[str, Any]:
    """A stored document, if it is of this format and of a version that this release knows."""
    document = json.loads(text)
    if not isinstance(document, dict) or document.get("format") != format:
        raise LexisError(f"{name} is not in the format {format!r}.")
    version = document["version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"there is no format version {version!r}")
    if version > newest:
        raise LexisError(
            f"{name} is in format version {version}, from lexis {document.get('lexis')}, and this release reads up to "
            f"version {newest}. Upgrade it: pip install --upgrade lexis-multistate."
        )
    return document
