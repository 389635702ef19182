"""Cox curves: running clocks, paths, strata without data, and coarse baselines."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.fit.persons import follow
from tests.helpers import reference

AT = np.array([5, 10, 15])
TRUTH = np.exp(-0.03 * np.expm1(0.09 * AT) / 0.09)


@pytest.fixture(scope="module")
def gompertz():
    """Mortality rises with current age."""
    random = np.random.default_rng(1)
    age = random.uniform(50, 85, 6000)
    life = np.log1p(0.09 * random.exponential(size=6000) / (0.03 * np.exp(0.09 * (age - 70)))) / 0.09
    entry = {"t": 0, "Age": age, "Per": random.uniform(1990, 2000, 6000)}
    return lx.Lexis(entry=entry, duration=np.minimum(life, 16), exit_status=life < 16)


@pytest.mark.parametrize("breaks", [{"t": range(0, 16, 4)}, {"t": [0, 1, 2, 10]}])
def test_age_runs_as_the_fit_read_it(gompertz, breaks):
    whole, split = (lx.coxph_lexis(L, "t ~ Age") for L in (gompertz, gompertz.split(breaks)))
    np.testing.assert_allclose(whole.survival({"Age": 70}, AT)["estimate"], TRUTH, atol=0.015)
    for read in (
        lambda fit: fit.survival({"Age": [70, 55.5]}, AT),
        lambda fit: fit.survival({"Age": 70}, AT, start=3),
        lambda fit: fit.cumulative_hazard({"Age": 73, "t": 3}, AT),
        lambda fit: fit.residual_life({"Age": [70, 60]}, [0, 5], until=15),
    ):
        pd.testing.assert_frame_equal(read(split), read(whole))


@pytest.mark.parametrize(
    ("breaks", "formula"),
    [({"Age": range(120)}, "Ns(Age, df=2)"), ({"Per": range(1990, 2020)}, "Age"), ({"t": range(16)}, "above")],
)
def test_other_splits_and_derived_columns_give_the_truth(gompertz, breaks, formula):
    fit = lx.coxph_lexis(gompertz.split(breaks).assign(above=lambda d: d["Age"] - 60), formula)
    np.testing.assert_allclose(fit.survival({"Age": 70, "above": 10}, AT)["estimate"], TRUTH, atol=0.015)


def test_records_without_breaks(gompertz):
    cut = lx.coxph_lexis(gompertz.cut(np.where(gompertz["lex_id"] % 9, np.nan, 0.5), new_state="Ill"), "Age")
    np.testing.assert_allclose(cut.survival({"Age": 70}, AT)["estimate"], TRUTH, atol=0.015)
    rows = pd.DataFrame(gompertz.iloc[:1000].split(t=range(0, 16, 4)))
    by_hand = lx.Lexis(rows, entry={"t": "t", "Age": "Age"}, duration="lex_dur", exit_status="lex_Xst", id="lex_id")
    fit = lx.coxph_lexis(by_hand, "Age")
    with pytest.warns(lx.LexisWarning, match="read 'Age' at the starts of records about 3"):
        fit.survival({"Age": 70}, AT)
    path = {"id": 1, "t": [0, 4, 8, 12], "Age": [70, 74, 78, 82]}
    whole = lx.coxph_lexis(gompertz.iloc[:1000], "Age").survival({"Age": 70}, AT)
    np.testing.assert_allclose(fit.survival(path, AT, id="id")["estimate"], whole["estimate"])


def test_a_band_that_cannot_be_followed_warns(gompertz):
    split = gompertz.iloc[:1000].split(Age=range(50, 110, 5))
    fit = lx.coxph_lexis(split.assign(old=split["Age"] > 69), "old")
    with pytest.warns(lx.LexisWarning, match="'old' changed with time in the data"):
        warned = fit.survival({"old": False}, AT)
    pd.testing.assert_frame_equal(fit.survival({"old": False}, AT, hold="old"), warned)


def test_under_delayed_entry_a_running_scale_needs_a_time(yearly):
    fit, new = lx.coxph_lexis(yearly, "Age ~ I(Per - 2000)"), {"Per": 1996}
    with pytest.warns(lx.LexisWarning, match=r"Give start=, or 'Age' in newdata.*hold=\['Per'\]"):
        pd.testing.assert_frame_equal(fit.survival(new, 75), fit.survival(new, 75, hold="Per"))
    running = fit.survival(new, start=70).query("time < 80")
    np.testing.assert_allclose(fit.survival(new | {"Age": 70}, running["time"], start=70)["se"], running["se"])
    area = np.diff([70, *running["time"], 80]) @ [1, *running["estimate"]]
    assert fit.residual_life(new, [60, 70], until=80)["estimate"][1] == pytest.approx(area)
    lx.coxph_lexis(yearly, "Age ~ I(Per - DMdur)").survival(
        new | {"DMdur": 0}, 75
    )  # These cancel, so it does not warn.


def test_a_path_and_log_log_intervals_match_r():
    fit = lx.coxph_lexis(follow(delayed=True), "age + w", to="Dead", strata="sex")
    path = pd.DataFrame({"who": "a", "t": [5, 0, 2], "age": 70, "w": [2, 1, 3], "sex": ["F", "M", "M"]})
    curves = fit.survival(pd.concat([path, path.iloc[[1]].assign(who="b")]), [1, 4, 8], id="who", conf_type="log-log")
    np.testing.assert_allclose(curves["estimate"][:3], reference("cox_checks")["path"], rtol=1e-6)
    np.testing.assert_allclose(curves[["lower", "upper"]][3:], reference("cox_checks")["cox_log_log"], rtol=1e-6)
    with pytest.raises(lx.LexisError, match="start at the same t"):
        fit.survival(path.assign(t=0), id="who")


def test_along_their_own_records_persons_get_their_expected_events(yearly):
    fit, some = lx.coxph_lexis(yearly, "DMdur ~ Age + lex_Cst", ties="breslow"), yearly[yearly["lex_id"] <= 4]
    ends = fit.cumulative_hazard(some, id="lex_id").groupby("lex_id")["estimate"].last()
    deaths = some["lex_Xst"].isin(yearly.absorbing).groupby(some["lex_id"]).sum()
    np.testing.assert_allclose(ends, deaths - lx.residuals(fit, yearly, collapse=True).iloc[:4])


def test_the_error_of_a_residual_life_is_the_delta_method(yearly, monkeypatch):
    monkeypatch.setattr("lexis.fit.cox._curve_sums._MOST_VALUES", 40)
    fit = lx.coxph_lexis(yearly, "DMdur ~ sex + w + w:band(DMdur, [0, 3, 6])", ties="breslow")
    new, base = pd.DataFrame({"sex": ["F", "M", "F"], "w": [1, 2, 3]}), fit._baseline
    found = fit.residual_life(new, [2, 0], until=10).iloc[4]
    own = (base.times > 2) & (base.times < 10)
    x = fit._matrix({"sex": "F", "w": 3, "DMdur": base.times[own] - 1e-7})[0]
    risk = np.exp(x @ fit.params - base.level)
    areas = np.exp(-np.cumsum(risk * base.jumps[own])) * np.diff([*base.times[own], 10])
    slopes = risk * np.cumsum(areas[::-1])[::-1]
    gradient = (slopes * base.jumps[own]) @ (x - base.means[own])
    variance = slopes**2 @ base.variances[own] + gradient @ fit.cov_params() @ gradient
    assert [found["estimate"], found["se"]] == pytest.approx([base.times[own][0] - 2 + areas.sum(), np.sqrt(variance)])


def test_a_stratum_that_enters_late_warns_also_after_saving(gompertz, tmp_path):
    old = (gompertz["Age"] > 70) & (gompertz["lex_id"] % 2 == 0)
    lx.save_model(lx.coxph_lexis(gompertz.assign(old=old), "Age ~ 1", strata="old"), tmp_path / "fit.json")
    fit = lx.load_model(tmp_path / "fit.json")
    for read in (lambda new: fit.survival(new, 80), lambda new: fit.residual_life(new, 60, until=80)):
        read({"old": False})
        with pytest.warns(lx.LexisWarning, match=r"Nobody in the stratum {'old': True} is at risk from Age \S+ to 70"):
            read({"old": True})
    fit.survival({"old": True}, 80, start=71)


@pytest.mark.parametrize("shape", [0.4, 1, 3])
@pytest.mark.parametrize("whole_years", [False, True])
def test_a_coarse_baseline_keeps_expectancies(shape, whole_years):
    random = np.random.default_rng(2)
    x = np.arange(3000) % 2
    life = 8 * (random.exponential(size=3000) / (1 + x)) ** (1 / shape)
    life = np.ceil(life) if whole_years else life + 1e-3
    L = lx.Lexis({"x": x}, duration=np.minimum(life, 11), exit_status=life < 11)
    fit, new = lx.coxph_lexis(L, "x"), {"x": [0, 1]}
    for step in (1, 2) if whole_years else (1, 2, 5):
        coarse = fit.coarsen(step)
        lives = [each.residual_life(new, [0, step], until=10)["estimate"] for each in (coarse, fit)]
        np.testing.assert_allclose(*lives, atol=(0.03 if whole_years else 0.02) * step)
        pd.testing.assert_frame_equal(coarse.survival(new, [step, 10]), fit.survival(new, [step, 10]))
    init = lx.initial(new | {"time": 0}, state=False, like=L)
    predicted = lx.predict_states({False: {True: coarse}}, init, 10, by="x").sojourn
    np.testing.assert_allclose(predicted["estimate"][~predicted["state"].astype(bool)], lives[0][::2], atol=1e-3)


def test_a_band_with_few_events_does_not_show_their_times():
    def coarse(first):
        L = lx.Lexis(duration=[first, 7, 12, 20], exit_status=[1, 1, 1, 0])
        return lx.coxph_lexis(L, "1").coarsen(5).survival({}, np.arange(15))

    pd.testing.assert_frame_equal(coarse(0.3), coarse(4.1))
