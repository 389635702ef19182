"""Excess rates over a table, and ratios to one."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.fit.continuous.cohorts import assert_same_fit, by_brute_force, weibull_cohort


def population(d):
    return np.exp(-3 + 0.06 * (np.floor(d.Age) - 60) - 0.02 * (np.floor(d.Per) - 1995) + 0.3 * d.x)


def table(ages=range(30, 100), years=range(1985, 2012), times=1):
    cells = pd.MultiIndex.from_product([ages, years, [0, 1]], names=["Age", "Per", "x"]).to_frame(index=False)
    return lx.rates.from_table(cells.assign(rate=times * population(cells)), time_scales=["Age", "Per"], rate="rate")


def birthdays_and_new_years(row):
    return [*np.arange(9) - row.Age % 1, *np.arange(9) - row.Per % 1]


@pytest.fixture(scope="module")
def L():
    return weibull_cohort()


@pytest.mark.parametrize("formula", ["t + x", "log(t) + x"])
def test_against_brute_force(L, formula):
    def columns(d):
        return [np.log(d.t) if "log" in formula else d.t, d.x]

    for argument, role in (("background", "background"), ("relative_to", "ratio")):
        expected = by_brute_force(L, columns, birthdays_and_new_years, **{role: population})
        assert_same_fit(lx.fit_rate(L, formula, **{argument: table()}), expected)


def test_the_given_rate_may_be_of_any_kind(L):
    L = L.iloc[:60]
    assert_same_fit(lx.fit_rate(L, "t", background=population), lx.fit_rate(L, "t", background=table()))
    gompertz = lx.rates.gompertz(0.05, 0.002, time_scale="Age")
    assert_same_fit(lx.fit_rate(L, "t", relative_to=gompertz), lx.fit_rate(L, "t + offset(log(0.002) + 0.05 * Age)"))
    crude = (L["lex_Xst"] == "Dead").sum() / L["lex_dur"].sum()
    assert lx.fit_rate(L, "1", background=0.05, scale=100).excess.predict({}).item() == pytest.approx(crude - 0.05)


def test_the_whole_rate_and_its_excess(L, tmp_path):
    new = pd.DataFrame({"t": [0.5, 2], "Age": 70.5, "Per": 1999.5, "x": 1})
    for argument, join in (("background", np.add), ("relative_to", np.multiply)):
        fit = lx.fit_rate(L, "t + x", **{argument: table()})
        lx.save_model({"Alive": {"Dead": fit}}, tmp_path / "model.json")
        lx.save_model(fit, tmp_path / "fit.json")
        own = np.exp(fit.params["Intercept"] + fit.params["t"] * new["t"] + fit.params["x"])
        np.testing.assert_allclose(fit.excess.predict(new), own)
        for rate in (
            fit,
            lx.load_model(tmp_path / "fit.json"),
            lx.load_model(tmp_path / "model.json")["Alive"]["Dead"],
        ):
            np.testing.assert_allclose(lx.rates.as_rate(rate).rate(new), join(own, population(new)))
        whole = join(lx.ci_pred(fit.excess, new).to_numpy(), population(new).to_numpy()[:, None])
        np.testing.assert_allclose(lx.ci_pred(fit, new), whole)
    with pytest.raises(lx.LexisError, match="has no excess"):
        _ = lx.fit_rate(L, "1").excess


def test_an_excess_model_recovers_the_truth():
    """Population mortality is Gompertz, and the excess 0.3 exp(0.5 x - 0.6 t). Each has a closed inverse."""
    random, size = np.random.default_rng(3), 20_000
    age, x, end = random.uniform(50, 85, size), random.integers(2, size=size), random.uniform(2, 10, size)
    other = np.log1p(0.09 * random.exponential(size=size) / (2e-5 * np.exp(0.09 * age))) / 0.09
    with np.errstate(divide="ignore"):
        cancer = -np.log(np.maximum(1 - 0.6 * random.exponential(size=size) / (0.3 * np.exp(0.5 * x)), 0)) / 0.6
    death = np.minimum(other, cancer)
    L = lx.Lexis(
        {"x": x},
        entry={"t": 0, "Age": age},
        duration=np.minimum(death, end),
        exit_status=death < end,
        states={False: "Alive", True: "Dead"},
    )
    rates = 2e-5 * np.exp(0.09 * np.arange(0.5, 110))
    fit = lx.fit_rate(L, "t + x", background=lx.rates.piecewise(range(110), rates, time_scale="Age"))
    assert (np.abs(fit.params - [np.log(0.3), -0.6, 0.5]) < 2.5 * fit.bse).all()

    patient = lx.initial({"t": 0, "Age": 70, "x": 0}, state="Alive", like=L)
    net = np.exp(-0.5 * (1 - np.exp(-3)))
    for rate, truth in ((fit.excess, net), (fit, net * np.exp(-rates[70:75].sum()))):
        alive = lx.predict_states({"Alive": {"Dead": rate}}, patient, [5], draws=200, seed=1).probabilities.iloc[0]
        assert alive["lower"] < truth < alive["upper"] < alive["lower"] + 0.03


def test_an_excess_that_tends_to_zero(L):
    with pytest.warns(lx.LexisWarning, match="excess rate of Alive -> Dead tends to zero.*alone expects"):
        assert not lx.fit_rate(L, "t", background=table(times=300)).converged
    with pytest.warns(lx.LexisWarning, match="tends to zero.*'x' cannot be estimated"):
        lx.fit_rate(L, "x", background=lambda d: 2.0 * d["x"])


def test_a_smooth_excess_that_dies_out():
    random = np.random.default_rng(5)
    other = random.exponential(10, 3000)
    life = np.minimum(other, np.where(random.random(3000) < 0.6, random.exponential(0.3, 3000), np.inf))
    end = random.uniform(2, 10, 3000)
    L = lx.Lexis(entry={"t": 0}, duration=np.minimum(life, end), exit_status=life < end)
    early = 0.1 + 2 * np.exp(-1 / 3) / (0.4 + 0.6 * np.exp(-1 / 3))
    np.testing.assert_allclose(lx.fit_rate(L, "s(t)", background=0.1).predict({"t": [0.1, 5]}), [early, 0.1], rtol=0.07)


def test_tables_that_do_not_cover_the_follow_up(L):
    with pytest.raises(lx.LexisError, match="background does not cover the follow-up. The table starts at Age 50"):
        lx.fit_rate(L, "t", background=table(ages=range(50, 100)))
    with pytest.warns(lx.LexisWarning, match="does not cover the follow-up: its last band of Per starts at 1997"):
        lx.fit_rate(L, "t", relative_to=table(years=range(1985, 1998)))
    with pytest.raises(lx.LexisError, match="no level 2"):
        lx.fit_rate(L.assign(x=L["x"] + 1), "t", background=table())
    with pytest.raises(lx.LexisError, match="needs 'x', which is missing in 1 row"):
        lx.fit_rate(L.assign(x=L["x"].where(L.index != 3)), "t", background=table())
    with pytest.raises(lx.LexisError, match="no column 'x' in the data, which background needs"):
        lx.fit_rate(L.drop(columns="x"), "t", background=table())
    with pytest.raises(lx.LexisError, match="relative_to is 0 at the event"):
        lx.fit_rate(L, "t", relative_to=lambda d: 1.0 * d["x"])
    for values in ("x", L["x"], np.ones(len(L))):
        with pytest.raises(lx.LexisError, match="not a column of its values.*from_table"):
            lx.fit_rate(L, "t", background=values)
    with pytest.raises(lx.LexisError, match="not both"):
        lx.fit_rate(L, "t", background=0.1, relative_to=0.1)


def test_only_fits_on_the_same_given_rate_are_nested(L):
    small, large = (lx.fit_rate(L, formula, background=table()) for formula in ("t", "t + x"))
    assert lx.lr_test(small, large)["chisq"] == pytest.approx(2 * (large.llf - small.llf))
    others = [{}, {"relative_to": table()}, {"background": table(times=0.5)}]
    for other in (lx.fit_rate(L, "t", **options) for options in others):
        for fit in (large, large.excess):
            with pytest.raises(lx.LexisError, match="not nested"):
                lx.lr_test(fit, other)
