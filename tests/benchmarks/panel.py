"""`fit_panel` against msm, its growth, and with the argument `coverage` its intervals."""

import sys
import warnings

import lexis as lx
from tests.benchmarks.harness import growth, heading, in_new_process, limit, ratio, run_r, seconds, watch_memory
from tests.fit.panel.surveys import COLUMNS, formulas, healthy_years, survey


def against_msm():
    cav, f = lx.datasets.load_r("msm", "cav"), "sex + dage"

    def fit():
        graph = {1: {2: f, 4: f}, 2: {1: f, 3: f, 4: f}, 3: {2: f, 4: f}}
        return lx.fit_panel(cav, graph, id="PTNUM", time_scales="years", state="state", exact=4, progress=False)

    with warnings.catch_warnings(action="ignore"):  # No woman is seen to die straight from state 2.
        ours, found = seconds(fit), fit()
    theirs = run_r("panel.R", *found.params)
    ratio("`fit_panel` on cav with sex and donor age, against `msm`", ours, theirs["seconds"], 30)
    print(
        f"| -2 log likelihood | {-2 * found.llf:.3f} | {theirs['own']:.3f} | msm at ours: {theirs['at_ours']:.3f} | |"
    )


def large(n):
    lx.fit_panel(survey(300, 1), formulas(), **COLUMNS, progress=False)
    visits = survey(n, 1)
    return watch_memory(lambda: lx.fit_panel(visits, formulas(), **COLUMNS, progress=False))


def coverage(sets=1000):
    woman, truth, covered = lx.initial({"Age": 65, "male": 0}, state="Well", time_scales=["Age"]), healthy_years(), 0
    for seed in range(sets):
        fit = lx.fit_panel(survey(500, seed), formulas(), **COLUMNS, progress=False)
        predicted = lx.predict_states(fit, woman, [40], draws=400, seed=seed, n_jobs=1, progress=False)
        found = predicted.value(states={"Well": 1}).iloc[0]
        covered += found["lower"] < truth < found["upper"]
        if seed % 50 == 49:
            print(f"{covered} of {seed + 1} so far", file=sys.stderr)
    print(f"| Coverage for healthy life expectancy, {sets:,} surveys of 500 | | | {covered / sets:.1%} | 93 to 97% |")


if __name__ == "__main__":
    heading()
    if "coverage" in sys.argv:
        coverage()
    else:
        against_msm()
        small, big = (in_new_process(large, n) for n in (10_000, 100_000))
        growth("`fit_panel` from 10,000 persons with up to five visits", small[0], big[0])
        limit("Peak memory of the process, 100,000 persons", big[2], 2, "GB")
