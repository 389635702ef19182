"""Prevalence from weighted survey records."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.chronic._inputs import age_index, increasing_ages, non_negative
from lexis.models.chronic._states import StateSpace
from lexis.toolkit import as_floats, as_frame, as_list, counted, listed, require_columns, warn


def survey_prevalence(
    records: Any, *, conditions: Any, age: str = "age", breaks: Any = None, weights: str | None = None, by: Any = None
) -> pd.DataFrame:
    """The weighted share of each age group in each combination of conditions.

    Records with a missing value, or an age outside `breaks`, are left out with a warning.

    Parameters
    ----------
    records : DataFrame
        A row for each respondent.
    conditions : list of str
        The columns that say, as 0 or 1, whether the respondent has ever had each condition.
    age : str
    breaks : array, optional
        The limits of the age groups, each of which includes its lower limit and is named by it. The last may
        be infinite. By default every age in the records is a group.
    weights : str, optional
        The column of survey weights.
    by : column name or list, optional
        Such as sex. These become outer levels of the index.

    Returns
    -------
    DataFrame
        Ages down, living states across: what `ChronicConditionsChain.from_prevalence` takes.

    Examples
    --------
    >>> records = {"age": [61, 64, 66], "C": [0, 1, 1], "D": [0, 0, 1], "w": [3, 1, 2]}
    >>> lx.models.survey_prevalence(records, conditions=["C", "D"], breaks=[60, 65, 70], weights="w").to_numpy()
    array([[0.75, 0.25, 0.  , 0.  ],
           [0.  , 0.  , 0.  , 1.  ]])
    """
    survey = Survey.read(records, StateSpace(conditions), age, breaks, weights, by)
    return survey.prevalence(survey.weights)


@dataclass(frozen=True, eq=False)
class Survey:
    """The usable records: each one's position among all, its row of `groups`, its state and its weight."""

    space: StateSpace
    groups: pd.Index
    rows: np.ndarray
    group: np.ndarray
    state: np.ndarray
    weights: np.ndarray

    @classmethod
    def read(cls, records: Any, space: StateSpace, age: str, breaks: Any, weights: Any, by: Any = None) -> Survey:
        records, by = as_frame(records, "records"), as_list(by)
        needed = list(dict.fromkeys([age, *space.conditions, *as_list(weights), *by]))
        require_columns(records, needed, "in the records")
        usable = records[needed].notna().all(axis=1).to_numpy()
        _report(records, ~usable, f"with a missing value in {listed(n for n in needed if records[n].hasnans)}")
        ages = as_floats(records[age], f"The column {age!r}")
        limits = np.r_[np.unique(ages[usable]), np.inf] if breaks is None else np.ravel(as_floats(breaks, "breaks"))
        if not usable.any():
            raise LexisError("No record is complete. Check the columns for missing values.")
        increasing_ages(np.minimum(limits, np.finfo(float).max), "breaks")
        inside = (limits[0] <= ages) & (ages < limits[-1])
        _report(records, usable & ~inside, f"aged under {limits[0]:g}, or {limits[-1]:g} and over")
        rows = np.flatnonzero(usable & inside)
        kept = records[needed].iloc[rows]

        groups, group = age_index(limits[:-1]), np.searchsorted(limits, ages[rows], side="right") - 1
        if by:
            grouped = kept.groupby(by, observed=True)
            group += len(groups) * grouped.ngroup().to_numpy()
            keys = grouped.size().index.to_frame(index=False)
            groups = pd.MultiIndex.from_frame(keys.merge(groups.to_frame(index=False), how="cross"))
        masks = sum(_answers(kept[name]) << bit for bit, name in enumerate(space.conditions))
        weight = np.ones(len(rows)) if weights is None else non_negative(kept[[weights]], "The weight")[:, 0]
        return cls(space, groups, rows, group, space.position_of_mask[masks], weight)

    def prevalence(self, weights: np.ndarray) -> pd.DataFrame:
        states = self.space.dead
        sums = np.bincount(self.group * states + self.state, weights, len(self.groups) * states).reshape(-1, states)
        totals = sums.sum(axis=1)
        if not totals.all():
            raise LexisError(
                f"No record has any weight in the age group {listed(self.groups[totals == 0])}. Use other breaks."
            )
        return pd.DataFrame(sums / totals[:, None], index=self.groups, columns=self.space.index[:-1])


def _report(records: pd.DataFrame, dropped: np.ndarray, reason: str) -> None:
    if dropped.any():
        first = listed(records.index[dropped][:6], 5)
        warn(f"Left out {counted(int(dropped.sum()), 'record')} {reason} (index {first}).")


def _answers(column: pd.Series) -> np.ndarray:
    if strange := [value for value in column.unique() if value not in (0, 1)]:
        raise LexisError(f"The condition {column.name!r} holds {listed(strange)}. Code it as 1 for yes and 0 for no.")
    return column.to_numpy().astype(np.int64)
