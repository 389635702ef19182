"""Rates for `Transitions`. Any two add with ``+``, and ``*`` multiplies one by a hazard ratio."""

from lexis.rates._after import after
from lexis.rates._interface import Rate, as_rate
from lexis.rates._lifelines import from_lifelines
from lexis.rates._parametric import gompertz, weibull
from lexis.rates._registry import register_rate
from lexis.rates._table import from_table, piecewise

__all__ = [
    "Rate",
    "after",
    "as_rate",
    "from_lifelines",
    "from_table",
    "gompertz",
    "piecewise",
    "register_rate",
    "weibull",
]
