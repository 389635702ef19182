"""A fitted Cox model, and the curves that it predicts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, finite_number, finite_values, positive_number, require_columns
from lexis._support.errors import LexisError, counted, warn
from lexis._support.types import Floats, Integers
from lexis.fit._curves import (
    probability_columns,
    residual_life,
    residual_times,
    stack_groups,
    steps_up_to,
    symmetric_columns,
)
from lexis.fit._events import Transition
from lexis.fit._normal import standard_errors
from lexis.fit._result import Estimates, Fit, Goodness
from lexis.fit.cox._baseline import Baseline
from lexis.followup._scales import TOLERANCE
from lexis.formula._design import Design
from lexis.formula._rows import Rows


@dataclass(frozen=True, eq=False)
class _Hazard:
    """One profile's jumps of the cumulative hazard, their variances, and their gradients in the coefficients."""

    times: Floats
    jumps: Floats
    variances: Floats
    gradients: Floats


class CoxFit(Fit):
    """A fitted Cox model, as `coxph_lexis` returns it. `Transitions` takes it as a rate.

    Its curves hold the covariates of `newdata` fixed, as R's ``survfit`` does. If the formula reads the
    model's own time scale and `newdata` lacks that column, it follows the curve.
    """

    # True for a model that could only be fitted to covariates as they were at the start.
    _covariates_are_fixed = False

    def __init__(
        self,
        design: Design,
        estimates: Estimates,
        transitions: tuple[Transition, ...],
        goodness: Goodness,
        time_scale: str,
        strata: pd.DataFrame,
        baseline: Baseline,
    ) -> None:
        super().__init__(design, estimates, transitions, goodness)
        self._time_scale, self._strata, self._baseline = time_scale, strata, baseline

    @property
    def time_scale(self) -> str:
        """The time scale of the baseline hazard."""
        return self._time_scale

    def linear_predictor(self, newdata: Any) -> pd.Series:
        """The log hazard ratio of each row against a person whose design columns are all 0."""
        frame = as_frame(newdata, "newdata")
        return pd.Series(self._linear_predictor(frame), index=frame.index, name="linear_predictor", copy=False)

    def baseline_hazard(self) -> pd.DataFrame:
        """The cumulative hazard at each event time where all design columns are 0, by stratum."""
        base, tables = self._baseline, []
        for stratum in range(len(self._strata)):
            own = base.of_stratum(stratum)
            tables.append({"time": base.times[own], "estimate": np.cumsum(base.jumps[own]) * np.exp(-base.level)})
        return stack_groups(self._strata, tables)

    def cumulative_hazard(
        self, newdata: Any, at: Any = None, *, start: float | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The cumulative hazard of each row of `newdata`, with ``se`` and a Wald interval.

        It is read at the times `at`, by default at all event times, and counts from `start` on.
        """
        frame = as_frame(newdata, "newdata")
        curves = self._cumulated(frame, at, start)
        return stack_groups(frame, [{"time": t, **symmetric_columns(total, se, alpha)} for t, total, se in curves])

    def survival(
        self, newdata: Any, at: Any = None, *, start: float | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """exp(-`cumulative_hazard`), with ``se`` and an interval as R's ``survfit`` gives them."""
        frame, tables = as_frame(newdata, "newdata"), []
        for times, total, se in self._cumulated(frame, at, start):
            tables.append({"time": times, **probability_columns(np.exp(-total), np.exp(-total) * se, alpha)})
        return stack_groups(frame, tables)

    def residual_life(self, newdata: Any, at: Any, *, until: float, alpha: float = 0.05) -> pd.DataFrame:
        """The expected time without an event from each time in `at` to `until`, given none so far."""
        frame, times, tables = as_frame(newdata, "newdata"), residual_times(at, until), []
        self._baseline.coverage.warn_unless_covered(times.min(), until, self._time_scale)
        for hazard in self._hazards(frame, until):
            surviving = np.exp(-hazard.jumps)
            area, variance, slope = residual_life(
                hazard.times, surviving, hazard.variances, times, until, hazard.gradients
            )
            se = np.sqrt(variance + standard_errors(slope, self._estimates.covariance, area) ** 2)
            tables.append({"time": times, **symmetric_columns(area, se, alpha)})
        return stack_groups(frame, tables)

    def coarsen(self, step: float) -> CoxFit:
        """The fit with its baseline pooled to multiples of `step`, so that it holds no person's event time."""
        baseline = self._baseline.coarsened(positive_number(step, "step"))
        parts = (self._design, self._estimates, self._transitions, self._goodness, self._time_scale, self._strata)
        return CoxFit(*parts, baseline)

    def _cumulated(self, frame: pd.DataFrame, times: Any, start: float | None) -> Iterator[tuple[Floats, ...]]:
        coverage, origin = self._baseline.coverage, -np.inf if start is None else finite_number(start, "start")
        if times is not None:
            times = finite_values(times, "at")
            coverage.warn_unless_covered(coverage.starts[0] if start is None else start, times.max(), self._time_scale)
        for hazard in self._hazards(frame, -np.inf if times is None else times.max()):
            first = int(np.searchsorted(hazard.times, origin - TOLERANCE))
            at = hazard.times[first:] if times is None else times
            steps = np.maximum(steps_up_to(hazard.times, at) - first, 0)
            total, variance, slope = (
                np.cumsum(np.insert(part[first:], 0, 0, axis=0), axis=0)[steps]
                for part in (hazard.jumps, hazard.variances, hazard.gradients)
            )
            yield at, total, np.sqrt(variance + standard_errors(slope, self._estimates.covariance, total) ** 2)

    def _hazards(self, frame: pd.DataFrame, reach: float) -> Iterator[_Hazard]:
        base, moves = self._baseline, self._time_scale in set(self._design.columns) - set(frame.columns)
        if not len(frame):
            raise LexisError("newdata has no rows.")
        for row, stratum in enumerate(self._stratum_of(frame)):
            own, profile = base.of_stratum(stratum), pd.DataFrame(frame).iloc[[row]]
            if len(self._strata) > 1 and reach > (last := base.times[own].max(initial=-np.inf)) + TOLERANCE:
                name = self._strata.iloc[stratum].to_dict()
                warn(
                    f"The stratum {name} has no events after {self._time_scale} {last:.6g}, so its curve is flat there."
                )
            if moves:  # An event at a break belongs to the record that ends there.
                profile = profile.iloc[np.zeros(len(own), dtype=int)].assign(
                    **{self._time_scale: base.times[own] - 1e-7}
                )
            x, offset = self._design.matrix(Rows(profile))
            ratio = np.exp(x @ self._estimates.coefficients + offset - base.level)
            if np.isnan(ratio).any():
                raise LexisError(f"A covariate is missing in the row {frame.index[row]!r} of newdata.")
            jumps = ratio * base.jumps[own]
            gradients = jumps[:, None] * (x - base.means[base.mean_of[own]])
            yield _Hazard(base.times[own], jumps, ratio**2 * base.variances[own], gradients)

    def _stratum_of(self, frame: pd.DataFrame) -> Integers:
        names = list(self._strata.columns)
        if not names:
            return np.zeros(len(frame), dtype=np.intp)
        require_columns(frame, names, "for the strata of the Cox model")
        known = pd.MultiIndex.from_frame(self._strata.astype(object))
        stratum = known.get_indexer(pd.MultiIndex.from_frame(pd.DataFrame(frame[names])))
        if (stratum < 0).any():
            example = frame[names].iloc[int(stratum.argmin())].to_dict()
            raise LexisError(f"The Cox model has no stratum {example}.")
        return stratum

    def _heading(self) -> list[str]:
        strata = f"; {len(self._strata):,} strata" if len(self._strata) > 1 else ""
        return [
            self._title("Cox model"),
            f"{self._goodness.events:,.10g} events in {counted(self.nobs, 'row')} on {self._time_scale}{strata}; "
            f"log partial likelihood {self.llf:,.2f}",
        ]
