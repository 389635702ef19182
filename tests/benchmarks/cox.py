"""Cox models beside the Python package survival, their checks, and Fine and Gray's model beside cmprsk.

Run: python -m tests.benchmarks.cox [persons]
"""

import sys
import warnings

import numpy as np

import lexis as lx
from tests import diabetes
from tests.benchmarks.harness import heading, in_turns, limit, ratio, run_r, seconds

FORMULA = "DMdur ~ Age + I(Per - 2000) + sex"


def against_survival(split):
    """The peer gets its design matrix ready made, and lexis builds its own from the formula."""
    from survival.regression import coxph_fit

    knots = lx.event_knots(split, "Age", to="Dead")
    formula = "DMdur ~ Ns(Age - DMdur, knots=knots) + I(lex_Cst == 'Ins') + I(Per - 2000) + sex"
    spline = lx.Ns(split["Age"] - split["DMdur"], knots=knots)
    x = np.column_stack([spline, split["lex_Cst"] == "Ins", split["Per"] - 2000, split["sex"] == "F"]).astype(float)
    # The peer does not tie times that differ by rounding.
    entry, exit = split["DMdur"].to_numpy().round(8), split.exit("DMdur").to_numpy().round(8)
    dead = split["lex_Xst"].isin(split.absorbing).to_numpy(np.int32)

    def ours(knots=knots):
        return lx.coxph_lexis(split, formula)

    def theirs():
        return coxph_fit(exit, dead, x, entry=entry)

    np.testing.assert_allclose(ours().params, theirs().coefficients, rtol=1e-5)
    ratio("`coxph_lexis` on the split data against the Python package `survival`", *in_turns(ours, theirs), 4)


def against_crr(first):
    def ours():
        return lx.fine_gray(first, FORMULA, to="Ins")

    r = run_r("cox.R")
    np.testing.assert_allclose(ours().params, r["coef"], rtol=1e-4)
    ratio("`fine_gray` on DMlate against `crr`", seconds(ours), r["crr"], 100)


def register_seconds(persons):
    L = diabetes.cut_at_insulin(lx.datasets.make_register(persons, seed=1))
    L = L[(L["lex_Cst"] == "DM") & (L["DMdur"] == 0)]
    fit, sets = lx.coxph_lexis(L, FORMULA, to="Dead", progress=False), L.sample_controls(2, to="Dead", seed=1)
    calls = {
        "`coxph_lexis`": lambda: lx.coxph_lexis(L, FORMULA, to="Dead", progress=False),
        "`ph_test`": lambda: lx.ph_test(fit, L),
        "Martingale residuals": lambda: lx.residuals(fit, L, type="martingale"),
        "Scaled Schoenfeld residuals": lambda: lx.residuals(fit, L, type="scaled_schoenfeld"),
        "dfbeta residuals": lambda: lx.residuals(fit, L, type="dfbeta"),
        "`fine_gray`": lambda: lx.fine_gray(L, FORMULA, to="Ins", progress=False),
        "`concordance`": lambda: lx.concordance(fit, L),
        "`log_rank`": lambda: lx.log_rank(L, by="sex", to="Dead", time_scale="DMdur"),
        "`nelson_aalen`": lambda: lx.nelson_aalen(L, to="Dead", time_scale="DMdur").at(),
        "`sample_controls`": lambda: L.sample_controls(2, to="Dead", seed=1),
        "`clogit`": lambda: lx.clogit(sets, "Age + sex"),
    }
    return {what: seconds(call, 2, warm=persons < 500_000) for what, call in calls.items()}


def main(persons=1_000_000):
    warnings.simplefilter("ignore", lx.LexisWarning)
    cut_up = diabetes.cut_at_insulin(lx.datasets.load_epi("DMlate"))
    heading()
    against_survival(cut_up.split(DMdur=diabetes.QUARTERS))
    against_crr(cut_up[cut_up["lex_Cst"] == "DM"])
    small, large = register_seconds(persons // 10), register_seconds(persons)
    for what in list(large)[1:5]:
        limit(f"{what}, {persons:,} persons", large[what] / large["`coxph_lexis`"], 3, "fits", f"{large[what]:.3g} s")
    for what, took in list(large.items())[1:]:
        detail = f"{small[what]:.3g} s, {took:.3g} s"
        limit(f"{what}, from {persons // 10:,} to {persons:,} persons", took / small[what], 15, "times", detail)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
