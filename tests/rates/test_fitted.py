import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import lexis as lx
from lexis import Ns  # noqa: F401
from tests.simulate.checks import assert_same_lives, run


@pytest.mark.parametrize(
    ("formula", "compiles"),
    [
        ("sex + region", True),
        ("Ns(Age, df=3) + I(Per - 2000) + lex_Cst", True),
        ("Ns(Age - DMdur, df=3) + log(DMdur + 0.05) + I(Age**2)", True),
        ("sex * Ns(Age, df=2) * lex_Cst + w:DMdur + region:Ns(w, df=2):Per", True),
        ("I(Age > 70) + I(floor(DMdur / 2.1)) + pd.cut(Per, [1900, 2003, 2100]) + Age:I(Age > 70)", True),
        ("sqrt(DMdur) + offset(Age / 12)", True),
        ("Age * DMdur", True),
        ("Age + I(t_Ins.fillna(0))", True),
        ("abs(Age - 5 * DMdur - 40)", False),
    ],
)
def test_the_compiled_and_general_paths_agree(yearly, formula, compiles):
    fit = lx.glm_lexis(yearly, formula, scale=100)
    sim, compiled = run(fit, yearly)
    assert compiled == compiles
    assert_same_lives(sim, run(lambda d: fit.predict(d), yearly)[0])


@pytest.fixture
def data(yearly):
    return yearly.assign(dead=yearly["lex_Xst"].isin(yearly.absorbing).astype(int))


@pytest.mark.parametrize(
    "time",
    [
        lambda d: {"exposure": d["lex_dur"]},
        lambda d: {"offset": np.log(d["lex_dur"])},
        lambda d: {"offset": np.log(d["lex_dur"] / 1000)},
    ],
)
def test_a_statsmodels_glm_is_the_same_rate(data, time):
    knots = [50, 70, 85]
    formula = "Ns(Age, knots=knots) + C(region) + sex"
    own = lx.glm_lexis(data, formula)
    theirs = smf.glm(f"dead ~ {formula}", data, family=sm.families.Poisson(), **time(data)).fit()
    knots = None  # noqa: F841
    sim, compiled = run(theirs, data)
    assert compiled
    assert_same_lives(sim, run(own, data)[0])
    assert len(pickle.dumps(lx.Transitions({"DM": {"Dead": theirs}}))) < 6000


def test_statsmodels_with_dropped_rows_a_repeated_index_and_an_unused_level(data):
    data = data.set_index(data["lex_id"].to_numpy())
    data["region"] = pd.Categorical(data["region"], ["none", "east", "north", "west"])
    options = {"family": sm.families.Poisson(), "exposure": data["lex_dur"].to_numpy()}
    with pytest.warns(Warning) if sm.__version__ >= "0.15" else np.errstate():
        rate = lx.rates.as_rate(smf.glm("dead ~ t_Ins + region", data, **options).fit())
    treated = data[data["t_Ins"].notna()]
    np.testing.assert_allclose(rate.rate(treated), lx.glm_lexis(treated, "t_Ins + region").predict(treated), rtol=1e-5)
    with pytest.raises(lx.LexisError, match="no level 'none'"):
        rate.rate(treated.assign(region="none"))


def test_statsmodels_without_a_formula(data):
    theirs = sm.GLM(data["dead"], sm.add_constant(data[["Age"]]), sm.families.Poisson(), exposure=data["lex_dur"]).fit()
    own = lx.glm_lexis(data, "Age")
    for result in (theirs, own.to_statsmodels()):
        np.testing.assert_allclose(lx.rates.as_rate(result).rate(data), own.predict(data), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda d: {"family": sm.families.Binomial()}, "must be Poisson"),
        (lambda d: {"family": sm.families.Poisson()}, "no exposure or offset"),
        (
            lambda d: {"family": sm.families.Poisson(), "exposure": d["lex_dur"] * d["w"]},
            "not the log of the risk time",
        ),
    ],
)
def test_statsmodels_fits_that_are_no_rate(data, options, message):
    with pytest.raises(lx.LexisError, match=message):
        lx.Transitions({"DM": {"Dead": smf.glm("dead ~ Age", data, **options(data)).fit()}})


def test_the_rate_protocol_and_register_rate(yearly):
    class ByAge:
        columns = ("Age",)

        def rate(self, frame):
            assert frame.columns.tolist() == ["Age"]
            return frame["Age"] / 1000

    class Foreign:
        divisor = 1000

    class Heir(Foreign):
        pass

    lx.register_rate(Foreign, lambda model: lambda d: d["Age"] / model.divisor)
    assert isinstance(ByAge(), lx.Rate)
    assert_same_lives(run(ByAge(), yearly)[0], run(Heir(), yearly)[0])


def test_a_statsmodels_fit_to_a_table_with_a_rescaled_offset():
    table = pd.DataFrame({"D": [19, 60, 6], "Y": [1000, 2000, 250], "x": [0, 1, 0]})
    fit = smf.glm("D ~ x", table, family=sm.families.Poisson(), offset=np.log(table["Y"] / 1000)).fit()
    np.testing.assert_allclose(lx.rates.as_rate(fit).rate(table), [0.02, 0.03, 0.02])
