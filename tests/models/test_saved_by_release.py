"""Plug-ins that release 0.1.0 fitted to synthetic data and saved give the figures that they gave then."""

import numpy as np
import pytest

import lexis as lx
from tests.helpers import ROOT

SAMPLES = ROOT / "tests" / "models" / "samples"


def test_a_chain():
    chain = lx.load_model(SAMPLES / "chain_v1.json")
    np.testing.assert_allclose(chain.life_expectancy()["estimate"], [11.981551620290848, 1.856176366542201])
    assert chain.margins.loc[60, "C"] == pytest.approx(0.2)
    with pytest.warns(lx.LexisWarning, match="the paper's assumption"):
        assert chain.eliminate("C").survival().iloc[-1] == pytest.approx(0.8574260158115551)
    init = lx.initial({"Age": 61}, state="H", time_scales=["Age"])
    assert lx.sim_lexis(chain, init, n=200, t_range=14, seed=1)["lex_dur"].sum() == 2547.5


def test_a_disease_free_model():
    model = lx.load_model(SAMPLES / "disease_free_v1.json")
    years = model.expectancy({"sex": "M"}, at=[55, 70], until=85)["estimate"]
    np.testing.assert_allclose(years, [4.409489273657448, 5.063991782060553])
    assert model.hazard_ratio({"sex": "M"}, at=70)["estimate"].item() == pytest.approx(1.521869080541315)


def test_a_comorbidity_model():
    model = lx.load_model(ROOT / "tests" / "io" / "samples" / "plug_in_v1.json")
    years = model.life_expectancy(age=[70, 90.5], cci=1, dci=1)["estimate"]
    np.testing.assert_allclose(years, [12.09607025060993, 3.429549999865108])
    assert set(model.to_dict()["parts"]["death"]) == {"fit", "fixed", "stand_ins", "constant"}
