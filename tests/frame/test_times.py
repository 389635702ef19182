"""Units of time, times of day, and times that cannot be meant."""

import datetime

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from lexis import toolkit

DAYS = pd.DataFrame(
    {
        "born": pd.to_datetime(["1950-01-01", "1940-01-01"]),
        "start": pd.to_datetime(["2000-01-01"] * 2),
        "ill": pd.to_datetime(["2001-01-01", "2008-01-01"]),
        "days": [3650, 3650],
        "dead": [1, 0],
    }
)
DAY = pd.Timedelta(days=1)


def onsets(L, at, **options):
    return L.cut(at, new_state="Ill", **options).query("lex_Cst == 'Ill'")["fu"].tolist()


@pytest.mark.parametrize(
    "values",
    [
        DAYS["start"],
        DAYS["ill"] - DAYS["start"],
        DAYS["start"].astype("category"),
        DAYS[["days", "ill"]],
        [np.timedelta64(3, "D")],
        np.timedelta64(3, "ns"),
        np.array([1, np.datetime64("2001-01-01")], dtype=object),
        datetime.timedelta(3),
    ],
)
def test_plain_converters_refuse_ticks(values):
    for convert in (toolkit.as_floats, toolkit.finite_values, toolkit.positive_number, toolkit.whole_number):
        with pytest.raises(lx.LexisError, match="x must be"):
            convert(values, "x")


@pytest.mark.parametrize(("unit", "days"), [("days", 1), ("month", 30.4375), ("weeks", 7), ("years", 365.25)])
def test_dates_and_spans_follow_the_stated_unit(unit, days):
    L = lx.Lexis(DAYS, entry={"fu": 0, "Per": "start"}, duration=3650 / days, time_unit=unit)
    expected = pytest.approx([366 / days, 2922 / days])
    assert onsets(L, "ill - start") == expected
    assert onsets(L, DAYS["ill"] - DAYS["start"]) == expected
    assert onsets(L.drop(columns="born").split(fu=[DAY]).coarse(), "ill", time_scale="Per") == expected
    assert lx.initial({"fu": 7 * DAY, "Per": 0}, state=0, like=L)["fu"].item() == pytest.approx(7 / days)


@pytest.mark.parametrize("column", ["days", "t"])
@pytest.mark.parametrize("length", [3650, 120])
def test_follow_up_that_is_not_in_years_warns_when_it_meets_dates(column, length):
    L = lx.Lexis(DAYS.assign(**{column: length}), entry={"fu": 0}, duration=column).split(fu=range(0, 3650, 10))
    for at in ("ill - start", L["ill"] - L["start"]):
        with pytest.warns(lx.LexisWarning, match="does not seem to be in years.*time_unit='days'"):
            onsets(L, at)


@pytest.mark.parametrize(
    ("entry", "duration"),
    [({"Per": "start"}, "days"), ({"Per": "start"}, 90), ({"Age": 60}, "days"), ({"Per": 2000}, 100)],
)
def test_days_beside_an_entry_in_years(entry, duration):
    with pytest.warns(lx.LexisWarning, match="which is taken in years"):
        lx.Lexis(DAYS, entry=entry, duration=duration)


def test_an_entry_in_years_beside_a_stated_unit():
    for entry in ({"Age": [50, 60.5]}, {"Per": 2000}):
        with pytest.warns(lx.LexisWarning, match="looks like years, but is taken in days"):
            lx.Lexis(DAYS, entry=entry, duration="days", time_unit="days")
    assert len(lx.Lexis({"age_days": [42, 60]}, entry={"Age": "age_days"}, duration=365, time_unit="days")) == 2


def test_a_date_on_a_scale_that_is_no_calendar():
    for unit, length in (("days", 3650), (None, 10)):
        with pytest.warns(lx.LexisWarning, match="their time scale is no calendar"):
            onsets(lx.Lexis(DAYS, entry={"fu": 0}, duration=length, time_unit=unit), "ill")


def test_sound_times_get_no_warning():
    assert lx.Lexis(DAYS, entry={"Age": "start - born"}, duration="days / 365.25").time_unit == "years"
    assert lx.Lexis(DAYS, duration="(ill - start) * 365.25")["lex_dur"].tolist() == pytest.approx([366, 2922])
    lifetimes = lx.Lexis(DAYS, entry={"Age": 0, "fu": 0}, duration=[99, 104])
    assert onsets(lifetimes, "ill - born") == pytest.approx([51, 68], abs=0.01)
    assert len(lx.Lexis(entry={"Per": "1749-01-01"}, exit={"Per": "1840-01-01"})) == 1


def test_parts_in_different_units_are_not_stacked():
    with pytest.raises(lx.LexisError, match="One part is in days and another in years"):
        pd.concat([lx.Lexis(duration=[1], time_unit=unit) for unit in ("days", "years")])
    with pytest.raises(lx.LexisError, match="time_unit must be one of"):
        lx.Lexis(duration=[1], time_unit="fortnights")


@pytest.mark.parametrize("unit", ["days", "months"])
def test_a_table_in_years(unit):
    table = {"Age": [0, 55, 0, 55], "Per": [1990, 1990, 2004, 2004], "rate": [0.01, 0.02, 0.03, 0.04]}
    cohort = {"entry": {"Per": "start", "Age": "start - born"}, "duration": 3650 * DAY, "exit_status": "dead"}
    years, other = lx.Lexis(DAYS, **cohort), lx.Lexis(DAYS, **cohort, time_unit=unit)
    options = {"time_scales": ["Age", "Per"], "rate": "rate"}
    with pytest.warns(lx.LexisWarning, match="table seems to be in years.*time_unit='years'"):
        other.expected({"Age": [0, 55], "rate": [0.01, 0.02]}, time_scales="Age", rate="rate")
    expected = other.smr(table, **options, time_unit="years")["expected"].item()
    assert expected == pytest.approx(years.expected(table, **options).sum())
    assert expected == pytest.approx(4 * 0.01 + 0.03 + 4 * 0.02 + 11 * 0.04, abs=0.002)


def test_rates_by_the_year_without_bands():
    L = lx.Lexis(DAYS, duration="days", time_unit="days")
    with pytest.warns(lx.LexisWarning, match="table seems to be in years"):
        L.expected({"time": [0], "rate": [0.01]}, time_scales="time", rate="rate")
    assert L.expected({"time": [0], "rate": [1e-5]}, time_scales="time", rate="rate").tolist() == pytest.approx(
        [0.0365] * 2
    )


@pytest.mark.parametrize("convert", [list, pd.to_datetime, lambda x: pd.to_datetime(x).tz_localize("Asia/Tokyo")])
def test_times_of_day_are_kept(convert):
    stays = {
        "a": convert(["2020-01-01 23:00", "2020-01-01 01:00"]),
        "b": convert(["2020-01-02 01:00", "2020-01-02 23:00"]),
    }
    assert lx.Lexis(stays, entry={"t": "a"}, exit={"t": "b"}, time_unit="hours")["lex_dur"].tolist() == pytest.approx(
        [2, 46]
    )
    assert (lx.Lexis(stays, entry={"t": "a"}, exit={"t": "b"})["lex_dur"] * 8766).tolist() == pytest.approx([2, 46])


def test_an_exit_without_a_time_of_day_is_not_before_an_entry_on_that_day():
    L = lx.Lexis(
        entry={"t": "2020-01-01 14:00"}, exit={"t": "2020-01-01"}, exit_status=[1], time_unit="days", same_day=0.5
    )
    assert L["lex_dur"].tolist() == [0.5]
    with pytest.raises(lx.LexisError, match="Exit is before entry"):
        lx.Lexis(entry={"t": "2020-01-01 14:00"}, exit={"t": "2020-01-01 13:00"})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"exit": ["9999-12-31", "2005-01-01"]}, r"'exit', gives up to 7,999 years.*lex_id 1\)"),
        ({"exit": ["2005-01-01", "2099-12-31"]}, r"'exit', gives up to 99 years.*lex_id 2\)"),
        ({"exit": lx.cal_yr(["9999-12-31", "2005-01-01"])}, "stands for 'not yet'"),
        ({"born": ["2045-03-14", "1970-02-01"]}, r"'Age' is negative in 1 row \(lex_id 1\)"),
        ({"born": ["1800-01-01", "1970-02-01"]}, "'Age' passes 125 years"),
        ({"born": [194503, 195011], "entry": [200101, 200201], "exit": [201001, 201205]}, "format='%Y%m'"),
        ({"id": [7, "7"]}, "id mixes text and numbers"),
        ({"id": np.array([101451234, 101451235], dtype=np.float32)}, "more digits than float32"),
    ],
)
def test_the_implausible(changes, message):
    data = {"id": [1, 2], "born": "1945-03-14", "entry": "2001-01-01", "exit": "2010-01-01"} | changes
    with pytest.warns(lx.LexisWarning, match=message):
        lx.Lexis(data, entry={"Per": "entry", "Age": "entry - born"}, exit={"Per": "exit"}, id="id")


def test_the_advice_on_months_as_digits_works():
    assert lx.cal_yr([194503, 201012], format="%Y%m") == pytest.approx([1945 + 2.5 / 12, 2010 + 11.5 / 12], abs=0.05)


def test_days_of_a_month_as_a_divisor():
    with pytest.warns(lx.LexisWarning, match="as if they were days"):
        lx.Lexis(DAYS, duration="(ill - start) / 30.44")


def test_edges_that_were_read_as_text():
    table = {"Age": ["50", "60"], "rate": [0.01, 0.03]}
    assert lx.Lexis(entry={"Age": 55}, duration=10).expected(
        table, time_scales="Age", rate="rate"
    ).item() == pytest.approx(0.2)


def test_the_advice_on_years_of_two_digits_works():
    born = ["14/03/68", "01/02/70"]
    with pytest.raises(lx.LexisError, match="without a century.*latest_year="):
        lx.Lexis(entry={"Per": born}, duration=1)
    with pytest.warns(lx.LexisWarning, match="'14/03/68', which is read as a date in the future.*latest_year="):
        lx.cal_yr(born, format="%d/%m/%y")
    for format in (None, "%d/%m/%y"):
        assert (
            lx.cal_yr(born, format=format, latest_year=2020).tolist()
            == lx.cal_yr(["1968-03-14", "1970-02-01"]).tolist()
        )


def adults(n=60):
    random = np.random.default_rng(1)
    days, age = random.integers(1, 4000, n), random.uniform(30, 80, n)
    start = pd.Timestamp("2000-01-01") + pd.to_timedelta(random.integers(0, 900, n), unit="D")
    return pd.DataFrame({"start": start, "days": days, "age": age, "age_months": age / 2, "months": days / 30.4375})


def test_a_series_keeps_its_name_through_a_change_of_unit():
    data = adults()
    for years in (data["days"] / 365, data["months"] / 12):
        for source in (data, None):
            L = lx.Lexis(source, entry={"Per": data["start"], "Age": data["age"]}, duration=years)
            assert L.split(Per=["2005-01-01"])["lex_dur"].sum() == pytest.approx(years.sum())
    for unconverted in (data["days"], data["months"].clip(upper=20)):
        with pytest.warns(lx.LexisWarning, match="which is taken in years"):
            lx.Lexis(data.assign(months=unconverted), entry={"Age": "age"}, duration=unconverted)


def test_long_follow_up_that_shows_itself_to_be_in_years():
    data = adults().assign(t=lambda frame: frame["days"] * 9 / 365.25, pyrs=lambda frame: frame["age"])
    for column in ("t", "pyrs"):
        assert set(onsets(lx.Lexis(data, entry={"fu": 0}, duration=column), 1461 * DAY)) == {4}
    with pytest.warns(lx.LexisWarning, match="does not seem to be in years"):
        onsets(lx.Lexis(data.assign(t=data["months"].clip(upper=120)), entry={"fu": 0}, duration="t"), 1461 * DAY)


def test_days_that_are_computed_from_dates_by_hand():
    assert onsets(lx.Lexis(DAYS, entry={"fu": 0}, duration="days"), "(ill - start) * 365.25") == pytest.approx(
        [366, 2922]
    )


@pytest.mark.parametrize("age", ["age - 60", adults()["age"] - 60, "age_months"])
def test_an_age_may_be_centred_or_in_months(age):
    duration = "months" if isinstance(age, str) and age == "age_months" else 5
    assert len(lx.Lexis(adults(), entry={"Age": age}, duration=duration)) == 60


@pytest.mark.parametrize(("unit", "year"), [("days", 365.25), ("months", 12)])
@pytest.mark.parametrize(("scale", "years"), [("Age", 65), ("Per", 2005)])
def test_years_given_to_follow_up_in_a_shorter_unit(unit, year, scale, years):
    L = lx.Lexis(DAYS, entry={"Age": "start - born", "Per": "start"}, duration=3650 * DAY, time_unit=unit)
    for call in (
        lambda time: L.split({scale: [time]}),
        lambda time: L.cut(time, time_scale=scale, new_state=1),
        lambda time: L.add_cov({"lex_id": 2, scale: time, "bp": 1}),
        lambda time: lx.initial({"Age": 0, "Per": 0, scale: [time] * 3}, state=0, like=L),
    ):
        with pytest.warns(lx.LexisWarning, match="look like years"):
            call(years)
        assert len(call(years % 1970 * year)) > 2


def test_a_table_in_days_beside_follow_up_in_years():
    L = lx.Lexis(entry={"Age": 55}, duration=10, time_unit="years")
    table = {"Age": [0, 60 * 365.25], "rate": [0.01 / 365.25, 0.03 / 365.25]}
    with pytest.warns(lx.LexisWarning, match="'Age' reaches 21915.*time_unit='days'"):
        L.expected(table, time_scales="Age", rate="rate")
    assert L.expected(table, time_scales="Age", rate="rate", time_unit="days").item() == pytest.approx(0.2)
