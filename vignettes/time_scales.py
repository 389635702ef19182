# %% [markdown]
# # Follow-up on several time scales
#
# How much higher is mortality with diabetes than in the population, and does the excess depend on age or on
# insulin? The register and the population table here are both synthetic.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lexis as lx

register = lx.datasets.make_register(50_000, seed=1)
patients = lx.Lexis(
    register,
    entry={"Per": "dodm", "Age": "dodm - dobth", "DMdur": 0},
    exit={"Per": "dox"},
    exit_status=register["dodth"].notna(),
    states={False: "DM", True: "Dead"},
).cut("doins", new_state="Ins", new_scale="t_Ins")
print(patients.summary().round(0))
print("Faults in the histories:", len(patients.check()))

# %% [markdown]
# ## Two pictures
#
# The boxes show person-years, and how many begin and end in each state. The arrows show transitions, and
# rates per 1000 years. In the Lexis diagram each life is a line, since age and the calendar advance together.

# %%
lx.plot.boxes(patients, show_be=True, scale_r=1000, digits_y=0).figure.savefig("time_scales_boxes.png", dpi=150)
ax = lx.plot.diagram(patients)
ax.set_xlabel("Year")
ax.figure.savefig("time_scales_diagram.png", dpi=150)

# %% [markdown]
# ## Rates by age
#
# A split gives each record one age band. Grouping by the scale's name then groups by its bands.

# %%
bands = patients.split(Age=range(40, 100, 10))
bands = bands[bands.time_band("Age", "left").between(40, 80)]
mortality = bands.rates(["lex_Cst", "Age"], to="Dead", scale=1000)
print(mortality.drop(columns=["from", "to"]).round(1).to_string())

# %% [markdown]
# Patients on insulin are younger, so their crude rate understates the difference. Direct standardisation
# gives both groups the same ages.

# %%
standard = pd.DataFrame({"Age": [40, 50, 60, 70, 80], "share": [28, 27, 23, 15, 7]})
compared = bands.standardize(standard, time_scales="Age", weight="share", by="lex_Cst", scale=1000)
compared["crude"] = bands.rates("lex_Cst", to="Dead", scale=1000)["estimate"]
print(compared[["lex_Cst", "crude", "estimate", "lower", "upper"]].round(1))

# %% [markdown]
# ## Against the population
#
# A population table has a row for each sex, age and year. `smr` takes every record through its cells, and
# divides the observed deaths by those expected.

# %%
cells = pd.MultiIndex.from_product([["M", "F"], range(110), range(1995, 2010)], names=["sex", "Age", "Per"])
population = cells.to_frame(index=False)
population["rate"] = 0.01 * np.exp(population.eval("0.1 * (Age - 59.5) - 0.03 * (Per - 1999.5) - 0.4 * (sex == 'F')"))
print(patients.smr(population, time_scales=["Age", "Per"], rate="rate").round(2).to_string())
smr = bands.smr(population, time_scales=["Age", "Per"], rate="rate", by=["lex_Cst", "Age"])

figure, panels = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
for ax, table, label in zip(panels, (mortality, smr), ("Deaths per 1000 years", "SMR"), strict=True):
    for state, rows in table.groupby("lex_Cst", observed=True):
        errors = [rows["estimate"] - rows["lower"], rows["upper"] - rows["estimate"]]
        ax.errorbar(np.arange(45, 90, 10), rows["estimate"], errors, marker="o", markersize=4, label=state)
    ax.set(xlabel="Age", ylabel=label)
    ax.spines[["top", "right"]].set_visible(False)
panels[0].set_yscale("log")
panels[0].set_yticks([5, 10, 20, 50, 100, 200])
panels[0].yaxis.set_major_formatter("{x:g}")
panels[1].axhline(1, color="grey", linewidth=0.8)
panels[1].legend(frameon=False)
figure.savefig("time_scales.png", dpi=150)
print("The figures are in time_scales*.png.")

# %% [markdown]
# Mortality rises with age while the SMR falls, and at every age both are higher on insulin.
