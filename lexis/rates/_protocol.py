"""What a rate is, to users and to the engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from lexis._support.arithmetic import Arithmetic
from lexis._support.types import Floats
from lexis.rates._compiled import Component, Jumps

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
    _was_estimated = False
    _at_baseline: tuple[str, ...] = ()  # Columns that were fitted as constant through follow-up.

    def rate(self, frame: pd.DataFrame) -> Floats:
        """The rate per unit of time in each row."""
        raise NotImplementedError

    def __add__(self, other: Any) -> Any:
        return _resolved(super().__add__(other))

    def __radd__(self, other: Any) -> Any:
        return _resolved(super().__radd__(other))

    def __mul__(self, ratio: Any) -> Any:
        return _resolved(super().__mul__(ratio))

    __rmul__ = __mul__

    def _compile(self, ranges: Ranges) -> list[Component] | None:
        """The rate as a sum of components that the kernel can walk, or None if it has no such form."""
        return None

    def _redrawn(self, draw: Callable[[Any], Any]) -> BaseRate:
        """The rate with each fit in it replaced by `draw(fit)`."""
        return self

    def _fits(self) -> list[Any]:
        """The fits that `_redrawn` reaches."""
        found: list[Any] = []

        def note(fit: Any) -> Any:
            found.append(fit)
            return fit

        self._redrawn(note)
        return found

    def _compare(self, frame: pd.DataFrame, versions: Sequence[Any]) -> Floats:
        """The rates (across) of some redrawn versions of this one (down)."""
        return np.tile(self.rate(frame), (len(versions), 1))

    def _hides_a_fit(self) -> bool:
        """Whether it wraps a fitted model that `_redrawn` cannot reach."""
        return self._was_estimated

    def _hazards(self) -> list[tuple[BaseRate, Jumps | None]]:
        """The summands to simulate: each a rate, or a relative risk with the jumps that it multiplies."""
        return [(self, None)]


def _resolved(combination: Any) -> BaseRate:
    from lexis.rates._registry import as_rate

    return as_rate(combination)
