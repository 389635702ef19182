import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis as lx
from tests.helpers import assert_same_follow_up, breaks, cohorts

# On a grid of tenths many events fall on an exit.
pytestmark = pytest.mark.filterwarnings("ignore:Left out .* at the very end")
quick = settings(max_examples=12)
moments = st.lists(
    st.tuples(st.integers(1, 6), st.integers(-5, 50), st.integers(1, 3)), max_size=14, unique_by=lambda m: m[:2]
)


def table_for(L, rows):
    table = pd.DataFrame(rows, columns=["lex_id", "Age", "amt"], dtype=int).assign(Age=lambda t: t["Age"] * 0.1)
    return table[table["lex_id"] <= L.nid()]


def as_events(table):
    return table.assign(cut=table["Age"], new_state=table["amt"].map({1: "A", 2: "B", 3: "Well"}))


CUTS = {
    "mcut": lambda L, t: L.mcut({"I": "ill", "O": "other + 0.05"}, new_scales=True),
    "rcut": lambda L, t: L.rcut(as_events(t)),
    "xcut": lambda L, t: L.xcut(as_events(t.sort_values("Age").drop_duplicates("lex_id"))),
    "add_cov": lambda L, t: L.add_cov(t),
}
OPERATIONS = CUTS | {
    "add_drug": lambda L, t: L.add_drug({"A": t, "B": t[t["amt"] > 1]}, grace=0.2),
    "coarse": lambda L, t: L.coarse((0.35, 0.95)),
    "relevel": lambda L, t: L.relevel({"Fit": "Well"}),
    "ts_na20": lambda L, t: L.add_cov(t).ts_na20().sort(),
}


@pytest.mark.parametrize("name", OPERATIONS)
@quick
@given(L=cohorts(), ages=breaks, rows=moments)
def test_time_and_events_are_kept_whatever_the_order_and_the_ids(name, L, ages, rows):
    table, split = table_for(L, rows), L.split(Age=ages)
    result = OPERATIONS[name](split, table)
    np.testing.assert_allclose(result.dur(by_id=True), L["lex_dur"])
    deaths = result["lex_id"][result["lex_Xst"].astype(str).str.startswith("Dead")]
    assert deaths.tolist() == L["lex_id"][L["lex_Xst"] == "Dead"].tolist()
    assert result.check().empty
    assert result["lex_dur"].min() > 1e-3

    def untidy(frame, dtype):
        frame = frame.assign(lex_id=pd.Series([f"p{k}" for k in frame["lex_id"]], frame.index, dtype))
        return frame.sample(frac=1, random_state=1).set_axis(np.zeros(len(frame), dtype=int))

    other = OPERATIONS[name](untidy(split, "category"), untidy(table, object))
    assert_same_follow_up(other.assign(lex_id=[int(text[1:]) for text in other["lex_id"]]), result)


@pytest.mark.parametrize("name", CUTS)
@quick
@given(L=cohorts(), ages=breaks, rows=moments)
def test_cuts_commute_with_split(name, L, ages, rows):
    table = table_for(L, rows)
    assert_same_follow_up(CUTS[name](L.split(Age=ages), table), CUTS[name](L, table).split(Age=ages))


@quick
@given(cohorts(), breaks, moments)
def test_cut_split_and_add_cov_commute(L, ages, rows):
    table = table_for(L, rows)
    first = L.cut("ill", new_state="Ill", split_states=True).split(Age=ages).add_cov(table)
    assert_same_follow_up(first, L.add_cov(table).split(Age=ages).cut("ill", new_state="Ill", split_states=True))


@quick
@given(cohorts(), breaks, breaks, moments)
def test_coarse_undoes_split(L, ages, years, rows):
    L = L.cut("ill", new_state="Ill", new_scale="since").add_cov(table_for(L, rows), exnam=None)
    undone = L.split(Age=ages, Per=years + 1990).coarse()
    assert_same_follow_up(undone, L)
    assert undone.breaks == {}


@quick
@given(cohorts(), moments)
def test_rcut_is_cut_for_each_event_in_turn(L, rows):
    events, in_turn = as_events(table_for(L, rows)).sort_values("cut"), L
    for _, turn in events.groupby(events.groupby("lex_id").cumcount()):
        in_turn = in_turn.cut(turn, precursor_states=[state for state in in_turn.states if state != "Dead"])
    assert_same_follow_up(*(result.astype({"lex_Cst": str, "lex_Xst": str}) for result in (L.rcut(events), in_turn)))


@quick
@given(cohorts(), breaks, moments)
def test_other_layouts_lead_back(L, ages, rows):
    L = L.rcut(as_events(table_for(L, rows))).split(Age=ages).drop(columns="Per")
    options = {"time_scale": "Age", "states": L.states}
    rows = L.to_start_stop().drop(columns="event")
    assert_same_follow_up(lx.Lexis.from_start_stop(rows, event="to", state="from", **options), L)
    left = L[
        L["lex_Cst"].isin(L.tmat().dropna(how="all").index)
    ]  # The long format has no row for a state without exit.
    if len(left):
        assert_same_follow_up(lx.Lexis.from_mstate(L.to_mstate(), **options), left)


@quick
@given(cohorts(), breaks, st.integers(0, 9))
def test_bootstrap_draws_whole_persons_and_the_same_after_a_split(L, ages, seed):
    sample = L.bootstrap(seed=seed)
    np.testing.assert_allclose(sample["lex_dur"], L["lex_dur"].to_numpy()[sample["old_id"] - 1])
    shuffled = L.split(Age=ages).sample(frac=1, random_state=1)
    assert_same_follow_up(shuffled.bootstrap(seed=seed), sample.split(Age=ages))
