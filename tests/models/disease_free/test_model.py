import pickle

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from lexis.models import DiseaseFreeModel
from tests.helpers import REFERENCE, reference

R = reference("disease_free")
PROFILE = {"sex": "M", "smoking": 2, "education": 1}
RISKS = ["obesity", "alcohol", "smoking", "sex"]


@pytest.fixture(scope="module")
def small():
    data = pd.read_csv(REFERENCE / "hospital.csv")
    return lx.Lexis(data, entry={"Age": "entry"}, exit={"Age": "exit"}, exit_status="event", id="id")


@pytest.fixture(scope="module")
def model(small):
    train = small[small["id"] % 5 < 3]
    return DiseaseFreeModel.fit(train, "sex * C(smoking) + education", age_varying=["sex", "C(smoking)"], df=3)


def test_coefficients_match_r(model):
    names = {"sexM": "sex[T.M]", "smoking2": "C(smoking)[T.2]", "education": "education"}
    names["sexM:smoking2"] = "sex[T.M]:C(smoking)[T.2]"
    for k in (1, 2, 3):
        names |= {f"by_sex{k}": f"sex[T.M]:knot[{k}]", f"by_smoking{k}": f"C(smoking)[T.2]:knot[{k}]"}
    for ours, theirs in ((model.params, R["coef"]), (model.bse, R["se"])):
        pd.testing.assert_series_equal(ours.sort_index(), pd.Series(theirs).rename(names).sort_index(), rtol=1e-5)


def test_curves_expectancy_and_concordance_match_r(model, small):
    curve = model.survival(PROFILE, at=[55, 60, 70])
    np.testing.assert_allclose(curve[["estimate", "lower", "upper"]].T, list(R["curve"].values()), rtol=1e-5)
    np.testing.assert_allclose(model.expectancy(PROFILE, at=[50, 60], until=90)["estimate"], R["expectancy"], rtol=1e-5)
    assert model.concordance(small[small["id"] % 5 >= 3]) == pytest.approx(R["concordance"], rel=1e-9)
    life = lx.models.disease_free_survival(small).residual_life(65 - 1e-6, until=90)
    np.testing.assert_allclose(np.column_stack([life["estimate"] + 65, life["se"]]), R["km"], rtol=1e-5)


def test_it_is_a_state_model_and_a_rate(model):
    init = lx.initial(PROFILE | {"Age": 60}, state=0, time_scales=["Age"])
    life = model.expectancy({"sex": "F", "smoking": 0, "education": 1}, at=60, until=85).iloc[0]
    well = init.assign(sex="F", smoking=0)
    predicted = (
        lx.predict_states(pickle.loads(pickle.dumps(model)), well, 25, draws=1500, seed=1).life_expectancy().iloc[0]
    )
    assert predicted["estimate"] == pytest.approx(life["estimate"], abs=0.01)
    assert predicted["upper"] - predicted["lower"] == pytest.approx(life["upper"] - life["lower"], rel=0.08)
    own, as_rate = (lx.sim_lexis(m, init, n=500, t_range=20, seed=1) for m in (model, {0: {1: model}}))
    pd.testing.assert_frame_equal(own, as_rate)


def test_a_joint_effect_is_the_product_times_the_interaction(model):
    table = model.joint_effect({"sex": "M", "smoking": 2}).pivot(index="age", columns="effect", values="estimate")
    np.testing.assert_allclose(table["sex M"] * table["smoking 2"], table["both, without interaction"])
    ratio = table["both, with interaction"] / table["both, without interaction"]
    np.testing.assert_allclose(ratio, np.exp(R["coef"]["sexM:smoking2"]), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:Nobody is at risk")
@pytest.mark.slow
def test_a_large_cohort_gives_back_the_truth():
    hospital = lx.datasets.make_hospital_cohort(400_000, seed=1)
    options = {"conditions": hospital.conditions, "window": hospital.window}
    L = lx.models.disease_free_cohort(hospital.persons, hospital.diagnoses, **options).follow_up
    assert (L["smoking"] == 2).mean() == pytest.approx(0.074, abs=0.002)
    assert L["Age"].median() == pytest.approx(63.5, abs=0.3)
    formula = "(obesity + alcohol + smoking + sex)**2 + immigration + education"
    train, test = L[L["id"] % 5 > 0], L[L["id"] % 5 == 0]
    model = DiseaseFreeModel.fit(train, formula, age_varying=["sex", "smoking", "alcohol"], df=4, progress=False)

    # The model leaves out the departments, so its reference person is their average.
    departments = pd.DataFrame({"department": L["department"].cat.categories})

    def truth(changes, ages):
        grid = pd.DataFrame({"Age": ages}).merge(departments, how="cross").assign(**model.reference | changes)
        return hospital.true_rate(grid).reshape(len(ages), -1).mean(axis=1)

    ages = np.arange(52.0, 86, 8)
    for changes in ({"sex": "M"}, {"smoking": 2}, {"alcohol": 2, "sex": "M"}):
        ratios = model.hazard_ratio(changes, at=ages, alpha=0.001)
        assert pd.Series(truth(changes, ages) / truth({}, ages)).between(ratios["lower"], ratios["upper"]).all()
        life = model.expectancy(model.reference | changes, at=60, alpha=0.001).iloc[0]
        hazard = truth(changes, np.arange(60.01, 100, 0.02)) * 0.02
        assert life["lower"] < np.exp(hazard / 2 - np.cumsum(hazard)).sum() * 0.02 < life["upper"]

    table = model.calibration(test, classes=[0.2, 0.7])
    assert table["class"].nunique() == 3
    np.testing.assert_allclose(table["predicted"], table["estimate"], atol=0.04)
    ax = lx.plot.forest(lx.ci_exp(model.cox, subset="education"))
    assert sorted(label.get_text() for label in ax.get_yticklabels()) == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, L: m.expectancy(PROFILE, at=45), "age 45 is outside the data"),
        (lambda m, L: m.expectancy({"sex": "M"}, at=60), "no column 'smoking'"),
        (lambda m, L: m.expectancy(PROFILE | {"Age": 60}, at=60), "Leave 'Age' out"),
        (lambda m, L: m.hazard_ratio({"smokng": 2}), "Did you mean 'smoking'"),
        (lambda m, L: DiseaseFreeModel.fit(L, "sex + Smoking"), "Did you mean 'smoking'"),
        (lambda m, L: DiseaseFreeModel.fit(L, "sex", age_varying="sex", df=40), "two knots fall on the age"),
    ],
)
def test_bad_input(model, small, call, message):
    with pytest.raises(lx.LexisError, match=message):
        call(model, small)


def test_an_empty_risk_set_is_named(small):
    holed = small[(small["exit"] < 70) | (small["entry"] > 75)]
    with pytest.warns(lx.LexisWarning, match=r"Nobody is at risk from Age 69\.\d+ to 75"):
        DiseaseFreeModel.fit(holed, "sex").expectancy({"sex": "F"}, at=60, until=90)


@pytest.mark.parametrize(("low", "high", "unit"), [(30, 90, 1), (1, 9, 1), (30, 90, 365.25)])
def test_default_breaks_follow_the_ages(low, high, unit):
    random, size, span = np.random.default_rng(1), 20_000, high - low
    age, exposed, length = random.uniform(low, high, size), random.random(size) < 0.4, span / 60

    def ratio(ages):
        return np.exp(1.6 - 1.5 * (ages - low) / span)

    wait = length * random.exponential(size=size) / (0.1 * np.where(exposed, ratio(age + length / 2), 1))
    times = {"entry": {"Age": age * unit}, "duration": np.minimum(wait, length) * unit}
    L = lx.Lexis({"x": exposed}, **times, exit_status=1 * (wait < length), time_unit="years" if unit == 1 else "days")
    at = low + span * np.array([0.05, 0.2, 0.5])
    model = DiseaseFreeModel.fit(L, "x", age_varying="x", df=2, n_jobs=1)
    table = model.hazard_ratio({"x": True}, at=at * unit, alpha=0.01)
    assert pd.Series(ratio(at)).between(table["lower"], table["upper"]).all()
    assert table["estimate"][0] > 1.1 * table["estimate"][1]
    if (low, unit) == (30, 1):
        with pytest.warns(lx.LexisWarning, match="3.% of the records start well outside breaks, 50 to 100"):
            DiseaseFreeModel.fit(L, "x", age_varying="x", df=2, breaks=range(50, 101, 2))
