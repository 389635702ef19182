"""Prevalence and the use of care from weighted survey records."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.chronic._inputs import age_index, non_negative
from lexis.models.chronic._life_table import group_limits
from lexis.models.chronic._states import StateSpace
from lexis.toolkit import as_floats, as_frame, as_list, counted, listed, require_columns, resolve_time, warn

# Under this key of `attrs`, prevalence carries the size of each group to `from_prevalence`.
_RESPONDENTS = "respondents"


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
    prevalence, sizes = survey.prevalence(survey.weights), survey.respondents()
    ages, marks = prevalence.index.get_level_values(-1), _marks(prevalence.to_numpy())
    prevalence.attrs[_RESPONDENTS] = tuple(zip(ages.tolist(), marks.tolist(), sizes.tolist(), strict=True))
    return prevalence


def is_from_survey(prevalence: Any) -> bool:
    return _RESPONDENTS in getattr(prevalence, "attrs", {})


def read_respondents(given: Any, prevalence: Any, ages: np.ndarray, shares: np.ndarray) -> np.ndarray | None:
    """The size of each age group: as given, or as `survey_prevalence` noted it for these very shares."""
    if given is None:
        age, mark, size = np.reshape(getattr(prevalence, "attrs", {}).get(_RESPONDENTS, ()), (-1, 3)).T
        is_same = (ages[:, None] == age) & (np.abs(_marks(shares)[:, None] - mark) < 1e-10)
        return np.where(is_same, size, np.inf).min(axis=1) if is_same.any(axis=1).all() else None
    by_age = pd.Series(given).reindex(age_index(ages)) if isinstance(given, Mapping | pd.Series) else given
    sizes = np.ravel(as_floats(by_age, "respondents"))
    if len(sizes) not in (1, len(ages)) or not (np.isfinite(sizes) & (sizes >= 1)).all():
        raise LexisError("respondents must be a number of at least 1: one for all age groups, or one for each.")
    return sizes * np.ones(len(ages))


def _marks(shares: np.ndarray) -> np.ndarray:
    """A number that tells the rows of one age apart, such as the sexes', after some were selected."""
    return shares @ np.sqrt(np.arange(shares.shape[1]) + np.pi)


def survey_use(
    records: Any,
    *,
    conditions: Any,
    services: Any,
    age: str = "age",
    breaks: Any = None,
    weights: str | None = None,
    by: Any = None,
) -> pd.DataFrame:
    """The mean use of health care in each age group and combination of conditions: the ratios of `care_index`.

    A combination that nobody of an age group has gets its use from the nearest group in which somebody does, or
    else that of the whole age group.

    Parameters
    ----------
    records, conditions, age, breaks, weights, by
        As in `survey_prevalence`.
    services : list of str
        The columns with each respondent's use in a year, such as nights in hospital.

    Returns
    -------
    DataFrame
        The `by` columns, ``age`` and ``state`` down, and the services across.

    Examples
    --------
    >>> records = {"age": 60, "C": [0, 0, 1], "nights": [0, 2, 7], "w": [3, 1, 2]}
    >>> lx.models.survey_use(records, conditions=["C"], services=["nights"], weights="w")["nights"].to_dict()
    {(60, 'H'): 0.5, (60, 'C'): 7.0}
    """
    records, services = as_frame(records, "records"), as_list(services)
    if not services:
        raise LexisError("services must name one column or more.")
    survey = Survey.read(records, StateSpace(conditions), age, breaks, weights, by, services)
    survey.prevalence(survey.weights)  # Refuses an age group without respondents.
    use, ages = non_negative(records[services].iloc[survey.rows], "The use"), survey.groups.unique(-1)
    shape = (-1, len(ages), survey.space.dead)
    persons = survey.sums(survey.weights).reshape(shape)
    distance = np.abs(np.subtract.outer(ages.to_numpy(), ages.to_numpy()))
    nearest = np.where(persons[:, None] > 0, distance[:, :, None], np.inf).argmin(axis=2)
    seen, means = np.take_along_axis(persons, nearest, axis=1), {}
    for name, values in zip(services, use.T, strict=True):
        totals = survey.sums(survey.weights * values).reshape(shape)
        overall = np.ones_like(totals) * totals.sum(axis=2, keepdims=True) / persons.sum(axis=2, keepdims=True)
        means[name] = np.divide(np.take_along_axis(totals, nearest, axis=1), seen, out=overall, where=seen > 0).ravel()
    cells = survey.groups.to_frame(index=False).merge(survey.space.index[:-1].to_frame(index=False), how="cross")
    return pd.DataFrame(means, index=pd.MultiIndex.from_frame(cells))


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
    def read(
        cls, records: Any, space: StateSpace, age: str, breaks: Any, weights: Any, by: Any = None, others: Any = ()
    ) -> Survey:
        records, by = as_frame(records, "records"), as_list(by)
        needed = list(dict.fromkeys([age, *space.conditions, *as_list(weights), *by, *others]))
        require_columns(records, needed, "in the records")
        usable = records[needed].notna().all(axis=1).to_numpy()
        _report(records, ~usable, f"with a missing value in {listed(n for n in needed if records[n].hasnans)}")
        is_span = records[age].dtype.kind == "m"
        ages = resolve_time(age, records, "age") if is_span else as_floats(records[age], f"The column {age!r}")
        limits = np.r_[np.unique(ages[usable]), np.inf] if breaks is None else group_limits(breaks)
        if not usable.any():
            raise LexisError("No record is complete. Check the columns for missing values.")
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

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Groups down, living states across."""
        states = self.space.dead
        return np.bincount(self.group * states + self.state, values, len(self.groups) * states).reshape(-1, states)

    def respondents(self) -> np.ndarray:
        """Kish's effective size of each group."""
        return self.sums(self.weights).sum(axis=1) ** 2 / self.sums(self.weights**2).sum(axis=1)

    def prevalence(self, weights: np.ndarray) -> pd.DataFrame:
        sums = self.sums(weights)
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
