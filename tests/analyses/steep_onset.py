"""A synthetic illness-death cohort whose rate of onset is as steep as that of insulin in DMlate.

The log rate of onset is a natural spline in the time since diagnosis, which falls twentyfold in half a year.
"""

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

import lexis as lx

KNOTS = [0, 0.06, 0.45, 3.3, 7]
TIMES = [0.25, 1, 5]
FORMULAS = {("DM", "Ins"): f"Ns(t, knots={KNOTS}) + woman", ("DM", "Dead"): "Age", ("Ins", "Dead"): "Age"}

_SPLINE = CubicSpline(KNOTS, np.log([0.8, 0.32, 0.04, 0.025, 0.045]), bc_type="natural")
_GRID = 12 * np.linspace(0, 1, 20_001) ** 2
_ONSET = np.exp(_SPLINE(np.minimum(_GRID, 7)) + _SPLINE(7, 1) * np.maximum(_GRID - 7, 0))
_CUMULATIVE = cumulative_trapezoid(_ONSET, _GRID, initial=0)


def _mortality(age):
    """The Gompertz rate without insulin, integrated up to an age. Insulin doubles it."""
    return 0.02 * np.exp(0.08 * (age - 60)) / 0.08


def _age_at(mortality):
    return 60 + np.log(mortality * 0.08 / 0.02) / 0.08


def cohort(size, seed):
    """Follow-up for 1 to 12 years. A fifth of the persons enter late, if they are still alive and without insulin."""
    random = np.random.default_rng(seed)
    age, woman, end = random.uniform(45, 80, size), random.integers(2, size=size), random.uniform(1, 12, size)
    onset = np.interp(random.exponential(size=size) / np.exp(-0.3 * woman), _CUMULATIVE, _GRID, right=99)
    death = _age_at(_mortality(age) + random.exponential(size=size)) - age
    later = _age_at(_mortality(age + onset) + random.exponential(size=size) / 2) - age
    death, entry = np.where(onset < death, later, death), np.where(random.random(size) < 0.2, random.random(size), 0)
    data = pd.DataFrame(
        {"age": age, "woman": woman, "entry": entry, "exit": np.minimum(death, end), "dead": death < end}
    )
    data = data.assign(onset=onset)[entry < np.minimum(onset, death)]
    entries = {"t": "entry", "Age": "age + entry"}
    L = lx.Lexis(data, entry=entries, exit={"t": "exit"}, exit_status="dead", states={False: "DM", True: "Dead"})
    return L.cut("onset", time_scale="t", new_state="Ins")


def truth():
    """The probabilities of the states for a man who is diagnosed at 60, by time and state."""
    dying = _mortality(60 + _GRID) - _mortality(60)
    well = np.exp(-_CUMULATIVE - dying)
    ill = np.exp(-2 * dying) * cumulative_trapezoid(well * _ONSET * np.exp(2 * dying), _GRID, initial=0)
    curves = {"DM": well, "Ins": ill, "Dead": 1 - well - ill}
    return pd.DataFrame({state: np.interp(TIMES, _GRID, curve) for state, curve in curves.items()}, index=TIMES).stack()


def predicted(L, draws, seed):
    """The same from a fit, with intervals."""
    man = lx.initial({"t": 0, "Age": 60, "woman": 0}, state="DM", like=L)
    model = lx.fit_transitions(L, FORMULAS, n_jobs=1, progress=False)
    table = lx.predict_states(model, man, TIMES, draws=draws, seed=seed, n_jobs=1, progress=False).probabilities
    return table.astype({"state": object}).set_index(["time", "state"]).loc[truth().index]
