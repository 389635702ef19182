"""A synthetic diabetes register with known rates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import whole_number
from lexis._support.types import Floats
from lexis.simulate._transitions import Transitions

_OPENS, _CLOSES = 1995.0, 2010.0


@dataclass(frozen=True)
class _LogLinear:
    """A rate at age 60 in the year 2000 for men, its log slopes in time, and the log ratio for women."""

    base: float
    slopes: dict[str, float]
    female: float

    def __call__(self, frame: Any) -> Floats:
        origins = {"Age": 60, "Per": 2000}
        trend = sum(slope * (frame[scale] - origins.get(scale, 0)) for scale, slope in self.slopes.items())
        return np.asarray(self.base * np.exp(trend + self.female * (frame["sex"] == "F")))

    def waiting_times(self, frame: Any, random: np.random.Generator) -> Floats:
        """All scales advance together, so each person's rate is Gompertz, with a closed inverse."""
        start, slope = self(frame), sum(self.slopes.values())
        growth = slope * random.exponential(size=len(start)) / start
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(growth, -1)) / slope


_INSULIN = _LogLinear(0.05, {"Age": -0.02, "DMdur": -0.05}, -0.2)
_DEATH = _LogLinear(0.02, {"Age": 0.08, "Per": -0.03}, -0.4)
_DEATH_ON_INSULIN = _LogLinear(0.06, {"Age": 0.07, "Per": -0.03, "t_Ins": -0.1}, -0.4)


def register_rates() -> Transitions:
    """The true rates behind `make_register`, on the scales ``Per``, ``Age``, ``DMdur`` and ``t_Ins``.

    With a = Age - 60, p = Per - 2000, and f = 1 for women, they are per year::

        DM  -> Ins        0.05 exp(-0.02 a - 0.05 DMdur - 0.2 f)
        DM  -> Dead       0.02 exp( 0.08 a - 0.03 p - 0.4 f)
        Ins -> Dead(Ins)  0.06 exp( 0.07 a - 0.03 p - 0.1 t_Ins - 0.4 f)
    """
    return Transitions({"DM": {"Ins": _INSULIN, "Dead": _DEATH}, "Ins": {"Dead(Ins)": _DEATH_ON_INSULIN}})


def make_register(n: int = 10_000, seed: int | None = None) -> pd.DataFrame:
    """A synthetic diabetes register of `n` persons, diagnosed from 1995 and followed to 2010.

    `register_rates` gives its true rates. The times come from closed forms, not from `sim_lexis`, so the
    one can check the other.

    Returns
    -------
    DataFrame
        ``sex``, and in decimal years the dates of birth (``dobth``), diagnosis (``dodm``), death
        (``dodth``), first insulin (``doins``) and exit (``dox``), named as in Epi's DMlate.
    """
    n, random = whole_number(n, "n"), np.random.default_rng(seed)
    sex = pd.Categorical.from_codes(random.integers(2, size=n), ["M", "F"])
    diagnosed = random.uniform(_OPENS, _CLOSES - 0.01, n)
    age = 18 + 77 * random.beta(4, 3, n)
    start = {"sex": sex, "Per": diagnosed, "Age": age, "DMdur": 0.0}
    to_insulin, to_death = _INSULIN.waiting_times(start, random), _DEATH.waiting_times(start, random)
    insulin = to_insulin < np.minimum(to_death, _CLOSES - diagnosed)
    wait = np.where(insulin, to_insulin, 0)
    treated = {"sex": sex, "Per": diagnosed + wait, "Age": age + wait, "t_Ins": 0.0}
    death = diagnosed + np.where(insulin, wait + _DEATH_ON_INSULIN.waiting_times(treated, random), to_death)
    return pd.DataFrame(
        {
            "sex": sex,
            "dobth": diagnosed - age,
            "dodm": diagnosed,
            "dodth": np.where(death < _CLOSES, death, np.nan),
            "doins": np.where(insulin, diagnosed + wait, np.nan),
            "dox": np.minimum(death, _CLOSES),
        }
    )
