"""An own fit of a rate, by `glm_lexis` or `fit_rate`, as a rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.types import Floats
from lexis.fit._result import Fit
from lexis.fit.continuous._fit import RateFit
from lexis.fit.poisson._counts import LINKS
from lexis.fit.poisson._glm import PoissonFit
from lexis.formula._rows import Rows
from lexis.rates._compiled import Component
from lexis.rates._interface import BaseRate, Ranges
from lexis.rates._log_linear import compile_predictor


@dataclass(eq=False)
class Fitted(BaseRate):
    """The fit's predicted rate, per unit of time."""

    fit: PoissonFit

    def __post_init__(self) -> None:
        self.columns, self.required = self.fit._design.columns, self.fit._design.required

    def rate(self, frame: pd.DataFrame) -> Floats:
        return self.fit.predict(frame).to_numpy()

    def redrawn(self, draw: Callable[[Any], Any]) -> BaseRate:
        return Fitted(draw(self.fit))

    def rates_of(self, frame: pd.DataFrame, versions: Sequence[Any]) -> Floats:
        rates = LINKS[self.fit._link].inverse(linear_predictors(frame, [version.fit for version in versions]))
        return rates / self.fit._scale

    def compile(self, ranges: Ranges) -> list[Component] | None:
        fit = self.fit
        if fit._link != "log":
            return None
        component = compile_predictor(fit._design, fit._estimates.coefficients, -np.log(fit._scale), ranges)
        if component is not None and not fit._estimates.kept.all():
            component = component.times(Component(levels=(self._check_estimable,), columns=fit._design.columns))
        return None if component is None else [component]

    def _check_estimable(self, frame: pd.DataFrame) -> Floats:
        """With aliased columns, warn as `predict` does of persons whose rate the data cannot determine."""
        self.fit._matrix(frame)
        return np.zeros(len(frame))

    def __repr__(self) -> str:
        return f"{'Continuous' if isinstance(self.fit, RateFit) else 'Poisson'} fit of {self.fit.formula}"


def linear_predictors(frame: pd.DataFrame, fits: Sequence[Fit]) -> Floats:
    """The linear predictors (across) of fits that share a design (down)."""
    matrix, offset = fits[0]._design.matrix(Rows(frame))
    return np.array([fit._estimates.coefficients for fit in fits]) @ matrix.T + offset
