"""Cuts, covariates and states, on lives worked by hand."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx

NAN = np.nan


def lives(n=1, **data):
    ends = ["Dead"] * n
    return lx.Lexis(data or None, entry={"t": np.zeros(n)}, duration=10, exit_status=ends, states=["Well", "Dead"])


def events(cuts, states, ids=1):
    return pd.DataFrame({"lex_id": ids, "cut": cuts, "new_state": list(states)})


def story(L):
    return [tuple(row) for row in L[["t", "lex_Cst", "lex_Xst"]].to_numpy().tolist()]


def test_mcut_orders_its_states_by_the_number_of_events():
    result = lives(2, a=[2, 6], b=[4, -1]).mcut({"A": "a", "B": "b", "C": 12})
    assert result.states == ("Well", "A", "B", "C", "A-B", "B-A", "Dead")
    assert result.paths().tolist() == ["Well->A->A-B->Dead", "B->B-A->Dead"]


def test_ties_are_refused_or_resolved_by_the_seed():
    times = np.tile([5, 1e-4, 10 - 1e-4, 0], 25)
    tied = lives(100, a=times, b=times)
    with pytest.raises(lx.LexisError, match=r"100 persons \(lex_id 1, 2.*ties_resolve"):
        tied.mcut(["a", "b"])
    with pytest.warns(lx.LexisWarning, match="Moved the tied events of 100 persons"):
        first, shuffled, other = (
            L.mcut(["a", "b"], ties_resolve=True, seed=s) for L, s in [(tied, 1), (tied[::-1], 1), (tied, 2)]
        )
    assert story(first) == story(shuffled.sort()) != story(other)
    inside = {"Well->a->a-b->Dead", "Well->b->b-a->Dead"}
    assert set(first.paths()[times > 0]) == inside
    assert set(first.paths()[times == 0]) == {"a-b->Dead", "b-a->Dead"}
    assert (abs(first["t"] - first["a"])[first["t"] > 0] <= 0.01).all()
    assert story(lives(a=[11], b=[11]).mcut(["a", "b"])) == [(0, "Well", "Dead")]


def test_rcut_at_and_beyond_the_ends():
    with pytest.warns(lx.LexisWarning, match="Left out 1 event at the very end"):
        result = lives().rcut(events([-3, -1, 4, 4, NAN, 10, 11], "ABCCABA"))
    assert story(result) == [(0, "B", "C"), (4, "C", "Dead")]
    assert story(lives().rcut(events([], []))) == [(0, "Well", "Dead")]
    assert story(lives().cut(events([], []))) == [(0, "Well", "Dead")]
    assert lives()[:0].rcut(events([], [])).empty


def test_many_events_of_one_person_in_any_order():
    cuts = np.random.default_rng(1).permutation(np.arange(1, 1000)) / 100
    result = lives().rcut(events(cuts, [f"s{round(cut * 100) % 300}" for cut in cuts]))
    np.testing.assert_allclose(result["lex_dur"], np.full(1000, 0.01))
    assert result["lex_Cst"].tolist()[1:] == [f"s{k % 300}" for k in range(1, 1000)]


def test_an_event_in_a_gap_is_no_transition():
    absent = lives().split(t=[3, 6]).drop(index=1)
    assert story(absent.rcut(events([4], "A"))) == [(0, "Well", "Well"), (6, "A", "Dead")]


def test_a_second_rcut_warns_of_lost_transitions_and_can_keep_them():
    ill = lives().cut(6, new_state="Ill")
    with pytest.warns(lx.LexisWarning, match=r"lex_id 1\) a later transition is gone"):
        assert ill.rcut(events([3], "A")).paths().tolist() == ["Well->A->Dead"]
    assert ill.split(t=[4]).rcut(events([3], "A"), precursor_states=[]).paths().tolist() == ["Well->A->Ill->Dead"]
    with pytest.warns(lx.LexisWarning, match="falls on another transition"):
        ill.rcut(events([6], "A"))
    with pytest.warns(lx.LexisWarning, match="'Dead' was absorbing"):
        ill.rcut(events([8], ["Dead"]))


def test_xcut_keeps_the_old_transitions():
    result = lives(3).cut(6, new_state="Ill").xcut(events([2, 6], "XX", [1, 2]), sep="/")
    assert result.paths().tolist() == ["Well->Well/X->Ill/X->Dead/X", "Well->Ill/X->Dead/X", "Well->Ill->Dead"]


def test_a_table_of_counted_events():
    result = lx.Lexis(entry={"t": 0}, duration=10).cut(events([7, -1, 3, 3], "xxxx"), count=True)
    assert story(result) == [(0, 1, 3), (3, 3, 4), (7, 4, 4)]


def test_events_of_strangers_are_left_out_with_a_warning():
    for cut in (lx.Lexis.cut, lx.Lexis.rcut):
        with pytest.warns(lx.LexisWarning, match=r"1 row \(lex_id 3\) of the events"):
            assert cut(lives(2), events([2, 3], "AB", [3, 2])).paths().tolist() == ["Well->Dead", "Well->B->Dead"]


def test_add_cov_keeps_types_and_takes_dates():
    L = lx.Lexis(entry={"Age": 50, "Per": "2000-01-01"}, exit={"Per": "2003-01-01"})
    visits = {
        "Per": pd.to_datetime(["2002-01-01", "2001-01-01"]),
        "smokes": [True, False],
        "wave": pd.Categorical(["b", "a"]),
    }
    result = L.add_cov({"lex_id": 1, **visits}, exnam="wave", tfc=None)
    np.testing.assert_allclose(result["lex_dur"] * 365.25, [366, 365, 365])
    pd.testing.assert_extension_array_equal(result["smokes"].array, pd.array([None, False, True], "boolean"))
    assert result["wave"].cat.codes.tolist() == [-1, 0, 1]
    assert result.time_scales == ("Age", "Per")


def test_repeated_and_undated_measurements_are_left_out_with_a_warning():
    with pytest.warns(lx.LexisWarning, match="repeat another"):
        assert len(lives().add_cov({"lex_id": 1, "t": [2, 2], "x": NAN})) == 2
    with pytest.warns(lx.LexisWarning, match="'t' is missing"):
        assert len(lives().add_cov({"lex_id": 1, "t": [2, NAN], "x": 1})) == 2


def exposure(times, amounts, L=None, **options):
    result = (lives() if L is None else L).add_drug({"A": {"lex_id": 1, "t": times, "amt": amounts}}, **options)
    return result[["t", "A_ex", "A_tf", "A_ct", "A_cd"]].to_numpy(dtype=float)


def test_purchases_before_entry_count_in_full():
    # 1 in the first year, so 4 last four years.
    np.testing.assert_allclose(exposure([-2, -1], [1, 4]), [[0, 1, 2, 2, 2], [3, 0, 5, 5, 5]])


def test_packs_bought_together_add_up():
    np.testing.assert_allclose(exposure([1, 1], [2, 4], method="dos", dpt=2)[-1], [4, 0, 3, 3, 6])


def test_a_supply_that_outlasts_follow_up():
    options = {"L": lives().split(t=[9]), "method": "fix", "maxt": 4}
    assert exposure([8], [100], **options)[-1, -1] == 50
    assert exposure([8], [100], **options, use_up_by_exit=False)[-1, -1] == 25


def test_an_unused_drug_option_warns():
    with pytest.warns(lx.LexisWarning, match="no use of 'dpt'"):
        exposure([1], [1], dpt=2)


def test_coarse_keeps_marked_records_and_gaps():
    split = lives().split(t=[2, 4, 6, 8]).drop(index=3)
    assert split.coarse(np.inf, keep=split["t"] == 2)["lex_dur"].tolist() == [2, 4, 2]
    assert split.assign(x=[1, 1, 2, 2]).coarse()["lex_dur"].tolist() == [4, 2, 2]
    assert split[:0].coarse(1).empty


def test_relevel():
    L = lives(2).cut([4, NAN], new_state="Ill", new_scale="since", split_states=True)
    assert L.relevel(["Dead"]).states == ("Dead", "Well", "Ill", "Dead(Ill)")
    renamed = L.relevel({"Sick": "Ill", "Dead": ["Dead", "Dead(Ill)"]}, first=False)
    assert renamed.paths().tolist() == ["Well->Sick->Dead", "Well->Dead"]
    assert renamed.time_since == {"since": "Sick"}
    assert L.relevel([["Well", "Ill"]]).paths().tolist() == ["Well+Ill->Dead(Ill)", "Well+Ill->Dead"]
    assert L[L["lex_id"] == 1].relevel().states == ("Well", "Ill", "Dead(Ill)")
    assert (L.preceding(["Dead", "Dead(Ill)"]), L.succeeding("Well")) == (("Well", "Ill"), ("Ill", "Dead"))


def test_rm_tr_leaves_stays_entered_from_elsewhere():
    L = lives().rcut(events([1, 3, 5], "ABA")).split(t=[2, 7])
    assert L.rm_tr("Well", "A").paths().tolist() == ["Well->B->A->Dead"]
    assert L.rm_tr("A", "Dead").paths().tolist() == ["Well->A->B->A"]
    assert L.paths().tolist() == ["Well->A->B->A->Dead"]


def test_check_names_each_fault():
    rows = [
        (1, 0, 50, 10, "A", "A"), (1, 1, 51, 1, "A", "A"), (1, 3, 53, 1, "A", "A"),
        (2, 0, 50, 1, "A", "A"), (2, 3, 53, 1, "A", "A"),
        (3, 0, 50, 1, "A", "A"), (3, 1, 51, 1, "B", "B"),
        (4, 0, 50, 1, "A", "D"), (4, 1, 51, 1, "A", "A"),
        (5, 0, 50, 1, "A", "A"), (5, 1, 51.5, 1, "A", "A"),
        (6, 0, 50, 0.1 + 0.2, "A", "B"), (6, 0.3, 50.3, 1, "B", "D"),
    ]  # fmt: skip
    data = pd.DataFrame(rows[::-1], columns=["id", "x", "y", "d", "a", "b"])
    L = lx.Lexis(data, entry={"t": "x", "Age": "y"}, duration="d", entry_status="a", exit_status="b", id="id")
    faults = L.check()
    assert faults["problem"].tolist() == ["overlap", "overlap", "gap", "jump", "after_absorbing", "drift"]
    assert faults["lex_id"].tolist() == L["lex_id"].iloc[faults["row"]].tolist() == [1, 1, 2, 3, 4, 5]
    np.testing.assert_allclose(faults["size"], [9, 7, 2, NAN, NAN, 0.5])
    assert faults["time_scale"].iloc[-1] == "Age"
    assert L.check(absorbing="B").query("problem == 'after_absorbing'")["lex_id"].tolist() == [3, 6]
    assert L.assign(Age=L["Age"].where(L["lex_id"] != 6)).check()["problem"].tolist()[-2:] == ["missing_time"] * 2


def test_check_finds_a_time_since_scale_that_drifts():
    L = lives().cut(4, new_state="Ill", new_scale="since").split(t=[6, 8])
    assert L.assign(since=[NAN, 0, 2, 5]).check()[["problem", "size"]].to_numpy().tolist() == [["drift", 1]]


def test_bootstrap_within_groups(cut_up):
    sample = cut_up.bootstrap({"F": 7, "M": 3}, by="sex", replace=False, seed=1)
    assert sample.groupby("sex", observed=True)["old_id"].nunique().to_dict() == {"M": 3, "F": 7}
    whole = cut_up.bootstrap(seed=np.random.default_rng(1))
    assert whole.nid() == cut_up.nid()
    assert whole["old_id"].nunique() / whole.nid() == pytest.approx(1 - np.exp(-1), abs=0.04)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda L: L.cut(events([1, 2], "AB")), "repeat a person.*Use rcut"),
        (lambda L: L.cut(3, count=True), "whole numbers"),
        (lambda L: L.cut(3), "new_state is missing"),
        (lambda L: L.rcut(events([1, 1], "AB")), "same time lead to different states"),
        (lambda L: L.rcut(events([1], "A", "1")), "both are numbers or both are text"),
        (lambda L: L.rcut(events([1, 2], ["A", None])), "new_state is missing"),
        (lambda L: L.rcut({"lex.id": 1, "cut": 1}), "Did you mean 'lex.id'"),
        (lambda L: L.cut(4, new_state="I", new_scale="s").rcut(events([1], "A"), time_scale="s"), "'s' is missing"),
        (lambda L: L.split(t=[5]).mcut({"A": "t + 1"}), "differs between the records"),
        (lambda L: L.mcut({"A": 1, "B": 2}, new_scales=["x"]), "a name for each"),
        (lambda L: L.mcut({"A": 1}, seq_states="all"), "seq_states must be one of"),
        (lambda L: L.add_cov({"lex_id": 1, "t": [1, 1], "x": [1, 2]}), "'x' has two values"),
        (lambda L: L.add_cov({"lex_id": 1, "date": 1}), "Rename its times to one of 't'"),
        (lambda L: L.assign(x=1).add_cov({"lex_id": 1, "t": 1, "x": 2}), "'x' already"),
        (lambda L: L.add_drug(events([1], "A")), "a table for each drug"),
        (lambda L: exposure([1], [0]), "amt is missing or not above 0"),
        (lambda L: exposure([1], [1], method="fix"), "maxt"),
        (lambda L: L.coarse(-1), "above 0"),
        (lambda L: L.relevel({"Well": "Fit"}), "new name: old state"),
        (lambda L: L.relevel({"Dead": "Well"}), "would name two states"),
        (lambda L: L.rm_tr("Dead", "Well"), "no transition"),
        (lambda L: L.bootstrap(2, replace=False), "Cannot draw 2 of 1"),
        (lambda L: L.split(t=[5]).bootstrap(by="t"), "changes within a person"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(lx.LexisError, match=message):
        call(lives())


def test_add_cov_can_carry_the_last_value_that_is_not_missing():
    visits = pd.DataFrame(
        {
            "lex_id": [1, 1, 1, 1, 2],
            "t": [-1, 3, 3, 6, 2],
            "bp": [120, NAN, 130, NAN, NAN],
            "smokes": [None, "no", None, None, None],
        }
    )
    for table in (visits, visits[::-1]):
        result = lives(2).add_cov(table, skip_missing=True)
        np.testing.assert_array_equal(result[["t", "bp"]].T, [[0, 3, 6, 0, 2], [120, 130, 130, NAN, NAN]])
        assert result["smokes"].notna().tolist() == [False, True, True, False, False]
    with pytest.raises(lx.LexisError, match="give skip_missing=True"):
        lives(2).add_cov(visits)
    with pytest.raises(lx.LexisError, match="'bp' has two values at one time"):
        lives(2).add_cov(visits.fillna({"bp": 1}), skip_missing=True)
