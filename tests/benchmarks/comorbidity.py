"""The comorbidity model beside a plain R loop, on synthetic men. Run: python -m tests.benchmarks.comorbidity"""

import tempfile
from pathlib import Path

import numpy as np

import lexis as lx
from tests.benchmarks.harness import heading, in_new_process, limit, ratio, run_r, seconds, watch_memory

GRID = {"age": range(65, 91), "cci": range(11), "dci": np.linspace(-0.75, 13.5, 58)}
# The middles of equal parts of the grid, so that their mean time is that of all cells.
SAMPLE = {"age": [69, 78, 86], "cci": [2, 8], "dci": [1, 4.5, 8.25, 11.75]}
EDGES = [-0.75, -0.01, 0, 0.25, 1, 2, 3, 4, 5, 7, 13, 13.5]


def fit_the_papers_size():
    panel = lx.datasets.make_comorbidity_cohort(230_223, seed=1)
    fitted = []
    took, _, peak = watch_memory(lambda: fitted.append(lx.models.ComorbidityModel.fit(panel)))
    return fitted[0], len(panel), took, peak


def main():
    panel = lx.datasets.make_comorbidity_cohort(10_000, seed=1)
    model = lx.models.ComorbidityModel.fit(panel)
    sample = model.life_expectancy(**SAMPLE)
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "panel.csv"), Path(folder, "cells.csv")
        panel.astype({"dead": int}).to_csv(files[0], index=False)
        sample.to_csv(files[1], index=False)
        r = run_r("comorbidity.R", *files)

    def simulate(model, cells, n):
        return model.life_expectancy(**cells, method="simulate", n=n, seed=1, progress=False)["estimate"]

    heading()
    cells = np.prod([len(values) for values in GRID.values()])
    exact = seconds(lambda: model.life_expectancy(**GRID))
    ratio(f"The exact table of {cells:,} cells, against R's loop on a sample, scaled", exact, r["cell"] * cells, 1000)
    simulated = seconds(lambda: simulate(model, SAMPLE, 10_000))
    ratio(f"Simulating those {len(sample)} cells alone, set-up included", simulated, r["cell"] * len(sample), 50)
    part = GRID | {"age": SAMPLE["age"], "dci": GRID["dci"][::2]}
    simulated = seconds(lambda: simulate(model, part, 10_000), repeats=1, warm=False) * cells / (3 * 11 * 29)
    ratio("Simulating the grid, scaled from 957 of its cells", simulated, r["cell"] * cells, 50)
    limit("Largest gap between R's loop and the exact method", abs(sample["estimate"] - r["years"]).max(), 0.3, "years")

    large, rows, took, peak = in_new_process(fit_the_papers_size)
    limit("Peak memory of the process, fitting 230,223 men", peak, 2, "GB", f"{rows:,} rows, {took:.3g} s")
    spread = {"age": [65, 90], "cci": [0, 10], "dci": EDGES}
    gaps = abs(simulate(large, spread, 10**6) - large.life_expectancy(**spread)["estimate"])
    limit(f"Largest gap between exact and a million simulated men, {len(gaps)} cells", gaps.max(), 0.03, "years")
    coarse, fine = (large.life_expectancy(**GRID, dci_step=step)["estimate"] for step in (0.025, 0.00625))
    limit("Largest change on the grid from a four times finer DCI step", abs(coarse - fine).max(), 0.005, "years")


if __name__ == "__main__":
    main()
