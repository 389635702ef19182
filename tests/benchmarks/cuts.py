"""Cuts at many times on DMlate beside Epi, and on a synthetic register. Run: python -m tests.benchmarks.cuts"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import lexis as lx
from tests import diabetes
from tests.benchmarks.harness import growth, heading, in_new_process, ratio, run_r, seconds

DRUG_USERS = 2000  # Epi takes too long for all of DMlate.


def synthetic_tables(L, each):
    """Events, visits and purchases at random times within follow-up, in random order."""
    random, size = np.random.default_rng(1), each * len(L)
    who = random.permutation(size) // each
    ids = L["lex_id"].to_numpy()[who]
    time = L["Per"].to_numpy()[who] + random.uniform(0.001, 0.999, size) * L["lex_dur"].to_numpy()[who]
    dated = pd.DataFrame({"lex_id": ids, "Per": time.round(7)}).drop_duplicates()
    kinds = pd.Categorical.from_codes(random.integers(3, size=len(dated)), ["A", "B", "C"])
    return {
        "events": dated.rename(columns={"Per": "cut"}).assign(new_state=kinds),
        "visits": dated.assign(bp=random.normal(130, 15, len(dated))),
        "purchases": dated.assign(amt=random.integers(1, 5, len(dated))),
    }


def calls(L, tables, users):
    return {
        "mcut": partial(L.mcut, {"OAD": "dooad", "Ins": "doins"}, new_scales=True),
        "rcut": partial(L.rcut, tables["events"]),
        "add_cov": partial(L.add_cov, tables["visits"]),
        "add_drug": partial(users.add_drug, {"A": tables["purchases"]}),
    }


def beside_epi():
    cohort = lx.datasets.load_epi("DMlate")
    cohort["doins"] += (cohort["doins"] == cohort["dooad"]) / 365.25
    L = diabetes.follow(cohort)
    tables = synthetic_tables(L, 5)
    tables["purchases"] = tables["purchases"].query(f"lex_id <= {DRUG_USERS}").sort_values(["lex_id", "Per"])
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
        epi = run_r("cuts.R", folder)
    for name, call in calls(L, tables, L[L["lex_id"] <= DRUG_USERS]).items():
        ratio(f"`{name}` on DMlate", seconds(call, repeats=5), epi[name], 20)


def register_run(persons):
    L = diabetes.follow(lx.datasets.make_register(persons, seed=1)).drop(columns=["dobth", "dodm", "dodth", "dox"])
    L["dooad"] = L["Per"] + L["lex_dur"] / np.pi
    L = L[~((L["dooad"] - L["doins"]).abs() < 1e-6)]
    few = L[:100]
    for call in calls(few, synthetic_tables(few, 2), few).values():
        call()
    timed = calls(L, synthetic_tables(L, 10), L) | {"bootstrap": partial(L.bootstrap, seed=1)}
    return {name: seconds(call, repeats=2, warm=False) for name, call in timed.items()}


if __name__ == "__main__":
    heading()
    beside_epi()
    small, large = (in_new_process(register_run, persons) for persons in (10**5, 10**6))
    for name in small:
        each = {"mcut": ", up to two events each", "bootstrap": ""}.get(name, ", ten events each")
        growth(f"`{name}` to a million persons{each}", small[name], large[name])
