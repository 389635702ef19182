"""Smooths in continuous time, against mgcv on a very fine split."""

import numpy as np
import pytest

import lexis as lx
from tests.fit.continuous.cohorts import assert_same_fit
from tests.helpers import reference


@pytest.mark.parametrize("formula", ["s(Age) + s(DMdur) + sex", "te(Age, DMdur) + sex"])
def test_within_a_fifth_of_a_standard_error_of_mgcv(cut_up, formula):
    expected, fit = reference("continuous"), lx.fit_rate(cut_up, formula)
    ours, theirs = lx.ci_lin(fit, expected["new"]), expected[formula]
    assert np.abs((ours["estimate"] - theirs["estimate"]) / theirs["se"]).max() < 0.2
    np.testing.assert_allclose(ours["se"], theirs["se"], rtol=0.1)
    assert fit.nobs - fit.df_resid == pytest.approx(theirs["edf"], abs=0.3)


def test_a_smooth_is_the_same_after_a_split_and_after_storing(cut_up, tmp_path):
    fit = lx.fit_rate(cut_up, "s(Age, k=6) + sex", to="Ins")
    split = cut_up.split(Per=[2000, 2005]).sample(frac=1, random_state=1)
    assert_same_fit(lx.fit_rate(split, "s(Age, k=6) + sex", to="Ins"), fit, 1e-5)
    lx.save_model(fit, tmp_path / "fit.json")
    assert lx.load_model(tmp_path / "fit.json").smooths().equals(fit.smooths())
