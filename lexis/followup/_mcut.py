"""Cut follow-up at several events that each happen at most once, and name the states by their history."""

from collections.abc import Callable, Mapping
from collections.abc import Sequence as Items
from typing import Any

import numpy as np

from lexis._support.errors import LexisError, counted, listed, warn
from lexis._support.types import Floats, State
from lexis.followup._records import Pieces
from lexis.followup._recut import enter_states
from lexis.followup._scales import TOLERANCE, Scale
from lexis.followup._sequences import Sequence, number_sequences
from lexis.followup._timeline import Roster, Slices, Timeline

# What each kind of history remembers of a sequence of events.
MEMORIES: dict[str, Callable[[Sequence], Sequence]] = {
    "sequence": tuple,
    "unordered": lambda events: tuple(sorted(events)),
    "last": lambda events: events[-1:],
}


def multiple_cut(
    roster: Roster,
    names: list[State],
    times: Floats,
    memory: str,
    new_scales: Mapping[State, str],
    precursors: Items[int],
    jitter: float,
    seed: Any,
) -> Pieces:
    """`times` has a row for each person. Tied events are moved by up to `jitter`, or refused if it is 0."""
    if (times == -np.inf).any():
        raise LexisError("An event's time is -inf. For an event before entry give its time, or the time of entry.")
    entry, exit = roster.span()
    times[times >= exit[:, None] - TOLERANCE] = np.nan
    timeline = _timeline(times)
    if timeline.tied.any():
        _move_ties(roster, timeline, times, entry, exit, jitter, seed)
        timeline = _timeline(times)
    numbers, sequences = number_sequences(timeline.source % len(names), timeline.bounds, MEMORIES[memory])

    def name_of(sequence: Sequence) -> State:
        if len(sequence) == 1:
            return names[sequence[0]]
        parts = [str(names[event]) for event in sequence]
        return "-".join(parts) if memory == "sequence" else "+".join(sorted(parts))

    # The single events are states even if nobody is in them, since the new scales count from them.
    ordered = sorted({*sequences[1:], *((k,) for k in range(len(names)))}, key=lambda events: (len(events), events))
    states = [name_of(sequence) for sequence in ordered]
    if len(set(states)) < len(states):
        raise LexisError(f"Different histories of {listed(names)} get the same name. Use names without - and +.")
    position = {sequence: k for k, sequence in enumerate(ordered)}
    labels = np.array([position.get(sequence, -1) for sequence in sequences])[numbers]

    final = ~np.roll(timeline.tied, -1)
    slices = Slices.of(roster, timeline.keep(final))
    person = roster.person[slices.rows]
    scales = {}
    for state, scale in new_scales.items():
        event = names.index(state)
        # Without an order, any state that holds the event may be the one that it leads to.
        starts = [name_of(seen) for seen in ordered if event in (seen if memory == "unordered" else seen[-1:])]
        scales[Scale(scale, restarts=len(starts) == 1).starting_in(starts)] = slices.since(times[person, event])
    return enter_states(slices, labels[final], states, precursors, scales, always=names)


def _timeline(times: Floats) -> Timeline:
    return Timeline.of(np.repeat(np.arange(len(times)), times.shape[1]), times.ravel(), len(times))


def _move_ties(
    roster: Roster, timeline: Timeline, times: Floats, entry: Floats, exit: Floats, jitter: float, seed: Any
) -> None:
    """Add noise to the tied times, in place. None crosses the person's entry or exit, so no event is lost."""
    person, event = np.divmod(timeline.source[timeline.tied | np.roll(timeline.tied, -1)], times.shape[1])
    # Drawing in order of id makes the result independent of the order of the rows.
    order = np.lexsort((event, roster.ids[person].factorize(sort=True)[0]))
    person, event = person[order], event[order]
    ids = roster.ids[person].unique()
    who = f"{counted(len(ids), 'person')} (lex_id {listed(ids[:6], 5)})"
    if not jitter:
        raise LexisError(
            f"Two events fall at the same time for {who}. Move one of them, or give ties_resolve=True "
            "and a seed to order them at random."
        )
    time, entry, exit = times[person, event], entry[person], exit[person]
    inside = time > entry + TOLERANCE
    low = np.where(inside, np.maximum(time - jitter, entry), time - jitter)
    high = np.minimum(time + jitter, np.where(inside, exit, entry))
    times[person, event] = low + (high - low) * np.random.default_rng(seed).random(len(time))
    warn(f"Moved the tied events of {who} at random, by up to {jitter:g}.")
