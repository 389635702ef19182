import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import lexis as lx
from tests.helpers import assert_records, assert_same_follow_up, breaks, cohorts, reference

EPI = reference("main_job")
AT = [33, 47, 29, 50, 15, 12]


def small():
    entry, duration = {"age": [17, 24, 33, 29, 10, 10]}, [23, 57, 12, 15, 5, 5]
    return lx.Lexis(entry=entry, duration=duration, exit_status=list("aDDDDb"), states=list("abD"))


def life(**entry):
    return lx.Lexis(entry=entry or {"t": 0}, duration=10, exit_status=["Dead"], states=["Well", "Dead"])


def test_the_register_matches_epi(cut_up, yearly):
    assert_records(cut_up[cut_up["lex_id"] <= 60], EPI["cut"])
    twice = cut_up[cut_up["lex_id"] <= 25].split(DMdur=range(16), Age=range(20, 101, 5))
    assert_records(twice, EPI["split"])
    assert yearly.breaks == {"DMdur": tuple(range(16))}


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("split_states", {"new_state": "I", "new_scale": True, "split_states": True}),
        ("precursors", {"new_state": "I", "precursor_states": ["a", "b"]}),
        ("old_state", {"new_state": "b"}),
        ("by_row", {"new_state": list("IJIJIJ")}),
    ],
)
def test_cut_options_match_epi(case, options):
    # Epi lists split states as they turn up in the rows; here they keep the order of their originals.
    assert_records(small().cut(AT, **options, same_day=0), EPI["small_cuts"][case], same_order=case != "split_states")


def test_a_cut_outside_the_precursors_matches_epi_and_warns_of_the_way_back():
    with pytest.warns(lx.LexisWarning, match=r"lex_id 1\).*transition back"):
        result = small().cut(AT, new_state="I", precursor_states="b", same_day=0)
    assert_records(result.drop(index=1), EPI["small_cuts"]["no_precursor"])


def test_a_cut_on_a_break_is_one_transition():
    result = life().split(t=[4]).cut(4, new_state="Ill")
    assert result[["t", "lex_dur", "lex_Cst", "lex_Xst"]].to_numpy().tolist() == [
        [0, 4, "Well", "Ill"],
        [4, 6, "Ill", "Dead"],
    ]


def test_cuts_at_or_beyond_the_ends():
    before = life().cut(-2, new_state="Ill", new_scale="since")
    assert before[["since", "lex_dur", "lex_Cst"]].to_numpy().tolist() == [[2, 10, "Ill"]]
    for at in (10, 10 - 1e-12, 11, np.nan):
        assert life().cut(at, new_state="Ill")[["lex_Cst", "lex_Xst"]].to_numpy().tolist() == [["Well", "Dead"]]


def test_a_later_severe_state_is_kept():
    result = life().cut(6, new_state="Cancer").cut(3, new_state="DM", precursor_states="Well", split_states=True)
    assert result["lex_Cst"].tolist() == ["Well", "DM", "Cancer(DM)"]
    assert result["lex_Xst"].tolist() == ["DM", "Cancer(DM)", "Dead(DM)"]


def test_a_cut_on_another_transition_warns():
    with pytest.warns(lx.LexisWarning, match="falls on another transition"):
        life().cut(4, new_state="A").cut(4, new_state="B")


def test_breaks_on_two_scales_at_the_exit_leave_no_sliver():
    result = life(Age=50.1, Per=1990.7).split(Age=[55.1, 60.1], Per=[1995.7, 2000.7])
    np.testing.assert_allclose(result["lex_dur"], [5, 5])
    assert result["lex_Xst"].tolist() == ["Well", "Dead"]


def test_times_that_differ_by_rounding_are_tied():
    assert len(life().split(t=[2, np.sqrt(2) ** 2]).cut(np.sqrt(2) ** 2, new_state="Ill")) == 2


def test_a_missing_scale_is_not_split():
    result = life().cut(4, new_state="Ill", new_scale="since").split({"since": [1, 2]})
    assert result["lex_dur"].tolist() == [4, 1, 1, 4]
    assert result.time_band("since", "left").tolist()[1:] == [-np.inf, 1, 2]
    assert result.time_band("since").isna().tolist() == [True, False, False, False]


def test_time_bands():
    result = life().split(t=[0, 4, 8])
    assert result.time_band().tolist() == [1, 2, 3]
    assert result.time_band("t", "factor").tolist() == ["(0, 4]", "(4, 8]", "(8, inf]"]
    assert result.time_band("t", "middle").tolist() == [2, 6, np.inf]


@given(cohorts(), breaks, breaks)
def test_split_keeps_risk_time_and_events_in_any_order(L, ages, years):
    together = L.split(Age=ages, Per=years + 1990)
    assert_same_follow_up(together, L.split(Per=years + 1990).split(Age=ages))
    np.testing.assert_allclose(together.dur(by_id=True), L["lex_dur"])
    assert (together["lex_Xst"] == "Dead").sum() == (L["lex_Xst"] == "Dead").sum()
    assert together["lex_dur"].min() > 0.09
    assert (together.exit("Age") <= together.time_band("Age", "right") + 1e-9).all()


@pytest.mark.parametrize("precursors", [None, ["Well"]])
@given(L=cohorts(), ages=breaks)
def test_cut_and_split_commute(L, ages, precursors):
    def cut(L):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lx.LexisWarning)  # Ties are meant here.
            L = L.cut("ill", new_state="Ill", new_scale="since", split_states=True)
            return L.cut("other", new_state="Other", precursor_states=precursors)

    result = cut(L.split(Age=ages).sample(frac=1, random_state=1))
    assert_same_follow_up(result, cut(L).split(Age=ages))
    np.testing.assert_allclose(result.dur(by_id=True), L["lex_dur"])


@pytest.mark.parametrize("convert", [lambda ids: ids + 10**6, lambda ids: ids.map("p{:04}".format), pd.Categorical])
def test_ids_and_a_repeated_index_change_nothing(yearly, convert):
    untidy = yearly.assign(lex_id=convert(yearly["lex_id"])).sample(frac=1, random_state=1)
    untidy.index = np.zeros(len(untidy), dtype=int)
    options = {"new_state": "Long", "time_scale": "DMdur", "precursor_states": ["DM", "Ins"]}
    pd.testing.assert_frame_equal(untidy.cut(5, **options).summary(), yearly.cut(5, **options).summary())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda L: L.split(age=[1]), "Did you mean 'Age'"),
        (lambda L: L.split([1, 2]), "Name the scale"),
        (lambda L: L.split(Age=[1, np.nan]), "finite numbers"),
        (lambda L: L.cut("doin", new_state="X"), "Did you mean 'doins'"),
        (lambda L: L.cut(2000, new_state="X", precursor_states="dm"), "Did you mean 'DM'"),
        (lambda L: L.cut(2000, new_state="X", new_scale="Age"), "'Age' already"),
        (lambda L: L.time_band("Age"), "no time bands"),
    ],
)
def test_bad_input(cut_up, call, message):
    with pytest.raises(lx.LexisError, match=message):
        call(cut_up)


def test_a_split_too_large_for_memory_is_refused():
    many = lx.Lexis(entry={"t": np.zeros(200_000)}, duration=10)
    with pytest.raises(lx.LexisError, match="GB of memory.*fewer breaks"):
        many.split(t=np.linspace(0, 10, 1_000_000))


@pytest.mark.parametrize(
    "cut",
    [
        lambda L: L.cut(2005, new_state="Ill"),
        lambda L: L.mcut({"Ill": 2005}),
        lambda L: L.rcut({"lex_id": [1], "cut": 2005, "new_state": "Ill"}),
    ],
)
def test_dates_on_an_age_scale_warn(cut):
    with pytest.warns(lx.LexisWarning, match="Did you mean time_scale='Per'"):
        cut(life(Age=50, Per=2000))
