"""Sums of rates, and rates times hazard ratios."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.rates._compiled import Component, Jumps
from lexis.rates._protocol import BaseRate, Ranges


class _Combination(BaseRate):
    def __init__(self, parts: Sequence[BaseRate]) -> None:
        self.parts = tuple(parts)
        if all(part.columns is not None for part in parts):
            self.columns = tuple(dict.fromkeys(name for part in parts for name in part.columns or ()))
        self._required = tuple(dict.fromkeys(name for part in parts for name in part._required))

    def _values(self, frame: pd.DataFrame) -> list[Floats]:
        return [part.rate(frame.copy() if part.columns is None else frame[list(part.columns)]) for part in self.parts]

    def _compiled_parts(self, ranges: Ranges) -> list[list[Component]] | None:
        compiled = [found for part in self.parts if (found := part._compile(ranges)) is not None]
        return compiled if len(compiled) == len(self.parts) else None


class Sum(_Combination):
    """Rates added."""

    def rate(self, frame: pd.DataFrame) -> Floats:
        return np.sum(self._values(frame), axis=0)

    def _compile(self, ranges: Ranges) -> list[Component] | None:
        parts = self._compiled_parts(ranges)
        return None if parts is None else [component for part in parts for component in part]

    def _hazards(self) -> list[tuple[BaseRate, Jumps | None]]:
        hazards = [hazard for part in self.parts for hazard in part._hazards()]
        smooth = [rate for rate, jumps in hazards if jumps is None]
        pooled: list[tuple[BaseRate, Jumps | None]] = [(Sum(smooth), None)] if smooth else []
        return pooled + [hazard for hazard in hazards if hazard[1] is not None]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


class Product(_Combination):
    """A rate times a hazard ratio, which is given as any kind of rate."""

    def rate(self, frame: pd.DataFrame) -> Floats:
        return np.prod(self._values(frame), axis=0)

    def _compile(self, ranges: Ranges) -> list[Component] | None:
        parts = self._compiled_parts(ranges)
        return None if parts is None else [left.times(right) for left in parts[0] for right in parts[1]]

    def _hazards(self) -> list[tuple[BaseRate, Jumps | None]]:
        hazards: list[tuple[BaseRate, Jumps | None]] = []
        for left, left_jumps in self.parts[0]._hazards():
            for right, right_jumps in self.parts[1]._hazards():
                if left_jumps and right_jumps:
                    raise LexisError("Two Cox models cannot be multiplied: each has a baseline hazard of its own.")
                hazards.append((Product([left, right]), left_jumps or right_jumps))
        return hazards

    def __repr__(self) -> str:
        return " * ".join(f"({part!r})" for part in self.parts)
