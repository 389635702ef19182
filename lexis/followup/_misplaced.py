"""Notice times that were meant for another scale or unit. Outside all follow-up they change nothing or everything."""

import numpy as np

from lexis._support.errors import warn
from lexis._support.types import Floats
from lexis.followup._calendar import DAYS_PER_YEAR
from lexis.followup._records import Records
from lexis.followup._scales import NOT_YEARS, TOLERANCE
from lexis.followup._units import days_in, origin_of


def warn_of_other_scale(records: Records, start: Floats, times: Floats, kind: str) -> None:
    """Warn of events that miss the follow-up, as dates do on an age. `kind` is what they were given as."""
    if kind == "numbers" and _warn_of_days(records, start, times):
        return
    some, ends_of_some = times[:: len(times) // 64 + 1], start[:1000] + records.duration[:1000]
    if not len(records) or ((some > np.fmin.reduce(start[:1000])) & (some < np.fmax.reduce(ends_of_some))).any():
        return  # The usual case, without a pass over millions of events.
    if not len(times := times[np.isfinite(times)]):
        return
    if kind == "numbers" and warn_of_years(records, start, times, "The times of the events"):
        return

    def distance(own: Floats, time: float) -> float:
        low, high = np.fmin.reduce(own), np.fmax.reduce(own + records.duration)
        return float(max(low - time, time - high, 0) / max(high - low, TOLERANCE))

    ends = times.min(), times.max()
    if min(distance(start, end) for end in ends) > 2 and distance(start, times.mean()) > 2:
        for name, other in records.times.items():
            if distance(other, times.mean()) < 1:
                warn(
                    f"The events, at {ends[0]:.6g} to {ends[1]:.6g}, lie far outside the follow-up on their time "
                    f"scale, but would fit {name!r}. Did you mean time_scale={name!r}?"
                )
                return
    is_calendar = np.fmax.reduce(start) > 1000 if origin_of(records.unit) else np.fmin.reduce(start) != 0
    if kind == "dates" and not is_calendar and ends[0] > np.fmax.reduce(start + records.duration):
        warn(
            "The times are dates, but their time scale is no calendar, and they all lie after the follow-up. "
            "Subtract the date at which the scale is 0, or choose another time_scale."
        )


def warn_of_years(records: Records, start: Floats, times: Floats, what: str) -> bool:
    """Warn of plain numbers that miss a scale in a shorter unit, but meet it if they are ages or years."""
    if records.unit != NOT_YEARS and days_in(records.unit) == DAYS_PER_YEAR:
        return False
    if not len(times := times[np.isfinite(times)]) or not len(start):
        return False
    # Where the unit is not known, a scale that starts so late is in days.
    year = DAYS_PER_YEAR / days_in("days" if records.unit == NOT_YEARS else records.unit)
    low, high = np.fmin.reduce(start), np.fmax.reduce(start + records.duration)
    are_ages = times.max() <= 150 and times.max() < low / 2 and low > 5 * year
    are_years = 1800 < times.min() <= times.max() < 2200 and (times.max() < low / 2 or times.min() > high)
    meant = (times - 1970 * are_years) * year
    if seem_years := bool((are_ages or are_years) and meant.min() <= high and meant.max() >= low):
        warn(
            f"{what}, {times.min():.6g} to {times.max():.6g}, look like years, but that time scale runs from {low:.6g} "
            f"to {high:.6g}. Give them in its unit{'' if records.unit == NOT_YEARS else ', or as dates or time spans'}."
        )
    return seem_years


def _warn_of_days(records: Records, start: Floats, times: Floats) -> bool:
    """Warn of numbers that mostly lie far beyond a scale in years, but meet it as days, or as SAS's or R's dates."""
    if records.unit not in (None, "years") or not len(start):
        return False
    some = np.unique(times[:: len(times) // 2000 + 1])  # A code for 'never', such as 9999, then counts once.
    some, rows = some[np.isfinite(some)], slice(None, None, len(start) // 2000 + 1)
    low, high = np.fmin.reduce(start[rows]), np.fmax.reduce(start[rows] + records.duration[rows])
    if len(some) < 5 or (usual := some[len(some) // 2]) <= high + 5 * (high - low):
        return False
    if seem_days := any(low <= origin + usual / DAYS_PER_YEAR <= high for origin in (0, 1960, 1970)):
        holding = (
            name
            for name, own in records.times.items()
            if np.fmin.reduce(own) <= usual <= np.fmax.reduce(own + records.duration)
        )
        other = next((f"If they are times on {name!r}, give time_scale={name!r}. If not: " for name in holding), "")
        warn(
            f"The times of the events, such as {usual:.6g}, look like days, but their time scale runs from about "
            f"{low:.6g} to {high:.6g}. {other}Divide days by 365.25, or give dates or time spans."
        )
    return seem_days
