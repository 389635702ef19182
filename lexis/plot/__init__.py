"""Figures. Each function takes ``ax=`` and returns the axes."""

from lexis.plot._lines import curves, rates
from lexis.plot._stacked import stacked

__all__ = ["curves", "rates", "stacked"]
