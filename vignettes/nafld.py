# %% [markdown]
# # From dated diagnoses to a validated life expectancy
#
# How long can a person of 70 expect to live, given their diagnoses so far? We use the `nafld` cohort of R's survival
# package: patients with non-alcoholic fatty liver disease, and matched controls, in Olmsted County, Minnesota.
#
# The data are under the GPL, and lexis may not ship them. `load_r` finds them where survival is installed. Without R,
# give it `download=True`, or the package's source archive as `path=`.
#
# ## Persons and diagnoses
#
# Times are days from each person's entry, so we put every entry in the year 2000. Ages are whole years, to which we
# add half a year.

# %%
import matplotlib.pyplot as plt
import numpy as np

import lexis as lx

persons = lx.datasets.load_r("survival", "nafld1").query("age >= 50")
events = lx.datasets.load_r("survival", "nafld3")
cohort = persons[["id", "status"]].assign(
    sex=np.where(persons["male"] == 1, "M", "F"),
    birth=2000 - (persons["age"] + 0.5),
    entry=2000.0,
    exit=2000 + persons["futime"] / 365.25,
)
events = events[events["id"].isin(cohort["id"])]
print(events["event"].value_counts())

# %% [markdown]
# The diagnoses have names, where a register would have codes. We give each a typical ICD-10 code, and `cci_scores`
# does the rest with Quan's lists. Only five of the index's 17 conditions are recorded, each of weight 1, so this CCI
# is lower than a full register's.

# %%
icd10 = {"MI": "I21.9", "heart failure": "I50.9", "stroke": "I63.9", "diabetes": "E11.9", "nafld": "K76.0"}
icd10 |= {"afib": "I48.9", "ang/isc": "I20.9", "cardiac arrest": "I46.9", "dyslipidemia": "E78.5", "htn": "I10"}
diagnoses = events[["id"]].assign(date=2000 + events["days"] / 365.25, code=events["event"].map(icd10))

cci = lx.models.cci_scores(cohort, diagnoses, "icd10", look_back=np.inf)
panel = lx.models.comorbidity_panel(cohort, cci=cci, dead="status")
print(panel.tail(4).round(2))

# %% [markdown]
# ## The model
#
# Almost everybody is censored within a year, and `at_risk` says how much of it was seen. There are no prescriptions,
# so the model is one of the CCI alone. Jumps of more than 1 are too rare for a regression of their own.

# %%
model = lx.models.ComorbidityModel.fit(panel, formulas={"death": ". + sex", "cci_any": ". + sex", "cci_size": "1"})
table = model.life_expectancy(age=range(50, 91), cci=[0, 1, 3], sex="F", draws=50, seed=1, progress=False)
print(table[table["age"].isin([60, 70, 80])].round(1).to_string(index=False))

# %% [markdown]
# ## Does it hold?
#
# We compare the predictions for ten years with Kaplan-Meier curves, by age and CCI at entry. Each half of the cohort
# is predicted from a fit to the other half.

# %%
groups = {"age": [70], "cci": [1, 2]}
halves = panel.assign(half=np.where(panel["id"] % 2, "odd ids", "even ids"))
held_out = model.cross_validate(halves, "half", by=groups, seed=1)
print(held_out.years_lost[["half", "group", "persons", "observed", "predicted"]].round(2).to_string(index=False))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
lx.plot.curves(table.drop(columns="sex").rename(columns={"cci": "CCI"}), x="age", by="CCI", ax=left)
left.set(title="Women", ylabel="Life expectancy (years)", xlabel="Age", ylim=(0, None))
lx.plot.comorbidity_curves(model.validate(panel, by=groups, seed=1), ax=right).set_title("Both sexes, as fitted")
figure.savefig("nafld.png", dpi=150)

# %% [markdown]
# ## Years without severe disease
#
# The same diagnoses give the years until a first severe condition or death. Each person has their own entry and
# censoring date, and anybody with such a condition before entry is excluded.

# %%
severe = {"Heart attack": "I21", "Heart failure or arrest": "I46, I50", "Atrial fibrillation": "I48", "Stroke": "I63"}
healthy = lx.models.disease_free_cohort(
    cohort.assign(death=cohort["exit"].where(cohort["status"] == 1)),
    diagnoses,
    conditions=severe,
    entry="entry",
    censor="exit",
    washout=np.inf,
    risk_factors={"diabetes": "E10-E14"},
)
print(healthy.condition_counts().to_string(index=False))
years = lx.models.DiseaseFreeModel.fit(healthy.follow_up, "sex + diabetes")
print(years.expectancy({"sex": "F", "diabetes": [0, 1]}, at=60, until=95).round(1).to_string(index=False))
