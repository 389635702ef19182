"""Singular terms, terms in two scales and conditions: each compiles, and inverts its integral by quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline

import lexis as lx
from lexis.simulate._cohort import Cohort
from lexis.simulate._compiled_path import CompiledPath
from tests.helpers import starting
from tests.simulate.checks import assert_inverts

SCALES = ["t", "Age", "Per", "ill"]


@pytest.fixture(scope="module")
def counts():
    """A synthetic table whose rate falls steeply with t, and bends in Age and Per together."""
    random, size = np.random.default_rng(1), 3000
    table = pd.DataFrame({"t": 10 * random.random(size) ** 3, "Age": random.uniform(50, 80, size)})
    table["Per"], table["x"] = random.uniform(1995, 2015, size), random.normal(size=size)
    table["sex"], table["lex_Cst"] = random.choice(["F", "M"], size), random.choice(["A", "Ill"], size)
    table["ill"] = np.where(random.random(size) < 0.5, np.nan, random.uniform(0, 12, size))
    bend = np.sin(table["Age"] / 5) * np.cos(table["Per"] / 4) + 0.1 * table["ill"].fillna(-3)
    table["D"] = random.poisson(15 * table["t"] ** (-0.5 + 0.1 * (table["sex"] == "M")) * np.exp(bend))
    return table.assign(Y=25.0)


def check(rate, compiles=True, atol=2e-5, **values):
    values = {"t": 0.0, "Age": 61.0, "Per": 1999.5, "ill": np.nan, "sex": "M", "x": 0.7} | values
    init = lx.initial(values, state="A", time_scales=SCALES)
    path = lx.Transitions({"A": {"B": rate}}).prepare(lx.Run(init, 10)).exits[0][0].path
    assert isinstance(path, CompiledPath) == compiles
    root = np.linspace(0, 10 ** (1 / 8), 8001)  # In the eighth root of time, the integrand is smooth at 0.
    frame = pd.DataFrame(values | {name: values[name] + root[1:] ** 8 for name in SCALES}).assign(lex_Cst="A")
    integrand = np.append(0, lx.rates.as_rate(rate).rate(frame) * 8 * root[1:] ** 7)
    integral = CubicSpline(root, cumulative_simpson(integrand, x=root, initial=0))
    assert_inverts(rate, lambda t: integral(t ** (1 / 8)), 10, init, atol=atol)
    persons = Cohort(init, ["A", "B"], ["B"], 10).one_each(np.zeros(3, int)).persons(0)
    if compiles:
        lengths = np.array([0, 1e-3, 10])
        gathered = path.invert(persons, np.full(3, np.inf), lengths)[1]
        np.testing.assert_allclose(gathered, integral(lengths ** (1 / 8)), rtol=3e-5, atol=1e-12)


def fitted(counts, formula):
    return lx.poisreg(counts, formula, events="D", time="Y")


@pytest.mark.parametrize("start", [0, 1e-12, 0.3])
@pytest.mark.parametrize(
    "formula",
    [
        "log(t) + x",
        "log(t) * sex + log(t):x + Ns(Age, df=3)",
        "log(t) + t + sqrt(t) + I(t * log(t))",
        "sqrt(t) + I(t**0.1)",
        "Ns(log(t), df=4) * sex",
    ],
)
def test_singular_terms(counts, formula, start):
    check(fitted(counts, formula), t=start)


def test_sums_and_products_of_powers(counts):
    weibull = lx.rates.weibull
    check(weibull(0.3, 200, time_scale="t") + weibull(3, 8, time_scale="ill") + 0.02, ill=0.0)
    check(weibull(0.7, 2, time_scale="t") * weibull(0.8, 1, time_scale="ill"), ill=0.0)
    check(weibull(0.7, 2, time_scale="t") * weibull(2.5, 9, time_scale="ill"), ill=2.0)
    check(fitted(counts, "log(t):Age"), compiles=False, atol=2e-4)


@pytest.mark.parametrize(
    "formula",
    [
        "Ns(Age, df=4) * Per",
        "Ns(Age, df=4) * Ns(Per, df=3) * sex + log(t)",
        "te(Age, Per)",
        "I((Age - 60) * (Per - 2000)):x",
        "I(t / Age) + log(Age + t)",
    ],
)
def test_terms_in_two_scales(counts, formula):
    check(fitted(counts, formula))


@pytest.mark.parametrize("ill", [np.nan, 0.0, 1.5])
@pytest.mark.parametrize(
    "formula",
    [
        "Ns(ill.fillna(0), knots=[0, 1, 4, 9]) + ill.isna()",
        "Ns(ill.fillna(0), knots=[0, 1, 4, 9]) * Age * sex",
        "log(ill.fillna(5))",
        "ifelse(lex_Cst == 'Ill', t, Age / 10) + I((lex_Cst == 'A') * ill.fillna(20))",
    ],
)
def test_missing_scales_and_conditions_on_the_state(counts, formula, ill):
    check(fitted(counts, formula), ill=ill)


def test_what_no_few_products_match_takes_the_general_path(counts):
    check(fitted(counts, "abs(Age - 55 - 2 * t)"), compiles=False, atol=2e-4)


def test_a_rate_without_an_integral_is_refused():
    table = pd.DataFrame({"t": [1, 2, 4], "D": [64, 16, 4], "Y": 100})
    fit = lx.poisreg(table, "log(t)", events="D", time="Y")
    with pytest.raises(lx.LexisError, match="so is its integral.*above -1"):
        lx.sim_lexis({"A": {"B": fit}}, starting())
    assert_inverts(fit, lambda t: 0.64 * (1 - 1 / (1 + t)), 10, starting(t=1), atol=2e-5)


@pytest.mark.parametrize("slope", [-0.5, 0, 1e-9, 0.4])
def test_gompertz_in_closed_form(slope):
    def cumulative(t):
        return 0.3 * np.exp(slope * 2) * (np.expm1(slope * t) / slope if slope else t)

    assert_inverts(lx.rates.gompertz(slope, 0.3, time_scale="t"), cumulative, 10, starting(t=2), atol=1e-12)


@pytest.mark.parametrize(("shape", "start"), [(0.05, 0), (0.5, 1e-30), (1, 3), (2.5, 0), (0.9, 1e4)])
def test_weibull_in_closed_form(shape, start):
    def cumulative(t):
        return ((start + t) / 4) ** shape - (start / 4) ** shape

    assert_inverts(lx.rates.weibull(shape, 4, time_scale="t"), cumulative, 10, starting(t=start), atol=1e-11)


def test_a_weibull_rate_fitted_from_0_gives_back_its_lives():
    times = 5 * np.random.default_rng(1).weibull(0.4, 20_000)
    times = np.maximum(times, 1e-7)
    L = lx.Lexis(entry={"t": 0}, duration=np.minimum(times, 8), exit_status=times < 8, states={False: "A", True: "B"})
    fit = lx.fit_rate(L, "log(t)", progress=False)
    level, shape = np.exp(fit.params.iloc[0]), fit.params.iloc[1] + 1
    assert shape == pytest.approx(0.4, abs=0.01)
    assert_inverts(fit, lambda t: level * t**shape / shape, 8, atol=1e-10)
