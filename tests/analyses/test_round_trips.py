"""Lives from a generator of our own go through each kind of cut and of fit, and the prediction gives them back."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx

N, END, AT = 6000, 8, 6


def follow_up(death, random, **columns):
    """With late entry for a third, and censoring. The truth is the share among all the uncensored lives."""
    entry = np.where(random.random(N) < 1 / 3, random.uniform(0, 2, N), 0)
    exit = np.minimum(death, np.minimum(random.uniform(3, 30, N), END))
    table = pd.DataFrame({"id": range(N), "entry": entry, "exit": exit, "dead": death == exit, **columns})
    return lx.Lexis(
        table[exit > entry],
        entry={"T": "entry"},
        exit={"T": "exit"},
        exit_status="dead",
        states={False: "Well", True: "Dead"},
        id="id",
    )


def after_illness(random, onset):
    """Death has the rate 0.02, and 0.6 more in the first year after onset."""
    excess = random.exponential(1 / 0.6, N)
    return np.minimum(random.exponential(50, N), np.where(excess < 1, onset + excess, np.inf))


def by_cut(random):
    ill = random.exponential(4, N)
    death = after_illness(random, ill)
    return follow_up(death, random, ill=ill).cut("ill", new_state="Ill", new_scale="since"), death


def by_mcut(random):
    other, ill = random.exponential(3, N), random.exponential(4, N)
    death = after_illness(random, ill)
    L = follow_up(death, random, other=other, ill=ill)
    return L.mcut({"DM": "other", "Ill": "ill"}, new_scales={"Ill": "since"}), death


def by_rcut(random):
    """The clock runs on through remissions and relapses."""
    ill = random.exponential(4, N)
    death = after_illness(random, ill)
    times = ill[:, None] + random.exponential(1, (N, 24)).cumsum(axis=1)
    L = follow_up(death, random, ill=ill).cut("ill", new_state="Ill", new_scale="since")
    events = pd.DataFrame(
        {"lex_id": np.arange(N).repeat(24), "cut": times.ravel(), "new_state": ["Off", "Ill"] * 12 * N}
    )
    return L.rcut(events[events["lex_id"].isin(L["lex_id"])]), death


FITTERS = {
    "fit_rate": lx.fit_rate,
    "glm_lexis": lambda L, formula, **which: lx.glm_lexis(L.split(since=[1]), formula, **which),
    "coxph_lexis": lambda L, formula, **which: lx.coxph_lexis(L.split(since=[1]), formula, time_scale="T", **which),
}


@pytest.fixture(scope="module", params=[by_cut, by_mcut, by_rcut])
def study(request):
    L, death = request.param(np.random.default_rng(1))
    assert not len(L.check())
    moves = {(a, b): lx.fit_rate(L, "1", from_=a, to=b) for a in L.transient for b in L.succeeding(a) if b != "Dead"}
    return L, death, moves


@pytest.mark.parametrize("kind", FITTERS)
def test_the_prediction_gives_back_the_lives(study, kind):
    L, death, moves = study
    dead = FITTERS[kind](L, "I(since.fillna(9) < 1)", to="Dead")
    model = {a: {b: moves.get((a, b), dead) for b in L.succeeding(a)} for a in L.transient}
    init = lx.initial({"T": 0}, state="Well", like=L)
    found = lx.predict_states(model, init, [AT], n=40_000, seed=1, progress=False).survival(["Dead"])
    assert found["estimate"][0] == pytest.approx(np.mean(death < AT), abs=0.015)
