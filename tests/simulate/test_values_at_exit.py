"""A covariate's value at the end of a record, and so of a life."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lexis as lx


class Falls:
    states, absorbing = ("Alive", "Dead"), ("Dead",)

    def step(self, persons):
        falls = persons["falls"] + (persons.uniform("fall") < 0.3)
        return lx.Step(1, np.where(falls < 3, 0, 1), {"falls": falls, "left": 3 - falls})


def simulate(n=200, t_range=3, model=None):
    init = lx.initial({"Age": 80, "falls": 0, "left": 3, "sex": "F"}, state="Alive", time_scales=["Age"])
    return lx.sim_lexis(model or Falls(), init, n=n, t_range=t_range, seed=1)


def test_the_warning_names_the_column_that_has_the_truth():
    lives = simulate(50_000).groupby("lex_id")
    with pytest.warns(lx.LexisWarning, match="change in the last step.*Use 'falls_exit'") as caught:
        assert lives.falls.max().mean() == pytest.approx(2 * 0.3, abs=0.015)
    assert caught[0].filename == __file__
    assert lives.falls_exit.max().mean() == pytest.approx(3 * 0.3, abs=0.015)


@pytest.mark.parametrize(
    "summary",
    [
        lambda L: L.groupby("lex_id")["falls"].last(),
        lambda L: L.groupby("lex_id")["left"].min(),
        lambda L: L.groupby(["sex", "lex_id"])[["falls", "Age"]].max(),
        lambda L: L.groupby(L["lex_id"], sort=False).falls.agg("max"),
        lambda L: L.groupby(by="lex_id", as_index=False).agg(n=("falls", "max")),
        lambda L: L.groupby("lex_id").agg({"falls": ["first", "last"], "lex_dur": "sum"}),
        lambda L: L.groupby("lex_id").falls.transform("max"),
        lambda L: L[L["sex"] == "F"].rename(columns={"falls": "n"}).groupby("lex_id").n.max(),
        lambda L: pickle.loads(pickle.dumps(L)).split(Age=[80.5]).groupby("lex_id").falls.max(),
    ],
)
def test_other_summaries_that_miss_the_last_change_warn_and_keep_their_value(summary):
    lives = simulate()
    with pytest.warns(lx.LexisWarning, match="at each record's start"):
        result = summary(lives)
    assert result.equals(summary(lives.drop(columns=["falls_exit", "left_exit"])))


@pytest.mark.parametrize(
    "summary",
    [
        lambda L: L.groupby("lex_id").last()["lex_Xst"],
        lambda L: L.groupby("lex_id")[["falls", "falls_exit"]].max(),
        lambda L: L.groupby("lex_id").falls.first(),
        lambda L: L.groupby("lex_id").falls.min(),
        lambda L: L.groupby("lex_id").falls.diff(),
        lambda L: L.groupby(["lex_id", "lex_Cst"], observed=True).falls.max(),
        lambda L: L.groupby("falls").lex_dur.sum(),
        lambda L: L.groupby("Age").falls.max(),
    ],
)
def test_sound_summaries_are_quiet(summary):
    lives = simulate()
    assert pd.DataFrame(summary(lives)).equals(pd.DataFrame(summary(pd.DataFrame(lives))))


def test_no_warning_where_no_life_ends_with_a_change():
    model = lx.Transitions(
        {"Alive": {"Dead": 0.1}}, events={"Fall": {"Alive": 0.5}}, updates={"Fall": {"falls": "falls + 1"}}
    )
    lives = simulate(model=model).groupby("lex_id")
    assert (lives.falls.max() == lives.Fall.sum()).all()


def test_a_value_that_is_first_set_at_death_warns():
    init = lx.initial({"Age": 80, "died_at": np.nan}, state="Alive", time_scales=["Age"])
    model = lx.Transitions({"Alive": {"Dead": 1}}, updates={("Alive", "Dead"): {"died_at": "Age"}})
    with pytest.warns(lx.LexisWarning, match="Use 'died_at_exit'"):
        lx.sim_lexis(model, init, n=20, seed=1).groupby("lex_id").died_at.last()


def test_a_split_leaves_each_change_at_its_time_and_coarse_undoes_it():
    lives = simulate()
    split = lives.split(Age=np.arange(80, 84, 0.25))
    within = split["Age"] % 1 < 0.7
    assert (split["falls_exit"] == split["falls"])[within].all()
    assert list(split["falls_exit"][~within]) == list(lives["falls_exit"])
    for joined in (split.coarse(), split.coarse(lim=(10, 10))):
        assert list(joined.groupby("lex_id").falls_exit.last()) == list(lives.groupby("lex_id").falls_exit.last())
    assert len(split.coarse()) == len(lives[["lex_id", "falls"]].drop_duplicates())


@pytest.mark.parametrize("name", ["lives.parquet", "lives.rds"])
def test_a_file_remembers_the_pair(tmp_path, name):
    lx.write_lexis(simulate(), tmp_path / name)
    with pytest.warns(lx.LexisWarning, match="Use 'falls_exit'"):
        lx.read_lexis(tmp_path / name).groupby("lex_id").falls.max()


@pytest.mark.parametrize(
    "summary",
    [
        lambda L: L.astype({"falls": "category"}).groupby("lex_id")[["falls", "Age"]].max(numeric_only=True),
        lambda L: L.assign(falls=pd.cut(L["falls"], [-1, 0, 9])).groupby("lex_id").falls.max(),
    ],
)
def test_a_recoded_column_is_summarised_as_pandas_would(summary):
    lives = simulate()
    assert summary(lives).equals(summary(pd.DataFrame(lives)))


def falling(**updates):
    return lx.Transitions({"Alive": {"Dead": 0.2}}, events={"Fall": {"Alive": 0.5}}, updates={"Fall": updates})


def test_new_lives_keep_nothing_of_how_the_starting_records_ended():
    first = simulate(model=falling(falls="falls + 1")).groupby("lex_id").head(1)
    assert {"Fall", "falls_exit"}.isdisjoint(lx.sim_lexis({"Alive": {"Dead": 0.2}}, first, seed=1).columns)
    again = lx.sim_lexis(falling(falls="falls + 1"), first, seed=1)
    assert (again["falls_exit"] == again["falls"] + again["Fall"]).all()


@pytest.mark.parametrize("fit", [lx.glm_lexis, lx.fit_rate, lx.coxph_lexis])
@pytest.mark.parametrize(("column", "mend"), [("falls_exit", "Use 'falls'"), ("Fall", "count of earlier events")])
def test_a_covariate_that_tells_how_its_record_ends_warns(fit, column, mend):
    lives = simulate(model=falling(falls="falls + 1"))
    with pytest.warns(lx.LexisWarning) as caught:
        fit(lives, column, to="Dead")
    assert any("looks into the future" in str(w.message) and mend in str(w.message) for w in caught)


@pytest.mark.parametrize("missing", [1, 50])
def test_nullable_covariates_keep_their_dtypes_and_their_gaps(missing):
    known = np.arange(60) != missing
    count, flag = pd.Series(0, range(60), "Int64").where(known), pd.Series(False, range(60), "boolean").where(known)
    init = lx.initial({"t": 0, "count": count, "flag": flag}, state="Alive", time_scales=["t"])
    lives = lx.sim_lexis(falling(count="count + 1", flag=True), init, t_range=5, seed=1, chunk_size=20)
    assert [str(lives[name].dtype) for name in ("count", "count_exit", "flag_exit")] == ["Int64", "Int64", "boolean"]
    by_life = lives.groupby("lex_id")
    pd.testing.assert_series_equal(
        by_life["count_exit"].last().reset_index(drop=True), by_life["Fall"].sum().to_numpy() + count, check_names=False
    )
