import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import lexis as lx
from tests.fit.panel.fitting import ALIVE, assert_same, fitted
from tests.fit.panel.surveys import STATES, forward
from tests.helpers import reference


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
    curves = {move: CubicSpline(ages, values) for move, values in logs.items()}

    def log_rate(a, b, age):
        return logs[a, b][np.searchsorted(ages, age) - (age < 75.5)] if jumps else curves[a, b](age)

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
    spans = visits.assign(Age=pd.to_timedelta(visits["Age"] * 365.25, "D"))
    assert_same(fitted(spans), fit)
    rate = fitted(spans, "Age", time_unit="days")["Well"]["Ill"]
    np.testing.assert_allclose(rate.predict(spans) * 365.25, fit["Well"]["Ill"].predict(visits), rtol=1e-4)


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
    parts = (list(model["Well"].values()) for model in (constant, fit))
    pd.testing.assert_series_equal(lx.lr_test(*parts), lx.lr_test(constant, fit))
    with pytest.raises(lx.LexisError, match="differ in exact"):
        lx.lr_test(fitted(visits, "1", exact=()), fit)
    robust = fitted(visits, robust=True)
    for pair in ((constant, robust), (constant["Well"]["Ill"], robust["Well"]["Ill"])):
        with pytest.raises(lx.LexisError, match="obust"):
            lx.lr_test(*pair)


def test_a_rate_is_predicted_for_one_transition(fit):
    ages = pd.DataFrame({"Age": [70]})
    for call, newdata in ((lx.ci_pred, ages), (lx.ci_exp, [ages, ages])):
        with pytest.raises(lx.LexisError, match="Choose one"):
            call(fit, newdata)


def test_it_is_saved_whole(fit, visits, tmp_path):
    init = lx.initial({"Age": 65}, state="Well", time_scales=["Age"])
    lx.save_model(fit, tmp_path / "panel.json")

    def predicted(model):
        return lx.predict_states(model, init, [20], draws=50, seed=1, progress=False).life_expectancy()

    for copy in (lx.load_model(tmp_path / "panel.json"), pickle.loads(pickle.dumps(fit))):
        assert repr(copy) == repr(fit)
        pd.testing.assert_frame_equal(predicted(copy), predicted(fit))
        pd.testing.assert_frame_equal(copy.prevalence(visits), fit.prevalence(visits))


def test_thousands_of_moves_between_two_visits():
    """Three in ten change their state in a day. Ten years on, both states are as likely, whatever the rates."""
    table = {
        "id": [*range(20)] * 3,
        "t": np.repeat([0, 1 / 365, 10], 20),
        "s": [*"A" * 10, *"B" * 10, *"AAAAAAABBB", *"BBBBBBBAAA", *"AB" * 10],
    }
    fit = lx.fit_panel(table, {"A": {"B": "1"}, "B": {"A": "1"}}, id="id", time_scales="t", state="s", progress=False)
    np.testing.assert_allclose(np.exp(fit.params), -np.log(1 - 2 * 0.3) / 2 * 365, rtol=1e-5)


def test_a_death_of_unknown_cause_has_an_exact_time():
    """Five deaths in 21 years, shared out as the four with a known cause are."""
    last = ["CVD", "CVD", "CVD", "Other", "Dead", "Well"]
    table = {"id": [*range(6)] * 2, "t": [0] * 6 + [1, 2, 3, 4, 5, 6], "s": ["Well"] * 6 + last}
    columns = {"id": "id", "time_scales": "t", "state": "s", "unknown": {"Dead": ["CVD", "Other"]}}
    fit = lx.fit_panel(table, {"Well": {"CVD": "1", "Other": "1"}}, exact=["CVD", "Other"], **columns)
    np.testing.assert_allclose(np.exp(fit.params), np.array([3, 1]) / 4 * 5 / 21, rtol=1e-6)


def test_a_short_window_of_each_persons_own_is_not_stepped_over():
    """Each interval of two years holds a window of 0.1 years for the first ten persons, and none for the others."""
    start = np.tile(np.append(np.linspace(0.05, 1.85, 10), np.full(10, 5.0)), 2)
    table = {"id": [*range(20)] * 2, "t": [0] * 20 + [2] * 20, "at": start, "s": [*"A" * 25, *"B" * 7, *"A" * 8]}
    graph = {"A": {"B": "I((t > at) & (t < at + 0.1))"}}
    fit = lx.fit_panel(table, graph, id="id", time_scales="t", state="s", progress=False)
    outside = -np.log(0.8) / 2
    inside = (-np.log(0.5) - 1.9 * outside) / 0.1
    np.testing.assert_allclose(np.exp(fit.params), [outside, inside / outside], rtol=1e-5)


def test_a_band_that_lies_between_the_visits():
    """Ten persons are seen in 2017 and 2019, and ten in 2019 and 2022. Two and five of them fall ill."""
    years, states = np.repeat([2017, 2019, 2019, 2022], 10), [*"A" * 28, *"B" * 7, *"A" * 5]
    table = {"id": [*range(20)] * 2, "year": years, "s": states}
    graph = {"A": {"B": "C(year // 1 == 2020)"}}
    fit = lx.fit_panel(table, graph, id="id", time_scales="year", state="s", progress=False)
    usual = -np.log(0.8) / 2
    np.testing.assert_allclose(np.exp(fit.params), [usual, (-np.log(0.5) - 2 * usual) / usual], rtol=1e-5)
