"""Find a file's format, also inside an archive, and hand it to that format's reader."""

import io
import re
import tempfile
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lexis._support.packed import decompressed, require_room
from lexis.io._paths import reading
from lexis.io.tables._columns import tidied
from lexis.io.tables._delimited import read_delimited
from lexis.io.tables._excel import read_sheet
from lexis.io.tables._labelled import READERS, read_labelled
from lexis.io.tables._options import Options, choose_table
from lexis.io.tables._parquet import is_parquet, read_parquet_table
from lexis.io.tables._r_files import R_SUFFIXES, read_r_table

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_NOT_TEXT = (*READERS, *R_SUFFIXES, *_WORKBOOKS, ".parquet", ".pq")


@dataclass(frozen=True)
class Cells:
    """Columns that are yet to be given their types. A sheet has no separator."""

    columns: dict[str, pa.ChunkedArray]
    separator: str | None


def read_file(file: Path, options: Options) -> pd.DataFrame | Cells:
    """A frame from a format with types of its own, and else the cells."""
    suffix = file.suffix.lower()
    if suffix in READERS:
        return read_labelled(file, options)
    if suffix in R_SUFFIXES:
        return read_r_table(file, options)
    if is_parquet(file):
        _require_room_for_parquet(file, options)
        return read_parquet_table(file, options)
    if suffix in _WORKBOOKS and not _is_delimited(file):
        return Cells(tidied(read_sheet(file, options), options), None)
    require_room(file.stat().st_size, file.name)
    with reading(file.name, "packed"):
        content = file.read_bytes()
        members: dict[str, bytes] = {}
        if content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
                    return Cells(tidied(read_sheet(file, options), options), None)
                members, options = _members(archive, options, file.name)
            inner, content = next(iter(members.items()))
        else:
            inner = file.stem if suffix in (".gz", ".bz2", ".xz") else ""
        content = decompressed(content, file.name)
    if Path(inner).suffix.lower() in _NOT_TEXT:
        with tempfile.TemporaryDirectory() as folder:  # Some readers take nothing but a path.
            for name, own in (members | {inner: content}).items():
                Path(folder, _plain_name(name)).write_bytes(own)
            return read_file(Path(folder, _plain_name(inner)), options)
    columns, separator = read_delimited(content, file.name, options)
    return Cells(tidied(columns, options), separator)


def _members(archive: zipfile.ZipFile, options: Options, name: str) -> tuple[dict[str, bytes], Options]:
    """The chosen file, then any catalogues of SAS labels. With one file, `table` is left to choose within it."""
    names = [member for member in archive.namelist() if not re.search(r"/$|^__MACOSX", member)]
    catalogues = [member for member in names if member.lower().endswith(".sas7bcat")]
    tables = {member: member for member in names if member not in catalogues}
    within = len(tables) == 1 and options.table not in tables and Path(*tables).suffix.lower() in _NOT_TEXT
    chosen = choose_table(tables, None if within else options.table, "file", name)
    require_room(archive.getinfo(chosen).file_size, name)
    members = {member: archive.read(member) for member in (chosen, *catalogues)}
    return members, options if within else replace(options, table=None)


def _plain_name(member: str) -> str:
    """The last part of a member's path, fit to name a file on any system."""
    path = PurePosixPath(member)
    return re.sub(r"[^\w. -]", "_", path.stem + path.suffix.lower())


def _is_delimited(file: Path) -> bool:
    """Some systems give text a workbook's suffix, so that Excel opens it."""
    with file.open("rb") as stream:
        start = stream.read(2000)
    return not re.match(rb"PK|\xd0\xcf|\x09[\x00-\x08]|(\xef\xbb\xbf)?\s*<", start) and bool(
        re.search(rb"[\t;,]", start)
    )


def _require_room_for_parquet(file: Path, options: Options) -> None:
    with reading(file.name, "Parquet"), file.open("rb") as stream:
        about = pq.read_metadata(stream)
    columns = (about.schema.column(k) for k in range(about.num_columns))
    chosen = [column for column in columns if options.columns is None or column.name in options.columns]
    least = sum({"INT64": 8, "DOUBLE": 8, "FLOAT": 4}.get(column.physical_type, 1) for column in chosen)
    require_room(about.num_rows * least / 2, file.name)
