"""Events without time at risk."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis as lx


@pytest.mark.parametrize(("origin", "short"), [(0, 0), (0, 1e-9), (2000, 1e-6)])
def test_an_event_at_entry_has_everybody_at_risk(origin, short):
    L = lx.Lexis(entry={"t": origin}, duration=[short, 2, 3, 4], exit_status=[1, 1, 0, 0], tol=0)
    assert lx.kaplan_meier(L).at(origin + 2)["estimate"][0] == pytest.approx(0.5)
    assert lx.kaplan_meier(L).residual_life(origin, until=origin + 4)["estimate"][0] == pytest.approx(2.5)
    assert lx.aalen_johansen(L).at(origin + 2)["estimate"].tolist() == pytest.approx([0.5, 0.5])
    fit = lx.coxph_lexis(L, "1")
    assert fit.baseline_hazard()["estimate"].tolist() == pytest.approx([1 / 4, 1 / 4 + 1 / 3])
    life = fit.residual_life({}, origin, until=origin + 4)["estimate"][0]
    assert life == pytest.approx(2 * np.exp(-1 / 4) + 2 * np.exp(-7 / 12))


@pytest.mark.filterwarnings("ignore:.*got fewer than")
@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_every_estimator_treats_no_length_as_a_very_short_one(seed):
    random = np.random.default_rng(seed)
    data = {"x": random.normal(size=80), "g": np.arange(80) % 2, "in": random.integers(0, 3, 80)}
    years, status = random.integers(0, 5, 80), random.integers(0, 3, 80)

    def results(duration):
        L = lx.Lexis(data, entry={"t": "in"}, duration=duration, exit_status=status, tol=0)
        fit = lx.coxph_lexis(L, "x", to=1, strata="g")
        tables = [fit.summary(), fit.baseline_hazard().iloc[[-1], 2], lx.concordance(fit, L), lx.residuals(fit, L)]
        tables += [lx.fine_gray(L, "x", to=1).summary(), lx.log_rank(L, by="g", to=1)]
        tables += [lx.aalen_johansen(L).at(2.5)[["estimate", "se"]], lx.nelson_aalen(L).at(2.5)]
        return np.concatenate([np.ravel(table) for table in [*tables, L.sample_controls(1, to=1, seed=1)["lex_id"]]])

    np.testing.assert_allclose(results(years), results(np.maximum(years, 1e-3)), atol=1e-9)


def test_a_persons_rows_at_one_instant_take_turns():
    rows = {"id": [1, 1, 2, 2, 3, 4], "from": [0, 1, 0, 1, 0, 0], "to": [1, 2, 1, 1, 0, 0]}
    L = lx.Lexis(rows, duration=[0, 0, 0, 3, 3, 3], entry_status="from", exit_status="to", id="id", tol=0)
    np.testing.assert_allclose(lx.aalen_johansen(L).at(1)["estimate"], [0.5, 0.25, 0.25])
    assert lx.kaplan_meier(L, from_=[0, 1], to=2).at(1)["estimate"][0] == pytest.approx(0.75)


def test_a_sliver_from_a_split_changes_nothing():
    L = lx.Lexis(
        {"x": [1, 0, 1, 0, 1]}, entry={"Per": 2000}, duration=[1 + 1e-6, 1, 1, 2, 3], exit_status=[1, 1, 0, 1, 0]
    )
    split = L.split(Per=[2001])
    assert split["lex_dur"].min() < 1e-5
    pd.testing.assert_frame_equal(lx.coxph_lexis(split, "x").summary(), lx.coxph_lexis(L, "x").summary())
    assert lx.kaplan_meier(split).at(2001.5)["estimate"][0] == pytest.approx(0.6)
