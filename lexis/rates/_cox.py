"""A Cox fit as a rate: a relative risk, which may change with time, times the baseline's jumps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.fit.cox._fit import CoxFit
from lexis.followup._scales import TOLERANCE
from lexis.rates._compiled import Component, Jumps
from lexis.rates._fitted import linear_predictors
from lexis.rates._interface import BaseRate, Ranges
from lexis.rates._log_linear import compile_predictor


@dataclass(eq=False)
class CoxRate(BaseRate):
    """The fit's hazard."""

    fit: CoxFit

    def __post_init__(self) -> None:
        design, own = self.fit._design, (self.fit.time_scale, *self.fit._strata.columns)
        self.columns = tuple(dict.fromkeys(design.columns + own))
        self.required = tuple(dict.fromkeys(design.required + own))

    def rate(self, frame: pd.DataFrame) -> Floats:
        raise LexisError("A Cox model's hazard acts at its event times alone, so it has no rate at a given time.")

    def redrawn(self, draw: Callable[[Any], Any]) -> BaseRate:
        return CoxRate(draw(self.fit))

    def summands(self) -> list[tuple[BaseRate, Jumps | None]]:
        fit, base = self.fit, self.fit._baseline
        bounds = np.pad(base.bounds, (0, len(fit._strata) + 1 - len(base.bounds)), mode="edge")
        first = float(base.coverage.starts[0])
        # Events at the very first entry belong to those who start there, and a walk meets only what lies ahead.
        times = np.maximum(base.times, first + 2 * TOLERANCE)
        last = np.array([base.coverage_of(k).stops.max(initial=first) for k in range(len(bounds) - 1)])
        jumps = Jumps(fit.time_scale, times, base.jumps, bounds, fit._stratum_of, tuple(fit._strata), first, last)
        return [(_RelativeRisk(fit), jumps)]

    def __repr__(self) -> str:
        return f"Cox fit of {self.fit.formula} on {self.fit.time_scale}"


@dataclass(eq=False)
class _RelativeRisk(BaseRate):
    fit: CoxFit

    def __post_init__(self) -> None:
        self.columns, self.required = self.fit._design.columns, self.fit._design.required

    def rate(self, frame: pd.DataFrame) -> Floats:
        return np.exp(self.fit._linear_predictor(frame) - self.fit._baseline.level)

    def rates_of(self, frame: pd.DataFrame, versions: Sequence[Any]) -> Floats:
        return np.exp(linear_predictors(frame, [version.fit for version in versions]) - self.fit._baseline.level)

    def compile(self, ranges: Ranges) -> list[Component] | None:
        fit = self.fit
        component = compile_predictor(fit._design, fit._estimates.coefficients, -fit._baseline.level, ranges)
        return None if component is None else [component]
