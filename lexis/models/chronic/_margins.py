"""The margins of a chain: the cohort's shares in the living states at each age."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.chronic._feasibility import find_faults, nearest_feasible
from lexis.models.chronic._inputs import age_index, read_prevalence, read_survivors
from lexis.models.chronic._states import StateSpace
from lexis.toolkit import counted, listed, one_of

_FAULTS_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Margins:
    """The shares as the data give them, and as the flows meet them: ages down, living states across."""

    space: StateSpace
    ages: np.ndarray
    observed: np.ndarray
    fitted: np.ndarray

    @classmethod
    def read(cls, space: StateSpace, prevalence: Any, survivors: Any, infeasible: str) -> Margins:
        one_of(infeasible, ("raise", "nearest"), "infeasible")
        ages, shares = read_prevalence(space, prevalence)
        living = shares * read_survivors(survivors, ages)[:, None]
        faults = find_faults(space, living)
        if faults and infeasible == "raise":
            details = [fault.describe(space, ages, living) for fault in faults[:_FAULTS_SHOWN]]
            if more := [fault.step for fault in faults[_FAULTS_SHOWN:]]:
                details.append(f"There are more such faults after age {listed(age_index(ages)[more])}.")
            raise LexisError(
                f"No irreversible flows give this prevalence. {' '.join(details)} Use wider age groups, smooth the "
                "prevalence, or give infeasible='nearest' to fit the nearest margins that admit flows."
            )
        return cls(space, ages, living, nearest_feasible(space, living) if faults else living)

    @property
    def moved(self) -> bool:
        return not np.array_equal(self.observed, self.fitted)

    def table(self) -> pd.DataFrame:
        shares = np.column_stack([self.fitted, np.maximum(1 - self.fitted.sum(axis=1), 0)])
        return pd.DataFrame(shares, index=age_index(self.ages), columns=self.space.index)

    def adjustments(self) -> pd.DataFrame:
        age, state = np.nonzero(self.observed != self.fitted)
        alive = self.observed.sum(axis=1)[age]
        observed, fitted = self.observed[age, state] / alive, self.fitted[age, state] / alive
        labels = {"age": age_index(self.ages)[age], "state": self.space.index[state]}
        return pd.DataFrame({**labels, "observed": observed, "fitted": fitted, "change": fitted - observed})

    def describe_move(self) -> str:
        table = self.adjustments()
        largest = table.loc[table["change"].abs().idxmax()]
        return (
            f"The prevalence admits no irreversible flows, so {counted(len(table), 'value')} at age "
            f"{listed(table['age'].unique())} moved to the nearest that do, by at most "
            f"{100 * abs(largest['change']):.3g} percentage points ({largest['state']!r} at age {largest['age']:g}). "
            "The chain's adjustments list them."
        )
