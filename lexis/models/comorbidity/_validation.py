"""A model's predictions beside what a panel shows."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError, StateModel, initial, sim_lexis
from lexis.models.comorbidity._parts import outcomes
from lexis.models.comorbidity._projection import Projection, years_lived
from lexis.models.comorbidity._settings import STATE, Array
from lexis.models.comorbidity._update import Update
from lexis.toolkit import finite_values, whole_number

_BINS = 10
_LEAST_LIVES = 50_000


@dataclass(frozen=True, eq=False, repr=False)
class ComorbidityValidation:
    """Four tables with the columns ``observed`` and ``predicted``. An observed value is NaN beyond follow-up.

    Attributes
    ----------
    years_lost : DataFrame
        By ``group``: ``persons``, the area above the survival curve, and the ``difference``.
    survival : DataFrame
        By ``group`` and ``time``: the persons ``at_risk`` in the year before, and the survival.
    changes : DataFrame
        By ``score`` (cci or dci), ``group`` and ``time``: the living ``persons``, and their mean change
        since entry, with the ``se`` of the observed one.
    calibration : DataFrame
        By ``model`` and tenth of its predictions: the ``rows``, the mean outcome, and its ``se``.
    """

    years_lost: pd.DataFrame
    survival: pd.DataFrame
    changes: pd.DataFrame
    calibration: pd.DataFrame

    def __repr__(self) -> str:
        table = self.years_lost.to_string(index=False, float_format="{:.2f}".format)
        return f"Years lost in {self.survival['time'].max()} years\n{table}"


def validate(
    model: StateModel, update: Update, panel: pd.DataFrame, by: str | None, breaks: Any, years: int, seed: int
) -> ComorbidityValidation:
    """Compare a checked panel, from each person's first year on, with the model."""
    years, year = whole_number(years, "years"), panel["_year"].to_numpy()
    if years > year.max() + 1:
        raise LexisError(f"The panel follows nobody for {years} years. Give years={year.max() + 1} or fewer.")
    starts, person = panel[year == 0].reset_index(drop=True), np.cumsum(year == 0) - 1
    update.check_starts(starts, "in the panel")
    values = Projection(update, starts, years).exact()[0]
    labels = _expectancy_groups(values[:, 0], breaks) if by is None else pd.Categorical(starts[by])
    labels = labels.remove_unused_categories()
    groups = pd.CategoricalIndex(labels.categories, labels.categories, ordered=True, name="group")
    group, shape = labels.codes.astype(np.intp), (len(groups), years + 1)
    index = pd.MultiIndex.from_product([groups, range(years + 1)], names=["group", "time"])

    at_risk, hazard = _means(group[person], year + 1, panel["dead"].to_numpy(), shape)
    at_risk[:, 0], hazard[:, 0] = np.bincount(group), 0
    observed = np.cumprod(1 - hazard, axis=1)
    observed[np.cumsum(observed == 0, axis=1) > 0] = 0
    lost = years - years_lived(values[:, 1:], update.settings.max_age - starts["age"].to_numpy())
    values[:, 0] = 1
    predicted = pd.DataFrame(values).groupby(group).mean().to_numpy()
    survival = {"at_risk": at_risk.ravel(), "observed": observed.ravel(), "predicted": predicted.ravel()}
    years_lost = pd.DataFrame({"group": groups, "persons": at_risk[:, 0]})
    years_lost["observed"] = years - years_lived(observed[:, 1:])
    years_lost["predicted"] = np.bincount(group, lost) / at_risk[:, 0]
    years_lost["difference"] = years_lost["observed"] - years_lost["predicted"]

    lives, origin, elapsed = _simulated(model, update, starts, years, seed)
    changes = {}
    for score in ("cci", "dci"):
        first = starts[score].to_numpy()
        change = panel[score].to_numpy() - first[person]
        count, seen = _means(group[person], year, change, shape)
        spread = np.maximum(_means(group[person], year, change**2, shape)[1] - seen**2, 0)
        se = np.sqrt(spread / np.where(count > 1, count - 1, np.nan))
        simulated = _means(group[origin], elapsed, lives[score].to_numpy() - first[origin], shape)[1]
        columns = {"persons": count.ravel(), "observed": seen.ravel(), "predicted": simulated.ravel(), "se": se.ravel()}
        changes[score] = pd.DataFrame(columns, index=index)
    return ComorbidityValidation(
        years_lost,
        pd.DataFrame(survival, index=index).reset_index(),
        pd.concat(changes, names=["score"]).reset_index(),
        _calibration(update, panel),
    )


def stacked(results: dict[Any, ComorbidityValidation], name: str) -> ComorbidityValidation:
    """Several validations as one, with their keys in a first column."""

    def joined(field: str) -> pd.DataFrame:
        table = pd.concat({key: getattr(result, field) for key, result in results.items()}, names=[name])
        return table.reset_index(level=0).reset_index(drop=True)

    return ComorbidityValidation(*map(joined, ("years_lost", "survival", "changes", "calibration")))


def _expectancy_groups(expectancy: Array, breaks: Any) -> pd.Categorical:
    edges = np.unique(finite_values(breaks, "breaks"))
    labels = [f"<{edges[0]:g}", *(f"{low:g}-{high:g}" for low, high in pairwise(edges)), f"{edges[-1]:g}+"]
    return pd.Categorical.from_codes(np.searchsorted(edges, expectancy, side="right"), labels)


def _means(group: Array, time: Array, values: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The count and the mean of the values by group and time. Later times are left out."""
    within = time < shape[1]
    cell, size = (group * shape[1] + time)[within], shape[0] * shape[1]
    count, total = np.bincount(cell, minlength=size), np.bincount(cell, values[within], minlength=size)
    return count.reshape(shape), (total / np.where(count > 0, count, np.nan)).reshape(shape)


def _simulated(
    model: StateModel, update: Update, starts: pd.DataFrame, years: int, seed: int
) -> tuple[pd.DataFrame, Array, Array]:
    """Simulated years of the starting persons, with each one's row of `starts` and years since then."""
    init = initial(
        starts[[*STATE, *update.covariates]].assign(_row=np.arange(len(starts))), state="Alive", time_scales=["age"]
    )
    lives = sim_lexis(model, init, n=-(-_LEAST_LIVES // len(starts)), t_range=years + 0.25, seed=seed, progress=False)
    origin = lives["_row"].to_numpy()
    return lives, origin, np.rint(lives["age"].to_numpy() - starts["age"].to_numpy()[origin]).astype(np.intp)


def _calibration(update: Update, panel: pd.DataFrame) -> pd.DataFrame:
    variables, tables = update.settings.variables(panel[[*STATE, *update.covariates]]), {}
    for name, outcome in outcomes(panel).items():
        if not (used := outcome.notna()).any():
            continue
        predicted = update.parts[name].means(variables[used])[0]
        tenth = np.searchsorted(np.quantile(predicted, np.arange(1, _BINS) / _BINS), predicted)
        pairs = pd.DataFrame({"observed": outcome[used].to_numpy(), "predicted": predicted}).groupby(tenth)
        tables[name] = pairs.mean().assign(se=pairs["observed"].sem(), rows=pairs.size())
    table = pd.concat(tables, names=["model"]).reset_index(level=0).reset_index(drop=True)
    return table[["model", "rows", "observed", "predicted", "se"]]
