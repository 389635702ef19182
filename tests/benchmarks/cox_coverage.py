"""The size of the tests and the coverage of the intervals around Cox models and curves, on synthetic data.

Run: python -m tests.benchmarks.cox_coverage [data sets]
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd

import lexis as lx

EFFECT = 0.5


def covers(row, truth):
    return bool(row["lower"] <= truth <= row["upper"])


def delayed(random, n=400):
    """A Weibull law with late entry, censoring, and times rounded up to fiftieths. `g` has no effect."""
    x, entry = random.normal(size=n), random.integers(0, 25, n) / 50 * (random.random(n) < 0.5)
    life = np.sqrt(entry**2 + random.exponential(size=n) / np.exp(EFFECT * x))
    end = entry + random.integers(10, 150, n) / 50
    data = {"x": x, "g": np.arange(n) % 3, "a": entry, "b": np.minimum(np.ceil(life * 50) / 50, end)}
    L = lx.Lexis(data, entry={"t": "a"}, exit={"t": "b"}, exit_status=life < end)
    fit = lx.coxph_lexis(L, "x + g")
    yield "Size of `ph_test`, global", lx.ph_test(fit, L)["p"]["GLOBAL"] < 0.05
    yield "Size of `log_rank`, three groups", lx.log_rank(L, by="g")["p"] < 0.05
    path = {"id": 1, "t": [0, 0.5], "x": [0, 1], "g": 0}
    along = fit.survival(path, 1, id="id", conf_type="log-log").iloc[0]
    yield "Cox survival along a path", covers(along, np.exp(-0.25 - 0.75 * np.exp(EFFECT)))


def plain(random, n=300):
    life, end = random.exponential(size=n), random.uniform(0.2, 4, n)
    start = np.where(random.random(n) < 0.4, "Ill", "Well")
    ends = {"entry_status": start, "exit_status": np.where(life < end, "Dead", start)}
    L = lx.Lexis(duration=np.minimum(life, end), states=["Well", "Ill", "Dead"], **ends)
    km, aj = lx.kaplan_meier(L), lx.aalen_johansen(L)
    yield "Kaplan-Meier, log-log", covers(km.at(1, conf_type="log-log").iloc[0], np.exp(-1))
    yield "Median", covers(km.quantile(0.5).iloc[0], np.log(2))
    yield "`nelson_aalen`", covers(lx.nelson_aalen(L).at(1).iloc[0], 1)
    yield "Aalen-Johansen from mixed states", covers(aj.at(0.1).iloc[1], 0.4 * np.exp(-0.1))
    yield "Its `sojourn`", covers(aj.sojourn(1).iloc[1], -0.4 * np.expm1(-1))


def ranked(random, n=300):
    """Without censoring, a pair that differs in x is concordant with the chance expit(EFFECT)."""
    x = random.integers(0, 2, n)
    L = lx.Lexis(
        {"x": x}, duration=1e-6 + random.exponential(size=n) / np.exp(EFFECT * x), exit_status=np.ones(n, bool)
    )
    yield "`concordance`", covers(lx.concordance(lx.coxph_lexis(L, "x"), L), 0.25 + 0.5 / (1 + np.exp(-EFFECT)))


def competing(random, n=400):
    """As in Fine and Gray's paper: the incidence is 1 - (1 - 0.4 (1 - exp(-t))) ** exp(EFFECT x)."""
    x, u, end = random.normal(size=n), random.random(n), random.uniform(0.3, 4, n)
    share = -np.expm1(np.log1p(-u) / np.exp(EFFECT * x)) / 0.4
    time = np.where(share < 1, -np.log1p(-np.minimum(share, 1 - 1e-12)), random.exponential(size=n)) + 1e-6
    L = lx.Lexis({"x": x}, duration=np.minimum(time, end), exit_status=np.where(share < 1, 1, 2) * (time < end))
    fit = lx.fine_gray(L, "x", to=1)
    yield "`fine_gray`", covers(fit.summary().iloc[0], EFFECT)
    yield "Its cumulative incidence", covers(fit.cumulative_incidence({"x": 0}, 1).iloc[0], -0.4 * np.expm1(-1))


def sampled(random, n=3000):
    x, noise = random.normal(size=(2, n))
    life = random.exponential(size=n) / (0.05 * np.exp(EFFECT * x)) + 1e-6
    data = {"x": x, "noise": noise, "drawn": random.permutation(n) < 0.15 * n}
    L = lx.Lexis(data, duration=np.minimum(life, 1), exit_status=life < 1)
    yield "`case_cohort`", covers(lx.case_cohort(L, "x", subcohort="drawn").summary().iloc[0], EFFECT)
    yield (
        "`clogit` on `sample_controls`",
        covers(lx.clogit(L.sample_controls(2, seed=random), "x").summary().iloc[0], EFFECT),
    )
    L = L[L["drawn"] | (life < 1)].assign(w=lambda d: np.where(d["lex_Xst"].astype(bool), 1, 1 / 0.15))
    L = L.split(time=[0.25, 0.5, 0.75])
    fit = lx.coxph_lexis(L, "x", weights="w")
    yield "Cox with sampling weights, split", covers(fit.summary().iloc[0], EFFECT)
    yield "Size of its `ph_test`, robust", lx.ph_test(fit, L, robust=True)["p"]["GLOBAL"] < 0.05


def recurrent(random, n=300):
    """Persons differ by a gamma frailty, and die at the rate 0.2. `g` has no effect."""
    x, life, end = np.arange(n) % 2, random.exponential(5, n), random.uniform(1, 4, n)
    stop = np.minimum(life, end) + 1e-6
    who = np.repeat(np.arange(n), random.poisson(random.gamma(2, 0.5, n) * np.exp(EFFECT * x) * stop))
    table = pd.DataFrame(
        {"id": np.append(who, np.arange(n)), "b": np.append(stop[who] * random.random(len(who)), stop)}
    )
    table = table.assign(fall=table.index < len(who)).sort_values(["id", "b"])
    table = table.assign(a=table.groupby("id")["b"].shift(fill_value=0), x=table["id"] % 2, g=table["id"] // 2 % 2)
    dead = ~table["fall"] & (life < end)[table["id"]]
    L = lx.Lexis(table, entry={"t": "a"}, exit={"t": "b"}, exit_status=dead, id="id", event_flags=["fall"])
    yield "Andersen-Gill", covers(lx.coxph_lexis(L, "x", event="fall").summary().iloc[0], EFFECT)
    yield "Size of `log_rank`, recurrent events", lx.log_rank(L, by="g", event="fall")["p"] < 0.05
    yield (
        "`mean_count`",
        covers(lx.mean_count(L, event="fall").at(2).iloc[0], -np.expm1(-0.4) * 2.5 * (1 + np.exp(EFFECT))),
    )


def main(count=1000):
    warnings.simplefilter("ignore", lx.LexisWarning)
    print("| Interval or test | Share of data sets | Target |\n|---|---|---|")
    for number, study in enumerate((delayed, plain, ranked, competing, sampled, recurrent)):
        results = defaultdict(list)
        for k in range(count):
            for what, hit in study(np.random.default_rng([number, k])):
                results[what].append(hit)
        for what, hits in results.items():
            share, (low, high) = 100 * np.mean(hits), (3, 7) if what.startswith("Size") else (93, 97)
            print(
                f"| {what} | {share:.1f}% | {low} to {high}%{'' if low <= share <= high else ' (missed)'} |", flush=True
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
