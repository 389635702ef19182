"""Reorder, rename and merge states, and remove transitions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lexis._support.arguments import as_list, positions
from lexis._support.errors import LexisError
from lexis._support.types import Integers, State
from lexis.followup._records import Pieces, Records, code_type


def relevel_states(records: Records, ref: Any, first: bool, collapse: str) -> Pieces:
    """Apply the arguments of `Lexis.relevel`."""
    old = records.states
    if ref is None:
        used, since = {*records.transient, *records.absorbing}, {s for scale in records.scales for s in scale.starts}
        return records.pieces().with_states(code for code, state in enumerate(old) if code in used or state in since)
    if isinstance(ref, Mapping):
        groups = [(name, as_list(members)) for name, members in ref.items()]
        if any(name in old and not set(members) <= set(old) for name, members in groups):
            raise LexisError("relevel takes {new name: old state or states}, and some of those states are unknown.")
    else:
        lists = [as_list(members) for members in as_list(ref)]
        groups = [(members[0] if len(members) == 1 else collapse.join(map(str, members)), members) for members in lists]
    renamed: dict[State, State] = {}
    for name, members in groups:
        for code in positions("state", members, old):
            if old[code] in renamed:
                raise LexisError(f"The state {old[code]!r} is named twice. Put each state in one place.")
            renamed[old[code]] = name
    named, rest = [name for name, _ in groups], [state for state in old if state not in renamed]
    for name in named:
        if name in rest or named.count(name) > 1:
            raise LexisError(f"{name!r} would name two states. To merge them, list {name!r} among its own members.")
    states = (*named, *rest) if first else (*rest, *named)
    recode: Integers = np.array([states.index(renamed.get(state, state)) for state in old], code_type(len(states)))
    scales = tuple(
        s.starting_in(renamed.get(start, start) for start in s.starts) if s.starts else s for s in records.scales
    )
    current, exit = recode[records.current], recode[records.exit]
    return replace(records.pieces(), scales=scales, current=current, exit=exit, states=states)


def remove_transition(records: Records, origin: int, target: int) -> Pieces:
    """Count each stay in `target` that was entered from `origin` as time in `origin`."""
    history = records.history()
    current, exit = records.current[history.order], records.exit[history.order]
    removed = (current == origin) & (exit == target)
    if origin == target or not removed.any():
        raise LexisError(
            f"There is no transition from {records.states[origin]!r} to {records.states[target]!r}. See .tmat()."
        )
    opens = history.first | (current != np.roll(current, 1)) | (current != np.roll(exit, 1))
    entered = ~history.first & np.roll(removed, 1) & (current == target)
    inside = entered[opens][np.cumsum(opens) - 1]
    pieces = records.pieces()
    pieces.current[history.order[inside]] = origin
    pieces.exit[history.order[removed | (inside & (exit == target))]] = origin
    return pieces
