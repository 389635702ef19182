"""What a rate is, to users and to the engine."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias, runtime_checkable

import pandas as pd

from lexis._support.arithmetic import Arithmetic
from lexis._support.types import Floats
from lexis.rates._compiled import Component

# Time scale to the lowest and highest value that a simulation can reach on it.
Ranges: TypeAlias = Mapping[str, tuple[float, float]]


@runtime_checkable
class Rate(Protocol):
    """Anything with a `rate` method can serve a transition.

    It may also have `columns`, the names of the columns that it reads: it then gets only those.
    """

    def rate(self, frame: pd.DataFrame) -> Any:
        """The rate per unit of time for each row of current time scales, ``lex_Cst`` and covariates."""


class BaseRate(Arithmetic):
    """A rate as the engine holds it. `columns` is None where it may read any column."""

    columns: tuple[str, ...] | None = None
    _required: tuple[str, ...] = ()

    def rate(self, frame: pd.DataFrame) -> Floats:
        """The rate per unit of time in each row."""
        raise NotImplementedError

    def _compile(self, ranges: Ranges) -> list[Component] | None:
        """The rate as a sum of components that the kernel can walk, or None if it has no such form."""
        return None
