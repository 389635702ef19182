"""A steep rate, late entry and an independent generator: the fit in continuous time comes back to the truth."""

import numpy as np

from tests.analyses import steep_onset


def test_the_state_probabilities_come_back():
    found, truth = steep_onset.predicted(steep_onset.cohort(40_000, seed=1), 200, seed=1), steep_onset.truth()
    se = (found["upper"] - found["lower"]) / 3.92
    assert (np.abs(found["estimate"] - truth) < 3 * se).all()
    assert se.max() < 0.004
