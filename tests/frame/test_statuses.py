"""Codings of status, and events on the day of entry or exit."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx

DEAD = pd.Series([0, 0, 0, 1, 0])
HALF = pd.Timedelta(hours=12)


def follow(**status):
    return lx.Lexis(duration=[1, 2, 3, 4, 5], **status)


def has_the_one_death(L):
    return (L["lex_Cst"] != L["lex_Xst"]).tolist() == (DEAD == 1).tolist()


def coded(none, event):
    return DEAD.map({0: none, 1: event})


PAIRS = [("No event", "Event"), ("Censored", "Cancer"), ("Living", "Deceased"), ("Levende", "Død"), ("Żywy", "Zmarły")]
PAIRS += [("Survived", "Not survived"), ("Well", "Non-fatal MI")]


@pytest.mark.parametrize(("none", "event"), PAIRS)
def test_categories_in_the_order_of_the_alphabet(none, event):
    status = coded(none, event).astype("category")
    with pytest.warns(lx.LexisWarning, match=f"Everybody starts in '{event}'"):
        follow(exit_status=status)
    for mend in ({"entry_status": none}, {"states": [none, event]}, {"censored": none}):
        assert has_the_one_death(follow(exit_status=status, **mend))


@pytest.mark.parametrize(
    ("status", "message", "mend"),
    [
        ({"exit_status": DEAD + 1}, "give censored=1", {"censored": 1}),
        ({"exit_status": (DEAD + 1).astype("Float64")}, "holds 1.0, 2.0 and no 0", {"censored": 1}),
        ({"exit_status": pd.Series([0, -9, 0, 1, 0])}, "starts in -9", {"censored": [0, -9]}),
        ({"exit_status": (DEAD == 0).rename("censored")}, "give censored=1", {"censored": 1}),
        ({"exit_status": DEAD, "states": {1: "Dead", 0: "Well"}}, "starts in 'Dead'", {"entry_status": "Well"}),
        ({"exit_status": DEAD, "states": {1: "Syg", 0: "Sund"}}, "starts in 'Syg'", {"entry_status": "Sund"}),
        ({"exit_status": coded("Censored", "Dead"), "entry_status": "Alive"}, "4 exits", {"censored": ["Censored"]}),
        ({"exit_status": coded("Yes", "No").rename("alive")}, "give censored='Yes'", {"censored": "Yes"}),
        ({"exit_status": coded("0", "1"), "entry_status": "Alive"}, "as in censored='0'", {"censored": "0"}),
        ({"exit_status": coded("Lost", "Dead"), "entry_status": "Alive"}, "'Lost' became", {"censored": "Lost"}),
        (
            {"exit_status": coded("Censored (end of study)", "Uncensored"), "entry_status": "Alive"},
            "so 4 exits",
            {"censored": "Censored (end of study)"},
        ),
        ({"exit_status": DEAD, "entry_status": "Alive"}, "as in censored=0", {"censored": 0}),
        ({"exit_status": coded("alive", "Dead"), "entry_status": "DM"}, "'alive' became", {"censored": ["alive"]}),
        (
            {"exit_status": DEAD + 1, "states": {0: "Well", 1: "Censored", 2: "Dead"}},
            r"give censored=\['Censored'\]",
            {"censored": ["Censored"]},
        ),
    ],
)
def test_a_doubtful_coding_warns_and_the_advice_mends_it(status, message, mend):
    with pytest.warns(lx.LexisWarning, match=message):
        follow(**status)
    assert has_the_one_death(follow(**status, **mend))


@pytest.mark.parametrize(
    "status",
    [
        {"exit_status": coded(*pair).astype("category")}
        for pair in [("Alive", "Dead"), ("Censored", "Relapse"), ("No", "Yes"), ("DM", "Dead"), (1, 2)]
    ]
    + [
        {"exit_status": coded(*pair).astype("category")}
        for pair in [("Cancer-free", "Lung cancer"), ("Not ill", "Sick"), ("CR", "Relapse"), ("A", "D"), ("1", "2")]
    ]
    + [
        {"exit_status": pd.Categorical(coded("Sund", "Kræft"), ["Sund", "Kræft"])},
        {"exit_status": DEAD + 1, "entry_status": 1},
        {"exit_status": 1 - DEAD, "states": {1: "Alive", 0: "Dead"}},
        {"exit_status": DEAD, "states": {0: "Censored", 1: "Dead"}},
    ],
)
def test_a_clear_coding_gets_no_warning(status):
    assert has_the_one_death(follow(**status))


def test_what_is_meant_can_be_confirmed():
    assert follow(exit_status=DEAD + 1, entry_status=0).absorbing == (1, 2)
    assert len(follow(exit_status=coded("Censored", "Dead"), entry_status="Well", censored=[]).absorbing) == 2
    with pytest.warns(lx.LexisWarning, match="censored is 'censor', which exit_status never is"):
        follow(exit_status=coded("Censored", "Dead"), entry_status="Well", censored="censor")


@pytest.mark.parametrize(
    ("event", "message", "none"),
    [(DEAD + 1, "No value of 'event' is 0", 1), (coded("Żywy", "Zmarły").astype("category"), "first category", "Żywy")],
)
def test_doubtful_start_stop_data(event, message, none):
    rows = {"lex_id": range(5), "start": 0, "stop": 1, "event": event}
    with pytest.warns(lx.LexisWarning, match=message):
        lx.Lexis.from_start_stop(rows)
    assert has_the_one_death(lx.Lexis.from_start_stop(rows, censored=none))
    assert has_the_one_death(lx.Lexis.from_start_stop(rows | {"event": coded("Censored", "Cancer")}))


def test_a_death_on_the_day_of_entry():
    cohort = {"duration": [0, 2, 3, 4, 0], "exit_status": [1, 1, 0, 0, 0]}
    with pytest.warns(lx.LexisWarning, match=r"1 event\. .*same_day=pd.Timedelta\(hours=12\)"):
        lx.Lexis(**cohort)
    L = lx.Lexis(**cohort, same_day=HALF)
    np.testing.assert_allclose(L["lex_dur"], [0.5 / 365.25, 2, 3, 4])
    assert lx.kaplan_meier(L).at(2)["estimate"].item() == pytest.approx(3 / 4 * 2 / 3)


def test_the_next_record_gives_way_to_a_same_day_event():
    rows = {"lex_id": 1, "start": [0, 0, 0, 5], "stop": [5, 0, 0, 5], "event": ["C", "A", "B", "Dead"]}
    rows["state"] = ["B", "Well", "A", "C"]
    L = lx.Lexis.from_start_stop(rows, state="state", same_day=0.25).sort()
    assert L[["time", "lex_dur"]].to_numpy().tolist() == [[0, 0.25], [0.25, 0.25], [0.5, 4.5], [5, 0.25]]
    assert L.check().empty
    with pytest.raises(lx.LexisError, match="same_day is longer than the record that follows"):
        lx.Lexis.from_start_stop(rows, state="state", same_day=3)


def test_states_are_carried_through_a_same_day_event_in_any_order():
    rows = {"lex_id": 1, "start": [0, 0], "stop": [5, 0], "event": ["Dead", "Ill"]}
    assert lx.Lexis.from_start_stop(rows, same_day=0.1).paths().tolist() == ["Entry->Ill->Dead"]


def table(L):
    return {"lex_id": [1, 2, 3, 4], "cut": [5, 6, 3, 0], "new_state": "Relapse"}


CUTS = {
    "cut": lambda L, **how: L.cut("relapse", new_state="Relapse", **how),
    "table": lambda L, **how: L.cut(table(L), **how),
    "mcut": lambda L, **how: L.mcut({"Relapse": "relapse"}, **how),
    "rcut": lambda L, **how: L.rcut(table(L), **how),
    "xcut": lambda L, **how: L.xcut(table(L), **how),
}


@pytest.mark.parametrize("name", CUTS)
def test_events_on_the_last_day_are_counted_or_kept(name):
    data = {"last": [5, 6, 7, 8], "dead": [1, 0, 0, 0], "relapse": [5, 6, 3, 0]}
    L = lx.Lexis(data, exit={"t": "last"}, exit_status="dead", states={0: "Well", 1: "Dead"}).split(t=[3, 5])
    with pytest.warns(lx.LexisWarning, match=r"Left out 2 events at the very end of follow-up \(lex_id 1, 2\)"):
        lost = CUTS[name](L)
    pd.testing.assert_frame_equal(CUTS[name](L, same_day=0), lost)
    kept = CUTS[name](L, same_day=0.25)
    relapses = kept[(kept["lex_Cst"] == "Well") & (kept["lex_Xst"] != "Well")]
    assert relapses.exit().tolist() == [4.75, 5.75, 3, 0.25]
    assert kept.dur(by_id=True).tolist() == data["last"]
    assert kept.status(by_id=True)[1].startswith("Dead")


def test_a_cut_that_the_exit_tells_of_is_not_lost():
    L = lx.Lexis(duration=[5], exit_status=["Dead"], states=["Well", "Dead"])
    assert L.rcut({"lex_id": 1, "cut": [2, 5], "new_state": ["Ill", "Dead"]}).paths().tolist() == ["Well->Ill->Dead"]


@pytest.mark.parametrize("name", ["cut", "mcut"])
def test_the_time_of_exit_may_stand_for_no_event(name):
    relapse = np.tile([2.0, 5], 30)
    L = lx.Lexis({"relapse": relapse}, duration=5, states=["Well"]).split(time=[1])
    assert CUTS[name](L).paths().tolist() == ["Well->Relapse", "Well"] * 30
    # Once a missing time stands for no event, those at exit are events.
    with pytest.warns(lx.LexisWarning, match="Left out 30 events"):
        CUTS[name](L.assign(relapse=L["relapse"].where(L["lex_id"] > 1)))


def test_emigration_is_a_state_that_no_default_pools_silently():
    L = follow(exit_status=["Alive", "Emigrated", "Alive", "Dead", "Alive"], entry_status="Alive")
    options = {"table": {"time": [0], "rate": [0.1]}, "time_scales": "time", "rate": "rate"}
    for estimate in (lambda L: L.smr(**options), lx.kaplan_meier, lx.nelson_aalen):
        with pytest.warns(lx.LexisWarning, match=r"Exits to 'Emigrated' count as events. Give to=\['Dead'\]"):
            estimate(L)
    assert lx.kaplan_meier(L, to=["Dead"]).at(4)["estimate"].item() == pytest.approx(0.5)
    assert L.smr(**options, to=["Dead"])["events"].item() == 1


def test_a_first_category_that_nobody_ends_in_was_chosen():
    assert follow(exit_status=pd.Categorical(["Home"] * 5, ["Clinic", "Home"])).absorbing == ("Home",)


@pytest.mark.parametrize("labels", [["Stroke", "No stroke"], ["Oui", "Non"], ["Sí", "No"], ["Ill", "Healthy"]])
def test_labelled_codes_with_the_event_first_warn(labels):
    status = pd.Categorical.from_codes([0, 1, 1], labels)
    with pytest.warns(lx.LexisWarning, match=f"Everybody starts in {labels[0]!r}"):
        lx.Lexis(duration=[1, 2, 3], exit_status=status)
    L = lx.Lexis(duration=[1, 2, 3], exit_status=status.reorder_categories(labels[::-1]))
    assert (L["lex_Cst"] != L["lex_Xst"]).sum() == 1


def test_the_censoring_flag_of_trial_data_warns():
    with pytest.warns(lx.LexisWarning, match="exit_status is the column 'CNSR'"):
        lx.Lexis({"CNSR": [0, 1, 1]}, duration=[1, 2, 3], exit_status="CNSR")
