"""Read the files of Stata, SAS and SPSS, with value labels as categories."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import counted, listed, warn
from lexis.io._paths import optional_reader, reading
from lexis.io.tables._date_formats import as_displayed
from lexis.io.tables._missing import numbers_among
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
        # pyreadstat knows few formats of dates, and takes some of SAS's seconds for days.
        own = {"encoding": options.encoding, "disable_datetime_conversion": program != "SPSS"}
        frame, about = read(str(file), usecols=options.chosen(names), **own)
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
        if options.labels and name in labels and name not in options.text:
            frame[name] = with_labels(frame[name], labels[name], options.markers(name))
        if frame[name].dtype.kind in "fi":
            counts = (
                frame[name].mask(frame[name].isin(codes))
                if (codes := numbers_among(options.markers(name)))
                else frame[name]
            )
            shown = as_displayed(counts, about.original_variable_types.get(name) or "", program)
            if shown is not counts:
                frame[name] = shown
    return frame


def with_labels(values: pd.Series, labels: Mapping[Any, str], markers: Sequence[str] | None = None) -> Any:
    """Categories in the order of their codes. A column in which no value has a label stays as it is.

    Codes among the `markers` are missing.
    """
    numeric = pd.api.types.is_numeric_dtype(values)
    labels = {code: label for code, label in labels.items() if isinstance(code, str) != numeric and pd.notna(code)}
    absent = ["", *(numbers_among(markers) if numeric else markers or ())]
    labels = {code: label for code, label in labels.items() if code not in absent}
    present = [value for value in values.dropna().unique().tolist() if value not in absent]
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
