"""Split, fit, simulate and count on DMlate, beside Epi. Run: python -m tests.benchmarks.main_job"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import lexis as lx
from tests import diabetes
from tests.benchmarks.harness import growth, heading, in_new_process, limit, ratio, run_r, seconds, watch_memory

MORTALITY = "Ns(Age, knots=k['ad']) + Ns(DMdur, knots=k['dd']) + I(Per - 2000) + sex"
AT = np.arange(0, 12.1, 0.2)
FIRST_CALL = """
import time, lexis as lx
from tests import diabetes
cohort = diabetes.cut_at_insulin(lx.datasets.make_register(2000, seed=1))
start = time.perf_counter()
split = cohort.split(DMdur=diabetes.QUARTERS)
lx.n_state(lx.sim_lexis(diabetes.model(diabetes.fits(split)), diabetes.two_persons(split), n=50), [2000])
print(time.perf_counter() - start)
"""


def dmlate():
    cut_up = diabetes.cut_at_insulin(lx.datasets.load_epi("DMlate"))
    split = cut_up.split(DMdur=diabetes.QUARTERS)
    return cut_up, split, diabetes.fits(split)


def simulate(model, init, n):
    return lx.sim_lexis(model, init, n=n, t_range=12, seed=1, progress=False)


def distinct_persons(like, size):
    random = np.random.default_rng(1)
    values = {"Per": random.uniform(1995, 1998, size), "Age": random.uniform(40, 80, size)}
    values |= {"DMdur": random.uniform(0, 8, size), "sex": random.choice(["M", "F"], size)}
    return lx.initial(values, state="DM", like=like)


def fit_mortality(split, k):
    return lx.glm_lexis(split, MORTALITY, from_="DM", to="Dead")


def simulation_memory():
    _, split, fits = dmlate()
    init = distinct_persons(split, 10**6)
    return watch_memory(lambda: simulate(diabetes.model(fits), init, 1))[2]


def register_run(persons):
    cut_up = diabetes.cut_at_insulin(lx.datasets.make_register(persons, seed=1))
    split_time = seconds(lambda: cut_up.split(DMdur=diabetes.QUARTERS))
    split = cut_up.split(DMdur=diabetes.QUARTERS)
    k = diabetes.knots(split)
    fit_mortality(split.iloc[:50_000], k)
    runs = [watch_memory(lambda: fit_mortality(split, k)) for _ in range(2)]
    return split_time, min(run[0] for run in runs), runs[0][2] - runs[0][1], int((split["lex_Cst"] == "DM").sum())


def first_calls():
    """Two new processes on a copy of the package beside whose files no cache can be written."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(
            shutil.copytree(Path(lx.__file__).parent, Path(folder, "lexis"), ignore=lambda *_: ["__pycache__"])
        )
        for init in package.rglob("__init__.py"):
            init.with_name("__pycache__").touch()  # A file in the folder's place stops even root.
        environment = os.environ | {"PYTHONPATH": str(Path.cwd()), "XDG_CACHE_HOME": str(Path(folder, "cache"))}
        command = [sys.executable, "-c", FIRST_CALL]
        return [float(subprocess.check_output(command, cwd=folder, env=environment)) for _ in range(2)]


def main():
    r = run_r("main_job.R")
    cut_up, split, fits = dmlate()
    model, two = diabetes.model(fits), diabetes.two_persons(split)
    heading()
    million = seconds(lambda: simulate(model, two, 500_000))
    ratio("`sim_lexis`, a million lives of two persons, against `simLexis`", 1e6 / million, r["sim"], 500, "lives/s")
    distinct = distinct_persons(split, 10**6)
    ratio(
        "The same, a million distinct persons",
        1e6 / seconds(lambda: simulate(model, distinct, 1)),
        r["sim"],
        300,
        "lives/s",
    )
    functions = diabetes.model({name: fit.predict for name, fit in fits.items()})
    speed = 1e6 / seconds(lambda: simulate(functions, two, 500_000), repeats=1, warm=False)
    ratio("The same, with each fit's `predict` as a callable", speed, max(r["sim"], r["sim_functions"]), 30, "lives/s")
    limit("Peak memory of the process, a million distinct persons", in_new_process(simulation_memory), 1, "GB")
    ratio(
        "`split` against popEpi's `splitMulti`", seconds(lambda: cut_up.split(DMdur=diabetes.QUARTERS)), r["split"], 10
    )

    def count(n):
        lives = simulate(model, two, n // 2)
        return seconds(lambda: lx.n_state(lives, AT, from_=1995))

    ratio("`n_state` on 100,000 lives against `nState`", count(10**5), r["n_state"], 50)
    growth("`sim_lexis` from a million lives", million, seconds(lambda: simulate(model, two, 5_000_000), 2, warm=False))
    growth("`n_state` from a million lives", count(10**6), count(10**7))
    small, large = (in_new_process(register_run, persons) for persons in (90_000, 900_000))
    growth("`split` from 90,000 persons", small[0], large[0])
    growth(f"`glm_lexis` from {small[3] / 1e6:.1f} million rows", small[1], large[1])
    limit(f"Memory of `glm_lexis` beyond the data, {large[3] / 1e6:.1f} million rows", large[2], 2, "GB")
    cold, cached = first_calls()
    limit("First split, fit, simulation and count, in a read-only install", cold, 15, "s", f"then {cached:.2g} s")


if __name__ == "__main__":
    main()
