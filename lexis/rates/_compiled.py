"""The form of a rate that the compiled kernel walks.

A component's log rate is a level for each person, plus piecewise cubics of one time scale each, products of two
such, and multiples of a scale's logarithm. The callables get the persons as they enter a state, and must pickle.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import pandas as pd

from lexis._support.types import Floats, Integers
from lexis.formula._piecewise import Piecewise

# Gives each person's choice among the columns of a curve or power, and the weight of that column.
Modifier: TypeAlias = Callable[[pd.DataFrame], tuple[Integers, Floats]]


class OfColumns(partial[Any]):
    """A level or modifier that takes a dict of series in place of a data frame, which is far quicker to make."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A function of a time scale. `modifier` gives each person's column of `functions` and its weight.

    For a table, the `bands` of further scales, each a name with its breaks, choose among further columns.
    `missing` has the columns' values where the scale is missing. A curve that `multiplies` is the first factor of a
    product with the next curve, and the weight counts once.
    """

    scale: str
    functions: Piecewise
    modifier: Modifier | None = None
    bands: tuple[tuple[str, Floats], ...] = ()
    missing: Floats | None = None
    multiplies: bool = False

    @property
    def is_line(self) -> bool:
        """Whether it is one straight line, the same for everybody."""
        is_plain = self.modifier is None and self.missing is None and not self.multiplies
        return is_plain and not len(self.functions.breaks) and not self.functions.coefficients[:, :, 2:].any()


@dataclass(frozen=True, eq=False)
class Power:
    """The rate's factor ``scale ** exponent``, which may be infinite at 0. A missing scale may count as 1."""

    scale: str
    exponents: Floats
    modifier: Modifier | None = None
    may_be_missing: bool = False


@dataclass(frozen=True, eq=False)
class Component:
    """The rate exp(`constant` + `levels` + `curves`) times its `powers`. The callables read only `columns`."""

    constant: float = 0.0
    levels: tuple[Callable[[pd.DataFrame], Floats], ...] = ()
    curves: tuple[Curve, ...] = ()
    columns: tuple[str, ...] = ()
    powers: tuple[Power, ...] = ()

    def times(self, other: Component) -> Component:
        """The product of the two rates."""
        return Component(
            self.constant + other.constant,
            self.levels + other.levels,
            self.curves + other.curves,
            self.columns + other.columns,
            self.powers + other.powers,
        )


@dataclass(frozen=True, eq=False)
class Jumps:
    """A baseline hazard that acts only at its `times`. Those of stratum `s` start at `bounds[s]`.

    `last_exits` has, for each stratum, the time until which somebody was at risk.
    """

    scale: str
    times: Floats
    sizes: Floats
    bounds: Integers
    stratum: Callable[[pd.DataFrame], Integers]
    columns: tuple[str, ...]
    first_entry: float
    last_exits: Floats
