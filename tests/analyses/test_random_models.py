"""On random models the solver, the simulation and an independent oracle agree within the errors that they report."""

import numpy as np
import pytest

from tests.analyses import oracle
from tests.analyses.random_models import Generator, gaps

# Two of each family always run. A few models with many Cox jumps take seconds each, and are left to the benchmark.
QUICK, COSTLY = (0, 1, 2, 7, 8, 9), (20, 21, 27, 29, 30, 33)
SEEDS = [k if k in QUICK else pytest.param(k, marks=pytest.mark.slow) for k in range(42) if k not in COSTLY]
SEEDS.append(846)  # Its convergence turns from first to second order on the last grids.


@pytest.mark.parametrize("seed", SEEDS)
def test_the_methods_agree_in_any_unit_and_for_any_times(seed):
    found = gaps(seed)
    assert found["method"] == "exact"
    assert found["error"] < 3e-4
    assert found["days / error"] < 1
    assert found["simulated z"] < 4.5
    if found["family"] == "free":
        assert found["oracle z"] < 4.5
    else:
        assert found["oracle / error"] < 1
        assert found["relative"] < 0.005


@pytest.mark.parametrize("seed", [1, 4, 7])
def test_the_oracles_agree_with_each_other(seed):
    made = Generator(seed)
    simulated, errors = oracle.by_thinning(made.model, made.times, 20_000, np.random.default_rng(seed))
    for name, values in oracle.by_quadrature(made.model, made.times).items():
        assert (np.abs(values - simulated[name]) < 4 * errors[name] + 3e-4).all(), name
