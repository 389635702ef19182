# %% [markdown]
# # Life expectancy with changing comorbidity
#
# A guideline offers curative treatment to men who can expect ten more years. Up to what age is that, given a
# man's diagnoses (the Charlson index, CCI) and his prescriptions (the drug comorbidity index, DCI)? We follow
# Van Hemelrijck et al. (2022), whose model lets both scores change from year to year.
#
# **All data here is synthetic, and no number is for clinical use.**
#
# ## From a register to yearly rows
#
# A register has a cohort, dated diagnoses and dated prescriptions. The Charlson index comes with lexis.
# You supply the weights of the drugs; these are made up. [Another vignette](nafld.py) does this with real diagnoses.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lexis as lx

cohort = pd.DataFrame(
    {"id": [1, 2], "birth": [1938.2, 1927.6], "entry": [2014.0, 2010.5], "exit": [2018.0, 2012.8], "dead": [0, 1]}
)
diagnoses = pd.DataFrame({"id": [1, 2, 2], "date": [2015.4, 2004.1, 2011.9], "code": ["I21.4", "I50.9", "C34.1"]})
drugs = pd.DataFrame({"id": [1, 1, 2], "date": [2015.5, 2016.5, 2012.1], "code": ["B01AC06", "B01AC06", "N02AA01"]})

cci = lx.models.cci_scores(cohort, diagnoses, "icd10")
dci = lx.models.dci_scores(cohort, drugs, {"prefix": ["B01A", "N02A"], "weight": [0.25, 1.5]})
print(lx.models.comorbidity_panel(cohort, cci=cci, dci=dci))

# %% [markdown]
# ## The model
#
# Two men are too few, so we take a synthetic cohort that already has this form. Eight regressions describe a
# year: one for death, three for a jump in CCI, and four for a change in DCI.

# %%
panel = lx.datasets.make_comorbidity_cohort(10_000, seed=1)
model = lx.models.ComorbidityModel.fit(panel)
print("Synthetic data: not for clinical use.", model, sep="\n")

# %% [markdown]
# ## Life expectancy
#
# The exact method gives the paper's whole grid in one pass. The white line at 10 answers the question.

# %%
table = model.life_expectancy(age=range(65, 91), cci=range(11), dci=np.linspace(-0.75, 13.5, 58))
eligible = table[(table["estimate"] >= 10) & table["cci"].isin([0, 1, 2, 4]) & table["dci"].isin([0, 1, 2, 4])]
print("The highest age with ten years to expect:", eligible.groupby(["cci", "dci"])["age"].max().unstack(), sep="\n")

figure, panels = plt.subplots(2, 3, figsize=(9, 5.6), sharex=True, sharey=True, layout="constrained")
for ax, level in zip(panels.flat, [0, 1, 2, 3, 5, 8], strict=True):
    lx.plot.comorbidity_heat_map(table[table["cci"] == level], ax=ax, limits=(0, 20), colorbar=False)
    ax.label_outer()
figure.colorbar(panels[0, 0].collections[0], ax=panels, label="Life expectancy (years)", ticks=range(0, 21, 5))
figure.suptitle("Synthetic men: not for clinical use")
figure.savefig("comorbidity.png", dpi=150)

# %% [markdown]
# Parameter draws show how much the size of the cohort leaves open. Take 200 or more for a report.

# %%
print(model.life_expectancy(age=85, cci=[0, 2], dci=[0, 2], draws=25, seed=1, progress=False).round(1))

# %% [markdown]
# ## Does the model fit?
#
# Nobody was followed for a whole life, so we compare the first ten years, by group of expected lifetime.

# %%
validation = model.validate(panel, breaks=[4, 7, 10, 13, 16], seed=1)
print(validation)

figure, panels = plt.subplots(2, 3, figsize=(10.5, 6.4), layout="constrained")
for ax, what in zip(panels[0], ["survival", "cci", "dci"], strict=True):
    lx.plot.comorbidity_curves(validation, what, groups=["4-7", "7-10", "10-13", "16+"], ax=ax, legend=what == "dci")
panels[0, 2].get_legend().set_title("Expected years")
for ax, name in zip(panels[1], ["death", "dci_any", "dci_rise"], strict=True):
    lx.plot.comorbidity_calibration(validation, name, ax=ax)
figure.suptitle("Synthetic men: not for clinical use")
figure.savefig("comorbidity_validation.png", dpi=150)

# %% [markdown]
# A harder test predicts each region from a fit to the others. To keep it quick we merge the six into two.

# %%
halves = panel.assign(region=np.where(panel["region"].isin(["A", "B", "C"]), "A to C", "D to F"))
held_out = model.cross_validate(halves, "region", breaks=[4, 7, 10, 13, 16], seed=1)
print(held_out.years_lost.pivot(index="group", columns="region", values="difference").round(2))

# %% [markdown]
# The differences are small, as they must be: these men were drawn from a model of this very form. On a real
# register the same tables show where the form fails.
