"""The form of a rate that the compiled kernel walks.

A component's log rate is a level for each person plus piecewise cubics of one time scale each. The
callables get the persons as they enter a state, and must pickle.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from lexis._support.types import Floats, Integers
from lexis.formula._piecewise import Piecewise


@dataclass(frozen=True, eq=False)
class Curve:
    """A function of a time scale. `modifier` gives each person's column of `functions` and its weight.

    For a table, the `bands` of further scales, each a name with its breaks, choose among further columns.
    """

    scale: str
    functions: Piecewise
    modifier: Callable[[pd.DataFrame], tuple[Integers, Floats]] | None = None
    bands: tuple[tuple[str, Floats], ...] = ()


@dataclass(frozen=True, eq=False)
class Component:
    """The rate exp(`constant` + `levels` + `curves`). The callables read only `columns`."""

    constant: float = 0.0
    levels: tuple[Callable[[pd.DataFrame], Floats], ...] = ()
    curves: tuple[Curve, ...] = ()
    columns: tuple[str, ...] = ()

    def times(self, other: Component) -> Component:
        """The product of the two rates."""
        constant, columns = self.constant + other.constant, self.columns + other.columns
        return Component(constant, self.levels + other.levels, self.curves + other.curves, columns)


@dataclass(frozen=True, eq=False)
class Jumps:
    """A baseline hazard that acts only at its `times`. Those of stratum `s` start at `bounds[s]`."""

    scale: str
    times: Floats
    sizes: Floats
    bounds: Integers
    stratum: Callable[[pd.DataFrame], Integers]
    columns: tuple[str, ...]
    first_entry: float
