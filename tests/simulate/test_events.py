"""Events, updates and set times, against closed forms and lives worked by hand."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import geom, poisson

import lexis as lx
from lexis.rates import after
from lexis.simulate._general_path import GeneralPath
from tests.helpers import starting

N = 100_000
NOISE = 4 * 0.5 / np.sqrt(N)
COUNTING = {"Fall": {"falls": "falls + 1"}}


def ratio(name, levels, values):
    return lx.rates.from_table({name: levels, "ratio": values}, time_scales=[], rate="ratio")


def last(sim):
    return sim[sim["lex_id"] != sim["lex_id"].shift(-1)]


def test_a_life_by_hand():
    model = lx.Transitions(
        {"A": {"B": after(3, time_scale="t")}, "B": {"A": after(0.5, time_scale="stay")}},
        events={"Visit": {"A": after(1, time_scale="t") + after(3, time_scale="t") + after(4, time_scale="t")}},
        updates={("A", "B"): {"onset": "t", "before": "visits"}, "Visit": {"visits": "visits + 1", "before": "visits"}},
    )
    sim = lx.sim_lexis(model, starting(time_since={"stay": "B"}, visits=0, before=0, onset=np.nan), t_range=4)
    expected = {
        "lex_dur": [1, 2, 0.5, 0.5],
        "stay": [np.nan, np.nan, 0, 0.5],
        "Visit": [True, True, False, True],
        "visits": [0, 1, 2, 2],
        "visits_exit": [1, 2, 2, 3],
        "before_exit": [0, 2, 2, 2],
        "onset": [np.nan, np.nan, 3, 3],
    }
    for name, values in expected.items():
        np.testing.assert_array_equal(sim[name], values, err_msg=name)
    assert list(sim["lex_Xst"]) == ["A", "B", "A", "A"]
    assert sim["visits"].dtype == np.int64


def test_counts_are_poisson_and_leave_survival_alone():
    fall = lx.rates.weibull(0.5, 2, time_scale="t")
    model = lx.Transitions({"A": {"Dead": 0.1}}, events={"Fall": {"A": fall}}, updates=COUNTING)
    sim = lx.sim_lexis(model, starting(falls=0), n=N, t_range=8, seed=1)
    alive = last(sim).query("lex_Xst == 'A'")
    assert len(alive) / N == pytest.approx(np.exp(-0.8), abs=NOISE)
    np.testing.assert_allclose(np.bincount(alive["falls_exit"])[:6] / len(alive), poisson.pmf(range(6), 2), atol=0.01)
    assert sim["Fall"].sum() == last(sim)["falls_exit"].sum()


def test_a_counter_that_raises_its_own_rate_gives_the_yule_process():
    fall = 0.3 * ratio("falls", range(100), np.arange(1, 101))
    model = lx.Transitions({}, events={"Fall": {"A": fall}}, updates=COUNTING)
    init = starting(falls=np.int8(0))
    assert not any(isinstance(exit.path, GeneralPath) for exit in model.prepare(lx.Run(init, 3)).event_exits[0])
    counts = np.bincount(last(lx.sim_lexis(model, init, n=N, t_range=3, seed=2))["falls_exit"])
    np.testing.assert_allclose(counts[:6] / N, geom.pmf(range(1, 7), np.exp(-0.9)), atol=NOISE)


@pytest.mark.parametrize("start", [0, 2, 5, 7])
def test_treatment_from_a_set_time(start):
    model = lx.Transitions(
        {"A": {"Dead": 0.2 * ratio("drug", [False, True], [1, 0.25])}},
        events={"Start": {"A": after(start, time_scale="t")}},
        updates={"Start": {"drug": True}},
    )
    sim = lx.sim_lexis(model, starting(drug=False), n=N, t_range=5, seed=3)
    untreated = min(start, 5)
    assert (sim["lex_Xst"] == "Dead").sum() / N == pytest.approx(1 - np.exp(-0.15 * untreated - 0.25), abs=NOISE)
    assert sim["Start"].sum() / N == pytest.approx(np.exp(-0.2 * start) * (start <= 5), abs=NOISE)
    assert sim["drug"].dtype == bool


def test_a_stay_of_fixed_length_on_a_long_horizon():
    model = {"A": {"Home": after(pd.Timedelta(days=28), time_scale="stay"), "Dead": 3}}
    sim = lx.sim_lexis(model, starting(time_since={"stay": "A"}), n=N, t_range=40, seed=4)
    assert (sim["lex_Xst"] == "Dead").mean() == pytest.approx(1 - np.exp(-3 * 28 / 365.25), abs=NOISE)
    np.testing.assert_allclose(sim["lex_dur"][sim["lex_Xst"] == "Home"], 28 / 365.25)


def test_a_set_time_happens_once_whatever_else_happens_then():
    at_65 = after(65, time_scale="t")
    model = lx.Transitions({"A": {"B": at_65}}, events={name: {"A": at_65, "B": at_65} for name in ("One", "Two")})
    sim = lx.sim_lexis(model, starting(["A", "A", "B", "B"], t=[60.1, 65, 64.7, 65.1]), t_range=10)
    assert sim.groupby("lex_id")[["One", "Two"]].sum().T.to_numpy().tolist() == [[1, 1, 1, 0]] * 2
    assert (last(sim)["lex_Xst"] == "B").all()


def test_tied_cox_events_hide_no_death_and_have_the_baseline_as_their_mean():
    L = lx.Lexis(entry={"t": 0}, duration=np.repeat([1, 2, 2], [4, 3, 3]), exit_status=np.arange(10) < 7)
    cox = lx.coxph_lexis(L, "1", time_scale="t", ties="breslow")  # Jumps of 0.4 and 0.5.
    for fall in (cox, cox * (lambda d: 1.0)):
        model = lx.Transitions({"A": {"Dead": cox}}, events={"Fall": {"A": fall}})
        sim = lx.sim_lexis(model, starting(), n=N // 2, t_range=2, seed=5)
        deaths, falls = (sim["lex_Xst"] == "Dead").sum(), sim["Fall"].sum()
        np.testing.assert_allclose(np.array([deaths, falls]) / (N // 2), 1 - np.exp(-0.9), atol=0.015)


def test_a_scale_since_an_event_gives_a_renewal_process():
    model = lx.Transitions({}, events={"Fall": {"A": lx.rates.weibull(2, 1, time_scale="gap")}})
    sim = lx.sim_lexis(model, starting(time_since={"gap": "Fall"}, gap=0.0), n=5000, t_range=20, seed=6)
    assert (sim["gap"] == 0).all()
    assert (sim["lex_dur"][sim["t"] < 15] > 1).mean() == pytest.approx(np.exp(-1), abs=0.008)


@pytest.mark.parametrize(
    ("start", "rule", "expected"),
    [
        (1, "x / 2 + t", 2.5),
        (3, "x^2 - (t > 1) - (t > 0)", 7),
        (np.int8(127), "x + 1", 128),
        (False, "x + 1", 1),
        (False, "(t > 1) & ~x", True),
        (np.nan, "x.fillna(0) + np.sqrt(2 * t)", 2),
        (5, "min(x, t) if lex_Cst == 'A' else 0", 2),
        (1, lambda d: d["x"] + d["t"], 3),
        (1.0, None, np.nan),
        ("current", "former smoker", "former smoker"),
        ("current", "ifelse(x.isin(['current']), 'former', x)", "former"),
        (pd.Categorical(["a-b"], ["a-b", "c (d)"]), "c (d)", "c (d)"),
        (pd.array([4], dtype="Int64"), "x + 1", 5),
        (pd.Categorical([0], [0, 1]), "x+1", 1),
    ],
)
def test_values_and_expressions(start, rule, expected):
    model = lx.Transitions({"A": {"B": after(2, time_scale="t")}}, updates={("A", "B"): {"x": rule}})
    sim = lx.sim_lexis(model, starting(x=start))
    np.testing.assert_equal(sim["x_exit"].tolist(), [expected])


@pytest.mark.parametrize(("dtype", "rule"), [("boolean", True), ("Int64", "x.fillna(0) + 1")])
def test_nullable_covariates_keep_their_dtype(dtype, rule):
    model = lx.Transitions({"A": {"B": after(2, time_scale="t")}}, updates={("A", "B"): {"x": rule}})
    init = starting(x=pd.array([0, None]).astype(dtype))
    assert lx.sim_lexis(model, init)["x_exit"].array.equals(pd.array([1, 1]).astype(dtype))
    with pytest.warns(lx.LexisWarning, match="replace init's column 'x_exit'"):
        lx.sim_lexis(model, init.assign(x_exit=3))


def admissions():
    return lx.Transitions(
        {"A": {"B": 1, "Dead": 0.2}, "B": {"A": after(0.1, time_scale="stay")}},
        events={"Fall": {"A": 1, "B": lx.rates.gompertz(0.1, 2, time_scale="t")}},
        updates=COUNTING | {("A", "B"): {"dose": "dose / 2", "ward": "East"}},
    )


def patients():
    return starting(time_since={"stay": "B"}, falls=[0, 3], dose=8, ward="none")


@settings(max_examples=10)
@given(st.integers(1, 30), st.integers(1, 3), st.integers(0, 99))
def test_chunks_and_threads_change_nothing(chunk_size, n_jobs, seed):
    def simulate(**options):
        return lx.sim_lexis(admissions(), patients(), n=4, t_range=1, seed=seed, **options)

    lx.testing.assert_lexis_equal(simulate(chunk_size=chunk_size, n_jobs=n_jobs), simulate())


def test_saved_pickled_and_copied_models_give_the_same_lives(tmp_path):
    model, options = admissions(), {"n": 50, "seed": 1}
    lx.save_model(model, tmp_path / "model.json")
    prepared = pickle.loads(pickle.dumps(model.prepare(lx.Run(patients(), 20))))
    for other in (lx.load_model(tmp_path / "model.json"), lx.Transitions(model), prepared):
        lx.testing.assert_lexis_equal(*(lx.sim_lexis(one, patients(), **options) for one in (other, model)))


def test_a_stored_update_is_never_run_as_code(tmp_path):
    lx.save_model(admissions(), file := tmp_path / "model.json")
    file.write_text(file.read_text().replace('"falls + 1"', json.dumps("print(falls)")))
    with pytest.raises(lx.LexisError, match="no function 'print'"):
        lx.sim_lexis(lx.load_model(file), patients())
    with pytest.raises(lx.LexisError, match="update is a function"):
        lx.save_model(lx.Transitions({"A": {"B": 1}}, updates={("A", "B"): {"x": len}}), file)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": {"Fall": 1}}, "Give the events as"),
        ({"events": {"Fall": {"a": 1}}}, "no state 'a'.*Did you mean 'A'"),
        ({"events": {"B": {"A": 1}}}, "both an event and a state"),
        ({"events": {"x": {"A": 1}}}, "init has one so named"),
        ({"events": {"Fall": {"A": -1}}}, "Fall in A: .*negative"),
        ({"events": {"Fall": {"A": 0.5 * after(1, time_scale="t")}}}, "takes no hazard ratio"),
        ({"events": {"Fall": {"A": after(1, time_scale="x")}}}, "no time scale 'x'"),
        ({"updates": {("B", "A"): {"x": 1}}}, "no event or transition"),
        ({"updates": {("A", "B"): {"y": 1}}}, "'y' at A -> B: .*starting value"),
        ({"updates": {("A", "B"): {"t": 0}}}, "is a time scale"),
        ({"updates": {("A", "B"): {"x": "y + 1"}}}, "no column 'y'"),
        ({"updates": {("A", "B"): {"x": "x > 1 & t > 2"}}}, "in brackets"),
        ({"updates": {("A", "B"): {"x": "'high'"}}}, "holds numbers"),
        ({"updates": {("A", "B"): {"x": [1, 2]}}}, "one value"),
        ({"updates": {("A", "B"): {"sex": "W"}}}, "no level 'W'"),
    ],
)
def test_bad_events_and_updates(options, message):
    with pytest.raises(lx.LexisError, match=message):
        lx.sim_lexis(lx.Transitions({"A": {"B": 1}}, **options), starting(x=5, sex=pd.Categorical(["F"])))


def test_set_times_that_cannot_be_meant():
    with pytest.warns(lx.LexisWarning, match=r"beyond that in 1 row \(lex_id 2\)"):
        lx.sim_lexis({"A": {"B": after(1, time_scale="t")}}, starting(t=[1, 2]))
    with pytest.raises(lx.LexisError, match="leads to both 'B' and 'C'"):
        lx.sim_lexis({"A": dict.fromkeys("BC", after(1, time_scale="t"))}, starting())
