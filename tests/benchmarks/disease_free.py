"""The full disease-free model on 10.6 million persons, beside R. Run: python -m tests.benchmarks.disease_free"""

import tempfile
import warnings
from pathlib import Path

import pandas as pd

import lexis as lx
from tests.benchmarks.harness import heading, in_new_process, limit, ratio, run_r, watch_memory

RISKS = ["obesity", "alcohol", "smoking", "sex"]
CONSTANT = ["department", "immigration", "education"]
FORMULA = f"({' + '.join(RISKS)})**2 + {' + '.join(CONSTANT)}"
IN_R, TENTH, ALL = 50_000, 1_060_000, 10_600_000


def follow_up(size):
    hospital = lx.datasets.make_hospital_cohort(size, seed=1)
    options = {"conditions": hospital.conditions, "window": hospital.window}
    return lx.models.disease_free_cohort(hospital.persons, hospital.diagnoses, **options).follow_up


def fit(size):
    """The seconds, the process's peak memory with the data, and the coefficients."""
    warnings.simplefilter("ignore", lx.LexisWarning)  # Rare combinations have no events in the smaller cohorts.
    L, models = follow_up(size), []
    lx.models.DiseaseFreeModel.fit(L.iloc[:5000], "sex", age_varying="sex")
    took, _, peak = watch_memory(lambda: models.append(lx.models.DiseaseFreeModel.fit(L, FORMULA, age_varying=RISKS)))
    return took, peak, len(models[0].params)


def main():
    L = follow_up(IN_R)
    table = pd.DataFrame({"entry": L["Age"], "exit": L.exit(), "event": 1 * (L["lex_Xst"] != "Healthy")})
    with tempfile.TemporaryDirectory() as folder:
        table.join(L[RISKS + CONSTANT]).to_csv(Path(folder, "persons.csv"), index=False)
        r = run_r("disease_free.R", Path(folder, "persons.csv"))
    tenth, (took, peak, width) = in_new_process(fit, TENTH)[0], in_new_process(fit, ALL)
    heading()
    what = f"`DiseaseFreeModel.fit`, {width} coefficients, 10.6 million persons, against `coxph` on 50,000"
    ratio(what, ALL / took, IN_R / r["seconds"], 100, "persons/s")
    limit("Peak memory of the process, data included", peak, 8, "GB")
    limit("Ten times the persons, from 1.06 million", took / tenth, 12, "times", f"{tenth:.3g} s, {took:.3g} s")


if __name__ == "__main__":
    main()
