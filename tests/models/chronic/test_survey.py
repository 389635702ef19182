"""Survey records, life tables, and intervals from resamples."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from lexis.models import life_table_survivors, survey_prevalence
from tests.models.chronic.chains import Chain

RECORDS = pd.DataFrame(
    {
        "sex": ["M", "F", "F", "M", "F", "M"],
        "age": [65, 64.9, 60, 62, 93, 70],
        "cancer": [True, False, True, False, True, False],
        "stroke": pd.array([1, 0, 0, 1, 0, 0], dtype="Int64"),
        "w": [1, 3, 1, 2, 5, 4],
    },
    index=[9, 9, 7, 6, 5, 4],
)
OPTIONS = {"conditions": ["cancer", "stroke"], "breaks": [60, 65, np.inf]}
SURVIVORS = {60: 1, 65: 0.9}


def test_weighted_prevalence_by_hand():
    table = survey_prevalence(RECORDS, weights="w", by="sex", **OPTIONS)
    assert list(table.index) == [("F", 60), ("F", 65), ("M", 60), ("M", 65)]
    assert list(table.columns) == ["H", "cancer", "stroke", "cancer+stroke"]
    np.testing.assert_allclose(table, [[0.75, 0.25, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0.8, 0, 0, 0.2]])


def test_weights_are_repeated_rows():
    repeated = RECORDS.iloc[np.repeat(range(6), RECORDS["w"])]
    pd.testing.assert_frame_equal(
        survey_prevalence(RECORDS, weights="w", **OPTIONS), survey_prevalence(repeated, **OPTIONS)
    )


def test_records_that_are_left_out_are_reported():
    with pytest.warns(lx.LexisWarning, match=r"1 record with a missing value in 'w' \(index 7\)"):
        table = survey_prevalence(RECORDS.assign(w=[1, 3, None, 2, 5, 4]), weights="w", **OPTIONS)
    assert table.loc[60].tolist() == [0.6, 0, 0.4, 0]
    with pytest.warns(lx.LexisWarning, match=r"2 records aged under 60, or 70 and over \(index 5, 4\)"):
        survey_prevalence(RECORDS, conditions="cancer", breaks=[60, 70])


def test_lx_and_qx_give_the_same_survivors():
    from_lx = life_table_survivors({"age": [5, 0, 1, 9], "lx": [450, 1000, 900, 0]})
    from_qx = life_table_survivors(pd.Series([0.1, 0.5, 1], index=[0, 1, 5], name="qx"))
    assert from_lx.to_dict() == from_qx.to_dict() == {0: 1, 1: 0.9, 5: 0.45, 9: 0}
    table = {"age": [0, 1, 5], "lx": [1000, 900, 450]}
    assert life_table_survivors(table, ages=[3]).item() == pytest.approx(0.675)
    assert life_table_survivors(table, ages=[0], width=5).item() == pytest.approx((0.95 + 4 * 0.675) / 5)


def survey(shares, size):
    """Exactly these shares with C, at the ages 60 and 65."""
    return pd.DataFrame({"age": np.repeat([60, 65], size), "C": np.ravel(np.arange(size) < size * np.c_[shares])})


def test_the_interval_is_that_of_the_delta_method():
    def stays_healthy(chain):
        return chain.matrix(60).loc["H", "H"]

    table = Chain.bootstrap(survey([0.2, 0.4], 2000), SURVIVORS, stays_healthy, conditions="C", alpha=0.2, seed=1)
    estimate = 0.9 * 0.6 / 0.8
    margin = 1.2816 * estimate * np.sqrt((0.2 / 0.8 + 0.4 / 0.6) / 2000)
    assert table["estimate"].item() == pytest.approx(estimate)
    # A tenth percentile of 200 resamples has a standard error of a tenth of that margin.
    np.testing.assert_allclose(table[["lower", "upper"]], [[estimate - margin, estimate + margin]], atol=0.3 * margin)


def test_a_seed_repeats_and_tables_come_tidy():
    first, second = (
        Chain.bootstrap(survey([0.2, 0.4], 500), SURVIVORS, conditions="C", draws=3, seed=1) for _ in range(2)
    )
    pd.testing.assert_frame_equal(first, second)
    assert list(first.columns) == ["state", "estimate", "lower", "upper"]
    table = Chain.bootstrap(survey([0.2, 0.4], 500), SURVIVORS, Chain.project, conditions="C", draws=2, seed=1)
    np.testing.assert_allclose(table.set_index(["age", "state"]).loc[(65, "H"), "estimate"], 0.675)


def test_replicate_weights_replace_the_resamples():
    records = survey([0.2, 0.4], 5).assign(a=1, b=[1] * 5 + [2, 1, 1, 1, 1])
    table = Chain.bootstrap(
        records, SURVIVORS, lambda chain: chain.margins["H"], conditions="C", replicate_weights=["a", "b"], alpha=0.5
    )
    np.testing.assert_allclose(table.iloc[1], [65, 0.54, 0.9 * 0.5, 0.9 * 0.6])  # Two replicates are the ends.


def test_infeasible_resamples_are_refused_or_counted():
    options = {"conditions": "C", "draws": 10, "seed": 1}
    with pytest.raises(lx.LexisError, match=r"In resample \d+: .*infeasible='nearest'"):
        Chain.bootstrap(survey([0.2, 0.21], 100), {60: 1, 65: 1}, **options)
    with pytest.warns(lx.LexisWarning, match=r"\d of 10 resamples"):
        Chain.bootstrap(survey([0.2, 0.21], 100), {60: 1, 65: 1}, infeasible="nearest", **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: survey_prevalence(RECORDS.assign(stroke=2), **OPTIONS), "'stroke' holds 2"),
        (lambda: survey_prevalence(RECORDS.assign(stroke="yes"), **OPTIONS), "'stroke' holds 'yes'"),
        (lambda: survey_prevalence(RECORDS.assign(w=-1), weights="w", **OPTIONS), "weight is -1 in row 9"),
        (lambda: survey_prevalence(RECORDS, conditions="cancr"), "Did you mean 'cancer'"),
        (lambda: survey_prevalence(RECORDS, conditions="cancer", breaks=[50, 60, 99]), "age group 50"),
        (lambda: survey_prevalence(RECORDS, conditions="cancer", breaks=[99, 60]), "increase"),
        (lambda: life_table_survivors({"age": [0, 1], "qx": [5, 1]}), "per 1,000"),
        (lambda: life_table_survivors({"age": [0, 1], "lx": [5, 6]}), "rises"),
        (lambda: life_table_survivors({"age": [0, 1, 2], "lx": [5, 0, 1]}), "above 0"),
        (lambda: life_table_survivors({"age": [0, 0], "lx": [5, 5]}), "each once"),
        (lambda: life_table_survivors({"age": [0, 1], "dx": [0, 0]}), "'lx'"),
        (lambda: life_table_survivors({"lx": [2, 1]}), "'age'"),
        (lambda: life_table_survivors({"age": [0, 1], "lx": [2, 1]}, ages=[2]), "covers the ages 0 to 1"),
        (lambda: Chain.bootstrap(survey([0.2, 0.4], 5), SURVIVORS, conditions="C", alpha=95), "alpha"),
        (lambda: Chain.bootstrap(survey([0.2, 0.4], 5), SURVIVORS, str, conditions="C"), "not str"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(lx.LexisError, match=message):
        call()
