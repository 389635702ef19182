"""From prevalence and a life table to lives, scenarios and intervals, against known truths."""

import functools

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from lexis.models import life_table_survivors, survey_prevalence, survey_use
from tests.models.chronic.chains import CONDITIONS, Chain, as_inputs, gompertz, published, sampled, synthetic_cohort

TABLE = {"age": range(121), "lx": gompertz(range(121))}
FIVES = np.arange(30, 95, 5)


def rising(breaks):
    share = (np.asarray(breaks[:-1]) - 12.5) / 200
    return pd.DataFrame({"H": 1 - share, "C": share}, index=breaks[:-1])


def predicted(chain, age, shares, times, n=40_000):
    init = lx.initial({"Age": age, "w": shares.to_numpy()}, state=list(shares.index), time_scales=["Age"])
    return lx.predict_states(chain, init, times, weights="w", n=n, seed=1, progress=False)


@pytest.mark.parametrize(
    ("breaks", "start", "risks"),
    [
        (FIVES, 50, None),
        (FIVES, 76, {"C": 2}),
        (FIVES, 30, None),
        ([30, 50, 60, 65, 80, np.inf], 65, None),
        (FIVES, 74, None),
    ],
)
def test_lives_give_back_the_life_table_at_every_age(breaks, start, risks):
    survivors = life_table_survivors(TABLE, breaks=breaks)
    chain = Chain.from_prevalence(rising(breaks), survivors, conditions="C", relative_risks=risks)
    ages = np.array([start + 1, 78.3, 80, 85, 90])
    result = predicted(chain, start, rising(breaks).loc[:start].iloc[-1], ages - start)
    np.testing.assert_allclose(result.survival()["estimate"], gompertz(ages) / gompertz(start), atol=0.007)
    years = gompertz(np.arange(start + 0.005, 90, 0.01)).sum() / 100 / gompertz(start)
    assert result.life_expectancy()["estimate"].iloc[-1] == pytest.approx(years, abs=0.12)


@pytest.mark.parametrize("risks", [None, {"C": 4}])
def test_a_start_late_in_a_group_reaches_the_next_with_its_prevalence(risks):
    prevalence = pd.DataFrame({"H": [0.7, 0.6, 0.55], "C": [0.3, 0.4, 0.45]}, index=[70, 80, 90])
    chain = Chain.from_prevalence(prevalence, TABLE, conditions="C", relative_risks=risks)
    node = np.interp(-gompertz(np.arange(80.005, 90, 0.01)).mean(), -TABLE["lx"], TABLE["age"])
    for start in (77, 79.9):
        shares = predicted(chain, start, prevalence.loc[70], [node - start]).probabilities["estimate"]
        alive = gompertz(node) / gompertz(start)
        np.testing.assert_allclose(shares, [0.6 * alive, 0.4 * alive, 1 - alive], atol=0.006)


def test_a_start_late_in_a_group_has_the_life_table_where_prevalence_falls():
    prevalence = pd.DataFrame({"H": [0.7, 0.85], "C": [0.3, 0.15]}, index=[70, 80])
    result = predicted(Chain.from_prevalence(prevalence, TABLE, conditions="C"), 79.5, prevalence.loc[70], [4])
    assert result.survival()["estimate"].item() == pytest.approx(gompertz(83.5) / gompertz(79.5), abs=0.006)


def test_part_steps_keep_the_risks_of_given_matrices(tmp_path):
    matrix = pd.DataFrame([[0.6, 0.2, 0.2], [0, 0.8, 0.2]], index=["H", "C"], columns=["H", "C", "X"])
    chain = Chain.from_matrices(dict.fromkeys([60, 65, 70], matrix), conditions="C", grouped=True)
    lx.save_model(chain, tmp_path / "chain.json")
    for state, start in [("H", 65), ("C", 69)]:
        result = predicted(lx.load_model(tmp_path / "chain.json"), start, pd.Series({state: 1}), [5])
        assert result.survival()["estimate"].item() == pytest.approx(0.8, abs=0.006)


def test_a_simulation_warns_unless_it_is_known_what_the_ages_mean():
    init, table = lx.initial({"Age": 50}, state="H", time_scales=["Age"]), lx.datasets.load_chronic_conditions()
    survivors = life_table_survivors(TABLE, breaks=FIVES).to_dict()
    for build in (
        functools.partial(Chain.from_matrices, table.query("sex == 'F'").to_dict("list"), conditions=CONDITIONS),
        functools.partial(Chain.from_prevalence, rising(FIVES), survivors, conditions="C", relative_risks="paper"),
    ):
        with pytest.warns(lx.LexisWarning, match="taken as exact.*grouped=True"):
            lx.sim_lexis(Chain.from_dict(build().eliminate("C").to_dict()), init)
        lx.sim_lexis(build(grouped=False), init)


def test_every_way_to_give_the_groups_agrees():
    survivors, prevalence = life_table_survivors(TABLE, ages=FIVES[:-1], width=5), rising(FIVES)
    exact = gompertz([77, 80]) / gompertz(70)
    for given, grouped in [
        (survivors, None),
        (TABLE, None),
        (survivors.to_dict(), True),
        (life_table_survivors(TABLE), None),
    ]:
        chain = Chain.from_prevalence(prevalence, given, conditions="C", grouped=grouped)
        np.testing.assert_allclose(
            predicted(chain, 70, prevalence.loc[70], [7, 10]).survival()["estimate"], exact, atol=0.007
        )


def test_published_groups_hold_at_their_middles():
    table = lx.datasets.load_chronic_conditions().query("sex == 'M'")
    chain = Chain.from_matrices(table, conditions=CONDITIONS).scale_mortality("C", 0.5)
    lives = lx.sim_lexis(
        chain, lx.initial({"Age": 22.5}, state="H", time_scales=["Age"]), n=30_000, t_range=57.5, seed=1
    )
    expected = published().scale_mortality("C", 0.5).project().loc[[50, 70]]
    np.testing.assert_allclose(lx.n_state(lives, [52.5, 72.5])[expected.columns] / 30_000, expected, atol=0.008)
    lx.testing.check_model(chain, lx.initial({"Age": [20, 44.3]}, state=["C", "H"], time_scales=["Age"]))


@functools.cache
def illness_and_death(ratio, incidence=1.0):
    """The healthy and the ill at every hundredth of a year, from all healthy at 32.5, by Euler's method."""
    shares, ages = [(1.0, 0.0)], np.arange(3250, 9001) / 100
    for age in ages[:-1] + 0.005:
        (well, ill), death, onset = shares[-1], 2e-7 * np.exp(0.095 * age), incidence * 1e-5 * np.exp(0.045 * age)
        shares.append((well * (1 - death - onset), ill * (1 - ratio * death) + well * onset))
    return pd.DataFrame(shares, index=ages, columns=["H", "C"]).iloc[::500].set_axis(FIVES[:-1]).assign(X=0)


@pytest.mark.parametrize("ratio", [1, 0.7, 3])
def test_known_risks_give_the_true_gain(ratio):
    cohort = illness_and_death(ratio)
    chain = Chain.from_prevalence(*as_inputs(cohort), conditions="C", relative_risks={"C": ratio})
    np.testing.assert_allclose(chain.project()[["H", "C"]], cohort[["H", "C"]], atol=1e-9)
    for factor in (0, 0.5):
        gained = (illness_and_death(ratio, factor) - cohort).sum(axis=1).to_numpy()
        table = chain.compare({"less": chain.scale_incidence("C", factor)})
        assert table.loc["less", "years_gained"] == pytest.approx(2.5 * (gained[1:] + gained[:-1]).sum(), 0.02, 1e-6)


def test_without_known_risks_a_scenario_warns_and_the_paper_can_be_chosen():
    inputs = as_inputs(illness_and_death(1))
    with pytest.warns(lx.LexisWarning, match="how deadly 'C' is.*relative_risks"):
        assumed = Chain.from_prevalence(*inputs, conditions="C").eliminate("C")
    chain = Chain.from_prevalence(*inputs, conditions="C", relative_risks="paper")
    gains = chain.compare({"assumed": assumed, "chosen": chain.eliminate("C")})["years_gained"]
    assert gains["assumed"] == gains["chosen"] > 3


def test_risks_multiply_unless_a_combination_has_its_own_and_may_vary_with_age():
    prevalence = pd.DataFrame([[0.7, 0.1, 0.1, 0.1], [0.4, 0.2, 0.2, 0.2]], [60, 65], ["H", "C", "D", "CD"])
    by_age = pd.DataFrame({"C": [1, 4], "D": 3}, index=[60, 65])
    forms = [{"C": 2, "D": 3}, {"C": 2, "D": 3, "CD": 6}, by_age, {"C": 2, "D": 3, "C+D": 4}]
    first, *others = (
        Chain.from_prevalence(prevalence, {60: 1, 65: 0.9}, conditions=["C", "D"], relative_risks=risks)
        .eliminate("C")
        .eliminate("D")
        .matrix(60)["X"]
        for risks in forms
    )
    for deaths, both in zip([first, *others], [6, 6, 6, 4], strict=True):
        hazards = np.log1p(-deaths[:4])
        np.testing.assert_allclose(hazards / hazards["H"], [1, 2, 3, both])


@pytest.mark.parametrize(
    ("risks", "message"),
    [({}, "no ratio for 'C'"), ({"C": 0}, "above 0"), ({"C": 2, "Q": 1}, "no state 'Q'"), (2, "must be a dict")],
)
def test_bad_risks(risks, message):
    with pytest.raises(lx.LexisError, match=message):
        Chain.from_prevalence(rising(FIVES), TABLE, conditions="C", relative_risks=risks)


@pytest.mark.parametrize(("count", "size"), [(1, 200), (2, 30), (3, 1000)])
def test_noisy_prevalence_moves_to_what_the_risks_admit(count, size):
    conditions, cohort = synthetic_cohort(count, ages=range(20, 60, 5))
    truth, survivors = as_inputs(cohort)
    options = {"conditions": conditions, "relative_risks": dict.fromkeys(conditions, 4 / 3)}
    with pytest.raises(lx.LexisError, match="with these relative risks. From age"):
        Chain.from_prevalence(sampled(truth, size, 1), survivors, **options)
    with pytest.warns(lx.LexisWarning, match="moved to the nearest"):
        chain = Chain.from_prevalence(sampled(truth, size, 1), survivors, infeasible="nearest", **options)
    np.testing.assert_allclose(chain.project(chain.margins.iloc[0]), chain.margins, atol=1e-9)
    np.testing.assert_allclose(chain.survival(chain.margins.iloc[0]), survivors, atol=1e-9)


@pytest.fixture(scope="module")
def records():
    """Exactly 20% and 40% of 2,000 women have C, and half as many men. Weights of 1 and 3 are worth 80% as much."""
    rank, ages = np.tile(np.arange(2000), 4), np.tile(np.repeat([60, 65], 2000), 2)
    ill = rank < np.repeat([400, 800, 200, 400], 2000)
    return pd.DataFrame(
        {"sex": np.repeat(["F", "M"], 4000), "age": ages, "C": ill, "w": np.r_[[1, 3] * 2000, [1] * 4000]}
    )


def test_draws_have_the_sampling_error_of_the_survey(records, tmp_path):
    prevalence = survey_prevalence(records, conditions="C", weights="w", by="sex").loc["F"]
    chain = Chain.from_prevalence(prevalence, TABLE, conditions="C", relative_risks={"C": 2})
    random = np.random.default_rng(1)
    shares = [chain.draw(random).prevalence(age=60, start="H")["C"][65] for _ in range(100)]
    assert np.std(shares) == pytest.approx(0.75 * np.sqrt((0.2 / 0.8 + 0.4 / 0.6) / 1600), rel=0.2)

    lx.save_model(scenario := chain.eliminate("C"), tmp_path / "chain.json")
    loaded, init = lx.load_model(tmp_path / "chain.json"), lx.initial({"Age": 61}, state="H", time_scales=["Age"])
    lives = [
        lx.sim_lexis(each.draw(np.random.default_rng(2)), init, n=500, t_range=9, seed=1) for each in (scenario, loaded)
    ]
    lx.testing.assert_lexis_equal(*lives)
    assert "C" not in lives[0]["lex_Xst"].tolist()

    table = lx.predict_states(chain, init, [6], draws=10, n=20_000, seed=1, progress=False).probabilities
    assert (table["lower"] < table["upper"]).all()
    with pytest.raises(lx.LexisError, match="size of its survey"):
        Chain.from_prevalence(prevalence.add([0.01, -0.01]), TABLE, conditions="C").draw(random)


def test_a_harmless_condition_gains_nothing_in_any_resample(records):
    def gain(chain):
        return chain.compare({"none": chain.eliminate("C")})["years_gained"]

    table = Chain.bootstrap(records, TABLE, gain, conditions="C", relative_risks={"C": 1}, draws=5, seed=1)
    np.testing.assert_allclose(table[["estimate", "lower", "upper"]], 0, atol=1e-9)


def test_use_ratios_from_records_give_table_7():
    rows = [(60, 0, 1, 3), (61, 0, 5, 1), (65, 0, 2, 1), (66, 1, 10, 1), (70, 0, 3, 1), (71, 1, 20, 3)]
    records = pd.DataFrame(rows, columns=["age", "C", "nights", "w"]).assign(sex="F")
    options = {"conditions": "C", "breaks": [60, 65, 70, 75], "weights": "w", "by": "sex"}
    ratios = survey_use(records, services="nights", **options).loc["F"]
    assert ratios["nights"].tolist() == [2, 10, 2, 10, 3, 20]
    prevalence = survey_prevalence(records, **options).loc["F"]
    chain = Chain.from_prevalence(prevalence, {60: 1, 65: 0.8, 70: 0.4}, conditions="C", relative_risks={"C": 1})
    index = chain.care_index({"none": chain.eliminate("C")}, ratios)
    assert index.loc["none", "nights"] == pytest.approx(100 * (2 + 1.6 + 1.2) / (2 + 0.8 * 6 + 0.4 * 15.75))
