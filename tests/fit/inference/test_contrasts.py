import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import reference

R = reference("after_fit")
DATA = pd.DataFrame(R["data"])


@pytest.fixture(scope="module")
def fit():
    L = lx.Lexis(DATA.assign(male=DATA["g"] == "a"), entry={"Age": "x", "fu": 0}, duration="y", exit_status="sick")
    return lx.glm_lexis(L.split(fu=range(20)), "fu + w + male")


def test_a_matrix_with_names_is_a_contrast(fit):
    matrix = pd.DataFrame([[0, 10, 0, 0], [0, 0, 1, 1]], index=["ten years", "both"], columns=fit.params.index)
    for given in (matrix, matrix.iloc[:, ::-1], matrix.iloc[:, 1:]):
        pd.testing.assert_series_equal(lx.ci_lin(fit, given)["estimate"], matrix @ fit.params, check_names=False)
    assert lx.ci_lin(fit, matrix.iloc[0, ::-1]).loc["ten years", "estimate"] == 10 * fit.params["fu"]
    assert lx.ci_lin(fit, {"fu": 10}, subset="fu")["estimate"][0] == 10 * fit.params["fu"]
    assert lx.wald(fit, matrix).equals(lx.wald(fit, matrix.to_numpy()))
    with pytest.raises(lx.LexisError, match="Did you mean 'male"):
        lx.ci_lin(fit, matrix.rename(columns={"male[T.True]": "maleTRUE"}))


def test_polars_frames_are_prediction_frames(fit):
    polars = pytest.importorskip("polars")
    new, other = {"fu": [1.0, 2.0], "w": [1, 1], "male": [True, False]}, {"fu": [0.0], "w": [1], "male": [True]}
    assert lx.ci_exp(fit, [polars.DataFrame(new), polars.DataFrame(other)]).equals(lx.ci_exp(fit, [new, other]))


@pytest.mark.parametrize("function", [lx.ci_cum, lx.ci_surv])
def test_each_group_starts_anew(fit, function):
    groups = [
        pd.DataFrame({"fu": np.arange(size) + 0.5, "w": 1, "male": male}) for size, male in [(3, True), (4, False)]
    ]
    alone = pd.concat([function(fit, group, intl=1) for group in groups], ignore_index=True)
    stacked = pd.concat(groups, ignore_index=True)
    pd.testing.assert_frame_equal(function(fit, stacked, intl=pd.Timedelta(days=365.25)), alone)
    mixed = stacked.sort_values("fu", kind="stable")
    pd.testing.assert_frame_equal(function(fit, mixed, intl=1, by="male").sort_index(), alone)
    with pytest.raises(lx.LexisError, match="by="):
        function(fit, mixed, intl=1)


def test_groups_may_differ_in_age_at_entry_alone(fit):
    paths = pd.DataFrame({"fu": [0.5, 1.5, 2.5] * 2, "w": 1, "male": True})
    paths["Age"] = paths["fu"] + np.repeat([50, 70], 3)
    np.testing.assert_allclose(lx.ci_cum(fit, paths, intl=1)["estimate"], np.tile(fit.predict(paths)[:3].cumsum(), 2))


def test_a_covariate_that_changes_along_a_life_starts_nothing(fit):
    path = pd.DataFrame({"fu": np.arange(6) + 0.5, "w": [1, 1, 2, 2, 1, 1], "male": True})
    np.testing.assert_allclose(lx.ci_cum(fit, path, intl=1)["estimate"], fit.predict(path).cumsum())
    with pytest.warns(lx.LexisWarning, match="does not advance by intl"):
        lx.ci_cum(fit, path.assign(fu=[0.5, 1.5, 2.5, 10.5, 11.5, 12.5]), intl=1)


def test_ci_ratio_equals_epi():
    first, second = pd.DataFrame({"estimate": [10], "lower": 7, "upper": 12.5}), [5, 4, 6.5]
    np.testing.assert_allclose(lx.ci_ratio(first, second), R["ratio"]["limits"], rtol=1e-6)
    np.testing.assert_allclose(lx.ci_ratio(2, 1, se1=0.1, se2=0.2).iloc[:, :3], R["ratio"]["logs"], rtol=1e-6)
    np.testing.assert_allclose(lx.ci_ratio(2, 1, se1=0.1, se2=0.2, log=False).iloc[:, :3], R["ratio"]["errors"], 1e-6)
    with pytest.raises(lx.LexisError, match="in that order"):
        lx.ci_ratio([10, 12, 7], second)


def test_ci_pred_serves_cox_models_and_statsmodels():
    from statsmodels.formula.api import glm
    from statsmodels.genmod.families import Binomial

    cox = lx.coxph_lexis(lx.Lexis(DATA, duration="y", exit_status="sick"), "x")
    np.testing.assert_allclose(lx.ci_pred(cox, {"x": 1}), lx.ci_exp(cox))
    ours = lx.ci_pred(lx.glm(DATA, "sick ~ x + g", family="binomial"), R["new"])
    np.testing.assert_allclose(
        lx.ci_pred(glm("sick ~ x + g", DATA, family=Binomial()).fit(), R["new"]), ours, rtol=1e-4
    )


def test_a_repeated_grid_starts_anew_in_a_fit_that_knows_no_time_scale():
    fit = lx.poisreg(DATA, "x + g", events="count", time="y")
    new = {"x": [50, 62, 74] * 2, "g": list("aaabbb")}
    np.testing.assert_allclose(
        lx.ci_cum(fit, new, intl=1)["estimate"], fit.predict(new).groupby(np.array(new["g"])).cumsum()
    )
