"""Disease-free life expectancy of a whole synthetic population, whose illness follows a Gompertz law."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from lexis.models import DiseaseFreeModel, add_unobserved, disease_free_cohort, disease_free_survival

AGES = [50, 65, 80]
TRUTH = [
    np.exp(-0.012 / 0.07 * np.exp(0.07 * (age - 50)) * np.expm1(0.07 * np.arange(0.005, 100 - age, 0.01))).sum() / 100
    for age in AGES
]


@pytest.fixture(scope="module")
def everybody():
    random, size = np.random.default_rng(1), 150_000
    birth = random.integers(1910, 1964, size) + random.uniform(0, 0.997, size)
    ill = birth + 50 + np.log(random.exponential(size=size) * 0.07 / 0.012 + np.exp(-0.7)) / 0.07
    persons = {"id": range(size), "birth": birth, "ill": ill, "death": ill + random.exponential(8, size), "sex": "F"}
    return pd.DataFrame(persons).assign(luck=random.random(size)).query("death >= 2008")


def cohort_of(persons, **options):
    ill = persons.query("ill < 2014")
    diagnoses = {"id": ill["id"], "date": ill["ill"].clip(lower=2008), "code": "I50"}
    return disease_free_cohort(persons, diagnoses, conditions={"Heart": "I50"}, window=(2010, 2014), **options)


@pytest.mark.parametrize(("seen", "own_entry"), [(0.3, False), (0.7, True)])
def test_the_old_and_ill_do_not_come_back_as_healthy(everybody, seen, own_entry):
    cells = everybody.assign(birth_year=np.floor(everybody["birth"]))
    population = pd.concat(
        cells[cells["death"] >= year].value_counts(["sex", "birth_year"]).reset_index().assign(year=year)
        for year in range(2010, 2014)
    )
    patients = everybody[(everybody["ill"] < 2014) | (everybody["luck"] < seen)]
    # With their own entry, persons are known from their first visit, which is at the latest for their illness.
    first_visit = np.minimum(patients["ill"] - 0.001, 2008 + 6 * patients["luck"] / seen)
    cohort = cohort_of(patients.assign(visit=first_visit), entry="visit" if own_entry else None)
    table = disease_free_survival(add_unobserved(cohort, population)).residual_life(AGES, until=100)
    assert (abs(table["estimate"] - TRUTH) < 3 * table["se"]).all()
    assert table["se"].max() < 0.15
    if not own_entry:
        paper = disease_free_survival(add_unobserved(cohort, population, method="paper")).residual_life(80, until=100)
        assert paper["estimate"].item() > TRUTH[2] + 1.5


def test_a_coarsened_model_keeps_its_expectancies(everybody, tmp_path):
    L = cohort_of(everybody.iloc[:60_000].assign(sex=lambda d: np.where(d["luck"] < 0.5, "F", "M"))).follow_up
    model = DiseaseFreeModel.fit(L, "sex", age_varying="sex", df=2)
    fine = model.expectancy({"sex": "F"}, at=AGES)
    assert (
        pd.Series(TRUTH)
        .between(*(fine["estimate"] + k * (fine["upper"] - fine["estimate"]) for k in (-1.5, 1.5)))
        .all()
    )
    for step in (1, 2, 5):
        lx.save_model(model, tmp_path / "model.json", coarsen=step)
        coarse = lx.load_model(tmp_path / "model.json").expectancy({"sex": "F"}, at=AGES)
        np.testing.assert_allclose(coarse["estimate"], fine["estimate"], atol=0.03 * step)
