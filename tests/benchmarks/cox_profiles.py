"""Expectancies for 192 profiles from a wide Cox fit. Run: python -m tests.benchmarks.cox_profiles [persons]"""

import itertools
import sys
import warnings

import pandas as pd

import lexis as lx
from tests.benchmarks.disease_free import CONSTANT, FORMULA, RISKS, follow_up
from tests.benchmarks.harness import heading, limit, watch_memory


def main(persons=1_000_000):
    warnings.simplefilter("ignore", lx.LexisWarning)  # Rare combinations have no events.
    L, models = follow_up(persons), []
    lx.models.DiseaseFreeModel.fit(L.iloc[:5000], "sex", age_varying="sex").expectancy({"sex": "F"}, at=50)
    names = [*RISKS, *CONSTANT[1:]]
    rows = itertools.product(*(sorted(L[name].unique()) for name in names))
    profiles = pd.DataFrame(rows, columns=names).sample(192, random_state=1).assign(department=L["department"].iloc[0])
    fit, _, fit_peak = watch_memory(
        lambda: models.append(lx.models.DiseaseFreeModel.fit(L, FORMULA, age_varying=RISKS, progress=False))
    )
    took, _, peak = watch_memory(lambda: models[0].expectancy(profiles, at=range(50, 100, 5)))
    heading()
    what = f"Expectancy at 10 ages for 192 profiles, {len(models[0].params)} coefficients, {persons:,} persons"
    limit(what, took / fit, 1, "fits", f"{took:.3g} s; the fit {fit:.3g} s")
    limit("Peak memory of the process, data and fit included", max(peak, fit_peak), 1.5, "GB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
