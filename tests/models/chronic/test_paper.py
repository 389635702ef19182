"""The chain against the tables of Denton and Spencer."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import REFERENCE
from tests.models.chronic.chains import CONDITIONS, Chain, as_inputs, published

# Tables 3 and 5, in percent.
VECTORS = pd.read_csv(REFERENCE / "chronic_state_vectors.csv", index_col=["sex", "scenario", "age"]).sort_index()
VECTORS.loc[("M", "ScD2", 70), "X"] = 21.96  # Printed as 22.00; Table 6 and the column's sum give 21.96.
TABLE_4 = {"M": [51.2, 12.6, 13.7, 10.8, 3.9, 1.9, 4.6, 1.3], "F": [63.6, 11.7, 9.4, 8.2, 2.0, 1.4, 3.0, 0.7]}
TABLE_6 = {
    ("M", 60): [89.49, 92.21, 90.83, 90.44, 92.93, 91.17, 90.60, 93.61, 91.50, 90.92],
    ("M", 70): [73.15, 79.61, 76.28, 75.32, 81.65, 77.19, 75.75, 83.46, 78.04, 76.49],
    ("F", 60): [93.76, 96.37, 95.03, 94.65, 95.81, 94.77, 94.34, 96.15, 94.93, 94.50],
    ("F", 70): [83.54, 90.18, 86.73, 85.56, 88.84, 86.10, 84.88, 90.05, 86.67, 85.39],
}
both_sexes = pytest.mark.parametrize("sex", ["M", "F"])


def scenarios(chain):
    kinds = [chain.eliminate, lambda c: chain.scale_incidence(c, 0.5), lambda c: chain.scale_mortality(c, 0.5)]
    return {f"Sc{name}{number}": kind(name) for name in CONDITIONS for number, kind in enumerate(kinds, 1)}


def test_table_1_has_36_admissible_flows():
    admissible = published().admissible
    assert list(admissible.index) == list(admissible.columns) == ["H", "C", "S", "D", "CS", "CD", "SD", "CSD", "X"]
    assert admissible.sum(axis=1).tolist() == [9, 5, 5, 5, 3, 3, 3, 2, 1]
    assert admissible.to_numpy().sum() == 36
    assert list(admissible.columns[admissible.loc["S"]]) == ["S", "CS", "SD", "CSD", "X"]


@both_sexes
def test_table_2_from_margins_alone(sex):
    table_2 = lx.datasets.load_chronic_conditions().set_index(["sex", "age", "from"]).xs(70, level="age").loc[sex]
    at_70 = VECTORS.loc[(sex, "Sc0", 70)]
    cohort = pd.DataFrame([at_70, at_70 @ table_2], index=[70, 75])
    chain = Chain.from_prevalence(*as_inputs(cohort), conditions=CONDITIONS)
    np.testing.assert_allclose(chain.matrix(70), table_2, atol=0.0005, rtol=0)


@both_sexes
def test_table_3(sex):
    expected = VECTORS.loc[(sex, "Sc0")]
    np.testing.assert_allclose(100 * published(sex).project().loc[expected.index], expected, atol=0.04, rtol=0)


@both_sexes
def test_table_4(sex):
    among_living = 100 * as_inputs(published(sex).project())[0].loc[70]
    # Half a unit of the one printed decimal, and the 0.04 that the rounded matrices are allowed.
    np.testing.assert_allclose(among_living, TABLE_4[sex], atol=0.05 + 0.04, rtol=0)


@both_sexes
def test_table_5(sex):
    table = published(sex).compare(scenarios(published(sex)), at=70).rename({"baseline": "Sc0"})
    expected = VECTORS.loc[sex].xs(70, level="age")
    assert len(expected) == 10
    np.testing.assert_allclose(100 * table.loc[expected.index, expected.columns], expected, atol=0.04, rtol=0)


@pytest.mark.parametrize(("sex", "age"), TABLE_6)
def test_table_6(sex, age):
    table = published(sex).compare(scenarios(published(sex)), at=age)
    np.testing.assert_allclose(100 * table["survival"], TABLE_6[sex, age], atol=0.04, rtol=0)


@both_sexes
def test_lives_at_exact_ages_agree_with_the_projection(sex):
    table = lx.datasets.load_chronic_conditions().query("sex == @sex")
    chain, lives = Chain.from_matrices(table, conditions=CONDITIONS, grouped=False).scale_mortality("S", 0.5), 100_000
    init = lx.initial({"Per": 2000, "Age": 20}, state="H", time_scales=["Per", "Age"])
    sim = lx.sim_lexis(chain, init, n=lives, t_range=55, seed=1)
    expected = chain.project()
    counts = lx.n_state(sim, chain.ages, time_scale="Age")[expected.columns].to_numpy()
    assert (abs(counts - lives * expected) <= 4 * np.sqrt(lives * expected * (1 - expected))).all(axis=None)
    years = sim.groupby("lex_Cst", observed=True)["lex_dur"].sum() / lives
    expectancy = chain.life_expectancy().set_index("state")["estimate"]
    np.testing.assert_allclose(years[expectancy.index], expectancy, atol=0.1)
