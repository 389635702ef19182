"""What survival curves share, whether from a Cox model or a product-limit estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import one_of
from lexis._support.errors import LexisError
from lexis._support.types import Floats, Integers
from lexis.fit._normal import normal_quantile
from lexis.followup._scales import TOLERANCE
from lexis.followup._units import Unit, finite_time, finite_times

CONF_TYPES = ("log", "log-log", "plain")
# The key, in a table's `attrs`, of what `plot.curves` should know of it.
CURVE = "lexis_curve"


def steps_up_to(event_times: Floats, times: Floats) -> Integers:
    """How many event times lie at or before each time, allowing for rounding."""
    return np.searchsorted(event_times, times + TOLERANCE, side="right")


def steps_before_start(event_times: Floats, starts: Floats, first_entry: float) -> Integers:
    """How many event times are past for one who is alive at each start. At the first entry none is."""
    return np.where(starts <= first_entry + TOLERANCE, 0, steps_up_to(event_times, starts))


def probability_columns(estimate: Floats, se: Floats, alpha: float, conf_type: str = "log") -> dict[str, Floats]:
    """Probabilities with intervals that are symmetric on the scale `conf_type`, and lie within 0 and 1."""
    one_of(conf_type, CONF_TYPES, "conf_type")
    margin = normal_quantile(alpha) * se
    with np.errstate(all="ignore"):
        relative = np.where(se == 0, 0, margin / estimate)
        if conf_type == "log":
            lower, upper = estimate / np.exp(relative), estimate * np.exp(relative)
        elif conf_type == "log-log":
            power = np.exp(np.where(se == 0, 0, relative / np.abs(np.log(estimate))))
            lower, upper = estimate**power, estimate ** (1 / power)
        else:
            lower, upper = np.maximum(estimate - margin, 0), estimate + margin
    return {"estimate": estimate, "lower": lower, "upper": np.minimum(upper, 1), "se": se}


def positive_columns(estimate: Floats, se: Floats, alpha: float) -> dict[str, Floats]:
    """Positive estimates with intervals that are symmetric on the log scale."""
    with np.errstate(all="ignore"):
        spread = np.exp(normal_quantile(alpha) * np.where(estimate == 0, 0, se / estimate))
    return {"estimate": estimate, "lower": estimate / spread, "upper": estimate * spread, "se": se}


def described(
    table: pd.DataFrame, kind: str, time_scale: str, steps: bool, origin: float | None = None
) -> pd.DataFrame:
    """The table, with a note of what it estimates, whether it holds all its steps, and where they start."""
    table.attrs[CURVE] = {"kind": kind, "time_scale": time_scale, "steps": steps, "origin": origin}
    return table


def symmetric_columns(estimate: Floats, se: Floats, alpha: float) -> dict[str, Floats]:
    """Estimates with Wald intervals."""
    margin = normal_quantile(alpha) * se
    return {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin, "se": se}


def stack_groups(keys: pd.DataFrame, tables: list[dict[str, Any]]) -> pd.DataFrame:
    """One tidy frame from a table for each row of `keys`, with that row's columns in front."""
    frames = [pd.DataFrame(table) for table in tables]
    front = keys.take(np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])).reset_index(drop=True)
    body = pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
    if clash := [name for name in front.columns if name in body.columns]:
        raise LexisError(f"The result needs the name {clash[0]!r} for a column of its own. Rename yours.")
    return pd.concat([pd.DataFrame(front), body], axis=1)


def residual_times(at: Any, until: Any, unit: Unit) -> tuple[Floats, float]:
    """The times at which a residual life is wanted, and its end."""
    times, end = finite_times(at, "at", unit), finite_time(until, "until", unit)
    if times.max() > end:
        raise LexisError(f"at holds {times.max():g}, which is after until={end:g}.")
    return times, end
