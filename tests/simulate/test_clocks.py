"""A simulation reads each column of a fit as the data meant it, or says that it cannot."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lexis as lx

QUARTERS = np.arange(0, 16, 0.25)


def gompertz_risk(years, age=70):
    return -np.expm1(-0.03 * np.exp(0.09 * (age - 70)) * np.expm1(0.09 * years) / 0.09)


@pytest.fixture(scope="module")
def whole():
    """Mortality is Gompertz in the current age. Illness is harmless."""
    random, n = np.random.default_rng(1), 2500
    age = random.uniform(50, 85, n)
    life = np.log1p(0.09 * random.exponential(size=n) / (0.03 * np.exp(0.09 * (age - 70)))) / 0.09
    people = {"onset": age, "ill": random.exponential(30, n), "cpr": [f"P{k}" for k in range(n)]}
    people["male"] = np.arange(n) % 2 == 0
    return lx.Lexis(
        people,
        entry={"t": 0, "Age": "onset"},
        duration=np.minimum(life, 16),
        exit_status=life < 16,
        states={False: "Alive", True: "Dead"},
        id="cpr",
    )


@pytest.fixture(scope="module")
def split(whole):
    return whole.split(t=QUARTERS)


def risk(rate, like, years=10, time_scales=None, **values):
    how = {"time_scales": time_scales} if time_scales else {"like": like}
    init = lx.initial({"t": 0, "Age": 70} | values, state="Alive", **how)
    return lx.predict_states({"Alive": {"Dead": rate}}, init, [years], progress=False).survival(["Dead"])["estimate"][0]


def stored(fit, folder):
    lx.save_model(fit, folder / "fit.json")
    return lx.load_model(folder / "fit.json")


@pytest.mark.parametrize("formula", ["Age", "Ns(Age, df=2)", "I(Age - t) + I(Age > 75)"])
def test_a_cox_fit_to_whole_records_knows_that_it_read_age_at_entry(whole, formula, tmp_path):
    fit = lx.coxph_lexis(whole, formula, time_scale="t")
    expected = risk(
        lx.coxph_lexis(whole, formula.replace(" - t", "").replace("Age", "onset"), time_scale="t"), whole, onset=70
    )
    assert expected == pytest.approx(gompertz_risk(10), abs=0.03)
    for copy in (fit, pickle.loads(pickle.dumps(fit)), stored(fit, tmp_path)):
        assert risk(copy, whole) == pytest.approx(expected, abs=1e-6)
    assert risk(fit.coarsen(0.1), whole) == pytest.approx(expected, abs=0.005)
    assert risk(fit, None, time_scales=["t"]) == pytest.approx(expected, abs=1e-6)


def test_a_cox_fit_to_split_records_lets_age_run(split):
    fit = lx.coxph_lexis(split, "Age", time_scale="t")
    assert risk(fit, split) == pytest.approx(gompertz_risk(10), abs=0.02)
    assert 1 - fit.survival({"Age": 70}, [10])["estimate"][0] == pytest.approx(risk(fit, split), abs=0.006)


def test_a_cox_fit_with_late_entry_and_whole_records_warns(whole):
    late = whole.assign(t=lambda d: d["t"] + d["ill"] % 3)
    with pytest.warns(lx.LexisWarning, match="read 'Age' at the starts of records"):
        risk(lx.coxph_lexis(late, "Age", time_scale="t"), late, t=1)


@pytest.mark.parametrize(("column", "value"), [("Age - 60", 10), ("Age / 10", 7), ("(65 - Age) / 5", -1)])
def test_a_line_in_a_scale_runs_with_it(split, column, value, tmp_path):
    fit = stored(lx.glm_lexis(split.assign(x=split.eval(column)), "x"), tmp_path)
    expected = risk(lx.glm_lexis(split, "Age"), split)
    assert [risk(fit, split, x=value), risk(fit, split)] == pytest.approx([expected] * 2, abs=1e-6)
    with pytest.warns(lx.LexisWarning, match="'x', which moved with Age.*agrees with that scale"):
        risk(fit, split, x=0)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        (lambda d: np.log(d["Age"]), 4.2),
        (lambda d: (d["Age"] - 70) ** 2, 0),
        (lambda d: d["Age"] >= 75, False),
        (lambda d: pd.cut(d["Age"], [0, 65, 80, 200], labels=["young", "old", "older"]), "old"),
        (lambda d: np.floor(d["t"]), 0),
        (lambda d: d["Age"] * (d["ill"] > 20), 70),
        (lambda d: d["t"] + d["ill"], 3),
        (lambda d: np.log1p(d["t"]) * np.sin(d["ill"]), 0),
        (lambda d: d["t"] / d["Age"], 0),
        (lambda d: d["Age"] >= np.where(d["male"], 75, 70), False),
        (lambda d: d["male"] & (d["Age"] >= 75), False),
        (lambda d: d["onset"] + d["t"] // 5 * 5, 70),
    ],
)
def test_any_other_column_that_moved_with_time_warns(split, column, value):
    shuffled = split[:30_000].assign(x=column).sample(frac=1, random_state=1)
    with pytest.warns(lx.LexisWarning, match="'x', which moved with .* in the formula"):
        risk(lx.glm_lexis(shuffled, "x"), split, years=1, x=value)


def test_measurements_counts_and_values_at_entry_are_no_clocks(split):
    random = np.random.default_rng(2)
    visits = pd.Series(random.random(len(split)) < 0.1).groupby(split["lex_id"].to_numpy()).cumsum().to_numpy()
    data = split.assign(bp=random.normal(size=len(split)), visits=visits, at_entry=split["Age"] - split["t"])
    fit = lx.glm_lexis(data, "bp + visits + at_entry + t")
    assert risk(fit, split, bp=0, visits=0, at_entry=70) == pytest.approx(gompertz_risk(10), abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_what_changes_at_planned_visits_is_no_clock(whole, seed):
    random, n = np.random.default_rng(seed), 600
    draws = random.normal(size=(n, 8))
    visits = {"lex_id": whole["lex_id"][:n].repeat(8).to_numpy(), "t": np.tile(np.arange(8.0), n)}
    values = {"walk": draws.cumsum(axis=1), "smokes": draws > 0, "treated": (draws > 1.5).cumsum(axis=1) > 0}
    values |= {"falls": (draws > 0).cumsum(axis=1), "dose": 2.5 * np.round(draws)}
    data = whole[:n].add_cov(visits | {name: own.ravel() for name, own in values.items()}).split(t=range(16))
    fit = lx.fit_rate(data, " + ".join(["Age", *values]))
    assert 0 < risk(fit, data, walk=0, smokes=False, treated=False, falls=0, dose=0) < 1


def illness_risk(death, like, updates=None, **values):
    model = lx.Transitions({"Alive": {"Ill": 0.2, "Dead": death}, "Ill": {"Dead": death}}, updates=updates)
    init = lx.initial({"t": 0, "Age": 70} | values, state="Alive", like=like)
    return lx.predict_states(model, init, [10], n=100, seed=1).survival()["estimate"][0]


def test_a_column_that_described_the_state_warns_unless_it_is_updated(whole, tmp_path):
    data = whole.cut("ill", new_state="Ill").assign(is_ill=lambda d: d["lex_Cst"] == "Ill")
    fit = stored(lx.fit_rate(data, "Age + is_ill", to="Dead"), tmp_path)
    with pytest.warns(lx.LexisWarning, match="changed with the state.*lex_Cst == 'Ill'"):
        illness_risk(fit, data, is_ill=False)
    assert illness_risk(fit, data, {("Alive", "Ill"): {"is_ill": True}}, is_ill=False) > 0
    assert risk(fit, data, is_ill=False) == pytest.approx(gompertz_risk(10), abs=0.03)


def test_the_zeros_of_ts_na20_stand_still_until_the_scale_starts(whole, tmp_path):
    data = whole[:800].cut("ill", new_state="Ill", new_scale="since").split(t=QUARTERS)
    fit = stored(lx.glm_lexis(data.ts_na20(), "Age + since", to="Dead"), tmp_path)
    expected = illness_risk(lx.glm_lexis(data, "Age + I(since.fillna(0))", to="Dead"), data)
    assert illness_risk(fit, data) == pytest.approx(expected, abs=1e-6)
    init = lx.initial({"t": 0, "Age": 70, "since": 0}, state="Alive", like=data)
    with pytest.warns(lx.LexisWarning, match="stood at 0 in the data"):
        lx.sim_lexis({"Alive": {"Ill": 0.2, "Dead": fit}, "Ill": {"Alive": 1}}, init, t_range=1)


def test_a_first_entry_scale_that_is_0_outside_its_states_has_yet_to_start():
    start = {"t": 0, "since": [0, np.nan]}
    init = lx.initial(start, state="Well", time_scales=["t"], time_since={"since": "Ill"}, from_first=["since"])
    lives = lx.sim_lexis({"Well": {"Ill": 1}, "Ill": {"Well": 1}}, init, n=20, t_range=9, seed=1)
    number = lives.groupby("lex_id").cumcount()
    assert lives["since"][number == 0].isna().all()
    assert (lives["since"][number == 1] == 0).all()
    assert (lives["since"][number > 1] > 0).all()


def test_another_unit_warns_whatever_the_formula():
    days = lx.Lexis(duration=[300, 800], exit_status=[1, 0], time_unit="days")
    init = lx.initial({"t": 0}, state=0, time_scales=["t"], time_unit="years")
    with pytest.warns(lx.LexisWarning, match="counts time in days, and init in years"):
        lx.sim_lexis({0: {1: lx.glm_lexis(days, "1")}}, init, t_range=1)


def test_a_scale_that_init_holds_as_a_covariate_and_the_reverse(whole, split):
    for fit in (lx.glm_lexis(split, "Age"), lx.fit_rate(whole, "Age")):
        with pytest.warns(lx.LexisWarning, match="'Age', which was a time scale.*stand still"):
            risk(fit, None, time_scales=["t"])
    with pytest.warns(lx.LexisWarning, match="'onset', which was fitted as a fixed covariate"):
        risk(lx.fit_rate(whole, "onset + t"), None, time_scales=["t", "onset"], onset=70)


@pytest.mark.parametrize("step", [1, 5, 100])
def test_a_coarse_split_warns_by_how_much(whole, step):
    fit = lx.glm_lexis(whole.split(t=np.arange(0, 101, step)), "Age")
    with pytest.warns(lx.LexisWarning, match="Use fit_rate") as caught:
        found = risk(fit, whole, years=15)
    stepped = -np.expm1(-fit.predict({"Age": 70 + np.arange(0, 15, 0.01) // step * step}).sum() * 0.01)
    told = float(str(caught[0].message).split("by about ")[1].split(". ")[0])
    assert told == pytest.approx(found - stepped, rel=0.15)


@pytest.mark.parametrize("step", [5, 100])
@pytest.mark.parametrize("years", [1, 10])
def test_a_coarse_split_warns_for_a_rare_outcome_and_a_short_time(whole, step, years):
    coarse, fine = (1e-3 * lx.glm_lexis(whole.split(t=np.arange(0, 101, own)), "Age") for own in (step, 1))
    assert risk(fine, whole, years) == pytest.approx(-1e-3 * np.log1p(-gompertz_risk(years)), rel=0.12)
    with pytest.warns(lx.LexisWarning, match="changes its expected number of events by about"):
        risk(coarse, whole, years)


def test_a_line_in_a_scale_on_long_records_warns_with_fit_rate_too(whole):
    data = whole.split(t=[5, 10]).assign(x=lambda d: d["Age"] - 60)
    with pytest.warns(lx.LexisWarning, match="read 'x' at the starts of records.*Write it in the formula"):
        risk(lx.fit_rate(data, "x"), whole)


def test_the_fits_of_events_are_checked_as_those_of_transitions(whole):
    data = whole.assign(Fall=whole["lex_Xst"] == "Dead")
    coarse, fall = (fitter(data, "Age", event="Fall") for fitter in (lx.glm_lexis, lx.fit_rate))
    init = lx.initial({"t": 0, "Age": 70}, state="Alive", like=whole)
    for death, event, message in [(0.01, coarse, "Alive -> Fall read 'Age' at"), (fall, 0.01, "to the event Fall")]:
        with pytest.warns(lx.LexisWarning, match=message):
            lx.sim_lexis(lx.Transitions({"Alive": {"Dead": death}}, events={"Fall": {"Alive": event}}), init, t_range=9)


def test_a_short_time_across_the_edge_of_a_band_needs_no_warning(split):
    fit = lx.glm_lexis(split, "I(Age >= 70)")
    before, after = fit.predict({"Age": [69, 70]})
    assert risk(fit, split, years=0.2, Age=69.9) == pytest.approx(-np.expm1(-0.1 * (before + after)), rel=1e-4)


def test_poisreg_knows_the_clocks_of_a_lexis(whole):
    fit = lx.poisreg(whole, "Age", events=(whole["lex_Xst"] == "Dead").astype(int), time="lex_dur")
    with pytest.warns(lx.LexisWarning, match="read 'Age' at the starts of records"):
        risk(fit, whole)


def test_fine_splits_and_bands_need_no_warning(whole, split):
    bands = whole.split(Age=range(50, 110, 5))
    for data, formula in [(split, "Age + onset"), (split, "Ns(Age, df=3)"), (bands, "band(Age, range(50, 110, 5))")]:
        assert risk(lx.glm_lexis(data, formula), data, onset=70) == pytest.approx(gompertz_risk(10), abs=0.03)


@pytest.mark.parametrize("formula", ["pd.cut(Age, [0, 60, 70, 80, 200])", "I(Age > 70)", "cut(Age, [0, 70, 200])"])
def test_bands_that_are_closed_on_the_right_warn(whole, formula):
    data = whole.split(Age=range(50, 110, 10))
    with pytest.warns(lx.LexisWarning, match="closed on the right"):
        risk(lx.glm_lexis(data, formula), data, Age=66)
    mended = formula.replace("])", "], right=False)").replace(">", ">=")
    assert risk(lx.glm_lexis(data, mended), data, Age=66) == pytest.approx(
        risk(lx.fit_rate(whole, formula), data, Age=66)
    )


def test_lex_dur_in_a_formula_warns(split):
    with pytest.warns(lx.LexisWarning, match="reads lex_dur"):
        risk(lx.glm_lexis(split, "I(Age + lex_dur / 2)"), split)


def test_risk_time_given_again_as_an_offset_warns(split):
    table = {"D": [10, 50, 7], "Y": [1000.0, 2000, 300], "standard": [0.01, 0.02, 0.03]}
    data = split.assign(standard=np.exp(0.09 * split["Age"] - 10), expected=lambda d: d["standard"] * d["lex_dur"])
    for formula in ("offset(log(lex_dur))", "offset(log(lex_dur / 1000))", "offset(log(expected))"):
        with pytest.warns(lx.LexisWarning, match="holds the risk time"):
            lx.glm_lexis(data, formula)
    with pytest.warns(lx.LexisWarning, match="holds the risk time"):
        lx.poisreg(table, "offset(log(Y))", events="D", time="Y")
    ratio = lx.glm_lexis(data, "offset(log(standard))").params.iloc[0]
    assert np.exp(ratio) == pytest.approx((data["lex_Xst"] == "Dead").sum() / data["expected"].sum())
    ratio = lx.poisreg(table, "offset(log(standard))", events="D", time="Y").params.iloc[0]
    assert np.exp(ratio) == pytest.approx(67 / 59)


def test_a_scale_that_was_rescaled_or_shifted_warns(split):
    with pytest.warns(lx.LexisWarning, match="moved by 0.1 in a unit of time"):
        data = split.assign(Age=split["Age"] / 10)
        risk(lx.glm_lexis(data, "Age"), data, years=1, Age=7)
    for shift in (2000, -60):
        fit = lx.glm_lexis(split.assign(Age=split["Age"] + shift), "Age")
        with pytest.warns(lx.LexisWarning, match="has data for Age from about"):
            risk(fit, split)
        assert risk(fit, split, Age=70 + shift) == pytest.approx(gompertz_risk(10), abs=0.02)


def test_a_scale_that_restarts_in_init_but_not_in_the_data_warns(whole):
    ill = whole.cut("ill", new_state="Ill", new_scale="t_Ill")
    fit = lx.fit_rate(ill, "t_Ill", from_="Ill", to="Dead")
    init = lx.initial({"t": 0}, state="Ill", time_scales=["t"], time_since={"t_Ill": ["Ill", "Worse"]})
    with pytest.warns(lx.LexisWarning, match="counted from the latest entry to 'Ill' in the data"):
        lx.sim_lexis({"Ill": {"Worse": 1, "Dead": fit}, "Worse": {"Dead": fit}}, init, t_range=1)


@pytest.mark.parametrize("time_since", [{}, {"t_Ill": "Alive"}])
def test_a_time_since_scale_that_init_lets_run_from_the_start_warns(whole, time_since):
    ill = whole.cut("ill", new_state="Ill", new_scale="t_Ill")
    model = {"Alive": {"Ill": 1}, "Ill": {"Dead": lx.fit_rate(ill, "t_Ill", from_="Ill", to="Dead")}}
    with pytest.warns(lx.LexisWarning, match="counted from the latest entry to 'Ill' in the data"):
        init = lx.initial({"t_Ill": 0}, state="Alive", time_scales=["t_Ill"], time_since=time_since)
        lx.sim_lexis(model, init, t_range=1)
    assert len(lx.sim_lexis(model, lx.initial({"t_Ill": 0}, state="Ill", time_scales=["t_Ill"]), t_range=1)) == 1


def test_fits_in_the_wrong_places_warn(whole):
    data = whole.cut("ill", new_state="Ill", split_states=True)
    ill, dead, late = (lx.fit_rate(data, "1", to=to) for to in ("Ill", "Dead", "Dead(Ill)"))
    both = lx.fit_rate(data, "1", from_="Alive", to=["Ill", "Dead"])

    def run(first, second, third):
        model = {"Alive": {"Ill": first, "Dead": second}, "Ill": {"Dead(Ill)": third}}
        return lx.sim_lexis(model, lx.initial({"t": 0, "Age": 70}, state="Alive", like=data), t_range=1)

    for rates in [(dead, ill, late), (dead, dead, late), (ill, late, dead), (0.8 * dead, ill * 1, late)]:
        with pytest.warns(lx.LexisWarning, match="was fitted to"):
            run(*rates)
    with pytest.warns(lx.LexisWarning, match="as one event"):
        run(both, both, late)
    for rates in [(ill, dead, dead), (ill, dead, 2 * dead), (0.4 * both, 0.6 * both, late), (ill, 0.01, late)]:
        assert len(run(*rates))


def test_a_cox_stratum_or_span_with_nobody_at_risk_warns(whole):
    old = whole[(whole["ill"] > 20) | (whole["Age"] > 72)].assign(late=lambda d: d["ill"] <= 20)
    fit = lx.coxph_lexis(old, "1", time_scale="Age", strata="late")
    assert risk(fit, old, Age=60, late=False) == pytest.approx(gompertz_risk(10, 60), abs=0.04)
    with pytest.warns(lx.LexisWarning, match="nobody.*at risk from Age 60 to 70"):
        risk(fit, old, Age=60, late=True)
    pieces = whole.split(Age=[66, 69])
    with pytest.warns(lx.LexisWarning, match="nobody at risk from Age 66 to 69"):
        risk(lx.coxph_lexis(pieces[~pieces["Age"].between(66, 68.99999)], "1", time_scale="Age"), whole, Age=60)


def test_the_id_under_its_own_name_is_not_saved(whole, tmp_path):
    some = [f"P{k}" for k in range(500)]  # noqa: F841
    few = whole[:40]
    for fit in (lx.glm_lexis(whole, "I(cpr.isin(some))"), lx.coxph_lexis(few, "1", strata="cpr")):
        with pytest.raises(lx.LexisError, match="'cpr', the persons' id"):
            lx.save_model(fit, tmp_path / "fit.json")


@pytest.mark.parametrize(
    "column",
    [
        lambda d: (d["Age"] - 60) * d["male"],
        lambda d: (d["Age"] - 65).clip(lower=0),
        lambda d: d["Age"].clip(upper=80),
        lambda d: d["Age"] + (d["Age"] - 92).clip(lower=0),
        lambda d: pd.Timestamp("1970") + pd.to_timedelta(d["Age"] * 365.25, "D"),
    ],
)
def test_a_cox_curve_does_not_advance_a_column_that_is_a_line_only_in_part(split, column, tmp_path):
    L = split.assign(x=column)
    fit = stored(lx.coxph_lexis(L, "x", time_scale="t"), tmp_path)
    with pytest.warns(lx.LexisWarning, match="'x' changed with time in the data, but this curve holds it still"):
        fit.survival(L[["x"]].head(1), 10)
    with pytest.warns(lx.LexisWarning, match="reads 'x', which moved with"):
        risk(fit, L, x=L["x"].iloc[0])


def test_a_population_rate_warns_and_a_yearly_measurement_does_not(whole):
    L = whole.split(t=range(17), Age=range(110))
    year, age = (L.time_band(name, "left") for name in ("t", "Age"))
    L["expected"] = 0.03 * np.exp(0.09 * (age - 70) - 0.02 * year) * np.where(L["male"], 1.2, 0.8)
    with pytest.warns(lx.LexisWarning, match="reads 'expected', which moved with time.*relative_to"):
        risk(lx.glm_lexis(L, "offset(log(expected))"), L, expected=0.03)
    L["smokes"] = (
        np.random.default_rng(1).random((len(whole), 17))[pd.factorize(L["lex_id"])[0], year.astype(int)] < 0.2
    )
    assert 0 < risk(lx.fit_rate(L, "Age + smokes"), L, smokes=False) < 1
