"""Time-since scales that start in several states, from the first entry or the latest."""

import numpy as np
import pytest

import lexis as lx
from lexis.rates import after


@pytest.mark.parametrize(
    ("from_first", "expected"), [([], [np.nan, 0, 0, 1, 0]), (["since"], [np.nan, 0, 1, 2, 3])], ids=["latest", "first"]
)
def test_a_life_by_hand(from_first, expected):
    path = ["A", "B", "C", "D", "E", "Dead"]
    model = {path[k]: {path[k + 1]: after(k + 1, time_scale="t")} for k in range(5)}
    since = {"since": ["B", "C", "E"]}
    init = lx.initial({"t": 0}, state="A", time_scales=["t"], time_since=since, from_first=from_first)
    np.testing.assert_array_equal(lx.sim_lexis(model, init)["since"], expected)


def test_rates_read_the_time_since_the_first_entry_through_relapses():
    death = lx.rates.piecewise([0, 1], [0.4, 0], time_scale="since")
    model = {"Well": {"Ill": 5}, "Ill": {"Remission": 2, "Dead": death}, "Remission": {"Ill": 2, "Dead": death}}
    init = lx.initial({"t": 0}, state="Well", time_scales=["t"], time_since={"since": "Ill"}, from_first=["since"])
    sim = lx.sim_lexis(model, init, n=40_000, t_range=4, seed=1)
    assert (sim["lex_Xst"] == "Dead").sum() / 40_000 == pytest.approx(1 - np.exp(-0.4), abs=0.01)
