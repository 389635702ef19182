"""`predict_states`: speed and memory. Run: python -m tests.benchmarks.prediction"""

import warnings

import lexis as lx
from tests import diabetes
from tests.benchmarks.harness import heading, in_new_process, limit, ratio, run_r, seconds, watch_memory
from tests.benchmarks.main_job import AT, dmlate

# The vignette's quarter-year split, which Epi is timed on too, is coarse for those who have just been diagnosed.
warnings.filterwarnings("ignore", ".*at the starts of records")


def many_lives():
    _, split, fits = dmlate()
    model, two = diabetes.model(fits), diabetes.two_persons(split)
    return watch_memory(lambda: lx.predict_states(model, two, AT, method="simulate", n=50_000_000, progress=False))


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


if __name__ == "__main__":
    main()
