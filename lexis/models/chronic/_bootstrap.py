"""Percentile intervals from resamples of a survey."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.chronic._inputs import non_negative
from lexis.models.chronic._origin import Origin, read_origin
from lexis.models.chronic._survey import Survey
from lexis.toolkit import (
    as_floats,
    as_list,
    percentile_limits,
    progress_bar,
    require_columns,
    resolve_seed,
    warn,
    whole_number,
)


def resample_weights(
    survey: Survey, records: pd.DataFrame, replicates: Any, draws: int, seed: Any
) -> tuple[int, Iterator[np.ndarray]]:
    """The number of resamples, and the weights of each: the columns `replicates`, or else drawn ones."""
    names = as_list(replicates)
    require_columns(records, names, "in the records")
    draws = whole_number(draws if replicates is None else len(names), "The number of resamples", 2)
    if names:
        return draws, (non_negative(records[[name]].iloc[survey.rows], "The weight")[:, 0] for name in names)
    return draws, _drawn_weights(survey, draws, resolve_seed(seed))


def _drawn_weights(survey: Survey, draws: int, seed: int) -> Iterator[np.ndarray]:
    """Yield the weights of each resample. Respondents are drawn within their age group, so none is left empty."""
    order, sizes = np.argsort(survey.group, kind="stable"), np.bincount(survey.group)
    first, size = np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)
    generator = np.random.default_rng(seed)
    for _ in range(draws):
        drawn = order[first + (generator.random(len(order)) * size).astype(np.int64)]
        yield survey.weights * np.bincount(drawn, minlength=len(order))


def resampled_origins(
    survey: Survey, resamples: Iterable[np.ndarray], draws: int, progress: bool | None, survivors: Any, **options: Any
) -> Iterator[Origin]:
    """Yield what each resample's chain is made from, and warn once of those whose margins were moved."""
    moved = 0
    with progress_bar(progress, draws, "resamples") as bar:
        for number, weights in enumerate(resamples, 1):
            try:
                origin = read_origin(survey.space, survey.prevalence(weights), survivors, **options)[0]
            except LexisError as error:
                raise LexisError(f"In resample {number}: {error}") from None
            moved += origin.margins.moved
            yield replace(origin, is_assumed=False)
            bar.update()
    if moved:
        warn(f"{moved:,} of {draws:,} resamples admit no irreversible flows, and got the nearest that do.")


def tidy(result: Any) -> pd.DataFrame:
    """A number, a series, a wide table or a table of estimates, as labels and a column `estimate`."""
    if isinstance(result, numbers.Real):
        return pd.DataFrame({"estimate": [float(result)]})
    if not isinstance(result, pd.Series | pd.DataFrame):
        raise LexisError(f"statistic must return a number, a Series or a data frame, not {type(result).__name__}.")
    if isinstance(result, pd.Series):
        return result.rename("estimate").reset_index()
    if "estimate" in result.columns:
        return result.reset_index(drop=result.index.names == [None])
    return tidy(result.rename_axis(columns=result.columns.name or "measure").stack(future_stack=True))


def intervals(estimates: pd.DataFrame, results: Iterable[Any], alpha: float) -> pd.DataFrame:
    """The estimates with the percentiles of the resamples' results."""
    labels, values = estimates.drop(columns="estimate"), []
    for result in map(tidy, results):
        if not result.drop(columns="estimate").equals(labels):
            raise LexisError("statistic must return the same rows for every resample.")
        values.append(as_floats(result["estimate"], "The statistic"))
    lower, upper = percentile_limits(values, alpha)
    return estimates.assign(lower=lower, upper=upper)
