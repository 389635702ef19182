"""Who is at risk at which event time: what the Cox model and the product-limit estimators share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lexis._support.errors import warn
from lexis._support.types import Booleans, Floats, Integers
from lexis.followup._event_times import PersonCodes, place_rows
from lexis.followup._scales import TOLERANCE

_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Row `i` is at risk at the event times `times[low[i]:high[i]]`, and its own event is at the last.

    `times` holds each stratum's event times in turn, and those of stratum `s` start at `bounds[s]`.
    """

    times: Floats
    bounds: Integers
    low: Integers
    high: Integers
    coverage: Coverage
    by_stratum: Coverage | None


@dataclass(frozen=True, eq=False)
class Coverage:
    """The spans of time in which anybody is at risk, in order. With `strata`, those of each stratum in turn."""

    starts: Floats
    stops: Floats
    strata: Integers | None = None

    @classmethod
    def of(cls, entry: Floats, exit: Floats, stratum: Integers | None = None) -> Coverage:
        """The union of some spans."""
        opens = np.append(True, np.abs(entry[1:] - exit[:-1]) > _ROUNDING)
        if stratum is not None:
            opens[1:] |= stratum[1:] != stratum[:-1]
        # Rows that carry on from the one before are joined first, which leaves little to sort.
        entry, exit = entry[opens], exit[np.append(opens[1:], True)]
        if stratum is None:
            entry, exit, strata = np.sort(entry), np.sort(exit), None
            apart = entry[1:] > exit[:-1] + _ROUNDING
        else:
            strata = stratum[opens]
            shift = strata * 2 * (exit.max() - entry.min() + 1)
            order = np.argsort(entry + shift)
            entry, exit, strata = entry[order], exit[np.argsort(exit + shift)], strata[order]
            apart = (entry[1:] > exit[:-1] + _ROUNDING) | (strata[1:] != strata[:-1])
        first = np.append(True, apart)
        return cls(entry[first], exit[np.append(apart, True)], None if strata is None else strata[first])

    def rounded(self, step: float) -> Coverage:
        """Widened to multiples of `step`."""
        starts, stops = np.floor(self.starts / step + 1e-9) * step, np.ceil(self.stops / step - 1e-9) * step
        return Coverage.of(starts, stops, self.strata)

    def widest_gap(self, low: float, high: float) -> tuple[float, float] | None:
        """The longest span without data between `low` and `high`; None if all of them add up to little."""
        gap_starts = np.maximum(np.append(-np.inf, self.stops), low)
        gap_stops = np.minimum(np.append(self.starts, np.inf), high)
        widths = np.maximum(gap_stops - gap_starts, 0)
        if widths.sum() <= max(0.002 * (high - low), TOLERANCE):
            return None
        return float(gap_starts[widths.argmax()]), float(gap_stops[widths.argmax()])

    def warn_unless_covered(self, low: float, high: float, scale: str, group: str = "") -> None:
        """Warn where a curve from `low` to `high` crosses a notable span without data."""
        if gap := self.widest_gap(low, high):
            warn(
                f"Nobody{group} is at risk from {scale} {gap[0]:.6g} to {gap[1]:.6g}, "
                "so the estimate takes it that nothing happens there."
            )


def find_risk_sets(
    entry: Floats, exit: Floats, event: Booleans, stratum: Integers | None = None, persons: PersonCodes | None = None
) -> RiskSets:
    """Place rows among the distinct event times, as `place_rows` does, and note where anybody is at risk."""
    places = place_rows(entry, exit, event, stratum, persons)
    if stratum is None or not stratum.any():
        return RiskSets(*places, Coverage.of(entry, exit), None)
    by_stratum = Coverage.of(entry, exit, stratum)
    return RiskSets(*places, Coverage.of(by_stratum.starts, by_stratum.stops), by_stratum)
