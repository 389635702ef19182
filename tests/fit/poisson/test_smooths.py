import pickle

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import reference

R = reference("smooths")
TABLE = pd.DataFrame(R["table"]).astype({"sex": pd.CategoricalDtype(["M", "F"])})


def fit(formula, table=TABLE, method="REML", **options):
    return lx.poisreg(table, formula, events="D", time="Y", method=method, **options)


def assert_as_mgcv(ours, expected, within):
    found = lx.ci_lin(ours, R["new"])
    assert np.abs((found["estimate"] - expected["estimate"]) / expected["se"]).max() < within
    np.testing.assert_allclose(found["se"], expected["se"], rtol=within)


@pytest.mark.parametrize("method", ["REML", "AIC"])
@pytest.mark.parametrize("formula", R["REML"])
def test_smooths_of_a_table_equal_mgcv(formula, method):
    ours, expected = fit(formula, method=method), R[method][formula]
    assert_as_mgcv(ours, expected, 0.002)
    own_terms = [0, 1] if "by=DMdur" in formula else 0  # mgcv counts the level of a numeric `by` in its smooth.
    np.testing.assert_allclose(ours.smooths()["edf"] + own_terms, expected["edf"], atol=0.01)


@pytest.mark.parametrize("formula", R["register"])
def test_reml_on_split_follow_up_agrees_with_mgcv(yearly, formula):
    assert_as_mgcv(lx.gam_lexis(yearly, formula, method="REML"), R["register"][formula], 0.02)


@pytest.mark.parametrize("formula", ["s(Age) + s(DMdur, bs='cr', k=6)", "te(Age, DMdur)"])
def test_units_and_the_order_of_rows_change_nothing(formula):
    days = TABLE.assign(Age=TABLE["Age"] * 365.25 + 700_000, Y=TABLE["Y"] * 365.25).sample(frac=1, random_state=1)
    years, other = fit(formula), fit(formula, days)
    np.testing.assert_allclose(other.predict(days).sort_index() * 365.25, years.predict(TABLE), rtol=1e-4)
    np.testing.assert_allclose(other.smooths(), years.smooths(), rtol=0.01)


def test_a_line_beside_its_smooth_is_aliased_and_changes_nothing():
    with pytest.warns(lx.LexisWarning, match=r"determine 's\(Age\)\[8\]'"):
        both = fit("Age + s(Age)")
    np.testing.assert_allclose(both.predict(TABLE), fit("s(Age)").predict(TABLE), rtol=1e-5)


def test_the_penalty_determines_what_the_data_of_a_group_cannot():
    sparse = TABLE[(TABLE["sex"] == "M") | TABLE["Age"].isin([40, 60, 76, 90])]
    assert fit("sex + s(Age, by=sex)", sparse).params.notna().all()


def test_sampling_weights_do_not_weaken_the_penalty():
    plain, weighted = (fit("s(Age)", weights=weight, robust=True) for weight in (1, 250.5))
    np.testing.assert_allclose(lx.ci_pred(weighted, R["new"]), lx.ci_pred(plain, R["new"]), rtol=1e-5)
    np.testing.assert_allclose(weighted.smooths(), plain.smooths(), rtol=0.01)


def test_a_stored_fit_keeps_its_tests(tmp_path):
    ours = fit("te(Age, DMdur, by=sex) + sex", robust=True)
    lx.save_model(ours, tmp_path / "fit.json")
    for again in (lx.load_model(tmp_path / "fit.json"), pickle.loads(pickle.dumps(ours))):
        pd.testing.assert_frame_equal(again.smooths(), ours.smooths())
    assert ours.smooths().index.tolist() == ["te(Age, DMdur):sex[M]", "te(Age, DMdur):sex[F]"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("s(Age, DMdur)", r"write te\(x, y\)"),
        ("s(Age):s(DMdur)", "multiplies two smooths"),
        ("te(Age, Age)", "different variables"),
        ("s(Age, bs='ps')", "bs must be one of"),
        ("s(Age, fx=True)", "no argument 'fx'"),
        ("te(Age, DMdur, k=[3, 4, 5])", "one for each variable"),
        ("I(s(Age) * 2)", "a term of its own"),
        ("cbind(D, Y) ~ Age", "events= and time="),
    ],
)
def test_slips_are_named(formula, message):
    with pytest.raises(lx.LexisError, match=message):
        fit(formula)


def test_a_table_is_sent_to_poisreg():
    with pytest.raises(lx.LexisError, match="use poisreg"):
        lx.gam_lexis(TABLE, "s(Age)")
