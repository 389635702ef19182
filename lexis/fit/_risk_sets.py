"""Who is at risk at which event time: what the Cox model and the product-limit estimators share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lexis._support.errors import warn
from lexis._support.types import Array, Booleans, Floats, Integers
from lexis.followup._scales import TOLERANCE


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


@dataclass(frozen=True, eq=False)
class Coverage:
    """The spans of time in which anybody is at risk."""

    starts: Floats
    stops: Floats

    def warn_unless_covered(self, low: float, high: float, scale: str, group: str = "") -> None:
        """Warn where a curve from `low` to `high` crosses a notable span without data."""
        gap_starts = np.maximum([-np.inf, *self.stops], low)
        gap_stops = np.minimum([*self.starts, np.inf], high)
        widths = np.maximum(gap_stops - gap_starts, 0)
        if widths.sum() > max(0.002 * (high - low), TOLERANCE):
            k = int(widths.argmax())
            warn(
                f"Nobody{group} is at risk from {scale} {gap_starts[k]:.6g} to {gap_stops[k]:.6g}, "
                "so the estimate takes it that nothing happens there."
            )


def find_risk_sets(entry: Floats, exit: Floats, event: Booleans, stratum: Integers | None = None) -> RiskSets:
    """Place rows, at risk for `entry < t <= exit`, among the distinct event times."""
    entries, exits = np.sort(entry), np.sort(exit)
    apart = entries[1:] > exits[:-1] + 1e-7
    coverage = Coverage(np.append(entries[0], entries[1:][apart]), np.append(exits[:-1][apart], exits[-1]))
    tied = _tie_starts(_distinct(np.sort(np.concatenate([_distinct(entries), _distinct(exits)]))))
    del entries, exits
    times = tied[_distinct(np.searchsorted(tied, np.sort(exit[event]), side="right") - 1)]
    low, high = np.searchsorted(times, entry, side="right"), np.searchsorted(times, exit, side="right")
    bounds = np.array([0, len(times)])
    if stratum is not None and stratum.any():
        base = stratum.astype(np.int64) * len(times)
        keys = _distinct(np.sort((base + high - 1)[event]))
        low, high = np.searchsorted(keys, base + low), np.searchsorted(keys, base + high)
        bounds, times = np.searchsorted(keys, np.arange(stratum.max() + 2) * len(times)), times[keys % len(times)]
    # A record so short that its ends are tied is still at risk of its own event.
    low -= event & (low == high)
    return RiskSets(times, bounds, low, high, coverage)


def _distinct(ordered: Array) -> Array:
    return ordered[np.flatnonzero(np.diff(ordered, prepend=ordered[:1] - 1))]


def _tie_starts(distinct: Floats) -> Floats:
    """The first of each run of times that differ by rounding only, with R's tolerance.

    That tolerance is relative, and would chain millions of calendar times into one. Then a finer one serves.
    """
    gaps, size = np.diff(distinct), max(1.0, float(np.abs(distinct).mean()))
    for tolerance in (TOLERANCE * size, 1e-13 * size):
        first = np.flatnonzero(np.append(True, gaps > tolerance))
        if np.diff(first, append=len(distinct)).max() <= 100:
            break
    return distinct[first]
