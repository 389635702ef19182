"""Sums and multiples of rates. Fits take part too, so this lies below both `fit` and `rates`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


class Arithmetic:
    """Lets a rate add to another rate, and multiply by a hazard ratio."""

    __array_ufunc__ = None  # So that a numpy number on the left defers to these methods.

    def __add__(self, other: Any) -> Added:
        return Added((self, other))

    def __radd__(self, other: Any) -> Added:
        return Added((other, self))

    def __mul__(self, ratio: Any) -> Multiplied:
        return Multiplied(self, ratio)

    def __rmul__(self, ratio: Any) -> Multiplied:
        return Multiplied(self, ratio)


@dataclass(frozen=True, eq=False)
class Added(Arithmetic):
    """Rates to add."""

    parts: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Multiplied(Arithmetic):
    """A rate, and the hazard ratio to multiply it by."""

    base: Any
    ratio: Any
