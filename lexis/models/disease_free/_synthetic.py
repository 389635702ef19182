"""A synthetic hospital cohort with known effects.

The shares are those of Table 3, and the hazard ratios those of Table 10, of the preprint "Estimating
Disease-Free Life Expectancy based on Clinical Data from the French Hospital Discharge Database". It gives
no knots and no baseline hazard, so these, and the correlation of alcohol and smoking, are invented.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from lexis import nsk
from lexis.models.disease_free._cohort import DAYS_PER_YEAR, NEW_YEAR
from lexis.toolkit import whole_number

_OPENS, _CLOSES = 2010.0, 2014.0
_STEPS = np.arange(50.0, 101, 2)
_KNOTS = [50, 54, 58, 62, 66, 72, 78, 86, 100]
_ROUNDING = 2.0**-26
_BASE, _SLOPE = 0.05, 0.035
_WOMEN = 0.551
# The shares of each level but the first, for women and for men.
_SHARES: dict[str, list[tuple[float, ...]]] = {
    "obesity": [(0.072, 0.016), (0.071, 0.010)],
    "alcohol": [(0.003, 0.012), (0.008, 0.043)],
    "smoking": [(0.002, 0.048), (0.006, 0.107)],
    "immigration": [(0.211, 0.276, 0.361), (0.199, 0.262, 0.384)],
    "education": [(0.267, 0.252, 0.242), (0.261, 0.248, 0.254)],
}
# Quantiles of the age on the window's first day. Those under 50 enter on their birthday.
_AGE_LEVELS = [0, 0.08, 0.25, 0.5, 0.75, 0.93, 0.99, 1]
_AGES = [[46.02, 50, 56.3, 64.9, 76.2, 86, 94, 101], [46.02, 50, 55.3, 62.2, 72.1, 82, 91, 100]]
_CODES = {"Heart failure": "I50.9", "Atrial fibrillation": "I48.0", "Stroke": "I63.9", "Lung cancer": "C34.1"}
_UNRELATED = "H25.9"
_COLUMNS = {"Obesity": "obesity", "Alcohol": "alcohol", "Smoking": "smoking", "Sex": "sex"}
_COLUMNS |= {"Immigration": "immigration", "Education": "education", "Department": "department"}


@dataclass(frozen=True, eq=False)
class HospitalCohort:
    """The synthetic tables of `make_hospital_cohort`. Dates are decimal years, on whole days.

    Attributes
    ----------
    persons : DataFrame
        ``id``, ``birth``, ``death``, ``sex``, ``department``, the risk factors ``obesity``, ``alcohol`` and
        ``smoking`` (categories 0 to 2), and the quartiles ``immigration`` and ``education`` (0 to 3).
    diagnoses : DataFrame
        ``id``, ``date`` and ``code``.
    population : DataFrame
        ``sex``, ``birth_year``, ``year`` and ``count``, for a population of which a third was never in hospital.
    conditions : dict
        The severe conditions and their code prefixes.
    window : tuple
    true_rate : callable
        The rate of a first condition or death, for a frame of ``Age`` and the covariates.
    """

    persons: pd.DataFrame
    diagnoses: pd.DataFrame
    population: pd.DataFrame
    conditions: dict[str, list[str]]
    window: tuple[float, float]
    true_rate: Callable[[pd.DataFrame], np.ndarray]


def make_hospital_cohort(n: int = 100_000, seed: Any = None) -> HospitalCohort:
    """Synthetic hospital data in which `n` persons are followed, and a fifth as many are excluded in the wash-out.

    The shares and hazard ratios are those published for the French hospital discharge database. The
    baseline is invented, so its life expectancies describe nobody.
    """
    n, random = whole_number(n, "n"), np.random.default_rng(seed)
    size = n + n // 5
    persons = _covariates(size, random)
    male, level = persons["sex"].cat.codes.to_numpy(), random.random(size)
    age = np.where(male, np.interp(level, _AGE_LEVELS, _AGES[1]), np.interp(level, _AGE_LEVELS, _AGES[0]))
    born = _on_a_day(_OPENS - age)
    entry = np.maximum(_OPENS, born + 50)
    event = np.concatenate(
        [_event_ages(persons.iloc[k : k + 2**18], (entry - born)[k : k + 2**18], random) for k in range(0, size, 2**18)]
    )
    event = _on_a_day(born + event)
    event[n:] = _on_a_day(random.uniform(_OPENS - 2, _OPENS - 0.01, size - n))
    happens, fatal = event <= _CLOSES, (random.random(size) < 0.08) & (event >= _OPENS)
    death = np.where(fatal, event, _on_a_day(np.maximum(event, _OPENS) + random.exponential(12, size)))
    persons.insert(0, "id", np.arange(1, size + 1))
    persons.insert(1, "birth", born)
    persons.insert(2, "death", np.where(happens & (death <= _CLOSES), death, np.nan))

    ill, others = np.flatnonzero(happens & ~fatal), np.flatnonzero(~happens | fatal)
    codes = np.append(random.integers(len(_CODES), size=len(ill)), np.full(len(others), len(_CODES)))
    dates = np.append(event[ill], _on_a_day(random.uniform(_OPENS - 2, _OPENS, len(others))))
    diagnoses = pd.DataFrame({"id": np.append(ill, others) + 1, "date": dates})
    diagnoses["code"] = pd.Categorical.from_codes(codes, [*_CODES.values(), _UNRELATED])
    conditions = {name: [code[:3]] for name, code in _CODES.items()}
    return HospitalCohort(persons, diagnoses, _population(persons), conditions, (_OPENS, _CLOSES), true_rate)


def _on_a_day(dates: np.ndarray) -> np.ndarray:
    return 1970 + np.ceil((dates - 1970) * DAYS_PER_YEAR) / DAYS_PER_YEAR


def _covariates(size: int, random: np.random.Generator) -> pd.DataFrame:
    from scipy.special import ndtr

    male = (random.random(size) > _WOMEN).astype(np.int8)
    columns, habit = {"sex": pd.Categorical.from_codes(male, ["F", "M"])}, random.standard_normal(size)
    for name, shares in _SHARES.items():
        shared = name in ("alcohol", "smoking")
        level = ndtr((habit + random.standard_normal(size)) / np.sqrt(2)) if shared else random.random(size)
        borders = 1 - np.cumsum(np.array(shares)[:, ::-1], axis=1)
        codes = sum((level > border.take(male)).astype(np.int8) for border in borders.T)
        columns[name] = pd.Categorical.from_codes(codes, range(len(shares[0]) + 1))
    departments = ["01", *(levels["department"] for levels, _, _ in _effects() if "department" in levels)]
    columns["department"] = pd.Categorical.from_codes(random.integers(len(departments), size=size), departments)
    return pd.DataFrame(columns)


@functools.cache
def _effects() -> list[tuple[dict[str, Any], int | None, float]]:
    """Each published term: the levels that it applies to, its knot if any, and its log hazard ratio."""
    with (resources.files("lexis.models.disease_free") / "published_hazard_ratios.csv").open("rb") as file:
        table = pd.read_csv(file)
    effects = []
    for term, ratio in zip(table["term"], table["hazard_ratio"], strict=True):
        parts = {re.split(r"\W", part)[0]: part.split()[-1] for part in term.split(" * ")}
        knot = int(parts.pop("Spline")) if "Spline" in parts else None
        levels = {_COLUMNS[n]: level if n in ("Sex", "Department") else int(level[-1]) for n, level in parts.items()}
        effects.append((levels, knot, float(np.log(ratio))))
    return effects


def _log_ratio(frame: pd.DataFrame, ages: np.ndarray) -> np.ndarray:
    columns = {name: pd.Categorical(frame[name]) for name in _COLUMNS.values()}
    step = np.maximum(np.searchsorted(_STEPS, ages + _ROUNDING, side="right") - 1, 0)
    basis = np.column_stack([np.ones(len(_STEPS)), nsk(_STEPS, knots=_KNOTS[1:-1], boundary_knots=[50, 100])])
    tables: dict[tuple[str, ...], np.ndarray] = {}
    for levels, knot, effect in _effects():
        known = [columns[name].categories for name in levels]
        table = tables.setdefault(tuple(levels), np.zeros((*map(len, known), len(_STEPS))))
        if all(level in own for level, own in zip(levels.values(), known, strict=True)):
            table[tuple(own.get_loc(level) for level, own in zip(levels.values(), known, strict=True))] += (
                effect * basis[:, knot or 0]
            )
    return np.sum([table[(*(columns[name].codes for name in names), step)] for names, table in tables.items()], axis=0)


def true_rate(frame: pd.DataFrame) -> np.ndarray:
    """A Gompertz baseline times the published hazard ratios, which step every two years."""
    ages = frame["Age"].to_numpy(dtype=float)
    return _BASE * np.exp(_SLOPE * (ages - 50) + _log_ratio(frame, ages))


def _event_ages(persons: pd.DataFrame, age: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Within a step the rate is Gompertz, with a closed inverse. Four years touch three steps at most."""
    event = np.full(len(age), np.inf)
    for _ in range(3):
        step_ends = np.floor(age / 2 + 1e-9) * 2 + 2
        wait = np.log1p(_SLOPE * random.exponential(size=len(age)) / true_rate(persons.assign(Age=age))) / _SLOPE
        event, age = np.minimum(event, np.where(age + wait < step_ends, age + wait, np.inf)), step_ends
    return event


def _population(persons: pd.DataFrame) -> pd.DataFrame:
    """The living persons, half as many again who stay well, and a few more so that no cell is short by chance."""
    cells = persons[["sex"]].assign(birth_year=np.floor(persons["birth"] + NEW_YEAR).astype(int))
    years = []
    for year in range(int(_OPENS), int(_CLOSES)):
        alive = (~(persons["death"] < year - NEW_YEAR)).groupby([cells["sex"], cells["birth_year"]], observed=False)
        years.append((alive.sum() + alive.size() // 2 + 3).reset_index(name="count").assign(year=year))
    return pd.concat(years, ignore_index=True)[["sex", "birth_year", "year", "count"]]
