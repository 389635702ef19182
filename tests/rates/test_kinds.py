import itertools

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import shares, starting
from tests.simulate.checks import assert_inverts, assert_same_lives, run

pytestmark = pytest.mark.filterwarnings("ignore:The Cox model of")


def population():
    cells = pd.DataFrame(itertools.product(range(0, 125, 5), range(1990, 2030, 3), "MF"), columns=["A", "Per", "sex"])
    cells["rate"] = np.exp(-8 + 0.07 * cells["A"] - 0.02 * (cells["Per"] - 2000) - 0.4 * (cells["sex"] == "F"))
    return lx.rates.from_table(
        cells.sample(frac=1, random_state=1), time_scales={"Age": "A", "Per": "Per"}, rate="rate"
    )


def test_a_table_changes_exactly_at_the_edge():
    rate = lx.rates.from_table({"Age": [0, 18], "r": [0, 2000]}, time_scales="Age", rate="r", per=1000)
    init = lx.initial({"Age": 17}, state="A", time_scales=["Age"])
    assert_inverts(rate, lambda t: 2 * np.maximum(t - 1, 0), 50, init, atol=1e-12)


@pytest.mark.parametrize("shape", [0.2, 0.5, 1, 1.5, 8])
@pytest.mark.parametrize("already", [0, 2])
def test_weibull(shape, already):
    init, rate = starting(time_since={"ill": "A"}, ill=already), lx.rates.weibull(shape, 3, time_scale="ill")
    assert_inverts(rate, lambda t: ((t + already) / 3) ** shape - (already / 3) ** shape, 30, init, atol=2e-5)


def test_sums_and_hazard_ratios():
    gompertz, steps = (
        lx.rates.gompertz(0.2, 0.01, time_scale="t"),
        lx.rates.piecewise([0, 2], [0.3, 0.1], time_scale="t"),
    )

    def cumulative(t):
        return 2 * (0.05 * np.expm1(0.2 * t) + 0.1 * t + 0.2 * np.minimum(t, 2)) + 0.01 * t

    assert_inverts(np.float64(2) * (gompertz + steps) + 0.01, cumulative, 400, atol=2e-5)
    assert_inverts((gompertz + steps) * (lambda d: 2.0) + 0.01, cumulative, 400)


def test_a_population_table_plus_an_excess_compiles(yearly):
    by_region = lx.rates.from_table({"region": ["east", "north", "west"], "hr": [1, 2, 0]}, time_scales=[], rate="hr")
    excess = lx.gam_lexis(yearly, "s(DMdur) + lex_Cst") * 0.2
    rate = population() * by_region + excess + lx.rates.weibull(1.3, 80, time_scale="DMdur")
    sim, compiled = run(rate, yearly)
    assert compiled
    assert_same_lives(sim, run(rate.rate, yearly)[0])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"Per": 1980}, "table starts at Per 1990"),
        ({"sex": "X"}, "no level 'X' of 'sex'"),
        ({"Age": np.nan}, "needs 'Age'"),
    ],
)
def test_persons_outside_a_table(values, message):
    init = lx.initial({"Age": 60, "Per": 2000, "sex": "M"} | values, state="A", time_scales=["Age", "Per"])
    with pytest.raises(lx.LexisError, match=f"A -> B.*{message}"):
        lx.sim_lexis({"A": {"B": population()}}, init)


def test_bad_tables():
    table = {"t": [0, 0, 1], "g": ["a", "b", "a"], "r": [1e-9, 1e-9, 1]}
    with pytest.raises(lx.LexisError, match="no rate for .*'g': 'b'"):
        lx.sim_lexis({"A": {"B": lx.rates.from_table(table, time_scales="t", rate="r")}}, starting(g="b"))
    with pytest.raises(lx.LexisError, match="more than one rate"):
        lx.rates.from_table(table, time_scales="t", rate="r", match=[])
    with pytest.raises(lx.LexisError, match="negative"):
        population() * -1


@pytest.mark.parametrize("formula", ["sex", "sex + I(Age * w / 100)", "sex + w:Ns(Age, df=2)"])
def test_a_cox_rate_gives_the_fits_own_curve(yearly, formula):
    fit, person = (
        lx.coxph_lexis(yearly, formula, time_scale="Age", strata="region"),
        {"sex": "F", "region": "west", "w": 2},
    )
    init = lx.initial(person | {"Age": 60}, state="A", time_scales=["Age"])
    variates = lx.sim_lexis({"A": {"B": 1}}, init, n=20_000, t_range=99, seed=1)["lex_dur"].to_numpy()
    curve = fit.cumulative_hazard(person, start=60).query("time < 90")
    alive = shares(lx.sim_lexis({"A": {"B": fit}}, init, n=20_000, t_range=30, seed=1), curve["time"])["A"]
    np.testing.assert_allclose(alive, (variates[:, None] > curve["estimate"].to_numpy()).mean(axis=0), atol=1.1e-4)


def test_cox_rates_agree_on_both_paths(yearly):
    fit = lx.coxph_lexis(yearly, "Ns(Age, df=3) + I(Per > 2004) + lex_Cst", time_scale="DMdur")
    (sim, compiled), (general, also_compiled) = run(fit + 0.01, yearly), run(fit * (lambda d: 1.0) + 0.01, yearly)
    assert (compiled, also_compiled) == (True, False)
    assert (np.abs(sim.dur(by_id=True) - general.dur(by_id=True)) > 1e-6).mean() < 0.005


def test_tied_cox_exits_share_in_proportion():
    L = lx.Lexis(duration=[1, 1, 1, 2], exit_status=list("BBCA"), states=list("ABC"))
    model = {"A": {state: lx.coxph_lexis(L, "1", to=state, ties="breslow") for state in "BC"}}
    sim = lx.sim_lexis(model, lx.initial({"time": 0}, state="A", like=L), n=200_000, t_range=1, seed=1)
    left = 1 - np.exp(-0.75)
    np.testing.assert_allclose(shares(sim, 1).iloc[0], [1 - left, left * 2 / 3, left / 3], atol=0.004)


def test_simulating_past_the_last_event_warns(yearly):
    model = {"DM": {"Dead": lx.coxph_lexis(yearly, "1", time_scale="DMdur")}}
    with pytest.warns(lx.LexisWarning, match=r"DM -> Dead has no hazard after its last event time, DMdur 1\d"):
        lx.sim_lexis(model, lx.initial({"DMdur": 0}, state="DM", like=yearly), t_range=30)


def test_a_stratum_that_ends_early_warns(yearly):
    fit = lx.coxph_lexis(yearly[(yearly["sex"] == "M") | (yearly["Age"] < 69)], "1", time_scale="Age", strata="sex")
    with pytest.warns(lx.LexisWarning, match="no hazard after its last event time, Age 6"):
        lx.sim_lexis({"DM": {"Dead": fit}}, lx.initial({"Age": 72, "sex": "F"}, state="DM", like=yearly), t_range=5)
    with pytest.warns(lx.LexisWarning, match="stratum {'sex': 'F'} has no events after Age 6"):
        fit.survival({"sex": "F"}, 80, start=60)
