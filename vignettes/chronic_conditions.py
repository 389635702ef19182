# %% [markdown]
# # What if there were no cancer?
#
# Denton and Spencer ("Modelling the age dynamics of chronic health conditions") inferred from a Canadian survey
# how people move among cancer (C), stroke or heart disease (S), diabetes (D) and death (X). We reproduce their
# tables from their published matrices, and then take the same path from survey records.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lexis as lx
from lexis.models import ChronicConditionsChain

conditions = ["C", "S", "D"]
published = lx.datasets.load_chronic_conditions()
chains = {
    sex: ChronicConditionsChain.from_matrices(rows, conditions=conditions)
    for sex, rows in published.groupby("sex", sort=False)
}
men = chains["M"]


def show(title, table, decimals=2):
    print(f"\n{title}\n{table.to_string(float_format=f'{{:.{decimals}f}}'.format)}")


show("Table 1: admissible flows", men.admissible.astype(int))

# %% [markdown]
# ## A cohort that is healthy at 20
#
# The matrices are printed with four decimals, so our percentages differ from the paper's in the second decimal.

# %%
for sex, chain in chains.items():
    cohort = 100 * chain.project()
    show(f"Table 3, {sex}: percent of the cohort", cohort.loc[[20, 40, 50, 60, 70]].T)
    living = cohort.loc[[70]].drop(columns="X")
    show(f"Table 4, {sex}: simulated percent of the living", living / chain.survival()[70], 1)

# %% [markdown]
# ## Matrices from margins alone
#
# A survey gives only the prevalence at each age, and a life table the survivors. Scaling finds the flows
# between two such margins, here those of 70-74 and 75-79.

# %%
for sex, chain in chains.items():
    survivors = chain.survival().loc[70:]
    prevalence = chain.project().loc[70:].drop(columns="X").div(survivors, axis=0)
    scaled = ChronicConditionsChain.from_prevalence(prevalence, survivors, conditions=conditions).matrix(70)
    show(f"Table 2, {sex}: from 70-74 to 75-79", scaled, 4)
    print(f"It is within {abs(scaled - chain.matrix(70)).max(axis=None):.4f} of the published matrix.")

# %% [markdown]
# ## Nine scenarios
#
# Each condition is eliminated (1), made half as likely (2), or made half as deadly (3).


# %%
def nine_scenarios(chain):
    scenarios = {}
    for name in conditions:
        scenarios[f"Sc{name}1"] = chain.eliminate(name)
        scenarios[f"Sc{name}2"] = chain.scale_incidence(name, 0.5)
        scenarios[f"Sc{name}3"] = chain.scale_mortality(name, 0.5)
    return scenarios


for sex, chain in chains.items():
    tables = {age: chain.compare(nine_scenarios(chain), at=age) for age in (60, 70)}
    show(f"Table 5, {sex}: percent at 70-74", 100 * tables[70][list(chain.states)].T)
    show(f"Table 6, {sex}: percent alive", 100 * pd.DataFrame({age: t["survival"] for age, t in tables.items()}).T)

# %% [markdown]
# Table 7 needs the use of care per person in each state, which the paper does not publish. `survey_use` gives it
# from survey records. With invented ratios, the calculation goes like this. Scenarios also compose.

# %%
scenarios = {
    "No cancer": men.eliminate("C"),
    "Cancer half as deadly": men.scale_mortality("C", 0.5),
    "That, and no diabetes": men.scale_mortality("C", 0.5).eliminate("D"),
}
ratios = pd.DataFrame({"hospital nights": [0.4, 2, 2.5, 1, 4, 3, 3.5, 5]}, index=men.states[:-1])
show("Use of care by men, with invented ratios", men.care_index(scenarios, ratios), 1)
show("Years from 20-24 to 75-79", men.compare(scenarios)[["life_expectancy", "healthy_years", "years_gained"]])

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
lx.plot.chronic_states(men, ax=left).set_title("Men who are healthy at 20")
lx.plot.chronic_scenarios({"Baseline": men, **scenarios}, ax=right).set_title("Their survival")
for ax in (left, right):
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig("chronic_conditions.png", dpi=150)

# %% [markdown]
# ## From survey records
#
# Our survey is synthetic: 3,000 men of each age group from 50 on, drawn from the published chain, as is the
# life table. The bootstrap repeats the whole analysis on resamples. A noisy sample may admit no irreversible
# flows, so we allow it to be moved to the nearest that does; a warning would tell us how often that happened.

# %%
generator = np.random.default_rng(1)
groups = []
for age, shares in men.project().loc[50:].drop(columns="X").iterrows():
    states = pd.Series(generator.choice(shares.index, 3000, p=shares / shares.sum()))
    groups.append(pd.DataFrame({"age": age, **{name: states.str.contains(name) for name in conditions}}))
records = pd.concat(groups, ignore_index=True)
records["weight"] = generator.uniform(50, 150, len(records))
show(
    "Prevalence in the synthetic survey",
    lx.models.survey_prevalence(records, conditions=conditions, weights="weight"),
    3,
)


def years_gained(chain):
    return chain.compare({f"No {name}": chain.eliminate(name) for name in conditions})["years_gained"].drop("baseline")


gains = ChronicConditionsChain.bootstrap(
    records,
    men.survival(),
    years_gained,
    conditions=conditions,
    weights="weight",
    infeasible="nearest",
    relative_risks="paper",
    draws=100,
    seed=1,
)
show("Years gained up to 75-79 by a man who is healthy at 50-54", gains.set_index("scenario"))

# %% [markdown]
# ## How much is assumption?
#
# A survey cannot tell who dies. The paper's scaling puts nearly all deaths among the ill, and the intervals above do
# not show that doubt. Where cohort studies give the relative risks of death, use them. These are invented, to show
# how far the answer moves. Fewer deaths among the ill leave less room for noise, so a warning tells where the
# prevalence had to move.

# %%
prevalence = lx.models.survey_prevalence(records, conditions=conditions, weights="weight")
options = {"conditions": conditions, "infeasible": "nearest"}
choices = {"the paper's assumption": "paper", "risks of 2.5, 2 and 1.8": {"C": 2.5, "S": 2, "D": 1.8}}
choices["all harmless"] = dict.fromkeys(conditions, 1)
by_choice = {
    name: years_gained(
        ChronicConditionsChain.from_prevalence(prevalence, men.survival(), relative_risks=risks, **options)
    )
    for name, risks in choices.items()
}
show("Years gained, by what is taken for the deaths", pd.DataFrame(by_choice).abs())
print("\nThe figure is in chronic_conditions.png.")

# %% [markdown]
# Without cancer, 80% of men would live to 70-74 instead of 73%. Halving its deadliness gains about a third as much.
# The death probabilities behind this are inferred from prevalence, not observed: see docs/chronic-conditions.md.
