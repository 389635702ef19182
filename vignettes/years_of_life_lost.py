# %% [markdown]
# # Years of life lost to diabetes
#
# How much shorter is the life of a person with diabetes than that of a person of the same age without? The answer
# depends on whether the second may get diabetes later.
#
# The data come with R's Epi package, and lexis may not ship them. `load_epi` finds them where Epi is installed.
# Without R, give it `download=True` and a CRAN `mirror=`, or Epi's source archive (`Epi_*.tar.gz`) as `path=`.
# DMepi tabulates new cases, deaths and person-years in Denmark by sex, age and year.

# %%
import numpy as np
import pandas as pd

import lexis as lx

table = lx.datasets.load_epi("DMepi").query("A >= 30")
table = table.assign(Age=table["A"] + 0.5, year=table["P"] + 0.5)
print(table.head(3))

# %% [markdown]
# ## Three rates
#
# We need the incidence of diabetes, and mortality with and without it. `poisreg` fits each to the table.

# %%
formula = "sex * (Ns(Age, knots=range(35, 96, 12)) + Ns(year, knots=[1997, 2003, 2009, 2015]))"
incidence = lx.poisreg(table, formula, events="X", time="Y.nD")
mu_well = lx.poisreg(table, formula, events="D.nD", time="Y.nD")
mu_ill = lx.poisreg(table, formula, events="D.DM", time="Y.DM")

# %% [markdown]
# ## Years lost, by age
#
# `yll` takes the rates in the middle of short intervals of age, here those of 2015. It is often assumed that the
# well stay well. That flatters them, and so overstates the loss.

# %%
step, tables = 0.1, []
for sex in ("M", "F"):
    ages = {"Age": np.arange(30, 110, step) + step / 2, "year": 2015, "sex": sex}
    rates = [fit.predict(ages) for fit in (mu_well, mu_ill, incidence)]
    for immune, label in ((False, "may fall ill"), (True, "stay well")):
        lost = lx.yll(step, *rates, age_in=30, at=range(31, 91), immune=immune)
        tables.append(lost.assign(sex=sex, others=f"the well {label}"))
lost = pd.concat(tables)
print(lost[lost["age"].round(6).isin([40, 60, 80])].pivot(index=["sex", "others"], columns="age").round(1))

ax = lx.plot.curves(lost, x="age", by=["sex", "others"])
ax.set(ylabel="Years of life lost to diabetes", ylim=(0, None))
ax.figure.savefig("years_of_life_lost.png", dpi=150)

# %% [markdown]
# ## With an interval
#
# The same three fits make an illness-death model. The years lost are the difference in life expectancy between
# starting well and starting ill. `Age` is a time scale, while `year` stays at 2015.

# %%
model = {"Well": {"DM": incidence, "Dead": mu_well}, "DM": {"Dead": mu_ill}}
persons = {"Age": 60, "year": 2015, "sex": ["M", "M", "F", "F"]}
init = lx.initial(persons, state=["Well", "DM"] * 2, time_scales=["Age"])
prediction = lx.predict_states(model, init, 50, by=["sex", "lex_Cst"], draws=1000, seed=1)
print(prediction.life_expectancy().round(2))
print(prediction.difference({"lex_Cst": "DM"}).life_expectancy().round(2))

# %% [markdown]
# At 60, diabetes costs between three and four years of life. The register is so large that the intervals are
# narrow: what one assumes about the well matters more than chance does.
