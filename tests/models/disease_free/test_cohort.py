import numpy as np
import pandas as pd
import pytest

import lexis as lx
from lexis.models import add_unobserved, disease_free_cohort, disease_free_survival

PERSONS = pd.DataFrame(
    [
        ("well", 1950, None, None),
        ("turns 50", 1961.5, None, None),
        ("ill", 1940, 2013.5, None),
        ("dead", 1940, 2011, None),
        ("ill at death", 1940, 2012, None),
        ("lost", 1940, None, 2012.5),
        ("ill long ago", 1940, None, None),
        ("washed out", 1940, None, None),
        ("excluded", 1940, None, None),
        ("gone", 1940, None, 2009),
        ("young", 1970, None, None),
        ("ill at 49", 1962, None, None),
    ],
    columns=["id", "birth", "death", "left"],
)
DIAGNOSES = pd.DataFrame(
    [
        ("ill", 2013, "I50"),
        ("ill", 2011.5, "c34.1"),
        ("well", 2011, "H25"),
        ("well", 2015, "I50"),
        ("ill at death", 2012, "I50.9"),
        ("ill long ago", 2005, "I50"),
        ("washed out", 2009, "I50"),
        ("excluded", 2013, "B20"),
        ("ill at 49", 2011, "I50"),
    ],
    columns=["id", "date", "code"],
)
OPTIONS = {"conditions": {"Heart": "I50", "Cancer": ["C3", "C5"]}, "window": (2010, 2014), "censor": "left"}


def test_a_cohort_worked_by_hand():
    cohort = disease_free_cohort(PERSONS, DIAGNOSES, exclusions={"HIV": "B20"}, **OPTIONS)
    L = cohort.follow_up
    assert L[["lex_id", "Age", "lex_dur", "lex_Xst"]].to_numpy().tolist() == [
        ["well", 60, 4, "Healthy"],
        ["turns 50", 50, 2.5, "Healthy"],
        ["ill", 70, 1.5, "Ill"],
        ["dead", 70, 1, "Dead"],
        ["ill at death", 70, 2, "Ill"],
        ["lost", 70, 2.5, "Healthy"],
        ["ill long ago", 70, 4, "Healthy"],
    ]
    assert L["condition"].dropna().tolist() == ["Cancer", "Heart"]
    assert cohort.flow["persons"].tolist() == [12, 1, 0, 1, 10, 1, 2, 7]
    assert cohort.exclusion_factor == 1.2


def test_birthdays_are_imputed_within_the_year_and_seeded():
    persons = pd.DataFrame({"id": range(2000), "year": 1950, "death": np.nan})
    options = OPTIONS | {"censor": None, "birth_year": "year"}
    first, again = (disease_free_cohort(persons, DIAGNOSES.iloc[:0], seed=1, **options).follow_up for _ in range(2))
    pd.testing.assert_frame_equal(first, again)
    assert first["Age"].between(59, 60).all()
    assert first["Age"].mean() == pytest.approx(59.5, abs=0.02)


def test_faults_are_named():
    with pytest.raises(lx.LexisError, match="repeated or missing 'id': 'well'"):
        disease_free_cohort(pd.concat([PERSONS, PERSONS[:1]]), DIAGNOSES, **OPTIONS)
    with pytest.warns(lx.LexisWarning, match="2 rows of diagnoses of persons who are not in persons: 'well'"):
        disease_free_cohort(PERSONS[1:], DIAGNOSES, **OPTIONS)


@pytest.fixture(scope="module")
def nation():
    """A whole population; the part of it that hospitals see; and the population's counts."""
    hospital = lx.datasets.make_hospital_cohort(150_000, seed=2)
    persons, options = hospital.persons, {"conditions": hospital.conditions, "window": hospital.window}
    whole = disease_free_cohort(persons, hospital.diagnoses, **options).follow_up
    unseen = whole.loc[(whole["lex_Xst"] == "Healthy") & (whole["id"] % 3 > 0), "id"]
    seen = persons[~persons["id"].isin(unseen)]
    cohort = disease_free_cohort(seen, hospital.diagnoses[hospital.diagnoses["id"].isin(seen["id"])], **options)
    cells = whole.to_pandas().assign(birth_year=np.floor(whole["birth"]))
    counts = [
        cells[~(cells["death"] < year)]
        .groupby(["sex", "birth_year"], observed=True)
        .size()
        .reset_index(name="count")
        .assign(year=year)
        for year in range(2010, 2014)
    ]
    return whole, cohort.follow_up, pd.concat(counts)


def test_the_adjustment_removes_the_bias(nation):
    whole, seen, population = nation
    adjusted = add_unobserved(seen, population)
    truth, biased, mended = (
        disease_free_survival(L).residual_life([50, 65, 80], until=95)["estimate"] for L in (whole, seen, adjusted)
    )
    assert (biased < 0.7 * truth).all()
    np.testing.assert_allclose(mended, truth, atol=0.05)
    assert len(adjusted) - len(seen) < 12_000
    assert adjusted["lex_dur"] @ adjusted["weight"] == pytest.approx(whole["lex_dur"].sum(), rel=0.001)
    with pytest.raises(lx.LexisError, match="cannot be used in a Cox model: the risk factors"):
        lx.models.DiseaseFreeModel.fit(adjusted, "sex")


def test_the_exclusion_factor_keeps_the_excluded_out(nation):
    _, seen, population = nation
    plain = add_unobserved(seen, population)
    doubled = add_unobserved(seen, population.assign(count=2 * population["count"]), exclusion_factor=2)
    np.testing.assert_allclose(doubled.query("unobserved")["weight"], 2 * plain.query("unobserved")["weight"])


def test_a_faulty_population_names_the_cohort(nation):
    _, seen, population = nation
    cell = (population["birth_year"] == 1940) & (population["year"] == 2011) & (population["sex"] == "M")
    with pytest.raises(lx.LexisError, match="sex M, birth_year 1940, year 2011 the population of 5 is below"):
        add_unobserved(seen, population.assign(count=population["count"].mask(cell, 5)))
    with pytest.raises(lx.LexisError, match="no count for sex M, birth_year 1940, year 2011"):
        add_unobserved(seen, population[~cell])


def test_prefixes_that_cannot_match():
    with pytest.raises(lx.LexisError, match="'I60-I69' is no plain prefix"):
        disease_free_cohort(PERSONS, DIAGNOSES, **OPTIONS | {"conditions": {"Stroke": "I60-I69"}})
    with pytest.warns(lx.LexisWarning, match="No diagnosis has a code of 'Heart'"):
        disease_free_cohort(PERSONS, DIAGNOSES, **OPTIONS | {"conditions": {"Heart": "150"}})


def test_new_years_day_and_the_young_ill_do_not_come_back_as_healthy():
    years = np.repeat(np.arange(1958, 1964), 10)
    persons = pd.DataFrame(
        {"id": range(60), "birth": pd.to_datetime([f"{y}-01-01" for y in years]), "death": np.nan, "sex": "F"}
    )
    diagnoses = {"id": [0, *range(50, 55)], "date": "2011-01-01", "code": "I50"}
    cohort = disease_free_cohort(persons, diagnoses, conditions={"Heart": "I50"}, window=(2011, 2015))
    assert (cohort.exclusion_factor, len(cohort.too_young)) == (1, 5)
    population = pd.DataFrame(
        [("F", born, year, 13) for born in set(years) for year in range(2011, 2015)],
        columns=["sex", "birth_year", "year", "count"],
    )
    np.testing.assert_allclose(add_unobserved(cohort, population).query("unobserved")["weight"], 3 / 24)


def test_follow_up_after_illness_does_not_count(nation):
    whole = nation[0].iloc[:20_000]
    ill = whole[whole["lex_Xst"] == "Ill"]
    later = ill.assign(Age=ill.exit("Age"), Per=ill.exit("Per"), lex_Cst="Ill", lex_Xst="Dead")
    for analysis in (
        lambda L: lx.models.DiseaseFreeModel.fit(L, "sex").expectancy({"sex": "F"}, at=50, until=90),
        lambda L: disease_free_survival(L).residual_life(50, until=90),
    ):
        pd.testing.assert_frame_equal(analysis(pd.concat([whole, later], ignore_index=True)), analysis(whole))
