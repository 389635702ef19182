"""Weibull and Gompertz rates, for figures taken from the literature."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, finite_number, positive_number, require_columns
from lexis._support.types import Floats
from lexis.followup._units import Unit, as_times, kind_of, time_length
from lexis.formula._piecewise import Piecewise
from lexis.rates._compiled import Component, Curve, Power
from lexis.rates._given_times import converted
from lexis.rates._interface import BaseRate, Ranges


def weibull(shape: float, scale: Any, *, time_scale: str) -> BaseRate:
    """The rate whose cumulative intensity is ``(t / scale) ** shape``, as in R's ``dweibull``.

    `scale` may be a time span.

    Examples
    --------
    >>> lx.rates.weibull(2, 10, time_scale="t_Ill").rate(pd.DataFrame({"t_Ill": [5]}))
    array([0.1])
    """
    return Weibull(positive_number(shape, "shape"), time_length(scale, "scale"), time_scale, kind_of(scale))


def gompertz(shape: float, rate: float, *, time_scale: str) -> BaseRate:
    """The rate ``rate * exp(shape * t)``, as in the flexsurv package."""
    return Gompertz(finite_number(shape, "shape"), positive_number(rate, "rate"), time_scale)


class _OfOneScale(BaseRate):
    time_scale: str

    def __post_init__(self) -> None:
        self.columns = self.required = (self.time_scale,)

    def _times(self, frame: pd.DataFrame) -> Floats:
        frame = as_frame(frame, "frame")
        require_columns(frame, [self.time_scale])
        return as_times(frame[self.time_scale], f"The time scale {self.time_scale!r}")


@dataclass(eq=False)
class Weibull(_OfOneScale):
    shape: float
    scale: float
    time_scale: str
    kind: str = "numbers"

    def in_unit(self, unit: Unit) -> BaseRate:
        return Weibull(self.shape, float(converted(self.scale, self.kind, unit, "The scale")[0]), self.time_scale)

    def rate(self, frame: pd.DataFrame) -> Floats:
        with np.errstate(all="ignore"):
            times = self._times(frame)
            return np.where(times < 0, np.nan, self.shape / self.scale * (times / self.scale) ** (self.shape - 1))

    def compile(self, ranges: Ranges) -> list[Component] | None:
        power = Power(self.time_scale, np.array([self.shape - 1]))
        constant = np.log(self.shape) - self.shape * np.log(self.scale)
        return [Component(constant, powers=(power,))] if self.time_scale in ranges else None

    def __repr__(self) -> str:
        return f"Weibull in {self.time_scale}, shape {self.shape:g}, scale {self.scale:g}"


@dataclass(eq=False)
class Gompertz(_OfOneScale):
    shape: float
    level: float
    time_scale: str

    def rate(self, frame: pd.DataFrame) -> Floats:
        return np.exp(np.log(self.level) + self.shape * self._times(frame))

    def compile(self, ranges: Ranges) -> list[Component] | None:
        line = Piecewise(np.empty(0), np.zeros(1), np.array([[[np.log(self.level), self.shape, 0, 0]]]))
        return [Component(curves=(Curve(self.time_scale, line),))] if self.time_scale in ranges else None

    def __repr__(self) -> str:
        return f"Gompertz in {self.time_scale}, shape {self.shape:g}, rate {self.level:g}"
