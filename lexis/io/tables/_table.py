"""`read_table`: one reader for the files that registers deliver."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from lexis._support.arguments import as_list, one_of, whole_number
from lexis._support.errors import LexisError
from lexis.io._paths import PathLike, source
from lexis.io.tables._labelled import READERS, read_labelled
from lexis.io.tables._options import Options
from lexis.io.tables._r_files import R_SUFFIXES, read_r_table

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def read_table(
    path: PathLike,
    *,
    table: str | None = None,
    columns: Any = None,
    text: Any = None,
    dates: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    missing: Any = None,
    labels: bool = True,
    encoding: str | None = None,
    sep: str | None = None,
    skip_rows: int | None = None,
    skip_footer: int = 0,
) -> pd.DataFrame:
    """Read a table from CSV, TSV, Excel, Stata, SAS, SPSS, RDS, RData or Parquet, as people really save them.

    The encoding, separator, header row, decimal mark and form of dates are found from the file. Where it
    could be read in two ways, the error names the column and the argument that settles it. Dates become
    datetimes, value labels become categories, and ids with leading zeros stay text.

    Parameters
    ----------
    path : path
        The suffix tells the format; any other suffix is read as delimited text, which may be packed.
    table : str, optional
        The sheet, the R object or the member of a zip file, where there are several.
    columns : list of str, optional
        The columns to read; all by default.
    text : list of str, optional
        Columns to keep as text.
    dates : dict, optional
        Column to `strptime` format, such as ``"%Y%m%d"``, or to ``"excel"``, ``"sas"``, ``"stata"`` or
        ``"r"`` for that program's count of days.
    day_first : bool, optional
        Whether 01/02/2001 is in February.
    decimal : {".", ","}, optional
        The decimal mark.
    missing : list of str, optional
        The texts, numbers or dates that mean missing, besides an empty cell. By default ``.`` and ``NA``.
    labels : bool
        False keeps the codes of labelled values.
    encoding, sep : str, optional
        The encoding, and the separator of a text file.
    skip_rows : int, optional
        The number of rows above the header.
    skip_footer : int
        The number of rows of notes below the table.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "extract.csv")
    ...     _ = file.write_text("Extract\\n\\nid;born;bmi\\n007;14.03.1951;23,5\\n012;01.02.1960;.\\n")
    ...     lx.read_table(file)
        id       born   bmi
    0  007 1951-03-14  23.5
    1  012 1960-02-01   NaN
    """
    # These load Arrow's readers, which `import lexis` need not wait for.
    from lexis.io.tables._columns import from_cells, from_typed
    from lexis.io.tables._delimited import read_delimited
    from lexis.io.tables._excel import read_sheet
    from lexis.io.tables._parquet import is_parquet, read_parquet_table

    file = source(path)
    one_of(decimal, (None, ".", ","), "decimal")
    one_of(day_first, (None, True, False), "day_first")
    if sep is not None and not (isinstance(sep, str) and len(sep.encode()) == 1):
        raise LexisError(f"sep must be a single character, such as ';', not {sep!r}.")
    if dates is not None and not (isinstance(dates, Mapping) and all(isinstance(f, str) for f in dates.values())):
        raise LexisError("dates must map columns to formats, such as dates={'born': '%Y%m%d'}.")
    options = Options(
        table=table,
        columns=as_list(columns) or None,
        text=as_list(text),
        dates=dates or {},
        day_first=day_first,
        decimal=decimal,
        missing=None if missing is None else [str(marker).strip() for marker in as_list(missing)],
        labels=labels,
        encoding=encoding,
        sep=sep,
        skip_rows=None if skip_rows is None else whole_number(skip_rows, "skip_rows", 0),
        skip_footer=whole_number(skip_footer, "skip_footer", 0),
    )
    suffix = file.suffix.lower()
    if suffix in READERS:
        return from_typed(read_labelled(file, options), options)
    if suffix in R_SUFFIXES:
        return from_typed(read_r_table(file, options), options)
    if is_parquet(file):
        return from_typed(read_parquet_table(file, options), options)
    if suffix in _WORKBOOKS:
        return from_cells(read_sheet(file, options), options)
    cells, separator = read_delimited(file, options)
    return from_cells(cells, options, "." if separator == "," else None)
