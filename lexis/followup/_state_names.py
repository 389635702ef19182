"""What the name of a state suggests. Names only decide whether to warn, and which level of an event is none."""

import re
from collections.abc import Sequence
from typing import Any

from lexis._support.errors import listed, warn
from lexis._support.types import State

CENSORED = r"(?!no[nt]? )(.* )?(cens|(ge|o)?(cens[oeu]+r|cenzur|zensi|sensur)\w*)\b.*"
ALIVE = (
    r"(still )?alive( at .+)?|living|levende?|i live|lebend|vivante?|viv[oa]|elossa|survived|no event|none|event ?free"
    r"|end of (study|follow ?up)|study end"
)
LOST = r"lost( to f\w+( up)?)?|ltfu|emigrat\w+|withdr[ae]wn?"
WELL = (
    r"well|healthy|normal|susceptible|.+ free|(in )?remission|no|false|0|at risk|entry|rask|frisk|gesund|nej|nei|nein"
)
# These mean no event unless another name does: "Not ill" and "A" beside "D", but not "Not survived".
PERHAPS_WELL = r"not? .+|non.+|a"
EVENT = (
    r"(dea(d|th)|died|deceased)\b.*|event|relapsed?|recurrence|progression|yes|true|d[øöo]d|tot|verstorben|overleden"
    r"|mort|décédée?|muert[oa]|kuollut|ja|oui|s[iíì]|kyllä"
)


def means(state: Any, *patterns: str) -> bool:
    """Whether the state is text that one of the patterns matches, whatever its case and punctuation."""
    words = re.sub(r"[\s._-]+", " ", str(state)).strip().casefold()
    return isinstance(state, str) and any(re.fullmatch(pattern, words) for pattern in patterns)


def no_event_among(levels: list[State]) -> State | None:
    """The level whose name says that nothing happened, if there is one."""
    return next((level for pattern in (CENSORED, ALIVE) for level in levels if means(level, pattern)), None)


def first_is_in_doubt(levels: list[State], ordered: bool) -> bool:
    """Whether the first category may well not be the one that means no event.

    pandas sorts the categories that it finds, so an order by the alphabet shows no intent unless the names bear it out.
    """
    first, *others = levels
    if not others or not isinstance(first, str) or means(first, CENSORED, ALIVE, WELL):
        return False
    # Labelled codes keep their order, and 1 for yes and 2 for no is a common one.
    if means(first, EVENT) or (len(others) == 1 and means(others[0], r"no|non|nej|nei|nein|false|healthy|not? .+")):
        return not means(first, PERHAPS_WELL)
    if ordered or not all(isinstance(level, str) for level in levels) or levels != sorted(levels, key=str):
        return False
    if means(first, PERHAPS_WELL):
        return any(means(level, ALIVE, WELL) for level in others)
    return first != "1" and not all(means(level, EVENT) for level in others)


def warn_of_pooled_losses(targets: Sequence[State]) -> None:
    """A default that pools the absorbing states counts those who left the study with those who died."""
    events = [state for state in dict.fromkeys(targets) if not means(state, CENSORED, LOST)]
    if events and (losses := [state for state in dict.fromkeys(targets) if state not in events]):
        warn(f"Exits to {listed(losses)} count as events. Give to={events!r} to censor them, or list them all in `to`.")
