"""The engine under models of other packages: discrete steps, and covariates that change."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

import lexis as lx
from tests.helpers import starting


class Model:
    states, absorbing = ("A", "B", "Dead"), ("Dead",)

    def __init__(self, step):
        self.step = step


def falls(persons):
    """Each year a fall with probability 0.3. The third is fatal."""
    count = persons["falls"] + (persons.uniform("fall") < 0.3)
    return lx.Step(1, np.select([count >= 3, count >= 1], [2, 1], 0), {"falls": count})


def test_a_life_by_hand():
    def step(persons):
        return lx.Step(2, 1, {"dose": persons["dose"] / 2, "seen": True})

    init = starting(dose=8, seen=False, time_since={"t_B": "B"})
    sim = lx.sim_lexis(Model(step), init, t_range=5)
    expected = {"t": [0, 2, 4], "t_B": [np.nan, 0, 2], "lex_dur": [2, 2, 1], "dose": [8, 4, 2], "seen": [0, 1, 1]}
    for name, values in expected.items():
        np.testing.assert_array_equal(sim[name], values, err_msg=name)
    assert list(sim["lex_Cst"]) == ["A", "B", "B"]
    assert sim["seen"].dtype == bool
    assert init["dose"].item() == 8


@pytest.mark.parametrize(("t_range", "records", "last"), [(1, 10, "Dead"), (0.95, 10, "A"), (0.3, 3, "A")])
def test_steps_that_end_with_the_simulation_leave_no_sliver(t_range, records, last):
    model = Model(lambda persons: lx.Step(0.1, np.where(persons["t"] > 0.85, 2, 0)))
    sim = lx.sim_lexis(model, starting(), t_range=t_range)
    assert (len(sim), sim["lex_Xst"].iloc[-1]) == (records, last)


def test_a_changing_covariate_gives_the_binomial():
    sim = lx.sim_lexis(Model(falls), starting(falls=0), n=40_000, t_range=8, seed=1)
    years = np.arange(1, 9)
    counts = lx.n_state(sim, years) / 40_000
    np.testing.assert_allclose(counts["A"], 0.7**years, atol=0.01)
    np.testing.assert_allclose(counts["Dead"], binom.sf(2, years, 0.3), atol=0.01)
    assert ((sim["falls"] > 0) == (sim["lex_Cst"] == "B")).all()
    assert sim.summary().loc["B", "Dead"] == round(40_000 * counts["Dead"].iloc[-1])


@given(st.integers(1, 40), st.integers(1, 3), st.integers(0, 99))
def test_chunks_and_threads_change_nothing(chunk_size, n_jobs, seed):
    def simulate(**options):
        return lx.sim_lexis(Model(falls), starting(falls=[0, 2, 1]), n=[9, 4, 7], t_range=5, seed=seed, **options)

    lx.testing.assert_lexis_equal(simulate(chunk_size=chunk_size, n_jobs=n_jobs), simulate())


def test_an_executor_and_progress(capsys):
    arguments, options = (Model(falls), starting(falls=0)), {"n": 50, "seed": 1}
    with ThreadPoolExecutor(2) as pool:
        sim = lx.sim_lexis(*arguments, executor=pool, chunk_size=7, progress=True, **options)
    assert "100%" in capsys.readouterr().err
    lx.testing.assert_lexis_equal(sim, lx.sim_lexis(*arguments, **options))


@pytest.mark.parametrize("dtype", [object, "string", pd.CategoricalDtype(["former", "current"])])
def test_a_text_covariate_keeps_its_dtype(dtype):
    model = Model(lambda p: lx.Step(1, 0, {"smoker": np.where(p["smoker"] == "current", "former", "current")}))
    init = starting(smoker="current").astype({"smoker": dtype})
    smoker = lx.sim_lexis(model, init, t_range=3)["smoker"]
    assert list(smoker) == ["current", "former", "current"]
    assert smoker.dtype == init["smoker"].dtype


def test_a_change_lasts_through_steps_that_leave_it_alone():
    model = Model(lambda p: lx.Step(1, 0, {"x": p["x"] + 5} if p.elapsed[0] == 1 else {}))
    assert list(lx.sim_lexis(model, starting(x=1), t_range=4)["x"]) == [1, 1, 6, 6]


def test_a_change_in_the_last_step_is_kept():
    sim = lx.sim_lexis(Model(falls), starting(falls=0), n=40_000, t_range=3, seed=1)
    last = sim.groupby("lex_id").tail(1)
    np.testing.assert_allclose(np.bincount(last["falls_exit"]) / 40_000, binom.pmf(range(4), 3, 0.3), atol=0.01)
    assert ((last["falls_exit"] == 3) == (last["lex_Xst"] == "Dead")).all()


@pytest.mark.parametrize("values", [[0, 1], ["no", "yes"], pd.Categorical(["no", "yes"])])
def test_a_step_that_is_cut_off_changes_nothing(values):
    model = Model(lambda p: lx.Step(p["wait"], 0, {"x": values[1]}, {"Visit": True}))
    sim = lx.sim_lexis(
        model, starting(x=values[:1] * 2 if isinstance(values, list) else values[[0, 0]], wait=[2, 3]), t_range=2
    )
    assert (list(sim["x_exit"]), list(sim["Visit"])) == ([values[1], values[0]], [True, False])
    assert sim["x_exit"].dtype == sim["x"].dtype


def assigned(state):
    state = state.copy()
    state[state == "B"], state[state == "A"] = "Dead", "B"
    return state


@pytest.mark.parametrize(
    "following",
    [
        lambda state: np.where(state == "A", "B", "Dead"),
        lambda state: np.where(state != "A", "Dead", state + 1),
        lambda state: np.where(np.isin(state, ["B", "Dead"]), "Dead", np.where(state == 0, "B", state)),
        lambda state: np.select([state == "A", state == "B"], ["B", "Dead"], state),
        lambda state: pd.Categorical.from_codes(state + 1, Model.states).reorder_categories(["Dead", "B", "A"]),
        lambda state: np.where(np.where(state, "later", "first") == "first", 1, 2),
        assigned,
    ],
)
def test_states_by_name(following):
    sim = lx.sim_lexis(Model(lambda p: lx.Step(1, following(p.state))), starting(["A", "B"]))
    assert list(sim["lex_Xst"]) == ["B", "Dead", "Dead"]


def test_a_comparison_with_an_unknown_state_is_refused():
    with pytest.raises(lx.LexisError, match="no state 'b' in the model. Did you mean 'B'"):
        lx.sim_lexis(Model(lambda p: lx.Step(1 + (p.state == "b"), 0)), starting())


def test_a_variate_fixed_for_a_life_gives_a_frailty():
    def step(persons):
        wait = persons.exponential("death") / persons.exponential("frailty", per_life=True)
        return lx.Step(np.minimum(wait, 1), np.where(wait < 1, "Dead", "A"))

    sim = lx.sim_lexis(Model(step), starting(), n=40_000, t_range=4, seed=1)
    np.testing.assert_allclose(lx.n_state(sim, [1, 4])["A"] / 40_000, [1 / 2, 1 / 5], atol=0.01)


def test_a_model_can_wrap_transitions():
    rates = lx.Transitions({"A": {"B": 0}, "B": {"Dead": lambda d: 0.1 * d["years"]}})

    def step(persons):
        event = rates.step(persons)
        state = np.where(event.duration < 1, event.state, persons.state)
        return lx.Step(np.minimum(event.duration, 1), state, {"years": persons["years"] + 1})

    sim = lx.sim_lexis(Model(step), starting("B", years=1), n=10_000, t_range=3, seed=1)
    np.testing.assert_allclose(lx.n_state(sim, [1, 2, 3])["B"] / 10_000, np.exp([-0.1, -0.3, -0.6]), atol=0.015)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ((1, 0), "must return a Step"),
        (lx.Step(-1, 0), "negative or NaN for lex_id 1"),
        (lx.Step([1, 2], 0), r"duration has shape \(2,\)"),
        (lx.Step(1, "dead"), "no state 'dead' in the model. Did you mean 'Dead'"),
        (lx.Step(1, 1.5), "names, or positions in the model's states"),
        (lx.Step(1, 0, events={"Fall": 1}), "True or False"),
        (lx.Step(1, 0, events={"B": True}), "name of a state"),
        (lx.Step(1, 3), "0 to 2"),
        (lx.Step(1, 0, {"bmi": 20}), "'bmi', which is not a covariate"),
        (lx.Step(1, 0, {"t": 20}), "'t', which is not a covariate"),
        (lx.Step(0, 0), "loop without end"),
    ],
)
def test_bad_steps(step, message):
    with pytest.raises(lx.LexisError, match=message):
        lx.sim_lexis(Model(lambda persons: step), starting())
