"""What intervals add to a standardised prediction. Run: python -m tests.benchmarks.prediction_standardised

Give a number of persons and one of draws to time that size alone.
"""

import sys
import warnings
from functools import partial

import numpy as np

import lexis as lx
from tests import diabetes
from tests.benchmarks.harness import heading, limit, seconds
from tests.benchmarks.main_job import dmlate

SIZES = (500, 200), (10_000, 1000)

# The vignette's quarter-year split is coarse for those who have just been diagnosed.
warnings.filterwarnings("ignore", ".*at the starts of records")


def main(sizes):
    """Every first record of DMlate starts a person, and a few are taken twice, a month older, to make 10,000."""
    _, split, fits = dmlate()
    model = diabetes.model(fits)
    first = split.groupby("lex_id").head(1)
    values = first[["Per", "Age", "DMdur", "sex"]].iloc[np.arange(10_000) % len(first)].reset_index(drop=True)
    values["Age"] += (values.index >= len(first)) / 12
    heading()
    lx.predict_states(model, diabetes.two_persons(split), 1, draws=2, progress=False)  # Loads the kernels.
    for persons, draws in sizes:
        init = lx.initial(values[:persons], state="DM", like=split)
        call = partial(lx.predict_states, model, init, range(13), seed=1, progress=False)
        alone, drawn = (seconds(partial(call, draws=k), 1, warm=False) for k in (0, draws))
        what = f"Intervals from {draws:,} draws for the average of {persons:,} persons, against the estimate alone"
        limit(what, drawn / alone, 10, "times", f"{drawn:.3g} s, {alone:.3g} s")


if __name__ == "__main__":
    main([map(int, sys.argv[1:])] if sys.argv[1:] else SIZES)
