"""Recurrent events as flags at the records' ends, and the other things that follow-up remembers of its columns."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import assert_same_follow_up

ROWS = pd.DataFrame({"id": [1, 1, 1, 2], "start": [0, 2, 5, 0], "stop": [2, 5, 9, 4], "status": [1, 1, 0, 1]})
VISITS = {"lex_id": [1, 1, 2], "time": [1, 5, 3], "amt": 1}


@pytest.fixture
def L():
    return lx.Lexis.from_start_stop(ROWS, id="id", event="status")


def event_times(L, name="status"):
    return sorted(zip(L["lex_id"][L[name] == 1], L.exit("time")[L[name] == 1].round(9), strict=True))


OPERATIONS = {
    "split": lambda L: L.split(time=np.arange(0, 9, 0.5)),
    "cut": lambda L: L.cut(3, new_state="Ill"),
    "count": lambda L: L.cut(3, count=True),
    "mcut": lambda L: L.mcut({"A": 1, "B": 3}),
    "rcut": lambda L: L.rcut({"lex_id": 1, "cut": [1, 2, 4], "new_state": list("ABA")}),
    "xcut": lambda L: L.xcut({"lex_id": 1, "cut": 1, "new_state": "A"}),
    "add_cov": lambda L: L.add_cov(VISITS),
    "add_drug": lambda L: L.add_drug({"A": VISITS}, method="fix", maxt=0.5),
    "add_events": lambda L: L.add_events(VISITS, "visit"),
    "coarse": lambda L: L.split(time=range(9)).coarse(np.inf),
    "relevel": lambda L: L.relevel({"Well": 0}),
    "merge": lambda L: L.merge(pd.DataFrame({"lex_id": [1, 2], "x": [3, 4]})),
    "concat": lambda L: pd.concat([L[2:], L[:2]]),
    "pickle": lambda L: pickle.loads(pickle.dumps(L)),
    "rename": lambda L: L.rename(columns={"status": "s"}).split(time=[1]).rename(columns={"s": "status"}),
    "nullable": lambda L: L.astype({"status": "Int64"}),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_flag_stays_at_the_time_of_its_event(L, name):
    result = OPERATIONS[name](L.iloc[::-1]).split(time=[0.7, 3.3])
    assert event_times(result) == [(1, 2), (1, 5), (2, 4)]
    assert result.rates(event="status")[["events", "risk_time"]].to_numpy().tolist() == [[3, pytest.approx(13)]]


def test_coarse_undoes_a_split_and_a_bootstrap_keeps_each_draws_events(L):
    assert_same_follow_up(L.split(time=range(9)).coarse(), L)
    assert L[3:].bootstrap(3, seed=1).split(time=[1])["status"].tolist() == [False, True] * 3


def test_recurrent_events_beside_a_death():
    rows = ROWS.assign(status=["fall", "fall", "dead", "no"])
    L = lx.Lexis.from_start_stop(rows, id="id", event="status", censored="no", recurrent="fall")
    assert (event_times(L), L.paths().tolist()) == ([(1, 2), (1, 5)], ["Entry->dead", "Entry"])


def test_a_repeated_death_is_refused_and_the_advice_works():
    options = {"id": "id", "event": "status", "states": {0: "Alive", 1: "Dead"}}
    with pytest.raises(lx.LexisError, match="recurrent=True, and fit them with event='status'"):
        lx.Lexis.from_start_stop(ROWS, **options)
    assert lx.Lexis.from_start_stop(ROWS, **options, recurrent=True).event_flags == ("status",)


def test_add_events_gives_what_start_stop_data_give(L):
    whole = lx.Lexis(duration=[9, 4]).add_events(
        {"lex_id": [2, 1, 1, 1, 2], "cut": [4, 5, 2, 0, 7]}, "status", count="n"
    )
    assert whole["n"].tolist() == [1, 2, 3, 0]
    assert_same_follow_up(whole.drop(columns="n"), L)
    with pytest.warns(lx.LexisWarning, match="repeat the time of another"):
        L.add_events({"lex_id": 1, "cut": [3, 3]}, "twice")


def test_other_layouts_show_the_events(L):
    assert L.to_start_stop(event="status")["event"].tolist() == [True, True, False, True]
    named = L.rename(columns={"status": "event"})
    assert_same_follow_up(lx.Lexis.from_start_stop(named.to_start_stop().drop(columns=["from", "to"])), named)
    assert L.to_msm().query("status")["time"].tolist() == [2, 5, 4]


def test_declared_flags_are_checked():
    assert lx.Lexis(ROWS, duration="stop", event_flags="status").split(time=[3])["status"].sum() == 3
    with pytest.raises(lx.LexisError, match="'start' must be 0 or 1"):
        lx.Lexis(ROWS, duration="stop", event_flags="start")
    with pytest.raises(lx.LexisError, match="no event flag 'status'"):
        lx.Lexis(ROWS, duration="stop").rates(event="status")


def test_the_columns_of_ids_are_remembered():
    for id in ("id", ROWS["id"]):
        L = lx.Lexis(ROWS, entry={"t": "start"}, exit={"t": "stop"}, id=id)
        assert L.split(t=[1]).rename(columns={"id": "cpr"}).bootstrap(seed=1)._id_columns == ("cpr", "old_id")
    assert L.drop(columns="id").assign(id=1)._id_columns == ()
