"""How often tests reject a true hypothesis, and intervals cover the truth, in 1,000 synthetic data sets.

Run: python -m tests.benchmarks.poisson_honesty [number of data sets]
"""

import sys

import numpy as np
import pandas as pd

import lexis as lx

PATH = pd.DataFrame({"t": [0.5, 1.5, 2.5] * 2, "g": np.repeat([False, True], 3)})


def covers(row, truth):
    return row["lower"] <= truth <= row["upper"]


def smooths(random):
    """600 persons and some 250 events. The log rate is straight in x, bent in u, and free of z and g."""
    data = pd.DataFrame(random.uniform(0, 1, (600, 3)), columns=["x", "u", "z"]).assign(g=random.random(600) < 0.5)
    waiting = random.exponential(np.exp(1 - data["x"] - 0.5 * np.sin(6 * data["u"])))
    data = data.assign(D=waiting < 1, Y=np.minimum(waiting, 1), w=random.uniform(50, 300, 600))

    def fit(formula, **options):
        return lx.poisreg(data, formula, events="D", time="Y", **options)

    base = "x + s(u, bs='cr')"
    small, by_aic = fit(base), fit("s(x) + s(u, bs='cr')")
    by_reml, surface = fit(f"{base} + s(z, bs='cr')", method="REML"), fit(f"{base} + ti(x, z, k=4) + g", method="REML")
    weighted = fit(f"{base} + s(z, bs='cr')", method="REML", weights="w", robust=True)
    return {
        "`lr_test`, a line against a smooth, AIC": lx.lr_test(small, by_aic)["p"] < 0.05,
        "`smooths`, `p_nonlinear`, AIC": by_aic.smooths().loc["s(x)", "p_nonlinear"] < 0.05,
        "`lr_test`, nothing against a smooth, REML": lx.lr_test(small, by_reml)["p"] < 0.05,
        "`wald`, a smooth, REML": lx.wald(by_reml, subset="z")["p"] < 0.05,
        "`wald`, a smooth, sampling weights": lx.wald(weighted, subset="z")["p"] < 0.05,
        "`lr_test`, an interaction surface and a factor": lx.lr_test(small, surface)["p"] < 0.05,
        "`wald`, a factor beside smooths": lx.wald(surface, subset="g")["p"] < 0.05,
    }


def rates(random):
    """1,000 persons in 100 families that share a frailty, with constant rates, split by year."""
    family, g = np.repeat(np.arange(100), 10), np.tile([False, True], 500)
    data = pd.DataFrame({"family": family, "g": g, "x": random.normal(size=100)[family], "t": 0})
    data["w"] = random.uniform(50, 300, 1000)

    def follow(rate):
        waiting = random.exponential(1 / rate)
        return lx.Lexis(data, entry={"t": "t"}, duration=np.minimum(waiting, 3), exit_status=waiting < 3)

    plain, frail = follow(np.where(g, 0.3, 0.2)).split(t=[1, 2]), follow(random.gamma(2, 0.1, 100)[family])
    fit, weighted = lx.glm_lexis(plain, "t + g"), lx.glm_lexis(plain, "g", weights="w", robust=True)
    apart = [lx.ci_pred(lx.glm_lexis(plain[plain["g"] == level], "1"), {}) for level in (True, False)]
    data["y"], data["sick"] = random.normal(2 * g), random.random(1000) < 0.2 + 0.1 * g
    linear = lx.glm(data, "y ~ g", family="gaussian")
    risks = lx.glm(data, "sick ~ g", family="binomial", link="identity")
    return {
        "`wald`, clustered by family": lx.wald(lx.glm_lexis(frail, "x", cluster="family"), subset="x")["p"] < 0.05,
        "Covered: a rate ratio with sampling weights": covers(lx.ci_exp(weighted).iloc[1], 1.5),
        "Covered: `ci_cum`, the second group": covers(lx.ci_cum(fit, PATH, intl=1).iloc[5], 0.9),
        "Covered: `ci_surv`, the second group": covers(lx.ci_surv(fit, PATH, intl=1).iloc[5], np.exp(-0.6)),
        "Covered: `ci_ratio`": covers(lx.ci_ratio(*apart).iloc[0], 1.5),
        "Covered: `ci_pred`, Gaussian": covers(lx.ci_pred(linear, {"g": True}).iloc[0], 2),
        "Covered: a risk difference": covers(lx.ci_lin(risks).iloc[1], 0.1),
    }


def main(size=1000):
    print("| Measure | Share | Target |\n|---|---|---|")
    for study in (smooths, rates):
        for name, share in pd.DataFrame(study(np.random.default_rng(seed)) for seed in range(size)).mean().items():
            low, high = (0.93, 0.97) if name.startswith("Covered") else (0.03, 0.07)
            missed = "" if low <= share <= high else " (missed)"
            print(f"| {name} | {share:.1%} | {low:.0%} to {high:.0%}{missed} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
