# %% [markdown]
# # Healthy life expectancy from a survey
#
# How many years without disability can a person of 65 expect? A survey sees disability only at its waves, every second
# year, and people recover as well as decline. Deaths come from a register, with exact dates.
#
# The survey here is synthetic, so that we can compare the answer with the truth.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lexis as lx


def gompertz(at_70, slope, men):
    return lambda d: at_70 * np.exp(slope * (d["Age"] - 70)) * np.where(d["sex"] == "Men", men, 1)


truth = {
    "Healthy": {"Disabled": gompertz(0.05, 0.07, 0.8), "Dead": gompertz(0.01, 0.09, 1.6)},
    "Disabled": {"Healthy": gompertz(0.25, -0.04, 1.1), "Dead": gompertz(0.06, 0.07, 1.6)},
}
random, size = np.random.default_rng(1), 6000
sample = pd.DataFrame({"Age": random.uniform(60, 88, size), "sex": random.choice(["Women", "Men"], size), "years": 0})
state = np.where(random.random(size) < (sample["Age"] - 52) / 90, "Disabled", "Healthy")
lives = lx.sim_lexis(truth, lx.initial(sample, state=state, time_scales=["Age", "years"]), t_range=9, seed=1)

# %% [markdown]
# ## What the survey sees
#
# There are five waves, and a tenth of the later interviews are missed. The register follows everybody for a year after
# the last wave. Those who are alive then get a row that says only that: without it, the last year would count for the
# dead alone.

# %%
records = pd.DataFrame(lives.split(years=range(0, 9, 2))).rename(columns={"lex_id": "id"})
at_wave = records[np.isclose(records["years"], records["years"].round()) & (records["years"].round() % 2 == 0)]
interviews = at_wave[(at_wave["years"] == 0) | (random.random(len(at_wave)) > 0.1)]
last = records.drop_duplicates("id", keep="last")
visits = pd.concat(
    [
        interviews.assign(state=interviews["lex_Cst"].astype(str)),
        last.assign(Age=last["Age"] + last["lex_dur"], state=np.where(last["lex_Xst"] == "Dead", "Dead", "Alive")),
    ]
)[["id", "Age", "sex", "state"]]
print(visits.sort_values(["id", "Age"]).head(8).round(1).to_string(index=False))

# %% [markdown]
# ## The model
#
# Each of the four rates is log-linear in age, which runs on between the waves, and differs by sex.

# %%
formula = "I(Age - 70) + sex"
fit = lx.fit_panel(
    visits,
    {"Healthy": {"Disabled": formula, "Dead": formula}, "Disabled": {"Healthy": formula, "Dead": formula}},
    id="id",
    time_scales="Age",
    state="state",
    exact="Dead",
    unknown={"Alive": ["Healthy", "Disabled"]},
)
print(lx.ci_exp(fit, subset="sex").round(2))

# %% [markdown]
# Does it describe the data? The points are the shares seen at the later waves, and the lines are what the model expects
# of the same persons from their first interview.

# %%
prevalence = fit.prevalence(visits, breaks=range(62, 98, 5), by="sex")
figure, panels = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for ax, sex in zip(panels, ["Women", "Men"], strict=True):
    lx.plot.prevalence(prevalence[prevalence["sex"] == sex], ax=ax, legend=sex == "Men").set_title(sex)
    ax.label_outer()
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig("healthy_life.png", dpi=150)

# %% [markdown]
# ## Years with and without disability
#
# The fit is a model, so `predict_states` takes it as it is. We follow a healthy woman and a healthy man from 65 to 110.

# %%
at_65 = lx.initial({"Age": 65, "sex": ["Women", "Men"]}, state="Healthy", time_scales=["Age"])
estimated = lx.predict_states(fit, at_65, [45], by="sex", draws=1000, seed=1)
true = lx.predict_states(truth, at_65, [45], by="sex")
for state in ("Healthy", "Disabled"):
    years = estimated.value(states={state: 1}).assign(truth=true.value(states={state: 1})["estimate"])
    print(f"Years {state.lower()}", years[["sex", "estimate", "lower", "upper", "truth"]].round(2), sep="\n")

# %% [markdown]
# These are the years of somebody who is healthy at 65. For the whole population of that age, start from a row for each
# state, and give `weights=` their shares.
