# %% [markdown]
# # Disease-free life expectancy from hospital records
#
# How many years can a person of 50 expect before a first severe illness, and how much do obesity, alcohol and
# smoking take away? We follow the method of the preprint "Estimating Disease-Free Life Expectancy based on Clinical
# Data from the French Hospital Discharge Database". Its data are not public. Ours are synthetic: they have the
# paper's hazard ratios and an invented baseline, so the years below describe nobody.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lexis as lx

hospital = lx.datasets.make_hospital_cohort(600_000, seed=1)
cohort = lx.models.disease_free_cohort(
    hospital.persons, hospital.diagnoses, conditions=hospital.conditions, window=hospital.window
)
patients = cohort.follow_up
print(cohort.flow.round(1).to_string(index=False))

# %% [markdown]
# ## Patients and the whole population
#
# Hospitals see the less healthy. `add_unobserved` adds the rest of the population as healthy follow-up, in a few
# thousand weighted rows. Dis-FLE at an age is the area under the survival curve from there to 100.

# %%
everybody = lx.models.add_unobserved(cohort, hospital.population)
ages, survival, years = np.arange(50, 100), [], []
for name, follow_up in {"patients": patients, "whole population": everybody}.items():
    curves = lx.models.disease_free_survival(follow_up)
    survival.append(curves.at(ages).assign(among=name))
    years.append(curves.residual_life(ages, until=100).assign(among=name))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
lx.plot.curves(pd.concat(survival), ax=left, legend=False).set(xlabel="Age", ylabel="Still disease-free", ylim=(0, 1))
lx.plot.curves(pd.concat(years), ax=right).set(xlabel="Age", ylabel="Dis-FLE, years", ylim=(0, None))
left.figure.savefig("disease_free_population.png", dpi=150)

# %% [markdown]
# ## Risk factors
#
# The Cox model lets the effects of sex and the three risk factors change with age. We hold out 40% of the persons.
# The mildest levels of alcohol and smoking are rare, so with fewer than the paper's ten million persons we leave
# those patients out and use four degrees of freedom for its eight.

# %%
patients = patients[(patients["alcohol"] != 1) & (patients["smoking"] != 1)]
held_out = np.random.default_rng(1).random(len(patients)) < 0.4
model = lx.models.DiseaseFreeModel.fit(
    patients[~held_out],
    "(obesity + alcohol + smoking + sex)**2 + department + immigration + education",
    age_varying=["obesity", "alcohol", "smoking", "sex"],
    df=4,
)

exposures = {"Men": {"sex": "M"}, "Obesity": {"obesity": 2}, "Alcohol": {"alcohol": 2}, "Smoking": {"smoking": 2}}
steps = np.arange(50, 93, 2)
_, panels = plt.subplots(1, 4, figsize=(11, 3.2), sharey=True, layout="constrained")
for ax, (title, exposure) in zip(panels, exposures.items(), strict=True):
    lx.plot.curves(model.hazard_ratio(exposure, at=steps), x="age", ax=ax, steps=True, log=True)
    truth = [hospital.true_rate(pd.DataFrame(model.reference | e | {"Age": steps})) for e in (exposure, {})]
    ax.step(steps, truth[0] / truth[1], "--", where="post", color="#CC6677", label="True")
    ax.set(title=title, ylabel="Hazard ratio" if ax is panels[0] else None)
panels[0].legend(frameon=False)
panels[0].figure.savefig("disease_free_ratios.png", dpi=150)

# %% [markdown]
# Two risk factors together do less harm than the product of their effects.

# %%
joint = model.joint_effect({"alcohol": 2, "smoking": 2}, at=steps)
ax = lx.plot.curves(joint, x="age", steps=True, log=True)
ax.set_ylabel("Hazard ratio")
ax.figure.savefig("disease_free_joint.png", dpi=150)

# %%
ax = lx.plot.forest(lx.ci_exp(model.cox, subset="department"))
ax.set_xlabel("Hazard ratio against department 01")
ax.figure.savefig("disease_free_departments.png", dpi=150)

# %% [markdown]
# ## Risk profiles
#
# These curves describe patients: the population's risk factors are unknown, so a Cox model cannot be adjusted.

# %%
habits = {"No risk factor": {}, "Smoking": {"smoking": 2}, "Smoking and alcohol": {"smoking": 2, "alcohol": 2}}
profiles = pd.DataFrame(
    [model.reference | changes | {"sex": sex, "profile": name} for name, changes in habits.items() for sex in "FM"]
)
expectancy = model.expectancy(profiles, at=ages)
print(expectancy.query("age == 50")[["profile", "sex", "estimate", "lower", "upper"]].round(1))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
lx.plot.curves(model.survival(profiles, at=ages), x="age", by=["profile", "sex"], ax=left, legend=False)
lx.plot.curves(expectancy, x="age", by=["profile", "sex"], ax=right)
left.set(ylabel="Still disease-free", ylim=(0, 1))
right.set(ylabel="Dis-FLE, years", ylim=(0, None))
left.figure.savefig("disease_free_profiles.png", dpi=150)

# %% [markdown]
# ## Validation
#
# On the persons held out, we compare observed survival (bands) with the predicted (dashes) by class of risk.

# %%
print(f"Concordance: {model.concordance(patients[held_out]):.3f}")
calibration = model.calibration(patients[held_out], at=np.arange(50, 85.1, 0.5))
ax = lx.plot.curves(calibration, x="age", by="class")
for _, rows in calibration.groupby("class", observed=True):
    ax.plot(rows["age"], rows["predicted"], "--", color="black", lw=0.9)
ax.set(ylabel="Still disease-free", ylim=(0, 1))
ax.get_legend().set_title("Log hazard ratio")
ax.figure.savefig("disease_free_validation.png", dpi=150)

# %% [markdown]
# The model ranks single persons only a little better than chance, yet it predicts each class well. In these data
# smoking takes about half of the disease-free years that remain at 50.
