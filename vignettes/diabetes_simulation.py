# %% [markdown]
# # Insulin and death after a diagnosis of diabetes
#
# A man and a woman of 60 have had diabetes for five years. How likely is each to start insulin, and to die, in
# the next decade? We follow the analysis in Bendix Carstensen's vignette on `simLexis`, and then add what
# simulation alone cannot give: intervals and contrasts. Last we check the model against the data, find that
# splitting has biased it, and mend it with `fit_rate`.
#
# The data come with R's Epi package, and lexis may not ship them. `load_epi` finds them where Epi is installed.
# Without R, give it `download=True` and a CRAN `mirror=`, or Epi's source archive (`Epi_*.tar.gz`) as `path=`.
# DMlate is itself synthetic: it resembles 10,000 patients of the Danish diabetes register.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lexis as lx

pd.set_option("display.width", 120, "display.max_columns", 20)
dm = lx.datasets.load_epi("DMlate")

# %% [markdown]
# ## Follow-up
#
# Four patients die on the day of diagnosis and have no time at risk, which `Lexis` reports. Starting insulin cuts
# a life in two and starts a new time scale.

# %%
with warnings.catch_warnings(record=True) as notes:
    diagnosed = lx.Lexis(
        dm,
        entry={"Per": "dodm", "Age": "dodm - dobth", "DMdur": 0},
        exit={"Per": "dox"},
        exit_status=dm["dodth"].notna(),
        states={False: "DM", True: "Dead"},
    )
print(*(note.message for note in notes))
treated = diagnosed.cut("doins", new_state="Ins", new_scale="t_Ins", split_states=True)
print(treated.summary().round(2), treated.time_since, sep="\n")

corners = {"DM": (20, 80), "Ins": (20, 20), "Dead": (80, 80), "Dead(Ins)": (80, 20)}
ax = lx.plot.boxes(treated, boxpos=corners, scale_r=1000, show_be=True)
ax.figure.savefig("diabetes_simulation_boxes.png", dpi=150)

# %% [markdown]
# The boxes hold person-years and those who begin and end there; the arrows hold transitions and rates per 1,000
# years. For the Poisson models we split into quarters, and look at one patient.

# %%
split = treated.split(DMdur=np.arange(0, 20.25, 0.25))
print(split.summary().round(2))
print(split[split["lex_id"] == 97].iloc[:, :9])

# %% [markdown]
# ## Rates
#
# Each spline gets five knots with equally many events between them. The two durations have a true zero, so their
# first knot goes there.

# %%
knots = {
    "age_ins": lx.event_knots(split, "Age", to="Ins"),
    "age": lx.event_knots(split, "Age", to="Dead"),
    "dur_ins": lx.event_knots(split, "DMdur", to="Ins", from_zero=True),
    "dur": lx.event_knots(split, "DMdur", to="Dead", from_zero=True),
    "t_ins": lx.event_knots(split, "t_Ins", to="Dead(Ins)", from_zero=True),
}
print(pd.DataFrame(knots).T.round(3))

onset = "Ns(Age, knots=knots['age_ins']) + Ns(DMdur, knots=knots['dur_ins']) + I(Per - 2000) + sex"
mortality = "Ns(Age, knots=knots['age']) + Ns(DMdur, knots=knots['dur']) + I(Per - 2000) + sex"
dm_ins = lx.glm_lexis(split, onset, from_="DM", to="Ins")
dm_dead = lx.glm_lexis(split, mortality, from_="DM", to="Dead")
ins_dead = lx.glm_lexis(split, mortality + " + Ns(t_Ins, knots=knots['t_ins'])", from_="Ins")
print(lx.ci_exp(dm_ins).round(4))

# %% [markdown]
# ### Is mortality on insulin proportional to that without?
#
# One model for both deaths, with the state as a covariate, says that insulin about doubles mortality. But it fits
# far worse than the two separate models.

# %%
all_dead = lx.glm_lexis(split, mortality + " + lex_Cst", to=["Dead", "Dead(Ins)"])
print(lx.ci_exp(all_dead).round(3))
fits = {"DM": dm_dead, "Ins": ins_dead, "Both": all_dead}
print(pd.DataFrame({name: {"deviance": fit.deviance, "df": fit.df_resid} for name, fit in fits.items()}).round(2))
print(lx.lr_test(all_dead, [dm_dead, ins_dead]).round(3))

# %% [markdown]
# A picture shows why. It follows men diagnosed in 1998 at 40, 50, 60 or 70, who start insulin never, or after 0, 2
# or 5 years. All time scales advance along each curve, as they do in a life.

# %%
_, ax = plt.subplots(figsize=(7, 4.8), layout="constrained")
for age in (40, 50, 60, 70):
    for wait in (None, 0, 2, 5):
        years = np.arange(wait or 0, 12.05, 0.1)
        path = {"Age": age + years, "Per": 1998 + years, "DMdur": years, "t_Ins": years - (wait or 0), "sex": "M"}
        path["lex_Cst"] = "DM" if wait is None else "Ins"
        for fit, color in ((all_dead, "#44AA99"), (dm_dead if wait is None else ins_dead, "#882255")):
            rates = 1000 * lx.ci_pred(fit, path)
            lx.plot.curves(rates.assign(Age=path["Age"]), x="Age", ax=ax, colors=[color], log=True)
ax.set(ylim=(2, 500), ylabel="Deaths per 1,000 years")
ax.legend(ax.lines[:2], ["Proportional", "Separate"], frameon=False)
ax.spines[["top", "right"]].set_visible(False)
ax.figure.savefig("diabetes_simulation_rates.png", dpi=150)

# %% [markdown]
# The lowest curves are for men without insulin. Mortality is very high just after insulin is started and then
# falls, which a proportional model cannot show.
#
# ## Simulation
#
# A model is a registry of transitions. We build three: with the separate fits, with the proportional one, and with
# a Cox model on diabetes duration that holds age at diagnosis fixed.

# %%
cox = lx.coxph_lexis(
    split, "Ns(Age - DMdur, knots=knots['age']) + I(lex_Cst == 'Ins') + I(Per - 2000) + sex", time_scale="DMdur"
)
print(lx.ci_exp(cox).round(3))

deaths = {"Separate": (dm_dead, ins_dead), "Proportional": (all_dead, all_dead), "Cox": (cox, cox)}
models = {
    name: lx.Transitions({"DM": {"Ins": dm_ins, "Dead": before}, "Ins": {"Dead(Ins)": after}})
    for name, (before, after) in deaths.items()
}
init = lx.initial({"Per": 1995, "Age": 60, "DMdur": 5, "sex": ["M", "F"]}, state="DM", like=split)
print(init)

# %% [markdown]
# The Cox model knows nothing beyond its last death, and twelve years take our patients past it. lexis says so.

# %%
lives = {}
for name, model in models.items():
    with warnings.catch_warnings(record=True) as notes:
        lives[name] = lx.sim_lexis(model, init, n=50_000, t_range=12, seed=1)
    print(name, *(note.message for note in notes), lives[name].summary(by="sex").round(), sep="\n")

# %% [markdown]
# ## State probabilities
#
# Counting the simulated lives gives the probabilities, and `p_state` stacks them.

# %%
at, order = np.arange(0, 11.1, 0.2), ["DM", "Ins", "Dead(Ins)", "Dead"]
counts = lx.n_state(lives["Separate"], at, from_=1995, time_scale="Per", by="sex")
men = lx.p_state(counts.loc["M"], order=order)
print(counts.loc["M"].head(10), men.head().round(3), sep="\n")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
lx.plot.stacked(men, ax=left, legend=False)
men.iloc[:, :-1].plot(ax=right, color="black", legend=False, xlim=(1995, 2006))
for state, middle in (men.iloc[-1] - men.iloc[-1].diff().fillna(men.iloc[-1, 0]) / 2).items():
    right.text(2006.15, middle, state, va="center")
plt.setp([left, right], xlabel="Year")
left.figure.savefig("diabetes_simulation_men.png", dpi=150)

# %% [markdown]
# With green for those never on insulin and orange for the rest, the black line is the survival curve. The lives
# carry all their time scales, so the same counts can be read by calendar year or by age.

# %%
colors = ["#44AA99", "#EE9933", "#F7D3A6", "#B4DDD6"]
_, panels = plt.subplots(2, 2, figsize=(9, 7), sharey=True, layout="constrained")
for row, (scale, start, label) in zip(panels, [("Per", 1995, "Year"), ("Age", 60, "Age")], strict=True):
    counts = lx.n_state(lives["Separate"], at, from_=start, time_scale=scale, by="sex")
    for ax, (sex, title) in zip(row, {"M": "Man", "F": "Woman"}.items(), strict=True):
        stacked = lx.p_state(counts.loc[sex], order=order)
        lx.plot.stacked(stacked, ax=ax, colors=colors, legend=sex == "F")
        ax.plot(stacked["Ins"], color="black")
        ax.set(title=f"{title} of 60, diagnosed in 1990", xlabel=label)
panels[0, 0].figure.savefig("diabetes_simulation_stacked.png", dpi=150)

# %% [markdown]
# The three models agree on survival, the middle lines, better than on the state in which people die. The Cox
# curves are rough late on, where few are at risk, and flat after the last death.

# %%
_, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for (name, sim), color in zip(lives.items(), ["black", "#3377BB", "#CC3311"], strict=True):
    counts = lx.n_state(sim, at, from_=60, time_scale="Age", by="sex")
    for ax, (sex, title) in zip(panels, {"M": "Man", "F": "Woman"}.items(), strict=True):
        ax.plot(lx.p_state(counts.loc[sex], order=order).iloc[:, :-1], color=color, label=[name, None, None])
        ax.set(title=title, xlabel="Age", xlim=(60, 71), ylim=(0, 1))
panels[0].set_ylabel("Stacked probability")
panels[0].legend(frameon=False)
panels[0].figure.savefig("diabetes_simulation_models.png", dpi=150)

# %% [markdown]
# ## Intervals and contrasts
#
# These rates depend only on time since entry to the current state, so `predict_states` needs no simulation. It
# solves the model again for each of 500 draws of the coefficients.

# %%
prediction = lx.predict_states(models["Separate"], init, np.arange(0, 10.1, 0.25), by="sex", draws=500, seed=1)
ax = lx.plot.curves(prediction)
ax.set_xlabel("Years from age 60")
ax.figure.savefig("diabetes_simulation_intervals.png", dpi=150)

print(prediction.probabilities.query("time == 10").round(3))
print(prediction.ever.query("time == 10 and state == 'Ins'").round(3))
print(prediction.difference({"sex": "M"}).life_expectancy().tail(1).round(2))

# %% [markdown]
# Within ten years about 35% of such men and 29% of such women start insulin, and about 35% and 25% die. Of those
# ten years the woman can expect to live about half a year more.
#
# ## What the split hides, and the mend
#
# Our patients had lived with diabetes for five years. For the newly diagnosed the same model is far off. A Poisson
# fit takes the rate at the start of a record for that of the whole quarter, and in the first quarter the rate of
# starting insulin falls tenfold. So the fitted curve runs ahead of the true one, and misses the early peak.
#
# `fit_rate` integrates the rate through each record instead, and `fit_transitions` calls it for every transition.
# We give it the same formulas and the records before the split. Then we predict for all who start without insulin,
# and compare with what happened to them. For so many different persons, simulating 100 lives each is quickest.

# %%
formulas = {
    ("DM", "Ins"): onset,
    ("DM", "Dead"): mortality,
    ("Ins", "Dead(Ins)"): mortality + " + Ns(t_Ins, knots=knots['t_ins'])",
}
exact = lx.fit_transitions(treated, formulas)

newly_diagnosed, times = treated[treated["lex_Cst"] == "DM"], [0.25, 1, 5]
their_lives = treated[treated["lex_id"].isin(newly_diagnosed["lex_id"])]
tables = {"Observed (Aalen-Johansen)": lx.aalen_johansen(their_lives, time_scale="DMdur").at(times)}
for name, model in {"Poisson, split by quarters": models["Separate"], "Exact likelihood": exact}.items():
    with warnings.catch_warnings(record=True) as notes:
        tables[name] = lx.predict_states(model, newly_diagnosed, times, method="simulate", n=100, seed=1).probabilities
    print(name, *(note.message for note in notes), sep="\n")
on_insulin = {name: table.query("state == 'Ins'").set_index("time")["estimate"] for name, table in tables.items()}
print("Percent on insulin, by years since diagnosis:", (100 * pd.DataFrame(on_insulin).T).round(1), sep="\n")

# %% [markdown]
# After three months 5.8% are on insulin. The split model says 2.5%, and lexis warns of it; the exact likelihood says
# 5.6%. Use `glm_lexis` to reproduce an analysis from R, and `fit_rate` for a new one.
