"""From a cohort to a validated life expectancy, on truths that are not the model's own, and on survival's nafld."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import lexis as lx
from lexis.models import ComorbidityModel, cci_scores, comorbidity_panel


def true_years(age, ratio=1):
    times = np.arange(0.005, 105 - age, 0.01)
    return np.exp(-2e-4 * ratio * np.exp(0.1 * age) * np.expm1(0.1 * times)).sum() / 100


def cohort_with(drop_out, size=120_000):
    """A Gompertz death rate, which a fixed CCI of 1 doubles, and censoring that the dead do not show."""
    random = np.random.default_rng(1)
    age, cci = random.uniform(65, 95, size), random.integers(2, size=size)
    death = 10 * np.log1p(random.exponential(size=size) / (2e-4 * (1 + cci) * np.exp(0.1 * age)))
    censoring = np.minimum(random.exponential(1 / drop_out, size), 6.5)
    cohort = {"id": range(size), "birth": 2000 - age, "entry": 2000.0, "exit": 2000 + np.minimum(death, censoring)}
    return pd.DataFrame(cohort).assign(dead=death <= censoring, ill=cci)


def panel_of(cohort, **options):
    return comorbidity_panel(cohort, cci=cohort.assign(date=2000, cci=cohort["ill"]), **options)


def fitted(panel, **options):
    with pytest.warns(lx.LexisWarning, match="The model cci_(any|size) has"):
        return ComorbidityModel.fit(panel, formulas={"death": "(age + age_qcs) * cci_qcs"}, **options)


@pytest.mark.parametrize("drop_out", [pytest.param(0.001, marks=pytest.mark.slow), 0.5])
def test_neither_drop_out_nor_birthdays_shift_the_life_expectancy(drop_out):
    table = fitted(panel_of(cohort_with(drop_out))).life_expectancy(age=[70, 80.5], cci=[0, 1], draws=30, seed=1)
    assert table.columns.tolist() == ["age", "cci", "estimate", "lower", "upper"]
    errors = table["estimate"] - [true_years(row.age, 1 + row.cci) for row in table.itertuples()]
    assert (errors.abs() < 0.75 * (table["upper"] - table["lower"])).all()
    assert abs(errors.mean()) < 0.1


def test_part_years_are_weighted_without_bias():
    """The expected counts at a risk of 1/2 a year, where every other person would be censored at mid-year."""
    half = np.sqrt(0.5)
    counts = np.rint(10_000 * np.array([1 - half + half * (1 - half) / 2, half / 2, 0.25])).astype(int)
    panel = pd.DataFrame({"dead": [1, 0, 0], "at_risk": [0.4, 0.5, 1]}).iloc[np.repeat([0, 1, 2], counts)]
    with pytest.warns(lx.LexisWarning, match="no rows"):
        model = ComorbidityModel.fit(panel.assign(id=range(len(panel)), age=70, cci=0), formulas="1")
    assert model.predict({"age": 70, "cci": 0})["death"].item() == pytest.approx(0.5, abs=0.002)


def test_a_panel_of_completed_years_can_say_so():
    panel = panel_of(cohort_with(0.001, size=40_000)).drop(columns="exact_age")
    assert fitted(panel, ages="completed").life_expectancy(age=70, cci=0)["estimate"].item() == pytest.approx(
        true_years(70), abs=0.15
    )


def test_validation_is_kaplan_meier_in_groups_of_several_variables():
    cohort = cohort_with(0.3, size=10_000)
    panel = panel_of(cohort)
    model = fitted(panel)
    result = model.validate(panel, years=5, by={"age": [80], "cci": None}, seed=1)
    assert result.years_lost["group"].tolist() == [
        "age <80, cci 0",
        "age <80, cci 1",
        "age 80+, cci 0",
        "age 80+, cci 1",
    ]
    members = cohort[(cohort["birth"] <= 1920.002) & (cohort["ill"] == 1)]
    curve = lx.kaplan_meier(lx.Lexis(duration=members["exit"] - 2000, exit_status=1 * members["dead"])).at(range(6))
    np.testing.assert_allclose(result.survival.query("age == '80+' and cci == 1")["observed"], curve["estimate"], 1e-3)
    assert result.years_lost["difference"].abs().max() < 0.08
    deaths = result.calibration.query("model == 'death'")
    assert ((deaths["observed"] - deaths["predicted"]).abs() < 3 * deaths["se"]).all()
    by_year = model.validate(panel, years=2, by=["age", "cci"], seed=1).years_lost
    assert by_year[["group", "age", "cci"]].iloc[1].tolist() == ["age 65, cci 1", 65, 1]


@pytest.mark.slow
def test_predict_states_draws_as_life_expectancy_does(tmp_path):
    model = ComorbidityModel.fit(lx.datasets.make_comorbidity_cohort(1500, seed=1), formulas="age + cci", use_dci=False)
    init = lx.initial({"age": 90, "cci": 1}, state="Alive", time_scales=["age"])
    random, start = np.random.default_rng(1), {"age": 90, "cci": 1}
    logits = [np.log(1 / model.draw(random).predict(start)["death"].item() - 1) for _ in range(60)]
    assert np.std(logits) == pytest.approx(lx.ci_lin(model.fits["death"], pd.DataFrame([start]))["se"].item(), rel=0.25)
    simulated = lx.predict_states(model, init, [15], draws=8, n=6000, seed=1, progress=False).life_expectancy().iloc[0]
    assert simulated["lower"] < model.life_expectancy(**start)["estimate"].item() < simulated["upper"]
    lx.save_model(drawn := model.draw(random), tmp_path / "model.json")
    loaded = lx.load_model(tmp_path / "model.json")
    pd.testing.assert_frame_equal(loaded.life_expectancy(**start), drawn.life_expectancy(**start))
    with pytest.warns(lx.LexisWarning, match="At cci 60 it extrapolates"):
        ComorbidityModel.from_dict(model.to_dict()).predict(start | {"cci": 60})


def test_a_young_cohort_cannot_give_a_whole_life():
    panel = lx.datasets.make_comorbidity_cohort(3000, seed=1).query("age < 72")
    with pytest.warns(lx.LexisWarning, match="fitted up to age 71, .* max_age"):
        ComorbidityModel.fit(panel, formulas="age", use_dci=False).life_expectancy(age=65, cci=0)
    ComorbidityModel.fit(panel, formulas="age", use_dci=False, max_age=72).life_expectancy(age=65, cci=0)


def test_a_drug_score_on_another_scale_warns_and_the_advice_mends_it():
    random = np.random.default_rng(0)

    def years(age, dci, count):
        rows, ids = [], np.arange(len(age))
        for _ in range(count):
            dead = random.random(len(ids)) < expit(-4.4 + 0.095 * (age - 65) + 0.08 * dci)
            rows.append(pd.DataFrame({"id": ids, "age": age, "cci": 0, "dci": dci, "dead": dead}))
            ids, age, dci = ids[~dead], age[~dead] + 1, random.binomial(dci[~dead], 0.9) + random.poisson(1, sum(~dead))
        return pd.concat(rows)

    panel = years(random.integers(80, 100, 8000), random.poisson(random.gamma(2, 5, 8000)), 6)
    options = {"formulas": {"death": "age + dci"}}
    with pytest.warns(lx.LexisWarning) as caught:
        ComorbidityModel.fit(panel, **options)
    (advice,) = [str(warning.message) for warning in caught if "outside dci_range, -0.9 to 13" in str(warning.message)]
    with pytest.warns(lx.LexisWarning) as caught:
        model = ComorbidityModel.fit(panel, **options, **eval(f"dict({advice.partition(' give ')[2][:-1]})"))
    assert not any("dci_range" in str(warning.message) for warning in caught)
    lives = years(np.full(10_000, 85), np.full(10_000, 25), 20)
    truth = (len(lives) - lives["dead"].sum() / 2) / 10_000
    assert model.life_expectancy(age=85, cci=0, dci=25, dci_step=0.1)["estimate"].item() == pytest.approx(truth, 0.05)


def test_nafld(r_data):
    persons, events = r_data("survival", "nafld1").query("age >= 50"), r_data("survival", "nafld3")
    cohort = persons.assign(birth=1999.5 - persons["age"], entry=2000, exit=2000 + persons["futime"] / 365.25, all=1)
    codes = events.assign(date=2000 + events["days"] / 365.25, code=events["event"])[events["id"].isin(persons["id"])]
    cci = cci_scores(cohort, codes, {"prefix": ["MI", "heart failure", "stroke", "diabetes", "nafld"], "weight": 1})
    panel = comorbidity_panel(cohort, cci=cci, dead="status")
    model = ComorbidityModel.fit(panel, formulas={"cci_size": "1"})
    last = model.validate(panel, by="all", seed=1).survival.iloc[-1]
    curve = lx.kaplan_meier(lx.Lexis(duration=persons["futime"] / 365.25, exit_status=persons["status"]))
    assert last["observed"] == pytest.approx(curve.at(10)["estimate"].item(), rel=1e-9)
    assert last["predicted"] == pytest.approx(last["observed"], abs=0.015)
    with pytest.warns(lx.LexisWarning, match="cci from 0 to 5. At cci 8 it extrapolates"):
        model.life_expectancy(age=60, cci=8)
