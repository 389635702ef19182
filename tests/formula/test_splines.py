import numpy as np
import pytest

import lexis as lx
from tests.helpers import reference

X, K = [0, 1, 2.5, 4, 6, 9, 12], [1, 3, 5, 10]
OPTIONS = {
    "knots": {"knots": K[::-1]},
    "two_knots": {"knots": [1, 10]},
    "df": {"df": 3},
    "df_intercept": {"df": 3, "intercept": True},
    "ref": {"knots": K, "ref": 4},
    "intercept": {"knots": K, "intercept": True},
    "ref_intercept": {"knots": K, "ref": 4, "intercept": True},
    "flat_low": {"knots": K, "fixsl": (True, False)},
    "flat_high": {"knots": K, "fixsl": (False, True)},
    "flat_both": {"knots": K, "fixsl": (True, True), "ref": 4},
    "detrend": {"knots": K, "detrend": True},
    "detrend_weights": {"knots": K, "detrend": range(1, 8)},
    "boundary": {"knots": [3, 5], "boundary_knots": [0, 11]},
}


@pytest.mark.parametrize("case", OPTIONS)
def test_basis_matches_epi(case):
    np.testing.assert_allclose(lx.Ns(X, **OPTIONS[case]), reference("main_job")["splines"][case], atol=1e-10)


def test_linear_beyond_the_outer_knot_and_missing_stays_missing():
    basis = lx.Ns([80, 81, 82, 120, np.nan], knots=[40, 60, 80])
    np.testing.assert_allclose(basis[:4], basis[0] + np.outer([0, 1, 2, 40], basis[1] - basis[0]))
    assert np.isnan(basis[4]).all()


@pytest.mark.parametrize(("options", "message"), [({}, "knots or df"), ({"knots": [1, 1, 2]}, "all differ")])
def test_bad_knots(options, message):
    with pytest.raises(lx.LexisError, match=message):
        lx.Ns(X, **options)
