"""A synthetic cohort of older men whose comorbidity changes by known rules."""

from typing import Any

import numpy as np
import pandas as pd

from lexis.models.comorbidity._settings import Array
from lexis.toolkit import whole_number

_DCI_EDGES = np.array([-0.01, 0, 0.25, 1, 2, 3, 4, 5, 7])
_SHAPES = {"dci_rise": 1.5, "dci_fall": 2.0}

# The slope a year of age, the value at age 75 in each DCI category, and what each CCI category adds.
_EFFECTS: dict[str, tuple[float, list[float], list[float]]] = {
    "cci_any": (0.035, [-2.7, -2.8, -2.6, -2.4, -2.15, -1.95, -1.8, -1.7, -1.6, -1.5], [0, 0.2, 0.25, 0.3, 0.3]),
    "cci_size": (-0.005, [-0.6, -0.6, -0.6, -0.65, -0.7, -0.7, -0.7, -0.65, -0.6, -0.6], [0, -0.1, -0.1, -0.05, 0]),
    "cci_large": (-0.01, [-2.6, -2.5, -2.6, -2.7, -2.7, -2.7, -2.6, -2.5, -2.4, -2.3], [0, -0.1, 0.4, 0.4, 0.4]),
    "dci_any": (0.015, [0.9, -0.4, 1.0, 1.5, 2.0, 2.3, 2.5, 2.6, 2.7, 2.7], [0, 0.2, 0.25, 0.3, 0.3]),
    "dci_up": (0.015, [1.3, 1.5, 0.8, 0.4, 0.1, -0.1, -0.25, -0.4, -0.6, -1.0], [0, 0.15, 0.2, 0.25, 0.35]),
    "dci_rise": (0.012, [-0.9, -0.7, -0.7, -0.5, -0.3, -0.2, -0.1, -0.1, -0.1, -0.3], [0, 0.1, 0.15, 0.2, 0.25]),
    "dci_fall": (0.0, [-2.6, -2.2, -2.1, -1.4, -0.8, -0.4, -0.15, 0.05, 0.25, 0.5], [0, 0, -0.05, -0.05, -0.1]),
}


def linear_predictor(name: str, age: Array, cci: Array, dci: Array) -> Array:
    """The true logit or log mean of one of the eight regressions."""
    if name == "death":
        young = (np.minimum(age, 100) / 100 - 1) ** 2
        few_diagnoses, few_drugs = (np.minimum(cci, 8) / 8 - 1) ** 2, (np.minimum(dci, 14) / 14 - 1) ** 2
        health = few_diagnoses * (0.6 + 8 * young) + few_drugs * (1.6 + 10 * young)
        return -1.25 + 0.09 * (age - 75) + 7 * young - health
    slope, by_dci, by_cci = _EFFECTS[name]
    return slope * (age - 75) + np.take(by_dci, np.searchsorted(_DCI_EDGES, dci)) + np.take(by_cci, np.minimum(cci, 4))


def one_year(age: Array, cci: Array, dci: Array, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """Who dies within the year, and the CCI and DCI of the others at its end."""

    def happens(name: str) -> Array:
        return random.logistic(size=len(age)) < linear_predictor(name, age, cci, dci)

    def mean(name: str) -> Array:
        return np.exp(linear_predictor(name, age, cci, dci))

    jump = happens("cci_any") * (random.poisson(mean("cci_size")) + np.where(happens("cci_large"), 6, 1))
    rise, fall = (random.gamma(shape, mean(name) / shape) for name, shape in _SHAPES.items())
    change = happens("dci_any") * np.where(happens("dci_up"), rise, -fall)
    return happens("death"), cci + jump, np.clip(dci + change, -0.9, 13)


def _at_entry(age: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Scores with the published shares at 65 and 90. Men with diagnoses take more drugs."""
    size, older = len(age), (age - 65) / 25
    healthy, medicated = 0.80 - 0.35 * older, 0.70 + 0.15 * older
    cci = np.where(random.random(size) < healthy, 0, random.geometric(0.48, size))
    positive = random.random(size) < np.where(cci > 0, 0.95, 0.95 - (0.95 - medicated) / healthy)
    amount = random.gamma(1.2, 0.7 + 0.5 * older + 0.35 * np.minimum(cci, 5))
    otherwise = np.where(random.random(size) < 0.75, 0, -random.uniform(0.02, 0.4, size))
    return cci, np.where(positive, np.minimum(amount, 13), otherwise)


def make_comorbidity_cohort(n: int = 50_000, seed: Any = None) -> pd.DataFrame:
    """A synthetic cohort of `n` men, as the yearly panel that `ComorbidityModel.fit` takes.

    Its numbers are not for clinical use. The Swedish data and coefficients of Van Hemelrijck et al. (2022)
    are not public, so the coefficients are invented. At entry it has their paper's shares: a CCI of 0 in 80%
    of men at 65 and 45% at 90, and a DCI above 0 in 70% and 85%. The men enter at 65 to 90, and are followed
    until death or for 4 to 11 years.

    Returns
    -------
    DataFrame
        ``id``; ``age``, ``cci`` and ``dci`` at the start of the year; ``dead`` within it; and ``region``,
        A to F, which has no effect.

    Examples
    --------
    >>> lx.datasets.make_comorbidity_cohort(100, seed=1).columns.tolist()
    ['id', 'age', 'cci', 'dci', 'dead', 'region']
    """
    n, random = whole_number(n, "n"), np.random.default_rng(seed)
    person, age = np.arange(n), 65 + (26 * random.beta(1, 1.5, n)).astype(np.int64)
    region, followed = random.integers(6, size=n), random.integers(4, 12, size=n)
    cci, dci = _at_entry(age, random)
    years: list[pd.DataFrame] = []
    while len(person):
        dead, next_cci, next_dci = one_year(age, cci, dci, random)
        years.append(pd.DataFrame({"id": person + 1, "age": age, "cci": cci, "dci": dci, "dead": dead}))
        going = ~dead & (followed[person] > len(years))
        person, age, cci, dci = person[going], age[going] + 1, next_cci[going], next_dci[going]
    panel = pd.concat(years).sort_values("id", kind="stable", ignore_index=True)
    return panel.assign(region=pd.Categorical.from_codes(region[panel["id"] - 1], list("ABCDEF")))
