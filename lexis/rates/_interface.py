"""What a rate is, to users and to the engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from lexis._support.arithmetic import Arithmetic
from lexis._support.types import Floats
from lexis.followup._units import Unit
from lexis.rates._compiled import Component, Jumps

# Time scale to the lowest and highest value that a simulation can reach on it.
Ranges: TypeAlias = Mapping[str, tuple[float, float]]


class RangesInState(dict[str, tuple[float, float]]):
    """Ranges for a rate that serves one state, so that a condition on ``lex_Cst`` is known in advance."""

    def __init__(self, ranges: Ranges, state: pd.Categorical) -> None:
        super().__init__(ranges)
        self.state = state


# Type to the function that makes a rate of its objects. The registry fills it; the entry for `object` comes last.
ADAPTERS: dict[type, Callable[[Any], Any]] = {}


@runtime_checkable
class Rate(Protocol):
    """Anything with a `rate` method can serve a transition.

    It may also have `columns`, the names of the columns that it reads: it then gets only those.
    """

    def rate(self, frame: pd.DataFrame) -> Any:
        """The rate per unit of time for each row of current time scales, ``lex_Cst`` and covariates."""


class BaseRate(Arithmetic):
    """All that simulation and prediction ask of a rate. It is internal: users write a `Rate`.

    A new kind must have `rate`. It adds `compile` for speed, `summands` if it has a baseline of jumps, and
    `redrawn` with `rates_of` if it was fitted.

    Attributes
    ----------
    columns
        The columns that it reads, or None where it may read any.
    required
        Those of them that may not be missing.
    fixed_columns
        Those that were fitted as constant through follow-up.
    was_estimated
        Whether its numbers come from a fit whose uncertainty it does not hold.
    """

    columns: tuple[str, ...] | None = None
    required: tuple[str, ...] = ()
    fixed_columns: tuple[str, ...] = ()
    was_estimated = False

    def rate(self, frame: pd.DataFrame) -> Floats:
        """The rate per unit of time in each row."""
        raise NotImplementedError

    def in_unit(self, unit: Unit) -> BaseRate:
        """The rate for persons whose time is in this unit, where it was given dates, time spans or a unit."""
        return self

    def summands(self) -> list[tuple[BaseRate, Jumps | None]]:
        """The parts that race: each a rate, or a relative risk with the jumps that it multiplies."""
        return [(self, None)]

    def compile(self, ranges: Ranges) -> list[Component] | None:
        """The rate as a sum of components that the kernel can walk, or None if it has no such form."""
        return None

    def redrawn(self, draw: Callable[[Any], Any]) -> BaseRate:
        """The rate with each fit in it replaced by `draw(fit)`."""
        return self

    def rates_of(self, frame: pd.DataFrame, versions: Sequence[Any]) -> Floats:
        """The rates (across) of some redrawn versions of this one (down)."""
        return np.tile(self.rate(frame), (len(versions), 1))

    def hides_a_fit(self) -> bool:
        """Whether it wraps a fitted model that `redrawn` cannot reach."""
        return self.was_estimated

    def __add__(self, other: Any) -> Any:
        return as_rate(super().__add__(other))

    def __radd__(self, other: Any) -> Any:
        return as_rate(super().__radd__(other))

    def __mul__(self, ratio: Any) -> Any:
        return as_rate(super().__mul__(ratio))

    __rmul__ = __mul__


def as_rate(value: Any) -> BaseRate:
    """Any kind of rate as an object with the `Rate` protocol, which adds and multiplies."""
    if isinstance(value, BaseRate):
        return value
    kind = next(kind for kind in type(value).__mro__ if kind in ADAPTERS)
    adapted = ADAPTERS[kind](value)
    if isinstance(adapted, kind) and not isinstance(adapted, BaseRate):  # Its own adapter would loop.
        return ADAPTERS[object](adapted)
    return as_rate(adapted)
