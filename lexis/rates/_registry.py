"""Which objects are rates, and how each becomes one."""

import numbers
from collections.abc import Callable
from typing import Any

from lexis._support.arithmetic import Added, Multiplied
from lexis._support.errors import LexisError
from lexis.fit.cox._fit import CoxFit
from lexis.fit.poisson._glm import PoissonFit
from lexis.rates._combined import Product, Sum
from lexis.rates._constant import Constant
from lexis.rates._cox import CoxRate
from lexis.rates._fitted import Fitted
from lexis.rates._function import Function
from lexis.rates._interface import ADAPTERS, BaseRate, as_rate
from lexis.rates._statsmodels import from_statsmodels, is_statsmodels_result


def register_rate(type: type, adapter: Callable[[Any], Any]) -> None:
    """Let objects of a new type, and of its subclasses, serve as rates.

    `adapter` gets such an object and returns anything that is a rate already, most often a callable.

    Examples
    --------
    >>> class MeanTime:
    ...     years = 4
    >>> lx.register_rate(MeanTime, lambda mean: 1 / mean.years)
    >>> lx.Transitions({"Ill": {"Well": MeanTime()}})
    Transitions
      Ill -> Well: 0.25
    """
    if not hasattr(type, "__mro__") or not callable(adapter):
        raise LexisError("register_rate takes a class, and a function that turns its objects into rates.")
    ADAPTERS[type] = adapter


def _by_interface(value: Any) -> BaseRate:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return Constant(float(value))
    if is_statsmodels_result(value):
        return Fitted(from_statsmodels(value))
    if type(value).__module__.startswith("lifelines."):
        raise LexisError("A lifelines model needs its time scale. Pass it through rates.from_lifelines.")
    if callable(getattr(value, "rate", None)):
        return Function(value.rate, getattr(value, "columns", None))
    if callable(value):
        return Function(value)
    raise LexisError(
        f"A {type(value).__name__} is not a rate. Give a number, a fitted model or a function of a data "
        "frame, or teach lexis the type with register_rate."
    )


ADAPTERS.update(
    {
        PoissonFit: Fitted,
        CoxFit: CoxRate,
        Added: lambda added: Sum([as_rate(part) for part in added.parts]),
        Multiplied: lambda multiplied: Product([as_rate(multiplied.base), as_rate(multiplied.ratio)]),
        object: _by_interface,
    }
)
