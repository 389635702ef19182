"""What the examples on Epi's help pages do, written as a new user would, on made-up lives."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx


@pytest.fixture
def cohort():
    dates = {
        "birth": ["02/03/1950", "15/08/1961", "30/11/1979"],
        "entry": ["01/06/1968", "20/01/1985", "07/07/1990"],
        "exit": ["12/12/1994", "03/05/1999", "28/02/1996"],
    }
    return lx.cal_yr(
        pd.DataFrame({"id": list("xyz"), **dates, "fail": [1, 0, 1]}), format="%d/%m/%Y", columns=list(dates)
    )


def follow(cohort, **options):
    return lx.Lexis(cohort, entry={"per": "entry"}, exit={"per": "exit", "age": "exit - birth"}, **options)


def numbered():
    return lx.Lexis(
        entry={"age": [20, 25, 35, 30], "per": 1950},
        duration=[20, 50, 10, 15],
        entry_status=0,
        exit_status=[1, 2, 1, 2],
    )


def test_lexis_with_numbers_text_and_categories(cohort):
    assert follow(cohort, exit_status="fail").states == (0, 1)
    cohort["end"] = ["Dead", "Well", "Dead"]
    with pytest.warns(lx.LexisWarning, match="Everybody starts in 'Dead'"):
        follow(cohort, exit_status="end")
    L = follow(cohort, exit_status=pd.Categorical(cohort["end"], ["Well", "Dead"]))
    assert L.iloc[:, 5::-1].paths().tolist() == ["Well->Dead", "Well", "Well->Dead"]


def test_split_tabulate_and_plot(cohort):
    L = follow(cohort, exit_status="fail")
    split = L.split(per=range(1900, 2001, 5)).split(age=range(0, 81, 5))
    bands = [split.time_band("age", "left"), split.time_band("per", "left")]
    years = split.dur().groupby(bands).sum()
    np.testing.assert_allclose(split.rates(["age", "per"])["risk_time"], years)
    assert (split.status("exit") == 1).groupby(bands).sum().sum() == 2
    assert lx.plot.diagram(L, grid=range(0, 101, 5), colors={0: "black"}).get_aspect() == 1


def test_cut_with_numbered_states():
    L, at = numbered(), [30, 45, 28, 60]
    assert L.cut(at, new_state=3, precursor_states=1).paths().tolist() == ["0->3", "0->3->2", "3", "0->2"]
    assert L.cut(at, new_state=3, precursor_states=[1, 2]).paths().tolist() == ["0->3", "0->3", "3", "0->2"]


def test_cut_by_a_table_before_or_after_a_split():
    table = pd.DataFrame({"lex_id": [1, 2, 3], "cut": [22, 50, 28], "new_state": 3})
    first = numbered().split(age=range(0, 101, 10)).cut(table, precursor_states=0)
    pd.testing.assert_frame_equal(first, numbered().cut(table, precursor_states=0).split(age=range(0, 101, 10)))
    assert numbered().cut(table.to_dict("list")).paths().tolist() == ["0->3->1", "0->3->2", "3->1", "0->2"]


def test_mcut_and_its_boxes():
    data = {"doA": [np.nan, 21, 35, 4], "doB": [np.nan, 30, 27, np.nan], "doX": 55, "dead": [True, False, True, True]}
    L = lx.Lexis(data, entry={"time": 5}, exit={"time": "doX"}, exit_status="dead", states={False: "OK", True: "D"})
    options = {"time_scale": "time", "precursor_states": "OK", "new_scales": ["tfA", "tfB"]}
    ordered = L.mcut({"A": "doA", "B": "doB"}, **options)
    assert ordered.paths().tolist() == ["OK->D", "OK->A->A-B", "OK->B->B-A->D", "A->D"]
    assert L.mcut({"A": "doA", "B": "doB"}, seq_states=False, **options).preceding("A+B") == ("A", "B")
    places = {"x": [10, 50, 50, 90, 90, 60], "y": [50, 90, 10, 90, 10, 50]}
    assert len(lx.plot.boxes(ordered, boxpos=places, scale_r=100, show_be=True).patches) == 6 + 7


def test_rcut_with_own_ids():
    L = lx.Lexis(exit={"time": [80, 90]}, id=[3, 7], exit_status=pd.Categorical(["A", "X"]))
    table = pd.DataFrame({"lex_id": [3, 3, 7, 7, 7], "new_state": list("BCDBB"), "cut": [60, 12, 95, 40, 50]})
    assert L.rcut(table, precursor_states="A").paths().tolist() == ["A->C->B", "A->B->X"]
