"""The cohort of persons without a severe condition, from a person table and dated diagnoses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis import Lexis, LexisError
from lexis.models._codes import match_prefixes
from lexis.toolkit import as_floats, as_frame, as_list, counted, listed, require_columns, resolve_time, warn

STATES = ["Healthy", "Ill", "Dead"]
DAYS_PER_YEAR = 365.25
_DAY = 1 / DAYS_PER_YEAR
_TIED = 1e-7
# As a decimal year, 1 January can lie this far below the whole number, and 31 December always lies further.
NEW_YEAR = 0.0017


@dataclass(frozen=True, eq=False)
class DiseaseFreeCohort:
    """What `disease_free_cohort` built.

    Attributes
    ----------
    follow_up : Lexis
        A record for each person included, on the scales ``Age`` and ``Per``, from ``Healthy`` to ``Ill`` or
        ``Dead``. It has the first ``condition``, and the columns of the person table.
    flow : DataFrame
        For each ``step``, the ``persons`` it applies to, their ``percent`` of all, and how many are
        ``remaining``. A person can fall under several exclusions.
    exclusion_factor : float
        The persons before the exclusions for illness over those after, for `add_unobserved`.
    too_young : DataFrame
        The persons who fell ill or died within the window but before `min_age`, with the date ``born``.
    """

    follow_up: Lexis
    flow: pd.DataFrame
    exclusion_factor: float
    too_young: pd.DataFrame


def disease_free_cohort(
    persons: Any,
    diagnoses: Any,
    *,
    conditions: Mapping[str, Any],
    window: tuple[Any, Any],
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
) -> DiseaseFreeCohort:
    """Follow persons from the later of the window's start and `min_age` to a severe condition, death or censoring.

    Parameters
    ----------
    persons : DataFrame
        A row for each person. Dates may be decimal years, datetimes or ISO text.
    diagnoses : DataFrame
        A row for each diagnosis, with the columns `id`, `date` and `code`.
    conditions : dict
        The name of each severe condition, to the prefixes of its codes. Dots, spaces and case are ignored.
        On the day of death a condition comes first.
    window : pair of dates
        The start and end of follow-up.
    washout : float
        Persons with a severe condition in so many years before the window are excluded. Earlier diagnoses
        are ignored, so that everybody has the same look-back.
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
    bounds = [resolve_time(end, pd.DataFrame(index=[0]), "window")[0] for end in as_list(window)]
    if len(bounds) != 2 or not bounds[0] < bounds[1] or not washout >= 0 or not conditions:
        raise LexisError("window must be a start and a later end, washout 0 or more, and conditions not empty.")
    opens, closes = bounds
    born = _birth(persons, birth, birth_year, seed)
    _refuse(ids, np.isnan(born), "no date of birth")
    died, lost = (
        np.full(len(ids), np.inf)
        if name is None
        else np.nan_to_num(resolve_time(name, persons, what), nan=np.inf, posinf=np.inf)
        for what, name in (("death", death), ("censor", censor))
    )
    _refuse(ids, died < born, "a death before their birth")

    history = _History(ids, diagnoses, id, date, code, opens - washout)
    ill, condition = history.first(conditions)
    if len(diagnoses) and (unseen := [name for name, codes in conditions.items() if not history.has_any(codes)]):
        warn(f"No diagnosis has a code of {listed(unseen)}. The codes begin: {listed(history.distinct[:6], 5)}.")
    if opens % 1 == 0:
        ill, died = (np.where((opens - NEW_YEAR < dates) & (dates < opens), opens, dates) for dates in (ill, died))
    reasons = {"Severe condition in the wash-out": ill < opens, "Died before the window": died < opens}
    reasons |= {name: history.first({name: codes})[0] < opens for name, codes in (washout_exclusions or {}).items()}
    reasons |= {name: history.first({name: codes})[0] <= closes for name, codes in (exclusions or {}).items()}
    if (after_death := (ill > died + _DAY + _TIED) & np.isfinite(ill)).any():
        warn(
            f"Ignored a first condition dated after death in {counted(after_death.sum(), 'person')}: "
            f"{listed(ids[after_death], 5)}."
        )

    entry, end = np.maximum(opens, born + min_age), np.minimum(np.minimum(ill, died), np.minimum(lost, closes))
    status = np.select([ill <= end + _TIED, died <= end + _TIED], [1, 2], 0).astype(np.int8)
    # An event on the day of entry gets half a day at risk, so that it is not lost.
    end = np.where((status > 0) & (np.abs(end - entry) <= _TIED), entry + _DAY / 2, end)
    preparation = {
        "Censored before the window": lost <= opens,
        f"Follow-up ends before age {min_age:g}": (end <= entry + _TIED) & (end >= opens),
    }
    flow, included, factor = _flow(reasons, preparation)
    if not included.any():
        raise LexisError(f"Nobody is left to follow:\n{flow.to_string(index=False)}")

    rows = np.flatnonzero(included)
    data = persons.take(rows).reset_index(drop=True)
    if "condition" in data.columns:
        raise LexisError("persons has a column 'condition', which would be overwritten. Rename it.")
    data["condition"] = pd.Categorical.from_codes(np.where(status == 1, condition, -1)[rows], list(conditions))
    times = {"Age": np.maximum(entry - born, min_age)[rows], "Per": entry[rows]}
    states = dict(enumerate(STATES))
    follow_up = Lexis(data, entry=times, duration=(end - entry)[rows], exit_status=status[rows], states=states, id=id)
    young = np.flatnonzero(~included & (status > 0) & ~np.logical_or.reduce(list(reasons.values())))
    return DiseaseFreeCohort(follow_up, flow, factor, persons.take(young).assign(born=born[young]))


def _refuse(ids: pd.Series, faulty: Any, fault: str) -> None:
    if faulty.any():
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
    known = resolve_time(birth, persons, "birth") if birth in persons.columns and birth != birth_year else imputed
    return np.where(np.isnan(known), imputed, known)


class _History:
    """The diagnoses from the start of the wash-out on, each with its person's row."""

    def __init__(self, ids: pd.Series, diagnoses: pd.DataFrame, id: str, date: str, code: str, since: float) -> None:
        person, dates = pd.Index(ids).get_indexer(diagnoses[id]), resolve_time(date, diagnoses, "date")
        codes, self.distinct = pd.factorize(diagnoses[code])
        if len(person) and (person < 0).all():
            raise LexisError(f"No {id!r} of diagnoses is in persons. Are the ids numbers in one and text in the other?")
        for faulty, fault in (
            (person < 0, "of persons who are not in persons"),
            (np.isnan(dates) | (codes < 0), "without a date or code"),
        ):
            if faulty.any():
                warn(
                    f"Ignored {counted(faulty.sum(), 'row')} of diagnoses {fault}: "
                    f"{listed(diagnoses[id][faulty].unique(), 5)}."
                )
        kept = (person >= 0) & (codes >= 0) & (dates >= since)
        self.size, self.person, self.dates, self.codes = len(ids), person[kept], dates[kept], codes[kept]

    def has_any(self, prefixes: Any) -> bool:
        return bool(match_prefixes(self.distinct, as_list(prefixes)).any())

    def first(self, conditions: Mapping[str, Any]) -> tuple[Any, Any]:
        """Each person's first date with any of the conditions, or infinity; and which, the first named on a tie."""
        of_code = np.full(len(self.distinct), len(conditions))
        for k, prefixes in reversed(list(enumerate(conditions.values()))):
            of_code[match_prefixes(self.distinct, as_list(prefixes)).any(axis=1)] = k
        condition = of_code[self.codes]
        rows = np.flatnonzero(condition < len(conditions))
        first, which = np.full(self.size, np.inf), np.full(self.size, len(conditions))
        np.minimum.at(first, self.person[rows], self.dates[rows])
        rows = rows[self.dates[rows] == first[self.person[rows]]]
        np.minimum.at(which, self.person[rows], condition[rows])
        return first, which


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
