import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import reference

R = reference("after_fit")
DATA = pd.DataFrame(R["data"])


@pytest.mark.parametrize("model", R["families"])
def test_each_family_with_its_predictions_and_residuals_equals_r(model):
    (response, family, link), expected = model.split(), R["families"][model]
    fit = lx.glm(DATA, f"{response} ~ x + g", family=family, link=link, weights="w")
    np.testing.assert_allclose(fit.params, expected["coef"], rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose([fit.aic, fit.deviance], [expected["aic"], expected["deviance"]], rtol=1e-6)
    for type, values in expected["residuals"].items():
        np.testing.assert_allclose(lx.residuals(fit, DATA, type=type)[:15], values, rtol=1e-6, atol=1e-7)
    found = lx.ci_pred(fit, R["new"])
    assert found.eval("lower < estimate < upper").all()
    np.testing.assert_allclose(found["estimate"], np.array(expected["pred"])[:, 0], rtol=1e-6)
    if family != "gamma":  # Its errors are those at which R stops by default, as test_regression.py checks.
        np.testing.assert_allclose(fit.bse, expected["se"], rtol=1e-6)
        np.testing.assert_allclose(found, expected["pred"], rtol=1e-6)


def test_residuals_of_split_follow_up_equal_r(yearly):
    fit = lx.glm_lexis(yearly, "Age + sex", scale=1000)
    for type, values in R["split"].items():
        np.testing.assert_allclose(lx.residuals(fit, yearly, type=type)[:60], values, rtol=1e-6)
    with pytest.warns(lx.LexisWarning, match="split in the same way"):
        lx.residuals(fit, yearly.split(Age=range(100)))


@pytest.mark.parametrize("type", ["martingale", "deviance", "score", "dfbeta", "dfbetas"])
def test_a_persons_residual_is_the_same_in_continuous_time(cut_up, yearly, type):
    options = {"from_": "DM", "to": "Dead", "weights": "w", "robust": True}
    split, whole = lx.glm_lexis(yearly, "sex", **options), lx.fit_rate(cut_up, "sex", **options)
    found = lx.residuals(split, yearly, type=type, collapse=True)
    np.testing.assert_allclose(found, lx.residuals(whole, cut_up, type=type, collapse=True), rtol=1e-5, atol=1e-8)
    if type == "dfbeta":
        np.testing.assert_allclose(found.T @ found, split.cov_params(), rtol=1e-6)


def test_dfbeta_is_what_an_estimate_loses_without_the_row():
    data = DATA.assign(years=2.0, x=DATA["x"].mask(DATA.index == 3)).set_axis(DATA.index + 1000)
    with pytest.warns(lx.LexisWarning, match="Dropped 1 row"):
        fit = lx.poisreg(data, "x", events=data["count"].to_numpy(), time="years")
    found = lx.residuals(fit, data, type="dfbeta")
    assert found.index.equals(data.index.drop(1003))
    without = lx.poisreg(data.drop([1003, 1007]), "x", events="count", time="years")
    np.testing.assert_allclose(found.loc[1007], fit.params - without.params, rtol=0.05)


def test_what_cannot_be_found_again_is_refused():
    fit = lx.glm(DATA, "y ~ x", family="gaussian", weights=DATA["w"].to_numpy())
    with pytest.raises(lx.LexisError, match="column's name"):
        lx.residuals(fit, DATA)
    with pytest.raises(lx.LexisError, match="type must be one of"):
        lx.residuals(fit, DATA, type="schoenfeld")
