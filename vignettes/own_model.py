# %% [markdown]
# # A model of your own: blood pressure and yearly check-ups
#
# How many strokes would a yearly check-up prevent, if it treats everybody whose blood pressure has passed 150?
# Pressure drifts from year to year by a random amount, and `Transitions` cannot
# describe that. A state model of our own can. All its numbers are invented.

# %%
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

import lexis as lx

# %% [markdown]
# ## The model
#
# A state model names its states and says what happens next to each person. Here that is a stroke, death, or
# the next check-up, whichever comes first. Every random number comes from `persons`, under a name of its own.


# %%
@dataclass(frozen=True)
class CheckUps:
    threshold: float

    states = ("Untreated", "Treated", "Stroke", "Dead")
    absorbing = ("Stroke", "Dead")

    def step(self, persons):
        age, pressure = persons["Age"], persons["pressure"]
        stroke = persons.exponential("stroke") / (0.003 * np.exp(0.06 * (age - 60) + 0.03 * (pressure - 140)))
        death = persons.exponential("death") / (0.006 * np.exp(0.09 * (age - 60)))

        pressure = pressure + 1 + 4 * ndtri(persons.uniform("drift"))
        starts = (persons.state == "Untreated") & (pressure > self.threshold)
        first = np.minimum(stroke, death)
        state = np.select([first > 1, stroke < death], [np.where(starts, "Treated", persons.state), "Stroke"], "Dead")
        return lx.Step(np.minimum(first, 1), state, {"pressure": pressure - 20 * starts})


# %% [markdown]
# `check_model` raises if the lives depend on anything but the seed and the person, such as the chunks or threads.

# %%
init = lx.initial({"Age": 60, "pressure": [125.0, 140.0, 148.0]}, state="Untreated", time_scales=["Age"])
lx.testing.check_model(CheckUps(threshold=150), init)

# %% [markdown]
# ## Lives with and without check-ups
#
# The result is a `Lexis` like any other, with a record for each step. With one seed, both runs give each
# person the same luck, so their difference has little noise.

# %%
checked = lx.sim_lexis(CheckUps(threshold=150), init, n=20_000, t_range=25, seed=1)
unchecked = lx.sim_lexis(CheckUps(threshold=np.inf), init, n=20_000, t_range=25, seed=1)
print(checked.tail(4).round(1).to_string())
print(checked.summary().round().to_string())

with_checks, without = (100 * (lives.status(by_id=True) == "Stroke").mean() for lives in (checked, unchecked))
print(f"By 85, {with_checks:.1f}% have had a stroke with check-ups, and {without:.1f}% without.")

# %%
ax = lx.plot.stacked(lx.p_state(lx.n_state(checked, at=np.linspace(0, 25, 1001), from_=60)))
ax.figure.savefig("own_model.png", dpi=150)
print("The figure is in own_model.png.")

# %% [markdown]
# To let others find the model by name, declare it as an entry point of your package: see docs/extending.md.
