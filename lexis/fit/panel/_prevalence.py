"""The states that were seen at visits, beside those that a panel model expects there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_list, require_columns
from lexis._support.errors import LexisError
from lexis.fit._curves import stack_groups
from lexis.fit._normal import normal_quantile
from lexis.fit._result import Fit
from lexis.fit.panel._estimate import make_blocks
from lexis.fit.panel._predictors import Predictors, breaks_in
from lexis.fit.panel._visits import Visits
from lexis.followup._scales import TOLERANCE, find_scale
from lexis.followup._units import finite_times
from lexis.formula._rows import Rows
from lexis.frame._groups import find_groups


def prevalence_table(
    visits: Visits, fits: Sequence[Fit], breaks: Any, time_scale: str | None, by: Any, alpha: float
) -> pd.DataFrame:
    """See `PanelFit.prevalence`."""
    scheme, by, z = visits.scheme, as_list(by), normal_quantile(alpha)
    scale, living = find_scale(scheme.scales, time_scale), len(scheme.transient)
    require_columns(visits.frame, by, "in the visits")
    visits = _complete(visits, fits)
    later = visits.starts + 1
    expected, seen = _expected(visits, fits)[:, :living], visits.code[later]
    times = visits.frame[scale.name].to_numpy()[later]
    if not (counts := (seen < living) & (visits.weight[later - 1] > 0)).any():
        raise LexisError("No later visit finds anybody alive in a known state, so there is no prevalence to compare.")
    if breaks is None:
        edges = np.unique(np.quantile(times[counts], np.linspace(0, 1, 9)))
    else:
        edges = np.unique(finite_times(breaks, "breaks", scale.unit))
        if len(edges) < 2:
            raise LexisError(f"breaks needs at least two edges of bands on {scale.name!r}, such as range(60, 95, 5).")
    used = np.flatnonzero(counts & (times >= edges[0] - TOLERANCE) & (times <= edges[-1] + TOLERANCE))
    if not len(used):
        raise LexisError(f"No later visit with a known state lies within the breaks of {scale.name!r}.")
    band = np.searchsorted(edges[1:-1], times[used] + TOLERANCE, side="right")
    groups = find_groups(visits.frame[by].take(later[used]), by)

    tables = []
    for group in range(len(groups)):
        rows = used[groups.codes == group]
        cell = np.unique(band[groups.codes == group], return_inverse=True)[1]
        weight = visits.weight[later[rows] - 1]
        share = weight / np.bincount(cell, weight)[cell]
        is_in = seen[rows, None] == np.arange(living)
        observed, fitted = (_sums(cell, share[:, None] * values) for values in (is_in, expected[rows]))
        # A person may have several visits in a band, so the persons are the independent units.
        unit, owners = pd.factorize(pd.MultiIndex.from_arrays([cell, visits.person[later[rows]]]))
        errors = _sums(unit, share[:, None] * (is_in - observed[cell]))
        variance = _sums(owners.get_level_values(0).to_numpy(), errors**2)
        with np.errstate(all="ignore"):
            size = np.where(
                variance > 1e-20, observed * (1 - observed) / variance, 1 / _sums(cell, share[:, None] ** 2)
            )
        middle = (observed + z**2 / (2 * size)) / (1 + z**2 / size)  # Wilson's interval, at the effective size.
        margin = z * np.sqrt(np.maximum(observed * (1 - observed), 0) / size + z**2 / (4 * size**2)) / (1 + z**2 / size)
        tables.append(
            {
                scale.name: np.bincount(cell, share * times[rows]).repeat(living),
                "state": list(scheme.transient) * len(observed),
                "visits": np.bincount(cell).repeat(living),
                "estimate": observed.ravel(),
                "lower": np.maximum(middle - margin, 0).ravel(),
                "upper": np.minimum(middle + margin, 1).ravel(),
                "expected": fitted.ravel(),
            }
        )
    return stack_groups(groups.keys, tables)


def _sums(cell: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(cell, column) for column in values.T])


def _complete(visits: Visits, fits: Sequence[Fit]) -> Visits:
    starts, lacking = visits.starts, np.zeros(len(visits.code), dtype=bool)
    for fit in fits:
        lacking[starts] |= np.isnan(fit._design.matrix(Rows(visits.frame, starts))[0]).any(axis=1)
    return visits.without(lacking, "a covariate is missing").from_known_states()


def _expected(visits: Visits, fits: Sequence[Fit]) -> np.ndarray:
    """The state probabilities at each later visit, given the first state and being alive."""
    scheme, starts, designs = visits.scheme, visits.starts, tuple(fit._design for fit in fits)
    scales, bases = tuple(scale.name for scale in scheme.scales), tuple(np.eye(len(d.names)) for d in designs)
    predictors = Predictors(designs, bases, tuple(range(len(fits))), scales, breaks_in(designs, visits))
    opening = np.where(np.diff(starts, prepend=-2) > 1, visits.code[starts], -1)
    point, results = np.concatenate([fit._estimates.coefficients for fit in fits]), []
    for block in make_blocks(visits, predictors, opening, np.full(len(starts), len(scheme.codes))):
        results.append((block.refined(point)[0] or block).probabilities(point))
    return np.concatenate(results)
