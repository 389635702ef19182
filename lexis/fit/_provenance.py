"""What a fit remembers of how time moved in its data, so that a prediction can read its columns alike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from lexis._support.types import State
from lexis.followup._scales import Scale


@dataclass(frozen=True)
class Clock:
    """A column that moved with time in the data, but was no time scale there.

    It was a function of `scale`, where that is known. With `slope` it changed by so much in a unit of time, and
    with `intercept` too it was exactly ``intercept + slope * scale``. If it `pauses`, it had that slope only in
    some persons or spans, as a linear spline has.
    """

    scale: str | None = None
    slope: float | None = None
    intercept: float | None = None
    pauses: bool = False


@dataclass(frozen=True)
class Provenance:
    """What each column of a fit was. It holds no person's values. The default says that nothing is known.

    Attributes
    ----------
    scales
        The time scales of the data, with their breaks.
    running
        The scales in the formula that advanced through a person's follow-up. Any other was read once, at entry.
    record_length
        Where scales were read at the starts of records, the mean length of the record that a moment falls in.
        It is 0 where they ran on within the records, unless a column that is a line in a scale did not.
    common_entry
        The time, on a Cox model's own scale, at which all records started, if they did.
    clocks
        The other columns that moved with time.
    fixed
        The columns that never changed within a person.
    speeds
        For a scale that did not advance with ``lex_dur``, its change in a unit of time.
    spans
        Round limits that enclose the values of each scale in the formula.
    states, at_risk
        The states of the data, and those whose records were fitted.
    event
        The column whose flag was modelled, in place of a transition.
    id_columns
        The columns in the formula or the strata that name persons.
    zeroed
        The time-since scales that stood at 0 until they started, as `ts_na20` leaves them.
    by_state
        The columns that described the state, each with the groups of states that shared a value.
    set_at
        The other columns that changed only at events or transitions, each with those events and the states entered.
    """

    scales: tuple[Scale, ...] = ()
    running: tuple[str, ...] = ()
    record_length: float = 0.0
    common_entry: float | None = None
    clocks: Mapping[str, Clock] = field(default_factory=dict)
    fixed: tuple[str, ...] = ()
    speeds: Mapping[str, float] = field(default_factory=dict)
    spans: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    states: tuple[State, ...] = ()
    at_risk: tuple[State, ...] = ()
    event: str | None = None
    id_columns: tuple[str, ...] = ()
    zeroed: tuple[str, ...] = ()
    by_state: Mapping[str, tuple[tuple[State, ...], ...]] = field(default_factory=dict)
    set_at: Mapping[str, tuple[State, ...]] = field(default_factory=dict)
