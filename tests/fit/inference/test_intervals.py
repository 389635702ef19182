import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import reference

R = reference("survival")
CELLS = {"D": [2, 9, 14, 30, 5, 11, 25, 41], "Y": [900, 1100, 800, 700, 1000, 950, 870, 640]}
CELLS |= {"age": [1, 2, 3, 4] * 2, "x": [0] * 4 + [1] * 4}
AT = {"age": [1, 2, 3], "x": 1}


def fit(formula="age + x", **options):
    return lx.poisreg(CELLS, formula, events="D", time="Y", **options)


@pytest.mark.parametrize("link", ["log", "identity"])
def test_poisreg_matches_epi(link):
    model, expected = fit(link=link, scale=1000), R["poisreg"][link]
    np.testing.assert_allclose(lx.ci_lin(model), expected["lin"], rtol=1e-5)
    assert model.deviance == pytest.approx(expected["deviance"])
    np.testing.assert_allclose(lx.wald(model, subset=["age", "x"], h0=[1, 0]), expected["wald"], rtol=1e-5, atol=1e-16)


def test_intervals_match_epi():
    expected = R["intervals"]
    np.testing.assert_allclose(lx.ci_cum(fit(), AT, intl=5), expected["cum"], rtol=1e-6)
    np.testing.assert_allclose(lx.ci_cum(fit(scale=1000), AT, intl=5), expected["cum"], rtol=1e-4)
    np.testing.assert_allclose(lx.ci_surv(fit(), AT, intl=5), np.array(expected["surv"])[:, [0, 2, 1]], rtol=1e-6)
    np.testing.assert_allclose(lx.ci_exp(fit(), [AT, {"age": 2, "x": 0}]), expected["ratio"], rtol=1e-6)
    np.testing.assert_allclose(lx.ci_lin(fit(), [[1, 2], [0, -1]], subset=[1, 2]), expected["matrix"], rtol=1e-6)
    np.testing.assert_allclose(lx.lr_test(fit(), fit("age")), expected["lr"], rtol=1e-6)


def test_columns_that_cancel_may_be_left_out():
    np.testing.assert_allclose(lx.ci_exp(fit(), [{"x": 1}, {"x": 0}]), lx.ci_exp(fit(), subset="x"))
    with pytest.raises(lx.LexisError, match="no column 'age'"):
        lx.ci_exp(fit("age * x"), [{"x": 1}, {"x": 0}])


def test_a_rate_difference_has_the_textbook_interval():
    difference, se = 82 / 3460 - 55 / 3500, np.sqrt(82 / 3460**2 + 55 / 3500**2)
    expected = difference + np.array([[0, -1.959964, 1.959964]]) * se
    for link in ("log", "identity"):
        np.testing.assert_allclose(lx.ci_diff(fit("x", link=link), {"x": 1}, {"x": 0}), expected, rtol=1e-5)


def test_separate_fits_against_a_common_one(yearly):
    separate = [lx.glm_lexis(yearly, "Age", to=state) for state in yearly.absorbing]
    common = lx.glm_lexis(yearly, "Age")
    pd.testing.assert_series_equal(
        lx.lr_test(common, separate), lx.lr_test(common, lx.glm_lexis(yearly, "Age * lex_Cst"))
    )
    with pytest.raises(lx.LexisError, match="different data"):
        lx.lr_test(separate[0], lx.glm_lexis(yearly, "Age + sex"))


def test_an_identity_fit_on_the_border_says_so():
    with pytest.warns(lx.LexisWarning, match="did not converge"):
        lx.poisreg({"D": [0, 5, 30], "x": [0, 1, 2]}, "x", events="D", time=1, link="identity")


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"D": [-1] * 8}, "negative"), ({"Y": [0] * 8}, "without risk time"), ({"D": [0] * 8}, "no events")],
)
def test_bad_tables(changes, message):
    with pytest.raises(lx.LexisError, match=message):
        lx.poisreg(CELLS | changes, "x", events="D", time="Y")


def test_nsk_matches_r():
    x = [0, 1, 2.5, 4, 6, 9, 12]
    ours = [lx.nsk(x, df=3), lx.nsk(x, knots=[0.1, 5]), lx.nsk(x, df=4, intercept=True, b=0)]
    for basis, expected in zip(ours, R["nsk"], strict=True):
        np.testing.assert_allclose(basis, expected, atol=1e-9)


def test_plot_rates():
    new = pd.DataFrame(CELLS)
    ax = lx.plot.rates(fit(scale=1000), new, x="age", by="x")
    np.testing.assert_allclose(ax.lines[1].get_ydata(), 1000 * fit().predict(new)[4:], rtol=1e-6)
    assert (ax.get_ylabel(), ax.get_yscale(), len(ax.collections)) == ("Rate per 1,000", "log", 2)
    with pytest.raises(lx.LexisError, match="by="):
        lx.plot.rates(fit(), new, x="age")


def test_a_misspelt_column_does_not_cancel():
    with pytest.raises(lx.LexisError, match="Did you mean 'age'"):
        lx.ci_exp(fit(), [{"Age": 2, "x": 1}, {"Age": 1, "x": 0}])


def test_a_mask_as_subset():
    pd.testing.assert_series_equal(lx.wald(fit(), subset=[False, False, True]), lx.wald(fit(), subset="x"))


def test_cox_models_on_different_scales_are_not_compared(yearly):
    with pytest.raises(lx.LexisError, match="same time scale and strata"):
        lx.lr_test(lx.coxph_lexis(yearly, "1"), lx.coxph_lexis(yearly, "sex", time_scale="Age"))
