"""Survivors from a life table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.chronic._inputs import age_index, increasing_ages, non_negative, read_survivors
from lexis.toolkit import as_frame, finite_values, positive_number


def life_table_survivors(table: Any, *, ages: Any = None, width: float | None = None) -> pd.Series:
    """The share of a life table's cohort that is alive at each age.

    Parameters
    ----------
    table : DataFrame or dict of columns
        One sex, with ``age`` (a column, or the index) and either ``lx``, the survivors, or ``qx``, the
        probability of dying before the next row's age. The last ``qx`` spans as many years as the one before.
    ages : array, optional
        By default all that the table reaches. Between its rows, survivors fall on a straight line.
    width : float, optional
        Average the survivors over so many years from each age: the stationary population of an age group,
        which is what a group's prevalence refers to.

    Examples
    --------
    >>> table = {"age": [60, 65], "qx": [0.1, 0.2]}
    >>> lx.models.life_table_survivors(table).round(2).to_dict()
    {60: 1.0, 65: 0.9, 70: 0.72}
    >>> lx.models.life_table_survivors(table, width=5).round(2).to_dict()
    {60: 0.95, 65: 0.81}
    """
    knots, alive = _read(table)
    span = 0 if width is None else positive_number(width, "width")
    ages = knots[knots + span <= knots[-1]] if ages is None else increasing_ages(ages, "ages", least=1)
    if not len(ages) or ages[0] < knots[0] or ages[-1] + span > knots[-1]:
        raise LexisError(f"The life table covers the ages {knots[0]:g} to {knots[-1]:g}. Keep ages and width within.")
    values = [_mean(knots, alive, age, age + span) for age in ages] if span else np.interp(ages, knots, alive)
    return pd.Series(values, index=age_index(ages), name="survivors")


def _read(table: Any) -> tuple[np.ndarray, np.ndarray]:
    frame = table.to_frame() if isinstance(table, pd.Series) else as_frame(table, "table")
    if "age" in frame.columns:
        frame = frame.set_index("age")
    elif frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame))):
        raise LexisError("The life table needs a column 'age', or an index of that name.")
    if not {"lx", "qx"} & set(frame.columns):
        raise LexisError("The life table needs a column 'lx' (survivors) or 'qx' (probability of dying).")
    frame = frame.iloc[np.argsort(finite_values(frame.index, "The life table's ages"))]
    knots = increasing_ages(frame.index, "The ages of one life table")
    if "lx" in frame.columns:
        alive = non_negative(frame[["lx"]], "The life table")[:, 0]
        last = len(np.trim_zeros(alive, "b")) or 1  # A closed table ends in zeros.
        return knots, np.r_[read_survivors(frame["lx"], knots[:last]), alive[last:]]
    dying = non_negative(frame[["qx"]], "The life table")[:, 0]
    if (dying > 1).any():
        raise LexisError(f"qx is above 1 at age {knots[dying > 1][0]:g}. Give probabilities, not deaths per 1,000.")
    return np.r_[knots, 2 * knots[-1] - knots[-2]], np.r_[1, np.cumprod(1 - dying)]


def _mean(knots: np.ndarray, alive: np.ndarray, first: float, last: float) -> float:
    points = np.r_[first, knots[(first < knots) & (knots < last)], last]
    return float(np.average(np.interp((points[1:] + points[:-1]) / 2, knots, alive), weights=np.diff(points)))
