"""Rates for `Transitions`: the `Rate` protocol, and the kinds that come with lexis."""

from lexis.rates._protocol import Rate
from lexis.rates._registry import as_rate, register_rate

__all__ = ["Rate", "as_rate", "register_rate"]
