"""The arms of an economic model: their values, and contrasts between them."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import starting


def years(rate):
    return -np.expm1(-5 * rate) / rate


@pytest.mark.parametrize("sign", [1, -1])
def test_one_arm_may_have_further_states_and_another_order(sign):
    usual = {"A": {"Dead": 0.1}}
    treated = {"A": {"Drug": 0.2, "Dead": 0.1}, "Drug": {"Toxic": 0.05}}
    first, second = (lx.predict_states(arm, starting(), 5) for arm in (treated, usual)[::sign])
    gain, on_drug = first.difference(second), 0.2 / 0.25 * (years(0.05) - years(0.3))
    assert sign * gain.life_expectancy()["estimate"].item() == pytest.approx(years(0.3) + on_drug - years(0.1))
    cost = gain.value(states={"Drug": 10}, transitions={("A", "Drug"): 3, ("A", "Dead"): 1})["estimate"].item()
    assert sign * cost == pytest.approx(10 * on_drug + 0.7 * years(0.3) - 0.1 * years(0.1))
    assert sign * gain.survival("Toxic")["estimate"].item() == pytest.approx(0.05 * on_drug)


def test_the_order_of_the_states_does_not_matter_to_the_draws():
    fit = lx.poisreg({"D": [12]}, "1", events="D", time=100)
    arms = {"A": {"B": fit, "C": 0.3}}, {"A": {"C": 0.3, "B": fit}}
    first, second = (lx.predict_states(arm, starting(), 5, draws=5, seed=1) for arm in arms)
    np.testing.assert_allclose(first.difference(second).draws.probabilities["estimate"], 0, atol=1e-12)


def test_a_misspelt_state_is_no_further_state():
    first, second = (lx.predict_states({"A": {dead: 0.1}}, starting(), 5) for dead in ("Dead", "dead"))
    with pytest.raises(lx.LexisError, match=r"same states.*'Dead' and 'A', 'dead'"):
        first.difference(second)


def test_values_come_by_name():
    result = lx.predict_states({"A": {"B": 0.1}}, starting(), 5)
    total = result.value(states=pd.Series({"B": 0, "A": 2}), transitions=pd.Series({("A", "B"): 10}))
    assert total["estimate"].item() == pytest.approx(3 * years(0.1))
    for values, cause in (([1, 0], "by name"), ({"A": [1, 2]}, "one number"), (pd.Series(1, ["A", "A"]), "same name")):
        with pytest.raises(lx.LexisError, match=cause):
            result.value(states=values)


def test_a_discount_in_the_wrong_unit_is_reported():
    model, in_days = {"A": {"B": 1e-4}}, lx.initial({"t": 0}, state="A", time_scales=["t"], time_unit="days")
    with pytest.warns(lx.LexisWarning, match=r"For 3\.5%, give 0\.035"):
        lx.predict_states(model, starting(), 5, discount=3.5)
    with pytest.warns(lx.LexisWarning, match=r"3\.5% a year, give 9\.419\d*e-05"):
        lx.predict_states(model, in_days, 3650, discount=0.035)
    lx.predict_states(model, in_days, 3650, discount=9.419e-05)
