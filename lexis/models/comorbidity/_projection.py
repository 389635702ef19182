"""Life expectancy and survival of any starting persons, by either method."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.comorbidity._exact import exact
from lexis.models.comorbidity._grid import Grid
from lexis.models.comorbidity._reach import warn_of_long_lives
from lexis.models.comorbidity._settings import DCI_DECIMALS, LARGE_JUMP, STATE, Array
from lexis.models.comorbidity._update import Update
from lexis.toolkit import (
    one_of,
    percentile_limits,
    positive_number,
    progress_bar,
    require_alpha,
    require_memory,
    resolve_seed,
    run_tasks,
    whole_number,
)

DCI_STEP = 0.025
_DRAWS_AT_ONCE = 25
_LIVES_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class Projection:
    """Starting persons. Each result has their life expectancy, then their survival after 1 to `years` years."""

    update: Update
    starts: pd.DataFrame
    years: int
    dci_step: float = DCI_STEP

    def exact(self, shifts: dict[str, Array] | None = None) -> Array:
        """By parameter draw and start."""
        return self._by_profile(partial(exact, years=self.years, shifts=shifts))

    def estimates(
        self, method: str, n: int, draws: int, alpha: float, seed: Any, n_jobs: int | None, progress: bool | None
    ) -> dict[str, Array]:
        """The estimate, and percentile limits that are NaN without draws."""
        one_of(method, ["exact", "simulate"], "method")
        draws, lives, seed = whole_number(draws, "draws", least=0), whole_number(n, "n"), resolve_seed(seed)
        require_alpha(alpha)
        if draws == 1:
            raise LexisError("An interval needs many draws, such as 200.")
        require_memory(16 * (draws + 8) * len(self.starts) * (self.years + 1), "The result", "Ask for fewer rows.")
        if method == "exact":
            estimate = self.exact()[0]
        else:
            estimate = self._by_profile(partial(self._simulate, lives, seed, n_jobs, progress))[0]
        warn_of_long_lives(self.starts["age"].to_numpy(), estimate[:, 0], self.update.reach)
        if not draws:
            return {"estimate": estimate, "lower": estimate * np.nan, "upper": estimate * np.nan}
        random = np.random.default_rng(seed)
        shifts = {name: part.draw_shifts(draws, random) for name, part in self.update.parts.items()}
        results = []
        with progress_bar(progress, draws, "draws") as bar:
            for k in range(0, draws, _DRAWS_AT_ONCE):
                results.append(self.exact({name: rows[k : k + _DRAWS_AT_ONCE] for name, rows in shifts.items()}))
                bar.update(len(results[-1]))
        lower, upper = percentile_limits(np.concatenate(results), alpha)
        return {"estimate": estimate, "lower": lower, "upper": upper}

    def _by_profile(self, solve: Callable[[Grid, Array, Array, Array], Array]) -> Array:
        """Solve at whole ages for each set of covariates. Other ages lie on the line between their neighbours."""
        starts = self.starts.assign(dci=self.starts["dci"].astype(float).round(DCI_DECIMALS))
        step, names = positive_number(self.dci_step, "dci_step"), self.update.covariates
        groups = starts.groupby(names, observed=True).indices.values() if names else [np.arange(len(starts))]
        results = []
        for rows in groups:
            age, cci, dci = (starts[name].to_numpy(dtype=float)[rows] for name in STATE)
            between = np.flatnonzero(age % 1)
            both = np.concatenate([np.arange(len(rows)), between])
            whole = np.concatenate([np.floor(age), np.ceil(age[between])]).astype(np.int64)
            values = solve(Grid.around(self.update, starts.take(rows), step), whole, cci[both], dci[both])
            values[:, between] += (values[:, len(rows) :] - values[:, between]) * (age[between, None] % 1)
            results.append(values[:, : len(rows)])
        return np.concatenate(results, axis=1)[:, np.argsort(np.concatenate(list(groups)))]

    def _simulate(
        self,
        lives: int,
        seed: int,
        n_jobs: int | None,
        progress: bool | None,
        grid: Grid,
        age: Array,
        cci: Array,
        dci: Array,
    ) -> Array:
        from lexis.models.comorbidity._kernels import count_survivors

        settings, youngest = self.update.settings, age.min()
        means = grid.means(np.arange(youngest, settings.max_age + 1))[0, :-1]
        constants = (grid.nodes, self.update.shapes, np.array(settings.dci_range), LARGE_JUMP)

        def live(task: tuple[int, int]) -> tuple[int, int, Array]:
            row, first = task
            # Keyed by the start itself, so that a cell's lives do not depend on which others were asked for.
            key = [seed, age[row], int(cci[row]), int((dci[row] + 0.0).view(np.uint64)), first]
            size, random = min(_LIVES_AT_ONCE, lives - first), np.random.default_rng(key)
            return row, size, count_survivors(means[age[row] - youngest :], *constants, key[2], dci[row], size, random)

        curves = np.zeros((len(age), max(len(means), self.years) + 1))
        tasks = ((row, first) for row in range(len(age)) for first in range(0, lives, _LIVES_AT_ONCE))
        with progress_bar(progress, lives * len(age), "lives") as bar, closing(run_tasks(live, tasks, n_jobs)) as done:
            for row, size, survivors in done:
                curves[row, 1 : len(survivors) + 1] += survivors
                bar.update(size)
        curves /= lives
        curves[:, 0] = years_lived(curves[:, 1:], settings.max_age - age)
        return curves[None, :, : self.years + 1]


def years_lived(survival: Array, years_left: Any = np.inf) -> Array:
    """The area under curves that give the survival after 1, 2, ... years. Nothing counts beyond `years_left`."""
    before = np.column_stack([np.ones(len(survival)), survival[:, :-1]])
    counts = np.clip(np.reshape(years_left, (-1, 1)) - np.arange(survival.shape[1]), 0, 1)
    return ((before + survival) / 2 * counts).sum(axis=1)
