"""What a fitted yearly update says about persons of a given age and scores."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.comorbidity._projection import DCI_STEP, Projection
from lexis.models.comorbidity._settings import STATE
from lexis.models.comorbidity._update import Update
from lexis.toolkit import (
    as_frame,
    as_list,
    finite_times,
    finite_values,
    listed,
    unknown,
)


class Predictions:
    """The tables of a `ComorbidityModel`."""

    def __init__(self, update: Update, formulas: dict[str, str]) -> None:
        self._update, self._formulas = update, formulas

    def predict(self, newdata: Any) -> pd.DataFrame:
        """The eight means for each row of age, CCI, DCI and covariates: ``death`` is the risk within a year."""
        frame = self._update.check_starts(as_frame(newdata, "newdata"), "in newdata")
        variables = self._update.settings.variables(frame[[*STATE, *self._update.covariates]])
        parts = self._update.parts
        return pd.DataFrame({name: parts[name].means(variables)[0] for name in self._formulas}, frame.index)

    def life_expectancy(
        self,
        *,
        age: Any,
        cci: Any,
        dci: Any = None,
        method: str = "exact",
        n: int = 10_000,
        draws: int = 0,
        alpha: float = 0.05,
        seed: Any = None,
        dci_step: float = DCI_STEP,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **covariates: Any,
    ) -> pd.DataFrame:
        """The area under the survival curve, with deaths at mid-year, for each combination of the values.

        Parameters
        ----------
        age, cci, dci, **covariates : one value or several
            Ages are exact. Values beyond the panel of the fit give a warning.
        method : {"exact", "simulate"}
            A backward recursion that gives the whole table at once, or the paper's microsimulation.
        n : int
            The lives to simulate for each combination.
        draws : int
            Normal draws of the coefficients, for a percentile interval with coverage 1 - `alpha`. Each is
            solved by the recursion, whatever the method.
        seed : int, optional
        dci_step : float
            The width of the grid's cells near a DCI of 0. They grow to four times that.
        n_jobs, progress
            As in `sim_lexis`.

        Returns
        -------
        DataFrame
            ``age``, ``cci``, ``dci``, the covariates, ``estimate``, and ``lower`` and ``upper``, which are
            NaN without draws.
        """
        starts = self._combinations(age, cci, dci, covariates)
        values = Projection(self._update, starts, 0, dci_step).estimates(
            method, n, draws, alpha, seed, n_jobs, progress
        )
        return self._shown(starts).assign(**{name: table[:, 0] for name, table in values.items()})

    def survival(
        self,
        *,
        age: Any,
        cci: Any,
        dci: Any = None,
        method: str = "exact",
        n: int = 10_000,
        draws: int = 0,
        alpha: float = 0.05,
        seed: Any = None,
        dci_step: float = DCI_STEP,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **covariates: Any,
    ) -> pd.DataFrame:
        """Survival curves: the table of `life_expectancy`, with a row for each ``time`` 0, 1, ... up to `max_age`."""
        starts = self._combinations(age, cci, dci, covariates)
        left = self._update.settings.max_age - starts["age"].to_numpy()
        projection = Projection(self._update, starts, int(left.max()), dci_step)
        row, time = np.nonzero(np.arange(projection.years + 1) <= left[:, None])
        table = self._shown(starts).take(row).reset_index(drop=True).assign(time=time)
        for name, values in projection.estimates(method, n, draws, alpha, seed, n_jobs, progress).items():
            table[name] = np.where((time > 0) | np.isnan(values[row, 0]), values[row, time], 1.0)
        return table

    def _shown(self, starts: pd.DataFrame) -> pd.DataFrame:
        return starts if self._update.settings.use_dci else starts.drop(columns="dci")

    def _combinations(self, age: Any, cci: Any, dci: Any, covariates: dict[str, Any]) -> pd.DataFrame:
        if (dci is None) == self._update.settings.use_dci:
            raise LexisError("Give the values of dci." if dci is None else "The model has no DCI. Leave dci out.")
        given = {"age": finite_times(age, "age", dates=False), "cci": cci, "dci": 0 if dci is None else dci}
        values = {name: as_list(value) for name, value in (given | covariates).items()}
        for name in STATE:
            values[name] = finite_values(values[name], name).tolist()
            if name != "dci" and all(value.is_integer() for value in values[name]):
                values[name] = list(map(int, values[name]))
        for name in covariates:
            if name not in self._update.covariates:
                raise unknown("covariate", name, self._update.covariates, "in the model")
        if lacking := [name for name in self._update.covariates if not values.get(name)]:
            raise LexisError(f"The formulas use {listed(lacking)}. Give its values, as in {lacking[0]}=[...].")
        starts = pd.MultiIndex.from_product(list(values.values()), names=list(values)).to_frame(index=False)
        return self._update.check_starts(starts, "of the table")
