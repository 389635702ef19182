"""A cohort with late entry, tied times and two competing events, against the law that made it."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx

EFFECT, SHARE, N = 0.6, 0.4, 6000


def incidence(x, years):
    """It rises steeply at first, and follows Fine and Gray's model."""
    return 1 - (1 + SHARE * np.expm1(-np.sqrt(years))) ** np.exp(EFFECT * x)


@pytest.fixture(scope="module")
def cohort():
    random = np.random.default_rng(3)
    x = random.integers(0, 2, N)
    share = -np.expm1(np.log1p(-random.random(N)) / np.exp(EFFECT * x)) / SHARE
    years = np.where(share < 1, np.log1p(-np.minimum(share, 1 - 1e-12)) ** 2, random.exponential(3, N))
    days, first = np.ceil(years * 365.25), random.integers(0, 400, N) * (random.random(N) < 0.4)
    last = first + random.integers(100, 3000, N)
    end = np.where(days > last, "Well", np.where(share < 1, "Ill", "Dead"))
    return pd.DataFrame({"x": x, "first": first, "last": np.minimum(days, last), "end": end})[days > first]


def analyse(L):
    at = pd.to_timedelta([365.25, 4 * 365.25], unit="D")
    model, cox = lx.fine_gray(L, "x", to="Ill"), lx.coxph_lexis(L, "x", to="Ill")
    return {
        "effect": model.summary(),
        "model": model.cumulative_incidence({"x": [0, 1]}, at),
        "observed": lx.aalen_johansen(L, by="x").at(at).query("state == 'Ill'"),
        "cox": cox.summary(),
        "sampled": lx.clogit(L.sample_controls(3, to="Ill", seed=1), "x").summary(),
        "curve": cox.coarsen(pd.Timedelta(days=365.25)).survival({"x": 1}, at, start=at[0] / 4),
        "tests": pd.DataFrame([lx.log_rank(L, by="x", to="Ill"), lx.ph_test(cox, L).iloc[0]]).set_axis(
            ["estimate", "df", "se"], axis=1
        ),
    }


def test_the_truth_comes_back_in_any_unit_split_and_order(cohort):
    def follow(per, **options):
        times = {"entry": {"t": cohort["first"] / per}, "exit": {"t": cohort["last"] / per}}
        return lx.Lexis(cohort, **times, exit_status="end", states=["Well", "Ill", "Dead"], **options)

    found, truth = analyse(follow(365.25)), incidence(np.array([0, 0, 1, 1]), np.array([1, 4, 1, 4]))
    for name, expected in {
        "effect": EFFECT,
        "model": truth,
        "observed": truth,
        "sampled": found["cox"]["estimate"],
    }.items():
        assert (np.abs(found[name]["estimate"] - expected) < 3 * found[name]["se"]).all(), name
    in_days = analyse(follow(1, time_unit="days").split(t=[30, 100, 1000]).sample(frac=1, random_state=1))
    for name, table in found.items():
        np.testing.assert_allclose(
            in_days[name][["estimate", "se"]], table[["estimate", "se"]], rtol=1e-6, err_msg=name
        )
