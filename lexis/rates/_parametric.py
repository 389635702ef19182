"""Weibull and Gompertz rates, for figures taken from the literature."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, finite_number, positive_number, require_columns
from lexis._support.types import Floats
from lexis.followup._scales import TOLERANCE
from lexis.formula._piecewise import Piecewise
from lexis.rates._compiled import Component, Curve
from lexis.rates._interface import BaseRate, Ranges
from lexis.rates._tabulate import cubics_between


def weibull(shape: float, scale: float, *, time_scale: str) -> BaseRate:
    """The rate whose cumulative intensity is ``(t / scale) ** shape``, as in R's ``dweibull``.

    Examples
    --------
    >>> lx.rates.weibull(2, 10, time_scale="t_Ill").rate(pd.DataFrame({"t_Ill": [5]}))
    array([0.1])
    """
    return Weibull(positive_number(shape, "shape"), positive_number(scale, "scale"), time_scale)


def gompertz(shape: float, rate: float, *, time_scale: str) -> BaseRate:
    """The rate ``rate * exp(shape * t)``, as in the flexsurv package."""
    return Gompertz(finite_number(shape, "shape"), positive_number(rate, "rate"), time_scale)


class _OfOneScale(BaseRate):
    time_scale: str

    def __post_init__(self) -> None:
        self.columns = self.required = (self.time_scale,)

    def _times(self, frame: pd.DataFrame) -> Floats:
        require_columns(frame, [self.time_scale])
        return as_floats(frame[self.time_scale], f"The time scale {self.time_scale!r}")


@dataclass(eq=False)
class Weibull(_OfOneScale):
    shape: float
    scale: float
    time_scale: str

    def rate(self, frame: pd.DataFrame) -> Floats:
        with np.errstate(all="ignore"):
            times = self._times(frame)
            return np.where(times < 0, np.nan, self.shape / self.scale * (times / self.scale) ** (self.shape - 1))

    def compile(self, ranges: Ranges) -> list[Component] | None:
        if self.time_scale not in ranges or self.shape < 0.1:
            return None
        # The log rate is singular at 0. A first piece with the right, tiny mass stands in for it there,
        # and then the pieces widen as far as the mass that they carry allows.
        end = max(ranges[self.time_scale][1], TOLERANCE)
        reference = min(self.scale, end)
        edges = [reference * 1e-7 ** (1 / self.shape)]
        while edges[-1] < end:
            mass = min(edges[-1] / reference, 1.0) ** self.shape
            edges.append(edges[-1] * (1 + min(0.2 * mass**-0.25, 2.0) / max(self.shape / 1.5, 1)))
        breaks, factor = np.array(edges), np.log(self.shape / self.scale)
        inner = cubics_between(lambda t: factor + (self.shape - 1) * np.log(t / self.scale), breaks)
        first = self.shape * np.log(edges[0] / self.scale) - np.log(edges[0])
        coefficients = np.vstack([[np.nan, 0, 0, 0], [first, 0, 0, 0], inner])[:, None]
        functions = Piecewise(np.append(-TOLERANCE, breaks[:-1]), np.append([0, 0], breaks[:-1]), coefficients)
        return [Component(curves=(Curve(self.time_scale, functions),))]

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
