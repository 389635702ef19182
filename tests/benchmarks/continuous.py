"""`fit_rate` against Epi's split by quarters and glm.Lexis, and at ten million persons.

Usage: python -m tests.benchmarks.continuous [persons in R] [size]. R fits 50,000 persons unless told otherwise, and
the times are compared for each person. `size` multiplies all numbers of persons, for a quick look.
"""

import sys
import tempfile
from pathlib import Path

import lexis as lx
from tests import diabetes
from tests.benchmarks.harness import growth, heading, in_new_process, limit, ratio, run_r, seconds, watch_memory
from tests.helpers import reference

KNOTS = reference("dmlate")["knots"]
ONSET = "Ns(Age, knots=KNOTS['ai']) + Ns(DMdur, knots=KNOTS['di']) + I(Per - 2000) + sex"
DEATH = "Ns(Age, knots=KNOTS['ad']) + Ns(DMdur, knots=KNOTS['dd']) + I(Per - 2000) + sex"


def fit(L, formula=DEATH, to="Dead", **options):
    return lx.fit_rate(L, formula, from_="DM", to=to, progress=False, **options)


def register(persons, seed=1):
    return diabetes.cut_at_insulin(lx.datasets.make_register(persons, seed=seed))


def time_and_memory(persons, repeats):
    fit(register(50_000))
    L = register(persons)
    took, before, peak = watch_memory(lambda: fit(L))
    return min([took, *(seconds(lambda: fit(L), 1, warm=False) for _ in range(repeats - 1))]), peak - before


def main(in_r=50_000, size=1.0):
    in_r, persons, million = int(in_r * size), int(500_000 * size), int(1_000_000 * size)
    heading()
    with tempfile.TemporaryDirectory() as folder:
        lx.datasets.make_register(in_r, seed=1).to_csv(file := Path(folder, "register.csv"), index=False)
        r = run_r("continuous.R", file)
    dmlate = diabetes.cut_at_insulin(lx.datasets.load_epi("DMlate"))
    ratio("DMlate, starting insulin", seconds(lambda: fit(dmlate, ONSET, "Ins"), 7), r["onset"], 15)
    ratio("DMlate, death", seconds(lambda: fit(dmlate), 7), r["death"], 15)
    large = register(persons)
    speed = persons / seconds(lambda: fit(large), warm=False)
    ratio(f"{persons:,} persons; R on {in_r:,}", speed, in_r / r["large"], 50, "persons/s")
    for formula in ("s(Age) + s(DMdur) + sex", "te(Age, DMdur) + sex", "Age + log(DMdur) + sex"):
        print(f"| DMlate, `{formula}` | {seconds(lambda f=formula: fit(dmlate, f), 1):.3g} s | | | |", flush=True)
    small, _ = in_new_process(time_and_memory, million, 2)
    big, memory = in_new_process(time_and_memory, 10 * million, 1)
    growth(f"From {million:,} persons", small, big)
    limit(f"Memory beyond the data at {10 * million:,} persons", memory, 1, "GB")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
