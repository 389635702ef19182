"""Sums of rates, and rates times hazard ratios."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.followup._units import Unit
from lexis.rates._after import After
from lexis.rates._compiled import Component, Jumps
from lexis.rates._function import Function
from lexis.rates._interface import BaseRate, Ranges


def _own_columns(part: BaseRate, frame: pd.DataFrame) -> pd.DataFrame:
    """A user's function gets a frame of its own, which it may change."""
    if not isinstance(part, Function):
        return frame
    return frame.copy() if part.columns is None else frame[list(part.columns)]


class _Combination(BaseRate):
    _combine: np.ufunc

    def __init__(self, parts: Sequence[BaseRate]) -> None:
        self.parts = tuple(parts)
        if all(part.columns is not None for part in parts):
            self.columns = tuple(dict.fromkeys(name for part in parts for name in part.columns or ()))
        self.fixed_columns = tuple(name for part in parts for name in part.fixed_columns)
        self.required = tuple(dict.fromkeys(name for part in parts for name in part.required))

    def rate(self, frame: pd.DataFrame) -> Floats:
        return self._combine.reduce([part.rate(_own_columns(part, frame)) for part in self.parts])

    def in_unit(self, unit: Unit) -> BaseRate:
        parts = tuple(part.in_unit(unit) for part in self.parts)
        return self if all(new is old for new, old in zip(parts, self.parts, strict=True)) else type(self)(parts)

    def redrawn(self, draw: Callable[[Any], Any]) -> BaseRate:
        return type(self)([part.redrawn(draw) for part in self.parts])

    def rates_of(self, frame: pd.DataFrame, versions: Sequence[Any]) -> Floats:
        parts = enumerate(self.parts)
        return self._combine.reduce(
            [p.rates_of(_own_columns(p, frame), [v.parts[k] for v in versions]) for k, p in parts]
        )

    def hides_a_fit(self) -> bool:
        return any(part.hides_a_fit() for part in self.parts)

    def _compiled_parts(self, ranges: Ranges) -> list[list[Component]] | None:
        compiled = [found for part in self.parts if (found := part.compile(ranges)) is not None]
        return compiled if len(compiled) == len(self.parts) else None


class Sum(_Combination):
    """Rates added."""

    _combine = np.add

    def compile(self, ranges: Ranges) -> list[Component] | None:
        parts = self._compiled_parts(ranges)
        return None if parts is None else [component for part in parts for component in part]

    def summands(self) -> list[tuple[BaseRate, Jumps | None]]:
        hazards = [hazard for part in self.parts for hazard in part.summands()]
        smooth = [rate for rate, jumps in hazards if jumps is None and not isinstance(rate, After)]
        pooled: list[tuple[BaseRate, Jumps | None]] = [(Sum(smooth), None)] if smooth else []
        return pooled + [(rate, jumps) for rate, jumps in hazards if jumps is not None or isinstance(rate, After)]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


class Product(_Combination):
    """A rate times a hazard ratio, which is given as any kind of rate."""

    _combine = np.multiply

    def compile(self, ranges: Ranges) -> list[Component] | None:
        parts = self._compiled_parts(ranges)
        return None if parts is None else [left.times(right) for left in parts[0] for right in parts[1]]

    def summands(self) -> list[tuple[BaseRate, Jumps | None]]:
        hazards: list[tuple[BaseRate, Jumps | None]] = []
        for left, left_jumps in self.parts[0].summands():
            for right, right_jumps in self.parts[1].summands():
                if isinstance(left, After) or isinstance(right, After):
                    raise LexisError(
                        "rates.after happens for certain, so it takes no hazard ratio. For some persons alone, "
                        "put the condition in the update, as in {'drug': 'Age < 80'}."
                    )
                if left_jumps and right_jumps:
                    raise LexisError("Two Cox models cannot be multiplied: each has a baseline hazard of its own.")
                hazards.append((Product([left, right]), left_jumps or right_jumps))
        return hazards

    def __repr__(self) -> str:
        return " * ".join(f"({part!r})" for part in self.parts)
