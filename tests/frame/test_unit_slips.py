"""Times in one unit that meet follow-up or a fit in another."""

import lifelines
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import lexis as lx

HALF_A_DAY = pd.Timedelta(hours=12)


def days(numbers):
    return pd.to_timedelta(numbers, "D")


@pytest.fixture(scope="module")
def cohort():
    random, n = np.random.default_rng(1), 300
    life, entry = np.ceil(random.exponential(3000, n)) + 2, pd.Timestamp("2000") + days(random.integers(0, 2000, n))
    table = {"entry": entry, "born": entry - days(random.integers(18000, 28000, n)), "days": np.minimum(life, 3652)}
    return pd.DataFrame(table).assign(
        dead=life <= 3652, x=np.arange(n) % 2, exit=lambda d: d["entry"] + days(d["days"])
    )


def follow(cohort, **options):
    entry, states = {"Per": "entry", "Age": "entry - born", "t": 0}, {False: "Well", True: "Dead"}
    return lx.Lexis(cohort, entry=entry, exit={"Per": "exit"}, exit_status="dead", states=states, **options)


def test_same_day_as_a_number_of_years_warns(cohort):
    with pytest.warns(lx.LexisWarning, match="same_day=0.5 .* as years it is 183 days"):
        follow(cohort, same_day=0.5)
    with pytest.warns(lx.LexisWarning, match="as years it is 365 days"):
        follow(cohort).cut("exit", new_state="Ill", same_day=1)
    in_days, in_years = follow(cohort, time_unit="days", same_day=0.5), follow(cohort, same_day=0.5 / 365.25)
    np.testing.assert_allclose(in_days["lex_dur"], in_years["lex_dur"] * 365.25)


@pytest.mark.parametrize(("scale", "origin"), [("t", "entry"), ("Age", "born"), ("Per", "1960"), ("Per", "1970")])
@pytest.mark.parametrize("method", ["cut", "mcut", "rcut"])
def test_events_in_days_on_a_scale_in_years_warn(cohort, scale, origin, method):
    L, ill = follow(cohort), cohort["entry"] + days(cohort["days"] // 2)
    times = (ill - (cohort[origin] if origin in cohort else pd.Timestamp(origin))).dt.days
    arguments = {
        "cut": times,
        "mcut": {"Ill": times},
        "rcut": {"lex_id": L["lex_id"], "cut": times, "new_state": "Ill"},
    }
    options = {"time_scale": scale, "same_day": 0} | ({"new_state": "Ill"} if method == "cut" else {})
    with pytest.warns(lx.LexisWarning, match="look like days"):
        getattr(L, method)(arguments[method], **options)


@pytest.mark.parametrize("method", ["cut", "mcut", "rcut", "add_events"])
def test_calendar_years_on_a_duration_are_pointed_to_the_calendar(cohort, method):
    L = follow(cohort)
    years = L["Per"] + L["lex_dur"] / 2
    table = {"lex_id": L["lex_id"], "cut": years, "new_state": "Ill"}
    arguments = {"cut": [table], "mcut": [{"Ill": years}], "rcut": [table], "add_events": [table, "fall"]}[method]
    with pytest.warns(lx.LexisWarning, match="time_scale='Per'"):
        getattr(L, method)(*arguments, time_scale="t")
    assert len(getattr(L, method)(*arguments, time_scale="Per")) == 2 * len(L)


def test_a_code_for_never_is_no_number_of_days(cohort):
    L = follow(cohort)
    ill = np.where(L["lex_id"] % 10 == 0, L["Age"] + L["lex_dur"] / 2, 25_000)
    assert (L.cut(ill, time_scale="Age", new_state="Ill")["lex_Cst"] == "Ill").sum() == 30


@pytest.mark.parametrize("unit", [None, "days"])
def test_an_event_with_a_time_of_day_on_the_date_of_exit(cohort, unit):
    L = follow(cohort, time_unit=unit)
    admitted = cohort["exit"].where(cohort["dead"] & (cohort["x"] == 1)) + pd.Timedelta(hours=10)
    with pytest.warns(lx.LexisWarning, match=f"Left out {admitted.count()} events at the very end"):
        L.cut(admitted, new_state="Ill")
    for cut_up in (
        L.cut(admitted, new_state="Ill", same_day=HALF_A_DAY),
        L.mcut({"Ill": admitted}, same_day=HALF_A_DAY),
    ):
        assert (cut_up["lex_Cst"] == "Ill").sum() == admitted.count()
    next_day = admitted + pd.Timedelta(hours=14)
    assert "Ill" not in set(L.cut(next_day, new_state="Ill", same_day=HALF_A_DAY)["lex_Cst"])


@pytest.mark.parametrize("divisor", [365.25, 365, 30.44])
def test_time_spans_that_were_divided_warn(cohort, divisor):
    with pytest.warns(lx.LexisWarning, match=f"divided by {divisor:g}"):
        lx.Lexis(duration=days(cohort["days"]) / divisor)
    assert lx.Lexis(duration=days(cohort["days"] / 7))["lex_dur"].max() == pytest.approx(3652 / 7 / 365.25)


@pytest.mark.parametrize(
    "fitted",
    [
        lambda d: lx.glm_lexis(lx.Lexis(d, entry={"t": 0}, duration="days", exit_status="dead"), "x"),
        lambda d: lx.rates.from_lifelines(lifelines.CoxPHFitter().fit(d, "days", "dead"), time_scale="t"),
        lambda d: lx.rates.from_lifelines(
            lifelines.CoxPHFitter().fit(d.rename(columns={"days": "time"}), "time", "dead"), time_scale="t"
        ),
        lambda d: sm.GLM.from_formula("dead ~ x", d, family=sm.families.Poisson(), exposure=d["days"]).fit(),
    ],
)
@pytest.mark.filterwarnings(r"ignore:::lifelines\..*")  # Its own, under pandas 3 and newer Pythons.
def test_a_fit_in_days_warns_of_persons_in_years(cohort, fitted):
    rate = fitted(cohort[["days", "dead", "x"]].astype(int))
    init = lx.initial({"Per": 2005, "Age": 60, "t": 0, "x": 1}, state="Well", like=follow(cohort))
    with pytest.warns(lx.LexisWarning, match="mixes units: time is in years in init"):
        lx.predict_states({"Well": {"Dead": rate}}, init, [5])
    in_days = lx.initial({"t": 0, "x": 1}, state="Well", time_scales=["t"])
    alive = lx.predict_states({"Well": {"Dead": rate}}, in_days, [1826]).survival()["estimate"].item()
    assert alive == pytest.approx(np.exp(-1826 / 3000), abs=0.08)


def test_a_curve_read_before_all_follow_up_warns(cohort):
    with pytest.warns(lx.LexisWarning, match="before the first entry, at Per 2000"):
        lx.kaplan_meier(follow(cohort)).at(days(1826))
