"""Falls whose rate rises with their number and fades with the time since the last, from dates to predictions."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx


def fall_rate(count, since):
    return 0.3 * np.exp(0.4 * np.minimum(count, 2) + np.where(np.isnan(since), 0, 1 - np.minimum(since, 2)))


def generate(n, seed):
    """By thinning, for five years or until a death at the rate 0.1."""
    random, time, count, latest = np.random.default_rng(seed), np.zeros(n), np.zeros(n), np.full(n, np.nan)
    end, falls = np.minimum(random.exponential(10, n), 5), []
    while (time < end).any():
        time = time + random.exponential(1 / 2, n)
        hit = (time < end) & (2 * random.random(n) < fall_rate(count, time - latest))
        falls.append(pd.DataFrame({"lex_id": np.flatnonzero(hit) + 1, "t": time[hit]}))
        count, latest = count + hit, np.where(hit, time, latest)
    return end, pd.concat(falls)


@pytest.fixture(scope="module")
def L():
    end, falls = generate(6000, seed=1)
    lives = lx.Lexis(entry={"t": 0}, duration=end, exit_status=end < 5, states={False: "Alive", True: "Dead"})
    return lives.add_events(falls, "fall", count="falls", new_scale="since")


def expected_falls(L, fit, **updates):
    model = lx.Transitions({"Alive": {"Dead": 0.1}}, events={"fall": {"Alive": fit}}, updates={"fall": updates})
    init = lx.initial({"t": 0, "falls": 0, "many": False}, state="Alive", like=L)
    return lx.predict_states(model, init, [5], n=40_000, seed=1).events["estimate"].item()


def test_the_count_and_the_time_since_come_back_to_the_truth(L):
    fit = lx.fit_rate(L, "np.minimum(falls, 2) + I(1 - np.minimum(since.fillna(1), 2))", event="fall")
    np.testing.assert_allclose(fit.params, [np.log(0.3), 0.4, 1], atol=0.05)
    truth = len(generate(100_000, seed=2)[1]) / 100_000
    assert expected_falls(L, fit, falls="falls + 1") == pytest.approx(truth, rel=0.04)


@pytest.mark.parametrize(
    "other_form",
    [
        lambda L: L.split(t=[1, 2.5]),
        lambda L: L.ts_na20(),
        lambda L: L.sample(frac=1, random_state=1).ts_na20(),
        lambda L: L.cut(3, new_state="Later"),
        lambda L: L.assign(flag=L["fall"]).drop(columns="fall"),
    ],
)
def test_the_time_since_an_event_runs_from_its_zero_in_any_form(L, other_form):
    L = L[L["lex_id"] < 500]
    other = other_form(L)
    fit = lx.fit_rate(other, "since.fillna(0)", event="fall" if "fall" in other else "flag")
    np.testing.assert_allclose(fit.params, lx.fit_rate(L, "since.fillna(0)", event="fall").params, rtol=1e-6)


def test_records_of_ones_own_may_declare_a_time_since_an_event():
    records = {"t": [0, 2], "u": [np.nan, 0], "years": [2, 3], "fall": [1, 0]}
    options = {"duration": "years", "id": [1, 1], "event_flags": "fall", "time_since": {"u": "fall"}}
    L = lx.Lexis(records, entry={"t": "t", "u": "u"}, **options)
    assert L.split(t=[3])["u"].tolist()[1:] == [0, 1]
    assert L.check().empty


@pytest.mark.parametrize(("column", "updates"), [("falls", {}), ("many", {"falls": "falls + 1"})])
def test_a_count_that_no_update_sets_warns(L, column, updates):
    fit = lx.glm_lexis(L.assign(many=L["falls"] > 1), column, event="fall")
    with pytest.warns(lx.LexisWarning, match=f"reads '{column}', which changed at 'fall' in the data"):
        expected_falls(L, fit, **updates)


def test_check_knows_that_an_event_starts_a_scale(L):
    model = lx.Transitions({"Alive": {"Dead": 0.1}}, events={"fall": {"Alive": 0.5}})
    lives = lx.sim_lexis(model, lx.initial({"t": 0}, state="Alive", like=L), n=300, t_range=5, seed=1)
    assert L.check().empty
    assert lives.split(t=[1, 2]).check().empty
    assert set(lives.assign(fall=False).check()["problem"]) == {"start"}


def test_a_count_of_transitions_that_no_update_sets_warns():
    spells = {
        "lex_id": np.repeat(np.arange(1, 41), 4),
        "cut": np.tile([1, 2, 3, 4], 40),
        "new_state": ["Ill", "Well"] * 80,
    }
    lives = lx.Lexis(
        entry={"t": 0}, duration=np.linspace(0.55, 6, 40), exit_status=[1] * 40, states={0: "Well", 1: "Dead"}
    )
    L = lives.rcut(spells)
    L["spells"] = (L["lex_Cst"] == "Ill").groupby(L["lex_id"]).cumsum()
    death, init = lx.fit_rate(L, "spells", to="Dead"), lx.initial({"t": 0, "spells": 0}, state="Well", like=L)
    rates = {"Well": {"Ill": 1, "Dead": death}, "Ill": {"Well": 1, "Dead": death}}
    with pytest.warns(lx.LexisWarning, match="reads 'spells', which changed at 'Ill' in the data"):
        lx.sim_lexis(rates, init, seed=1)
    lives = lx.sim_lexis(lx.Transitions(rates, updates={("Well", "Ill"): {"spells": "spells + 1"}}), init, n=99, seed=1)
    assert lives["spells"].max() > 1
