import datetime

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import reference

COHORT = {"born": [1950.0, 1960, 1970], "start": [2000.0, 2001, 2002], "stop": [2005.0, 2003, 2010], "dead": [1, 0, 1]}


def build(data=None, **changes):
    options = {"entry": {"Per": "start", "Age": "start - born"}, "exit": {"Per": "stop"}, "exit_status": "dead"}
    options["states"] = {0: "Alive", 1: "Dead"}
    return lx.Lexis(pd.DataFrame(COHORT | (data or {})), **(options | changes))


def test_columns_and_metadata():
    L = build()
    assert list(L.columns) == ["lex_id", "Per", "Age", "lex_dur", "lex_Cst", "lex_Xst", *COHORT]
    assert L[["lex_id", "Age", "lex_dur"]].to_numpy().tolist() == [[1, 50, 5], [2, 41, 2], [3, 32, 8]]
    assert L["lex_Xst"].tolist() == ["Dead", "Alive", "Dead"]
    assert L["lex_Cst"].dtype == L["lex_Xst"].dtype
    assert (L.time_scales, L.time_since, L.breaks) == (("Per", "Age"), {}, {})
    assert (L.states, L.transient, L.absorbing) == (("Alive", "Dead"), ("Alive",), ("Dead",))


@pytest.mark.parametrize(
    "changes",
    [
        {"exit": None, "duration": "stop - start"},
        {"entry": {"Per": "start"}, "exit": {"Per": "stop", "Age": "stop - born"}},
        {"entry": None, "exit": {"Per": "stop", "Age": [55, 43, 40]}, "duration": np.array([5, 2, 8])},
        {"entry_status": "Alive", "exit_status": pd.Series([True, True, False], index=[2, 0, 1])},
    ],
)
def test_other_ways_to_say_the_same(changes):
    pd.testing.assert_frame_equal(build(**changes), build())


def test_the_input_is_left_alone():
    data = pd.DataFrame(COHORT)
    L = lx.Lexis(data, entry={"Per": "start"}, exit={"Per": "stop"})
    L.loc[0, ["Per", "start"]] = 0
    pd.testing.assert_frame_equal(data, pd.DataFrame(COHORT))


def test_a_scale_may_take_over_its_own_column_but_no_other():
    assert lx.Lexis(COHORT, entry={"start": "start"}, duration=1).columns.tolist().count("start") == 1
    with pytest.raises(lx.LexisError, match="'born', which would be overwritten"):
        lx.Lexis(COHORT, entry={"born": "start"}, duration=1)


@pytest.mark.parametrize("convert", [list, pd.to_datetime, lambda d: [datetime.date.fromisoformat(x) for x in d]])
def test_dates_become_decimal_years(convert):
    data = {"a": convert(["1970-01-01", "2000-01-01"]), "b": convert(["1974-01-01", "2000-01-02"])}
    L = lx.Lexis(data, entry={"Per": "a", "since": "b - a"}, exit={"Per": "b"})
    np.testing.assert_allclose(L["Per"], [1970, 1970 + 10957 / 365.25])
    np.testing.assert_allclose(L[["lex_dur", "since"]].T, [[4, 1 / 365.25]] * 2)
    assert lx.Lexis(data, entry={"Per": "a"}, exit={"Per": "2002-01-01"})["lex_dur"].iloc[0] == 32


def test_cal_yr():
    assert lx.cal_yr(pd.Timestamp("1969-12-31 23:00", tz="Asia/Tokyo")) == 1970 - 1 / 365.25
    np.testing.assert_array_equal(lx.cal_yr(["02/01/1970", None], format="%d/%m/%Y"), [1970 + 1 / 365.25, np.nan])
    frame = lx.cal_yr(pd.DataFrame({"day": pd.to_datetime(["1974-01-01"]), "name": ["x"]}))
    assert frame.iloc[0].tolist() == [1974, "x"]
    for text in ("01/02/2001", "1995.5"):
        with pytest.raises(lx.LexisError, match="format="):
            lx.cal_yr([text])


def test_short_records_are_dropped_with_a_warning():
    with pytest.warns(lx.LexisWarning, match=r"Dropped 1 row \(lex_id 1\).*1 event") as caught:
        L = build({"stop": [2000, 2003, 2010]})
    assert L["lex_id"].tolist() == [2, 3]
    assert caught[0].filename == __file__


def test_text_states_without_an_order_warn():
    with pytest.warns(lx.LexisWarning, match="Everybody starts in 'Dead'"):
        build(exit_status=["Well", "Dead", "Well"], states=None)


@pytest.mark.parametrize(
    ("data", "changes", "message"),
    [
        ({"stop": [2005, 1999, 2010]}, {}, r"Exit is before entry in 1 row \(lex_id 2\)"),
        ({"born": [1950, None, 1970]}, {}, r"entry\['Age'\] is missing.*lex_id 2"),
        ({"dead": [1, None, 1]}, {}, r"exit_status is missing.*lex_id 2"),
        ({"dead": [1, 2, 1]}, {}, "no state 2"),
        ({}, {"exit": {"Per": "Stop"}}, "Did you mean 'stop'"),
        ({}, {"entry": {"Per": "start - bron"}}, "Did you mean 'born'"),
        ({}, {"entry_status": "alive"}, "Did you mean 'Alive'"),
        ({}, {"duration": 1}, "same unit"),
        ({}, {"exit": None}, "length of follow-up is unknown"),
        ({}, {"exit_status": [1, 0]}, "there are 3 rows"),
        ({}, {"exit_status": pd.Series([1, 0, 1], index=[4, 5, 6])}, "index of exit_status"),
        ({}, {"id": [1, None, 2]}, "id is missing"),
    ],
)
def test_bad_input(data, changes, message):
    with pytest.raises(lx.LexisError, match=message):
        build(data, **changes)


def test_summary_matches_epi(yearly):
    summary = yearly.summary()
    assert summary.index.tolist() == ["DM", "Ins", "Sum"]
    assert summary.columns.tolist() == [*yearly.states, "Records", "Events", "Risk time", "Persons"]
    np.testing.assert_allclose(summary, reference("main_job")["summary"])


def test_summary_by_groups_keeps_missing_values(yearly):
    yearly.loc[yearly["region"] == "east", "region"] = None
    summary = yearly.summary(by=["sex", "region"])
    women = yearly[(yearly["sex"] == "F") & (yearly["region"] == "west")]
    pd.testing.assert_frame_equal(summary.xs("F").xs("west"), women.summary())
    assert summary.xs("Sum", level="From")["Records"].sum() == len(yearly)


def test_accessors_on_shuffled_rows():
    L = build().cut(2002.5, new_state="Ill").iloc[::-1]
    assert L.entry("Age", by_id=True).to_dict() == {1: 50, 2: 41, 3: 32}
    assert L.exit(by_id=True).tolist() == COHORT["stop"]
    assert L.status(by_id=True).tolist() == ["Dead", "Ill", "Dead"]
    assert L.dur(by_id=True).tolist() == [5, 2, 8]
    np.testing.assert_array_equal(L.tmat(risk_time=True), [[4.5, 3, np.nan], [np.nan, 10.5, 2], [np.nan] * 3])


def test_print_shows_the_scales_and_follow_up(cut_up):
    text = repr(cut_up)
    assert "t_Ins (since Ins)" in text.splitlines()[0]
    assert all(name in text.splitlines()[1] for name in ("lex_dur", "lex_Cst", "lex_Xst"))
    assert "<table" in cut_up._repr_html_()


def test_arithmetic_on_dates_that_would_count_days_in_r():
    data = {"born": pd.to_datetime(["1950-01-01"]), "seen": pd.to_datetime(["2000-01-01"])}
    with pytest.raises(lx.LexisError, match="Leave out the division"):
        lx.Lexis(data, entry={"Age": "(seen - born) / 365.25"}, duration=1)
    with pytest.warns(lx.LexisWarning, match="by up to 30 years"):
        lx.Lexis(data, entry={"Per": "seen"}, exit={"Per": "seen + 30"})
    month = lx.Lexis(data, entry={"Per": "seen"}, exit={"Per": "seen + 30 / 365.25"})
    assert month["lex_dur"].item() == pytest.approx(30 / 365.25)


def test_groups_by_a_name_and_an_array(yearly):
    mixed, named = yearly.summary(by=["sex", yearly["Age"] > 60]), yearly.assign(Age=yearly["Age"] > 60)
    pd.testing.assert_frame_equal(mixed, named.summary(by=["sex", "Age"]))


@pytest.mark.parametrize("time", ["seen + days", "seen + 5 * 365.25", "365.25 + seen"])
def test_days_added_to_a_date_warn(time):
    data = {"seen": pd.to_datetime(["2000-01-01"]), "days": [30]}
    with pytest.warns(lx.LexisWarning, match="R would count days"):
        lx.Lexis(data, entry={"Per": "seen"}, exit={"Per": time})


def test_a_date_as_a_number_that_lost_its_zero():
    assert lx.cal_yr([1031950], format="%d%m%Y") == lx.cal_yr(["1950-03-01"])


def test_categories_in_alphabetical_order():
    with pytest.warns(lx.LexisWarning, match="Everybody starts in 'Dead'"):
        lx.Lexis(duration=[1, 2], exit_status=pd.Categorical(["Dead", "Well"]))
    data = {"lex_id": [1, 2, 3], "start": 0, "stop": 1, "event": pd.Categorical(["Dead", "censor", "Dead"])}
    assert lx.Lexis.from_start_stop(data)["lex_Xst"].tolist() == ["Dead", "Entry", "Dead"]


def test_series_in_a_dict_are_paired_by_their_index():
    time, dead = pd.Series({1: 2.0, 0: 9.0}), pd.Series({0: 0, 1: 1})
    for L in (
        lx.Lexis({"t": time, "d": dead}, duration="t", exit_status="d"),
        lx.Lexis({"t": time}, duration="t", exit_status=dead),
    ):
        assert L["lex_dur"][L["lex_Xst"] == 1].tolist() == [2]
    with pytest.warns(lx.LexisWarning, match="'t' and 'd' have different indexes"):
        lx.Lexis({"t": time, "d": dead.set_axis([1, 2])}, duration="t")


def test_a_column_named_time_may_be_the_duration():
    L = lx.Lexis({"time": [1, 2], "status": [1, 0]}, duration="time", exit_status="status")
    assert (L.time_scales, L["time"].tolist()) == (("fu",), [1, 2])
