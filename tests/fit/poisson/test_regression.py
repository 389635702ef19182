import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lexis as lx
from tests.helpers import read_register, reference

CASES = {
    "logit": ("dead ~ Ns(age, df=3) + sex", "binomial", None, None),
    "probit": ("dead ~ age * sex", "binomial", "probit", None),
    "cloglog": ("dead ~ age + sex + offset(log(years))", "binomial", "cloglog", None),
    "binomial_log": ("dead ~ sex", "binomial", "log", None),
    "proportion": ("share ~ age + sex", "binomial", None, "w"),
    "poisson": ("floor(years) ~ age + sex", "poisson", None, "w"),
    "poisson_identity": ("floor(years) ~ age + sex", "poisson", "identity", None),
    "poisson_sqrt": ("floor(years) ~ age + sex", "poisson", "sqrt", None),
    "gamma": ("years ~ age + sex", "Gamma", None, None),
    "gamma_log": ("years ~ age * sex", "gamma", "log", "w"),
    "gamma_identity": ("years ~ age + sex", "gamma", "identity", None),
}


@pytest.fixture
def people():
    d = read_register()
    d = d.assign(age=d["dodm"] - d["dobth"], years=d["dox"] - d["dodm"], dead=d["dodth"].notna())
    d["w"] = 1 + (d.index + 1) % 3
    return d.assign(share=np.minimum(d["years"] // 4, d["w"]) / d["w"])


@pytest.mark.parametrize("case", CASES)
def test_matches_r_run_to_convergence(people, case):
    formula, family, link, weights = CASES[case]
    fit, r = lx.glm(people, formula, family=family, link=link, weights=weights), reference("regression")[case]
    np.testing.assert_allclose(fit.params, r["coef"], rtol=1e-6)
    np.testing.assert_allclose(fit.predict(people.head(6)), r["fitted"], rtol=1e-6)
    # Ours are the standard errors of R's default stop, one step short of convergence.
    np.testing.assert_allclose(fit.bse, r["se"], rtol=1e-3)
    for name in ("deviance", "aic", "dispersion", "df_resid"):
        assert getattr(fit, name) == pytest.approx(r[name], rel=1e-6), name


@given(st.lists(st.floats(0.001, 1000), min_size=4, max_size=12), st.sampled_from(["log", "inverse", "identity"]))
def test_a_gamma_fit_to_groups_gives_their_means(amounts, link):
    data = pd.DataFrame({"y": amounts, "g": np.arange(len(amounts)) % 2 == 0})
    if link != "log":  # These links measure a step against the overall mean, so keep the groups comparable.
        data["y"] += 50
    fit, means = lx.glm(data, "y ~ g", family="gamma", link=link), data.groupby("g")["y"].transform("mean")
    np.testing.assert_allclose(fit.predict(data), means, rtol=1e-6)
    assert fit.dispersion == pytest.approx(((data["y"] / means - 1) ** 2).sum() / (len(data) - 2), rel=1e-5, abs=1e-12)


def test_a_fit_holds_no_rows_and_keeps_the_callers_variables(people):
    knots = [40, 60, 80]
    many = pd.concat([people] * 20)
    fit = lx.glm(many, "dead ~ Ns(age, knots=knots) + sex", family="binomial")
    knots.clear()
    stored = pickle.dumps(fit)
    assert len(stored) < 5000
    copy = pickle.loads(stored)
    np.testing.assert_allclose(copy.design_matrix(people) @ fit.params, fit.predict(people, type="link"))
    assert copy.columns == ("age", "sex")
    assert repr(copy).startswith("Binomial model: dead ~ Ns(age")


def test_missing_values_and_zero_weights(people):
    holes = people.assign(dead=people["dead"].astype("boolean").mask(people.index == 3), w=people.index != 9)
    holes.loc[7, "age"] = np.nan
    with pytest.warns(lx.LexisWarning, match=r"Dropped 2 rows \(index 3, 7\), where dead or age is missing"):
        fit = lx.glm(holes, "dead ~ age", family="binomial", weights="w")
    whole = lx.glm(people.drop([3, 7, 9]), "dead ~ age", family="binomial")
    pd.testing.assert_series_equal(fit.params, whole.params)
    assert fit.nobs == len(people) - 3


def test_separation_and_aliasing_warn(people):
    with pytest.warns(lx.LexisWarning, match="did not converge"):
        assert not lx.glm(people, "age > 60 ~ age", family="binomial").converged
    with pytest.warns(lx.LexisWarning, match="singular"):
        assert lx.glm(people, "dead ~ age + I(2 * age)", family="binomial").params.isna().tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("family", "link", "y"), [("binomial", "log", [0, 1, 0, 1, 1, 1]), ("poisson", "identity", [2, 1, 3, 0, 0, 0])]
)
def test_a_mean_at_its_limit_warns(family, link, y):
    with pytest.warns(lx.LexisWarning, match="did not converge"):
        lx.glm({"y": y, "g": list("aaabbb")}, "y ~ g", family=family, link=link)


def test_a_regression_is_no_rate(people):
    with pytest.raises(lx.LexisError, match="GLMFit"):
        lx.Transitions({"Well": {"Dead": lx.glm(people, "dead ~ age", family="binomial")}})


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("age", {}, "must name its response"),
        ("dead ~ age", {"family": "normal"}, "family must be one of"),
        ("dead ~ age", {"link": "sqrt"}, "link of the binomial family"),
        ("years ~ age", {}, "between 0 and 1"),
        ("sex ~ age", {}, "must be numbers"),
        ("dead ~ age", {"family": "gamma"}, "above 0"),
        ("-years ~ age", {"family": "poisson"}, "at least 0"),
        ("age < 0 ~ sex", {}, "0 in every row"),
        ("dead ~ age", {"weights": -1}, "weights is negative"),
        ("daed ~ age", {}, "Did you mean 'dead'"),
    ],
)
def test_bad_input(people, formula, options, message):
    with pytest.raises(lx.LexisError, match=message):
        lx.glm(people, formula, **{"family": "binomial"} | options)
