"""Cumulative risks from cause-specific rates along a prediction frame."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, finite_values, require_alpha, require_columns, whole_number
from lexis._support.errors import LexisError
from lexis.predict._occupancy import Occupancy, within_reach
from lexis.predict._prediction import Prediction
from lexis.rates._draws import Sampler, fits_in, warn_unless_converged
from lexis.rates._interface import as_rate
from lexis.simulate._race import about
from lexis.simulate._random import resolve_seed


def ci_crisk(
    models: Mapping[Any, Any],
    newdata: Any,
    *,
    time_scale: str | None = None,
    draws: int = 1000,
    seed: Any = None,
    alpha: float = 0.05,
) -> Prediction:
    """Cumulative risks of competing causes with intervals, as Epi's ``ci.Crisk`` gives them.

    Epi's ``Crisk``, ``Srisk`` and ``Stime`` are the result's `probabilities`, `stacked` and `sojourn`. The
    state without an event is ``"Surv"``. The estimate is that at the fitted coefficients.

    Parameters
    ----------
    models : dict
        Cause to Poisson fit.
    newdata : DataFrame
        The covariates at each of a series of times. Between two times the rates are averaged.
    time_scale : str, optional
        The column of times; by default the first.
    draws, seed, alpha
        As in `predict_states`.
    """
    frame, draws, seed = pd.DataFrame(as_frame(newdata, "newdata")), whole_number(draws, "draws", 0), resolve_seed(seed)
    require_alpha(alpha)
    if not isinstance(models, Mapping) or not models or "Surv" in models or not len(frame.columns):
        raise LexisError(
            "models must map each cause to its fit, no cause may be named 'Surv', and newdata needs times."
        )
    time_scale = frame.columns[0] if time_scale is None else time_scale
    require_columns(frame, [time_scale], "in newdata")
    times = finite_values(frame[time_scale], f"The times in {time_scale!r}")
    if len(times) < 2 or (np.diff(times) <= 0).any():
        raise LexisError(f"The times in {time_scale!r} must increase. Name the column of times in time_scale.")

    sampler, increments = Sampler(seed), []
    for cause, model in models.items():
        with about("Surv", cause), np.errstate(over="ignore"):
            rate = as_rate(model)
            warn_unless_converged(fits_in(rate) if draws else [])
            values = rate.rates_of(frame, [rate, *(rate.redrawn(partial(sampler.draw, k)) for k in range(draws))])
            if not (values[0] >= 0).all():
                raise LexisError(f"It is negative or missing at {time_scale} {times[~(values[0] >= 0)][0]:g}.")
            own = np.maximum(values[:, 1:] + values[:, :-1], 0) / 2 * np.diff(times)
        increments.append(within_reach(own, own[0].copy()))
    pairs = [(0, k + 1) for k in range(len(models))]
    occupancy = Occupancy(pairs, np.zeros(len(models) + 1, dtype=bool), times - times[0], times - times[0], 0.0)
    tally = occupancy.solve(np.hstack(increments), np.zeros(draws + 1, dtype=int)).map(lambda v: v.swapaxes(0, 1))
    keys, states = pd.DataFrame(index=[0]), ("Surv", *models)
    return Prediction("exact", 0.0, np.nan, keys, times, states, states[1:], tuple(pairs), tally, alpha, seed)
