"""Life tables in the forms that statistics offices publish, against the Gompertz law that made them."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import lexis as lx
from lexis.models import life_table_survivors
from tests.models.chronic.chains import Chain, gompertz

AGES = np.array([0, 1, *range(5, 90, 5)])
LABELS = ["<1", "1\u20134", *(f"{age}-{age + 4}" for age in AGES[2:-1]), "85 and over"]


def abridged():
    ends = np.r_[AGES[1:], 130]
    alive, years = gompertz(AGES), np.array([quad(gompertz, *pair)[0] for pair in zip(AGES, ends, strict=True)])
    dead = alive - gompertz(ends)
    columns = {"lx": 1e5 * alive, "Lx": 1e5 * years, "nqx": dead / alive, "m(x,n)": dead / years}
    columns |= {"ax": (years - (ends - AGES) * gompertz(ends)) / dead, "ex": years[::-1].cumsum()[::-1] / alive}
    return pd.DataFrame({"Age": LABELS, **columns})


@pytest.mark.parametrize("columns", [["m(x,n)"], ["m(x,n)", "ax"], ["lx", "Lx"], ["nqx", "ax", "ex"], ["lx", "m(x,n)"]])
def test_an_abridged_table_with_an_open_last_group(columns):
    table = abridged()[["Age", *columns]].iloc[::-1]
    ages = [3, 40, 62, 78.5, 85]
    np.testing.assert_allclose(life_table_survivors(table, ages=ages), gompertz(ages), atol=5e-4)
    breaks = [20, 45, 62, 80, 85]
    means = [quad(gompertz, *pair)[0] / (pair[1] - pair[0]) for pair in pairwise(breaks)]
    np.testing.assert_allclose(life_table_survivors(table, breaks=breaks), means, atol=5e-4)
    mean_life = abridged()["ex"].iloc[-1]
    beyond = life_table_survivors(table, breaks=[80, 85, np.inf])[85]
    assert beyond == pytest.approx(gompertz(85) / np.e, rel=0.005)
    assert life_table_survivors(table, ages=[90]).item() == pytest.approx(gompertz(85) * np.exp(-5 / mean_life), 0.005)


def test_a_constant_rate_gives_the_exponential():
    survivors = life_table_survivors({"age": [0, 1, 5, 20], "mx": 0.1}, ages=[1, 3, 12.5, 20, 30])
    np.testing.assert_allclose(survivors, np.exp(-0.1 * survivors.index), rtol=1e-4)


@pytest.mark.parametrize("labels", [["60-64", "65-74"], ["60-65", "65-75"]])
def test_labels_give_the_last_width(labels):
    assert life_table_survivors({"age": labels, "qx": [0.5, 0.5]}).to_dict() == {60: 1, 65: 0.5, 75: 0.25}


def test_an_open_group_without_a_rate_is_not_guessed_in_silence():
    table = abridged()[["Age", "nqx"]]
    with pytest.raises(lx.LexisError, match="covers the ages 0 to 85"):
        life_table_survivors(table, ages=[85], width=5)
    with pytest.raises(lx.LexisError, match="gives no open group"):
        life_table_survivors(table, breaks=[80, np.inf])
    with pytest.warns(lx.LexisWarning, match="at age 85, has a qx of 1"):
        life_table_survivors(table.assign(Age=AGES, nqx=table["nqx"].round(6)), ages=[85], width=5)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"age": [60, 70], "mx": [9, 25]}, {}, "not per 1,000"),
        ({"age": ["60", "Total"], "mx": 0.1}, {}, "'Total' is not like"),
        ({"age": [60, 70], "mx": 0.1}, {"width": [5, 10]}, "as breaks"),
        ({"age": [60, 70], "mx": 0.1}, {"width": 5, "breaks": [60, 70]}, "either"),
    ],
)
def test_bad_tables(table, options, message):
    with pytest.raises(lx.LexisError, match=message):
        life_table_survivors(table, **options)


def test_a_missing_row_is_refused():
    with pytest.raises(lx.LexisError, match="no row between '65-69' and '75-79'"):
        life_table_survivors({"age": ["60-64", "65-69", "75-79"], "qx": [0.1, 0.15, 0.3]})


@pytest.mark.parametrize(("options", "message"), [({"width": 5}, "ends at 65.*starts at 70"), ({}, "lower limits")])
def test_survivors_for_other_groups_than_the_surveys(options, message):
    records = {"age": np.repeat([62, 72, 82], 10), "C": np.tile(np.arange(10), 3) < np.repeat([1, 2, 3], 10)}
    prevalence = lx.models.survey_prevalence(records, conditions=["C"], breaks=[60, 70, 80, 90])
    table = {"age": np.arange(60, 100), "qx": 0.01 * 1.1 ** np.arange(40)}
    with pytest.warns(lx.LexisWarning, match=f"{message}.*the same breaks"):
        Chain.from_prevalence(prevalence, life_table_survivors(table, **options), conditions=["C"])
