"""The yearly update: its eight means, and one random year for the persons of `sim_lexis`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis import LexisError, Persons, Step
from lexis.models.comorbidity._panel import state_faults
from lexis.models.comorbidity._parts import Part
from lexis.models.comorbidity._settings import DERIVED, LARGE_JUMP, STATE, Array, Settings
from lexis.toolkit import counted, listed, require_columns, warn


@dataclass(frozen=True, eq=False)
class Update:
    """The fitted regressions with their settings. `youngest` is the lowest age that they saw."""

    settings: Settings
    parts: dict[str, Part]
    youngest: float

    @property
    def covariates(self) -> list[str]:
        """The columns that the formulas read beyond age, CCI and DCI."""
        columns = dict.fromkeys(name for part in self.parts.values() for name in part.columns)
        return [name for name in columns if name not in (*STATE, *DERIVED)]

    @property
    def shapes(self) -> Array:
        """The Gamma shapes of a rise and of a fall in the DCI."""
        fits = (self.parts[name].fit for name in ("dci_rise", "dci_fall"))
        return np.array([1.0 if fit is None else 1 / fit.dispersion for fit in fits])

    def check_starts(self, starts: pd.DataFrame, where: str) -> None:
        """Refuse persons whose lives the model cannot follow."""
        require_columns(starts, [*STATE, *self.covariates], where)
        faults = state_faults(starts) | {f"{name} is missing": starts[name].isna() for name in self.covariates}
        faults[f"age is above max_age, {self.settings.max_age},"] = starts["age"] > self.settings.max_age
        for fault, rows in faults.items():
            if rows.any():
                ids = f" (lex_id {listed(starts['lex_id'][rows].iloc[:6], 5)})" if "lex_id" in starts else ""
                raise LexisError(f"{fault} for {counted(int(rows.sum()), 'row')}{ids} {where}.")
        if (lowest := starts["age"].min()) < self.youngest:
            warn(f"The model was fitted from age {self.youngest:g}. At age {lowest:g} it extrapolates.")

    def step(self, persons: Persons) -> Step:
        """One year. Every draw uses the values at its start."""
        from scipy.special import gammaincinv
        from scipy.stats import poisson

        variables = self.settings.variables(persons.frame([*STATE, *self.covariates]))

        def draw(name: str, rows: Array) -> tuple[Array, Array]:
            return persons.uniform(name)[rows], self.parts[name].means(variables.take(rows))[0]

        def happens(name: str, rows: Array) -> Array:
            return np.less(*draw(name, rows))

        dies = happens("death", np.arange(len(persons)))
        alive = np.flatnonzero(~dies)
        cci, dci = persons["cci"].astype(np.int64), persons["dci"].astype(float)
        jumping = alive[happens("cci_any", alive)]
        least = np.where(happens("cci_large", jumping), LARGE_JUMP, 1)
        cci[jumping] += least + poisson.ppf(*draw("cci_size", jumping)).astype(np.int64)
        moving = alive[happens("dci_any", alive)]
        up = happens("dci_up", moving)
        for name, rows, sign, shape in zip(
            ("dci_rise", "dci_fall"), (moving[up], moving[~up]), (1, -1), self.shapes, strict=True
        ):
            uniform, mean = draw(name, rows)
            dci[rows] += sign * gammaincinv(shape, uniform) * mean / shape

        floor, ceiling = self.settings.dci_range
        left = self.settings.max_age - persons["age"]
        duration = np.minimum(np.where(dies, 0.5, 1.0), left)
        state = (dies | (left <= 1 + 1e-9)).astype(np.int8)
        return Step(duration, state, {"cci": cci, "dci": np.clip(dci, floor, ceiling)})
