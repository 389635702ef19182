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


def test_a_model_made_with_mcut_simulates_as_its_data_ran():
    random, size = np.random.default_rng(1), 20_000
    dm, mi, wait = random.exponential(3, size), random.exponential(5, size), random.exponential(2, size)
    death = np.minimum(random.exponential(50, size), np.where(wait < 1, mi + wait, np.inf))  # 0.5 more for a year.
    options = {"duration": np.minimum(death, 12), "exit_status": death < 12, "states": {False: "Well", True: "Dead"}}
    L = lx.Lexis({"dm": dm, "mi": mi}, entry={"T": 0}, **options)
    L = L.mcut({"DM": "dm", "MI": "mi"}, new_scales={"MI": "t_MI"}).split(t_MI=[1])
    dead = lx.glm_lexis(L, "I(t_MI.fillna(99) < 1)", to="Dead")
    model = {
        a: {b: dead if b == "Dead" else lx.glm_lexis(L, "1", from_=a, to=b) for b in L.succeeding(a)}
        for a in L.transient
    }
    sim = lx.sim_lexis(model, lx.initial({"T": 0}, state="Well", like=L), n=40_000, t_range=10, seed=1)
    assert (sim["lex_Xst"] == "Dead").sum() / 40_000 == pytest.approx((death < 10).mean(), abs=0.01)
    assert (sim["t_MI"][sim["lex_Cst"] == "DM-MI"] == 0).all()
    assert (sim["t_MI"][sim["lex_Cst"] == "MI-DM"] > 0).all()
