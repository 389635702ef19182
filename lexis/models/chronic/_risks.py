"""Flows under known relative risks of death.

A step has three parts: deaths over its first half, the onsets, and deaths over its second half. So one who falls ill
within it has the higher risk for half of it. A state is `spared` in each half with the probability
``exp(-hazard * ratio / 2)``, where the hazard is the one that gives the life table's deaths. Arrays have steps down
and living states across.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.chronic._feasibility import find_faults, nearest_feasible
from lexis.models.chronic._scaling import scale_to_margins
from lexis.models.chronic._states import HEALTHY, StateSpace
from lexis.toolkit import as_floats, as_frame, finite_values, is_table, listed


def read_risks(space: StateSpace, given: Any, ages: np.ndarray) -> np.ndarray:
    """The ratio of each age group and state. Those of conditions multiply, unless a combination has its own."""
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if isinstance(given, Mapping) and "age" not in given and not any(map(pd.api.types.is_list_like, given.values())):
        given = {"age": ages, **given}
    if not is_table(given) and not isinstance(given, Mapping):
        raise LexisError("relative_risks must be a dict such as {'cancer': 2.5}, a table of them by age, or 'paper'.")
    table = pd.DataFrame(given) if isinstance(given, Mapping) else as_frame(given, "relative_risks")
    table = table.set_index("age") if "age" in table.columns else table
    known = pd.Index(finite_values(table.index, "The ages of relative_risks"))
    if not known.is_unique or ((rows := known.get_indexer(ages)) < 0).any():
        raise LexisError(f"relative_risks needs one row for each of the ages {listed(ages)}.")
    states, values = space.distinct_positions(table.columns, "relative_risks"), as_floats(table, "relative_risks")[rows]
    if not (np.isfinite(values) & (values > 0)).all() or space.dead in states or (values[:, states == 0] != 1).any():
        raise LexisError(f"relative_risks must be finite ratios above 0, of living states against {HEALTHY!r}.")
    if lacking := [name for k, name in enumerate(space.conditions, 1) if k not in states]:
        raise LexisError(f"relative_risks has no ratio for {listed(lacking)}. Give 1 for a harmless condition.")
    own = values[:, pd.Index(states).get_indexer(np.arange(1, len(space.conditions) + 1))]
    ratios = np.exp(np.log(own) @ space.has.T)
    ratios[:, states] = values
    return ratios


def spared(before: np.ndarray, after: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """The survival of each state over half a step, such that as many go into the onsets as come out."""

    def solve(start: np.ndarray, end: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        return _halves(lambda half: start @ half - end @ (1 / half), ratio)

    return np.array([solve(*step) for step in zip(before, after, ratios, strict=True)])


def _halves(surplus: Callable[[np.ndarray], float], ratio: np.ndarray) -> np.ndarray:
    from scipy.optimize import brentq

    def half(hazard: float) -> np.ndarray:
        return np.exp(-np.minimum(hazard * ratio / 2, 300))

    if surplus(half(0)) <= 0:
        return half(0)
    high = 1 / ratio.max()
    while surplus(half(high)) > 0:
        high *= 2
    return half(brentq(lambda hazard: surplus(half(hazard)), 0, high, xtol=1e-18))


def around_onsets(before: np.ndarray, after: np.ndarray, half: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of the living just before the onsets, and just after."""
    entering, leaving = before * half, after / half
    return entering / entering.sum(axis=-1, keepdims=True), leaving / leaving.sum(axis=-1, keepdims=True)


def flows_with_risks(
    space: StateSpace, ages: np.ndarray, before: np.ndarray, after: np.ndarray, half: np.ndarray
) -> np.ndarray:
    """The probability of each flow."""
    onsets = scale_to_margins(space, ages, *around_onsets(before, after, half))
    origin, target = space.flows
    half = np.column_stack([half, np.zeros(len(half))])
    probabilities = onsets * half[:, origin] * half[:, target]
    probabilities[:, space.deaths] = np.maximum(1 - space.row_sums(probabilities), 0)
    return probabilities


def reachable(space: StateSpace, age: float, before: np.ndarray, after: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """For one step, `after`, or else the nearest shares with as many survivors that these risks can lead to."""
    shares = np.array(around_onsets(before, after, spared(before[None], after[None], ratio[None])[0]))
    if not find_faults(space, np.diff(shares, axis=0)):
        return after
    nearest = nearest_feasible(space, shares, keep_first=True)
    onsets = scale_to_margins(space, np.array([age, age]), nearest[:1], nearest[1:])[0]
    origin, target = space.flows

    def survivors(half: np.ndarray) -> np.ndarray:
        return np.bincount(target, np.r_[before * half, 0][origin] * onsets)[:-1] * half

    return survivors(_halves(lambda half: survivors(half).sum() - after.sum(), ratio))
