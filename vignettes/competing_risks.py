# %% [markdown]
# # Competing risks: tablets, insulin or death
#
# After a diagnosis of diabetes a patient may start tablets (OAD), start insulin, or die untreated. Whichever comes
# first rules out the others. What is the risk of each, and how long do patients go without drugs?
#
# The data come with R's Epi package, and lexis may not ship them. `load_epi` finds them where Epi is installed.
# Without R, give it `download=True` and a CRAN `mirror=`, or Epi's source archive (`Epi_*.tar.gz`) as `path=`.
# DMlate is synthetic, and resembles a sample of the Danish diabetes register.

# %%
import numpy as np

import lexis as lx

dm = lx.datasets.load_epi("DMlate").query("dox > dodm")
diagnosed = lx.Lexis(
    dm,
    entry={"DMdur": 0, "Per": "dodm"},
    exit={"Per": "dox"},
    exit_status=dm["dodth"].notna(),
    states={False: "DM", True: "Dead"},
)
drugs = diagnosed.mcut({"OAD": "dooad", "Ins": "doins"}, time_scale="Per", ties_resolve=True, seed=1, same_day=0)
untreated = drugs[drugs["lex_Cst"] == "DM"].relevel()
print(untreated.summary().round().to_string())

# %% [markdown]
# Patients who get a drug on the day of diagnosis never are in the state `DM`, so the results describe the others.
#
# ## Without a model
#
# The Aalen-Johansen estimator gives the risks directly. One less the Kaplan-Meier curve does not: it treats the
# other causes as censoring, and so describes a world without them.

# %%
observed = lx.aalen_johansen(untreated)
print(observed.at(10).round(3))
naive = lx.kaplan_meier(untreated, to="Dead").at(10)
print(f"One less Kaplan-Meier for death: {1 - naive['estimate'].item():.3f}")

# %% [markdown]
# ## With smooth rates
#
# We fit each cause's rate, with knots crowded in the first months, where the rates change fastest.
# `fit_rate` follows them in continuous time, so the records need no splitting.

# %%
causes, knots = {}, [0, 0.04, 0.15, 0.5, 1.5, 4, 9]
for cause in ("OAD", "Ins", "Dead"):
    causes[cause] = lx.fit_rate(untreated, "Ns(DMdur, knots=knots)", to=cause, scale=100)

ax = None
for (cause, fit), color in zip(causes.items(), ["#CC6677", "#44AA99", "#332288"], strict=True):
    ax = lx.plot.rates(fit, {"DMdur": np.linspace(0, 10, 501)}, x="DMdur", ax=ax, colors=[color])
    ax.lines[-1].set_label(cause)
ax.set(xlabel="Years since diagnosis", ylabel="Rate per 100 years")
ax.legend(frameon=False)
ax.figure.savefig("competing_risks_rates.png", dpi=150)

# %% [markdown]
# `ci_crisk` turns rates into risks, with intervals from draws of the coefficients. It reads the rates along a path,
# whose steps we make short at first, where the rates are steep.

# %%
times = 10 * np.linspace(0, 1, 601) ** 2
path = {"time": times, "DMdur": times}
risks = lx.ci_crisk(causes, path, seed=1)
print(risks.probabilities.query("time == 10").round(3))
print(risks.sojourn.query("time == 10").round(2))

ax = lx.plot.stacked(risks.stacked(["Dead", "Ins", "OAD", "Surv"]))
ax.set_xlabel("Years since diagnosis")
ax.figure.savefig("competing_risks_stacked.png", dpi=150)

# %% [markdown]
# ## Does the model fit?
#
# `predict_states` gives curves that we can lay over the observed ones.

# %%
start = lx.initial({"DMdur": 0}, state="DM", like=untreated)
ax = lx.plot.against_observed(lx.predict_states({"DM": causes}, start, times[::5]), observed)
ax.set_xlabel("Years since diagnosis")
ax.figure.savefig("competing_risks_fit.png", dpi=150)

# %% [markdown]
# The two agree. Tablets are by far the most likely first step, and about half of those who take it within ten years
# do so in the first.
