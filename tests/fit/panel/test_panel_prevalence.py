import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.fit.panel.fitting import fitted
from tests.fit.panel.surveys import survey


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


def test_prevalence_leaves_out_weights_of_0_and_needs_two_edges(visits, fit):
    men = visits[visits["male"] == 1]
    pd.testing.assert_frame_equal(fit.prevalence(visits, weights="male"), fit.prevalence(men), rtol=1e-5)
    with pytest.raises(lx.LexisError, match="two edges"):
        fit.prevalence(visits, 5)


def test_prevalence_shows_a_wrong_model():
    visits = survey(2500, 3)
    right, wrong = (fitted(visits, formula).prevalence(visits, [62, 70, 78, 86, 94]) for formula in ("Age + male", "1"))
    assert right["expected"].between(right["lower"], right["upper"]).all()
    assert wrong["expected"].between(wrong["lower"], wrong["upper"]).mean() <= 0.25
    ax = lx.plot.prevalence(right)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), right["expected"][right["state"] == "Well"])
    with pytest.raises(lx.LexisError, match="one group at a time"):
        lx.plot.prevalence(fitted(visits, "1").prevalence(visits, by="male"))
