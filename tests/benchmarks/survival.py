"""Cox and Aalen-Johansen beside R's survival and lifelines. Run: python -m tests.benchmarks.survival"""

import warnings

import lifelines
import pandas as pd

import lexis as lx
from tests import diabetes
from tests.benchmarks.harness import heading, limit, ratio, run_r, seconds
from tests.benchmarks.main_job import dmlate, simulate


def lifelines_seconds(split):
    data = pd.DataFrame(lx.Ns(split["Age"] - split["DMdur"], knots=lx.event_knots(split, "Age", to="Dead")))
    data = data.add_prefix("age").assign(start=split["DMdur"], stop=split.exit("DMdur"), year=split["Per"] - 2000)
    data = data.assign(
        ins=split["lex_Cst"] == "Ins", female=split["sex"] == "F", dead=split["lex_Xst"].isin(split.absorbing)
    )
    return seconds(lambda: lifelines.CoxTimeVaryingFitter().fit(data, event_col="dead"), repeats=1, warm=False)


def register_seconds(persons):
    cut_up = diabetes.cut_at_insulin(lx.datasets.make_register(persons, seed=1))
    return {
        "`coxph_lexis`": seconds(lambda: diabetes.cox_fit(cut_up, progress=False), 2),
        "`coxph_lexis` with clusters": seconds(lambda: diabetes.cox_fit(cut_up, cluster="lex_id", progress=False), 2),
        "`aalen_johansen`": seconds(lambda: lx.aalen_johansen(cut_up, time_scale="DMdur").at([5]), 2),
    }


def main():
    warnings.filterwarnings("ignore", "The Cox model of")
    r = run_r("survival.R")
    cut_up, split, fits = dmlate()
    heading()
    cox = seconds(lambda: diabetes.cox_fit(split))
    ratio("`coxph_lexis` on the split data against `coxph`", cox, r["cox"], 4)
    ratio("The same against lifelines", cox, lifelines_seconds(split), None)
    model, two = diabetes.with_shared_mortality(fits, diabetes.cox_fit(split)), diabetes.two_persons(split)
    speed = 1e6 / seconds(lambda: simulate(model, two, 500_000))
    ratio("`sim_lexis` with Cox rates against `simLexis`", speed, r["sim"], 500, "lives/s")
    ours = seconds(lambda: lx.aalen_johansen(cut_up, time_scale="DMdur").at())
    ratio("`aalen_johansen` with standard errors against `survfit`", ours, r["aj"], 5)
    small, large = register_seconds(200_000), register_seconds(2_000_000)
    for what, took in small.items():
        # n log n alone gives 11.9; the rest allows for data that no longer fits the processor's cache.
        limit(
            f"{what}, from 200,000 to 2 million persons",
            large[what] / took,
            15,
            "times",
            f"{took:.3g} s, {large[what]:.3g} s",
        )


if __name__ == "__main__":
    main()
