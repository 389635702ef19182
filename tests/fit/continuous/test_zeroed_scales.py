"""After `ts_na20`, a time-since scale stands at 0 until its state is entered."""

import numpy as np
import pytest

import lexis as lx
from tests.fit.continuous.cohorts import assert_same_fit, weibull_cohort


@pytest.fixture(scope="module")
def L():
    return weibull_cohort().cut("start", time_scale="t", new_state="On", new_scale="since")


@pytest.mark.parametrize("term", ["{}", "Ns({}, df=2)", "sqrt({})", "I({} > 1)", "Ns(t - {}, df=2)"])
def test_it_reads_as_if_it_were_filled_in_the_formula(L, term):
    zeroed, formula = L.ts_na20(), f"lex_Cst + {term}"
    fit, filled = lx.fit_rate(zeroed, formula.format("since")), lx.fit_rate(L, formula.format("since.fillna(0)"))
    assert_same_fit(fit, filled, 1e-9)
    assert (zeroed["since"] == L["since"].fillna(0)).all()
    np.testing.assert_allclose(lx.residuals(fit, zeroed), lx.residuals(filled, L), atol=1e-9)


def test_bands_equal_a_poisson_fit_also_from_parts(L, tmp_path):
    formula, split = "lex_Cst + I(since >= 1)", L.split(since=[1]).ts_na20()
    lx.write_lexis(L.ts_na20().iloc[:200], tmp_path / "a.parquet")
    lx.write_lexis(L.ts_na20().iloc[200:], tmp_path / "b.parquet")
    np.testing.assert_allclose(lx.fit_rate(tmp_path, formula).params, lx.glm_lexis(split, formula).params, atol=1e-7)


def test_a_given_rate_reads_the_zeros_too(L):
    ratio = lx.rates.piecewise([0, 0.5], [1, 3], time_scale="since")
    late = np.clip(L["since"] + L["lex_dur"] - 0.5, 0, L["lex_dur"]).sum()
    rate = (L["lex_Xst"] == "Dead").sum() / (L["lex_dur"].sum() + 2 * late)
    assert lx.fit_rate(L.ts_na20(), "1", relative_to=ratio).params.item() == pytest.approx(np.log(rate))


def test_it_predicts_alike_after_saving(L, tmp_path):
    lx.save_model(lx.fit_rate(L.ts_na20(), "lex_Cst + since"), tmp_path / "fit.json")
    start = lx.initial({"t": 0, "Age": 60, "Per": 1995}, state="Alive", like=L)
    found = [
        lx.predict_states({"Alive": {"On": 0.3, "Dead": fit}, "On": {"Dead": fit}}, start, [3]).probabilities
        for fit in (lx.load_model(tmp_path / "fit.json"), lx.fit_rate(L, "lex_Cst + since.fillna(0)"))
    ]
    np.testing.assert_allclose(found[0]["estimate"], found[1]["estimate"], atol=1e-8)
