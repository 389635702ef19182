# %% [markdown]
# # Measurements and drugs that change over time
#
# Does a drug lower mortality, when it is the sicker patients who buy it? The data are synthetic, so we know
# the answer: the rate ratio is 0.7 while on the drug, and 1.3 for 10 mmHg more blood pressure.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lexis as lx

random, n, years = np.random.default_rng(1), 20_000, 8
pressure = random.normal(135, 12, (n, 1)) + random.normal(0, 8, (n, years))
buys = random.random((n, years)) < 1 / (1 + np.exp((140 - pressure) / 8))
# Each year starts with a visit, and a purchase of 180 tablets then lasts for half of it.
on_drug = np.stack([buys, np.zeros_like(buys)], axis=2).reshape(n, -1)
rate = 0.04 * 1.3 ** ((pressure.repeat(2, axis=1) - 135) / 10) * 0.7**on_drug
wait = random.exponential(1 / rate)
death = np.where(wait < 0.5, np.arange(2 * years) / 2 + wait, np.inf).min(axis=1)

cohort = pd.DataFrame({"id": range(n), "start": random.uniform(2000, 2010, n), "years": np.minimum(death, years)})
cohort["dead"] = death < years
person, year = np.nonzero(np.arange(years) < death[:, None])
visits = pd.DataFrame(
    {"lex_id": person, "Per": cohort["start"].to_numpy()[person] + year, "bp": pressure[person, year]}
)
purchases = visits.loc[buys[person, year], ["lex_id", "Per"]].assign(amt=180)
print(visits.head(3).round(1), purchases.head(3).round(1), sep="\n")

# %% [markdown]
# ## Three tables become one
#
# `add_cov` cuts follow-up at each visit and carries the blood pressure forward. `add_drug` cuts it where a
# supply starts or runs out. It comes last, because cumulative dose does not advance in a later cut.

# %%
states = {False: "Alive", True: "Dead"}
followed = lx.Lexis(cohort, entry={"Per": "start"}, duration="years", exit_status="dead", states=states, id="id")
measured = followed.drop(columns=["id", "start", "years", "dead"]).add_cov(visits, exnam=None)
exposed = measured.add_drug({"drug": purchases}, method="dos", dpt=360, use_up_by_exit=False)
patient = exposed[exposed["lex_id"] == purchases["lex_id"].value_counts().sort_index().eq(5).idxmax()]
print(patient.round(1).to_string())

# %%
figure, (above, below) = plt.subplots(2, sharex=True, figsize=(6.4, 4.2), layout="constrained")
edges = np.append(patient["Per"], patient.exit().iloc[-1])
above.stairs(patient["bp"], edges, baseline=None, color="#332288", linewidth=1.5)
below.plot(patient["Per"], patient["drug_cd"], color="#332288", marker="o", markersize=3)
for ax, label in ((above, "Blood pressure, mmHg"), (below, "Tablets taken")):
    for start, length in patient.loc[patient["drug_ex"], ["Per", "lex_dur"]].to_numpy():
        ax.axvspan(start, start + length, color="#44AA99", alpha=0.25, linewidth=0)
    ax.set_ylabel(label)
    ax.spines[["top", "right"]].set_visible(False)
above.set_title("One patient, shaded while on the drug")
below.set_xlabel("Year")
figure.savefig("covariates_and_drugs.png", dpi=150)
print("The figure is in covariates_and_drugs.png.")

# %% [markdown]
# ## Crude and adjusted

# %%
print(exposed.rates("drug_ex", scale=1000).round(1).to_string())
print(lx.ci_exp(lx.glm_lexis(exposed, "drug_ex + I((bp - 135) / 10)")).round(2))

# %% [markdown]
# The crude rates hide the benefit, because high blood pressure leads to both the drug and death. With the
# current pressure in the model, the rate ratios are close to the true 0.7 and 1.3.
