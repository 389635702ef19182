import contextlib
import pickle

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests import diabetes
from tests.helpers import floats, reference

EPI = reference("main_job")
NEW = {"Age": [30, 60, 99], "Per": 2001, "DMdur": 2, "sex": ["M", "F", "F"], "region": "north", "lex_Cst": "Ins"}
MODELS = {
    "splines": (
        "~ Ns(Age, knots=c(50, 65, 75, 85)) + Ns(DMdur, knots=[0, 2, 8]) + I(Per - 2000) + sex",
        {"from_": "DM", "to": "Dead"},
    ),
    "defaults": ("Age + lex_Cst + region", {}),
    "paired": ("Age + sex", {"from_": ["DM", "Ins"], "to": ["Ins", "Dead(Ins)"], "paired": True}),
    "scaled": ("Age + sex", {"scale": 1000}),
    "interactions": ("Age:sex + region * sex + Age", {}),
    "nested": ("sex / Ns(Age, knots=[50, 70, 85])", {}),
    "no_intercept": ("Age + region + sex - 1", {}),
    "aliased": ("Age + Per + I(Per - Age) + sex", {}),
    "powers": ("(sex + region)^2 + I(Age^2) + I(Age > 70) + log(DMdur + 1)", {}),
    "offset": ("sex + offset(Age / 12)", {}),
}


@pytest.mark.parametrize("case", MODELS)
def test_matches_epi(yearly, case):
    formula, options = MODELS[case]
    with (
        pytest.warns(lx.LexisWarning, match="determine 'I.Per - Age") if case == "aliased" else contextlib.nullcontext()
    ):
        fit = lx.glm_lexis(yearly, formula, **options)
    expected = EPI["glm"][case]
    np.testing.assert_allclose(fit.params, floats(expected["coef"]), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(fit.bse, floats(expected["se"]), rtol=1e-6)
    np.testing.assert_allclose([fit.deviance, fit.aic, fit.df_resid], [expected[k] for k in ("deviance", "aic", "df")])
    np.testing.assert_allclose(lx.ci_pred(fit, NEW), expected["pred"], rtol=1e-5)
    np.testing.assert_allclose(fit.predict(NEW) * options.get("scale", 1), floats(expected["pred"])[:, 0], rtol=1e-5)


def test_weights_match_r_and_repeated_rows(yearly):
    fit = lx.glm_lexis(yearly, "Age + sex", weights="w")
    repeated = lx.glm_lexis(yearly.loc[yearly.index.repeat(yearly["w"])], "Age + sex")
    expected = EPI["weighted"]
    for model in (fit, repeated):
        np.testing.assert_allclose([model.params, model.bse], [expected["coef"], expected["se"]], rtol=1e-6)
        assert model.deviance == pytest.approx(expected["deviance"])


def test_chunks_change_nothing(yearly, monkeypatch):
    many = pd.concat([yearly] * 3).sort_values("region")
    whole = lx.glm_lexis(many, "Ns(Age, df=3) + region")
    monkeypatch.setattr("lexis.fit.poisson._likelihood._CHUNK_VALUES", 1)
    monkeypatch.setattr("lexis.fit.poisson._likelihood._KEPT_VALUES", 0)
    monkeypatch.setattr("lexis.formula._learn._CHUNK", 999)
    pd.testing.assert_frame_equal(lx.glm_lexis(many, "Ns(Age, df=3) + region").summary(), whole.summary())


def test_a_badly_scaled_polynomial(yearly):
    raw = lx.glm_lexis(yearly, "Per + I(Per**2) + I(Per**3)")
    centred = lx.glm_lexis(yearly, "I(Per - 2000) + I((Per - 2000)**2) + I((Per - 2000)**3)")
    assert raw.deviance == pytest.approx(centred.deviance, rel=1e-8)


def test_to_statsmodels_agrees(yearly):
    fit = lx.glm_lexis(yearly, "Ns(Age, df=3) + sex")
    result = fit.to_statsmodels()
    pd.testing.assert_series_equal(result.params, fit.params)
    assert (result.deviance, result.aic) == pytest.approx((fit.deviance, fit.aic))
    np.testing.assert_allclose(
        lx.ci_exp(result, subset="sex"), np.exp([[fit.params.iloc[-1], *result.conf_int().iloc[-1]]])
    )


def test_an_unused_reference_level_is_dropped(yearly):
    yearly["region"] = pd.Categorical(yearly["region"], ["none", "west", "east", "north"])
    fit = lx.glm_lexis(yearly, "region")
    assert fit.params.index.tolist() == ["Intercept", "region[T.east]", "region[T.north]"]
    with pytest.raises(lx.LexisError, match="no level 'none' of region"):
        fit.predict({"region": ["east", "none"]})


def test_a_level_without_events_is_named(yearly):
    yearly["rare"] = (yearly["lex_Xst"] == "DM") & (yearly["lex_id"] < 20)
    with pytest.warns(lx.LexisWarning, match=r"did not converge: the estimates of 'rare\[T.True\]' run"):
        assert not lx.glm_lexis(yearly, "Age + rare").converged


def test_a_prediction_beyond_an_aliased_fit_warns(yearly):
    with pytest.warns(lx.LexisWarning, match="earlier terms"):
        fit = lx.glm_lexis(yearly.assign(twice=2 * yearly["Age"]), "Age + twice")
    with pytest.warns(lx.LexisWarning, match="cannot determine 1 row"):
        fit.predict({"Age": [50, 50], "twice": [100, 0]})


@pytest.mark.parametrize("term", ["t_Ins", "I(t_Ins > 1)"])
def test_missing_covariates_are_counted(yearly, term):
    missing = yearly["t_Ins"].isna()
    with pytest.warns(lx.LexisWarning, match=f"Dropped {missing.sum():,} rows.*t_Ins"):
        fit = lx.glm_lexis(yearly, term)
    pd.testing.assert_series_equal(fit.params, lx.glm_lexis(yearly[~missing], term).params)
    assert fit.predict({"t_Ins": [np.nan, 1]}).isna().tolist() == [True, False]


@pytest.mark.parametrize("term", ["I(t_Ins.fillna(0))", "ifelse(lex_Cst == 'Ins', t_Ins, 0)"])
def test_a_formula_may_handle_missing_values(yearly, term):
    np.testing.assert_allclose(
        lx.glm_lexis(yearly, term).params, lx.glm_lexis(yearly.fillna({"t_Ins": 0}), "t_Ins").params
    )


def test_variables_are_captured_by_value_and_the_fit_pickles_without_data(yearly):
    knots = np.array([50.0, 70, 85])
    fit = lx.glm_lexis(yearly, "lx.Ns(Age, knots=knots) + center(Per) + bs(DMdur, df=4) + C(region, Sum)")
    before = fit.predict(yearly)
    knots += 5
    stored = pickle.dumps(fit)
    pd.testing.assert_series_equal(pickle.loads(stored).predict(yearly.iloc[:3]), before.iloc[:3])
    assert len(stored) < 6000


def test_awkward_columns(yearly):
    expected = lx.glm_lexis(yearly, "Age + w + I(w**2) + region + I(DMdur > 3)").params
    awkward = yearly.rename(columns={"Age": "age.now", "w": "I", "region": "C"}).astype({"I": "Int8", "C": "string"})
    awkward["long time"] = (awkward["DMdur"] > 3).astype("boolean")
    awkward["age.now"] = awkward["age.now"].astype(object)
    np.testing.assert_allclose(lx.glm_lexis(awkward, "age.now + I + I(I^2) + C(C) + Q('long time')").params, expected)


def test_a_column_missing_at_prediction_is_no_variable(yearly):
    Age = 60  # noqa: F841
    with pytest.raises(lx.LexisError, match="no column 'Age'"):
        lx.glm_lexis(yearly, "Age + sex").predict({"sex": "M"})


def test_merging_exits_by_default_warns(yearly):
    with pytest.warns(lx.LexisWarning, match="DM -> Ins, DM -> Dead as one event"):
        lx.glm_lexis(yearly, "1", from_="DM")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("age", {}, "Did you mean 'Age'"),
        ("lex.Cst", {}, "Did you mean 'lex_Cst'"),
        ("Ns(Age, knots=nowhere)", {}, "no column or variable 'nowhere'"),
        ("Ns(Age, knot=[1, 2])", {}, "Did you mean 'knots'"),
        ("Age**2", {}, r"Write I\(Age\*\*2\)"),
        ("Age^2", {}, r"Write I\(Age\*\*2\)"),
        ("I(Age - Age.mean())", {}, "depends on the other rows"),
        ("pd.qcut(Age, 3)", {}, "depends on the other rows"),
        ("log(DMdur)", {}, r"log\(DMdur\) is infinite"),
        ("dead ~ Age", {}, "left-hand side"),
        ("lex_Cst", {"from_": "Ins"}, "only the level 'Ins'"),
        ("Age", {"to": "dead"}, "Did you mean 'Dead'"),
        ("Age", {"from_": "Ins", "to": "Dead"}, "no events from 'Ins' to 'Dead'"),
        ("Age", {"weights": -1}, "weights is negative"),
    ],
)
def test_bad_input(yearly, formula, options, message):
    with pytest.raises(lx.LexisError, match=message):
        lx.glm_lexis(yearly, formula, **options)


def test_recovers_the_true_rates_of_the_synthetic_register():
    split = diabetes.cut_at_insulin(lx.datasets.make_register(30_000, seed=1)).split(DMdur=diabetes.QUARTERS)
    fit = lx.glm_lexis(split, "I(Age - 60) + I(Per - 2000) + t_Ins + sex", from_="Ins")
    assert (abs(fit.params - [np.log(0.06), 0.07, -0.03, -0.1, -0.4]) < 3 * fit.bse).all()


@pytest.mark.parametrize(
    ("term", "meaning"),
    [
        ("I((Age > 60) + (Age > 70))", lambda d: np.digitize(d["Age"], [60, 70])),
        ("pmin(Age, 70, Per - 1930)", lambda d: np.minimum(d["Age"].clip(upper=70), d["Per"] - 1930)),
        ("ifelse(lex_Cst == 'Ins', t_Ins > 1, 0)", lambda d: 1 * (d["t_Ins"] > 1)),
    ],
)
def test_expressions_mean_what_they_mean_in_r(yearly, term, meaning):
    expected = lx.glm_lexis(yearly.assign(x=meaning(yearly)), "x").params
    np.testing.assert_allclose(lx.glm_lexis(yearly, term).params, expected)


def test_expressions_that_would_silently_differ_from_r(yearly):
    with pytest.raises(lx.LexisError, match="each comparison in brackets"):
        lx.glm_lexis(yearly.assign(old=yearly["Age"] > 70), "I(w == 1 & old)")
    with pytest.warns(lx.LexisWarning, match="Dropped"):
        lx.glm_lexis(yearly, "ifelse(Age > 70, t_Ins > 1, 0)")


@pytest.mark.parametrize("coding", ["Treatment('west')", "Treatment(2)", "Sum()", "Poly"])
def test_another_coding_gives_the_same_rates_and_travels(yearly, tmp_path, coding):
    fit = lx.glm_lexis(yearly, f"C(region, {coding}) + log(Age, 10)")
    lx.save_model(fit, tmp_path / "fit.json")
    expected = lx.glm_lexis(yearly, "region + np.log10(Age)")
    for version in (pickle.loads(pickle.dumps(fit)), lx.load_model(tmp_path / "fit.json")):
        np.testing.assert_allclose(version.predict(yearly), expected.predict(yearly), rtol=1e-7)
    assert fit.params.iloc[-1] == pytest.approx(expected.params.iloc[-1])
    if "Treatment" in coding:
        assert fit.params.iloc[1] == pytest.approx(-expected.params["region[T.west]"])


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("Ns(Age, knots=3:8*10)", r"np.arange\(3, 9\)"),
        ("I(w %in% c(1, 2))", "isin"),
        ("Ns(Age, knots=seq(1, 9))", "no function 'seq'"),
    ],
)
def test_r_syntax_gets_advice(yearly, formula, advice):
    with pytest.raises(lx.LexisError, match=advice):
        lx.glm_lexis(yearly, formula)
