"""Cumulative risks from cause-specific rates along a prediction frame."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, require_alpha, require_columns, whole_number
from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.followup._scales import unit_of
from lexis.followup._units import finite_times, with_times
from lexis.predict._drawing import Drawing
from lexis.predict._frame_checks import warn_of_misread_fits
from lexis.predict._occupancy import Edge, Graph, solve_markov
from lexis.predict._prediction import Prediction
from lexis.predict._tally import Tally
from lexis.rates._draws import Sampler, fits_in, warn_unless_converged
from lexis.rates._interface import BaseRate, as_rate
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
    rates = {}
    for cause, model in models.items():
        with about("Surv", cause):
            rates[cause] = as_rate(model)
    fits = [fit for cause in sorted(rates, key=str) for fit in fits_in(rates[cause])]
    scales = tuple(scale for fit in fits for scale in fit._provenance.scales)
    frame = with_times(frame, dict.fromkeys([time_scale, *(scale.name for scale in scales)]), unit_of(scales))
    times = finite_times(frame[time_scale], f"The times in {time_scale!r}", unit_of(scales))
    if len(times) < 2 or (np.diff(times) <= 0).any():
        raise LexisError(f"The times in {time_scale!r} must increase. Name the column of times in time_scale.")
    warn_unless_converged(fits if draws else [])

    solve = partial(_solve, rates, frame, times)
    estimate = solve([lambda fit: fit])
    warn_of_misread_fits(rates, frame, times)
    drawn, drawing = Drawing.of(partial(_drawn, solve), Sampler(seed, fits), draws, {})
    keys, states, pairs = pd.DataFrame(index=[0]), ("Surv", *models), tuple(estimate.moves)
    tally, drawing = Tally.combine(np.concatenate, [estimate, *drawn]), drawing.renumbering(tuple(range(len(states))))
    return Prediction(
        "exact", 0.0, np.nan, keys, times, states, states[1:], pairs, tally, alpha, seed, _drawing=drawing
    )


def _drawn(solve: Callable[[Any], Tally], draws: int, sampler: Sampler, _: None, **running: Any) -> tuple[Tally, None]:
    blocks = (
        [partial(sampler.draw, k) for k in range(first, min(first + 250, draws))] for first in range(0, draws, 250)
    )
    return Tally.combine(np.concatenate, map(solve, blocks)), None


def _solve(rates: dict[Any, BaseRate], frame: pd.DataFrame, times: Floats, draws: list[Any]) -> Tally:
    increments = []
    for cause, rate in rates.items():
        with about("Surv", cause), np.errstate(over="ignore"):
            values = rate.rates_of(frame, [rate, *map(rate.redrawn, draws)])
            if not (values[0] >= 0).all():
                raise LexisError(f"It is negative or missing at the time {times[~(values[0] >= 0)][0]:g}.")
        increments.append(np.clip(values[1:, 1:] + values[1:, :-1], 0, 1e100) / 2 * np.diff(times))
    graph = Graph(len(rates) + 1, tuple(Edge(0, k + 1) for k in range(len(rates))))
    grid, start = times - times[0], np.zeros(len(draws), dtype=np.int64)
    return graph.tally(solve_markov(graph, start, grid, grid, np.stack(increments, axis=2))[:, None])
