# %% [markdown]
# # Repeated admissions, and when to start a drug
#
# Patients with heart failure return to hospital again and again, and each admission makes the next one, and
# death, more likely. A drug lowers both rates. How many admissions does it prevent in five years if everybody
# starts it at diagnosis, and how much of that is lost by waiting two years?
#
# An admission changes no state: it is an *event*. The count of admissions and the use of the drug are covariates
# that events *update*. All data here are synthetic.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import stdtrit

import lexis as lx

# %% [markdown]
# ## A synthetic register
#
# We draw it day by day. In truth the drug multiplies the admission rate by 0.6 and mortality by 0.8, and each of
# the first three admissions multiplies them by 1.3 and 1.4. Patients start the drug at random times.

# %%
random, size, day = np.random.default_rng(2), 1000, 1 / 365.25
patients = pd.DataFrame({"age": random.uniform(60, 85, size), "start": random.exponential(4, size)})
end, died, count, found = random.uniform(2, 7, size), np.zeros(size, bool), np.zeros(size), []
for now in np.arange(0, 7, day):
    age, drug, earlier = patients["age"].to_numpy() + now, patients["start"].to_numpy() < now, np.minimum(count, 3)
    here = now + day < end
    admitted = here & (random.random(size) < day * 0.4 * np.exp(0.02 * (age - 70)) * 1.3**earlier * 0.6**drug)
    dies = here & (random.random(size) < day * 0.05 * np.exp(0.07 * (age - 70)) * 1.4**earlier * 0.8**drug)
    found += [(row + 1, now + day / 2) for row in np.flatnonzero(admitted)]
    count, died, end = count + admitted, died | dies, np.where(dies, now + day, end)
admissions = pd.DataFrame(found, columns=["lex_id", "Time"])
starts = pd.DataFrame({"lex_id": patients.index + 1, "Time": patients["start"]})

# %% [markdown]
# ## Follow-up with events
#
# `add_events` ends a record at each event, flags it, and counts the events before each record. The drug is
# started once, so its count is 0 or 1.

# %%
follow_up = (
    lx.Lexis(
        patients[["age"]],
        entry={"Time": 0, "Age": "age"},
        duration=end,
        exit_status=died,
        states={False: "Alive", True: "Dead"},
    )
    .add_events(admissions, "Admission", count="admissions")
    .add_events(starts, "Start", count="drug")
)
print(follow_up.drop(columns="age").head(6).round(2).to_string())

# %% [markdown]
# ## Two rates
#
# `event=` fits the flag in place of a transition, with standard errors that are robust by person.

# %%
formula = "I((Age - 70) / 10) + pmin(admissions, 3) + drug"
admission = lx.fit_rate(follow_up, formula, event="Admission")
death = lx.fit_rate(follow_up, formula, to="Dead")
print(pd.concat({"Admission": lx.ci_exp(admission), "Death": lx.ci_exp(death)}).round(2).to_string())

# %% [markdown]
# ## A model for each policy
#
# `rates.after` starts the drug for certain as `Time` reaches the policy's year. A start beyond the five years
# means no drug at all.


# %%
def policy(year):
    return lx.Transitions(
        {"Alive": {"Dead": death}},
        events={"Admission": {"Alive": admission}, "Start": {"Alive": lx.rates.after(year, time_scale="Time")}},
        updates={"Admission": {"admissions": "admissions + 1"}, "Start": {"drug": 1}},
    )


print(policy(2))
init = lx.initial({"Time": 0, "Age": 70, "admissions": 0, "drug": 0}, state="Alive", like=follow_up)
print(lx.sim_lexis(policy(2), init, n=2, t_range=5, seed=3).round(2).to_string())

# %% [markdown]
# ## What the policies give
#
# With one seed the policies share their draws of the coefficients, so their differences get intervals too.
#
# A model with updates is simulated anew for each draw. The intervals that a prediction gives are percentiles of its
# draws, and need several hundred of them: use those for a paper. To stay quick we take few draws, whose percentiles
# would be too narrow, and make intervals from their standard deviation with Student's t instead.

# %%
years, draws = {"At diagnosis": 0, "After two years": 2, "Never": 99}, 12
predictions = {
    name: lx.predict_states(policy(year), init, np.linspace(0, 5, 11), n=14_000, draws=draws, seed=1, progress=False)
    for name, year in years.items()
}


def with_intervals(read, prediction):
    table = read(prediction)
    half = stdtrit(draws - 1, 0.975) * read(prediction.draws).groupby("time")["estimate"].std().to_numpy()
    return table.assign(lower=table["estimate"] - half, upper=table["estimate"] + half)


def admissions_of(prediction):
    return prediction.events.query("event == 'Admission'").drop(columns="event")


gains = {"Admissions": admissions_of, "Years of life": lambda prediction: prediction.life_expectancy()}
for name in ("At diagnosis", "After two years"):
    gain = predictions[name].difference(predictions["Never"])
    at_five = {outcome: with_intervals(read, gain).iloc[-1] for outcome, read in gains.items()}
    print(f"{name}, less never, by five years:")
    print(pd.DataFrame(at_five).T[["estimate", "lower", "upper"]].round(2).to_string())

# %%
figure, panels = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
outcomes = {"Admissions for each patient": admissions_of, "Survival": lambda prediction: prediction.survival()}
for ax, (outcome, read) in zip(panels, outcomes.items(), strict=True):
    curves = pd.concat(with_intervals(read, own).assign(Drug=name) for name, own in predictions.items())
    curves["Drug"] = pd.Categorical(curves["Drug"], list(years))
    lx.plot.curves(curves, by="Drug", ax=ax, legend=ax is panels[0])
    ax.set(xlabel="Years since diagnosis", ylabel=outcome)
figure.savefig("repeated_admissions.png", dpi=150)
print("The figure is in repeated_admissions.png.")

# %% [markdown]
# Waiting two years loses about two fifths of the admissions that the drug prevents, and more than half of the life
# that it gains within five years. These are causal effects only because the register's patients started at random.
# In real data, who starts when depends on their health, and the rates must adjust for that.
