"""`predict_states`: speed, memory and coverage. Run: python -m tests.benchmarks.prediction"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import lexis as lx
from tests import diabetes
from tests.benchmarks.harness import heading, in_new_process, limit, ratio, run_r, seconds, watch_memory
from tests.benchmarks.main_job import AT, dmlate

REPLICATES, PERSONS, TIMES = 1000, 3000, [5, 10]


def many_lives():
    _, split, fits = dmlate()
    model, two = diabetes.model(fits), diabetes.two_persons(split)
    return watch_memory(lambda: lx.predict_states(model, two, AT, method="simulate", n=50_000_000, progress=False))


def man_of_60(like):
    return lx.initial({"Per": 1998, "Age": 60, "DMdur": 0, "sex": "M"}, state="DM", like=like)


def intervals(seed):
    """The limits from Poisson rates, and with Cox mortality in place of one, on one synthetic register."""
    cut_up = diabetes.cut_at_insulin(lx.datasets.make_register(PERSONS, seed))
    # A record's rate is that at its middle. The scales' values at the start would bias the fits slightly.
    split = cut_up.split(DMdur=np.arange(0, 16, 0.5))
    split = split.assign(**{scale: split[scale] + 0.25 for scale in ("Per", "Age", "DMdur")})
    split["t_Ins"] += np.where(split["t_Ins"] > 0, 0.25, (0.5 - (split["DMdur"] - 0.25) % 0.5) / 2)
    fits = {
        "DM_Ins": lx.glm_lexis(split, "Age + DMdur + sex", to="Ins"),
        "DM_Dead": lx.glm_lexis(split, "Age + Per + sex", to="Dead"),
        "Ins_Dead": lx.glm_lexis(split, "Age + Per + t_Ins + sex", to="Dead(Ins)"),
    }
    cox = lx.coxph_lexis(cut_up, "I(Age - DMdur) + I(Per - DMdur) + sex", time_scale="DMdur", to="Dead")
    options = {"draws": 400, "seed": seed, "n_jobs": 1, "progress": False}
    models = [diabetes.model(fits), diabetes.model(fits | {"DM_Dead": cox})]
    return [lx.predict_states(m, man_of_60(split), TIMES, **options).probabilities[["lower", "upper"]] for m in models]


def coverage():
    like = diabetes.cut_at_insulin(lx.datasets.make_register(500, seed=1))
    truth = lx.predict_states(lx.datasets.register_rates(), man_of_60(like), TIMES).probabilities["estimate"].to_numpy()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        limits = np.array(list(pool.map(intervals, range(REPLICATES), chunksize=10)))
    for kind, shares in zip(
        ("Poisson", "Poisson and Cox"),
        100 * ((limits[..., 0] <= truth) & (truth <= limits[..., 1])).mean(axis=0),
        strict=True,
    ):
        verdict = "93 to 97" + ("" if 93 <= shares.min() <= shares.max() <= 97 else " (missed)")
        what = f"Coverage of 95% intervals, {kind} rates, {REPLICATES:,} synthetic registers"
        print(f"| {what} | 4 states at 2 times | | {shares.min():.1f} to {shares.max():.1f}% | {verdict} |", flush=True)


def main():
    r = run_r("prediction.R")
    _, split, fits = dmlate()
    model, two = diabetes.model(fits), diabetes.two_persons(split)
    heading()
    ours = seconds(
        lambda: lx.predict_states(model, two, AT, by="sex", draws=1000, seed=1, progress=False).probabilities
    )
    ratio("Curves of two persons with 1,000 draws, against `simLexis` of 5,000 lives", ours, r["sim"], 1)
    took, _, peak = in_new_process(many_lives)
    limit("Peak memory, 100 million lives reduced to state probabilities", peak, 1, "GB", f"{took:.3g} s")
    coverage()


if __name__ == "__main__":
    main()
