"""The engine beside plain numpy on six Weibull states, and richer terms beside an additive model.

python -m tests.benchmarks.simulation [lives]
"""

import sys
from functools import partial

import numpy as np

import lexis as lx
from tests import diabetes
from tests.benchmarks.harness import heading, limit, seconds

ORIGINS, TARGETS = [1, 1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4], [2, 3, 5, 6, 4, 5, 6, 4, 5, 6, 5, 6]
MOVES = list(zip(ORIGINS, TARGETS, np.linspace(0.6, 1.7, 12), np.linspace(3, 14, 12), strict=True))
RATIOS = np.exp(np.random.default_rng(1).normal(0, 0.2, 1000))
YEARS = 30

AGE, INSULIN = "Ns(Age, knots=[45, 60, 70, 80, 90])", "Ns(t_Ins.fillna(0), knots=[0, 1, 3, 7])"
FORMULAS = {  # Each with the most that it may cost, or None.
    f"{AGE} * Per + sex": 3,
    f"{AGE} + Per + {INSULIN} + sex": 3,
    f"{AGE} + Per + ifelse(lex_Cst == 'Ins', t_Ins, 0) + sex": 3,
    "te(Age, Per) + sex": 3,
    f"{AGE} + Per + log(DMdur) + sex": None,
}


def six_states_in_numpy(copies):
    """The share that ends in state 5. Each stay inverts in closed form, and the records are sorted by person."""
    random, ratio = np.random.default_rng(1), RATIOS.repeat(copies)
    state, elapsed, parts = np.ones(len(ratio), dtype=int), np.zeros(len(ratio)), []
    for origin in dict.fromkeys(ORIGINS):
        here = np.flatnonzero((state == origin) & (elapsed < YEARS))
        stay, exit = YEARS - elapsed[here], state[here]
        for target, shape, scale in (move[1:] for move in MOVES if move[0] == origin):
            wait = scale * (random.exponential(size=len(here)) / ratio[here]) ** (1 / shape)
            stay, exit = np.minimum(stay, wait), np.where(wait < stay, target, exit)
        parts.append((here, elapsed[here], stay, state[here], exit))
        elapsed[here], state[here] = elapsed[here] + stay, exit
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    *_, exits = (column[order] for column in columns)
    return (exits == 5).sum() / len(ratio)


def six_states_in_lexis(copies, n_jobs):
    kinds, model = np.arange(len(RATIOS)), {}
    ratio = lx.rates.from_table({"kind": kinds, "ratio": RATIOS}, time_scales=[], rate="ratio")
    for origin, target, shape, scale in MOVES:
        model.setdefault(origin, {})[target] = lx.rates.weibull(shape, scale, time_scale=f"t{origin}") * ratio
    init = lx.initial({"t1": 0, "kind": kinds}, state=1, time_scales=["t1"], time_since={f"t{k}": k for k in (2, 3, 4)})
    lives = lx.sim_lexis(model, init, n=copies, t_range=YEARS, seed=1, n_jobs=n_jobs, progress=False)
    return (lives["lex_Xst"] == 5).sum() / (len(RATIOS) * copies)


def six_states(lives):
    copies = lives // len(RATIOS)
    gap = abs(six_states_in_lexis(copies, None) - six_states_in_numpy(copies))
    limit("Six states: the gap to numpy in the share that ends in state 5", gap / np.sqrt(0.5 / lives), 4, "s.e.")
    theirs = seconds(partial(six_states_in_numpy, copies), repeats=5)
    for n_jobs, cores, most in ((1, "one core", 1.5), (None, "all cores", 1)):
        ours = seconds(partial(six_states_in_lexis, copies, n_jobs), repeats=5)
        what = f"{lives:,} lives through six states on {cores}, against numpy's time"
        limit(what, ours / theirs, most, "times", f"{ours:.3g} s, {theirs:.3g} s")


def terms(lives):
    follow_up = diabetes.cut_at_insulin(lx.datasets.make_register(10_000, seed=1))
    init = follow_up.groupby("lex_id").head(1)

    def simulation(formula):
        death = lx.fit_rate(follow_up, formula)
        model = lx.Transitions({"DM": {"Ins": 0.04, "Dead": death}, "Ins": {"Dead(Ins)": death}})
        return seconds(partial(lx.sim_lexis, model, init, n=lives // len(init), t_range=15, seed=1, progress=False))

    additive = simulation(f"{AGE} + Per + sex")
    for formula, most in FORMULAS.items():
        took, name = simulation(formula), formula.replace(AGE, "Ns(Age)").replace(INSULIN, "Ns(t_Ins.fillna(0))")
        what = f"Simulating `{name}`, against `Ns(Age) + Per + sex`"
        if most is None:
            print(f"| {what} | {took:.3g} s, {additive:.3g} s | | {took / additive:.3g} times | |", flush=True)
        else:
            limit(what, took / additive, most, "times", f"{took:.3g} s, {additive:.3g} s")


if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    heading()
    six_states(size)
    terms(size)
