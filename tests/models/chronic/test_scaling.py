"""From prevalence to matrices: scaling, empty states, and margins that admit no flows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lexis as lx
from lexis.models.chronic import _scaling
from tests.models.chronic.chains import CONDITIONS, Chain, as_inputs, published, sampled, synthetic_cohort


def one_condition(shares, survivors, **options):
    ages = range(60, 60 + 5 * len(shares), 5)
    prevalence = pd.DataFrame({"H": 1 - np.array(shares), "C": shares}, index=ages)
    return Chain.from_prevalence(prevalence, pd.Series(survivors, index=ages), conditions=["C"], **options)


def nearest(prevalence, survivors, conditions):
    with warnings.catch_warnings(action="ignore", category=lx.LexisWarning):
        return Chain.from_prevalence(prevalence, survivors, conditions=conditions, infeasible="nearest")


def assert_meets(chain, cohort):
    np.testing.assert_allclose(chain.project(cohort.iloc[0]), cohort, atol=1e-9, rtol=0)
    for age in chain.ages[:-1]:
        matrix = chain.matrix(age)
        assert (matrix >= 0).all(axis=None)
        np.testing.assert_allclose(matrix.sum(axis=1), 1, atol=1e-12)


def test_one_condition_by_hand():
    # 63 of 80 stay healthy. The other 17, and the 20 with C, divide as the 27 with C to the 10 dead.
    expected = [[63 / 80, 17 / 80 * 27 / 37, 17 / 80 * 10 / 37], [0, 27 / 37, 10 / 37], [0, 0, 1]]
    chain = one_condition([0.2, 0.3], [1000, 900])
    np.testing.assert_allclose(chain.matrix(60), expected, atol=1e-9)
    assert chain.adjustments.empty


def test_the_limit_is_that_of_plain_scaling_from_the_starting_matrix():
    cohort = published().project().loc[35:]
    chain = Chain.from_prevalence(*as_inputs(cohort), conditions=CONDITIONS)
    for age in (35, 55, 70):
        rows, columns = cohort.loc[age].to_numpy(), cohort.loc[age + 5].to_numpy()
        flows = (np.outer(rows, columns) * chain.admissible.to_numpy())[:-1]
        rows, columns = rows[:-1], columns - np.r_[np.zeros(8), rows[-1]]
        for _ in range(3000):
            flows *= (rows / flows.sum(axis=1))[:, None]
            flows *= columns / flows.sum(axis=0)
        np.testing.assert_allclose(chain.matrix(age)[:-1], flows / rows[:, None], atol=1e-8)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_any_number_of_conditions_with_long_names(count):
    conditions, cohort = synthetic_cohort(count)
    chain = Chain.from_prevalence(*as_inputs(cohort), conditions=conditions)
    assert chain.states[-2] == "+".join(conditions)
    assert chain.admissible.to_numpy().sum() == 3**count + 2**count + 1
    assert_meets(chain, cohort)


def test_order_percent_and_absent_states_change_nothing():
    tidy = pd.DataFrame({"H": [0.9, 0.7], "ab": [0.1, 0.2], "cd": 0.0, "ab+cd": [0, 0.1]}, index=[50, 60])
    untidy = 100 * tidy.drop(columns="cd").rename(columns={"ab+cd": "cd+ab"}).iloc[::-1, ::-1]
    chains = [Chain.from_prevalence(p, {60: 8, 55: 9, 50: 10}, conditions=["ab", "cd"]) for p in (tidy, untidy)]
    pd.testing.assert_frame_equal(chains[0].matrix(50), chains[1].matrix(50))


def test_empty_states():
    cohort = published("F").eliminate("S").project()  # All healthy at 20, and four states empty throughout.
    chain = Chain.from_prevalence(*as_inputs(cohort), conditions=CONDITIONS, relative_risks="paper")
    assert_meets(chain, cohort)
    assert chain.matrix(40).loc["S", "X"] == 1
    assert_meets(chain.scale_mortality("S", 0.5), cohort)


@pytest.mark.parametrize(
    ("shares", "survivors", "expected"),
    [
        ([0.2, 0.2], [1, 1], np.eye(3)),
        ([0, 0], [1, 1], np.eye(3)),
        ([0.2, 0.5], [1, 1], [[5 / 8, 3 / 8, 0], [0, 1, 0], [0, 0, 1]]),
        ([0.2, 1 / 9], [1, 0.9], [[1, 0, 0], [0, 0.5, 0.5], [0, 0, 1]]),
        ([1, 1], [1, 0.9], [[0, 0.9, 0.1], [0, 0.9, 0.1], [0, 0, 1]]),
    ],
)
def test_margins_that_force_flows_to_zero(shares, survivors, expected):
    np.testing.assert_allclose(one_condition(shares, survivors).matrix(60), expected, atol=1e-8)


@given(st.integers(1, 4), st.integers(0, 10**6), st.sampled_from([0, 0.5, 0.9]), st.sampled_from([1, 8]))
def test_the_margins_of_any_chain_are_met(count, seed, zeros, skew):
    generator = np.random.default_rng(seed)
    conditions, cohort = synthetic_cohort(count, ages=[20, 25])
    admissible = Chain.from_prevalence(*as_inputs(cohort), conditions=conditions).admissible

    def random_matrix():
        cells = generator.random(admissible.shape) ** skew * (generator.random(admissible.shape) >= zeros)
        flows = admissible * cells + 0.1 * np.eye(len(admissible))
        return flows.div(flows.sum(axis=1), axis=0)

    cohort = Chain.from_matrices({age: random_matrix() for age in range(3)}, conditions=conditions).project()
    assert_meets(Chain.from_prevalence(*as_inputs(cohort), conditions=conditions), cohort)


def test_infeasible_margins_name_the_age_and_the_states():
    # H falls, and no single state is impossible: only together do C and CD lose more than all who die.
    prevalence = pd.DataFrame(
        [[0.8, 0.1, 0.05, 0.05], [0.7, 0.1, 0.1, 0.1], [0.68, 0.06, 0.2, 0.06]], [40, 45, 50], ["H", "C", "D", "CD"]
    )
    message = r"From age 45 to 50, too many leave 'C', 'CD' and too many enter 'D'.*\(0% .* 8% .*infeasible='nearest'"
    with pytest.raises(lx.LexisError, match=message):
        Chain.from_prevalence(prevalence, {40: 1, 45: 1, 50: 1}, conditions=["C", "D"])


def test_margins_that_are_barely_infeasible_are_refused():
    with pytest.raises(lx.LexisError, match="too many leave 'C' and too many enter 'H'"):
        one_condition([0.2, 0.2 - 1e-10], [1, 1])


def test_the_nearest_margins_move_the_one_outlier():
    with pytest.warns(lx.LexisWarning, match=r"2 values at age 65 moved .* at most 20 percentage points"):
        chain = one_condition([0.1, 0.4, 0.2, 0.2, 0.3], [1] * 5, infeasible="nearest")
    np.testing.assert_allclose(chain.margins["C"], [0.1, 0.2, 0.2, 0.2, 0.3])
    expected = {"age": 65, "state": ["H", "C"], "observed": [0.6, 0.4], "fitted": [0.8, 0.2], "change": [0.2, -0.2]}
    pd.testing.assert_frame_equal(chain.adjustments, pd.DataFrame(expected))


@given(st.integers(1, 4), st.integers(0, 10**6), st.sampled_from([5, 100, 5000]))
def test_noisy_surveys_get_margins_that_flows_meet(count, seed, size):
    conditions, cohort = synthetic_cohort(count, ages=range(20, 50, 5))
    truth, survivors = as_inputs(cohort)
    noisy = sampled(truth, size, seed)
    chain = nearest(noisy, survivors, conditions)
    assert_meets(chain, chain.margins)
    np.testing.assert_allclose(chain.survival(chain.margins.iloc[0]), survivors, atol=1e-9)
    if count == 1:  # The truth is feasible too, so it can be no nearer.
        assert chain.adjustments["change"].abs().sum() <= 1.001 * abs(noisy - truth).to_numpy().sum()


@pytest.mark.parametrize("seed", range(4))
def test_states_with_next_to_nobody_do_not_stall_the_scaling(seed):
    conditions = list("abcde")
    shares = np.random.default_rng(seed).dirichlet(np.full(32, 0.03), 8)  # Down to 1e-100.
    prevalence = pd.DataFrame(shares, columns=Chain.state_names(conditions)[:-1])
    chain = nearest(prevalence, pd.Series(1 - 1e-6 * np.arange(8)), conditions)
    assert_meets(chain, chain.margins)


def test_an_unconverged_matrix_is_never_returned(monkeypatch):
    monkeypatch.setattr(_scaling, "_NEWTON_STEPS", 0)
    with pytest.raises(lx.LexisError, match="did not converge from age 60 to 65 in 'H'"):
        one_condition([0.2, 0.2], [1, 0.999])


GOOD = pd.DataFrame({"H": [0.8, 0.7], "C": [0.2, 0.3]}, index=[60, 65])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"conditions": ["C", "H"]}, "'H' cannot name a condition"),
        ({"conditions": ["C", "C"]}, "distinct names"),
        ({"conditions": [f"c{k}" for k in range(30)]}, "Use fewer conditions"),
        ({"conditions": ["D"]}, "no state 'C'"),
        ({"prevalence": GOOD[["C"]]}, "sums to 0.2 at age 60"),
        ({"prevalence": GOOD.assign(X=0.0)}, "Drop 'X'"),
        ({"prevalence": GOOD.assign(C=[0.2, np.nan])}, "nan in row 65, column 'C'"),
        ({"prevalence": GOOD.set_axis([60, 60])}, "each once"),
        ({"prevalence": GOOD.set_axis(["60-64", "65-69"])}, "must be numbers"),
        ({"prevalence": pd.concat({"F": GOOD})}, "one group at a time"),
        ({"survivors": {60: 1, 70: 0.8}}, "no value for age 65"),
        ({"survivors": {60: 1, 65: 1.1}}, "rises from age 60 to 65"),
        ({"survivors": {60: 1, 65: 0}}, "Leave out the ages from 65"),
        ({"infeasible": "ignore"}, "infeasible must be one of"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(lx.LexisError, match=message):
        Chain.from_prevalence(**{"prevalence": GOOD, "survivors": {60: 1, 65: 0.9}, "conditions": ["C"]} | change)
