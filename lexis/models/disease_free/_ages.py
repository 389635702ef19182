"""The ages at which a model's effects step, and the knots of their splines."""

from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.toolkit import finite_times, finite_values, warn, whole_number

_OLDEST = 130


def as_ages(values: Any, what: str, oldest: float) -> Any:
    """A time span is taken in years, and refused where the data's ages cannot be years."""
    return finite_times(values, what, dates=False) if oldest <= _OLDEST else finite_values(values, what)


def default_breaks(low: float, high: float) -> Any:
    step, slack = 2.0, 0.01
    if high > _OLDEST or (low < 50 - slack and high - low < 20):
        unit = 10 ** np.floor(np.log10((high - low) / 25))
        step = unit * next(k for k in (1, 2, 5, 10) if k * unit >= (high - low) / 35)
    elif low < 90:
        high = min(high, 100 + 2 * slack)  # Too few are older for steps of their own.
    return (step * np.arange(np.floor(low / step + slack / 2), np.ceil(high / step))).round(12)


def warn_of_flat_ends(ages: pd.Series, breaks: Any) -> None:
    step = np.diff(breaks).max(initial=0)
    if (share := ((ages < breaks[0] - step / 2) | (ages > breaks[-1] + 2 * step)).mean()) > 0.05:
        warn(
            f"{share:.0%} of the records start well outside breaks, {breaks[0]:g} to {breaks[-1]:g}, where the "
            "effects do not vary with age. Leave breaks out, so that they follow the data."
        )


def quantile_knots(ages: pd.Series, breaks: Any, df: int) -> Any:
    steps = breaks[np.maximum(np.searchsorted(breaks, ages.dropna() + 1e-8, side="right") - 1, 0)]
    knots = np.quantile(steps, np.linspace(0, 1, whole_number(df, "df") + 1))
    if (np.diff(knots) <= 0).any():
        raise LexisError(
            f"With df={df} two knots fall on the age {knots[np.diff(knots).argmin()]:g}. Lower df, or give knots."
        )
    return knots
