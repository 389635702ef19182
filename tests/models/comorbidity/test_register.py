import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis as lx
from lexis.models import cci_scores, comorbidity_panel, dci_scores

WEIGHTS = pd.DataFrame(
    {"prefix": ["K70", "K72.1", "C", "I2"], "weight": [1, 3, 2, 1], "group": ["liver", "liver", "cancer", "heart"]}
)


def flat(ids):
    return {"id": ids, "date": 1990, "cci": 0, "dci": 0}


def test_a_year_cut_short_is_no_year_survived():
    cohort = pd.DataFrame(
        [
            ("emigrates", 2010, 2012.7, False),
            ("dies", 2010, 2011.2, True),
            ("dies on the anniversary", 2010, 2012, True),
            ("dies at entry", 2010, 2010, True),
            ("reaches the end", 2012.5, 2015, False),
            ("dies in the last half year", 2012.5, 2014.8, True),
            ("leaves at once", 2010, 2010.5, False),
        ],
        columns=["id", "entry", "exit", "dead"],
    ).assign(birth=1939.7, region="North")
    with pytest.warns(lx.LexisWarning, match=r"of 4 persons \(id 'emigrates', .*with 1 death"):
        panel = comorbidity_panel(cohort, cci=flat(cohort["id"]), dci=flat(cohort["id"]), end=2015, part_years="drop")
    assert panel.groupby("id")["dead"].agg(list).to_dict() == {
        "emigrates": [0, 0],
        "dies": [0, 1],
        "dies on the anniversary": [0, 1],
        "dies at entry": [1],
        "reaches the end": [0, 0],
        "dies in the last half year": [0, 0],
    }
    assert panel["age"].tolist() == [70, 71, 70, 71, 70, 71, 70, 72, 73, 72, 73]
    assert panel["cci_change"].isna().tolist() == (~panel["id"].duplicated(keep="last")).tolist()
    assert (panel["region"] == "North").all()

    panel = comorbidity_panel(cohort, cci=flat(cohort["id"]))
    last = panel.drop_duplicates("id", keep="last")
    np.testing.assert_allclose(last["at_risk"], [0.7, 0.2, 1, 0, 0.5, 0.3, 0.5])
    np.testing.assert_allclose(panel.groupby("id", sort=False)["at_risk"].sum(), cohort["exit"] - cohort["entry"])
    np.testing.assert_allclose(last["exact_age"], [72.3, 71.3, 71.3, 70.3, 74.8, 74.8, 70.3])
    assert last["dead"].tolist() == cohort["dead"].tolist()


@pytest.mark.parametrize("year", range(2008, 2012))
def test_calendar_anniversaries_count_whatever_the_leap_years(year):
    days = pd.to_datetime([f"{year + k}-06-01" for k in range(6)])
    cohort = {"id": [1], "birth": pd.Timestamp(f"{year - 69}-06-01"), "entry": days[0], "exit": days[5], "dead": 0}
    scores = pd.DataFrame({"id": 1, "date": days, "cci": range(6), "dci": 0.5}).iloc[::-1]
    panel = comorbidity_panel(cohort, cci=scores, dci=scores, end="2020-01-01")
    assert panel["cci"].tolist() == [0, 1, 2, 3, 4]
    assert panel["age"].tolist() == [69, 70, 71, 72, 73]


def test_scores_worked_by_hand():
    cohort = {"id": [7, 8], "entry": 2010, "exit": [2013.5, 2011]}
    dates = [1999.9, 2000.1, 2009.5, 2010.5, 2011.5, 2012.5, 2013.2]
    codes = {"id": 7, "date": dates, "code": ["C61", "I21", "k70.3", "K721", "K70", "I25", "C18"]}
    assert cci_scores(cohort, codes, WEIGHTS)["cci"].tolist() == [2, 4, 4, 4, 0, 0]
    assert cci_scores(cohort, codes, WEIGHTS, look_back=1)["cci"].tolist() == [1, 3, 3, 4, 0, 0]
    assert cci_scores(cohort, codes, WEIGHTS.drop(columns="group"))["cci"].tolist() == [2, 5, 5, 5, 0, 0]
    assert dci_scores(cohort, codes, WEIGHTS)["dci"].tolist() == [1, 3, 1, 1, 0, 0]


@pytest.mark.filterwarnings("ignore:No code matches")
@settings(max_examples=10)
@given(
    st.lists(
        st.tuples(st.integers(0, 1), st.integers(-12, 12), st.sampled_from(["K703", "K721", "K72", "C", "I21"])),
        max_size=12,
    )
)
def test_scores_match_a_plain_loop(events):
    codes = pd.DataFrame([(0, 0, "C1"), *events] if events else [], columns=["id", "quarter", "code"])
    codes["date"] = 2010 + codes["quarter"] / 4
    cohort = {"id": [1, 0], "birth": 1940, "entry": 2010, "exit": 2013, "dead": False}
    cci, dci = cci_scores(cohort, codes, WEIGHTS, look_back=2), dci_scores(cohort, codes, WEIGHTS)

    def score(person, first, last):
        seen = [row.code for row in codes.itertuples() if row.id == person and first <= row.quarter <= last]
        matched = WEIGHTS[[any(code.startswith(p.replace(".", "")) for code in seen) for p in WEIGHTS["prefix"]]]
        return matched.groupby("group")["weight"].max().sum()

    panel = comorbidity_panel(cohort, cci=cci, dci=dci, end=np.inf)
    assert len(panel) == 6
    for row in panel.itertuples():
        now = 4 * (row.age - 70)
        assert (row.cci, row.dci) == (score(row.id, -8, now), score(row.id, now - 3, now))


@pytest.mark.parametrize(
    ("in_cohort", "in_scores", "message"),
    [
        ({"id": [1, 1]}, {}, r"id is repeated or missing for 1 person \(id 1\)"),
        ({"exit": [2012, 2009]}, {}, r"exit comes before entry for 1 person \(id 2\)"),
        ({"exit": [2012, 2030]}, {}, r"end is missing or before exit for 1 person \(id 2\)"),
        ({"dead": [0, 2]}, {}, "dead is not 0 or 1"),
        ({}, {"date": [2010, 2010.5]}, r"no value at or before entry for 1 person \(id 2\)"),
        ({}, {"id": [1, 1, 2], "cci": [0, 1, 0]}, r"two values on one date for 1 person \(id 1\)"),
        ({}, {"cci": [0, np.nan]}, r"missing for 1 person \(id 2\)"),
        ({}, {"id": ["1", "2"]}, "text in one and numbers in the other"),
    ],
)
def test_faults(in_cohort, in_scores, message):
    cohort = {"id": [1, 2], "birth": 1940, "entry": 2010, "exit": 2012, "dead": 0} | in_cohort
    with pytest.raises(lx.LexisError, match=message):
        comorbidity_panel(cohort, cci=flat([1, 2]) | in_scores, dci=flat([1, 2]), end=2020)


def test_codes_that_go_unused_are_reported():
    cohort = {"id": [1], "entry": 2010, "exit": 2011}
    with pytest.warns(lx.LexisWarning, match=r"1 person \(id 5\) who are not in the cohort"):
        cci_scores(cohort, {"id": [1, 5], "date": 2009, "code": "C61"})
    with pytest.warns(lx.LexisWarning, match="No code begins with a prefix"):
        assert not cci_scores(cohort, {"id": [1], "date": 2009, "code": "DC61"}, WEIGHTS)["cci"].any()
    with pytest.raises(lx.LexisError, match="whole numbers"):
        cci_scores(cohort, {"id": [1], "date": 2009, "code": "C61"}, {"prefix": ["C"], "weight": 0.5})
