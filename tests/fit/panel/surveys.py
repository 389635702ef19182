"""Synthetic surveys of disability with recovery, and their truth, made without lexis."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

STATES = ["Well", "Ill", "Dead"]
# The log rate at 70 for women, its slope in age, and what being a man adds.
TRUTH = {
    ("Well", "Ill"): (-2.8, 0.07, -0.2),
    ("Well", "Dead"): (-4.0, 0.09, 0.4),
    ("Ill", "Well"): (-1.5, -0.04, 0.1),
    ("Ill", "Dead"): (-2.5, 0.07, 0.4),
}
COLUMNS = {"id": "id", "time_scales": "Age", "state": "state", "exact": "Dead"}


def formulas(formula="I(Age - 70) + male"):
    return {"Well": {"Ill": formula, "Dead": formula}, "Ill": {"Well": formula, "Dead": formula}}


def lives(n, seed, years):
    """Each stay, by inverting the Gompertz law of each exit."""
    random = np.random.default_rng(seed)
    entry, male = random.uniform(60, 85, n), random.integers(0, 2, n)
    who, age, state, stays = np.arange(n), entry, (random.random(n) < (entry - 50) / 100).astype(int), []
    while len(who):
        end, target = entry[who] + years, state.copy()
        for (a, b), (level, slope, effect) in TRUTH.items():
            rate = np.exp(level + slope * (age - 70) + effect * male[who])
            with np.errstate(invalid="ignore"):
                at = age + np.log1p(slope * random.exponential(size=len(who)) / rate) / slope
            first = (state == STATES.index(a)) & (at < end)
            end, target = np.where(first, at, end), np.where(first, STATES.index(b), target)
        stays.append({"id": who, "entry": entry[who], "male": male[who], "a": age, "b": end, "s": state, "x": target})
        on = (target != state) & (target < 2)
        who, age, state = who[on], end[on], target[on]
    return pd.concat(map(pd.DataFrame, stays), ignore_index=True)


def visits_of(stays, gap, years):
    """The state at each visit, and each death with its exact age."""
    parts = []
    for time in np.arange(0, years + 1e-9, gap):
        at = stays["entry"] + min(time, years - 1e-9)
        seen = stays[(stays["a"] <= at) & (at < stays["b"])]
        parts.append(seen.assign(Age=seen["entry"] + time, state=np.take(STATES, seen["s"])))
    dead = stays[stays["x"] == 2]
    visits = pd.concat([*parts, dead.assign(Age=dead["b"], state="Dead")])
    return visits[["id", "Age", "male", "state"]].sort_values(["id", "Age"], ignore_index=True)


def survey(n, seed, gap=2, years=8):
    return visits_of(lives(n, seed, years), gap, years)


def forward(log_rate, start, low, high, jumps=()):
    """The state probabilities at `high`, then the time spent in each state, by scipy's solver."""

    def slope(age, y):
        Q = np.zeros((3, 3))
        for a, b in TRUTH:
            Q[STATES.index(a), STATES.index(b)] = np.exp(log_rate(a, b, age))
        return np.append(y[:3] @ (Q - np.diag(Q.sum(axis=1))), y[:3])

    y, edges = np.append(start, np.zeros(3)), [low, *(at for at in jumps if low < at < high), high]
    for k in range(len(edges) - 1):
        y = solve_ivp(slope, (edges[k] + 1e-12, edges[k + 1] - 1e-12), y, method="DOP853", rtol=1e-10, atol=1e-13).y[
            :, -1
        ]
    return y


def healthy_years(age=65, until=105):
    """Of a woman who is well at that age."""
    return forward(lambda a, b, t: TRUTH[a, b][0] + TRUTH[a, b][1] * (t - 70), [1, 0, 0], age, until)[3]
