# %% [markdown]
# # Quick start: waiting for a heart
#
# A patient of 50 joins the Stanford heart transplant programme. What are the chances that they are still
# waiting, living with a new heart, or dead, at any time in the next two years?

# %%
import numpy as np

import lexis as lx

heart = lx.datasets.load_heart()
print(heart.head().round(2))

# %% [markdown]
# ## Follow-up on several time scales
#
# Each patient is followed from acceptance. Time since acceptance, age and the calendar all advance together.
# The transplant cuts a life in two, and starts a fourth time scale. Splitting the states keeps deaths before
# and after a transplant apart.

# %%
accepted = lx.Lexis(
    heart,
    entry={"Time": 0, "Age": "accepted - birth", "Per": "accepted"},
    exit={"Per": "exit"},
    exit_status="dead",
    states={False: "Waiting", True: "Dead"},
    id="id",
)
follow_up = accepted.cut("transplant", time_scale="Per", new_state="Transplanted", new_scale="t_Tx", split_states=True)
print(follow_up.summary().round(1).to_string())

# %% [markdown]
# ## Rates
#
# Each transition gets a rate that changes smoothly with time: a spline in the time since entry to its state, with
# equally many events between the knots. `fit_rate` lets all time scales run on within a record, so the records need
# no splitting.

# %%
offer_knots = lx.event_knots(follow_up, "Time", n=3, to="Transplanted", from_zero=True)
wait_knots = lx.event_knots(follow_up, "Time", n=3, to="Dead")
graft_knots = lx.event_knots(follow_up, "t_Tx", n=3, to="Dead(Transplanted)")

offer = lx.fit_rate(follow_up, "Ns(Time, knots=offer_knots)", to="Transplanted")
death_waiting = lx.fit_rate(follow_up, "Ns(Time, knots=wait_knots) + I(Age - 50)", to="Dead")
death_after = lx.fit_rate(follow_up, "Ns(t_Tx, knots=graft_knots) + I(Age - 50)", to="Dead(Transplanted)")
print(lx.ci_exp(death_after).round(2))

# %% [markdown]
# ## A million lives
#
# The three fits make a multistate model. We send a million patients of 50 through it, and count them.

# %%
model = lx.Transitions(
    {"Waiting": {"Transplanted": offer, "Dead": death_waiting}, "Transplanted": {"Dead(Transplanted)": death_after}}
)
patient = lx.initial({"Time": 0, "Age": 50, "Per": 1970}, state="Waiting", like=follow_up)
lives = lx.sim_lexis(model, patient, n=1_000_000, t_range=2, seed=1)
print((lx.n_state(lives, at=[0.25, 0.5, 1, 2]) / 1_000_000).round(3))

# %%
counts = lx.n_state(lives, at=np.linspace(0, 2, 201))
ax = lx.plot.stacked(lx.p_state(counts, order=["Waiting", "Transplanted", "Dead(Transplanted)", "Dead"]))
ax.set_xlabel("Years since acceptance, at age 50")
ax.figure.savefig("quickstart.png", dpi=150)
print("The figure is in quickstart.png.")

# %% [markdown]
# Few are still waiting after half a year: most have a new heart or have died. The simulation adds next to no
# noise, but the rates rest on 103 patients.
