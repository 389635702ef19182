"""The solver against the oracle and the simulation, on random models. Run: python -m tests.benchmarks.random_models"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

from tests.analyses.random_models import gaps


def report(rows):
    table = pd.DataFrame(rows).set_index("seed")
    print(table.groupby(["family", "method"]).size().to_string())
    numbers = table[table["method"] == "exact"].select_dtypes("number")
    summary = numbers.describe(percentiles=[0.5, 0.99]).T[["count", "50%", "99%", "max"]]
    print(summary.assign(seed=numbers.idxmax()).to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        report(list(pool.map(gaps, range(int(sys.argv[1]) if sys.argv[1:] else 1000), chunksize=10)))
