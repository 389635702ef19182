"""Stays far shorter than the horizon, jumps and set times, against closed forms and quadrature."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, simpson
from scipy.linalg import expm

import lexis as lx
from tests.helpers import starting

DAY = 1 / 365.25
SINCE = {"since": "Acute"}


def acute(onset, leave, fatal):
    return {"Well": {"Acute": onset, "Dead": 0.01}, "Acute": {"Post": leave, "Fatal": fatal}, "Post": {"Dead": 0.01}}


def last(table):
    return table["estimate"].iloc[-1]


TUNNELS = {
    "table": lx.rates.piecewise([0, 28 * DAY], [0, 1e4], time_scale="since"),
    "function": lambda d: np.where(d["since"] < 28 * DAY, 0, 1e4),
    "after": lx.rates.after(28 * DAY, time_scale="since"),
}


@pytest.mark.parametrize("start", ["Acute", "Well"])
@pytest.mark.parametrize("kind", TUNNELS)
def test_a_tunnel_of_28_days_in_40_years(kind, start):
    result = lx.predict_states(acute(1e-6, TUNNELS[kind], 3.0), starting(start, SINCE), [40])

    def staying(u):
        return np.exp(-3 * u - (np.inf if kind == "after" and u > 28 * DAY else 1e4 * max(u - 28 * DAY, 0)))

    def over_stays(weight):
        return quad(lambda u: staying(u) * weight(40 - u), 0, 30 * DAY, points=[28 * DAY], epsabs=0)[0]

    out = 0.01 + 1e-6
    stay = over_stays(lambda t: 1 if start == "Acute" else 1e-6 / out * -np.expm1(-out * t))
    now = 0 if start == "Acute" else over_stays(lambda t: 1e-6 * np.exp(-out * t))
    assert result.method == "exact"
    assert last(result.survival("Fatal")) == pytest.approx(3 * stay, rel=1e-4)
    assert abs(last(result.survival("Fatal")) - 3 * stay) < result.numerical_error
    assert last(result.survival("Acute")) == pytest.approx(now, rel=1e-3, abs=1e-15)
    cost = result.value(states={"Acute": 1e6}, transitions={("Acute", "Fatal"): 1e4})
    assert last(cost) == pytest.approx((1e6 + 3e4) * stay, rel=1e-4)


@settings(max_examples=8)
@given(st.sampled_from([0.3, 0.7, 1.5, 8]), st.sampled_from([DAY / 24, 3 * DAY, 0.5]), st.sampled_from([0, 0.04]))
def test_a_weibull_stay_with_discounting(shape, scale, discount):
    model = acute(0.003, lx.rates.weibull(shape, scale, time_scale="since"), 3.0)
    result, force = lx.predict_states(model, starting("Well", SINCE), [30], discount=discount), np.log1p(discount)

    def at(log_u):
        u, out = np.exp(log_u), 0.013 + force
        return u * np.exp(-((u / scale) ** shape) - (3 + force) * u) * 0.003 / out * -np.expm1(-out * (30 - u))

    stay = quad(at, -30, np.log(30), points=[np.log(scale)], epsabs=0)[0]
    assert last(result.value(states={"Acute": 1})) == pytest.approx(stay, rel=3e-4)
    assert last(result.value(transitions={("Acute", "Fatal"): 1})) == pytest.approx(3 * stay, rel=3e-4)


def test_a_short_stay_whose_rate_drifts_with_age():
    """Age goes on during the stay. That matters however narrow the cells are beside the horizon."""
    leave = lx.rates.weibull(2, 0.03, time_scale="since") * lx.rates.gompertz(-0.1, 1, time_scale="t")
    model = {"Well": {"Acute": 0.1}, "Acute": {"Post": leave, "Fatal": lx.rates.weibull(4, 0.1, time_scale="since")}}
    result = lx.predict_states(model, starting("Well", SINCE), 30)
    entry, stay = np.linspace(0, 30, 3001)[:, None], np.linspace(0, 1, 401)
    stay = stay * np.minimum(30 - entry, 0.3)
    left = np.exp(-0.1 * entry) * 2 / 0.003**2 * (1 - np.exp(-0.1 * stay) * (1 + 0.1 * stay))
    dying = simpson(4e4 * stay**3 * np.exp(-left - (stay / 0.1) ** 4), dx=1 / 400) * stay[:, -1]
    truth = simpson(0.1 * np.exp(-0.1 * entry[:, 0]) * dying, x=entry[:, 0])
    assert last(result.survival("Fatal")) == pytest.approx(truth, rel=2e-5)


def test_the_bound_holds_where_convergence_is_very_slow():
    exits = {name: lx.rates.weibull(shape, 1, time_scale="t") for name, shape in (("B", 0.12), ("C", 0.2))}
    result = lx.predict_states({"A": exits}, starting(), 5)
    truth = quad(lambda x: 0.2 * np.exp(0.2 * x - np.exp(0.2 * x) - np.exp(0.12 * x)), -400, np.log(5), points=[-10])[0]
    assert abs(last(result.survival("C")) - truth) < result.numerical_error


def test_a_window_of_two_days_that_only_a_function_knows():
    def window(d):
        return np.where((d["since"] > 90 * DAY) & (d["since"] < 92 * DAY), 100.0, 0)

    result = lx.predict_states({"Well": {"Acute": 5}, "Acute": {"Dead": window}}, starting("Well", SINCE), [40])
    assert last(result.survival("Dead")) == pytest.approx(-np.expm1(-200 * DAY), abs=result.numerical_error)


def test_a_cycle_of_stays_of_days_for_decades():
    """The stay in B has two phases, so a larger chain with constant rates is the truth."""
    model = {"A": {"B": 30, "Dead": 0.02}, "B": {"A": lambda d: 1e4 * d["u"] / (1 + 100 * d["u"]), "Dead": 0.2}}
    q = np.array([[0, 30, 0, 0.02], [0, 0, 100, 0.2], [100, 0, 0, 0.2], [0, 0, 0, 0]])
    truth = expm((q - np.diag(q.sum(axis=1))) * 30)[0]
    result = lx.predict_states(model, starting("A", {"u": "B"}), [30])
    assert result.method == "exact"
    expected = [truth[0], truth[1] + truth[2], truth[3]]
    np.testing.assert_allclose(result.probabilities["estimate"], expected, atol=result.numerical_error)


def test_rates_of_hours_beside_those_of_centuries():
    q = np.array([[0, 1e-7, 0, 0.01], [9000, 0, 300, 0], [0, 0, 0, 0.002], [0, 0, 0, 0]])
    model = {a: {b: q[a, b] for b in range(4) if q[a, b]} for a in range(3)}
    found = lx.predict_states(model, starting(0), [80]).probabilities.set_index("state")["estimate"]
    np.testing.assert_allclose(found[[0, 1, 2, 3]], expm((q - np.diag(q.sum(axis=1))) * 80)[0], rtol=1e-7)


@pytest.mark.parametrize("start", ["Well", "Acute"])
def test_a_rate_that_overflows_where_nobody_gets(start):
    model = acute(0.003, lx.rates.gompertz(200, 20, time_scale="since"), 3.0)
    result = lx.predict_states(model, starting(start, SINCE), [30])
    reaching = (lambda t: 0.003 / 0.013 * -np.expm1(-0.013 * t)) if start == "Well" else np.ones_like
    truth = quad(lambda u: 3 * np.exp(-0.1 * np.expm1(200 * u) - 3 * u) * reaching(30 - u), 0, 0.05)[0]
    assert (result.method, last(result.survival("Fatal"))) == ("exact", pytest.approx(truth, rel=1e-4))


def test_a_function_that_refuses_durations_which_nobody_reaches_is_simulated():
    table = lx.rates.from_table({"since": [0, 1, 0], "t": [0, 0, 9], "r": 100}, time_scales=["since", "t"], rate="r")
    result = lx.predict_states({"Well": {"Acute": 0.1}, "Acute": {"Post": table}}, starting("Well", SINCE), 20, seed=1)
    assert last(result.survival("Post")) == pytest.approx(1 - np.exp(-2) / 0.999, abs=0.003)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_rate_that_is_negative_where_people_get_is_refused(method):
    with pytest.raises(lx.LexisError, match="Acute -> Post: It is negative"):
        lx.predict_states(acute(1, lambda d: 1 - d["since"], 0.1), starting("Well", SINCE), 5, method=method)


def test_what_does_not_converge_is_simulated_or_warned_of(monkeypatch):
    monkeypatch.setattr("lexis.predict._refinement._WORK_IF_NEEDED", 0)
    monkeypatch.setattr("lexis.predict._refinement._WORK_IF_WANTED", 0)
    monkeypatch.setattr("lexis.predict._refinement._LEAST_WORK", 0)
    stay = lx.rates.weibull(2, 0.05, time_scale="u")
    model, init = {"A": {"B": 20, "Dead": 0.1}, "B": {"A": stay, "Dead": 0.1}}, starting("A", {"u": "B"})
    assert lx.predict_states(model, init, 20, n=100, seed=1).method == "simulate"
    with pytest.warns(lx.LexisWarning, match="accurate only to about"):
        rough = lx.predict_states(model, init, 20, method="exact")
    assert 1e-5 < abs(last(rough.survival()) - np.exp(-2)) < rough.numerical_error


@pytest.mark.filterwarnings("ignore:The Cox model of")
@pytest.mark.parametrize("scale", ["T", "since"])
@pytest.mark.parametrize("step", [1, 1 / 12])
def test_cox_jumps_that_are_tied_along_a_chain(step, scale):
    random = np.random.default_rng(1)
    ill, dying = (np.ceil(random.exponential(mean, 2000) / step) * step for mean in (3, 1.5))
    options = {"duration": np.minimum(ill + dying, 8.01), "exit_status": ill + dying < 8.01}
    L = lx.Lexis({"ill": ill}, entry={"T": 0}, states={False: "Well", True: "Dead"}, **options)
    L = L.cut("ill", new_state="Ill", new_scale="since")
    fits = lx.coxph_lexis(L, "1", to="Ill"), lx.coxph_lexis(L, "1", to="Dead", time_scale=scale)
    steps = round(2 / step)

    def chances(fit):
        base = fit.baseline_hazard()
        cumulated = pd.Series(base["estimate"].to_numpy(), np.round(base["time"] / step).astype(int))
        return -np.expm1(-np.diff(cumulated.reindex(range(steps + 1)).ffill().fillna(0)))

    onset, death = map(chances, fits)
    dead = 0
    for k in range(steps):
        later = death[k + 1 :] if scale == "T" else death[: steps - k - 1]
        dead += np.prod(1 - onset[:k]) * onset[k] * (1 - np.prod(1 - later))
    model = {"Well": {"Ill": fits[0]}, "Ill": {"Dead": fits[1]}}
    result = lx.predict_states(model, lx.initial({"T": 0}, state="Well", like=L), [2])
    assert (result.method, last(result.survival("Dead"))) == ("exact", pytest.approx(dead, abs=1e-9))


def test_fixed_stays_in_a_cycle_follow_each_other_exactly():
    model = {"A": {"B": lx.rates.after(0.3, time_scale="u")}, "B": {"A": lx.rates.after(0.1, time_scale="u"), "C": 1}}
    result = lx.predict_states(model, starting("A", {"u": ["A", "B"]}), [0.3, 3.99, 4])
    assert result.method == "exact"
    np.testing.assert_allclose(result.survival("B")["estimate"], [1, np.exp(-0.99), 0], atol=1e-7)
    assert last(result.survival("A")) == pytest.approx(np.exp(-1))


def test_a_set_time_takes_those_who_are_there():
    model = {"A": {"B": 0.5}, "B": {"C": lx.rates.after(2, time_scale="t")}}
    result = lx.predict_states(model, starting(), [1.9, 2, 5])
    assert result.method == "exact"
    np.testing.assert_allclose(result.survival("C")["estimate"], [0, *[1 - np.exp(-1)] * 2], atol=1e-9)


def test_set_times_that_meet_are_simulated():
    at_two = lx.rates.after(2, time_scale="t")
    result = lx.predict_states({"A": {"B": at_two}, "B": {"C": at_two}}, starting(), [2], n=10)
    assert (result.method, last(result.survival("C"))) == ("simulate", pytest.approx(1))


@pytest.mark.parametrize(
    ("starts", "from_first", "has_cycle", "method"),
    [
        (["B", "C"], [], True, "exact"),
        (["B", "C"], ["u"], False, "simulate"),
        (["C"], ["u"], False, "exact"),
        (["C"], ["u"], True, "simulate"),
        (["A"], ["u"], True, "exact"),
        (["A"], [], True, "simulate"),
    ],
)
def test_scales_that_start_in_several_states_or_once(starts, from_first, has_cycle, method):
    leaving = {"D": lx.rates.weibull(2, 2, time_scale="u")} | ({"A": 1} if has_cycle else {})
    model = {"A": {"B": 1, "C": 0.5}, "B": {"C": 1}, "C": leaving}
    init = lx.initial({}, state="A", time_since={"u": starts}, from_first=from_first)
    found, simulated = (lx.predict_states(model, init, 4, method=m, n=20_000, seed=1) for m in ("auto", "simulate"))
    assert found.method == method
    pd.testing.assert_frame_equal(found.probabilities, simulated.probabilities, atol=0.012)


def test_a_fitted_stay_whose_spline_runs_wild_where_nobody_gets():
    random = np.random.default_rng(1)
    home = random.gamma(4, 2, 3000) * DAY
    dies = np.where(random.random(3000) < 0.15, random.exponential(2, 3000) * DAY, np.inf)
    exits = np.where(dies < home, "Fatal", "Post")
    L = lx.Lexis(entry={"since": 0}, duration=np.minimum(home, dies), entry_status="Acute", exit_status=exits)
    fits = {state: lx.fit_rate(L, "Ns(since, df=3)", to=state) for state in ("Post", "Fatal")}
    result = lx.predict_states({"Well": {"Acute": 0.003}, "Acute": fits}, starting("Well", SINCE), 30)
    assert result.method == "exact"
    assert last(result.survival("Fatal")) == pytest.approx(np.mean(dies < home) * -np.expm1(-0.09), rel=0.02)


@pytest.mark.parametrize("formula", ["I(Age - t >= 60)", "I(Age - t >= 60) + t", "C(band(Age - t, [0, 60])):t"])
def test_a_person_on_a_threshold_of_two_scales_stays_on_one_side(formula):
    table = {"Age": [50, 55, 70, 75], "t": [0, 5, 0, 5], "D": [10, 12, 100, 120]}
    fit, init = lx.poisreg(table, formula, events="D", time=1000), {"t": 0.1, "Age": [60.1, 60.100001]}
    init = lx.initial(init, state="A", time_scales=["t", "Age"])
    for method, atol in (("exact", 1e-6), ("simulate", 0.015)):
        found = lx.predict_states({"A": {"B": fit}}, init, 9, by="lex_id", method=method, n=20_000, seed=1).survival()
        truth = np.exp(-simpson(fit.predict({"t": (t := np.linspace(0.1, 9.1, 91)), "Age": t + 61}), x=t))
        np.testing.assert_allclose(found["estimate"], truth, atol=atol)


@pytest.mark.parametrize("stay", [3 * DAY, 1])
def test_a_step_in_the_age_at_entry_to_a_stay(stay):
    """Those who fall ill after 3.1 years die ten times as fast, and those who did so just before keep their rate."""
    acute = {"Post": 1 / stay, "Fatal": lambda d: np.where(d["Age"] - d["since"] >= 53.1, 1.0, 0.1) / stay}
    init = lx.initial({"Age": 50.0, "since": np.nan}, state="Well", time_scales=["Age", "since"], time_since=SINCE)
    found = lx.predict_states({"Well": {"Acute": 0.3}, "Acute": acute}, init, [1, 10], method="exact")

    def dying(onset, odds):
        return 0.3 * np.exp(-0.3 * onset) * odds / (1 + odds) * -np.expm1(-(1 + odds) / stay * (10 - onset))

    truth = quad(dying, 0, 3.1, (0.1,))[0] + quad(dying, 3.1, 10, (1,), points=[9.9])[0]
    assert abs(last(found.probabilities.query("state == 'Fatal'")) - truth) < min(found.numerical_error, 1e-4)
