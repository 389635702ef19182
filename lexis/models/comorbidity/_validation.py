"""A model's predictions beside what a panel shows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from lexis import Lexis, LexisError, StateModel, initial, kaplan_meier, sim_lexis
from lexis.models.comorbidity._parts import censoring_weights, outcomes, years_seen
from lexis.models.comorbidity._projection import Projection, years_lived
from lexis.models.comorbidity._settings import ANNIVERSARY, STATE, Array
from lexis.models.comorbidity._update import Update
from lexis.toolkit import as_list, finite_values, whole_number

_BINS = 10
_HALF_DAY = 0.5 / 365.25
_LEAST_LIVES = 50_000


@dataclass(frozen=True, eq=False, repr=False)
class ComorbidityValidation:
    """Four tables with the columns ``observed`` and ``predicted``. An observed value is NaN beyond follow-up.

    Where several variables make the groups, the first three tables end in a column for each.

    Attributes
    ----------
    years_lost : DataFrame
        By ``group``: ``persons``, the area above the survival curve, and the ``difference``.
    survival : DataFrame
        By ``group`` and ``time``: the persons ``at_risk`` a year before, and the survival, observed as by Kaplan-Meier.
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
    model: StateModel, update: Update, panel: pd.DataFrame, by: Any, breaks: Any, years: int, seed: int
) -> ComorbidityValidation:
    """Compare a checked panel, from each person's first year on, with the model."""
    years, year = whole_number(years, "years"), panel["_year"].to_numpy()
    followed = year + panel["at_risk"].to_numpy()
    if years > (longest := int(followed.max() + ANNIVERSARY)):
        raise LexisError(f"The panel follows nobody for {years} years. Give years={longest} or fewer.")
    starts, person = panel[year == 0].reset_index(drop=True), np.cumsum(year == 0) - 1
    update.check_starts(starts, "in the panel")
    values = Projection(update, starts, years).exact()[0]
    labels, keys = _groups(starts, by) if as_list(by) else (_bands(values[:, 0], breaks), None)
    labels = labels.remove_unused_categories()
    groups = pd.CategoricalIndex(labels.categories, labels.categories, ordered=True, name="group")
    group, shape = labels.codes.astype(np.intp), (len(groups), years + 1)
    index = pd.MultiIndex.from_product([groups, range(years + 1)], names=["group", "time"])

    at_risk = _means(group[person], year + 1, followed, shape)[0]
    at_risk[:, 0], is_last = np.bincount(group), np.append(year[1:] == 0, True)
    observed = _kaplan_meier(group, followed[is_last], panel["dead"].to_numpy()[is_last], years)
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
    for score in update.settings.scores:
        first = starts[score].to_numpy()
        change = panel[score].to_numpy() - first[person]
        count, seen = _means(group[person], year, change, shape)
        spread = np.maximum(_means(group[person], year, change**2, shape)[1] - seen**2, 0)
        se = np.sqrt(spread / np.where(count > 1, count - 1, np.nan))
        simulated = _means(group[origin], elapsed, lives[score].to_numpy() - first[origin], shape)[1]
        columns = {"persons": count.ravel(), "observed": seen.ravel(), "predicted": simulated.ravel(), "se": se.ravel()}
        changes[score] = pd.DataFrame(columns, index=index)
    tables = [years_lost, pd.DataFrame(survival, index=index).reset_index()]
    tables.append(pd.concat(changes, names=["score"]).reset_index())
    if keys is not None:
        for table in tables:
            for name in keys.columns.difference(table.columns, sort=False):
                table[name] = keys[name].array.take(keys.index.get_indexer(table["group"]))
    return ComorbidityValidation(tables[0], tables[1], tables[2], _calibration(update, panel))


def stacked(results: dict[Any, ComorbidityValidation], name: str) -> ComorbidityValidation:
    """Several validations as one, with their keys in a first column."""

    def joined(field: str) -> pd.DataFrame:
        tables = {key: getattr(result, field).drop(columns=name, errors="ignore") for key, result in results.items()}
        table = pd.concat(tables, names=[name])
        return table.reset_index(level=0).reset_index(drop=True)

    return ComorbidityValidation(*map(joined, ("years_lost", "survival", "changes", "calibration")))


def _groups(starts: pd.DataFrame, by: Any) -> tuple[pd.Categorical, pd.DataFrame | None]:
    """Each person's group and, for several variables, the values of each group by its label."""
    columns = {}
    for name, breaks in (by if isinstance(by, Mapping) else dict.fromkeys(as_list(by))).items():
        values = np.floor(starts[name] + ANNIVERSARY) if name == "age" else starts[name]
        if breaks is not None:
            values = _bands(finite_values(values, f"The column {name!r}"), breaks, is_count=name == "cci")
        columns[name] = values
    if len(columns) == 1:
        return pd.Categorical(*columns.values()), None
    grouped = pd.DataFrame(columns).groupby(list(columns), observed=True)
    keys = grouped.size().index.to_frame(index=False)
    shown = keys.astype(object).map(lambda value: f"{value:.12g}" if isinstance(value, float) else str(value))
    keys.index = [", ".join(f"{name} {value}" for name, value in row.items()) for row in shown.to_dict("records")]
    return pd.Categorical.from_codes(grouped.ngroup(), keys.index), keys


def _bands(values: Array, breaks: Any, is_count: bool = False) -> pd.Categorical:
    edges = np.unique(finite_values(breaks, "breaks"))
    labels = [f"<{edges[0]:g}", *(f"{low:g}-{high:g}" for low, high in pairwise(edges)), f"{edges[-1]:g}+"]
    if is_count and edges[0] > 0 and not (edges % 1).any():  # For a count, "1-2" would seem to include 2.
        labels[:-1] = [f"{low:g}" + f"-{high - 1:g}" * int(high > low + 1) for low, high in pairwise([0, *edges])]
    return pd.Categorical.from_codes(np.searchsorted(edges, values, side="right"), labels)


def _kaplan_meier(group: Array, followed: Array, dead: Array, years: int) -> Array:
    """By group and whole year; NaN beyond a group's follow-up, unless all have died."""
    observed = np.full((group.max() + 1, years + 1), np.nan)
    for k, rows in pd.Series(group).groupby(group).indices.items():
        times, died = np.maximum(followed[rows], _HALF_DAY), dead[rows].astype(np.int8)
        known = np.arange(min(int(times.max() + ANNIVERSARY), years) + 1)
        if not died.any():
            observed[k, known] = 1
            continue
        L = Lexis(duration=times, exit_status=died, states={0: "Alive", 1: "Dead"})
        *curve, last = kaplan_meier(L).at(np.minimum([*known, np.inf], times.max()))["estimate"]
        observed[k] = 0 if last == 0 else np.nan
        observed[k, known] = curve
    return observed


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
        starts[["age", *update.settings.scores, *update.covariates]].assign(_row=np.arange(len(starts))),
        state="Alive",
        time_scales=["age"],
    )
    lives = sim_lexis(model, init, n=-(-_LEAST_LIVES // len(starts)), t_range=years + 0.25, seed=seed, progress=False)
    origin = lives["_row"].to_numpy()
    return lives, origin, np.rint(lives["age"].to_numpy() - starts["age"].to_numpy()[origin]).astype(np.intp)


def _calibration(update: Update, panel: pd.DataFrame) -> pd.DataFrame:
    variables, tables = update.settings.variables(panel[[*STATE, *update.covariates]]), {}
    for name, outcome in outcomes(panel):
        if not (used := outcome.notna()).any() or (name.startswith("dci") and not update.settings.use_dci):
            continue
        predicted = update.parts[name].means(variables[used])[0]
        tenth = np.searchsorted(np.quantile(predicted, np.arange(1, _BINS) / _BINS), predicted)
        weights = censoring_weights(years_seen(panel), predicted) if name == "death" else np.ones(len(predicted))
        rows, observed = np.bincount(tenth), outcome[used].to_numpy()
        total = np.where(rows > 0, np.bincount(tenth, weights), np.nan)
        means = [np.bincount(tenth, weights * values) / total for values in (observed, predicted)]
        squares = np.bincount(tenth, (weights * (observed - means[0][tenth])) ** 2)
        se = np.sqrt(squares * rows / np.where(rows > 1, rows - 1, np.nan)) / total
        tables[name] = pd.DataFrame({"rows": rows, "observed": means[0], "predicted": means[1], "se": se})[rows > 0]
    return pd.concat(tables, names=["model"]).reset_index(level=0).reset_index(drop=True)
