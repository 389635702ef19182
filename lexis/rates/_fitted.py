"""An own Poisson fit as a rate."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from lexis._support.types import Floats
from lexis.fit._glm import PoissonFit
from lexis.rates._compiled import Component
from lexis.rates._log_linear import compile_predictor
from lexis.rates._protocol import BaseRate, Ranges


@dataclass(eq=False)
class Fitted(BaseRate):
    """The fit's predicted rate, per unit of time."""

    fit: PoissonFit

    def __post_init__(self) -> None:
        self.columns, self._required = self.fit._design.columns, self.fit._design.required

    def rate(self, frame: pd.DataFrame) -> Floats:
        return self.fit.predict(frame).to_numpy()

    def _compile(self, ranges: Ranges) -> list[Component] | None:
        fit = self.fit
        if fit._link != "log":
            return None
        component = compile_predictor(fit._design, fit._estimates.coefficients, -np.log(fit._scale), ranges)
        return None if component is None else [with_estimability_check(component, fit)]

    def __repr__(self) -> str:
        return f"Poisson fit of {self.fit.formula}"


def with_estimability_check(component: Component, fit: PoissonFit) -> Component:
    """With aliased columns, warn as `predict` does of persons whose rate the data cannot determine."""
    if fit._estimates.kept.all():
        return component
    return replace(component, level=partial(_checked_level, component, fit), columns=fit._design.columns)


def _checked_level(component: Component, fit: PoissonFit, frame: pd.DataFrame) -> Floats:
    fit._matrix(frame)
    return np.zeros(len(frame)) if component.level is None else component.level(frame)
