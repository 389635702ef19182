"""What survival curves share, whether from a Cox model or a product-limit estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import finite_number, finite_values
from lexis._support.errors import LexisError
from lexis._support.types import Floats, Integers
from lexis.fit._normal import normal_quantile
from lexis.followup._scales import TOLERANCE


def steps_up_to(event_times: Floats, times: Floats) -> Integers:
    """How many event times lie at or before each time, allowing for rounding."""
    return np.searchsorted(event_times, times + TOLERANCE, side="right")


def probability_columns(estimate: Floats, se: Floats, alpha: float) -> dict[str, Floats]:
    """Probabilities with R's default intervals: symmetric on the log scale, and at most 1."""
    with np.errstate(all="ignore"):
        spread = np.exp(normal_quantile(alpha) * np.where(se == 0, 0, se / estimate))
        return {"estimate": estimate, "lower": estimate / spread, "upper": np.minimum(estimate * spread, 1), "se": se}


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


def residual_times(at: Any, until: float) -> Floats:
    """The times at which a residual life is wanted, checked against its end."""
    times = finite_values(at, "at")
    if times.max() > finite_number(until, "until"):
        raise LexisError(f"at holds {times.max():g}, which is after until={until:g}.")
    return times


def residual_life(
    event_times: Floats, surviving: Floats, variances: Floats, at: Floats, until: float, gradients: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """The area under S(u) / S(t) from each t in `at` to `until`, its variance, and its gradient.

    At each event time a share `surviving` goes on. Minus its log has the variance `variances` and the
    gradient `gradients` in some coefficients. The sums run backwards, so an early 0 spoils nothing later.
    """
    from lexis.fit._risk_set_kernel import accumulate_backwards

    size = int(np.searchsorted(event_times, until))
    times, surviving = np.append(event_times[:size], until), surviving[:size]
    # Entry k is what remains from just before event time k, and is 0 at the end.
    area = accumulate_backwards(surviving, (surviving * np.diff(times))[:, None])[:, 0]
    own = np.where(area[:-1] > 0, variances[:size], 0) * area[:-1] ** 2
    variance = accumulate_backwards(surviving**2, own[:, None])[:, 0]
    slopes = np.zeros((size, 0)) if gradients is None else area[:-1, None] * gradients[:size]
    following = np.minimum(steps_up_to(event_times, at), size)
    gradient = accumulate_backwards(surviving, np.ascontiguousarray(slopes))[following]
    return times[following] - at + area[following], variance[following], gradient
