import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests import diabetes
from tests.helpers import reference, starting

LIMITS = ["estimate", "lower", "upper"]


def constant_fit(events=100):
    return lx.poisreg({"D": [events]}, "1", events="D", time=10 * events)


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_constant_rate_has_its_wald_interval(method):
    fit, options = constant_fit(), {"n": 20_000, "draws": 300} if method == "simulate" else {"draws": 4000}
    result = lx.predict_states({"A": {"B": fit}}, starting(), 10, method=method, seed=1, **options)
    expected = np.exp(-10 * lx.ci_pred(fit, {}).to_numpy()[:, [0, 2, 1]])
    np.testing.assert_allclose(result.survival()[LIMITS], expected, atol=0.015 if method == "simulate" else 0.004)


@pytest.mark.slow
def test_both_methods_use_the_same_draws(yearly):
    fits = diabetes.fits(yearly)
    model = diabetes.with_shared_mortality(
        fits, lx.coxph_lexis(yearly, "Age + lex_Cst", time_scale="DMdur") * 2 + fits["DM_Dead"]
    )
    init = diabetes.two_persons(yearly)
    exact, simulated = (
        lx.predict_states(model, init, 5, method=method, draws=20, seed=1, n=20_000, alpha=0.2)
        for method in ("exact", "simulate")
    )
    pd.testing.assert_frame_equal(exact.probabilities, simulated.probabilities, atol=0.01)


@pytest.mark.parametrize("formula", [pytest.param("1", marks=pytest.mark.slow), "sex + I(dodm - 2000)"])
def test_cox_draws_include_the_baseline(yearly, formula):
    fit = lx.coxph_lexis(yearly, formula, time_scale="DMdur")
    person = {"sex": "F", "dodm": 1996}
    result = lx.predict_states(
        {"A": {"B": fit}}, lx.initial(person | {"DMdur": 0}, state="A", time_scales=["DMdur"]), 8, draws=3000, seed=1
    )
    ours, curve = result.survival().iloc[0], fit.survival(person, 8).iloc[0]
    assert ours["estimate"] == pytest.approx(curve["estimate"], abs=1e-9)
    assert ours["upper"] - ours["lower"] == pytest.approx(curve["upper"] - curve["lower"], rel=0.05)


def test_a_fit_that_serves_two_transitions_is_drawn_once():
    fit = constant_fit()
    result = lx.predict_states({"A": {"B": fit, "C": 1 * fit}}, starting(), 100, draws=50, seed=1)
    np.testing.assert_allclose(result.probabilities[LIMITS][1:], 0.5, atol=1e-5)


def test_scenarios_share_their_draws():
    fit = constant_fit()
    base, halved = (
        lx.predict_states({"A": {"B": fit * ratio}}, starting(), 900, draws=50, seed=1) for ratio in (1, 0.5)
    )
    np.testing.assert_allclose(halved.ratio(base).life_expectancy()[LIMITS], 2, rtol=1e-6)
    pd.testing.assert_frame_equal(halved.difference(base).life_expectancy(), base.life_expectancy())
    with pytest.raises(lx.LexisError, match="same seed"):
        halved.difference(lx.predict_states({"A": {"B": fit}}, starting(), 900, draws=50, seed=2))


def test_a_ratio_between_groups_is_the_fits_rate_ratio(yearly):
    fit = lx.glm_lexis(yearly, "sex + region")
    init = starting(sex=list("MFMF"), region=["east", "east", "west", "west"])
    result = lx.predict_states({"A": {"B": fit}}, init, 1e-3, by=["region", "sex"], draws=4000, seed=1)
    risk = result.ratio({"sex": "M"}).survival("B")
    assert risk[["region", "sex"]].to_numpy().tolist() == [["east", "F"], ["west", "F"]]
    np.testing.assert_allclose(risk[LIMITS], lx.ci_exp(fit, subset=["sex", "sex"]), rtol=0.02)
    with pytest.raises(lx.LexisError, match="no group"):
        result.ratio({"sex": "X"})


def test_noise_that_widens_the_interval_is_reported():
    with pytest.warns(lx.LexisWarning, match="Simulation noise.*Raise n"):
        lx.predict_states(
            {"A": {"B": constant_fit(10**6)}}, starting(), 10, method="simulate", n=2000, draws=30, seed=1
        )


def test_uncertainty_that_cannot_be_drawn_is_reported():
    fit = constant_fit()
    with pytest.raises(lx.LexisError, match="nothing to draw"):
        lx.predict_states({"A": {"B": 1}}, starting(), 1, draws=5)
    with pytest.warns(lx.LexisWarning, match="A -> C wraps a fitted model"):
        lx.predict_states({"A": {"B": fit, "C": lambda d: 2 * fit.predict(d)}}, starting(), 1, draws=5)


def analysis(L):
    return lx.ci_lin(lx.glm_lexis(L, "sex"))


@pytest.mark.slow
def test_the_bootstrap_resamples_persons_and_refits(yearly):
    result, robust = lx.bootstrap(yearly, analysis, draws=200, seed=1), analysis(yearly)
    pd.testing.assert_series_equal(result["estimate"], robust["estimate"])
    np.testing.assert_allclose(result["se"], robust["se"], rtol=0.15)


def test_the_bootstrap_is_the_same_on_any_number_of_threads(yearly):
    pd.testing.assert_frame_equal(*(lx.bootstrap(yearly, analysis, draws=6, seed=1, n_jobs=k) for k in (1, 2)))


def test_failed_samples_are_counted():
    L = lx.Lexis(duration=np.ones(9), exit_status=[1, 1] + [0] * 7)
    with pytest.warns(lx.LexisWarning, match=r"Left out \d+ samples of 50.*no events"):
        lx.bootstrap(L, lambda sample: lx.glm_lexis(sample, "1").params, draws=50, seed=1)


def test_ci_crisk_agrees_with_epi(epi):
    L = diabetes.follow(epi("DMlate"))
    first = L[["dooad", "doins"]].min(axis=1)
    drugs = L.cut(first, new_state=np.where(L["dooad"] == first, "OAD", "Ins"), same_day=0)
    untreated = drugs[drugs["lex_Cst"] == "DM"].split(DMdur=np.arange(241) / 12)
    fits = {to: lx.glm_lexis(untreated, "Ns(DMdur, knots=range(0, 13, 2))", to=to) for to in ("OAD", "Ins", "Dead")}
    # The drugs' rates fall so steeply that even monthly records bias the risks, in Epi's analysis too.
    with pytest.warns(lx.LexisWarning, match="(OAD|Ins) read 'DMdur' at the starts of records"):
        result = lx.ci_crisk(fits, {"DMdur": np.arange(201) / 20}, draws=4000, seed=1)
    readers = {
        "Crisk": lambda r: r.probabilities,
        "Srisk": lambda r: r.stacked(["Dead", "Ins", "OAD"]),
        "Stime": lambda r: r.sojourn,
    }
    for name, read in readers.items():
        # Epi's estimate is the median of the draws.
        medians = np.median(read(result.draws).query("time == 10")["estimate"].to_numpy().reshape(4000, -1), axis=0)
        ours = read(result).query("time == 10").assign(estimate=medians)[LIMITS].to_numpy()
        expected = reference("dmlate_models")["crisk"][name]
        # Both sides are percentiles of 4,000 draws, whose noise is about 1.5% of the interval's width.
        assert (np.abs(ours - expected) < 0.06 * np.ptp(expected, axis=1)[:, None]).all(), name


def test_erl_and_yll_agree_with_epi(epi):
    men = epi("DMepi").query("A > 30 and sex == 'M'").eval("A = A + 0.5").eval("P = P + 0.5")
    formula = "Ns(A, knots=range(40, 96, 11)) + Ns(P, knots=range(1997, 2016, 6))"
    formula += " + Ns(P - A, knots=np.linspace(1910, 1976, 6))"
    with pytest.warns(lx.LexisWarning, match="singular"):  # Age, period and cohort.
        fits = [
            lx.poisreg(men, formula, events=d, time=y) for d, y in (("D.nD", "Y.nD"), ("D.DM", "Y.DM"), ("X", "Y.nD"))
        ]
    rates, expected = (
        [fit.predict({"A": np.linspace(30.1, 90.1, 301), "P": 2010}) for fit in fits],
        reference("dmlate_models"),
    )
    np.testing.assert_allclose(lx.erl(0.2, *rates, age_in=30, at=[50, 70]).iloc[:, 1:], expected["erl"], rtol=1e-6)
    np.testing.assert_allclose(
        lx.yll(0.2, *rates, age_in=30, at=[50, 70], immune=True)["estimate"], expected["yll_immune"], rtol=1e-6
    )


def test_erl_against_the_closed_form():
    rates = [np.full(4000, rate) for rate in (0.1, 0.4, 0.2)]
    np.testing.assert_allclose(lx.erl(0.05, *rates, method="exact").iloc[0], [0, 5, 2.5, 2.5])
    np.testing.assert_allclose(lx.erl(0.05, *rates).iloc[0], [0, 5, 2.5, 2.5], atol=0.01)
    with pytest.raises(lx.LexisError, match="age 300 is outside"):
        lx.erl(0.05, *rates, at=300)


def test_contrasts_need_the_same_discount():
    first, second = (lx.predict_states({"A": {"B": 1}}, starting(), 1, discount=rate) for rate in (0, 0.05))
    with pytest.raises(lx.LexisError, match="same discount"):
        first.difference(second)


def test_a_fit_that_ran_off_gives_wide_limits_and_a_warning():
    with pytest.warns(lx.LexisWarning, match="did not converge"):
        fit = lx.poisreg({"D": [10, 0], "t": [0, 2]}, "I(t > 1)", events="D", time=100)
    with pytest.warns(lx.LexisWarning, match="intervals mean little"):
        risk = lx.ci_crisk({"Dead": fit}, {"t": np.arange(21) / 10}, draws=200, seed=1).survival("Dead")
    assert risk["upper"][10] < 0.2
    assert risk["upper"][20] == pytest.approx(1)


def test_the_bootstrap_takes_a_table_of_rates_and_counts_nan(yearly):
    rates = lx.bootstrap(yearly, lambda L: L.rates("sex"), draws=40, seed=1)
    np.testing.assert_allclose(rates["se"], rates["estimate"] / np.sqrt(yearly.rates("sex")["events"]), rtol=0.4)
    with pytest.warns(lx.LexisWarning, match="gave NaN"):
        lx.bootstrap(yearly, lambda L: L.loc[L["dobth"] == yearly["dobth"][0], "Age"].mean(), draws=20, seed=1)
