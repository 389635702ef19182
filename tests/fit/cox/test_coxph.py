import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lexis as lx
from lexis.fit.cox import _dense_kernel
from tests import diabetes
from tests.helpers import reference

FORMULA = "sex + I(lex_Cst == 'Ins') + I(Per - 2000)"
NEW = {"sex": ["M", "F"], "lex_Cst": ["DM", "Ins"], "Per": [1998, 2004], "DMdur": 3, "region": "north"}
CASES = {
    "efron": {},
    "breslow": {"ties": "breslow"},
    "strata": {"strata": "region"},
    "weights": {"weights": "w"},
    "fractional": {"weights": "third"},
    "cluster": {"cluster": "lex_id"},
    "all": {"strata": "region", "weights": "w", "cluster": "family"},
    "breslow_cluster": {"ties": "breslow", "weights": "w", "cluster": "lex_id"},
    "exact_ages": {},
    "interactions": {},
}


def in_whole_years(L):
    start, stop = (L["Age"] + 1e-6).round(), (L.exit("Age") + 1e-6).round()
    return L.assign(Age=start, lex_dur=(stop - start).clip(lower=0.5))


@pytest.mark.filterwarnings("ignore:Nobody .*is at risk")
@pytest.mark.parametrize("case", CASES)
def test_matches_r(yearly, case):
    L = (yearly if case == "exact_ages" else in_whole_years(yearly)).assign(
        third=yearly["w"] / 3, family=yearly["lex_id"] // 3
    )
    more = " + sex * region + region * nsk(DMdur, df=2)" if case == "interactions" else ""
    fit = lx.coxph_lexis(L.sample(frac=1, random_state=1), FORMULA + more, time_scale="Age", **CASES[case])
    expected = reference("survival")["cox"][case]
    np.testing.assert_allclose(fit.params, expected["coef"], rtol=1e-6)
    np.testing.assert_allclose(fit.cov_params(), expected["var"], rtol=1e-6, atol=1e-12)
    assert fit.llf == pytest.approx(expected["loglik"], rel=1e-9)
    np.testing.assert_allclose(fit.baseline_hazard()["estimate"], expected["base"], rtol=1e-6)
    curves = fit.survival(NEW, [60, 75, 90], hold=["Per", "DMdur"] if more else "Per")
    for ours, theirs in (("estimate", "surv"), ("se", "se"), ("lower", "lower"), ("upper", "upper")):
        np.testing.assert_allclose(curves[ours], expected[theirs], rtol=1e-6)


def test_the_vignette_model(dmlate):
    fit, expected = diabetes.cox_fit(dmlate), reference("dmlate")["cox"]
    np.testing.assert_allclose([fit.params, fit.bse], [expected["coef"], expected["se"]], rtol=1e-5)
    assert fit.deviance == pytest.approx(expected["deviance"], rel=1e-9)


def test_worked_by_hand():
    # With r = exp(beta), Breslow's likelihood is r / (3r + 3) * r / (r + 3)^2, whose maximum is (3 + sqrt(33)) / 2.
    data = {"t": [9, 6, 1, 6, 1, 8], "dead": [1, 1, 1, 1, 0, 0], "x": [0, 1, 1, 0, 1, 0]}
    fit = lx.coxph_lexis(lx.Lexis(data, duration="t", exit_status="dead"), "x", ties="breslow")
    r = (3 + np.sqrt(33)) / 2
    assert np.exp(fit.params["x"]) == pytest.approx(r)
    np.testing.assert_allclose(fit.baseline_hazard()["estimate"], np.cumsum([1 / (3 * r + 3), 2 / (r + 3), 1]))


def test_delayed_entry_and_rounding_in_the_baseline():
    L = lx.Lexis(entry={"t": [0, 0, 3, np.sqrt(2) ** 2 - 1e-15]}, exit={"t": [2, 4, 5, 4]}, exit_status=[1, 0, 1, 0])
    np.testing.assert_allclose(lx.coxph_lexis(L, "t ~ 1").baseline_hazard(), [[2, 0.5], [5, 1.5]])


def test_dense_calendar_times_are_not_chained_into_one():
    exits = 2000 + np.arange(1, 2001) * 1e-5
    L = lx.Lexis(entry={"Per": 2000}, exit={"Per": exits}, exit_status=np.ones(2000, int))
    np.testing.assert_allclose(lx.coxph_lexis(L, "1").baseline_hazard()["time"], exits, rtol=1e-14)


@given(st.integers(0, 10**6), st.sampled_from(["efron", "breslow"]))
def test_splitting_changes_nothing(seed, ties):
    random = np.random.default_rng(seed)
    data = {"x": random.normal(size=60), "a": random.integers(0, 4, 60), "years": random.integers(1, 6, 60)}
    L = lx.Lexis(data, entry={"t": "a"}, duration="years", exit_status=random.random(60) < 0.7)
    whole, split = (lx.coxph_lexis(d, "x", ties=ties, cluster="lex_id") for d in (L, L.split(t=random.random(9) * 9)))
    pd.testing.assert_frame_equal(whole.summary(), split.summary())


def test_weights_count_rows_under_breslow(yearly):
    repeated = yearly.loc[yearly.index.repeat(yearly["w"])]
    fits = [lx.coxph_lexis(L, FORMULA, ties="breslow", weights=w) for L, w in ((yearly, "w"), (repeated, None))]
    pd.testing.assert_frame_equal(fits[0].summary(), fits[1].summary())


def test_residual_life_is_the_area_under_the_curve(yearly):
    fit = lx.coxph_lexis(yearly, "sex", time_scale="Age")
    curve = fit.survival({"sex": "F"}, start=70).query("time < 90")
    area = np.diff([70, *curve["time"], 90]) @ [1, *curve["estimate"]]
    assert fit.residual_life({"sex": "F"}, [70, 90], until=90)["estimate"].tolist() == pytest.approx([area, 0])


def test_shared_means_and_a_coarse_baseline_stay_close(yearly, monkeypatch):
    fit = lx.coxph_lexis(yearly, FORMULA, time_scale="Age", strata="region")
    exact = fit.survival(NEW, [70, 80], start=50, hold="Per")
    pd.testing.assert_frame_equal(fit.coarsen(5).survival(NEW, [70, 80], start=50, hold="Per"), exact)
    assert (fit.coarsen(5).baseline_hazard()["time"] % 5 == 0).all()
    monkeypatch.setattr("lexis.fit.cox._problem._MOST_MEANS", 200)
    thin = lx.coxph_lexis(yearly, FORMULA, time_scale="Age", strata="region")
    assert len(thin._baseline.means) < 0.6 * len(thin._baseline.times)
    pd.testing.assert_frame_equal(thin.survival(NEW, [70, 80], start=50, hold="Per"), exact, rtol=0.01)


def test_a_monotone_likelihood_names_its_term(yearly):
    yearly["spared"] = (yearly["lex_Xst"] == "DM") & (yearly["lex_id"] < 20)
    with pytest.warns(lx.LexisWarning, match=r"did not converge: the estimates of 'spared\[T.True\]' run"):
        assert not lx.coxph_lexis(yearly, "sex + spared").converged
    ordered = lx.Lexis({"x": range(30)}, duration=np.arange(30) + 1, exit_status=np.ones(30, int))
    with pytest.warns(lx.LexisWarning, match="did not converge: the estimates of 'x'"):
        lx.coxph_lexis(ordered, "x")


def test_a_term_that_the_strata_absorb_is_named(yearly):
    with pytest.warns(lx.LexisWarning, match=r"singular.*'sex\[T.F\]'"):
        assert lx.coxph_lexis(yearly, "sex + Age", strata="sex").params.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda L: lx.coxph_lexis(L, "sex", from_="Ins", to="Dead"), "no events from 'Ins' to 'Dead'"),
        (lambda L: lx.coxph_lexis(L, "sex + strata(region)"), "strata=..."),
        (lambda L: lx.coxph_lexis(L, "sex", ties="exact"), "ties must be"),
        (lambda L: lx.coxph_lexis(L, "sex", strata="region").survival({"sex": "M", "region": "x"}), "no stratum"),
        (lambda L: lx.coxph_lexis(L, "sex").survival({"sex": ["M", None]}), "missing in the row 1"),
    ],
)
def test_bad_input(yearly, call, message):
    with pytest.raises(lx.LexisError, match=message):
        call(yearly)


@pytest.mark.parametrize(
    ("name", "columns", "formula"),
    [
        ("cgd", ("tstart", "tstop", "status"), "treat + inherit + age"),
        ("bladder2", ("start", "stop", "event"), "rx + number + size"),
    ],
)
def test_recurrent_events_match_r(r_data, name, columns, formula):
    start, stop, event = columns
    L = lx.Lexis.from_start_stop(r_data("survival", name), id="id", start=start, stop=stop, event=event)
    expected = reference("cox_checks")["andersen_gill"][name]
    for rows in (L, L.split({L.time_scales[0]: [10.5, 20, 100]})):
        fit = lx.coxph_lexis(rows, formula, event=event)
        np.testing.assert_allclose(fit.params, expected["coef"], rtol=1e-6)
        np.testing.assert_allclose(fit.cov_params(), expected["var"], rtol=1e-6)
    assert lx.residuals(fit, rows).sum() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("options", [{"robust": True}, {"weights": "third"}])
def test_robust_errors_are_by_person(cut_up, options):
    L = cut_up.assign(third=cut_up["w"] / 3)
    split = lx.coxph_lexis(L.split(DMdur=range(16)), "DMdur ~ sex", **options)
    pd.testing.assert_frame_equal(
        split.summary(), lx.coxph_lexis(L, "DMdur ~ sex", cluster="lex_id", **options).summary()
    )


@pytest.mark.parametrize(
    ("response", "advice"),
    [
        ('DMdur, DMdur + lex_dur, lex_Xst == "Dead"', "write 'DMdur ~ sex', to='Dead'.$"),
        (
            "time = Age, Age + lex.dur, lex.Xst %in% c('Dead', 'Dead(Ins)')",
            r"'Age ~ sex', to=\['Dead', 'Dead\(Ins\)'\]",
        ),
        ("years, died", "one of 'Per', 'Age', 'DMdur'"),
    ],
)
def test_the_advice_on_surv_names_the_scale_and_the_event(cut_up, response, advice):
    with pytest.raises(lx.LexisError, match=advice):
        lx.coxph_lexis(cut_up, f"Surv({response}) ~ sex")


@pytest.mark.parametrize("formula", ["sex + Ns(Age, df=2)", "sex + rare"])
def test_a_start_from_a_sample_ends_at_the_same_fit(yearly, monkeypatch, formula):
    died = yearly["lex_Xst"].isin(yearly.absorbing)
    L = yearly.assign(rare=(died & (died.cumsum() == 40)) | (~died & (yearly["lex_id"] == 1)))
    plain = lx.coxph_lexis(L, formula, time_scale="DMdur")
    monkeypatch.setattr("lexis.fit.cox._problem._FEWEST_TO_THIN", 100)
    pd.testing.assert_frame_equal(lx.coxph_lexis(L, formula, time_scale="DMdur").summary(), plain.summary(), rtol=1e-6)


@pytest.mark.parametrize("case", ["efron", "breslow", "all"])
def test_merged_dense_rows_give_the_fit_of_sparse_ones(yearly, monkeypatch, case):
    L, formula = in_whole_years(yearly).assign(family=yearly["lex_id"] // 3), f"{FORMULA} + offset(w / 10)"

    def results():
        fit = lx.coxph_lexis(L, formula, time_scale="Age", **CASES[case])
        return fit.params, fit.cov_params(), fit.baseline_hazard()["estimate"], lx.residuals(fit, L, type="score")

    merges, merge = [], _dense_kernel.merge_rows
    monkeypatch.setattr(_dense_kernel, "merge_rows", lambda *arrays: merges.append(merge(*arrays)))
    dense, used = results(), len(merges)
    monkeypatch.setattr("lexis.formula._sparse._MOST_DENSE", 0)
    for ours, sparse in zip(dense, results(), strict=True):
        np.testing.assert_allclose(ours, sparse, rtol=1e-8, atol=1e-10)
    assert len(merges) == used > 0


@pytest.fixture(scope="module")
def five_years():
    random = np.random.default_rng(0)
    x = random.normal(size=2000)
    life = random.exponential(10 * np.exp(-x))
    return lx.Lexis({"x": x}, entry={"t": 0}, duration=np.minimum(life, 5), exit_status=life < 5)


@pytest.mark.parametrize("breaks", [[9], np.arange(0, 5, 0.25)])
def test_a_survivor_with_no_risk_at_all_counts_as_absent(five_years, breaks):
    survivor = five_years["lex_id"] == five_years["lex_id"][five_years["lex_dur"] == 5].iloc[0]
    L = five_years.assign(x=five_years["x"].mask(survivor, -999)).split(t=breaks)
    np.testing.assert_allclose(lx.coxph_lexis(L, "x").params, lx.coxph_lexis(five_years[~survivor], "x").params, 1e-8)


def test_a_prediction_may_reach_the_end_of_follow_up_but_no_further(five_years):
    fit, init = lx.coxph_lexis(five_years, "x"), lx.initial({"t": 0, "x": 0}, state=False, like=five_years)
    alive = lx.predict_states({False: {True: fit}}, init, [5]).survival()["estimate"].item()
    assert alive == pytest.approx(np.exp(-0.5), abs=0.02)
    with pytest.warns(lx.LexisWarning, match="no hazard after its last event time"):
        lx.predict_states({False: {True: fit}}, init, [5.1])
