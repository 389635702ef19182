"""A rate's exit time T must satisfy Lambda(T) = E, the person's own exponential variate, and the constant
rate 1 shows E: so times are checked one by one, without noise."""

import warnings

import numpy as np

import lexis as lx
from lexis.simulate._compiled_path import CompiledPath
from tests.helpers import starting


def assert_inverts(rate, cumulative, t_range, init=None, atol=2e-4, **options):
    init = starting() if init is None else init
    variates = lx.sim_lexis({"A": {"B": 1}}, init, n=2000, t_range=100, seed=1)["lex_dur"]
    sim = lx.sim_lexis({"A": {"B": rate}}, init, n=2000, t_range=t_range, seed=1, **options)
    assert (sim["lex_Xst"] == "B").mean() > 0.1
    expected = np.minimum(variates, cumulative(t_range))
    np.testing.assert_allclose(np.exp(-cumulative(sim["lex_dur"])), np.exp(-expected), atol=atol, rtol=0)


def run(rate, L):
    model = lx.Transitions({"DM": {"Ins": 0.1, "Dead": rate}, "Ins": {"Dead(Ins)": rate}})
    init = L.groupby("lex_id").head(1)
    with warnings.catch_warnings():  # Paths are compared on the same fit, however coarse its split.
        warnings.filterwarnings("ignore", ".*shifts a state probability", lx.LexisWarning)
        race = model.prepare(lx.Run(init, 15))
    exits = race.exits.values()
    compiled = all(isinstance(exit.path, CompiledPath) for state in exits for exit in state)
    return lx.sim_lexis(race, init, n=2, t_range=15, seed=1), compiled


def assert_same_lives(left, right):
    assert left["lex_Xst"].tolist() == right["lex_Xst"].tolist()
    np.testing.assert_allclose(left["lex_dur"], right["lex_dur"], atol=0.02, rtol=0)
    assert (left["lex_dur"] - right["lex_dur"]).abs().mean() < 2e-4
