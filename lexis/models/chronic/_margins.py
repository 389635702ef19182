"""The margins of a chain: the cohort's shares in the living states at each age."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.chronic import _risks
from lexis.models.chronic._feasibility import find_faults, nearest_feasible
from lexis.models.chronic._inputs import age_index
from lexis.models.chronic._states import StateSpace
from lexis.toolkit import counted, listed, one_of

_FAULTS_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Margins:
    """The shares as the data give them, and as the flows meet them: ages down, living states across.

    `ratios` are the relative risks of death, or None for the paper's assumption.
    """

    space: StateSpace
    ages: np.ndarray
    observed: np.ndarray
    fitted: np.ndarray
    ratios: np.ndarray | None = None

    @classmethod
    def of(
        cls, space: StateSpace, ages: np.ndarray, living: np.ndarray, infeasible: str, ratios: np.ndarray | None
    ) -> Margins:
        one_of(infeasible, ("raise", "nearest"), "infeasible")
        if ratios is not None:
            return cls(space, ages, living, living, ratios)._under_risks(infeasible)
        faults = find_faults(space, np.diff(living, axis=0))
        if faults and infeasible == "raise":
            details = [fault.describe(space, ages, living) for fault in faults[:_FAULTS_SHOWN]]
            if more := [fault.step for fault in faults[_FAULTS_SHOWN:]]:
                details.append(f"There are more such faults after age {listed(age_index(ages)[more])}.")
            raise LexisError(
                f"No irreversible flows give this prevalence. {' '.join(details)} Use wider age groups, smooth the "
                "prevalence, or give infeasible='nearest' to fit the nearest margins that admit flows."
            )
        return cls(space, ages, living, nearest_feasible(space, living) if faults else living)

    def _under_risks(self, infeasible: str) -> Margins:
        space, living, half = self.space, self.observed, self.spared()
        assert half is not None
        before, after = _risks.around_onsets(living[:-1], living[1:], half)
        if not (faults := find_faults(space, after - before)):
            return self
        if infeasible == "raise":
            step = faults[0].step
            falling = space.index[:-1][~faults[0].growing & (after < before)[step]]
            raise LexisError(
                f"No irreversible flows give this prevalence with these relative risks. From age {self.ages[step]:g} "
                f"to {self.ages[step + 1]:g}, more leave {listed(falling)} than their deaths explain. Check the risks, "
                "use wider age groups, smooth the prevalence, or give infeasible='nearest'."
            )
        fitted = nearest_feasible(space, living, half)
        for k, ratio in enumerate(self._step_ratios()):
            fitted[k + 1] = _risks.reachable(space, self.ages[k], fitted[k], fitted[k + 1], ratio)
        return replace(self, fitted=fitted)

    def _step_ratios(self) -> np.ndarray:
        """A step covers half of each of two groups."""
        assert self.ratios is not None
        return np.sqrt(self.ratios[:-1] * self.ratios[1:])

    def spared(self) -> np.ndarray | None:
        """Under known risks, the survival of each state over half of each step."""
        return None if self.ratios is None else _risks.spared(self.fitted[:-1], self.fitted[1:], self._step_ratios())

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
