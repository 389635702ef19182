"""Read the files of Stata, SAS and SPSS, with value labels as categories."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.dates import DATE_DTYPE
from lexis._support.errors import counted, listed, warn
from lexis.io._paths import optional_reader, reading
from lexis.io.tables._options import Options

# Suffix to the program and pyreadstat's reader.
READERS = {
    ".dta": ("Stata", "read_dta"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
}


def read_labelled(file: Path, options: Options) -> pd.DataFrame:
    """The file's table. Values that it declares missing are missing."""
    program, reader = READERS[file.suffix.lower()]
    pyreadstat = optional_reader("pyreadstat", "stat", program)
    read = getattr(pyreadstat, reader)
    with reading(file.name, program):
        names = read(str(file), metadataonly=True, encoding=options.encoding)[1].column_names
        frame, about = read(str(file), usecols=options.chosen(names), encoding=options.encoding)
        if reader == "read_xport" and file.stat().st_size % 80:  # The format has no count of rows.
            raise EOFError("it does not end on a whole record")
    labels = dict(about.variable_value_labels)
    catalogues = [file.with_suffix(".sas7bcat"), file.with_name("formats.sas7bcat")] if program == "SAS" else []
    if options.labels and (catalogue := next(filter(Path.is_file, catalogues), None)):
        with reading(catalogue.name, "SAS catalogue"):
            formats = pyreadstat.read_sas7bcat(str(catalogue), encoding=options.encoding)[1].value_labels
        labels = {name: formats[form] for name, form in about.variable_to_label.items() if form in formats}
    for name in frame.columns:
        if frame[name].dtype == object and pd.api.types.infer_dtype(frame[name]) in ("integer", "empty"):
            frame[name] = frame[name].astype(float)
        period = (
            re.match(r"%-?t([wmqh])", about.original_variable_types.get(name) or "") if program == "Stata" else None
        )
        if period and frame[name].dtype.kind in "fi":
            frame[name] = _period_starts(frame[name].to_numpy(dtype=float), period[1])
        if options.labels and name in labels and name not in options.text:
            frame[name] = with_labels(frame[name], labels[name])
    return frame


def _period_starts(counts: Any, unit: str) -> Any:
    """Stata's weeks, months, quarters and half-years since 1960, as their first days."""
    years, rest = np.divmod(counts, {"w": 52, "m": 12, "q": 4, "h": 2}[unit])
    months = 12 * years + rest * {"w": 0, "m": 1, "q": 3, "h": 6}[unit]
    days = (np.datetime64("1960-01") + months.astype("timedelta64[M]")).astype("datetime64[D]")
    return (days + (7 * rest * (unit == "w")).astype("timedelta64[D]")).astype(DATE_DTYPE)


def with_labels(values: pd.Series, labels: Mapping[Any, str]) -> Any:
    """Categories in the order of their codes. A column in which no value has a label stays as it is."""
    numeric = pd.api.types.is_numeric_dtype(values)
    labels = {code: label for code, label in labels.items() if isinstance(code, str) != numeric and pd.notna(code)}
    present = [value for value in values.dropna().unique().tolist() if value != ""]
    bare = sorted(value for value in present if value not in labels)
    if len(bare) == len(present):
        return values.array
    if bare:
        column = "A column" if values.name is None else f"The column {values.name!r}"
        warn(
            f"{column} has {counted(len(bare), 'value')} without a label ({listed(bare, 3)}), which became "
            "categories of their own. Give labels=False to keep the codes."
        )
    names = {
        code: str(labels.get(code, f"{code:.15g}" if numeric else code)).strip() for code in sorted([*labels, *bare])
    }
    positions, levels = pd.factorize(np.array(list(names.values()), dtype=object))
    codes = np.append(positions, -1)[pd.Index(list(names)).get_indexer(values)]
    return pd.Categorical.from_codes(codes, levels.tolist())
