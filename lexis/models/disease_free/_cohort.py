"""The cohort of persons without a severe condition, from a person table and dated diagnoses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis import Lexis, LexisError
from lexis.models.disease_free._history import History
from lexis.models.disease_free._tables import DiseaseFreeCohort
from lexis.toolkit import (
    as_floats,
    as_frame,
    as_list,
    counted,
    finite_times,
    listed,
    one_of,
    require_columns,
    resolve_time,
    warn,
)

STATES = ["Healthy", "Ill", "Dead"]
DAYS_PER_YEAR = 365.25
_DAY = 1 / DAYS_PER_YEAR
_TIED = 1e-7
# As a decimal year, 1 January can lie this far below the whole number, and 31 December always lies further.
NEW_YEAR = 0.0017


def disease_free_cohort(
    persons: Any,
    diagnoses: Any,
    *,
    conditions: Mapping[str, Any],
    window: tuple[Any, Any] | None = None,
    washout: float = 2,
    exclusions: Mapping[str, Any] | None = None,
    washout_exclusions: Mapping[str, Any] | None = None,
    min_age: float = 50,
    id: str = "id",
    birth: str = "birth",
    birth_year: str | None = None,
    death: str | None = "death",
    censor: str | None = None,
    date: str = "date",
    code: str = "code",
    seed: Any = None,
    entry: str | None = None,
    risk_factors: Mapping[str, Any] | None = None,
    risk_period: str = "before",
    unmatched: str = "warn",
) -> DiseaseFreeCohort:
    """Follow persons from the window's start, `entry` or `min_age` to a severe condition, death or censoring.

    Parameters
    ----------
    persons : DataFrame
        A row for each person. Dates may be decimal years, datetimes or ISO text.
    diagnoses : DataFrame
        A row for each diagnosis, with the columns `id`, `date` and `code`.
    conditions : dict
        The name of each severe condition, to its codes: prefixes and ranges such as ``["I50", "I60-I63"]``.
        `severe_conditions` has a list. On the day of death a condition comes first.
    window : pair of dates
        The start and end of follow-up. It may be left out where persons have `entry` and `censor`.
    washout : float
        Persons with a severe condition in so many years before the window, or before their later `entry`, are
        excluded. Earlier diagnoses are ignored, so that everybody has the same look-back. ``np.inf`` uses all.
    exclusions, washout_exclusions : dict, optional
        Further reasons to exclude, each to its prefixes: at any time from the wash-out to the window's
        end, or within the wash-out alone.
    min_age : float
    id, birth, death, censor : str
        The columns of `persons`: the dates of birth, of death, and of loss to follow-up.
    birth_year : str, optional
        Where only the year of birth is known, its column. A day in it is then drawn with `seed`.
    date, code : str
    seed : int, optional
    entry : str, optional
        The column of `persons` with the date from which each is observed.
    risk_factors : dict, optional
        The name of each new column, to its codes by level from the lowest to the highest, such as
        ``{"smoking": {1: "F17", 2: "F17 & J44.9"}}``, where ``&`` asks for both. Those with none are at level 0.
    risk_period : {"before", "ever"}
        Which codes make a risk factor: those from the wash-out up to the day of entry or, as in the paper, up to
        the window's end. Later codes are mostly noted because a person fell ill, which inflates hazard ratios.
    unmatched : {"warn", "ignore"}
        Whether to list the entries of yours that match no code. Ignore them once you have checked the lists.

    Examples
    --------
    >>> hospital = lx.datasets.make_hospital_cohort(1000, seed=1)
    >>> cohort = lx.models.disease_free_cohort(
    ...     hospital.persons, hospital.diagnoses, conditions=hospital.conditions, window=hospital.window
    ... )
    >>> len(cohort.follow_up)
    1000
    """
    persons, diagnoses = pd.DataFrame(as_frame(persons, "persons")), as_frame(diagnoses, "diagnoses")
    require_columns(persons, [id], "in persons")
    require_columns(diagnoses, [id, date, code], "in diagnoses")
    ids = persons[id]
    _refuse(ids, (ids.duplicated() | ids.isna()).to_numpy(), f"a repeated or missing {id!r}")
    one_of(risk_period, ["before", "ever"], "risk_period")
    if not isinstance(conditions, Mapping) or not conditions:
        raise LexisError("conditions must be a dict of names and their codes, such as {'Stroke': 'I60-I64'}.")
    if clash := [name for name in ("condition", *(risk_factors or {})) if name in persons.columns]:
        raise LexisError(f"persons has a column {clash[0]!r}, which would be overwritten. Rename it.")
    opens, closes = _window(window, entry)
    washout, min_age = _years(washout, "washout"), _years(min_age, "min_age")
    begins = opens if entry is None else np.maximum(resolve_time(entry, persons, "entry"), opens)
    _refuse(ids, np.isnan(begins), "no date of entry")
    born = _birth(persons, birth, birth_year, seed)
    _refuse(ids, np.isnan(born), "no date of birth")
    died, lost = (
        np.full(len(ids), np.inf)
        if name is None
        else np.nan_to_num(resolve_time(name, persons, what), nan=np.inf, posinf=np.inf)
        for what, name in (("death", death), ("censor", censor))
    )
    _refuse(ids, died < born, "a death before their birth")

    history = History(ids, diagnoses, id, date, code, begins, washout, unmatched)
    person, dates, kind = history.classified(conditions)
    ill, condition = history.earliest(person, dates), np.full(len(ids), len(conditions), dtype=np.int32)
    is_first = dates == ill[person]
    np.minimum.at(condition, person[is_first], kind[is_first])
    if opens.is_integer():
        ill, died = (np.where((opens - NEW_YEAR < times) & (times < opens), opens, times) for times in (ill, died))
    reasons = {"Severe condition in the wash-out": ill < begins, "Died before the window": died < begins}
    reasons |= {name: history.first(name, codes) < begins for name, codes in (washout_exclusions or {}).items()}
    last = min(closes, np.finfo(float).max)
    reasons |= {name: history.first(name, codes) <= last for name, codes in (exclusions or {}).items()}
    if (after_death := (ill > died + _DAY + _TIED) & np.isfinite(ill)).any():
        warn(
            f"Ignored a first condition dated after death in {counted(after_death.sum(), 'person')}: "
            f"{listed(ids[after_death], 5)}."
        )

    start, end = np.maximum(begins, born + min_age), np.minimum(np.minimum(ill, died), np.minimum(lost, closes))
    _refuse(ids, np.isinf(end), "no end of follow-up, from window or censor")
    status = np.select([ill <= end + _TIED, died <= end + _TIED], [1, 2], 0).astype(np.int8)
    # An event on the day of entry gets half a day at risk, so that it is not lost.
    end = np.where((status > 0) & (np.abs(end - start) <= _TIED), start + _DAY / 2, end)
    preparation = {
        "Censored before the window": lost <= begins,
        **({} if entry is None else {"Enters after the window": begins >= closes}),
        f"Follow-up ends before age {min_age:g}": (end <= start + _TIED) & (end >= begins),
    }
    flow, included, factor = _flow(reasons, preparation)
    if not included.any():
        raise LexisError(f"Nobody is left to follow:\n{flow.to_string(index=False)}")

    rows = np.flatnonzero(included)
    data = persons.take(rows).reset_index(drop=True)
    for name, levels in (risk_factors or {}).items():
        data[name] = history.risk_factor(name, levels, start + _TIED if risk_period == "before" else last)[rows]
    history.matcher.report(history.codes)
    data["condition"] = pd.Categorical.from_codes(np.where(status == 1, condition, -1)[rows], list(conditions))
    times = {"Age": np.maximum(start - born, min_age)[rows], "Per": start[rows]}
    states = dict(enumerate(STATES))
    follow_up = Lexis(data, entry=times, duration=(end - start)[rows], exit_status=status[rows], states=states, id=id)

    def listing(which: Any, **columns: Any) -> pd.DataFrame:
        chosen = np.flatnonzero(which)
        return persons.take(chosen).assign(born=born[chosen], **{k: v[chosen] for k, v in columns.items()})

    excluded = np.logical_or.reduce(list(reasons.values()))
    young = ~included & ~excluded
    healthy_young = listing(young & (status == 0) & (end > begins), lost=np.where(lost < closes, lost, np.inf))
    within = included[person] & (dates <= closes + _TIED) & (dates <= (np.minimum(lost, died + _DAY) + _TIED)[person])
    diagnosed = person[within], kind[within]
    too_young = listing(young & (status > 0))
    return DiseaseFreeCohort(follow_up, flow, factor, too_young, listing(excluded), healthy_young, diagnosed, entry)


def _window(window: Any, entry: str | None) -> tuple[float, float]:
    if window is None and entry is not None:
        return -np.inf, np.inf
    bounds = [float(resolve_time(end, pd.DataFrame(index=[0]), "window")[0]) for end in as_list(window)]
    if len(bounds) != 2 or not bounds[0] < bounds[1] or (entry is None and np.isinf(bounds[0])):
        raise LexisError("window must be a start and a later end, unless persons have their own entry and censor.")
    return bounds[0], bounds[1]


def _years(value: Any, what: str) -> float:
    years = [value] if isinstance(value, float) and value == np.inf else finite_times(value, what, dates=False)
    if len(years) != 1 or years[0] < 0:
        raise LexisError(f"{what} must be a number of years, 0 or more, not {value!r}.")
    return float(years[0])


def _refuse(ids: pd.Series, faulty: Any, fault: str) -> None:
    if np.any(faulty):
        raise LexisError(f"persons has {counted(faulty.sum(), 'row')} with {fault}: {listed(ids[faulty], 5)}.")


def _birth(persons: pd.DataFrame, birth: str, birth_year: str | None, seed: Any) -> Any:
    if birth_year is None:
        require_columns(persons, [birth], "in persons (or name a column of years in birth_year)")
        born = resolve_time(birth, persons, "birth")
        if len(born) > 20 and (born % 1 == 0).all():
            warn(f"{birth!r} holds whole years, so everybody is born on 1 January. Give it as birth_year instead.")
        return born
    require_columns(persons, [birth_year], "in persons")
    year = np.floor(as_floats(persons[birth_year], birth_year))
    # On the grid of days that dates lie on, so that ages tie as they do with real dates.
    first = np.ceil((year - 1970) / _DAY)
    imputed = 1970 + (first + np.random.default_rng(seed).integers(365, size=len(year))) * _DAY
    imputed -= _DAY * (np.floor(imputed + NEW_YEAR) > year)
    known = resolve_time(birth, persons, "birth") if birth in persons.columns and birth != birth_year else imputed
    return np.where(np.isnan(known), imputed, known)


def _flow(reasons: dict[str, Any], preparation: dict[str, Any]) -> tuple[pd.DataFrame, Any, float]:
    left = np.ones(len(next(iter(reasons.values()))), dtype=bool)
    steps = [("All persons", len(left), len(left))]
    for name, applies in reasons.items():
        left &= ~applies
        steps.append((f"Excluded: {name}", applies.sum(), left.sum()))
    healthy = int(left.sum())
    steps.append(("In good health at the window's start", healthy, healthy))
    for name, applies in preparation.items():
        steps.append((name, (left & applies).sum(), (left := left & ~applies).sum()))
    flow = pd.DataFrame([*steps, ("Included", left.sum(), left.sum())], columns=["step", "persons", "remaining"])
    flow.insert(2, "percent", 100 * flow["persons"] / max(len(left), 1))
    return flow, left, len(left) / max(healthy, 1)
