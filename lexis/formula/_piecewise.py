"""Piecewise cubic functions: the one form in which splines are stored, evaluated and compiled."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lexis._support.types import Floats


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Several piecewise cubics on the same `breaks`.

    Piece `p` reaches from `breaks[p - 1]` up to `breaks[p]`, and the outer pieces are unbounded. On it,
    column `k` is the polynomial in `x - origins[p]` with the rising powers `coefficients[p, k]`.
    """

    breaks: Floats
    origins: Floats
    coefficients: Floats

    def __post_init__(self) -> None:
        pieces = len(self.breaks) + 1
        if self.origins.shape != (pieces,) or self.coefficients.shape[::2] != (pieces, 4):
            raise ValueError("the breaks and coefficients of a spline do not match")

    @property
    def width(self) -> int:
        return self.coefficients.shape[1]

    def __call__(self, x: Floats) -> Floats:
        from lexis.formula._piecewise_kernel import evaluate

        out = np.empty((self.width, len(x)))
        parts = (self.breaks, self.origins, self.coefficients, x)
        evaluate(*(np.require(part, np.float64, ["C", "W"]) for part in parts), out)
        return out.T

    def combined(self, weights: Floats) -> Piecewise:
        """The functions `self(x) @ weights`."""
        return replace(self, coefficients=np.einsum("pkd,kj->pjd", self.coefficients, weights, order="C"))

    def less_line(self, level: Floats, slope: Floats) -> Piecewise:
        """The functions less `level + slope * x`."""
        coefficients = self.coefficients.copy()
        coefficients[:, :, 0] -= level + np.outer(self.origins, slope)
        coefficients[:, :, 1] -= slope
        return replace(self, coefficients=coefficients)
