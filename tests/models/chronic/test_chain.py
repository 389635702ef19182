"""What a chain gives: scenarios, expectancies, care use, lives, stored copies and figures."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lexis as lx
from tests.models.chronic.chains import CONDITIONS, Chain, as_inputs, published, synthetic_cohort

STATES = ["H", "C", "X"]
MATRIX = pd.DataFrame([[0.7, 0.2, 0.1], [0, 0.6, 0.4], [0, 0, 1]], index=STATES, columns=STATES)
# From all healthy at 60, H is 1, 0.7, 0.49 and C is 0, 0.2, 0.26.
SMALL = Chain.from_matrices({70: MATRIX, 60: MATRIX.iloc[:2, ::-1]}, conditions=["C"], grouped=False)


def aged(age, state="H"):
    return lx.initial({"Age": age}, state=state, time_scales=["Age"])


def test_projection_and_expectancies_by_hand():
    assert SMALL.ages == (60, 70, 80)
    np.testing.assert_allclose(SMALL.survival(), [1, 0.9, 0.75])
    np.testing.assert_allclose(SMALL.prevalence()["C"], [0, 2 / 9, 26 / 75])
    np.testing.assert_allclose(SMALL.life_expectancy()["estimate"], [14.45, 3.3])
    np.testing.assert_allclose(SMALL.life_expectancy({"C": 50, "X": 50}, age=70)["estimate"], [0, 8])
    np.testing.assert_allclose(SMALL.project([2, 2, 0], age=70).loc[80], [0.35, 0.4, 0.25])


def test_the_comparison_by_hand():
    table = SMALL.compare({"none": SMALL.eliminate("C")})
    assert list(table.columns) == [*STATES, "survival", "life_expectancy", "healthy_years", "years_gained"]
    np.testing.assert_allclose(table.loc["none"], [0.81, 0, 0.19, 0.81, 18.05, 18.05, 0.3])
    np.testing.assert_allclose(SMALL.compare({}, at=70).loc["baseline"], [0.7, 0.2, 0.1, 0.9, 9.5, 8.5, 0])


def test_the_care_index_by_hand():
    none = {"none": SMALL.eliminate("C")}
    by_state = pd.DataFrame({"nights": [5, 1]}, index=["C", "H"])
    np.testing.assert_allclose(SMALL.care_index(none, by_state)["nights"], [100, 100 * 2.71 / (2.19 + 5 * 0.46)])
    by_age = pd.DataFrame({"age": [80, 80, 70, 70, 60, 60], "state": ["H", "C"] * 3, "visits": [1, 2, 0, 0, 0, 0]})
    for ratios in (by_age, by_age.set_index(["age", "state"])):
        np.testing.assert_allclose(SMALL.care_index(none, ratios)["visits"], [100, 100 * 0.81 / 1.01])
    with pytest.raises(lx.LexisError, match="one row for 'C' at age 60"):
        SMALL.care_index(none, by_age[:-1])


def test_factors_above_one():
    harsher = SMALL.scale_incidence("C", 2).scale_mortality("C", 2)
    np.testing.assert_allclose(harsher.matrix(60), [[0.5, 0.4, 0.1], [0, 0.2, 0.8], [0, 0, 1]])
    with pytest.warns(lx.LexisWarning, match="from 'H' at age 60, 70"):
        np.testing.assert_allclose(SMALL.scale_incidence("C", 9).matrix(60).loc["H"], [0, 0.9, 0.1])
    with pytest.warns(lx.LexisWarning, match="from 'C' at age 60, 70"):
        deadly = SMALL.scale_mortality("C", 3)
    np.testing.assert_allclose(deadly.scale_mortality("C", 0.75).matrix(60).loc["C"], [0, 0.25, 0.75])


def test_three_conditions_pair_with_the_state_of_the_other_two():
    death = published().matrix(70)["X"]
    expected = death["CSD"] * (0.5 * death["C"] + death["SD"]) / (death["C"] + death["SD"])
    assert published().scale_mortality("C", 0.5).matrix(70).loc["CSD", "X"] == pytest.approx(expected)


@given(st.floats(0, 1), st.floats(0, 1), st.sampled_from(CONDITIONS), st.sampled_from(CONDITIONS))
def test_scenarios_compose(first, second, one, other):
    chain = published()
    both = chain.scale_incidence(one, first).scale_incidence(other, second)
    if one == other:
        same = chain.scale_incidence(one, first * second)
    else:
        same = chain.scale_incidence(other, second).scale_incidence(one, first)
    np.testing.assert_allclose(both.project(), same.project(), atol=1e-12)
    matrix = both.scale_mortality(one, second).matrix(45)
    np.testing.assert_allclose(matrix.sum(axis=1), 1)
    assert (matrix >= 0).all(axis=None)


def test_it_is_a_state_model():
    lx.testing.check_model(published(), aged([20, 41.3, 55], ["H", "CS", "D"]), processes=True)


def test_lives_from_a_later_age_and_state_move_half_way():
    sim = lx.sim_lexis(SMALL, aged(70, "C"), n=20_000, t_range=10, seed=1)
    assert set(sim["lex_dur"]) == {5}
    assert (sim["lex_Xst"] == "X").sum() / 20_000 == pytest.approx(0.4, abs=0.012)


def test_another_model_can_take_its_steps():
    class Borrowing:
        states, absorbing, step = SMALL.states, SMALL.absorbing, SMALL.step

    lx.testing.assert_lexis_equal(*(lx.sim_lexis(m, aged(60), n=50, seed=1) for m in (Borrowing(), SMALL)))


def test_a_stored_chain_keeps_its_margins():
    chain = Chain.from_prevalence(*as_inputs(SMALL.project()), conditions=["C"])
    pd.testing.assert_frame_equal(Chain.from_dict(chain.to_dict()).margins, SMALL.project())


def damaged(**change):
    return Chain.from_dict(SMALL.to_dict() | change)


def with_matrix(matrix):
    return Chain.from_matrices({60: matrix}, conditions=["C"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: with_matrix(MATRIX.T), "Row 'H' of the matrix of age 60 sums to 0.7"),
        (lambda: with_matrix(MATRIX.set_axis(["C", "H", "X"])), "'C' leads to 'H'"),
        (lambda: with_matrix(MATRIX.drop("C")), "Row 'C' .* sums to 0"),
        (lambda: Chain.from_matrices(lx.datasets.load_chronic_conditions(), conditions=CONDITIONS), "one sex"),
        (lambda: SMALL.matrix(80), "no age group 80"),
        (lambda: SMALL.margins, "from_prevalence"),
        (lambda: SMALL.project("X"), "Nobody is alive"),
        (lambda: SMALL.project([1, 0]), "3 shares"),
        (lambda: SMALL.eliminate("D"), "no condition 'D'"),
        (lambda: SMALL.scale_mortality("C", -1), "factor must be"),
        (lambda: SMALL.compare({"other": published()}), "same conditions and ages"),
        (lambda: lx.sim_lexis(SMALL, aged(65)), "t_range of at most 15"),
        (lambda: lx.sim_lexis(SMALL, aged([60, 50])), r"1 row of init \(lex_id 2\)"),
        (lambda: lx.sim_lexis(SMALL, lx.initial({"a": 60, "b": 60}, state="H", time_scales=["a", "b"])), "'Age'"),
        (lambda: damaged(conditions=["C", "D"]), "shape"),
        (lambda: damaged(probabilities=np.full((2, 6), 0.1)), "do not sum to 1"),
        (lambda: damaged(ages=[60, 60, 70]), "increase"),
        (lambda: damaged(margins="none"), "must be numbers"),
        (lambda: Chain.from_dict({}), "exactly 'conditions'"),
        (lambda: lx.plot.chronic_scenarios({"a": SMALL}, condition="D"), "no condition 'D'"),
        (lambda: lx.plot.chronic_states(SMALL.project()), "must be a ChronicConditionsChain"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(lx.LexisError, match=message):
        call()


def test_the_figures_show_the_projection():
    ax = lx.plot.chronic_states(SMALL)
    assert [area.get_label() for area in ax.collections] == STATES
    assert ax.collections[2].get_paths()[0].vertices[:, 1].min() == pytest.approx(0.75)
    conditions, cohort = synthetic_cohort(5, ages=[20, 25])
    ax = lx.plot.chronic_states(Chain.from_prevalence(*as_inputs(cohort), conditions=conditions))
    assert [area.get_label() for area in ax.collections] == [*"012345", "Dead"]
    lines = lx.plot.chronic_scenarios({"a": SMALL, "b": SMALL.eliminate("C")}).lines
    np.testing.assert_allclose([line.get_ydata() for line in lines], [[1, 0.9, 0.75], [1, 0.9, 0.81]])
    assert lx.plot.chronic_scenarios({"a": SMALL}, condition="C", ax=ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [0, 2 / 9, 26 / 75])
