"""Admissions that raise their own rate and a drug that starts on the way: from an independent register, through
`add_events` and `fit_rate`, to a policy's lives, against matrix exponentials of the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import lexis as lx

pytestmark = pytest.mark.slow


def true_rates(count, drug):
    """Of admission, and of death."""
    return 0.5 * 1.4 ** np.minimum(count, 2) * 0.5**drug, 0.05 * 2.0 ** np.minimum(count, 2) * 0.7**drug


def register(size):
    random = np.random.default_rng(1)
    start, end = random.exponential(3, size), random.uniform(1, 6, size)
    now, count, died, found = np.zeros(size), np.zeros(size), np.zeros(size, bool), []
    while (here := now < end).any():  # Thinning, under a rate of 1.5.
        now, mark = now + random.exponential(1 / 1.5, size), 1.5 * random.random(size)
        admission, death = true_rates(count, start < now)
        here &= now < end
        admitted, dies = here & (mark < admission), here & (mark > 1.5 - death)
        found.append(pd.DataFrame({"lex_id": np.flatnonzero(admitted) + 1, "t": now[admitted]}))
        count, died, end = count + admitted, died | dies, np.where(dies, now, end)
    L = lx.Lexis(entry={"t": 0}, duration=end, exit_status=died, states={False: "Alive", True: "Dead"})
    starts = {"lex_id": np.arange(1, size + 1), "t": start}
    return L.add_events(pd.concat(found), "Admission", count="count").add_events(starts, "Start", count="drug")


def truth(start, end):
    """The risk of death, and the expected admissions. The states are 0, 1 and more admissions."""
    row = np.eye(5)[0]
    for drug, length in enumerate([start, end - start]):
        admission, death = true_rates(np.arange(3), drug)
        generator = np.zeros((5, 5))
        generator[:3, 3], generator[:3, 4], generator[[0, 1], [1, 2]] = death, admission, admission[:2]
        generator[range(3), range(3)] = -death - admission * [1, 1, 0]
        row = row @ expm(generator * length)
    return row[3:]


def test_a_policy_comes_back_to_the_truth():
    L = register(60_000)
    formula = "C(pmin(count, 2)) + drug"
    model = lx.Transitions(
        {"Alive": {"Dead": lx.fit_rate(L, formula, to="Dead")}},
        events={
            "Admission": {"Alive": lx.fit_rate(L, formula, event="Admission")},
            "Start": {"Alive": lx.rates.after(2, time_scale="t")},
        },
        updates={"Admission": {"count": "count + 1"}, "Start": {"drug": 1}},
    )
    init = lx.initial({"t": 0, "count": 0, "drug": 0}, state="Alive", like=L)
    sim = lx.sim_lexis(model, init, n=100_000, t_range=5, seed=1, progress=False)
    found = np.array([(sim["lex_Xst"] == "Dead").sum(), sim["Admission"].sum()]) / 100_000
    np.testing.assert_allclose(found, truth(2, 5), rtol=0.02)
    # The lives are follow-up like the register's, so the same fit finds its own coefficients in them.
    again, first = lx.fit_rate(sim, formula, event="Admission"), model.events["Admission"]["Alive"].fit
    np.testing.assert_allclose(again.params, first.params, atol=0.025)
