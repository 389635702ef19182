"""The yearly update: its eight means, and one random year for the persons of `sim_lexis`."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lexis import LexisError, Persons, Step
from lexis.models.comorbidity._panel import state_faults
from lexis.models.comorbidity._parts import Part
from lexis.models.comorbidity._reach import Reach, warn_of_starts
from lexis.models.comorbidity._settings import DERIVED, LARGE_JUMP, STATE, TOP_CCI_GROUP, Array, Settings
from lexis.toolkit import counted, listed, require_columns, warn


@dataclass(frozen=True, eq=False)
class Update:
    """The fitted regressions with their settings. `youngest` is the lowest age that they saw."""

    settings: Settings
    parts: dict[str, Part]
    youngest: float
    reach: Reach = field(default_factory=dict)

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

    @property
    def cci_plateau(self) -> float:
        """The CCI above which neither death nor the DCI depends on it, unless a formula reads it as it is."""
        is_raw = any("cci" in part.columns for name, part in self.parts.items() if not name.startswith("cci"))
        return np.inf if is_raw else max(np.ceil(self.settings.cci_cut), TOP_CCI_GROUP)

    def drawn(self, generator: np.random.Generator) -> Update:
        """With normal draws of all coefficients. The model itself has warned of its reach."""
        parts = {
            name: part if part.fit is None else replace(part, shift=part.draw_shifts(1, generator)[0])
            for name, part in self.parts.items()
        }
        return Update(self.settings, parts, self.youngest)

    def check_starts(self, starts: pd.DataFrame, where: str) -> pd.DataFrame:
        """The starts as the model reads them. Persons whose lives it cannot follow are refused."""
        starts = self.settings.completed(starts)
        require_columns(starts, [*STATE, *self.covariates], where)
        faults = state_faults(starts) | {f"{name} is missing": starts[name].isna() for name in self.covariates}
        faults[f"age is above max_age, {self.settings.max_age},"] = starts["age"] > self.settings.max_age
        for fault, rows in faults.items():
            if rows.any():
                ids = f" (lex_id {listed(starts['lex_id'][rows].iloc[:6], 5)})" if "lex_id" in starts else ""
                raise LexisError(f"{fault} for {counted(int(rows.sum()), 'row')}{ids} {where}.")
        if (lowest := starts["age"].min()) < self.youngest:
            warn(f"The model was fitted from age {self.youngest:g}. At age {lowest:g} it extrapolates.")
        warn_of_starts(starts, self.reach, self.cci_plateau)
        return starts

    def step(self, persons: Persons) -> Step:
        """One year. Every draw uses the values at its start."""
        from scipy.special import gammaincinv
        from scipy.stats import poisson

        scores = self.settings.scores
        variables = self.settings.variables(self.settings.completed(persons.frame(["age", *scores, *self.covariates])))

        def draw(name: str, rows: Array) -> tuple[Array, Array]:
            return persons.uniform(name)[rows], self.parts[name].means(variables.take(rows))[0]

        def happens(name: str, rows: Array) -> Array:
            return np.less(*draw(name, rows))

        dies = happens("death", np.arange(len(persons)))
        alive = np.flatnonzero(~dies)
        cci, dci = persons["cci"].astype(np.int64), variables["dci"].to_numpy(dtype=float, copy=True)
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
        values = {"cci": cci, "dci": np.clip(dci, floor, ceiling)}
        return Step(duration, state, {name: values[name] for name in scores})
