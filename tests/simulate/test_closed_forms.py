"""Simulation against known answers."""

import numpy as np
import pytest
from scipy.linalg import expm

import lexis as lx
from tests.helpers import shares, starting
from tests.simulate.checks import assert_inverts

N = 400_000
NOISE = 4 * 0.5 / np.sqrt(N)


def test_competing_constant_rates():
    sim = lx.sim_lexis({"A": {"B": 0.1, "C": 0.3, "D": 0}}, starting(), n=N, t_range=5, seed=1)
    times = np.arange(6)
    left = 1 - np.exp(-0.4 * times)
    np.testing.assert_allclose(shares(sim, times).T, [1 - left, left / 4, 3 * left / 4, 0 * left], atol=NOISE)


def test_recurrent_states_match_the_matrix_exponential():
    sim = lx.sim_lexis({"A": {"B": 0.5, "C": 0.05}, "B": {"A": 1, "C": 0.2}}, starting(), n=N, t_range=8, seed=2)
    generator = np.array([[-0.55, 0.5, 0.05], [1, -1.2, 0.2], [0, 0, 0]])
    np.testing.assert_allclose(shares(sim, [1, 8]), [expm(generator * t)[0] for t in (1, 8)], atol=NOISE)


@pytest.mark.parametrize("shape", [0.3, 0.5, 1.5, 4])
@pytest.mark.parametrize("t_range", [3, 500])
def test_weibull_function(shape, t_range):
    assert_inverts(lambda d: shape * d["t"] ** (shape - 1) / 2**shape, lambda t: (t / 2) ** shape, t_range)


def test_weibull_in_time_since_entry_restarts_at_each_entry():
    model = {"A": {"B": 2}, "B": {"A": lambda d: 2 * d["since"]}}
    sim = lx.sim_lexis(model, starting(time_since={"since": "B"}), n=20_000, t_range=12, seed=3)
    stays = sim[(sim["lex_Cst"] == "B") & (sim["t"] < 8)]
    assert (stays["since"] == 0).all()
    assert len(stays) > 100_000
    for t in (0.5, 1, 1.5):
        assert (stays["lex_dur"] > t).mean() == pytest.approx(np.exp(-(t**2)), abs=0.006)
    assert sim.groupby("lex_id").head(1)["since"].isna().all()


def test_time_already_spent_in_a_state():
    init = starting(time_since={"ill": "A"}, ill=2.0)
    assert_inverts(lambda d: 0.2 * d["ill"], lambda t: 0.1 * ((t + 2) ** 2 - 4), 10, init)


@pytest.mark.parametrize("rate", [0.046, lambda d: 0.046 * d["lex_dur"], lambda d: 0.046])
@pytest.mark.parametrize("time_pts", [None, [0, 0.1, *range(1, 13)]])
def test_a_constant_rate_in_any_form_and_on_an_uneven_grid(rate, time_pts):
    assert_inverts(rate, lambda t: 0.046 * t, 12, time_pts=time_pts, atol=1e-9)


def test_a_function_with_yearly_steps():
    def cumulative(t):
        years = np.floor(t)
        return 0.001 * (years * (years - 1) / 2 + years * (t - years))

    assert_inverts(lambda d: 0.001 * np.floor(d["t"]), cumulative, 64)


@pytest.mark.parametrize(("t_range", "time_pts"), [(50, None), (5000, [0, 21.3, 21.4, 5000])])
def test_a_narrow_peak_is_not_missed(t_range, time_pts):
    def rate(d):
        return 5.0 * ((d["t"] >= 21.3) & (d["t"] < 21.4))

    assert_inverts(rate, lambda t: 5 * np.clip(t - 21.3, 0, 0.1), t_range, time_pts=time_pts)


def test_a_rate_that_overflows_long_after_everybody_left():
    assert_inverts(lambda d: 0.01 * np.exp(d["t"]), lambda t: 0.01 * np.expm1(np.minimum(t, 50)), 1e5)
