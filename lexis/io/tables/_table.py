"""`read_table`: one reader for the files that registers deliver."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from lexis._support.arguments import as_list, one_of, whole_number
from lexis._support.errors import LexisError
from lexis._support.parallel import arrow_threads
from lexis.io._paths import PathLike, source
from lexis.io.tables._options import Options


def read_table(
    path: PathLike | Sequence[PathLike],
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
    latest_year: int | Mapping[str, int] | None = None,
    incomplete: str | None = None,
    widths: Mapping[str, int] | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Read a table from CSV, TSV, Excel, Stata, SAS, SPSS, RDS, RData or Parquet, as people really save them.

    The encoding, separator, header row, decimal mark and form of dates are found from the file. Where it
    could be read in two ways, the error names the column and the argument that settles it. Dates become
    datetimes, value labels become categories, and ids with leading zeros stay text.

    Parameters
    ----------
    path : path or list of paths
        The suffix tells the format; any other suffix is read as delimited text. A file may be packed. Several
        files, such as one for each year, give one table in which each column has one type.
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
    missing : list or dict, optional
        The texts, numbers or dates that mean missing, besides an empty cell. By default ``.`` and ``NA``.
        A dict gives them by column, as in ``{"smoke": [99]}``.
    labels : bool
        False keeps the codes of labelled values.
    encoding, sep : str, optional
        The encoding, and the separator of a text file.
    skip_rows : int, optional
        The number of rows above the header.
    skip_footer : int
        The number of rows of notes below the table.
    latest_year : int or dict, optional
        The last year that two digits can mean, for all columns or by column: with 2020, 45 is 1945.
    incomplete : {"middle", "first"}, optional
        Read a date with an unknown day or month, such as 19450300, as that day of the month or year.
    widths : dict, optional
        For text of fixed width without a header: each column's name and its number of characters.
    n_jobs : int, optional
        The most threads to use, which only Parquet does. By default one for each core.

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
    from lexis.io.tables._several import read_files  # It loads Arrow's readers, which `import lexis` need not wait for.

    files = [source(one) for one in as_list(path)]
    if not files or len({file.resolve() for file in files}) < len(files):
        raise LexisError("path must name at least one file, and none twice.")
    one_of(incomplete, (None, "middle", "first"), "incomplete")
    if widths is not None and not (isinstance(widths, Mapping) and widths):
        raise LexisError("widths must map each column to its number of characters, such as {'id': 10, 'born': 8}.")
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
        missing=_by_column(missing, lambda markers: [str(marker).strip() for marker in as_list(markers)]),
        labels=labels,
        encoding=encoding,
        sep=sep,
        skip_rows=None if skip_rows is None else whole_number(skip_rows, "skip_rows", 0),
        skip_footer=whole_number(skip_footer, "skip_footer", 0),
        latest_year=_by_column(latest_year, lambda year: whole_number(year, "latest_year", 1000)),
        incomplete=incomplete,
        widths=_by_column(widths, lambda width: whole_number(width, "A width")),
    )
    with arrow_threads(n_jobs):
        return read_files(files, options)


def _by_column(argument: Any, checked: Callable[[Any], Any]) -> Any:
    """An argument that holds for all columns, or is a dict of them."""
    if isinstance(argument, Mapping):
        return {name: checked(value) for name, value in argument.items()}
    return None if argument is None else checked(argument)
