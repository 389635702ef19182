"""Lives from a generator of our own go through mcut or rcut, fits and a prediction, and come back as they were."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx

N = 6000


def follow(death, **times):
    states = {False: "Well", True: "Dead"}
    return lx.Lexis(times, entry={"T": 0}, duration=np.minimum(death, 8), exit_status=death < 8, states=states)


def dead_by_six(L, formula):
    dying = lx.glm_lexis(L, formula, to="Dead")
    model = {
        state: {to: dying if to == "Dead" else lx.glm_lexis(L, "1", from_=state, to=to) for to in L.succeeding(state)}
        for state in L.transient
    }
    prediction = lx.predict_states(model, lx.initial({"T": 0}, state="Well", like=L), [6], n=20_000, seed=1)
    return 1 - prediction.survival()["estimate"].item()


@pytest.mark.parametrize("ordered", [True, False])
def test_the_year_after_an_infarction_with_or_without_diabetes(ordered):
    random = np.random.default_rng(1)
    diabetes, infarction, excess = (random.exponential(mean, N) for mean in (2, 4, 2))
    death = np.minimum(random.exponential(50, N), np.where(excess < 1, infarction + excess, np.inf))
    L = follow(death, dm=diabetes, mi=infarction)
    L = L.mcut({"DM": "dm", "MI": "mi"}, seq_states=ordered, new_scales={"MI": "t_MI"}).split(t_MI=[1])
    assert dead_by_six(L, "I(t_MI.fillna(99) < 1)") == pytest.approx((death < 6).mean(), abs=0.015)


def test_time_since_diagnosis_runs_on_through_relapses():
    random = np.random.default_rng(2)
    ill, load = random.exponential(1, (2, N))
    death = ill + np.where(load < 0.4, load / 0.4, 1 + (load - 0.4) / 0.03)
    times = ill[:, None] + random.exponential(1, (N, 30)).cumsum(axis=1)
    events = pd.DataFrame({"lex_id": np.arange(1, N + 1).repeat(30), "cut": times.ravel()})
    events["new_state"] = ["Remission", "Ill"] * (15 * N)
    L = follow(death, ill=ill).cut("ill", new_state="Ill", new_scale="t_Ill").rcut(events).split(t_Ill=[1])
    assert dead_by_six(L, "I(t_Ill < 1)") == pytest.approx((death < 6).mean(), abs=0.015)
