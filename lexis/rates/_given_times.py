"""Dates and time spans in a rate. It is made before the unit of time is known, so it holds them in years."""

from typing import Any

import numpy as np

from lexis._support.types import Floats
from lexis.followup._units import Unit, as_times, days_in, origin_of

_MILLISECONDS_IN_A_YEAR = days_in("years") * 86_400_000


def converted(years: Any, kind: str, unit: Unit, what: str) -> Floats:
    """Times that were given as `kind`, which is what `kind_of` says, in the unit of the persons."""
    years = np.atleast_1d(years)
    if kind == "numbers" or unit in (None, "years"):
        return years
    ticks = np.rint((years - origin_of("years") * (kind == "dates")) * _MILLISECONDS_IN_A_YEAR)
    return as_times(
        ticks.astype(np.int64).astype("datetime64[ms]" if kind == "dates" else "timedelta64[ms]"), what, unit
    )
