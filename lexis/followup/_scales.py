"""The immutable description of a follow-up's time scales."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from lexis._support.arguments import as_list, positions
from lexis._support.errors import LexisError, unknown, warn
from lexis._support.types import State

# Times closer than this are the same time. It is Epi's default, the square root of machine precision.
TOLERANCE = 2.0**-26
# What stands in place of a state for the scale that `add_cov` restarts at each measurement.
MEASUREMENT = "measurement"
# In place of a unit that nobody stated, where the follow-up does not look like years.
NOT_YEARS = "not years"
RESERVED = ("lex_id", "lex_dur", "lex_Cst", "lex_Xst")


@dataclass(frozen=True)
class Scale:
    """A time scale: its column, the states whose entry starts it, the breaks it was split at, and its unit.

    At a transition into `since` or one of `also`, even from another of them, a scale that `restarts` is set to 0.
    One that does not is set to 0 only if it is still missing, so it counts from the first such entry.
    `pace` is how far the column moves in a unit of `lex_dur`: 1, unless one of the two was rescaled.
    """

    name: str
    since: State | None = None
    breaks: tuple[float, ...] | None = None
    also: tuple[State, ...] = ()
    restarts: bool = True
    unit: str | None = None
    pace: float = 1.0

    @property
    def starts(self) -> tuple[State, ...]:
        """All states whose entry starts the scale."""
        return () if self.since is None else (self.since, *self.also)

    def starting_in(self, states: Iterable[State]) -> Scale:
        """The scale with these states as its `starts`."""
        since, *also = dict.fromkeys(states)
        return replace(self, since=since, also=tuple(also))


Scales = tuple[Scale, ...]


def unit_of(scales: Scales) -> str | None:
    """The unit of time that the scales share, for `as_times`."""
    return next((scale.unit for scale in scales if scale.unit is not None), None)


def in_unit(scales: Scales, unit: str | None) -> Scales:
    """Each scale holds the unit, so that it outlives any of them."""
    return tuple(scale if scale.unit == unit else replace(scale, unit=unit) for scale in scales)


def find_scale(scales: Scales, name: str | None) -> Scale:
    """The scale of that name, or the first for None."""
    for scale in scales:
        if name is None or scale.name == name:
            return scale
    raise unknown("time scale", name, [scale.name for scale in scales])


def declare_scales(names: Iterable[str], time_since: Mapping[str, Any] | None, from_first: Any = None) -> Scales:
    """Scales from their names, and from the state or states that start some of them."""
    names, time_since = list(names), time_since or {}
    for name in names:
        if not isinstance(name, str) or name in RESERVED:
            raise LexisError(f"{name!r} cannot name a time scale. Choose another text.")
    for name in time_since:
        if name not in names:
            raise unknown("time scale", name, names, "for time_since")
    starts = {name: states for name, given in time_since.items() if (states := as_list(given))}
    first = list(starts) if from_first is True else as_list(from_first or None)
    positions("time-since scale", first, list(starts))
    scales = (Scale(name, restarts=name not in first) for name in dict.fromkeys(names))
    return tuple(scale.starting_in(starts[scale.name]) if scale.name in starts else scale for scale in scales)


def rename_scales(scales: Scales, names: Mapping[Any, Any]) -> Scales:
    """The scales after their columns were renamed."""
    return tuple(replace(scale, name=names[scale.name]) for scale in scales if scale.name in names)


def pool_scales(parts: Iterable[Scales]) -> Scales:
    """The scales of stacked follow-up. Only the breaks that every part was split at still hold."""
    pooled: dict[str, Scale] = {}
    scales = [scale for part in parts for scale in part]
    units = {scale.unit for scale in scales if scale.unit is not None}
    if len(known := sorted(units - {NOT_YEARS})) > 1:
        raise LexisError(f"One part is in {known[0]} and another in {known[1]}. Make them with one time_unit.")
    if units == {"years", NOT_YEARS}:
        warn("One part is in years, and another does not seem to be. State the unit of each with time_unit.")
    for scale in scales:
        first = pooled.setdefault(scale.name, scale)
        if first.since != scale.since and not set(first.starts) & set(scale.starts):
            raise LexisError(
                f"The time scale {scale.name!r} starts at entry to {first.since!r} in one part and "
                f"to {scale.since!r} in another. Rename it in one of them."
            )
        shared = sorted(set(first.breaks or ()) & set(scale.breaks or ()))
        first = first.starting_in([*first.starts, *scale.starts]) if first.starts else first
        pooled[scale.name] = replace(first, breaks=tuple(shared) or None, restarts=first.restarts and scale.restarts)
    return in_unit(tuple(pooled.values()), next(iter(known or units), None))
