"""`glm_lexis` on DMlate, beside glum and Epi's glm.Lexis. Run: python -m tests.benchmarks.poisson"""

import numpy as np
import pandas as pd

import lexis as lx
from tests import diabetes
from tests.benchmarks.harness import heading, ratio, run_r, seconds
from tests.benchmarks.main_job import fit_mortality


def fit_glum(split, k):
    """The same work: choose the rows, build the design, fit it and get the covariance."""
    from glum import GeneralizedLinearRegressor

    rows = pd.DataFrame(split).loc[split["lex_Cst"] == "DM", ["Age", "DMdur", "Per", "sex", "lex_dur", "lex_Xst"]]
    splines = [lx.Ns(rows["Age"], knots=k["ad"]), lx.Ns(rows["DMdur"], knots=k["dd"])]
    x = np.column_stack([*splines, rows["Per"] - 2000, rows["sex"] == "F"])
    dead, offset = (rows["lex_Xst"] == "Dead").to_numpy(float), np.log(rows["lex_dur"].to_numpy())
    model = GeneralizedLinearRegressor(family="poisson", alpha=0, robust=False, gradient_tol=1e-7).fit(
        x, dead, offset=offset
    )
    return np.append(model.intercept_, model.coef_), model.covariance_matrix(x, dead, offset=offset, dispersion=1)


def main():
    split = diabetes.cut_at_insulin(lx.datasets.load_epi("DMlate")).split(DMdur=diabetes.QUARTERS)
    k = diabetes.knots(split)
    np.testing.assert_allclose(fit_glum(split, k)[0], fit_mortality(split, k).params, atol=1e-3)
    ours = seconds(lambda: fit_mortality(split, k), repeats=7)
    heading()
    ratio("`glm_lexis` on DMlate against glum", ours, seconds(lambda: fit_glum(split, k), repeats=7), 3)
    ratio("`glm_lexis` on DMlate against `glm.Lexis`", ours, run_r("poisson.R")["glm"], 10)


if __name__ == "__main__":
    main()
