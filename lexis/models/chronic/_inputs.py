"""The user's tables, checked, as arrays in the order of the states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.chronic._states import DEAD, HEALTHY, StateSpace
from lexis.toolkit import as_floats, as_frame, finite_times, finite_values, is_table, listed, require_columns

# How far from 1 the sum of a printed row may be.
ROUNDING = 0.005


def _ages(values: Any, what: str) -> np.ndarray:
    """Numbers, or time spans in years."""
    is_span = pd.api.types.infer_dtype(np.ravel(values)).startswith("timedelta")
    return finite_times(values, what, dates=False) if is_span else finite_values(values, what)


def increasing_ages(values: Any, what: str, least: int = 2) -> np.ndarray:
    ages = _ages(values, what)
    if len(ages) < least or (np.diff(ages) <= 0).any():
        raise LexisError(f"{what} must be {least} or more ages that increase, each once, not [{listed(ages)}].")
    return ages


def age_index(ages: np.ndarray) -> pd.Index:
    return pd.Index(ages.astype(np.int64) if (ages % 1 == 0).all() else ages, name="age")


def non_negative(table: pd.DataFrame, what: str) -> np.ndarray:
    values = as_floats(table, what)
    if len(faulty := np.argwhere(~(np.isfinite(values) & (values >= 0)))):
        row, column = faulty[0]
        raise LexisError(
            f"{what} is {values[row, column]:g} in row {listed([table.index[row]])}, column "
            f"{listed([table.columns[column]])}. Give a finite number, 0 or more."
        )
    return values


def read_prevalence(space: StateSpace, prevalence: Any) -> tuple[np.ndarray, np.ndarray]:
    """The ages, and the share of the living in each living state."""
    if is_table(prevalence) or (isinstance(prevalence, Mapping) and "age" in prevalence):
        prevalence = as_frame(prevalence, "prevalence")
        prevalence = prevalence.set_index("age") if "age" in prevalence.columns else prevalence
    if not isinstance(prevalence, pd.DataFrame) or prevalence.index.nlevels > 1:
        raise LexisError(
            "prevalence must be a data frame with ages down and living states across. "
            "Take one group at a time, such as prevalence.loc['F']."
        )
    order = np.argsort(_ages(prevalence.index, "The ages in the index of prevalence"))
    prevalence = prevalence.iloc[order]
    ages = increasing_ages(prevalence.index, "The index of prevalence")
    columns = space.distinct_positions(prevalence.columns, "prevalence")
    if space.dead in columns:
        raise LexisError(f"prevalence is among the living. Drop {DEAD!r}, and divide each row by its sum.")
    shares = np.zeros((len(ages), space.dead))
    shares[:, columns] = non_negative(prevalence, "prevalence")
    totals = shares.sum(axis=1)
    if (wrong := abs(totals / (100 if np.median(totals) > 10 else 1) - 1) > ROUNDING).any():
        raise LexisError(
            f"prevalence sums to {totals[wrong][0]:.4g} at age {ages[wrong][0]:g}, not to 1 or 100. Its columns must "
            f"be states that exclude each other and cover all the living, {HEALTHY!r} included."
        )
    return ages, shares / totals[:, None]


def read_survivors(survivors: Any, ages: np.ndarray) -> np.ndarray:
    """The share of those alive at the first age that is alive at each."""
    survivors = pd.Series(survivors) if isinstance(survivors, Mapping) else survivors
    if not isinstance(survivors, pd.Series) or survivors.index.nlevels > 1 or not survivors.index.is_unique:
        raise LexisError("survivors must be a Series with one value for each age, as from life_table_survivors.")
    rows = pd.Index(_ages(survivors.index, "The ages of survivors")).get_indexer(ages)
    if (rows < 0).any():
        raise LexisError(f"survivors has no value for age {ages[rows < 0][0]:g}. It needs every age of prevalence.")
    alive = finite_values(survivors.iloc[rows], "survivors")
    if (alive <= 0).any():
        raise LexisError(f"survivors must be above 0. Leave out the ages from {ages[alive <= 0][0]:g} on.")
    if (rising := np.diff(alive) > 1e-14 * alive[0]).any():
        raise LexisError(
            f"survivors rises from age {ages[:-1][rising][0]:g} to {ages[1:][rising][0]:g}. "
            "Give a life table's lx, not the size of the population."
        )
    return alive / alive[0]


def read_matrices(space: StateSpace, matrices: Any) -> tuple[np.ndarray, np.ndarray]:
    """The ages, and the probability of each admissible flow at each."""
    if is_table(matrices) or (isinstance(matrices, Mapping) and "from" in matrices):
        matrices = as_frame(matrices, "matrices")
        require_columns(matrices, ["age", "from"], "in the table of matrices")
        if matrices.duplicated(["age", "from"]).any():
            raise LexisError("The table has more than one matrix for an age. Select one group, such as one sex.")
        constant = [name for name in matrices if name not in space.names and matrices[name].dtype.kind not in "fiu"]
        table = matrices.set_index("from").drop(columns=["age", *constant], errors="ignore")
        matrices = dict(list(table.groupby(matrices["age"].to_numpy(), dropna=False)))
    if not isinstance(matrices, Mapping):
        raise LexisError("Give the matrices as {age: data frame}, or as one table with the columns 'age' and 'from'.")
    given = _ages(list(matrices), "The ages of the matrices")
    frames, order = list(matrices.values()), np.argsort(given)
    ages = increasing_ages(given[order], "The ages of the matrices", least=1)
    return ages, np.stack([_read_matrix(space, frames[k], f"the matrix of age {given[k]:g}") for k in order])


def _read_matrix(space: StateSpace, frame: Any, where: str) -> np.ndarray:
    if not isinstance(frame, pd.DataFrame):
        raise LexisError(f"Give {where} as a data frame with the states down and across.")
    rows, columns = space.distinct_positions(frame.index, where), space.distinct_positions(frame.columns, where)
    matrix = np.zeros((len(space.names),) * 2)
    matrix[-1, -1] = space.dead not in rows
    matrix[np.ix_(rows, columns)] = non_negative(frame, where.capitalize())
    totals = matrix.sum(axis=1)
    if len(wrong := np.flatnonzero(abs(totals - 1) > ROUNDING)):
        raise LexisError(
            f"Row {space.names[wrong[0]]!r} of {where} sums to {totals[wrong[0]]:.4g}, not to 1. "
            "Give probabilities, with the state of origin down and a row for every living state."
        )
    probabilities = matrix[space.flows] / totals[space.flows[0]]
    matrix[space.flows] = 0
    if matrix.any():
        origin, target = (space.names[k] for k in np.argwhere(matrix)[0])
        raise LexisError(
            f"In {where}, {origin!r} leads to {target!r}. Conditions and death are irreversible, so that must be 0."
        )
    return probabilities


def read_start(space: StateSpace, start: Any) -> np.ndarray:
    """A cohort's shares in all states."""
    if start is None or isinstance(start, str):
        start = {HEALTHY if start is None else start: 1}
    if not isinstance(start, Mapping | pd.Series):
        if np.shape(start) != (len(space.names),):
            raise LexisError(f"start must be a state, a share by state, or {len(space.names)} shares in their order.")
        start = dict(zip(space.names, start, strict=True))
    start, shares = pd.Series(start), np.zeros(len(space.names))
    shares[space.distinct_positions(start.index, "start")] = non_negative(start.to_frame("share"), "start")[:, 0]
    if not shares[:-1].any():
        raise LexisError("Nobody is alive in start. Give a living state a share above 0.")
    return shares / shares.sum()


def read_ratios(space: StateSpace, ratios: Any, ages: np.ndarray) -> tuple[pd.Index, np.ndarray]:
    """The services, and the use of each by age and living state."""
    table = as_frame(ratios, "ratios")
    if "state" not in table.columns:
        table = table.reset_index() if "state" in table.index.names else table.rename_axis("state").reset_index()
    services = table.columns.drop(["age", "state"], errors="ignore")
    if services.empty:
        raise LexisError("ratios has no column for a service. Add one, with the use per person and year.")
    states, values = space.positions(table["state"], "ratios"), non_negative(table[services], "ratios")
    use = np.empty((len(ages), space.dead, len(services)))
    for k, age in enumerate(ages):
        rows = np.flatnonzero(as_floats(table["age"], "age") == age) if "age" in table else np.arange(len(table))
        rows = rows[states[rows] != space.dead]
        counts = np.bincount(states[rows], minlength=space.dead)
        if (counts != 1).any():
            faulty = listed(space.names[j] for j in np.flatnonzero(counts != 1))
            raise LexisError(f"ratios needs exactly one row for {faulty} at age {age:g}.")
        use[k, states[rows]] = values[rows]
    return services, use
