"""How often the 95% intervals of state probabilities from `fit_transitions` cover the truth, where a rate is steep.

Usage: python -m tests.benchmarks.continuous_coverage [data sets] [processes]
"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

from tests.analyses import steep_onset

PERSONS, DRAWS = 3000, 500


def covers(seed):
    found, truth = steep_onset.predicted(steep_onset.cohort(PERSONS, seed), DRAWS, seed), steep_onset.truth()
    return (found["lower"] < truth) & (truth < found["upper"])


def main(data_sets=1000, processes=None):
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        coverage = 100 * pd.concat(pool.map(covers, range(data_sets), chunksize=10), axis=1).mean(axis=1)
    print("| Years | State | True probability | Covered | Target |\n|---|---|---|---|---|")
    for (time, state), truth in steep_onset.truth().items():
        verdict = "" if 93 <= coverage[time, state] <= 97 else " (missed)"
        print(f"| {time:g} | {state} | {truth:.4f} | {coverage[time, state]:.1f}% | 93 to 97%{verdict} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
