"""`write_lexis` and `read_lexis`."""

import pandas as pd

from lexis._support.arguments import require_columns
from lexis._support.errors import LexisError, listed
from lexis._support.files import replacing
from lexis._support.parallel import arrow_threads
from lexis.followup._records import state_column
from lexis.followup._scales import RESERVED, Scales
from lexis.frame._lexis import Lexis, require_lexis
from lexis.frame._roles import Roles
from lexis.io._paths import PathLike, source, target
from lexis.io.store._r_files import as_code, read_r_follow_up, write_rds
from lexis.io.tables._r_files import R_SUFFIXES


def write_lexis(L: Lexis, path: PathLike, *, n_jobs: int | None = None) -> None:
    """Save follow-up with all that it knows of its columns. A failure leaves the old file whole.

    Parameters
    ----------
    L : Lexis
    path : path
        Ending in ``.parquet``, or in ``.rds`` for R, where ``readRDS`` gives Epi's Lexis object.
    n_jobs : int, optional
        The most threads to use.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> life = lx.Lexis(entry={"Age": 48}, duration=5).split(Age=[50])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lx.write_lexis(life, file := pathlib.Path(folder, "life.parquet"))
    ...     lx.read_lexis(file).breaks
    {'Age': (50.0,)}
    """
    from lexis.io.store._parquet import write_parquet

    scales, file = require_lexis(L, "L")._declared_scales, target(path)
    write = {".parquet": write_parquet, ".pq": write_parquet, ".rds": write_rds}.get(file.suffix.lower())
    if write is None:
        raise LexisError(f"{file.name} must end in .parquet or .rds: other formats cannot hold the time scales.")
    if unnamed := [name for name in L.columns if not isinstance(name, str)]:
        raise LexisError(f"The names of columns must be text, and {listed(unnamed)} is not. Rename it.")
    frame = pd.DataFrame(_follow_up(pd.DataFrame(L).copy(deep=False), scales, L._roles))
    with replacing(file) as draft, arrow_threads(n_jobs):
        write(frame, scales, L._roles, draft)


def read_lexis(path: PathLike, *, table: str | None = None, n_jobs: int | None = None) -> Lexis:
    """Read follow-up that `write_lexis` saved, or a Lexis object that R saved. R itself is not needed.

    Parameters
    ----------
    path : path
        A Parquet, RDS or RData file. R's ``lex.id``, ``lex.dur``, ``lex.Cst`` and ``lex.Xst`` get
        underscores; all other names stay.
    table : str, optional
        The object's name, where an RData file holds several.
    n_jobs : int, optional
        The most threads to use.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lx.write_lexis(lx.Lexis(entry={"Age": 48, "Per": 1999}, duration=5), file := pathlib.Path(folder, "a.rds"))
    ...     lx.read_lexis(file).time_scales
    ('Age', 'Per')
    """
    from lexis.io.store._parquet import read_parquet
    from lexis.io.tables._parquet import is_parquet

    file = source(path)
    if file.suffix.lower() in R_SUFFIXES:
        frame, scales, roles = read_r_follow_up(file, table)
    elif is_parquet(file):
        with arrow_threads(n_jobs):
            frame, scales, roles = read_parquet(file)
    else:
        raise LexisError(
            f"{file.name} is no Parquet, RDS or RData file. Read it with read_table, and give that to Lexis."
        )
    require_columns(frame, [*RESERVED, *(scale.name for scale in scales)], f"in {file.name}")
    follow_up = _follow_up(frame, scales, roles)
    # Epi keeps one starting state for a scale. The data tell the rest.
    return follow_up._with_observed_starts() if file.suffix.lower() in R_SUFFIXES else follow_up


def _follow_up(frame: pd.DataFrame, scales: Scales, roles: Roles) -> Lexis:
    """The frame as checked follow-up, in which both columns of states have the same levels."""
    statuses = [frame["lex_Cst"], frame["lex_Xst"]]
    if not any(isinstance(status.dtype, pd.CategoricalDtype) for status in statuses):  # R allows plain codes.
        both = pd.concat(statuses).dropna().drop_duplicates().sort_values().tolist()
        states = pd.CategoricalDtype([as_code(state) for state in both])
        frame = frame.astype({"lex_Cst": states, "lex_Xst": states})
    follow_up = Lexis._adopt(frame, scales, roles)
    records = follow_up._records()
    follow_up["lex_Cst"] = state_column(records.current, records.states)
    follow_up["lex_Xst"] = state_column(records.exit, records.states)
    return follow_up
