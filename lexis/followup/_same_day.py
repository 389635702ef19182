"""Events on the day of entry or of exit, which leave no time between the two."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lexis._support.errors import LexisError, counted, listed, rows_with_ids, warn
from lexis._support.types import Array, Booleans, Floats, Integers
from lexis.followup._scales import TOLERANCE
from lexis.followup._timeline import Roster
from lexis.followup._units import DAYS_IN, Unit, days_in, finite_time, kind_of

HALF_A_DAY = "same_day=pd.Timedelta(hours=12)"
_MANY = 25
_LONGEST_DAYS = 20  # Half a month serves where only the month is known.


def same_day_length(same_day: Any, unit: Unit) -> float | None:
    """The argument `same_day` as a number."""
    if same_day is None:
        return None
    length = -1.0 if same_day is True else finite_time(same_day, "same_day", unit, dates=False)
    if length < 0 or 0 < length <= 4 * TOLERANCE:
        raise LexisError(f"same_day must be 0 or a length of time, as in {HALF_A_DAY}, and is {same_day!r}.")
    if kind_of(same_day) == "numbers" and unit in DAYS_IN and (days := length * days_in(unit)) > _LONGEST_DAYS:
        warn(
            f"same_day={same_day!r} is in the unit of the follow-up, and as {unit} it is {days:.0f} days. "
            f"Give a time span, as in {HALF_A_DAY}."
        )
    return length


def lengthen(
    person: Array, start: Floats, span: Floats, empty: Booleans, length: float, ids: Any
) -> tuple[Floats, Floats]:
    """How much later each record starts, and its duration, once the `empty` ones last `length`.

    A person's next record gives way, so that no time counts twice.
    """
    order = np.lexsort((~empty, start, person))
    earlier, later = order[:-1], order[1:]
    adjoin = (person[earlier] == person[later]) & (start[later] - start[earlier] - span[earlier] >= -TOLERANCE)
    earlier, later = earlier[adjoin], later[adjoin]
    delay = np.zeros(len(span))
    while True:
        duration = np.where(empty, length, span - delay)
        overlap = (start + delay + duration)[earlier] - (start + delay)[later]
        if not (pushed := (overlap > TOLERANCE) & empty[earlier]).any():
            break
        delay[later[pushed]] += overlap[pushed]
    if (gone := (delay > 0) & (duration <= TOLERANCE)).any():
        raise LexisError(f"same_day is longer than the record that follows in {rows_with_ids(ids, gone)}. Shorten it.")
    return delay, duration


def is_at_exit(after_exit: Floats, unit: Unit) -> Booleans:
    """An exit without a time of day lies at midnight, so that the hours of its day seem to come after it."""
    rest_of_day = 0.9999 / days_in(unit) if unit in DAYS_IN and days_in(unit) >= 1 else TOLERANCE
    return (after_exit >= -TOLERANCE) & (after_exit <= rest_of_day)


def keep_inside(
    roster: Roster, person: Integers, times: Floats, length: float | None, is_news: Callable[[Integers], Booleans]
) -> Floats:
    """The times of some persons' events, with those at entry `length` later and those at exit so much earlier.

    None moves further than a third of the person's follow-up. Without a `length` the events at exit are lost, and
    a warning counts those of which `is_news` says that the exit state does not tell of them.
    """
    if length == 0 or not len(times):
        return times
    entry, exit = roster.span()
    at_exit = is_at_exit(times - exit[person], roster.records.unit)
    if length is not None:
        entry, exit = entry[person], exit[person]
        step = np.minimum(length, (exit - entry) / 3)
        return np.where(at_exit, exit - step, np.where(np.abs(times - entry) <= TOLERANCE, entry + step, times))
    lost = np.flatnonzero(at_exit)
    if len(lost := lost[is_news(lost)]):
        warn(
            f"Left out {counted(len(lost), 'event')} at the very end of follow-up "
            f"(lex_id {listed(roster.ids[person[lost]].unique()[:6], 5)}). To keep such events give {HALF_A_DAY}, "
            "which moves them into it. To leave them out, as when the time of exit stands for no event, "
            "give same_day=0."
        )
    return times


def exit_stands_for_none(roster: Roster, person: Integers, times: Floats) -> bool:
    """Whether those without the event were given the time of their exit, as in the layout of a time and a status.

    Then nobody's time is missing or later, and too many end on that day for it to be chance.
    """
    before_exit = roster.span()[1][person] - times
    if not (before_exit >= -TOLERANCE).all():
        return False
    count = np.count_nonzero(np.bincount(person[before_exit <= TOLERANCE]))
    return bool(max(_MANY, len(roster.ids) / 3) <= count < len(roster.ids))


def differs_from_exit(roster: Roster, person: Integers, states: Any) -> Booleans:
    """Whether each of the states is another than that in which the person's follow-up ends."""
    records, history = roster.records, roster.history
    final = records.exit[history.order[history.last]][person]
    return np.array([records.states[code] != state for code, state in zip(final, states, strict=True)], dtype=bool)
