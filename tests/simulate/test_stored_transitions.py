"""A stored model gives back the fits that it was made of."""

import numpy as np
import pytest

import lexis as lx


@pytest.mark.parametrize("argument", ["background", "relative_to"])
def test_a_fit_with_a_given_rate_comes_back_as_a_fit(argument, tmp_path):
    L = lx.Lexis(entry={"t": 0}, duration=[1, 2, 3, 4], exit_status=[1, 1, 0, 1], states={0: "Alive", 1: "Dead"})
    fit = lx.fit_rate(L, "1", **{argument: 0.1})
    model = lx.Transitions({"Alive": {"Dead": fit}}, events={"Fall": {"Alive": fit}})
    lx.save_model(model, tmp_path / "model.json")
    loaded = lx.load_model(tmp_path / "model.json")
    own = {"background": 0.2, "relative_to": 3}[argument]
    assert np.exp(loaded["Alive"]["Dead"].excess.params.iloc[0]) == pytest.approx(own)
    init = lx.initial({"t": 0}, state="Alive", like=L)
    lx.testing.assert_lexis_equal(*(lx.sim_lexis(own, init, n=20, t_range=5, seed=1) for own in (model, loaded)))
