# %% [markdown]
# # States that come and go: the Steno-2 trial
#
# Steno-2 gave 160 patients with type 2 diabetes and microalbuminuria intensive or conventional treatment.
# Albuminuria can improve as well as worsen. How does treatment change the chances of each state over 20 years?
#
# The data come with R's Epi package, whose authors perturbed them at random, and lexis may not ship them.
# `load_epi` finds them where Epi is installed. Without R, give it `download=True`, or Epi's source archive
# (`Epi_*.tar.gz`, from CRAN) as `path=`.

# %%
import matplotlib.pyplot as plt
import numpy as np

import lexis as lx

try:
    patients, samples = lx.datasets.load_epi("steno2"), lx.datasets.load_epi("st2alb")
except lx.LexisError as absent:
    print(absent)
    raise SystemExit from None

# %% [markdown]
# ## From urine samples to states
#
# All start with microalbuminuria. `rcut` moves a patient to the state of each new sample: normal, micro- or
# macroalbuminuria. We then merge the two causes of death.

# %%
trial = lx.Lexis(
    patients,
    entry={"Per": "doBase", "Age": "doBase - doBth", "Time": 0},
    exit={"Per": "doEnd"},
    exit_status=patients["deathCVD"] + patients["doDth"].notna(),
    states={0: "Mic", 1: "D(oth)", 2: "D(CVD)"},
    id="id",
).rcut(samples.rename(columns={"id": "lex_id", "doTr": "cut", "state": "new_state"}))
print(trial.summary().round(1).to_string())
print(trial.paths().value_counts().head())
lx.plot.boxes(trial, show_be="nz", scale_r=1000).figure.savefig("recurrent_states_boxes.png", dpi=150)

# %% [markdown]
# ## Rates
#
# One fit serves all transitions into a state: `lex_Cst` lets the rate depend on where the patient comes from.

# %%
split = trial.relevel({"Dead": ["D(oth)", "D(CVD)"]}, first=False).split(Time=np.arange(0, 25, 0.25))
living = ["Norm", "Mic", "Mac"]
into = {state: lx.glm_lexis(split, "lex_Cst + allo + Time", to=state) for state in living}
into["Dead"] = lx.glm_lexis(split, "lex_Cst + allo + sex + I((Age - 65) / 10)", to="Dead")
print(lx.ci_exp(into["Dead"]).round(2))

# %% [markdown]
# ## The same patients under both treatments
#
# We simulate each patient 200 times from their own entry, once in each arm.

# %%
model = lx.Transitions({origin: {target: into[target] for target in split.succeeding(origin)} for origin in living})
at_entry = split.sort().drop_duplicates("lex_id")[["Per", "Age", "Time", "sex"]]
figure, panels = plt.subplots(1, 2, sharey=True, figsize=(8, 3.6), layout="constrained")
for ax, (arm, title) in zip(panels, {"Int": "Intensive", "Conv": "Conventional"}.items(), strict=True):
    start = lx.initial(at_entry.assign(allo=arm), state="Mic", like=split)
    lives = lx.sim_lexis(model, start, n=200, t_range=20, seed=1)
    counts = lx.n_state(lives, at=np.arange(0, 20.1, 0.25), time_scale="Time")
    print(f"{title}, at 20 years:", (counts.iloc[-1] / lives.nid()).round(2).to_dict())
    lx.plot.stacked(lx.p_state(counts, order=[*living, "Dead"]), ax=ax, legend=ax is panels[1])
    ax.set(title=title, xlabel="Years since randomisation")
    ax.label_outer()
figure.savefig("recurrent_states.png", dpi=150)
print("The figures are in recurrent_states*.png.")

# %% [markdown]
# With intensive treatment more patients return to normal albuminuria, and fewer die. The rates rest on 160
# patients; refitting on `split.bootstrap(seed=...)` shows how uncertain that leaves the curves.
