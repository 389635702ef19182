"""How often the intervals of `predict_states` hold the truth. Run: python -m tests.benchmarks.prediction_coverage"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import lexis as lx
from tests import diabetes

PERSONS, TIMES = 3000, [5, 10]


def man_of_60(like):
    return lx.initial({"Per": 1998, "Age": 60, "DMdur": 0, "sex": "M"}, state="DM", like=like)


def intervals(seed):
    """The limits from continuous rates, and with Cox mortality in place of one, on one synthetic register."""
    cut_up = diabetes.cut_at_insulin(lx.datasets.make_register(PERSONS, seed))
    fits = {
        "DM_Ins": lx.fit_rate(cut_up, "Age + DMdur + sex", to="Ins"),
        "DM_Dead": lx.fit_rate(cut_up, "Age + Per + sex", to="Dead"),
        "Ins_Dead": lx.fit_rate(cut_up, "Age + Per + t_Ins + sex", to="Dead(Ins)"),
    }
    cox = lx.coxph_lexis(cut_up, "I(Age - DMdur) + I(Per - DMdur) + sex", time_scale="DMdur", to="Dead")
    options = {"draws": 400, "seed": seed, "n_jobs": 1, "progress": False}
    models = [diabetes.model(fits), diabetes.model(fits | {"DM_Dead": cox})]
    return [lx.predict_states(m, man_of_60(cut_up), TIMES, **options).probabilities[["lower", "upper"]] for m in models]


def main(replicates):
    like = diabetes.cut_at_insulin(lx.datasets.make_register(500, seed=1))
    truth = lx.predict_states(lx.datasets.register_rates(), man_of_60(like), TIMES).probabilities["estimate"].to_numpy()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        limits = np.array(list(pool.map(intervals, range(replicates), chunksize=10)))
    for kind, shares in zip(
        ("`fit_rate`", "`fit_rate` and Cox"),
        100 * ((limits[..., 0] <= truth) & (truth <= limits[..., 1])).mean(axis=0),
        strict=True,
    ):
        verdict = "93 to 97" + ("" if 93 <= shares.min() <= shares.max() <= 97 else " (missed)")
        what = f"Coverage of 95% intervals, {kind}, {replicates:,} synthetic registers"
        print(f"| {what} | 4 states at 2 times | | {shares.min():.1f} to {shares.max():.1f}% | {verdict} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
