"""The simLexis vignette on Epi's own data."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests import diabetes
from tests.helpers import reference, shares

EXPECTED = reference("dmlate")


def test_counts_and_risk_time(epi, dmlate):
    for name, L in (("cut", diabetes.cut_at_insulin(epi("DMlate"))), ("split", dmlate)):
        summary = L.summary()
        for origin, target, count in zip(*EXPECTED[name]["transitions"].values(), strict=True):
            assert summary.loc[origin, target] == count
        assert summary.loc["Sum", "Records"] == sum(EXPECTED[name]["transitions"]["n"])
        assert summary.loc["Sum", "Risk time"] == pytest.approx(EXPECTED[name]["risk_time"], rel=1e-12)


def test_knots(dmlate):
    for name, knots in diabetes.knots(dmlate).items():
        np.testing.assert_allclose(knots, EXPECTED["knots"][name], rtol=1e-9)


@pytest.mark.parametrize("name", ["DM_Ins", "DM_Dead", "Ins_Dead"])
def test_poisson_fits(dmlate_fits, name):
    fit, expected = dmlate_fits[name], EXPECTED[name]
    np.testing.assert_allclose([fit.params, fit.bse], [expected["coef"], expected["se"]], rtol=1e-5)
    assert fit.deviance == pytest.approx(expected["deviance"], rel=1e-5)


# Epi's quarters do bias the newly diagnosed of the last case, but these tests ask for the fitted model's own numbers.
as_fitted = pytest.mark.filterwarnings("ignore:The fit for DM -> Ins read .* at the starts of records")


@as_fitted
@pytest.mark.parametrize("t_range", [12, pytest.param(50, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", range(3))
def test_state_probabilities(dmlate, dmlate_fits, case, t_range):
    expected = EXPECTED["occupancy"][case]
    truth = pd.DataFrame(expected["probabilities"]).set_index("time")
    init = lx.initial(expected["start"], state="DM", like=dmlate)
    sim = lx.sim_lexis(diabetes.model(dmlate_fits), init, n=1_000_000, t_range=t_range, seed=case)
    np.testing.assert_allclose(shares(sim, truth.index, from_=1995)[truth.columns], truth, atol=0.002, rtol=0)


@as_fitted
@pytest.mark.parametrize("t_range", [12, 50, 1000])
def test_the_general_path_follows_the_compiled_one(dmlate, dmlate_fits, t_range):
    init = lx.initial(EXPECTED["occupancy"][2]["start"], state="DM", like=dmlate)
    functions = {name: fit.predict for name, fit in dmlate_fits.items()}
    compiled, general = (
        shares(lx.sim_lexis(diabetes.model(rates), init, n=10_000, t_range=t_range, seed=1), range(13), from_=1995)
        for rates in (dmlate_fits, functions)
    )
    np.testing.assert_allclose(general, compiled, atol=3e-4, rtol=0)


@pytest.mark.parametrize("kind", ["separate", "proportional", "cox"])
def test_the_three_simulations_agree_with_simlexis(dmlate, dmlate_fits, kind):
    expected, model = reference("dmlate_models"), diabetes.model(dmlate_fits)
    if kind == "proportional":
        k = diabetes.knots(dmlate)  # noqa: F841
        formula = "Ns(Age, knots=k['ad']) + Ns(DMdur, knots=k['dd']) + I(Per - 2000) + sex + lex_Cst"
        model = diabetes.with_shared_mortality(dmlate_fits, lx.glm_lexis(dmlate, formula))
    elif kind == "cox":
        model = diabetes.with_shared_mortality(dmlate_fits, diabetes.cox_fit(dmlate))
    sim = lx.sim_lexis(model, diabetes.two_persons(dmlate), n=200_000, t_range=9, seed=1)
    ours = shares(sim, expected["times"], from_=1995).to_numpy()
    noise = np.sqrt(ours * (1 - ours) / expected["lives"])
    assert (np.abs(ours - expected["shares"][kind]) < 3.5 * noise).all()


@pytest.mark.parametrize("case", ["rates", "yearly"])
def test_smoothed_rates_lie_well_inside_epis_intervals(epi, dmlate, case):
    expected = reference("dmlate_models")["gam"]
    L = dmlate if case == "rates" else diabetes.cut_at_insulin(epi("DMlate")).split(DMdur=range(20))
    fit = lx.gam_lexis(L, "s(Age) + s(DMdur) + sex", to="Dead" if case == "rates" else None)
    estimate, _, upper = np.log(expected[case]).T
    assert (np.abs(np.log(fit.predict(expected["new"])) - estimate) < 0.5 * (upper - estimate)).all()


@pytest.fixture(scope="module")
def unsplit(epi):
    L = diabetes.cut_at_insulin(epi("DMlate"))
    k = diabetes.knots(L)  # noqa: F841
    mortality, rest = "Ns(Age, knots=k['ad']) + Ns(DMdur, knots=k['dd'])", " + I(Per - 2000) + sex"
    formulas = {
        ("DM", "Ins"): "Ns(Age, knots=k['ai']) + Ns(DMdur, knots=k['di'])" + rest,
        ("DM", "Dead"): mortality + rest,
        ("Ins", "Dead(Ins)"): mortality + rest + " + Ns(t_Ins, knots=k['ti'])",
    }
    return L, lx.fit_transitions(L, formulas)


@pytest.mark.parametrize(("origin", "target"), [("DM", "Ins"), ("DM", "Dead"), ("Ins", "Dead(Ins)")])
def test_fits_in_continuous_time(unsplit, origin, target):
    fit, expected = unsplit[1][origin][target], reference("dmlate_unsplit")[f"{origin}_{target.removesuffix('(Ins)')}"]
    np.testing.assert_allclose([fit.params, fit.bse], [expected["coef"], expected["se"]], rtol=0, atol=1e-7)
    assert fit.llf == pytest.approx(expected["log_likelihood"], abs=1e-5)


@pytest.mark.slow
def test_the_exact_likelihood_follows_the_observed_use_of_insulin(unsplit):
    L, model = unsplit
    predicted = lx.predict_states(model, L[L["lex_Cst"] == "DM"], [0.25, 1, 5], seed=1).probabilities
    np.testing.assert_allclose(predicted.query("state == 'Ins'")["estimate"], [0.056, 0.073, 0.112], atol=5e-4)
