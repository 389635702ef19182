"""From a synthetic survey to healthy life expectancy."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.fit.panel.surveys import COLUMNS, STATES, TRUTH, formulas, forward, healthy_years, lives, survey, visits_of


def test_visits_two_years_apart_give_the_truth_with_joint_intervals():
    fit = lx.fit_panel(survey(3000, 1), formulas(), **COLUMNS, progress=False)
    assert lx.wald(fit, h0=np.ravel(list(TRUTH.values())))["p"] > 0.01
    woman = lx.initial({"Age": 65, "male": 0}, state="Well", time_scales=["Age"])
    found = lx.predict_states(fit, woman, [40], draws=2000, seed=1, progress=False).value(states={"Well": 1}).iloc[0]
    assert found["lower"] < healthy_years() < found["upper"]

    def years(params):
        rates = dict(zip(TRUTH, params.reshape(4, 3), strict=True))
        return forward(lambda a, b, age: rates[a, b][0] + rates[a, b][1] * (age - 70), [1, 0, 0], 65, 105)[3]

    params = fit.params.to_numpy()
    assert found["estimate"] == pytest.approx(years(params), abs=2e-3)
    slopes = np.array([years(params + step) - years(params) for step in 1e-5 * np.eye(12)]) / 1e-5
    assert (found["upper"] - found["lower"]) / 3.92 == pytest.approx(
        np.sqrt(slopes @ fit.cov_params() @ slopes), rel=0.05
    )


@pytest.mark.slow
def test_frequent_visits_approach_the_fit_to_exact_times():
    stays = lives(400, 2, 8)
    L = lx.Lexis(
        stays,
        entry={"Age": "a"},
        exit={"Age": "b"},
        entry_status=pd.Categorical.from_codes(stays["s"], STATES),
        exit_status=pd.Categorical.from_codes(stays["x"], STATES),
        id="id",
    )
    exact = pd.concat([lx.fit_rate(L, "I(Age - 70)", from_=a, to=b).summary() for a, b in TRUTH])
    gaps = []
    for gap in (1, 0.05):
        panel = lx.fit_panel(visits_of(stays, gap, 8), formulas("I(Age - 70)"), **COLUMNS, progress=False)
        gaps.append(np.abs((panel.params.to_numpy() - exact["estimate"]) / exact["se"]).max())
    assert gaps[1] < min(0.2, gaps[0] / 2)
    np.testing.assert_allclose(panel.bse, exact["se"], rtol=0.03)
