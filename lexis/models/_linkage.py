"""Checks on the link between a table of persons and their dated codes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.toolkit import warn

_LIFETIME = 150


def person_rows(ids: pd.Series, linked: pd.Series, what: str) -> Any:
    """The position among `ids` of each id of the table `what`, or -1."""
    for column in (ids, linked):
        if column.dtype.kind == "f" and (column.abs() >= 2.0 ** (24 if column.dtype.itemsize == 4 else 53)).any():
            raise LexisError(
                f"Ids such as {column.abs().max():.0f} are decimal numbers that have lost their last digits, so {what} "
                "would go to the wrong persons. Read the ids of both tables as text, or with dtype='Int64'."
            )
    return pd.Index(ids).get_indexer(linked)


def warn_of_other_calendar(dates: Any, starts: Any, what: str) -> None:
    """Most dates lie more than a lifetime from the `starts` of follow-up if they count days, or from another origin."""
    if (is_far := np.abs(dates - starts) > _LIFETIME).sum() > len(dates) / 2:
        date, start = dates[is_far.argmax()], np.broadcast_to(starts, len(dates))[is_far.argmax()]
        warn(
            f"Most dates of {what} lie more than {_LIFETIME} years from follow-up, such as {date:g} for a start at "
            f"{start:g}. Give both tables dates or calendar years, not days."
        )
