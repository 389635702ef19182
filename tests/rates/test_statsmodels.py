"""A statsmodels fit gives its true rate, 0.2, or says why it may not."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import lexis as lx

POISSON = sm.families.Poisson()
NEW = pd.DataFrame({"Age": [60.0], "sex": "F"})


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    events, age = rng.integers(1, 9, 60), rng.uniform(50, 80, 60)
    years = events / (0.2 * np.exp(0.03 * (age - 60)))
    return pd.DataFrame({"D": events, "Age": age, "Y": years, "ref": age**2 / 1e6, "sex": ["F", "M"] * 30})


def fitted(data, formula="D ~ Age", **time):
    time = {name: np.asarray(values) for name, values in (time or {"exposure": data["Y"]}).items()}
    if formula is None:
        return sm.GLM(data["D"], sm.add_constant(data[["Age"]]), POISSON, **time).fit(method="newton")
    return smf.glm(formula, data, family=POISSON, **time).fit(method="newton")


def rate_of(result):
    return lx.rates.as_rate(result).rate(NEW)[0]


# The data fit exactly, which statsmodels remarks on.
pytestmark = pytest.mark.filterwarnings("ignore:Perfect separation", "ignore:.* fitting did not converge")


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: fitted(d, offset=np.log(d["Y"] / 1000)),
        lambda d: fitted(d, exposure=d["Y"] / 1000, offset=np.zeros(60)),
        lambda d: fitted(d.assign(stop=d["Age"] + d["Y"]).drop(columns="Y"), offset=np.log(d["Y"])),
        lambda d: fitted(d.assign(lex_dur=d["Y"], days=d["Y"] * 365.25), offset=np.log(d["Y"] * 365.25)),
        lambda d: fitted(d, None),
        lambda d: fitted(d.assign(sex=d["sex"].where(d.index % 7 > 0)), "D ~ bs(Age, df=5) + sex"),
    ],
)
def test_a_known_unit_gives_the_rate(table, fit):
    assert rate_of(fit(table)) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda d: fitted(d, None, offset=np.log(d["Y"] / 1000)), "Nothing shows the unit.*exposure="),
        (lambda d: fitted(d, offset=np.log(d["Y"] * d["ref"])), r"Y \* ref .*ratios and not rates"),
        (lambda d: fitted(d.assign(E=d["Y"] * d["ref"]), exposure=d["Y"] * d["ref"]), "'E', which may be an expected"),
        (lambda d: fitted(d.assign(Yk=d["Y"] / 1000), exposure=d["Y"] / 1000), "may as well be 'Y'.*named lex_dur"),
        (lambda d: fitted(d.assign(Y=d["Y"] * 365.25), offset=np.log(d["Y"])), "divided it by 365.25"),
    ],
)
def test_a_unit_in_doubt_warns(table, fit, message):
    with pytest.warns(lx.LexisWarning, match=message):
        rate_of(fit(table))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda result, data: result.remove_data(), "remove_data.*as_rate on the fit before"),
        (lambda result, data: result._results.params.fill(np.nan), "NaN.*to_numpy"),
        (lambda result, data: result.model.fit_regularized(alpha=1e-3), "fit_regularized has no covariance"),
        (lambda result, data: data.__setitem__("Age", data["Age"] - 60), "changed after the fit"),
        (lambda result, data: data.__setitem__("sex", ["M", "F"] * 30), "changed after the fit"),
    ],
)
def test_a_spoilt_fit_is_refused_by_its_cause(table, spoil, message):
    table["D"] *= 1 + (table["sex"] == "M")
    result = fitted(table, "D ~ Age + sex")
    with pytest.raises(lx.LexisError, match=message):
        rate_of(spoil(result, table) or result)


@pytest.mark.parametrize("plain", [False, True])
def test_a_fit_knows_its_columns_and_itself(yearly, plain):
    data = yearly.assign(D=1 * yearly["lex_Xst"].isin(yearly.absorbing), band=yearly["Age"] // 10)
    data = pd.DataFrame(data) if plain else data
    one, other = (fitted(data, "D ~ Per + band + sex", exposure=data["lex_dur"]) for _ in range(2))
    first, again, separate = (lx.rates.as_rate(result).fit for result in (one, one, other))
    known = first._provenance
    assert (known.running, known.fixed, known.clocks["band"].scale) == (("Per",), ("sex",), "Age")
    assert first._identity == again._identity != separate._identity
