"""Gauss's rule, and a bound on its error from the values at its nodes."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from lexis._support.types import Floats

_RADII = np.array([2.5, 5, 9, 16])


@dataclass(frozen=True, eq=False)
class Rule:
    """The rule on (0, 1), with the matrix from values at its nodes to Legendre coefficients.

    The relative error for exp(f) is at most about max |exp(f)| / r ** (2 * nodes) on the ellipse of any radius r about
    the panel. `growth` bounds f there, by the sizes of its coefficients: a row for each radius, and last for the panel
    itself. `decay` is the log of the divisor.
    """

    shares: Floats
    weights: Floats
    to_legendre: Floats
    growth: Floats
    decay: Floats

    def log_error(self, series: Floats) -> Floats:
        """The bound for each panel (across), from the Legendre coefficients of f."""
        return np.minimum((self.growth[:-1] @ np.abs(series) - self.decay[:, None]).min(axis=0), 0)

    @property
    def tables(self) -> tuple[Floats, ...]:
        """What the kernel takes."""
        return self.shares, np.sqrt(self.weights), self.to_legendre, self.growth, self.decay


@functools.cache
def gauss(count: int) -> Rule:
    nodes, weights = legendre.leggauss(count)
    growth = legendre.legvander(np.append((_RADII + 1 / _RADII) / 2, 1), count - 1) * (np.arange(count) > 0)
    to_legendre = np.ascontiguousarray(np.linalg.inv(legendre.legvander(nodes, count - 1)), dtype=np.float64)
    growth = np.ascontiguousarray(growth)
    return Rule((nodes + 1) / 2, weights / 2, to_legendre, growth, 2 * count * np.log(_RADII))
