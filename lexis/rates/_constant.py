"""A number as a rate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.rates._compiled import Component
from lexis.rates._interface import BaseRate, Ranges


@dataclass(frozen=True, eq=False)
class Constant(BaseRate):
    """The same rate for everybody, at all times."""

    value: float
    columns = ()

    def __post_init__(self) -> None:
        if not 0 <= self.value < np.inf:
            problem = "negative" if self.value < 0 else "NaN" if np.isnan(self.value) else "infinite"
            raise LexisError(f"The rate is {problem}: it must be a finite number of 0 or more, not {self.value}.")

    def rate(self, frame: pd.DataFrame) -> Floats:
        return np.full(len(frame), self.value)

    def compile(self, ranges: Ranges) -> list[Component]:
        return [Component(float(np.log(self.value)) if self.value else -np.inf)]

    def __repr__(self) -> str:
        return f"{self.value:g}"
