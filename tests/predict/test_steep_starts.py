"""Weibull rates whose events come before the shortest cell ends, against quadrature in the logarithm of time."""

import numpy as np
import pytest
from scipy.integrate import quad

import lexis as lx
from tests.helpers import starting

END = 5


def steep_model(place, shapes, scale):
    """The model, its starting person, and the true risk of C."""
    first, second = (lx.rates.weibull(k, scale, time_scale="u" if place == "stay" else "t") for k in shapes)

    def density(x):
        one, two = ((np.exp(x) / scale) ** k for k in shapes)
        if place == "chain":
            return shapes[0] * one * np.exp(-one) * -np.expm1(two - (END / scale) ** shapes[1])
        return shapes[1] * two * np.exp(-one - two) * (1 if place == "start" else -np.expm1(np.exp(x) - END))

    truth = quad(density, -740, np.log(END), points=[-200, -60, -35, -25, -10], limit=200)[0]
    if place == "stay":
        return {"A": {"S": 1.0}, "S": {"B": first, "C": second}}, starting("A", {"u": "S"}), truth
    model = {"A": {"B": first, "C": second}} if place == "start" else {"A": {"B": first}, "B": {"C": second}}
    return model, starting(), truth


def risk(result):
    return result.survival("C")["estimate"].iloc[-1]


@pytest.mark.parametrize(
    ("place", "shapes", "scale"),
    [("start", (0.02, 0.05), 1), ("start", (0.5, 2), 1e-12), ("stay", (0.02, 0.05), 1), ("chain", (0.05, 0.1), 1)],
)
def test_unlike_steep_starts_are_simulated(place, shapes, scale):
    model, start, truth = steep_model(place, shapes, scale)
    result = lx.predict_states(model, start, END, n=20_000, seed=1, progress=False)
    assert result.method != "exact"
    assert risk(result) == pytest.approx(truth, abs=4 * np.sqrt(truth * (1 - truth) / 20_000))


def test_the_exact_method_warns_and_its_bound_holds():
    model, start, truth = steep_model("start", (0.02, 0.05), 1)
    with pytest.warns(lx.LexisWarning, match="accurate only to about"):
        result = lx.predict_states(model, start, END, method="exact")
    assert abs(risk(result) - truth) < result.numerical_error


@pytest.mark.parametrize("shapes", [(0.05, 0.05), (0.05, 1), (0.3, 0.5)])
def test_starts_that_a_cell_shares_rightly_are_solved(shapes):
    model, start, truth = steep_model("start", shapes, 1)
    result = lx.predict_states(model, start, END)
    assert result.method == "exact"
    assert abs(risk(result) - truth) < result.numerical_error < 1e-3
