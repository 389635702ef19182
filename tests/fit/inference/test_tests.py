import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lexis as lx
from lexis.fit._smooth_tests import Evidence, verdict


def table(seed, bend=0.0):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"x": random.uniform(1, 5, 150), "z": random.uniform(0, 1, 150), "Y": 10.0})
    data["g"] = random.choice(["a", "b"], 150)
    return data.assign(D=random.poisson(10 * np.exp(0.1 * data["x"] + bend * np.sin(2 * data["x"]))))


def fit(data, formula, **options):
    return lx.poisreg(data, formula, events="D", time="Y", **options)


@pytest.mark.parametrize("score", [1.5, 2.2, 2.7, 5.0])
def test_with_one_curved_direction_the_p_value_is_the_normal_one(score):
    found = verdict([Evidence(0.0, 0, np.array([score]), np.ones(1))])
    assert found["chisq"] == pytest.approx(score**2 - 1 - 2 * np.log(score), abs=0.04)
    assert np.log(found["p"]) == pytest.approx(np.log(2 * stats.norm.sf(score)), rel=0.05)


def test_a_true_line_is_seldom_rejected_and_a_bend_is_found():
    p = [lx.lr_test(fit(table(seed), "x"), fit(table(seed), "s(x)"))["p"] for seed in range(30)]
    assert np.sum(np.less(p, 0.05)) <= 3
    assert np.median(p) > 0.5
    line, smooth = fit(table(0, 0.2), "x"), fit(table(0, 0.2), "s(x)")
    assert lx.lr_test(smooth, line)["p"] < 1e-6
    assert smooth.smooths()["p_nonlinear"].iloc[0] < 1e-6


def test_a_smooth_that_is_a_line_has_one_degree_of_freedom():
    smooth = fit(table(0), "s(x)", method="REML")
    assert smooth.smooths()["edf"].iloc[0] < 1.01
    found, line = lx.wald(smooth, subset="x"), lx.wald(fit(table(0), "x"), subset="x")
    np.testing.assert_allclose(found[["chisq", "df"]], line[["chisq", "df"]], rtol=1e-3)
    assert lx.wald(smooth, [{"x": np.linspace(1, 5, 40)}, {"x": 3}]).equals(found)
    with pytest.warns(lx.LexisWarning, match="p is too large"):
        lx.wald(smooth, subset=[1, 2, 3, 4])


@pytest.mark.parametrize(
    ("small", "large", "subset"),
    [("s(x)", "s(x) + g", "g"), ("s(x)", "s(x) + s(z)", "z"), ("g + s(x)", "g + s(x) + s(x, by=g)", "s(x):g")],
)
def test_beside_a_shared_smooth_both_tests_agree(small, large, subset):
    data = table(3, 0.3)
    larger = fit(data, large)
    subset = larger.params.index.str.contains("g") & larger.params.index.str.contains("x") if ":" in subset else subset
    assert lx.lr_test(fit(data, small), larger)["p"] == pytest.approx(lx.wald(larger, subset=subset)["p"], abs=0.02)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("log(x)", "s(x)"),
        ("Ns(x, df=3)", "s(x)"),
        ("z", "s(x)"),
        ("s(x)", "s(x, k=6)"),
        ("s(x)", "s(x)"),
        ("s(x) + s(z)", "te(x, z)"),
    ],
)
def test_smooths_that_are_not_nested_are_refused(first, second):
    with pytest.raises(lx.LexisError, match="not nested"):
        lx.lr_test(fit(table(1), first), fit(table(1), second))


def test_likelihoods_that_cannot_be_compared_are_refused():
    data = table(1)
    L = lx.Lexis(data, duration=data["D"], exit_status=data["z"] > 0.2)
    pairs = {
        "robust errors": [fit(data, formula, robust=True) for formula in ("1", "x")],
        "clusters": [lx.coxph_lexis(L, formula, cluster="lex_id") for formula in ("1", "x")],
        "rules for ties": [lx.coxph_lexis(L, "1", ties="breslow"), lx.coxph_lexis(L, "x")],
        "background": [lx.fit_rate(L, "1"), lx.fit_rate(L, "x", background=0.001)],
        "relative_to": [lx.fit_rate(L, formula, relative_to=rate) for formula, rate in [("1", 1), ("x", 2)]],
        "families": [lx.glm(data, "D ~ 1", family="poisson"), lx.glm(data, "D ~ x", family="gaussian")],
    }
    for message, pair in pairs.items():
        with pytest.raises(lx.LexisError, match=message):
            lx.lr_test(*pair)


def test_a_fit_stored_without_its_penalty_says_so():
    smooth = fit(table(0, 0.2), "s(x)")
    smooth._smoothing = None  # As in a file of version 1.
    with pytest.warns(lx.LexisWarning, match="Fit it again"):
        assert lx.wald(smooth, subset="x")["df"] == 9
    with pytest.raises(lx.LexisError, match="Fit it again"):
        lx.lr_test(fit(table(0, 0.2), "x"), smooth)


def test_wald_warns_where_a_columns_name_is_part_of_anothers():
    model = fit(table(1).assign(age=lambda d: d["x"], stage=lambda d: d["z"] > 0.5), "stage + age + I(age^2)")
    with pytest.warns(lx.LexisWarning, match=r"takes 'stage\[T.True\]'.*subset=\[2, 3\]"):
        assert lx.wald(model, subset="age")["df"] == 3
    assert [lx.wald(model, subset=own)["df"] for own in ([2, 3], "stage", ["age", "stage"], ["age", 1])] == [2, 1, 3, 3]


def test_splines_are_nested_only_if_the_knots_are():
    data = table(1, bend=1.0)
    small = fit(data, "Ns(x, df=2)")
    assert lx.lr_test(small, fit(data, "Ns(x, df=4)"))["df"] == 2
    assert lx.lr_test(fit(data, "x"), small)["df"] == 1
    with pytest.warns(lx.LexisWarning, match=r"not nested: Ns\(x, df=2\) is no special case"):
        lx.lr_test(small, fit(data, "Ns(x, df=7)"))
