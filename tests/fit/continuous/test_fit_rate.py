"""`fit_rate` against closed forms, brute force and `glm_lexis`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq

import lexis as lx
from tests.fit.continuous.cohorts import assert_same_fit, by_brute_force, weibull_cohort
from tests.helpers import breaks, cohorts


@pytest.fixture(scope="module")
def L():
    return weibull_cohort()


def ends(L):
    return L["t"].to_numpy(), (L["t"] + L["lex_dur"]).to_numpy(), (L["lex_Xst"] == "Dead").to_numpy()


def test_a_constant_rate_is_events_over_time(L):
    deaths, time = ends(L)[2].sum(), L["lex_dur"].sum()
    fit = lx.fit_rate(L, "1", scale=1000)
    assert_same_fit(fit, ([np.log(1000 * deaths / time)], [deaths**-0.5], deaths * (np.log(deaths / time) - 1)), 1e-10)
    assert fit.predict({}).item() == pytest.approx(deaths / time)


def test_gompertz(L):
    entry, exit, dead = ends(L)

    def exposure(slope):
        return (np.exp(slope * exit) - np.exp(slope * entry)).sum() / slope

    def score(slope):
        moment = (exit * np.exp(slope * exit) - entry * np.exp(slope * entry)).sum() / exposure(slope) / slope
        return exit[dead].mean() - moment + 1 / slope

    slope = brentq(score, -2, -0.01, xtol=1e-14)
    np.testing.assert_allclose(lx.fit_rate(L, "t").params, [np.log(dead.sum() / exposure(slope)), slope], atol=1e-9)


@pytest.mark.parametrize("true_shape", [0.4, 1, 2.5])
def test_weibull_from_time_zero(true_shape):
    L = weibull_cohort(150, true_shape, seed=5)
    entry, exit, dead = ends(L)

    def score(shape):
        moment = (exit**shape * np.log(exit) - entry**shape * np.log(np.maximum(entry, 1e-300))).sum()
        return 1 / shape + np.log(exit[dead]).mean() - moment / (exit**shape - entry**shape).sum()

    shape = brentq(score, 0.1, 5, xtol=1e-14)
    level = shape * dead.sum() / (exit**shape - entry**shape).sum()
    np.testing.assert_allclose(lx.fit_rate(L, "log(t)").params, [np.log(level), shape - 1], atol=1e-7)


def hidden_window(t):
    return 1.0 * ((t > 0.31) & (t < 0.52))


def hidden_switch(t, start):
    return 1.0 * (t > start)


def hidden_month(t, start):
    return 1.0 * ((t > start + 0.01) & (t < start + 0.09))


def window(low, high):
    """The column and the kinks of a window that is so long after `start`."""
    return lambda d: [(d.t - d.start).between(low, high)], lambda r: np.array([low, high]) + r.start - r.t


# Each year, the month from `start`'s anniversary.
YEARLY = (
    lambda d: [(d.t - d.start) % 1 < 1 / 12],
    lambda r: np.add.outer(np.arange(-5, 10), [0, 1 / 12]).ravel() + r.start - r.t,
)
KNOTS = [0, 0.05, 0.4, 3]
FORMULAS = {
    "Ns(t, knots=KNOTS) * x": (
        lambda d: [lx.Ns(d.t, knots=KNOTS), d.x, lx.Ns(d.t, knots=KNOTS) * d[["x"]].to_numpy()],
        lambda r: np.array(KNOTS) - r.t,
    ),
    "Ns(t, knots=KNOTS):Ns(Age, knots=[45, 60, 75])": (
        lambda d: [lx.Ns(d.t, knots=KNOTS) * column[:, None] for column in lx.Ns(d.Age, knots=[45, 60, 75]).T],
        lambda r: [*np.array(KNOTS) - r.t, *np.array([45, 60, 75]) - r.Age],
    ),
    "I(Age * t / 100) + sqrt(t)": (lambda d: [d.Age * d.t / 100, np.sqrt(d.t)], lambda r: []),
    "I(1.0 * (t > start)) + pmax(t - start, 0)": (
        lambda d: [d.t > d.start, np.maximum(d.t - d.start, 0)],
        lambda r: [r.start - r.t],
    ),
    "I(1.0 * (t - start).between(0, 0.1))": (
        lambda d: [(d.t - d.start).between(0, 0.1)],
        lambda r: [r.start - r.t, r.start + 0.1 - r.t],
    ),
    "Ns(log(t), knots=[-3, -1, 1])": (
        lambda d: [lx.Ns(np.log(d.t), knots=[-3, -1, 1])],
        lambda r: np.exp([-3, -1, 1]) - r.t,
    ),
    "I(Age // 10) + hidden_window(t)": (
        lambda d: [d.Age // 10, hidden_window(d.t)],
        lambda r: [0.31 - r.t, 0.52 - r.t, 10 - r.Age % 10],
    ),
    "hidden_switch(t * 2, start + t)": (lambda d: [d.t > d.start], lambda r: [r.start - r.t]),
    "np.floor((t + start) / 2)": (lambda d: [(d.t + d.start) // 2], lambda r: np.arange(0, 14, 2) - r.t - r.start),
    "np.sin(2 * np.pi * Per)": (lambda d: [np.sin(2 * np.pi * d.Per)], lambda r: []),
    "I(1.0 * ((t - start) % 1 < 1 / 12))": YEARLY,
    "I(1.0 * (12 * (t - start) % 12 < 1))": YEARLY,
    "I(1.0 * (12 * ((t - start) % 1) < 1))": YEARLY,
    "I(1.0 * (t - start - np.floor(t - start) < 1 / 12))": YEARLY,
    "I(1.0 * (np.cos(2 * np.pi * (t - start - 1 / 24)) > np.cos(np.pi / 12)))": YEARLY,
    "I(1.0 * (Per % 1 < 0.02))": (
        lambda d: [d.Per % 1 < 0.02],
        lambda r: np.add.outer(np.arange(1990, 2010), [0, 0.02]).ravel() - r.Per,
    ),
    "I(1.0 * ((t - start) ** 2 < 0.0025))": window(-0.05, 0.05),
    "I(1.0 * (abs(t - start) < 0.05))": window(-0.05, 0.05),
    "I(1.0 * ((t - start) * (start + 0.1 - t) > 0))": window(0, 0.1),
    "hidden_month(t, start)": window(0.01, 0.09),
    "hidden_window(t - start)": window(0.31, 0.52),
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_any_formula_is_integrated(L, formula):
    assert_same_fit(lx.fit_rate(L, formula), by_brute_force(L, *FORMULAS[formula]), 2e-7)


@pytest.mark.parametrize("offset", ["0.05 * Age", "-0.3 * log(t)"])
def test_an_offset_runs_with_time(L, offset):
    expected = by_brute_force(L, lambda d: [d.x], ratio=lambda d: np.exp(d.eval(offset)))
    assert_same_fit(lx.fit_rate(L, f"x + offset({offset})"), expected)


def test_powers_of_the_calendar_year_lose_no_digits(L):
    raw, centred = (lx.fit_rate(L, f"I({p}) + I({p}**2) + t") for p in ("Per", "(Per - 1995)"))
    np.testing.assert_allclose(
        [raw.params.iloc[2:], raw.bse.iloc[2:]], [centred.params[2:], centred.bse[2:]], rtol=1e-7
    )


@pytest.mark.parametrize("term", ["C(band(t, [0, 1, 2.5]))", "I(t >= 1) + I(t >= 2.5)", "band(t, [0, 1, 2.5]) * x"])
def test_bands_alone_give_the_fit_of_a_split(L, term):
    grid = L.assign(lex_dur=np.ceil(L["lex_dur"] * 2) / 2, t=np.floor(L["t"] * 2) / 2)  # Events on the edges.
    fit, split = lx.fit_rate(grid, term), lx.glm_lexis(grid.split(t=[1, 2.5]), term)
    np.testing.assert_allclose(fit.params, split.params, atol=1e-8)
    np.testing.assert_allclose(fit.bse, split.bse, rtol=1e-4)  # glm stops early, as R's does.


def test_an_event_on_an_edge_belongs_to_the_band_before_on_the_general_path_too(L):
    grid = L.assign(lex_dur=np.ceil(L["lex_dur"] * 2) / 2, t=np.floor(L["t"] * 2) / 2)
    fit, plain = (lx.fit_rate(grid, "C(band(t, [0, 1, 2.5]))" + more) for more in (" + offset(0 * t * Age)", ""))
    assert_same_fit(fit, plain)


def test_a_scale_that_has_not_started(cut_up):
    on, off = (cut_up[cut_up["lex_Cst"] == state] for state in ("Ins", "DM"))
    both = lx.fit_rate(cut_up, "lex_Cst + Ns(t_Ins.fillna(0), knots=[0, 1, 4])", to=["Dead", "Dead(Ins)"])
    apart = [lx.fit_rate(on, "Ns(t_Ins, knots=[0, 1, 4])"), lx.fit_rate(off, "1", to="Dead")]
    assert both.llf == pytest.approx(sum(fit.llf for fit in apart), abs=1e-7)


@pytest.mark.parametrize("formula", ["Ns(t, df=3) + Ns(Age - t, df=2) + x", "log(t) + center(Age) + Ns(start, df=2)"])
def test_splitting_and_shuffling_change_nothing(L, formula):
    other = L.split(t=np.arange(0, 9, 0.7)).split(Age=range(0, 99, 5)).sample(frac=1, random_state=1)
    assert_same_fit(lx.fit_rate(other, formula), lx.fit_rate(L, formula))


@settings(max_examples=10)
@given(cohorts(), breaks)
def test_the_integral_of_a_known_rate_is_the_same_for_any_split(L, points):
    L = L.assign(lex_Xst=pd.Categorical(["Dead"] * len(L), L.states))
    entry, exit = L["Age"], L["Age"] + L["lex_dur"]
    fit = lx.fit_rate(L.split(Age=points), "offset(2 * Age)")
    assert fit.params.item() == pytest.approx(
        np.log(2 * len(L) / (np.exp(2 * exit) - np.exp(2 * entry)).sum()), abs=1e-8
    )


def test_knots_are_quantiles_of_the_risk_time(L):
    new = {"t": [0.1, 1, 3, 6], "Age": [45, 55, 65, 80]}
    fine = L.split(t=np.arange(0, 9, 0.02))
    time = np.sort(fine["t"] + fine["lex_dur"] / 2)
    knots = [0, *np.quantile(time, [1 / 3, 2 / 3]), (L["t"] + L["lex_dur"]).max()]  # noqa: F841
    learnt, given = lx.fit_rate(L, "Ns(t, df=3)"), lx.fit_rate(L, "Ns(t, knots=knots)")
    np.testing.assert_allclose(learnt.predict(new), given.predict(new), rtol=0.01)


def test_the_unit_of_time_changes_nothing(L):
    days = lx.Lexis(
        {"x": L["x"]}, entry={"t": L["t"] * 365.25}, duration=L["lex_dur"] * 365.25, exit_status=L["lex_Xst"] == "Dead"
    )
    in_days, in_years = (lx.fit_rate(own, "log(t) + Ns(t, df=2) + x") for own in (days, L))
    np.testing.assert_allclose(in_days.params[1:], in_years.params[1:], atol=1e-7)


def test_many_records_start_from_a_sample_and_end_at_the_same_fit():
    small = weibull_cohort(1000, shape=1.3)
    small["site"] = np.where(small.index == small.index[small["lex_Xst"] == "Dead"][0], "rare", "usual")
    small["copies"] = np.where(small["site"] == "rare", 1, 40)
    large = small.loc[small.index.repeat(small["copies"])].assign(lex_id=np.arange(small["copies"].sum()))
    for formula in ("Ns(t, knots=KNOTS) + Age", "t + site"):
        assert_same_fit(lx.fit_rate(large, formula, n_jobs=2), lx.fit_rate(small, formula, weights="copies"), 1e-8)


def test_robust_errors_by_hand(L):
    L = L.assign(w=np.linspace(0.5, 3, len(L)), family=np.arange(len(L)) % 37)
    residual = L["w"] * (ends(L)[2] - L["lex_dur"] * (L["w"] @ ends(L)[2]) / (L["w"] @ L["lex_dur"]))
    split = L.split(t=[1, 2]).sample(frac=1, random_state=1)
    for options, groups in (({"robust": True}, "lex_id"), ({"cluster": "family"}, "family")):
        se = np.sqrt((residual.groupby(L[groups]).sum() ** 2).sum()) / (L["w"] @ ends(L)[2])
        assert lx.fit_rate(split, "1", weights="w", **options).bse.item() == pytest.approx(se, rel=1e-9)
    with pytest.warns(lx.LexisWarning, match="robust=True"):
        lx.fit_rate(L, "1", weights="w")


@pytest.mark.parametrize("more", ["", " + offset(0 * t * Age)"])
def test_robust_errors_equal_those_of_a_split(L, more):
    formula = "x + I(t >= 1)"
    fit, split = lx.fit_rate(L, formula + more, robust=True), lx.glm_lexis(L.split(t=[1]), formula, robust=True)
    np.testing.assert_allclose(fit.bse, split.bse, rtol=1e-4)


def test_a_recurrent_event(L):
    split = L.split(t=[1, 2, 3])
    split["fall"] = np.random.default_rng(1).random(len(split)) < 0.3
    split = lx.Lexis(
        pd.DataFrame(split).filter(["fall", "x"]),
        entry={"t": split["t"]},
        duration=split["lex_dur"],
        id=split["lex_id"],
        event_flags=["fall"],
    )
    fit, poisson = lx.fit_rate(split, "x", event="fall"), lx.glm_lexis(split, "x", event="fall")
    np.testing.assert_allclose([fit.params, fit.bse], [poisson.params, poisson.bse], rtol=1e-4)


def test_the_fit_serves_as_a_poisson_fit_does(L, tmp_path):
    fit, new = lx.fit_rate(L, "log(t) + x", robust=True), {"t": [0.5, 2], "x": 1}
    lx.save_model(fit, tmp_path / "fit.json")
    for copy in (lx.load_model(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert repr(copy) == repr(fit)
        pd.testing.assert_frame_equal(lx.ci_pred(copy, new), lx.ci_pred(fit, new))
    small, large = lx.fit_rate(L, "x"), lx.fit_rate(L, "x + t")
    assert lx.lr_test(small, large)["chisq"] == pytest.approx(2 * (large.llf - small.llf))
    level, power, ratio = fit.params
    cumulative = np.exp(level + ratio * L["x"]) / (power + 1) * (ends(L)[1] ** (power + 1) - L["t"] ** (power + 1))
    np.testing.assert_allclose(lx.residuals(fit, L, type="martingale"), ends(L)[2] - cumulative, atol=1e-7)

    start = lx.initial({"t": 0, "x": 0, "Age": 60, "Per": 1995}, state="Alive", like=L)
    model, alive = lx.Transitions({"Alive": {"Dead": fit}}), np.exp(-np.exp(level) / (power + 1) * 2 ** (power + 1))
    assert lx.predict_states(model, start, [2]).probabilities["estimate"].iloc[0] == pytest.approx(alive, abs=1e-4)
    lives = lx.sim_lexis(model, start, n=40_000, t_range=2, seed=1)
    assert (lives["lex_Xst"] == "Alive").mean() == pytest.approx(alive, abs=0.01)


def test_fit_transitions(cut_up):
    model = lx.fit_transitions(cut_up, "Age + sex")
    assert {origin: list(exits) for origin, exits in model.items()} == {"DM": ["Ins", "Dead"], "Ins": ["Dead(Ins)"]}
    assert_same_fit(model["DM"]["Dead"], lx.fit_rate(cut_up, "Age + sex", from_="DM", to="Dead"), 1e-12)
    knots = [0, 2, 5]  # noqa: F841
    formulas = {("DM", "Ins"): "1", ("Ins", "Dead(Ins)"): "Ns(t_Ins, knots=knots)"}
    with pytest.warns(lx.LexisWarning, match="no formula for DM -> Dead"):
        lx.fit_transitions(cut_up, formulas)
    assert list(lx.fit_transitions(cut_up, formulas | {"DM": {"Dead": None}})["DM"]) == ["Ins"]
    with pytest.raises(lx.LexisError, match="For DM -> Ins: The time scale 't_Ins'"):
        lx.fit_transitions(cut_up, "t_Ins")
    with pytest.raises(lx.LexisError, match="must be pairs"):
        lx.fit_transitions(cut_up, {"Dead": "1"})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("offset(-log(t))", "cannot be integrated near t = 0"),
        ("offset(-2 * log(abs(t - 1.3)))", "cannot be integrated near t = 1.3"),
        ("log(Age - 50)", r"log\(Age - 50\) is missing or infinite during follow-up, at Age = 4"),
        ("I(t - t.mean())", "depends on the other rows"),
        ("dose", "no column 'dose'"),
    ],
)
def test_formulas_that_cannot_be_fitted(L, formula, message):
    with pytest.raises(lx.LexisError, match=message):
        lx.fit_rate(L.iloc[:100], formula)


def test_faults_in_the_data(L, cut_up):
    with pytest.warns(lx.LexisWarning, match="'Age' changes by 0.1 in a unit of lex_dur"):
        lx.fit_rate(cut_up.assign(Age=cut_up["Age"] / 10), "Age", to="Ins")
    with pytest.raises(lx.LexisError, match=r"'t_Ins', which .* is missing in \d+ rows at risk.*t_Ins.fillna\(0\)"):
        lx.fit_rate(cut_up, "Ns(t_Ins, df=2)", to=["Dead", "Dead(Ins)"])
    with pytest.raises(lx.LexisError, match="There are no events"):
        lx.fit_rate(L[L["lex_Xst"] == "Alive"], "t", to="Dead")
    with pytest.warns(lx.LexisWarning, match="Dropped 5 rows .* where x is missing"):
        fit = lx.fit_rate(L.assign(x=L["x"].where(L.index >= 5)), "t + x")
    assert_same_fit(fit, lx.fit_rate(L.iloc[5:], "t + x"), 1e-9)
    with pytest.warns(lx.LexisWarning, match="singular.*I\\(Age - t\\)"):
        assert lx.fit_rate(L, "Age + t + I(Age - t)").llf == pytest.approx(lx.fit_rate(L, "Age + t").llf)
    with pytest.warns(lx.LexisWarning, match="did not converge"):
        lx.fit_rate(L.iloc[:8], "Ns(t, df=4) + Ns(Age, df=4)")
    with pytest.warns(lx.LexisWarning, match="did not converge.*spared"):
        assert not lx.fit_rate(L.assign(spared=(L["lex_Xst"] == "Alive") & (L["x"] == 1)), "t + spared").converged
