import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis as lx
from tests.fit.panel.surveys import COLUMNS, STATES, formulas, forward, survey
from tests.helpers import REFERENCE, reference

ALIVE = {"Alive": ["Well", "Ill"]}


@pytest.fixture(scope="module")
def visits():
    return pd.read_csv(REFERENCE / "panel.csv")


def fitted(visits, formula="I(Age - 70)", **options):
    return lx.fit_panel(visits, formulas(formula), **COLUMNS | {"unknown": ALIVE, "progress": False} | options)


@pytest.fixture(scope="module")
def fit(visits):
    return fitted(visits)


def assert_same(left, right, tolerance=1e-6):
    np.testing.assert_allclose([left.params, left.bse], [right.params, right.bse], atol=tolerance, rtol=0)


@pytest.mark.parametrize(
    ("case", "formula", "exact"), [("exact", "male + bmi", "Dead"), ("seen_at_visits", "male", ())]
)
def test_matches_msm(visits, case, formula, exact):
    fit, expected = fitted(visits, formula, exact=exact), reference("panel")[case]
    assert fit.llf == pytest.approx(expected["llf"], abs=1e-5)
    for ours, theirs in ((fit.params, "estimates"), (fit.bse, "se")):
        np.testing.assert_allclose(ours.to_numpy().reshape(4, -1).T.ravel(), expected[theirs], atol=1e-3)


def test_matches_msm_on_its_cav_data(r_data):
    def cav(f):
        graph = {1: {2: f, 4: f}, 2: {1: f, 3: f, 4: f}, 3: {2: f, 4: f}}
        columns = {"id": "PTNUM", "time_scales": "years", "state": "state", "exact": 4, "progress": False}
        return lx.fit_panel(r_data("msm", "cav"), graph, **columns)

    fit = cav("1")  # The figures are msm 1.7's, with reltol=1e-14.
    assert -2 * fit.llf == pytest.approx(3968.797881, abs=1e-4)
    np.testing.assert_allclose(
        fit.params, [-2.05671, -3.1586, -1.4912, -1.07121, -3.21219, -2.03543, -1.18268], atol=1e-3
    )
    np.testing.assert_allclose(fit.bse, [0.07056, 0.11212, 0.15069, 0.11554, 0.64703, 0.25325, 0.12853], atol=1e-3)
    with pytest.warns(lx.LexisWarning, match="cannot identify '2 -> 4: sex':"):
        assert -2 * cav("sex + dage").llf < 3917.43


@pytest.mark.parametrize(
    ("formula", "jumps"),
    [("Ns(Age, knots=[65, 75, 85])", []), ("I(Age >= 75.5)", [75.5]), ("I(2 * Age >= 151)", [75.5])],
)
def test_the_likelihood_is_that_of_the_forward_equations(visits, formula, jumps):
    """Persons with weight 0 change no estimate, so a tiny weight reads out their likelihood at the estimates."""
    few = visits["id"].isin(visits["id"][visits["Age"].between(74, 75)].unique()[:6])
    fit = fitted(visits, formula, weights=np.where(few, 0, 1), robust=False)
    probed = fitted(visits, formula, weights=np.where(few, 1e-6, 1), robust=False)
    ages = np.linspace(60, 95, 7001)
    logs = {(a, b): np.log(fit[a][b].predict({"Age": ages})).to_numpy() for a in fit for b in fit[a]}

    def log_rate(a, b, age):
        return logs[a, b][np.searchsorted(ages, age) - (age < 75.5)] if jumps else np.interp(age, ages, logs[a, b])

    expected = 0
    for _, rows in visits[few].groupby("id"):
        p = np.eye(3)[STATES.index(rows["state"].iloc[0])]
        for low, high, state in zip(rows["Age"], rows["Age"][1:], rows["state"][1:], strict=False):
            p = forward(log_rate, p, low, high, jumps)[:3]
            if state == "Dead":
                p = p[:2] @ np.exp([log_rate(origin, "Dead", high) for origin in STATES[:2]])
            else:
                p = p * np.isin(STATES, ALIVE.get(state, state))
        expected += np.log(np.sum(p))
    assert (probed.llf - fit.llf) / 1e-6 == pytest.approx(expected, abs=2e-4)


def test_a_rate_that_is_infinite_at_the_origin():
    random = np.random.default_rng(1)
    onset, seen = random.weibull(0.5, 600) * 4, random.choice([1.0, 3.0], 600)
    state = np.append(["Well"] * 600, np.where(onset < seen, "Ill", "Well"))
    table = {"id": np.tile(range(600), 2), "t": np.append(0 * seen, seen), "state": state}
    fit = lx.fit_panel(table, {"Well": {"Ill": "log(t)"}}, id="id", time_scales="t", state="state", progress=False)
    first, third = (-np.log(np.mean(onset[seen == at] >= at)) for at in (1, 3))  # The model is saturated.
    shape = np.log(third / first) / np.log(3)
    np.testing.assert_allclose(fit.params, [np.log(first * shape), shape - 1], atol=1e-3)


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_the_order_of_the_visits_and_the_type_of_the_ids_change_nothing(visits, fit, seed):
    assert_same(fitted(visits.sample(frac=1, random_state=seed).astype({"id": str, "state": "category"})), fit)


def test_the_unit_of_time_changes_nothing(visits, fit):
    in_days = fitted(visits.assign(Age=visits["Age"] * 365.25), "I(Age / 365.25 - 70)")
    np.testing.assert_allclose(in_days.params + np.log(365.25) * np.tile([1, 0], 4), fit.params, atol=1e-5)
    assert_same(fitted(visits.assign(Age=pd.to_timedelta(visits["Age"] * 365.25, "D"))), fit)


def test_blocks_and_an_executor_change_nothing(visits, fit, monkeypatch):
    monkeypatch.setattr("lexis.fit.panel._estimate._INTERVALS_IN_A_BLOCK", 400)
    with ThreadPoolExecutor(2) as pool:
        assert_same(fitted(visits, executor=pool), fit)


def test_weights_are_repeated_persons_and_robust_errors_ignore_their_size(visits):
    twice = visits["id"] % 3 == 0
    repeated = fitted(pd.concat([visits, visits[twice].assign(id=lambda d: d["id"] + 1000)]))
    weighted = fitted(visits, weights=1 + twice, robust=False)
    assert_same(weighted, repeated, 1e-5)
    assert weighted.llf == pytest.approx(repeated.llf)
    assert_same(fitted(visits, weights=1500 * (1 + twice)), fitted(visits, weights=1 + twice))


def test_the_robust_error_by_hand():
    """Weighted shares of ill among ten persons: the delta method on log(-log(1 - p) / 2)."""
    ill, weight = np.arange(10) < 4, np.arange(1.0, 11)
    table = {"id": [*range(10)] * 2, "t": [0] * 10 + [2] * 10, "s": [*["Well"] * 10, *np.where(ill, "Ill", "Well")]}
    fit = lx.fit_panel(table, {"Well": {"Ill": "1"}}, id="id", time_scales="t", state="s", weights=np.tile(weight, 2))
    p = np.average(ill, weights=weight)
    se = np.linalg.norm(weight * (ill - p)) / weight.sum() / ((1 - p) * -np.log(1 - p))
    np.testing.assert_allclose([fit.params.iloc[0], fit.bse.iloc[0]], [np.log(-np.log(1 - p) / 2), se], rtol=1e-4)


def test_tests_of_terms(visits, fit):
    constant = fitted(visits, "1")
    assert lx.lr_test(constant, fit)[["chisq", "df"]].tolist() == [pytest.approx(2 * (fit.llf - constant.llf)), 4]
    assert lx.wald(fit, subset="Age")["df"] == 4
    assert lx.ci_exp(fit, subset="Ill -> Well: I(").iloc[0, 0] == np.exp(fit["Ill"]["Well"].params.iloc[1])
    with pytest.raises(lx.LexisError, match="obust"):
        lx.lr_test(constant, fitted(visits, robust=True))


def test_it_is_saved_whole(fit, visits, tmp_path):
    init = lx.initial({"Age": 65}, state="Well", time_scales=["Age"])
    lx.save_model(fit, tmp_path / "panel.json")

    def predicted(model):
        return lx.predict_states(model, init, [20], draws=50, seed=1, progress=False).life_expectancy()

    for copy in (lx.load_model(tmp_path / "panel.json"), pickle.loads(pickle.dumps(fit))):
        assert repr(copy) == repr(fit)
        pd.testing.assert_frame_equal(predicted(copy), predicted(fit))
        pd.testing.assert_frame_equal(copy.prevalence(visits), fit.prevalence(visits))


def test_prevalence_by_hand():
    table = {"id": [*range(10)] * 2, "t": [0] * 10 + [2] * 10, "s": ["A"] * 16 + ["B"] * 3 + ["Dead"]}
    graph = {"A": {"B": "1"}, "B": {"Dead": "1"}}
    fit = lx.fit_panel(table, graph, id="id", time_scales="t", state="s")
    found = fit.prevalence(table, [0, 5])  # Two rates for two shares, so the fit is perfect.
    assert found[["t", "state", "visits"]].to_numpy().tolist() == [
        [pytest.approx(2), "A", 9],
        [pytest.approx(2), "B", 9],
    ]
    np.testing.assert_allclose([found["estimate"], found["expected"]], [[2 / 3, 1 / 3]] * 2, atol=1e-6)
    np.testing.assert_allclose(found.loc[1, ["lower", "upper"]].astype(float), [0.1206, 0.6458], atol=1e-4)  # Wilson's.


def test_prevalence_shows_a_wrong_model():
    visits = survey(2500, 3)
    right, wrong = (fitted(visits, formula).prevalence(visits, [62, 70, 78, 86, 94]) for formula in ("Age + male", "1"))
    assert right["expected"].between(right["lower"], right["upper"]).all()
    assert wrong["expected"].between(wrong["lower"], wrong["upper"]).mean() <= 0.25
    ax = lx.plot.prevalence(right)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), right["expected"][right["state"] == "Well"])
    with pytest.raises(lx.LexisError, match="one group at a time"):
        lx.plot.prevalence(fitted(visits, "1").prevalence(visits, by="male"))


def with_rows(visits, *rows):
    return pd.concat([visits, pd.DataFrame(rows, columns=["Age", "state"]).assign(id=999, male=0, bmi=0)])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(70, "Well"), (71, "Dead"), (72, "Well")], r"visits after 'Dead'.*\(id 999\)"),
        ([(70, "Well"), (71, "Dead"), (72, "Dead")], r"visits after 'Dead'.*\(id 999\)"),
        ([(70, "Well"), (72, "Well"), (72, "Ill")], r"two states at one time for 1 person \(id 999\)"),
        ([(70, "Well"), (72, "ill")], r"no state 'ill'.*Did you mean 'Ill'.*\(id 999\)"),
    ],
)
def test_impossible_visits(visits, rows, message):
    with pytest.raises(lx.LexisError, match=message):
        fitted(with_rows(visits, *rows))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(70, "Alive"), (72, "Ill")], r"1 visit of 1 person \(id 999\), where the state is unknown"),
        ([(70, "Well"), (np.nan, "Ill")], r"\(id 999\), where 'Age' or the state is missing"),
        ([(70, "Well"), (70, "Well")], r"\(id 999\), where the row is there twice"),
    ],
)
def test_visits_that_say_nothing_are_dropped(visits, fit, rows, message):
    with pytest.warns(lx.LexisWarning, match=message):
        assert_same(fitted(with_rows(visits, *rows)), fit)


def test_a_death_on_the_day_of_a_visit(visits, fit):
    with pytest.warns(lx.LexisWarning, match=r"two states at one time.*id 999.*come first"):
        more = fitted(
            with_rows(visits, (70, "Dead"), (70, "Ill")), weights=[1] * len(visits) + [1e-6] * 2, robust=False
        )
    assert (more.llf - fit.llf) / 1e-6 == pytest.approx(fit.params["Ill -> Dead: Intercept"], abs=1e-3)


def test_a_missing_covariate_drops_the_visit_unless_it_is_the_last(visits):
    last = ~visits["id"].duplicated(keep="last")
    assert_same(fitted(visits.assign(bmi=visits["bmi"].mask(last)), "bmi"), fitted(visits, "bmi"))
    middle = visits.index[visits["id"].duplicated() & ~last][0]
    with pytest.warns(lx.LexisWarning, match="1 visit.*where bmi is missing"):
        assert_same(fitted(visits.assign(bmi=visits["bmi"].drop(middle)), "bmi"), fitted(visits.drop(middle), "bmi"))


def test_a_move_that_the_graph_forbids_even_behind_an_unknown_state():
    table = {"id": 7, "t": [0, 1, 2], "s": ["Ill", "Alive", "Well"]}
    graph = {"Well": {"Ill": "1"}, "Ill": {"Dead": "1"}}
    with pytest.raises(lx.LexisError, match=r"forbids the move Alive -> Well.*\(id 7\)"):
        lx.fit_panel(table, graph, id="id", time_scales="t", state="s", unknown=ALIVE)


@pytest.mark.parametrize(
    ("graph", "names"),
    [
        ({"Well": {"Ill": "1", "Dead": "1", "Gone": "1"}}, "'Well -> Gone: Intercept'"),
        ({"Unseen": {"Dead": "1"}}, "'Unseen -> Dead: Intercept'"),
    ],
)
def test_a_rate_that_the_visits_cannot_identify(visits, graph, names):
    with pytest.warns(lx.LexisWarning, match=f"cannot identify {names}:"):
        fit = lx.fit_panel(visits, formulas("1") | graph, **COLUMNS, unknown=ALIVE, progress=False)
    assert not fit.converged


def test_a_scale_in_whole_years_warns(visits):
    with pytest.warns(lx.LexisWarning, match="'Year' does not advance as 'Age' does"):
        fitted(visits.assign(Year=np.floor(visits["Age"]) + 1930), "1", time_scales=["Age", "Year"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exact": "Ill"}, "exact is for absorbing"),
        ({"formula": "s(Age)"}, "spline such as Ns"),
        ({"formula": "state"}, "Markov"),
        ({"unknown": {"Alive": ["Well", "Sick"]}}, "no state 'Sick'"),
        ({"weights": -1}, "negative"),
    ],
)
def test_bad_options(visits, options, message):
    with pytest.raises(lx.LexisError, match=message):
        fitted(visits, **options)
