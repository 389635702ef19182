"""Exchange follow-up with R, whose ``lex.dur`` is ``lex_dur`` here."""

import gzip
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, require_columns
from lexis._support.dates import DATE_DTYPE
from lexis._support.errors import LexisError, listed, warn
from lexis._support.r_data import r_data_frame, read_r_objects
from lexis.followup._calendar import holds_dates
from lexis.followup._scales import RESERVED, Scale, Scales, in_unit, unit_of
from lexis.frame._roles import Roles
from lexis.io._paths import reading
from lexis.io._values import Writer, envelope, opened
from lexis.io.store._description import describe, described_by, version_for
from lexis.io.tables._parquet import FORMAT, VERSION
from lexis.io.tables._r_files import choose_object

_IN_R = {name: name.replace("_", ".") for name in RESERVED}
# Attributes of our own, for what Epi has no place for.
_NOTE, _NOTED_ROWS = "lexis.description", "lexis.rows"


@dataclass(frozen=True)
class _RObject:
    """A value with R's attributes."""

    value: Any
    attributes: dict[str, Any]


def read_r_follow_up(file: Path, name: str | None) -> tuple[pd.DataFrame, Scales, Roles]:
    """The frame, the time scales and the roles of the columns of Epi's Lexis object."""
    classes = {"Lexis": lambda columns, attributes: _RObject(r_data_frame(columns, attributes), attributes)}
    found = choose_object(read_r_objects(file.read_bytes(), file.name, classes), _RObject, name, "Lexis object", file)
    frame, attributes = found.value, found.attributes
    names = [str(scale) for scale in attributes.get("time.scales", ())]
    if not names:
        raise LexisError(f"The Lexis object in {file.name} has lost its time.scales. Make it anew in R.")
    require_columns(frame, [*_IN_R.values(), *names], f"in {file.name}")
    frame = _renamed(frame, {there: here for here, there in _IN_R.items()})
    for column in [*names, "lex_dur"]:
        frame[column] = _as_numbers(frame[column])
    codes = [frame[column] for column in ("lex_Cst", "lex_Xst") if frame[column].dtype.kind in "if"]
    states = {f"{code:g}": as_code(code) for column in codes for code in column.unique().tolist()}
    since = dict(zip(names, attributes.get("time.since", ()), strict=False))
    breaks = attributes.get("breaks") or {}
    scales = []
    for scale in names:
        state = str(since[scale]) if since.get(scale) else None
        points = np.unique(_as_numbers(pd.Series(np.asarray([] if breaks.get(scale) is None else breaks[scale]))))
        scales.append(Scale(scale, states.get(state or "", state), tuple(points[np.isfinite(points)].tolist()) or None))
    if (note := attributes.get(_NOTE)) is None:
        return frame, tuple(scales), Roles()
    with reading(file.name, "RDS"):
        noted, roles = described_by(opened(str(np.ravel(note)[0]).encode(), FORMAT, VERSION, file.name))
    # R may have split, added or dropped scales since, so the note only adds to what Epi's attributes say.
    before = {scale.name: scale for scale in noted}
    for k, read in enumerate(scales):
        if (old := before.get(read.name)) is not None and str(old.since) == str(read.since):
            also = (states.get(str(state), str(state)) for state in old.also)
            scales[k] = replace(old, since=read.since, breaks=read.breaks, also=tuple(also))
    if roles.flags and len(frame) != np.ravel(attributes.get(_NOTED_ROWS, 0))[0]:
        warn(
            f"The rows of {file.name} were changed in R, whose cuts and splits copy {listed(roles.flags)} to every "
            "piece. It is no event flag any more."
        )
        roles = replace(roles, flags=())
    return frame, in_unit(tuple(scales), unit_of(noted)), roles


def as_code(state: Any) -> Any:
    """R holds the state 1 as 1.0."""
    return int(state) if isinstance(state, float) and state.is_integer() else state


def _as_numbers(times: pd.Series) -> np.ndarray:
    """R computes with dates as days since 1970, so its durations and breaks are in days too."""
    if times.dtype.kind == "M":
        if times.name is not None:
            warn(f"The time scale {times.name!r} holds dates in R. Here it counts days since 1970, not years.")
        times = times - pd.Timestamp("1970-01-01")
    return as_floats(times / pd.Timedelta(days=1) if times.dtype.kind == "m" else times, f"{times.name}")


def _renamed(frame: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    if taken := [name for name in names.values() if name in frame.columns]:
        raise LexisError(f"The column {listed(taken)} would clash with the follow-up's own in translation. Rename it.")
    return frame.rename(columns=names)


def write_rds(frame: pd.DataFrame, scales: Scales, roles: Roles, file: Path) -> None:
    """Write the frame as Epi's Lexis object. The index is not kept."""
    import rdata
    from rdata.conversion.to_r import build_r_object

    def construct(item: _RObject, converter: Any) -> Any:
        bare = converter.convert_to_r_object(item.value)
        attributes = converter.convert_to_r_attributes(item.attributes)
        return build_r_object(bare.info.type, value=bare.value, is_object=True, attributes=attributes)

    frame = _renamed(frame, _IN_R)
    attributes = {
        "names": _texts(frame.columns),
        "row.names": np.ma.array([0, -len(frame)], mask=[True, False]),  # R's short form of 1:n.
        "breaks": {s.name: None if s.breaks is None else np.array(s.breaks, dtype=float) for s in scales},
        "time.scales": _texts(s.name for s in scales),
        "time.since": _texts("" if s.since is None else s.since for s in scales),
        "class": _texts(["Lexis", "data.frame"]),
    }
    if roles != Roles() or any(scale != Scale(scale.name, scale.since, scale.breaks) for scale in scales):
        note = envelope(FORMAT, version_for(scales, roles)) | Writer().write(describe(scales, roles))
        attributes |= {_NOTE: _texts([json.dumps(note)]), _NOTED_ROWS: np.array([len(frame)], dtype=float)}
    follow_up = _RObject([_r_column(column) for _, column in frame.items()], attributes)
    converted = rdata.conversion.convert_python_to_r_data(follow_up, constructor_dict={_RObject: construct})
    with file.open("wb") as raw, gzip.GzipFile("", "wb", compresslevel=1, fileobj=raw, mtime=0) as stream:
        rdata.unparser.unparse_fileobj(stream, converted)  # type: ignore[arg-type]


def level_texts(column: pd.Series) -> list[str]:
    """A categorical's levels as text."""
    texts = [str(level) for level in column.cat.categories.tolist()]
    if len(set(texts)) < len(texts):
        raise LexisError(
            f"Two levels of {column.name!r} are written alike: {listed(column.cat.categories)}. Merge them."
        )
    return texts


def _texts(values: Any) -> np.ndarray:
    return np.array([str(value) for value in values], dtype=object)


def _r_column(column: pd.Series) -> Any:
    absent, kind = column.isna().to_numpy(), pd.api.types.infer_dtype(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        classes = _texts(["ordered", "factor"] if column.cat.ordered else ["factor"])
        codes = np.ma.array(column.cat.codes.to_numpy(dtype=np.int32) + 1, mask=absent)
        return _RObject(codes, {"levels": _texts(level_texts(column)), "class": classes})
    if holds_dates(column):
        return _r_dates(column)
    if column.dtype.kind == "m":
        days = _r_numbers(column.astype("timedelta64[us]") / pd.Timedelta(days=1))
        return _RObject(days, {"units": "days", "class": "difftime"})
    if kind == "boolean":
        return np.ma.array(column.to_numpy(dtype=bool, na_value=False), mask=absent)
    if kind == "integer":
        largest = 0 if absent.all() else max(int(column.dropna().max()), -int(column.dropna().min()))
        if largest < 2**31:
            return np.ma.array(column.to_numpy(dtype=np.int32, na_value=0), mask=absent)
        if largest > 2**53:
            warn(f"The column {column.name!r} was written as text: R cannot hold such long numbers exactly.")
            kind = "string"
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return _r_numbers(column)
    if kind == "string":
        return np.where(absent, np.array(None), _texts(column.astype(object)))
    raise LexisError(
        f"R cannot hold the column {column.name!r} ({kind}). Convert it, as with .astype(str), or drop it."
    )


def _r_numbers(column: pd.Series) -> np.ndarray:
    from rdata.missing import R_FLOAT_NA

    values = as_floats(column, f"The column {column.name!r}")
    return np.where(np.isnan(values), R_FLOAT_NA, values)


def _r_dates(column: pd.Series) -> _RObject:
    """Whole days as Date, and other times as POSIXct."""
    zone = getattr(column.dtype, "tz", None)
    moments = (column.dt.tz_convert(None) if zone else column).astype(DATE_DTYPE)
    seconds = (moments - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    if zone is None and not (seconds % 86_400 > 0).any():
        return _RObject(_r_numbers(seconds / 86_400), {"class": "Date"})
    return _RObject(_r_numbers(seconds), {"class": _texts(["POSIXct", "POSIXt"]), "tzone": str(zone or "UTC")})
