# %% [markdown]
# # Excess mortality after a cancer
#
# A cancer register knows when its patients die, but not reliably of what. We can still ask how much higher their
# mortality is than that of the population, what share would survive if the cancer were the only cause of death, and
# how many years of life it costs.
#
# The life table and the register are synthetic, so that we can lay the truth beside each answer.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lexis as lx

# %% [markdown]
# ## A life table and a register
#
# The table has a death rate for each year of age, calendar year and sex, as those of national statistics do.

# %%
cells = [range(111), range(2000, 2026), ["F", "M"]]
table = pd.MultiIndex.from_product(cells, names=["Age", "Per", "sex"]).to_frame(index=False)
table["rate"] = np.exp(-10.6 + 0.097 * table["Age"] - 0.01 * (table["Per"] - 2000) + 0.4 * (table["sex"] == "M"))
population = lx.rates.from_table(table, time_scales=["Age", "Per"], rate="rate")


def true_excess(d):
    """It peaks after half a year and then fades, and it is higher in the old and in those whose cancer has spread."""
    course = 0.01 + 0.5 * (d["t"] + 0.1) * np.exp(-1.6 * d["t"])
    return course * np.exp(0.02 * (d["Age"] - d["t"] - 70) + 1.2 * (d["stage"] == "spread"))


random, size = np.random.default_rng(1), 10_000
patients = {
    "t": 0,
    "Age": random.uniform(45, 85, size),
    "Per": random.uniform(2005, 2015, size),
    "sex": random.choice(["F", "M"], size),
    "stage": random.choice(["local", "spread"], size, p=[0.6, 0.4]),
}
diagnosed = lx.initial(patients, state="Alive", time_scales=["t", "Age", "Per"])
lives = lx.sim_lexis({"Alive": {"Cancer": true_excess, "Other": population}}, diagnosed, t_range=10, seed=1)
register = lives.relevel({"Dead": ["Cancer", "Other"]})  # The register does not know the cause.
print(register.summary().round().to_string())

# %% [markdown]
# ## The excess rate
#
# With `background`, a patient's death rate is the population's, at their current age and date, plus an excess that the
# formula describes. The excess has a smooth course in the time since diagnosis, `t`. The square root gives the smooth
# more room in the first months. `Age - t` is the age at diagnosis.

# %%
fit = lx.fit_rate(register, "s(sqrt(t), bs='cr') + I((Age - t - 70) / 10) + stage", background=population)
print(lx.ci_exp(fit, subset=["stage", "Age"]).round(2))

# %% [markdown]
# The true ratios are 3.32 for a cancer that has spread, and 1.22 for ten years of age. `fit` stands for the whole death
# rate, and `fit.excess` for the excess alone. The dotted lines in the figure are the truth.

# %%
years = np.linspace(0.02, 10, 300)
paths = pd.concat(pd.DataFrame({"t": years, "Age": 70 + years, "stage": stage}) for stage in ("local", "spread"))
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
lx.plot.rates(fit.excess, paths, x="t", by="stage", per=100, ax=left)
for _, path in paths.groupby("stage"):
    left.plot(path["t"], 100 * true_excess(path), color="black", linestyle=":")
left.set(xlabel="Years since diagnosis at 70", ylabel="Excess deaths per 100 years")

# %% [markdown]
# ## Relative survival
#
# A model with the excess as its only rate gives relative survival, also called net survival: the share alive if
# nobody died of anything else.

# %%
men = lx.initial(
    {"t": 0, "Age": 70, "Per": 2010, "sex": "M", "stage": ["local", "spread"]}, state="Alive", like=register
)
times = np.linspace(0, 10, 41)
net = lx.predict_states({"Alive": {"Dead": fit.excess}}, men, times, by="stage", draws=500, seed=1).survival()
truth = lx.predict_states({"Alive": {"Dead": true_excess}}, men, times, by="stage").survival()
print(net.assign(truth=truth["estimate"]).query("time in (1, 5)").round(3))

lx.plot.curves(net, by="stage", ax=right)
for _, curve in truth.groupby("stage"):
    right.plot(curve["time"], curve["estimate"], color="black", linestyle=":")
right.set(xlabel="Years since diagnosis at 70", ylabel="Relative survival", ylim=(0, 1))
right.figure.savefig("excess_mortality.png", dpi=150)

# %% [markdown]
# ## What patients die of
#
# In the real world the two causes compete. With a transition for each, the same fit gives the risk of dying of the
# cancer, although the register holds no causes.

# %%
causes = {"Alive": {"Cancer": fit.excess, "Other": population}}
print(lx.predict_states(causes, men, [10], by="stage", draws=500, seed=1).probabilities.round(3))

# %% [markdown]
# ## Years of life lost
#
# The loss is the life expectancy in the population less that of the patient. We count the first ten years, which the
# data cover. A whole lifetime would rest on how the smooth goes on beyond them.

# %%
with_cancer = lx.predict_states({"Alive": {"Dead": fit}}, men, [10], by="stage", draws=500, seed=1)
without = lx.predict_states({"Alive": {"Dead": population}}, men, [10], by="stage")
print(without.difference(with_cancer).life_expectancy().round(2))

# %% [markdown]
# ## A ratio in place of a difference
#
# With `relative_to`, the formula describes the ratio to the population's rate: the standardised mortality ratio. Both
# fits have the same kind of likelihood, so AIC compares them. It prefers the excess, which is the truth here.

# %%
ratio = lx.fit_rate(register, "s(sqrt(t), bs='cr') + I((Age - t - 70) / 10) + stage", relative_to=population)
print(f"AIC of the excess model {fit.aic:,.0f}, and of the ratio model {ratio.aic:,.0f}")
