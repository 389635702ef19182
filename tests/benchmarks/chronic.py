"""The chronic-conditions chain at size, on synthetic data: python -m tests.benchmarks.chronic"""

import warnings
from functools import partial

import numpy as np

import lexis as lx
from tests.benchmarks.harness import heading, limit, seconds
from tests.models.chronic.chains import Chain, as_inputs, sampled, synthetic_cohort


def main():
    conditions, cohort = synthetic_cohort(10)
    prevalence, survivors = as_inputs(cohort)

    def build(prevalence=prevalence, **options):
        return Chain.from_prevalence(prevalence, survivors, conditions=conditions, **options)

    heading()
    chain = build(relative_risks="paper", grouped=False)
    limit("Ten conditions (1,025 states), eleven matrices from margins", seconds(build, warm=False), 10, "s")
    error = abs(chain.project(cohort.iloc[0]) - cohort).max(axis=None)
    limit("Largest difference of the projection from the margins", error, 1e-8, "of the cohort")

    def scenario():
        return chain.compare({"both": chain.scale_incidence("c0", 0.5).scale_mortality("c1", 0.5)})

    limit("Two changes composed, and compared with the baseline", seconds(scenario), 1, "s")
    init = lx.initial({"Age": 20}, state="H", time_scales=["Age"])
    limit("A million lives", seconds(lambda: lx.sim_lexis(chain, init, n=10**6, t_range=55, seed=1), 1), 10, "s")
    shaken = prevalence * np.random.default_rng(1).lognormal(0, 0.5, prevalence.shape)
    noisy = {
        "1,000 respondents an age group": sampled(prevalence, 1000, seed=1),
        "noise in every state, none empty": shaken.div(shaken.sum(axis=1), axis=0),
    }
    for name, table in noisy.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            took = seconds(partial(build, table, infeasible="nearest"), 1, warm=False)
        assert caught, "These margins were meant to be infeasible."
        limit(f"Nearest feasible margins and their matrices: {name}", took, 60, "s")


if __name__ == "__main__":
    main()
