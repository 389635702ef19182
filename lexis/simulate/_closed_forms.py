"""Intensities that invert in closed form: constant, Gompertz and Weibull, each times a level for each person."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis._support.types import Floats
from lexis.followup._scales import TOLERANCE
from lexis.rates._compiled import Component


@dataclass(frozen=True)
class Gompertz:
    """exp(level + `offset` + `slopes` times the scales at `places`). Without scales it is constant."""

    offset: float
    places: tuple[int, ...]
    slopes: tuple[float, ...]

    def times(self, level: Any, clocks: Floats, target: Floats) -> Floats:
        times, slope = target / self._rate(level, clocks), sum(self.slopes)
        return np.log1p(np.maximum(slope * times, -1)) / slope if slope else times

    def gathered(self, level: Any, clocks: Floats, length: Floats) -> Floats:
        slope = sum(self.slopes)
        return self._rate(level, clocks) * (np.expm1(np.minimum(slope * length, 700)) / slope if slope else length)

    def _rate(self, level: Any, clocks: Floats) -> Floats:
        lines = (slope * clocks[place] for place, slope in zip(self.places, self.slopes, strict=True))
        return _unless_infinite(np.exp(sum(lines, level + self.offset)))


@dataclass(frozen=True)
class Weibull:
    """exp(level + `offset`) times the scale at `place` to the power `shape` - 1."""

    offset: float
    place: int
    shape: float

    def times(self, level: Any, clocks: Floats, target: Floats) -> Floats:
        reach = np.log(target)  # The log of what the scale to the power `shape` must gain.
        reach -= _unless_infinite(level)
        reach += math.log(self.shape) - self.offset
        if not (clocks[self.place] != 0).any():
            return np.exp(np.multiply(reach, 1 / self.shape, out=reach), out=reach)
        start = self._start(clocks)
        gain = reach - self.shape * np.log(start)  # As a share of what it has, so that nothing cancels.
        near = start * np.expm1(np.log1p(np.exp(gain)) / self.shape)
        return np.where(gain > 36, np.exp(reach * (1 / self.shape)) - start, near)

    def gathered(self, level: Any, clocks: Floats, length: Floats) -> Floats:
        start = self._start(clocks)
        share = np.where(length == 0, 0, -np.expm1(-self.shape * np.log1p(length / start)))
        return np.exp(level + self.offset + self.shape * np.log(start + length)) / self.shape * share

    def _start(self, clocks: Floats) -> Floats:
        return np.where(clocks[self.place] < -TOLERANCE, np.nan, np.maximum(clocks[self.place], 0) + 0.0)


def closed_form(components: list[Component], scale_names: list[str]) -> Gompertz | Weibull | None:
    """The form of a single component, if it has one."""
    if len(components) != 1:
        return None
    offset, curves, powers = components[0].constant, components[0].curves, components[0].powers
    if powers:
        shape = 1 + sum(float(power.exponents[0]) for power in powers)
        is_plain = all(p.modifier is None and not p.may_be_missing and p.scale == powers[0].scale for p in powers)
        place = scale_names.index(powers[0].scale)
        return Weibull(offset, place, shape) if is_plain and not curves and shape > 0 else None
    if not all(curve.is_line for curve in curves):
        return None
    lines = [(*curve.functions.coefficients[0, 0, :2], curve.functions.origins[0]) for curve in curves]
    offset += sum(value - slope * origin for value, slope, origin in lines)
    return Gompertz(offset, tuple(scale_names.index(c.scale) for c in curves), tuple(line[1] for line in lines))


def _unless_infinite(values: Any) -> Any:
    finite = np.less(values, np.inf)
    return values if finite.all() else np.where(finite, values, np.nan)
