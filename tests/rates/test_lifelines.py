import pickle

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.simulate.checks import assert_inverts

pytestmark = [
    pytest.mark.filterwarnings("ignore"),  # lifelines warns a great deal under pandas 3.
]
NEW = {"female": [0, 1], "year": [0, 3], "sex": ["M", "F"], "region": "west"}


@pytest.fixture
def lifelines():
    import lifelines

    return lifelines


@pytest.fixture
def L(cut_up):
    first = cut_up[cut_up["lex_Cst"] == "DM"].assign(Age=lambda d: d["Age"] + d["lex_id"] * 1e-5)
    return first.assign(
        stop=first.exit("Age"),
        dead=first["lex_Xst"] == "Dead",
        female=1.0 * (first["sex"] == "F"),
        year=first["Per"] - 2000,
    )


def table(L, *more):
    return pd.DataFrame(L[["Age", "stop", "dead", "female", "year", *more]])


def assert_same_hazard(theirs, ours):
    np.testing.assert_allclose(*(fit.cumulative_hazard(NEW)[["time", "estimate"]] for fit in (theirs, ours)), rtol=1e-4)


def test_a_left_truncated_fit_gets_the_right_baseline(lifelines, L):
    data = table(L).set_index(L["w"])
    fitter = lifelines.CoxPHFitter().fit(data, "stop", "dead", entry_col="Age")
    own = lx.coxph_lexis(L, "female + year", time_scale="Age", to="Dead")
    assert_same_hazard(lx.rates.from_lifelines(fitter, time_scale="Age", data=data), own)
    with pytest.raises(lx.LexisError, match="delayed entry needs data="):
        lx.rates.from_lifelines(fitter, time_scale="Age")
    with pytest.raises(lx.LexisError, match="not what the lifelines model was fitted to"):
        lx.rates.from_lifelines(fitter, time_scale="Age", data=data.iloc[1:])


def test_a_formula_and_an_unseen_level(lifelines, L):
    data = table(L, "sex")
    fitter = lifelines.CoxPHFitter().fit(data, "stop", "dead", entry_col="Age", formula="sex * year")
    rate = lx.rates.from_lifelines(fitter, time_scale="Age", data=data)
    assert_same_hazard(rate, lx.coxph_lexis(L, "sex * year", time_scale="Age", to="Dead"))
    with pytest.raises(lx.LexisError, match="no level 'X'"):
        rate.survival({"sex": "X", "year": 0})


def test_time_varying_with_weights_and_strata(lifelines, L):
    data = table(L, "w", "region")
    options = {"start_col": "Age", "stop_col": "stop", "event_col": "dead", "weights_col": "w", "strata": ["region"]}
    rate = lx.rates.from_lifelines(lifelines.CoxTimeVaryingFitter().fit(data, **options), time_scale="Age", data=data)
    assert_same_hazard(
        rate, lx.coxph_lexis(L, "female + year", time_scale="Age", to="Dead", weights="w", strata="region")
    )


def test_a_plain_cox_fit_needs_no_data(lifelines, L):
    fitter = lifelines.CoxPHFitter().fit(table(L, "lex_dur").drop(columns=["Age", "stop"]), "lex_dur", "dead")
    own = lx.coxph_lexis(L, "female + year", time_scale="DMdur", to="Dead")
    assert_same_hazard(lx.rates.from_lifelines(fitter, time_scale="DMdur"), own)


@pytest.mark.parametrize("name", ["Exponential", "Weibull", "LogNormal", "LogLogistic", "PiecewiseExponential"])
def test_parametric_fitters(lifelines, L, name):
    fitter = getattr(lifelines, f"{name}Fitter")(*([[2, 5]] if "Piecewise" in name else [])).fit(
        L["lex_dur"], L["dead"]
    )
    rate = lx.rates.from_lifelines(fitter, time_scale="t")
    assert_inverts(rate, lambda t: fitter.cumulative_hazard_at_times(np.atleast_1d(t)).to_numpy(), 30)


@pytest.mark.parametrize("name", ["WeibullAFT", "LogNormalAFT", "LogLogisticAFT", "CoxPH"])
def test_parametric_regressions(lifelines, L, name):
    options = {"baseline_estimation_method": "spline", "n_baseline_knots": 3} if name == "CoxPH" else {}
    fitter = getattr(lifelines, f"{name}Fitter")(**options)
    fitter.fit(table(L, "lex_dur", "region"), "lex_dur", "dead", formula="region + year")
    new, rate = pd.DataFrame(NEW | {"t": [1.0, 7]}), lx.rates.from_lifelines(fitter, time_scale="t")
    np.testing.assert_allclose(rate.rate(new), np.diag(fitter.predict_hazard(new, times=new["t"])), rtol=1e-9)
    with pytest.raises(lx.LexisError, match="no level 'south'"):
        rate.rate(new.assign(region="south"))


def test_what_is_no_rate(lifelines):
    with pytest.raises(lx.LexisError, match="gives no rate"):
        lx.rates.from_lifelines(lifelines.KaplanMeierFitter().fit([1, 2]), time_scale="t")
    with pytest.raises(lx.LexisError, match="not been fitted"):
        lx.rates.from_lifelines(lifelines.CoxPHFitter(), time_scale="t")
    with pytest.raises(lx.LexisError, match="from_lifelines"):
        lx.Transitions({"A": {"B": lifelines.WeibullFitter()}})


def test_a_fixed_covariate_that_would_advance_warns(lifelines, L):
    fitter = lifelines.CoxPHFitter().fit(pd.DataFrame(L[["lex_dur", "dead", "Age"]]), "lex_dur", "dead")
    with pytest.warns(lx.LexisWarning, match="'Age'.* was fitted as a fixed covariate"):
        lx.sim_lexis({"DM": {"Dead": lx.rates.from_lifelines(fitter, time_scale="DMdur")}}, L.iloc[:1], t_range=1)


def test_a_parametric_fit_has_uncertainty_that_draws_miss(lifelines, L):
    rate = lx.rates.from_lifelines(lifelines.WeibullFitter().fit(L["lex_dur"], L["dead"]), time_scale="DMdur")
    with pytest.warns(lx.LexisWarning, match="DM -> Dead wraps a fitted model"):
        lx.predict_states({"DM": {"Dead": rate, "Ins": lx.glm_lexis(L, "1", to="Ins")}}, L.iloc[:1], 1, draws=5)


@pytest.fixture
def cohort():
    rng = np.random.default_rng(1)
    x, z = rng.normal(2, 1, (2, 90))
    times = rng.exponential(np.exp(-0.5 * x))
    return pd.DataFrame({"x": x, "z": z + x, "T": times, "E": rng.random(90) < 0.8, "w": rng.integers(5, 40, 90)})


@pytest.mark.parametrize("formula", [None, "z + x"])
@pytest.mark.parametrize("by_cluster", [False, True])
def test_robust_errors_are_kept_with_their_correlations(lifelines, cohort, formula, by_cluster):
    data = cohort.assign(family=np.arange(90) // 3) if by_cluster else cohort
    options = {"cluster_col": "family"} if by_cluster else {"robust": True}
    fitter = lifelines.CoxPHFitter().fit(data, "T", "E", weights_col="w", formula=formula, **options)
    fit = lx.rates.from_lifelines(fitter, time_scale="t", data=data)
    np.testing.assert_allclose(fit.bse, fitter.standard_errors_[fit.bse.index], rtol=1e-9)
    follow_up = lx.Lexis(data, duration="T", exit_status="E")
    own = lx.coxph_lexis(follow_up, fit.formula, weights="w", robust=True, cluster=options.get("cluster_col"))
    np.testing.assert_allclose(fit.cov_params(), own.cov_params(), rtol=1e-3)


def test_robust_errors_that_cannot_be_trusted_warn(lifelines, cohort):
    fitter = lifelines.CoxPHFitter().fit(cohort, "T", "E", weights_col="w", robust=True)
    with pytest.warns(lx.LexisWarning, match="not their correlations.*data="):
        np.testing.assert_allclose(lx.rates.from_lifelines(fitter, time_scale="t").bse, fitter.standard_errors_)
    late = cohort.assign(start=0.9 * cohort["T"])
    fitter.fit(late, "T", "E", entry_col="start", robust=True, formula="x")
    with pytest.warns(lx.LexisWarning, match="ignores delayed entry"):
        lx.rates.from_lifelines(fitter, time_scale="t", data=late)


@pytest.mark.parametrize("name", ["LogNormal", "WeibullAFT"])
def test_a_rate_outlives_the_next_fit_and_holds_nobody(lifelines, cohort, name):
    def fitted(data):
        return fitter.fit(data, "T", "E", formula="bs(x, df=3) + z") if "AFT" in name else fitter.fit(data["T"])

    fitter, new = getattr(lifelines, f"{name}Fitter")(), {"t": [0.5], "x": 2.0, "z": 4.0}
    rate = lx.rates.from_lifelines(fitted(cohort), time_scale="t")
    before, sent = rate.rate(pd.DataFrame(new)), pickle.dumps(rate)
    fitted(cohort.assign(T=cohort["T"] * 9))
    assert rate.rate(pd.DataFrame(new)) == pickle.loads(sent).rate(pd.DataFrame(new)) == before
    assert not any(time.tobytes() in sent for time in cohort["T"].to_numpy())


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x / x.max())", "I(1 * (x > x.median()))"])
@pytest.mark.parametrize("name", ["WeibullAFT", "CoxPH"])
def test_a_formula_that_reads_other_rows_is_refused(lifelines, cohort, name, term):
    fitter = getattr(lifelines, f"{name}Fitter")().fit(cohort, "T", "E", formula=term)
    with pytest.raises(lx.LexisError, match="depends on the other rows"):
        lx.rates.from_lifelines(fitter, time_scale="t", data=cohort)


def test_a_time_varying_fit_knows_its_columns_and_itself(lifelines, yearly):
    part = yearly[yearly["lex_id"] < 60]
    data = pd.DataFrame(part[["lex_id", "DMdur", "Age", "w"]]).assign(
        stop=part.exit("DMdur"), dead=part["lex_Xst"].isin(part.absorbing)
    )
    fitter, options = lifelines.CoxTimeVaryingFitter(), {"start_col": "DMdur", "event_col": "dead", "id_col": "lex_id"}
    first, again = (
        lx.rates.from_lifelines(fitted, time_scale="DMdur", data=data) for fitted in [fitter.fit(data, **options)] * 2
    )
    refitted = lx.rates.from_lifelines(fitter.fit(data, **options), time_scale="DMdur", data=data)
    assert (first._provenance.running, first._provenance.fixed) == (("Age",), ("w",))
    assert first._identity == again._identity != refitted._identity
