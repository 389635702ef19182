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
    """A function of a time scale. `modifier` gives each person's column of `functions` and its weight."""

    scale: str
    functions: Piecewise
    modifier: Callable[[pd.DataFrame], tuple[Integers, Floats]] | None = None


@dataclass(frozen=True, eq=False)
class Component:
    """The rate exp(`constant` + `level` + `curves`). The callables read only `columns`."""

    constant: float = 0.0
    level: Callable[[pd.DataFrame], Floats] | None = None
    curves: tuple[Curve, ...] = ()
    columns: tuple[str, ...] = ()
