import numpy as np
import pytest

import lexis as lx
from tests.helpers import reference


def test_matches_mgcv(yearly):
    fit = lx.gam_lexis(yearly, "s(Age) + sex")
    np.testing.assert_allclose(
        lx.ci_pred(fit, {"Age": range(40, 91, 10), "sex": "M"}), reference("survival")["gam"], rtol=0.02
    )


def test_each_group_gets_the_smoothness_that_it_needs():
    random = np.random.default_rng(1)
    x, wavy = random.uniform(0, 6, 20_000), random.random(20_000) < 0.5
    waiting = random.exponential(np.exp(-np.where(wavy, np.sin(2 * x), 0.1 * x)))
    L = lx.Lexis({"x": x, "wavy": wavy}, duration=waiting, exit_status=np.ones(len(x), int))
    fit, grid = lx.gam_lexis(L, "wavy + wavy:s(x, k=15)"), np.linspace(0.2, 5.8, 30)
    np.testing.assert_allclose(np.log(fit.predict({"x": grid, "wavy": True})), np.sin(2 * grid), atol=0.1)
    np.testing.assert_allclose(np.log(fit.predict({"x": grid, "wavy": False})), 0.1 * grid, atol=0.05)
    assert 10 < fit.nobs - fit.df_resid < 22


def test_a_smooth_is_never_fitted_without_its_penalty(yearly):
    with pytest.raises(lx.LexisError, match="no function 's'"):
        lx.glm_lexis(yearly, "s(Age)")
    with pytest.raises(lx.LexisError, match="Lower k"):
        lx.gam_lexis(yearly, "s(w)")
