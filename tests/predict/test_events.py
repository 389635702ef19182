"""The expected numbers of events, values on them, and the means of covariates."""

import numpy as np
import pytest

import lexis as lx
from tests.helpers import starting

FALLING = {"Fall": {"Alive": 0.6}}


@pytest.mark.parametrize(("method", "rtol"), [("exact", 1e-6), ("simulate", 0.02)])
def test_events_and_their_discounted_value(method, rtol):
    model = lx.Transitions({"Alive": {"Dead": 0.2}}, events=FALLING | {"Never": {"Alive": 0}})
    result = lx.predict_states(model, starting("Alive"), [5], method=method, discount=0.03, n=50_000, seed=1)
    assert result.events["event"].tolist() == ["Fall", "Never"]
    np.testing.assert_allclose(result.events["estimate"], [3 * (1 - np.exp(-1)), 0], rtol=rtol)
    out = 0.2 + np.log(1.03)
    assert result.value(events={"Fall": 10})["estimate"][0] == pytest.approx(6 / out * -np.expm1(-5 * out), rel=rtol)
    with pytest.raises(lx.LexisError, match="no event 'Fell'"):
        result.value(events={"Fell": 1})
    with pytest.raises(lx.LexisError, match="no covariate that the model changes"):
        result.means()


def test_an_event_by_the_time_in_a_short_state():
    events = {"Scan": {"Ill": lx.rates.weibull(0.5, 0.01, time_scale="u"), "Well": 0.1}}
    model = lx.Transitions({"Well": {"Ill": 2}, "Ill": {"Done": lx.rates.after(0.04, time_scale="u")}}, events=events)
    result = lx.predict_states(model, starting("Well", {"u": "Ill"}), 30)
    assert (result.method, result.events["estimate"][0]) == ("exact", pytest.approx(2 + 0.05, rel=1e-4))


def test_a_scale_since_an_event_is_simulated():
    model = lx.Transitions({"A": {"B": 0}}, events={"Tick": {"A": lambda d: 1e4 * (d["gap"] > 1)}})
    result = lx.predict_states(model, starting("A", {"gap": "Tick"}, gap=0), 3.5, n=5, seed=1)
    assert (result.method, result.events["estimate"][0]) == ("simulate", pytest.approx(3))


def test_means_of_counters_flags_and_levels():
    updates = {"Fall": {"falls": "falls + 1", "fallen": True, "when": "t"}, ("Alive", "Dead"): {"home": "none"}}
    model = lx.Transitions({"Alive": {"Dead": 0.2}}, events=FALLING, updates=updates)
    init = starting("Alive", falls=[1, 3], fallen=False, when=np.nan, home="own")
    result = lx.predict_states(model, init, [0, 5], weights=[3, 1], n=30_000, seed=1)
    everybody, living = (result.means(s).pivot(index="time", columns="covariate")["estimate"] for s in (None, "Alive"))
    assert everybody.loc[0, ["falls", "fallen", "home[own]", "home[none]"]].tolist() == pytest.approx([1.5, 0, 1, 0])
    assert np.isnan(everybody.loc[0, "when"])
    expected = [1.5 + 3 * (1 - np.exp(-1)), 0.75 * (1 - np.exp(-4)), 1 - np.exp(-1)]
    np.testing.assert_allclose(everybody.loc[5, ["falls", "fallen", "home[none]"]], expected, rtol=0.015)
    latest_fall = 5 - (1 / 0.6 - 5 * np.exp(-3) / (1 - np.exp(-3)))
    np.testing.assert_allclose(living.loc[5, ["falls", "when", "home[own]"]], [4.5, latest_fall, 1], rtol=0.015)


def test_a_change_in_the_last_step_of_an_own_model_counts():
    class Falls:
        states, absorbing = ("Alive", "Dead"), ("Dead",)

        def step(self, persons):
            fell = persons.uniform("fall") < 0.3
            falls = persons["falls"] + fell
            return lx.Step(1, np.where(falls < 3, 0, 1), {"falls": falls}, events={"Fall": fell})

    result = lx.predict_states(Falls(), starting("Alive", falls=0), [2.5, 3], n=50_000, seed=1)
    np.testing.assert_allclose(result.means()["estimate"], [0.6, 0.9], atol=0.01)
    np.testing.assert_allclose(result.events["estimate"], result.means()["estimate"])
    with pytest.raises(lx.LexisError, match="no transition.*events="):
        result.value(transitions={("Alive", "Alive"): 100})


def test_the_effect_of_a_drug_from_a_set_time_has_an_interval():
    fit = lx.poisreg({"D": [200, 100], "drug": [False, True]}, "drug", events="D", time=200)

    def predicted(start):
        events = {"Fall": {"Alive": fit}, "Start": {"Alive": lx.rates.after(start, time_scale="t")}}
        model = lx.Transitions({"Alive": {"Dead": 0}}, events=events, updates={"Start": {"drug": True}})
        return lx.predict_states(model, starting("Alive", drug=False), 3, draws=60, n=4000, seed=1)

    effect = predicted(1).difference(predicted(9))
    falls = effect.draws.events.query("event == 'Fall'")["estimate"]
    assert effect.means()["estimate"][0] == pytest.approx(1)
    assert effect.events["estimate"][0] == pytest.approx(-1, abs=0.06)
    assert falls.std() == pytest.approx(2 * np.sqrt(300) / 200, rel=0.3)
