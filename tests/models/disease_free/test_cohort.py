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
OPTIONS = {"conditions": {"Heart": "I50", "Cancer": ["C30-C39"]}, "window": (2010, 2014), "censor": "left"}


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


def test_totals_in_the_population_are_left_out(nation):
    _, seen, population = nation
    totals = population.groupby(["birth_year", "year"], as_index=False)["count"].sum().assign(sex="Total")
    with pytest.warns(lx.LexisWarning, match="population with sex 'Total'"):
        everybody = add_unobserved(seen, pd.concat([population, totals]))
    assert everybody["weight"].sum() == add_unobserved(seen, population)["weight"].sum()


def test_prefixes_that_cannot_match():
    with pytest.warns(lx.LexisWarning, match=r"No code matches '150' \(Heart\), 'B2O' \(HIV\)"):
        options = {"conditions": {"Heart": ["150", "I50"]}, "exclusions": {"HIV": "B2O"}}
        disease_free_cohort(PERSONS, DIAGNOSES, **OPTIONS | options)


def test_own_entry_dates_move_the_wash_out():
    entries = {"well": 2011, "ill": 2012, "washed out": 2011.5, "dead": 2011.5, "ill at death": 2014.5}
    persons = PERSONS.assign(joined=PERSONS["id"].map(entries).fillna(2000))
    cohort = disease_free_cohort(persons, DIAGNOSES, entry="joined", **OPTIONS)
    L = cohort.follow_up.set_index("id")
    assert L.loc[["well", "washed out", "lost"], ["Per", "lex_dur"]].to_numpy().tolist() == [
        [2011, 3],
        [2011.5, 2.5],
        [2010, 2.5],
    ]
    assert cohort.excluded["id"].tolist() == ["ill", "dead", "ill at death"]
    options = OPTIONS | {"window": None, "entry": "joined", "washout": np.inf}
    whole = disease_free_cohort(persons.fillna({"left": 2016}), DIAGNOSES, **options)
    assert "washed out" in whole.excluded["id"].tolist()
    assert whole.follow_up.query("id == 'well'")[["lex_dur", "lex_Xst"]].to_numpy().tolist() == [[4, "Ill"]]
    with pytest.raises(lx.LexisError, match="no end of follow-up"):
        disease_free_cohort(persons, DIAGNOSES, **options)


@pytest.fixture(scope="module")
def habits():
    persons = {"id": range(5), "birth": [1950.5, 1940.5, 1930.5, 1945.5, 1955.5], "sex": list("FFMMM")}
    persons |= {"death": [np.nan] * 4 + [2011], "school": [0, 1, 3, 2, 3]}
    rows = [(0, 2009, "F17.2"), (1, 2009, "F17"), (1, 2009.5, "J44.9"), (2, 2009, "J44.9"), (2, 2012, "F17")]
    rows += [(1, 2009, "F10.2"), (2, 2012, "I50"), (2, 2013, "I50"), (2, 2013, "C34"), (3, 2011, "C34")]
    factors = {"smoking": {1: "F17", 2: "F17 & J44.9"}, "alcohol": "F10.1\u2013F10.9"}
    options = OPTIONS | {"censor": None, "risk_factors": factors}
    diagnoses = pd.DataFrame(rows, columns=["id", "date", "code"])
    return [disease_free_cohort(persons, diagnoses, risk_period=period, **options) for period in ("before", "ever")]


def test_risk_factors_come_from_codes_up_to_entry(habits):
    before, ever = (cohort.follow_up for cohort in habits)
    assert before["smoking"].tolist() == [1, 2, 0, 0, 0]
    assert ever["smoking"].tolist() == [1, 2, 2, 0, 0]
    assert before["alcohol"].tolist() == [0, 1, 0, 0, 0]


def test_the_descriptive_tables_by_hand(habits):
    cohort = habits[0]
    counts = [["Cancer", 2, 1], ["Heart", 1, 1], ["Death without a condition", 1, 1]]
    assert cohort.condition_counts().to_numpy().tolist() == counts
    table = cohort.describe()
    assert table.query("variable == 'Persons'")["persons"].tolist() == [2, 3, 5]
    assert table.query("variable == 'Age at entry'")[["q1", "median", "q3"]].iloc[2].tolist() == [59.5, 64.5, 69.5]
    assert table.query("variable == 'Years at risk'")["median"].tolist() == [4, 1, 2]
    assert table.query("variable == 'smoking' and group == 'All'")["percent"].tolist() == [60, 20, 20]
    assert "id" not in table["variable"].tolist()
    expected = np.corrcoef([[1, 1, 0, 0, 0], [0, 1, 0, 0, 0], [0, 1, 3, 2, 3]])
    np.testing.assert_allclose(cohort.correlations(["smoking", "alcohol"], scores="school"), expected)


def test_the_excluded_and_part_years_are_subtracted_by_hand():
    persons = pd.DataFrame({"id": range(5), "birth": 1940.5, "sex": "F", "joined": [2000, 2000, 2000, 2010.75, 2000]})
    persons = persons.assign(death=[np.nan, 2010.5, np.nan, np.nan, np.nan], left=[np.nan] * 4 + [2011.5])
    diagnoses = {"id": [0, 1], "date": 2009, "code": "I50"}
    options = {"conditions": {"Heart": "I50"}, "window": (2010, 2012), "censor": "left", "entry": "joined"}
    cohort = disease_free_cohort(persons, diagnoses, **options)
    population = pd.DataFrame({"sex": "F", "birth_year": 1940, "year": [2010, 2011], "count": 10})

    def added(**options):
        rows = add_unobserved(cohort, population, **options).query("unobserved")
        return rows.groupby(np.floor(rows["Per"]))["weight"].sum()

    np.testing.assert_allclose(added(), [10 - 4.25, 10 - 3.5])
    np.testing.assert_allclose(added(method="paper"), [10 - 3 * 5 / 3] * 2)


def test_excluded_persons_who_never_die_are_noticed():
    persons = {"id": range(9), "birth": 1940.5, "sex": "F", "death": np.nan}
    diagnoses = {"id": range(8), "date": 2009, "code": "I50"}
    cohort = disease_free_cohort(persons, diagnoses, conditions={"Heart": "I50"}, window=(2010, 2012))
    population = {"sex": "F", "birth_year": 1940, "year": [2010, 2011], "count": [10, 4]}
    with pytest.warns(lx.LexisWarning, match="outnumber the population in 1 cell, .* year 2011"):
        add_unobserved(cohort, population)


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


def test_slips_in_the_adjustment_are_noticed(nation):
    _, seen, population = nation
    with pytest.warns(lx.LexisWarning, match="each counts as one. Give weights='weight'"):
        lx.kaplan_meier(add_unobserved(seen, population), time_scale="Age", to=["Ill", "Dead"])
    with pytest.warns(lx.LexisWarning, match="nobody born before 1940, so from age 71"):
        add_unobserved(seen, population.query("birth_year >= 1940"))


def test_a_drawn_birthday_stays_in_its_year():
    persons = pd.DataFrame({"id": range(8000), "year": 1940 + np.arange(8000) % 4, "death": np.nan})
    options = {"conditions": {"Heart": "I50"}, "window": (2010, 2011), "birth_year": "year", "seed": 1}
    L = disease_free_cohort(persons, {"id": [0], "date": 2010.5, "code": "I50"}, **options).follow_up
    born = pd.to_datetime(np.rint((L["Per"] - L["Age"] - 1970) * 365.25), unit="D")
    assert (born.dt.year == L["year"]).all()
