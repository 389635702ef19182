import _thread
import itertools
import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lexis as lx
from lexis.simulate._cohort import Cohort
from tests import diabetes
from tests.helpers import read_register, starting


@pytest.fixture
def persons(cut_up):
    return cut_up.groupby("lex_id").head(1)


@pytest.fixture(scope="module")
def fits():
    fit = partial(lx.fit_rate, diabetes.cut_at_insulin(read_register()), progress=False)
    common = "Ns(Age, df=3) * Per + sex"
    return {
        "DM_Ins": fit("log(DMdur) * sex + Age", to="Ins"),
        "DM_Dead": fit(common, to="Dead"),
        "Ins_Dead": fit(common + " + t_Ins", from_="Ins"),
    }


@pytest.mark.parametrize("as_functions", [False, True])
def test_threads_and_chunks_change_nothing(fits, persons, as_functions):
    model = diabetes.model({name: fit.predict if as_functions else fit for name, fit in fits.items()})
    expected = lx.sim_lexis(model, persons, n=3, seed=7, n_jobs=1)
    for options in ({"n_jobs": 3, "chunk_size": 701}, {"n_jobs": 1, "chunk_size": 350}):
        pd.testing.assert_frame_equal(lx.sim_lexis(model, persons, n=3, seed=7, **options), expected, check_exact=True)
    assert not lx.sim_lexis(model, persons, n=3, seed=8)["lex_dur"].equals(expected["lex_dur"])


def test_worker_processes_change_nothing(fits, persons):
    model = diabetes.model(fits)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        sim = lx.sim_lexis(model, persons, seed=1, executor=pool, chunk_size=250)
    pd.testing.assert_frame_equal(sim, lx.sim_lexis(model, persons, seed=1), check_exact=True)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=5).filter(any), st.integers(1, 7), st.integers(0, 99))
def test_lives_are_whole_for_any_chunking(copies, chunk_size, seed):
    init = starting(time_since={"since": "B"}, row=range(len(copies)))
    model = {"A": {"B": 1, "C": 0.2}, "B": {"A": 1}}
    sim = lx.sim_lexis(model, init, n=copies, t_range=3, seed=seed, chunk_size=chunk_size)
    pd.testing.assert_frame_equal(sim, lx.sim_lexis(model, init, n=copies, t_range=3, seed=seed), check_exact=True)
    assert sim.groupby("lex_id")["row"].first().tolist() == np.repeat(init["row"], copies).tolist()
    follows = (sim["lex_id"].diff() == 0).to_numpy()
    np.testing.assert_array_equal(sim["t"][follows], sim.exit().shift()[follows])
    assert sim["lex_Cst"][follows].tolist() == sim["lex_Xst"].shift()[follows].tolist()
    assert (np.isclose(sim.exit(by_id=True), 3) | (sim.status(by_id=True) == "C")).all()


def test_a_life_depends_on_the_person_alone(persons):
    persons = persons.assign(lex_id=persons["lex_id"].map("p{}".format))
    model = lx.datasets.register_rates()
    everybody, few = (lx.sim_lexis(model, init, seed=1) for init in (persons, persons.iloc[50:10:-1]))
    np.testing.assert_allclose(few.dur(by_id=True), everybody.dur(by_id=True)[sorted(set(few["lex_id"]))], atol=1e-3)


def test_scenarios_share_their_draws():
    base = lx.sim_lexis({"A": {"B": 1}}, starting(), n=500, t_range=99, seed=1)
    other = lx.sim_lexis({"A": {"C": 0, "B": 2}}, starting(), n=500, t_range=99, seed=1)
    np.testing.assert_allclose(2 * other["lex_dur"], base["lex_dur"])


def test_no_global_random_state_is_touched():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (lx.sim_lexis({"A": {"B": 1}}, starting(), n=9) for _ in range(2))
    assert not first.equals(second)
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_the_result_keeps_states_scales_and_covariates(yearly):
    init = diabetes.two_persons(yearly)
    sim = lx.sim_lexis(lx.datasets.register_rates(), init, n=50, seed=1)
    assert (sim.states, sim.time_since, sim.breaks) == (yearly.states, {"t_Ins": "Ins"}, {})
    assert sim.groupby("lex_id")["sex"].first().tolist() == ["M"] * 50 + ["F"] * 50
    assert sim["sex"].dtype == yearly["sex"].dtype


def test_progress_is_shown_on_request_only(capsys):
    lx.sim_lexis({"A": {"B": 1}}, starting(), n=10)
    assert capsys.readouterr() == ("", "")
    lx.sim_lexis({"A": {"B": 1}}, starting(), n=10, progress=True)
    assert "100%" in capsys.readouterr().err


def test_ctrl_c_stops_the_threads_within_their_chunks():
    calls, workers = itertools.count(), set()

    class Long:
        states, absorbing = ("A",), ()

        def step(self, persons):
            workers.add(threading.current_thread())
            if next(calls) == 20:
                _thread.interrupt_main()
            threading.Event().wait(0.01)
            return lx.Step(1, "A")

    with pytest.raises(KeyboardInterrupt):
        lx.sim_lexis(Long(), starting(), n=4, t_range=1000, chunk_size=1, n_jobs=2)
    for worker in workers:
        worker.join()
    assert next(calls) < 1000  # One chunk alone has so many steps.


def test_counts_of_lives_pass_32_bits():
    cohort = Cohort(starting(x=[1, 2]), ["A"], [], 1)
    copies = cohort.copies(np.array([2**31 - 1, 2**31 - 1], dtype=np.int32))
    assert cohort.sample(copies, 10).copies.tolist() == [5, 5]
    assert [len(chunk) for chunk in cohort.chunks(copies, 2**32 - 3)] == [2**32 - 3, 1]


@pytest.mark.parametrize("rate", [1e9, lambda d: 1e9])
def test_an_endless_loop_is_refused(rate):
    with pytest.raises(lx.LexisError, match="loop without end in 'A', 'B'.*1,000 steps"):
        lx.sim_lexis({"A": {"B": rate}, "B": {"A": 1e9}}, starting(), n=1_000_000)


def test_max_steps_is_a_limit_that_can_be_raised():
    model = {"A": {"B": 10}, "B": {"A": 10}}
    with pytest.raises(lx.LexisError, match="raise max_steps"):
        lx.sim_lexis(model, starting(), seed=1, max_steps=50)
    assert len(lx.sim_lexis(model, starting(), seed=1)) > 150


def test_a_simulation_too_large_for_memory_is_refused():
    with pytest.raises(lx.LexisError, match="100,000,000,000 lives.*GB of memory"):
        lx.sim_lexis({"A": {"B": 1}}, starting(), n=1e11)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (-0.1, "negative"),
        (np.nan, "NaN"),
        ("0.1", "str is not a rate"),
        (lambda d: 0.01 - d["t"] / 100, r"negative.*lex_id 1 of init, at t 1\."),
        (lambda d: np.where(d["t"] > 2, np.nan, 0.01), "NaN"),
        (lambda d: d["x"], "NaN.*Missing there: x"),
        (lambda d: np.where(d["t"] > 2, np.inf, 0.01), "infinite"),
        (lambda d: [0.1, 0.2], "wrong length"),
        (lambda d: None, "returned None"),
    ],
)
def test_a_bad_rate_names_its_transition(rate, message):
    with pytest.raises(lx.LexisError, match=f"A -> B: .*{message}"):
        lx.sim_lexis({"A": {"B": rate}}, starting(x=np.nan), n=20, seed=1)


@pytest.mark.parametrize(
    ("values", "state", "message"),
    [
        ({"Age": np.nan}, "DM", "needs 'Age', which is missing"),
        ({"t_Ins": np.nan}, "Ins", "needs 't_Ins', which is missing"),
        ({"sex": ["M", None]}, "DM", r"needs 'sex'.*lex_id 2"),
        ({"lex_id": [4, 4]}, "DM", "lex_id is repeated"),
        ({}, "Dead", "'Dead', which has no exits"),
        ({}, "dm", "Did you mean 'DM'"),
        ({"sex": "male"}, "DM", "'sex' has no level 'male'"),
    ],
)
def test_bad_starting_persons(yearly, fits, values, state, message):
    model = diabetes.model(fits)
    with pytest.raises(lx.LexisError, match=message):
        lx.sim_lexis(
            model, lx.initial({"Per": 1995, "Age": 60, "DMdur": 0, "sex": "M"} | values, state=state, like=yearly)
        )


def test_a_missing_scale_matters_only_if_a_rate_reads_it(yearly):
    init = lx.initial({"Per": 1995, "sex": "M"}, state="DM", like=yearly)
    assert len(lx.sim_lexis({"DM": {"Dead": lambda d: d["Per"] / 1e4}}, init, n=5)) == 5
    with pytest.raises(lx.LexisError, match="needs 'Age'"):
        lx.sim_lexis({"DM": {"Dead": lambda d: np.where(d.Age > 60, 0.2, 0.1)}}, init)
    with pytest.raises(lx.LexisError, match="no column 'region' in init"):
        lx.sim_lexis({"DM": {"Dead": lx.glm_lexis(yearly, "region")}}, init)
    with pytest.raises(lx.LexisError, match="'Ins' has not been entered yet"):
        lx.sim_lexis({"DM": {"Dead": lx.glm_lexis(yearly, "t_Ins", from_="Ins")}}, init)


def test_likely_slips_give_warnings():
    with pytest.warns(lx.LexisWarning, match="'Ill' has no exits, and 'ill' is never entered"):
        lx.sim_lexis({"A": {"Ill": 1}, "ill": {"Dead": 1}}, starting())
    with pytest.warns(lx.LexisWarning, match="cannot have been in 'B' yet"):
        lx.sim_lexis({"A": {"B": 1}, "B": {"C": 1}}, starting(time_since={"since": "B"}, since=0))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"A": {"A": 1}}, {}, "cannot lead to itself"),
        ({"A": 1}, {}, "from_state"),
        (3, {}, "has no 'states'"),
        ({"A": {"B": 1}}, {"t_range": np.inf}, "t_range"),
        ({"A": {"B": 1}}, {"time_pts": [1, 2]}, "start at 0"),
        ({"A": {"B": 1}}, {"n": 1.5}, "whole number"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(lx.LexisError, match=message):
        lx.sim_lexis(model, starting(), **options)
