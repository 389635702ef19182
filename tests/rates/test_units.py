"""Dates, time spans and other libraries' tables in rates and in `sim_lexis`, for persons in any unit of time."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import lexis as lx

DAYS = {"years": 365.25, "days": 1, "months": 365.25 / 12}
START = pd.Timestamp("2000-01-01")


def days(*values):
    return pd.to_timedelta(list(values), unit="D")


def rates(per_day):
    """The same rates for any unit. `per_day` is one event a day, in that unit."""
    table = {"Per": START + days(0, 100), "rate": np.array([0.001, 0.01]) * per_day}
    yearly = {"Per": [1970, 2000.5, 1970, 2000.5], "t": [0, 0, 1, 1], "rate": [0.1, 0.3, 0.5, 2]}
    return {
        "span": lx.rates.after(days(280)[0], time_scale="t") + 0.001 * per_day,
        "date": lx.rates.after(pd.Timestamp("2001-03-01"), time_scale="Per") + 0.001 * per_day,
        "weibull": lx.rates.weibull(2, days(300)[0], time_scale="t"),
        "piecewise": lx.rates.piecewise(days(0, 50), np.array([0.004, 0.002]) * per_day, time_scale="t"),
        "arrow": 2 * lx.rates.from_table(pa.table(table), time_scales=["Per"], rate="rate"),
        "yearly": lx.rates.from_table(yearly, time_scales=["Per", "t"], rate="rate", time_unit="years"),
    }


def lived_days(rate, unit):
    init = lx.initial({"Per": START, "t": 0}, state="A", time_scales=["Per", "t"], time_unit=unit)
    return lx.sim_lexis({"A": {"B": rate}}, init, n=200, t_range=days(700)[0], seed=1)["lex_dur"] * DAYS[unit]


@pytest.mark.parametrize("kind", rates(1))
def test_the_unit_changes_no_life(kind, tmp_path):
    expected = lived_days(rates(365.25)[kind], "years")
    assert expected.nunique() > 20
    assert expected.max() <= {"span": 280, "date": 425}.get(kind, 700) + 1e-6
    for unit in ("days", "months"):
        lx.save_model(rates(DAYS[unit])[kind], tmp_path / "rate.json")
        for rate in (rates(DAYS[unit])[kind], lx.load_model(tmp_path / "rate.json")):
            np.testing.assert_allclose(lived_days(rate, unit), expected, atol=1e-5)


def test_time_pts_as_spans_and_dates_as_no_length():
    init = lx.initial({"t": 0}, state="A", time_scales=["t"], time_unit="days")
    assert lx.sim_lexis({"A": {"B": 0}}, init, time_pts=days(0, 7, 30))["lex_dur"].item() == 30
    for options in ({"t_range": START}, {"time_pts": START + days(0, 7)}):
        with pytest.raises(lx.LexisError, match=next(iter(options))):
            lx.sim_lexis({"A": {"B": 0}}, init, **options)


@pytest.mark.parametrize("unit", [None, "days"])
def test_a_life_table_in_years_for_persons_in_days_warns(unit):
    table = lx.rates.from_table({"Age": range(100), "rate": 0.01}, time_scales=["Age"], rate="rate")
    with pytest.warns(lx.LexisWarning, match="seems to be in years"):
        lx.sim_lexis({"A": {"B": table}}, lx.initial({"Age": 21_915}, state="A", time_scales=["Age"], time_unit=unit))
