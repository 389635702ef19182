"""Time-since scales that start in several states, and scales that no longer advance with lex_dur."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis as lx
from lexis.followup._clocks import drifting_scales
from tests.helpers import assert_same_follow_up

NAN = np.nan


def lives(n=1, **data):
    return lx.Lexis(data or None, entry={"T": [0] * n}, duration=10, exit_status=["Dead"] * n, states=["Well", "Dead"])


def events(cuts, states):
    return {"lex_id": 1, "cut": cuts, "new_state": states.split()}


def faults(L):
    return L.check()[["problem", "time"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("memory", "starts", "from_first"),
    [("sequence", ("MI", "DM-MI"), ("t",)), ("unordered", ("MI", "DM+MI"), ("t",)), ("last", ("MI",), ())],
)
def test_mcut_starts_a_scale_in_every_state_that_its_event_leads_to(memory, starts, from_first):
    L = lives(2, dm=[1, 6], mi=[4, 2]).mcut({"DM": "dm", "MI": "mi"}, seq_states=memory, new_scales={"MI": "t"})
    assert (L.starting_states, L.from_first, L.time_since) == ({"t": starts}, from_first, {"t": "MI"})
    np.testing.assert_array_equal(L["t"], [NAN, NAN, 0, NAN, 0, 4])
    assert L.check().empty


def test_a_scale_that_runs_on_at_a_relapse_counts_from_the_first_entry():
    ill = lives().cut(2, new_state="Ill", new_scale="t")
    relapsed = ill.rcut(events([4, 7], "Remission Ill"))
    assert (ill.from_first, relapsed.from_first) == ((), ("t",))
    assert relapsed.check().empty
    assert "t (since first Ill)" in repr(relapsed)
    assert pd.concat([ill.assign(lex_id=2), relapsed]).from_first == ("t",)


def test_later_cuts_and_new_names_keep_the_starting_states_true():
    L = lives(2).cut([2, 6], new_state="Ill", new_scale="t").xcut({"lex_id": [1, 2], "cut": 4, "new_state": "DM"})
    assert (L.starting_states, L.from_first) == ({"t": ("Ill", "Ill.DM")}, ("t",))
    renamed = L.relevel({"Both": "Ill.DM"})
    assert renamed.starting_states == {"t": ("Ill", "Both")}
    assert L.check().empty
    assert renamed.check().empty


def test_cut_to_several_states_starts_its_scale_in_each():
    L = lives(2).cut([2, 6], new_state=["A", "B"], new_scale="t")
    assert L.starting_states == {"t": ("A", "B")}
    with pytest.raises(lx.LexisError, match="give new_scale a name"):
        lives(2).cut([2, 6], new_state=["A", "B"], new_scale=True)


def test_rcut_counts_from_the_latest_or_the_first_entry():
    table = events([-3, -2, -1, 2, 3, 5, 6], "A Well A B B Well A")
    L = lives().rcut(table, new_scales={("A", "B"): ["latest", "first"], "B": "t_B"}, from_first="first")
    assert L["T"].tolist() == [0, 2, 3, 5, 6]
    np.testing.assert_array_equal(
        L[["latest", "first", "t_B"]].T, [[1, 0, 1, 3, 0], [3, 5, 6, 8, 9], [NAN, 0, 1, 3, 4]]
    )
    assert L.check().empty
    with pytest.raises(lx.LexisError, match="no state 'C'"):
        lives().rcut(table, new_scales={"C": "t"})


def test_rcut_sees_an_entry_in_a_gap():
    gapped = lives().split(T=[3, 6]).drop(index=1)
    assert gapped.rcut(events([1, 4, 5], "A Well A"), new_scales={"A": "t"})["t"].tolist()[1:] == [0, 1]


@settings(max_examples=15)
@given(st.dictionaries(st.integers(-3, 9), st.sampled_from(["A", "B", "Well"])), st.booleans())
def test_rcut_agrees_with_a_walk_through_the_events(moves, from_first):
    moves = dict(sorted((moves | {-9: "Well", 11: "A", 12: "B"}).items()))
    options = {"new_scales": {("A", "B"): "t"}, "from_first": from_first}
    table = events(list(moves), " ".join(moves.values()))
    L = lives().split(T=range(10)).sample(frac=1, random_state=1).rcut(table, **options).sort()
    state, origin, expected = "Well", NAN, []
    for now in range(-3, 10):
        if moves.get(now, state) not in (state, "Well") and (np.isnan(origin) or not from_first):
            origin = now
        state = moves.get(now, state)
        expected.append(now - origin)
    np.testing.assert_array_equal(L["t"], expected[3:])
    assert_same_follow_up(L, lives().rcut(table, **options).split(T=range(10)))
    assert L.check().empty


def declared(t, **options):
    return lx.Lexis(
        entry={"T": [0, 1, 2, 3], "t": t},
        duration=1,
        id=[1] * 4,
        entry_status=["Well", "Ill", "Well", "Ill"],
        exit_status=["Ill", "Well", "Ill", "Ill"],
        time_since={"t": "Ill"},
        **options,
    )


def test_check_tests_how_a_scale_was_declared():
    runs_on, restarts = [NAN, 0, 1, 2], [NAN, 0, 1, 0]
    assert faults(declared(restarts)) == faults(declared(runs_on, from_first="t")) == []
    assert faults(declared(runs_on)) == faults(declared(restarts, from_first="t")) == [["start", 3]]
    assert faults(declared([NAN, 0, 0, 0])) == [["start", 2]]
    assert faults(declared([NAN, NAN, NAN, 0])) == [["start", 1]]
    assert faults(declared(runs_on, from_first="t").ts_na20()) == []


def test_initial_carries_and_declares_the_starts():
    like = lives(2, dm=[1, 6], mi=[4, 2]).mcut({"DM": "dm", "MI": "mi"}, new_scales={"MI": "t"})
    init = lx.initial({"T": 0}, state=["Well", "DM-MI"], like=like)
    assert (init.starting_states, init.from_first) == (like.starting_states, ("t",))
    np.testing.assert_array_equal(init["t"], [NAN, 0])
    assert lx.initial({"T": 0}, state="Well", like=like, from_first=[]).from_first == ()
    own = lx.initial({}, state="A", time_since={"t": ["A", "B"], "u": "B"}, from_first="t")
    assert (own.starting_states, own.from_first) == ({"t": ("A", "B"), "u": ("B",)}, ("t",))
    with pytest.raises(lx.LexisError, match="no time-since scale 'T'"):
        lx.initial({"T": 0}, state="Well", like=like, from_first="T")


def test_initial_warns_if_the_data_ran_otherwise_than_declared():
    like = declared([NAN, 0, 1, 2])
    with pytest.warns(lx.LexisWarning, match="'t' does not start at each entry to 'Ill'"):
        lx.initial({"T": 0}, state="Well", like=like)
    assert lx.initial({"T": 0}, state="Well", like=like, from_first="t").from_first == ("t",)


@pytest.fixture
def cohort():
    return lx.Lexis(entry={"Age": [50, 61, 73], "Per": [2000, 2003, 2001]}, duration=[3, 4.5, 6])


def test_a_rescaled_scale_is_noticed_before_any_split(cohort):
    decades = cohort.assign(Age=cohort["Age"] / 10)
    assert decades.check()[["problem", "time_scale", "size"]].to_numpy().tolist() == [
        ["rescaled", "Age", pytest.approx(0.1)]
    ]
    with pytest.warns(lx.LexisWarning, match="'Age' no longer advances with lex_dur"):
        decades.split(Per=[2004])
    assert decades.assign(Age=decades["Age"] * 10).check().empty
    cohort["Age"] /= 10
    assert cohort.check()["problem"].tolist() == ["rescaled"]


@pytest.mark.parametrize("order", [["Age", "Per", "lex_dur"], ["lex_dur", "Per", "Age"]])
def test_all_times_may_change_their_unit_together(cohort, order):
    months = cohort.assign(**{name: cohort[name] * 12 for name in order})
    assert months.split(Age=[612]).check().empty


def test_breaks_move_with_their_scale(cohort):
    centred = cohort.split(Age=[52, 62]).assign(Age=lambda frame: frame["Age"] - 60)
    assert centred.breaks == {"Age": (-8, 2)}
    assert centred.check().empty


def test_records_show_a_scale_that_was_rescaled_unseen(cohort):
    split = cohort.split(Age=np.arange(50, 80, 0.7)).sample(frac=1, random_state=1)
    assert drifting_scales(split._records()) == drifting_scales(split.iloc[::2]._records()) == []
    split.loc[:, "Age"] = split["Age"] / 10
    assert drifting_scales(split._records()) == drifting_scales(split.drop(columns="Per")._records()) == ["Age"]


def test_zeros_that_stand_for_a_scale_not_yet_started_warn_when_they_advance():
    ill = lives().cut(4, new_state="Ill", new_scale="t")
    for divide in (lambda L: L.split(T=[2]), lambda L: L.cut(2, new_state="Worried", precursor_states="Well")):
        with pytest.warns(lx.LexisWarning, match="'t' is 0 before it starts"):
            divide(ill.ts_na20())
        assert divide(ill).ts_na20()["t"].tolist() == [0, 0, 0]
    assert ill.ts_na20().split(T=[6])["t"].tolist() == [0, 0, 2]
