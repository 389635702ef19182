import pickle

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from lexis.models import ComorbidityModel
from lexis.models.comorbidity._synthetic import linear_predictor, one_year
from tests.helpers import reference

NAMES = ["death", "cci_any", "cci_size", "cci_large", "dci_any", "dci_up", "dci_rise", "dci_fall"]


@pytest.mark.parametrize("name", NAMES)
def test_the_fits_match_r(model, name):
    fit, converged = model.fits[name], reference("comorbidity")["converged"][name]
    # At its default tolerance R stops a Gamma fit some 1e-4 short of the maximum.
    r = converged if fit.family == "gamma" else reference("comorbidity")["default"][name]
    np.testing.assert_allclose(fit.params, converged["coef"], rtol=1e-6)
    np.testing.assert_allclose(fit.params, r["coef"], rtol=1e-6)
    np.testing.assert_allclose(fit.bse, r["se"], rtol=1e-6)
    np.testing.assert_allclose(
        [fit.deviance, fit.aic, fit.dispersion, fit.nobs], [r["deviance"], r["aic"], r["dispersion"], r["rows"]], 1e-6
    )


def test_the_spline_of_table_1_matches_r(panel):
    fit = ComorbidityModel.fit(panel, qcs="square").fits["death"]
    np.testing.assert_allclose(fit.params, reference("comorbidity")["square"]["coef"], rtol=1e-6)


def test_a_category_without_events_predicts_as_r_does(panel):
    large = (panel.groupby("id")["cci"].diff(-1) <= -6) & (panel["dci"] > 5)
    with pytest.warns(lx.LexisWarning) as caught:
        model = ComorbidityModel.fit(panel[~panel["id"].isin(panel["id"][large])])
    assert any("cci_large, dci_group '(5,7]' has no events" in str(warning.message) for warning in caught)
    r = pd.DataFrame(reference("comorbidity")["no_events"])
    np.testing.assert_allclose(model.predict(r)["cci_large"], r["cci_large"], atol=1e-6)
    limits = model.life_expectancy(age=100, cci=0, dci=1, draws=10, seed=1).iloc[0]
    assert 0 < limits["lower"] < limits["estimate"] < limits["upper"] < 5


def test_a_category_without_rows_follows_its_neighbour(panel):
    with pytest.warns(lx.LexisWarning, match=r"dci_group '>7' has no rows, and follows '\(5,7\]'"):
        model = ComorbidityModel.fit(panel.assign(dci=panel["dci"].clip(upper=7)))
    with pytest.warns(lx.LexisWarning, match="At dci 9 it extrapolates"):
        means = model.predict({"age": 80, "cci": 1, "dci": [6, 9]}).drop(columns="death")
    np.testing.assert_array_equal(means.iloc[0], means.iloc[1])


def test_a_register_without_drugs_is_a_cci_model_and_without_both_a_life_table(panel):
    with pytest.warns(lx.LexisWarning):
        drugless = ComorbidityModel.fit(panel.assign(dci=0), formulas={"death": "age + cci_qcs"})
        plain = ComorbidityModel.fit(panel.assign(dci=0, cci=0), formulas={"death": "age"})
    assert drugless.fits["cci_any"].formula == "cci_any ~ age + cci_group"
    alive = np.cumprod([1, *(1 - plain.fits["death"].predict({"age": range(70, 105)}))])
    np.testing.assert_allclose(plain.survival(age=70, cci=0, dci=0)["estimate"], alive)
    expected = (alive[1:] + alive[:-1]).sum() / 2
    assert plain.life_expectancy(age=70, cci=0, dci=0)["estimate"].item() == pytest.approx(expected)


def test_the_synthetic_cohort_has_the_papers_shares():
    entry = lx.datasets.make_comorbidity_cohort(200_000, seed=2).drop_duplicates("id")
    for age, healthy, medicated in [(65, 0.80, 0.70), (90, 0.45, 0.85)]:
        men = entry[entry["age"] == age]
        for share, stated in [((men["cci"] == 0).mean(), healthy), ((men["dci"] > 0).mean(), medicated)]:
            assert abs(share - stated) < 3 * np.sqrt(stated * (1 - stated) / len(men))


@pytest.mark.parametrize("name", NAMES)
def test_recovers_the_true_coefficients(cohort, cohort_model, name):
    from scipy.stats import chi2

    fit = cohort_model.fits[name]
    rows = cohort_model._update.settings.variables(cohort.iloc[::20])
    design = fit.design_matrix(rows).to_numpy()
    eta = linear_predictor(name, *(rows[column].to_numpy() for column in ("age", "cci", "dci")))
    size = np.abs(design).max(axis=0)
    true = np.linalg.lstsq(design / size, eta, rcond=None)[0] / size
    np.testing.assert_allclose(design @ true, eta, atol=1e-8)
    z = ((fit.params - true) / fit.bse).to_numpy()
    assert z @ np.linalg.solve(fit.cov_params() / np.outer(fit.bse, fit.bse), z) < chi2.isf(0.001, len(z))
    assert 1 / fit.dispersion == pytest.approx({"dci_rise": 1.5, "dci_fall": 2}.get(name, 1), rel=0.03)


@pytest.mark.parametrize("start", [(65, 0, 0.0), (75, 2, 1.5), (88, 5, 6.0)])
def test_recovers_the_true_life_expectancy(cohort_model, start):
    random, men = np.random.default_rng(1), 30_000
    age, cci, dci = (np.full(men, value) for value in start)
    years = 0
    for _ in range(start[0], 105):
        dead, cci, dci = one_year(age, cci, dci, random)
        years += len(age) - dead.sum() / 2
        age, cci, dci = age[~dead] + 1, cci[~dead], dci[~dead]
    estimate = cohort_model.life_expectancy(age=start[0], cci=start[1], dci=start[2])["estimate"].item()
    assert estimate == pytest.approx(years / men, rel=0.02)


def test_row_order_text_ids_and_nullable_columns_change_nothing(panel, model):
    messy = panel.assign(id="man " + panel["id"].astype(str), dead=panel["dead"].astype("boolean"))
    messy = messy.convert_dtypes().sample(frac=1, random_state=1).set_axis([0] * len(panel))
    before = messy.copy()
    for name, fit in ComorbidityModel.fit(messy).fits.items():
        np.testing.assert_allclose(fit.params, model.fits[name].params, rtol=1e-6)
    pd.testing.assert_frame_equal(messy, before)


def spoilt(panel, ages, cci, dead):
    return pd.concat([panel, pd.DataFrame({"id": 9999, "age": ages, "cci": cci, "dci": 0.5, "dead": dead})])


@pytest.mark.parametrize(
    ("ages", "cci", "dead", "fault"),
    [
        ([70, 70], 0, 0, "a year is repeated"),
        ([70, 72], 0, 0, "a year is missing"),
        ([70, 71], [2, 1], 0, "the CCI falls"),
        ([70, 71], 0, [1, 0], "there are years after death"),
        ([70, 71], 0.5, 0, "cci is not a whole number of at least 0"),
        ([70, 71], 0, [0, 2], "dead is not 0 or 1"),
        ([70, np.nan], 0, 0, "age is missing or negative"),
    ],
)
def test_faults_come_with_their_ids(panel, ages, cci, dead, fault):
    with pytest.raises(lx.LexisError, match=rf"In the panel, {fault} for 1 person \(id 9999\)\."):
        ComorbidityModel.fit(spoilt(panel, ages, cci, dead))


def test_faulty_persons_can_be_dropped(panel, model):
    with pytest.warns(lx.LexisWarning, match=r"Dropped 1 person \(id 9999\)"):
        refit = ComorbidityModel.fit(spoilt(panel, [70, 71, 73], 0, 0), on_fault="drop")
    pd.testing.assert_series_equal(refit.fits["death"].params, model.fits["death"].params)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulas": {"daeth": "age"}}, "Did you mean 'death'"),
        ({"formulas": {"death": "dead ~ age"}}, "right-hand side"),
        ({"formulas": ". + sex"}, "no column 'sex'"),
        ({"formulas": ". + dead"}, "works out 'dead' itself"),
        ({"qcs": "other"}, "qcs must be one of"),
        ({"dci_range": (13, 0)}, "must increase"),
    ],
)
def test_bad_options(panel, options, message):
    with pytest.raises(lx.LexisError, match=message):
        ComorbidityModel.fit(panel, **options)


def test_a_covariate_that_changes_is_reported(panel):
    with pytest.warns(lx.LexisWarning, match="'period' changes for .* persons"):
        ComorbidityModel.fit(panel.assign(period=panel["age"] + panel["id"] % 7), formulas={"death": ". + period"})


def test_stored_and_restored(model):
    stored = pickle.dumps(model.to_dict())
    assert len(stored) < 100_000
    start = {"age": 98, "cci": [0, 5], "dci": [0, 8]}
    restored = ComorbidityModel.from_dict(pickle.loads(stored))
    pd.testing.assert_frame_equal(restored.life_expectancy(**start), model.life_expectancy(**start))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda stored: stored.pop("settings"),
        lambda stored: stored["settings"].update(max_age=-1),
        lambda stored: stored["settings"].update(dci_edges=(0, 1)),
        lambda stored: stored["parts"]["death"].update(fit=stored["parts"]["dci_rise"]["fit"]),
        lambda stored: stored["parts"]["cci_any"].update(fixed=[("dci_group", 40, 0)]),
        lambda stored: stored["parts"]["cci_any"].update(constant=np.nan),
    ],
)
def test_a_damaged_model_is_refused(model, spoil):
    stored = model.to_dict()
    spoil(stored)
    with pytest.raises(lx.LexisError, match="no stored ComorbidityModel"):
        ComorbidityModel.from_dict(stored)
