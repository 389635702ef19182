import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lexis as lx
from lexis.formula._expression import learn_expression
from lexis.formula._rows import Rows

# Each is true for a person diagnosed at exactly 60.
AT_SIXTY = [
    "Age - DMdur >= 60",
    "Age - DMdur <= 60",
    "~(Age - DMdur > 60)",
    "Age - DMdur == 60",
    "Age >= DMdur + 60",
    "Age - 60 <= DMdur",
    "-DMdur + Age >= 60",
    "Per - DMdur >= 1996",
    "floor(Age - DMdur) == 60",
    "np.ceil((Age - DMdur) / 5) == 12",
    "(Age - DMdur) // 10 == 6",
    "floor((Age + 1 / 12 - DMdur) * 12) == 721",
    "Age + 1 / 3 - DMdur >= 181 / 3",
    "(Age - DMdur).astype(int) == 60",
    "(Age - DMdur).between(60, 60)",
    "band(Age - DMdur, [0, 60]) == 60",
    "cut(Age - DMdur, [0, 60, 99], labels=False) == 1",
    "pd.cut(Age - DMdur, [0, 60, 99], right=False, labels=False) == 1",
]


def value(text, frame):
    rows = Rows(frame)
    return np.asarray(learn_expression(text, frame.columns, rows, {}).evaluate(rows))


@pytest.mark.parametrize("text", AT_SIXTY)
def test_a_difference_of_scales_stays_on_its_side(text):
    steps = np.random.default_rng(1).uniform(0, 0.1, 500)
    frame = pd.DataFrame(
        {name: np.cumsum([start, *steps]) for name, start in {"Age": 60, "DMdur": 0, "Per": 1996}.items()}
    )
    assert (frame["Age"] - frame["DMdur"] != 60).mean() > 0.5
    assert value(text, frame).all()


@given(st.integers(-14, 6), st.integers(0, 99))
def test_true_differences_are_left_alone_at_any_size(power, seed):
    frame = pd.DataFrame(np.random.default_rng(seed).uniform(0, 10.0**power, (50, 2)), columns=["a", "b"])
    np.testing.assert_allclose(value("a - b", frame), frame["a"] - frame["b"], rtol=0, atol=2e-8 * 10.0**power)
    np.testing.assert_array_equal(value("a > b", frame), frame["a"] > frame["b"])


def test_a_prediction_at_the_threshold_meets_its_closed_form():
    table = {"Age": [50, 55, 70, 75], "DMdur": [0, 5, 0, 5], "deaths": [10, 20, 40, 80], "years": 1000}
    fit = lx.poisreg(table, "I(Age - DMdur >= 60) + DMdur", events="deaths", time="years")
    init = lx.initial({"Age": 60, "DMdur": 0}, state="DM", time_scales=["Age", "DMdur"])
    found = lx.predict_states({"DM": {"Dead": fit}}, init, [10]).survival()["estimate"][0]
    assert found == pytest.approx(np.exp(-0.04 * 5 / np.log(2) * 3), abs=2e-4)
