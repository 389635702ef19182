"""`predict_states`: speed and memory. Run: python -m tests.benchmarks.prediction"""

import warnings
from functools import partial

import numpy as np

import lexis as lx
from tests import diabetes
from tests.benchmarks.harness import heading, in_new_process, limit, ratio, run_r, seconds, watch_memory
from tests.benchmarks.main_job import AT, dmlate

SIZES = (500, 200), (10_000, 1000)

# The vignette's quarter-year split, which Epi is timed on too, is coarse for those who have just been diagnosed.
warnings.filterwarnings("ignore", ".*at the starts of records")


def many_lives():
    _, split, fits = dmlate()
    model, two = diabetes.model(fits), diabetes.two_persons(split)
    return watch_memory(lambda: lx.predict_states(model, two, AT, method="simulate", n=50_000_000, progress=False))


def standardised(model, split):
    """Every first record of DMlate starts a person, and a few are taken twice, a month older, to make 10,000."""
    first = split.groupby("lex_id").head(1)
    values = first[["Per", "Age", "DMdur", "sex"]].iloc[np.arange(10_000) % len(first)].reset_index(drop=True)
    values["Age"] += (values.index >= len(first)) / 12
    for persons, draws in SIZES:
        init = lx.initial(values[:persons], state="DM", like=split)
        call = partial(lx.predict_states, model, init, range(13), seed=1, progress=False)
        alone, drawn = (seconds(partial(call, draws=k), 1, warm=False) for k in (0, draws))
        what = f"Intervals from {draws:,} draws for the average of {persons:,} persons, against the estimate alone"
        limit(what, drawn / alone, 10, "times", f"{drawn:.3g} s, {alone:.3g} s")


def main():
    r = run_r("prediction.R")
    _, split, fits = dmlate()
    model, two = diabetes.model(fits), diabetes.two_persons(split)
    heading()
    ours = seconds(
        lambda: lx.predict_states(model, two, AT, by="sex", draws=1000, seed=1, progress=False).probabilities
    )
    ratio("Curves of two persons with 1,000 draws, against `simLexis` of 5,000 lives", ours, r["sim"], 1)
    standardised(model, split)
    took, _, peak = in_new_process(many_lives)
    limit("Peak memory, 100 million lives reduced to state probabilities", peak, 1, "GB", f"{took:.3g} s")


if __name__ == "__main__":
    main()
