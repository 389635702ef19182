"""What `poisreg` and `glm` read alike from an ordinary table."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, per_row
from lexis._support.errors import LexisError, listed, warn
from lexis._support.types import Floats, Integers
from lexis.followup._units import Unit, as_times, kind_of


def unit_of_table(data: Any) -> Unit:
    """A Lexis knows its unit of time. In any other table, dates and time spans become years."""
    return getattr(data, "_unit", None)


def risk_time(time: Any, frame: pd.DataFrame, unit: Unit) -> Floats:
    """The risk time of each row, from numbers or time spans."""
    values = per_row(time, frame, "time")
    return as_floats(values, "time") if kind_of(values) == "numbers" else as_times(values, "time", unit, dates=False)


def table_clusters(frame: pd.DataFrame, cluster: Any, rows: Integers) -> Integers:
    """The cluster of each row, counted from 0: by default its person in follow-up, and else the row itself."""
    if cluster is None and "lex_id" not in frame.columns:
        return np.arange(len(rows))
    codes = pd.factorize(per_row("lex_id" if cluster is None else cluster, frame, "cluster").take(rows))[0]
    if (codes < 0).any():
        raise LexisError(f"cluster is missing in the rows {listed(frame.index[rows[codes < 0]], 5)}.")
    return codes


def is_coded_one_two(values: Floats) -> bool:
    """Whether the values are 1 and 2 and nothing else, as a status is in R's survival."""
    return bool(((values == 1) | (values == 2)).all() and np.ptp(values) == 1)


def warn_of_status_as_count(counts: Floats, name: str) -> None:
    """Counts in more than a few rows are hardly ever just 1 and 2."""
    if len(counts) > 3 and is_coded_one_two(counts):
        warn(
            f"{name} is 1 or 2 in every row, and each is counted as that many events. "
            "If 1 means censored and 2 an event, subtract 1."
        )
