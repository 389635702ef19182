"""How the time scales run in the data: at which transitions they start, and whether they keep pace with `lex_dur`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lexis._support.types import Booleans, Floats, Integers
from lexis.followup._records import History, Pieces, Records
from lexis.followup._scales import MEASUREMENT, NOT_YEARS, TOLERANCE, Scale, Scales, in_unit, unit_of
from lexis.followup._units import DAYS_IN, days_in

# A scale is rescaled in all records or in none, so a few of them tell.
_SAMPLE = 2000
# A line goes through any two values.
_ENOUGH = 3


def follows_states(scale: Scale, records: Records) -> bool:
    """Whether transitions start the scale, as opposed to measurements or nothing."""
    return scale.since is not None and (scale.since != MEASUREMENT or MEASUREMENT in records.states)


def waiting(scale: Scale, records: Records) -> Booleans:
    """The records whose 0 on the scale may stand for a missing value, as `ts_na20` leaves it: nothing started it."""
    times = records.times[scale.name]
    waits = (times == 0) & np.array([state not in scale.starts for state in records.states])[records.current]
    if set(scale.starts) <= set(records.states) or not waits.any():
        return waits
    # An event starts it. Its flag may have been dropped, or lie in another part, so missing values decide first.
    if np.isnan(times).any():
        return np.zeros(len(records), dtype=bool)
    earlier, later = records.history().neighbours()
    waits[later[_ends_in_event(scale, records)[earlier]]] = False
    return waits


def _ends_in_event(scale: Scale, records: Records) -> Booleans:
    flags = [flags for name, flags in records.events.items() if name in scale.starts]
    return np.logical_or.reduce(flags) if flags else np.zeros(len(records), dtype=bool)


def adjoining(records: Records, history: History, only_transitions: bool = False) -> tuple[Integers, Integers]:
    """The pairs of a person's records in which the second starts as the first ends, and in its exit state."""
    wanted = ~history.last
    if only_transitions:
        wanted &= (records.current != records.exit)[history.order]
    places = np.flatnonzero(wanted)
    earlier, later = history.order[places], history.order[places + 1]
    meet = (records.pause(earlier, later) == 0) & (records.exit[earlier] == records.current[later])
    return earlier[meet], later[meet]


def _passages(scale: Scale, records: Records, earlier: Integers, later: Integers) -> tuple[Booleans, ...]:
    """For each pair: whether a starting state or event parts it, the scale ran before, and the scale starts from 0."""
    is_start = np.array([state in scale.starts for state in records.states])
    before, after = records.times[scale.name][earlier], records.times[scale.name][later]
    left, entered = records.current[earlier], records.current[later]
    enters = ((left != entered) & is_start[entered]) | _ends_in_event(scale, records)[earlier]
    ran = ~np.isnan(before) & (~waiting(scale, records)[earlier] | (after > TOLERANCE))
    starts = (np.abs(after) <= TOLERANCE) & (np.isnan(before) | enters | ran)
    return enters, ran, starts & ~(ran & (before + records.duration[earlier] <= TOLERANCE) & ~enters)


def observed_starts(records: Records, history: History) -> Scales:
    """The scales, with the states that start them and their way of counting brought in line with the data.

    A cut renames states and adds transitions, but leaves the scales running as they did.
    """
    if not any(follows_states(scale, records) for scale in records.scales):
        return records.scales
    earlier, later = adjoining(records, history, only_transitions=True)

    def observed(scale: Scale) -> Scale:
        enters, ran, starts = _passages(scale, records, earlier, later)
        if len(codes := np.unique(records.current[later[starts & ~enters]])):
            scale = scale.starting_in([*scale.starts, *(records.states[code] for code in codes)])
            enters, ran, starts = _passages(scale, records, earlier, later)
        runs_on = (enters & ran & ~starts).any() and not (ran & starts).any()
        return replace(scale, restarts=False) if runs_on else scale

    return tuple(observed(scale) if follows_states(scale, records) else scale for scale in records.scales)


def woken_zeros(scales: list[Scale], records: Records, pieces: Pieces) -> list[str]:
    """Those of the scales that stood at 0 before their start, as `ts_na20` leaves them, and run in the pieces."""

    def runs(scale: Scale) -> bool:
        return bool((pieces.times[scale.name][waiting(scale, records)[pieces.rows]] > 0).any())

    return [scale.name for scale in scales if follows_states(scale, records) and runs(scale)]


def wrong_starts(scale: Scale, records: Records, earlier: Integers, later: Integers) -> Booleans:
    """The adjoining pairs between which the scale starts though it should not, or fails to."""
    enters, ran, starts = _passages(scale, records, earlier, later)
    before, after = records.times[scale.name][earlier], records.times[scale.name][later]
    is_due = enters & (scale.restarts | ~ran)
    return np.where(is_due, ~starts, starts | (np.isnan(before) & ~np.isnan(after)))


def drifting_scales(records: Records) -> list[str]:
    """The scales that do not advance by `lex_dur`: those that were rescaled, or that mostly stand still or jump."""
    sample = records.take(np.arange(min(len(records), _SAMPLE)))
    if len(records) > _SAMPLE and sample.ids.nunique() > _SAMPLE - 100:  # A person's rows may lie far apart.
        sample = records.take(np.flatnonzero(records.ids.isin(sample.ids))[: 100 * _SAMPLE])
    earlier, later = sample.history().neighbours()
    stays = (sample.exit[earlier] == sample.current[later]) & (sample.duration[earlier] > 1e3 * TOLERANCE)
    earlier, later = earlier[stays], later[stays]
    duration = sample.duration[earlier]
    paces = {name: (times[later] - times[earlier]) / duration for name, times in sample.times.items()}
    no_gap = np.any([np.abs(pace - 1) < 1e-3 for pace in paces.values()], axis=0)

    def drifts(scale: Scale) -> bool:
        pace = paces[scale.name]
        known = np.isfinite(pace)
        if scale.since is not None:  # It may start anew, or stand at 0 before it starts.
            known &= sample.times[scale.name][later] > TOLERANCE
        if (known & no_gap).any():
            return bool(np.mean(np.abs(pace[known & no_gap] - 1) > 1e-3) > 0.5)
        # No scale keeps pace with lex_dur. Gaps would do that too, but not by one factor throughout.
        if known.sum() < 3 or (usual := np.median(pace[known])) <= 0:
            return False
        is_steady = np.mean(np.abs(pace[known] / usual - 1) < 1e-3) > 0.9
        return bool(is_steady and (usual < 1 or duration[known].max() > 1.01 * duration[known].min()))

    return [scale.name for scale in records.scales if scale.pace != 1 or drifts(scale)]


def after_assignment(scales: Scales, name: str, old: Floats, frame: pd.DataFrame) -> Scales:
    """The scales after a scale's column or `lex_dur` got new values, which may be the old ones rescaled."""
    line = _line_through(old, sample_of(frame[name]))
    if line is None:
        return scales
    slope, shift = line
    # Where the unit was in doubt, this is as likely to be the mend as a slip.
    in_doubt = unit_of(scales) == NOT_YEARS

    def paced(scale: Scale, factor: float) -> Scale:
        values = sample_of(frame[scale.name])
        if (in_doubt and scale.pace == 1) or len(np.unique(values[np.isfinite(values)])) < _ENOUGH:
            return scale
        return replace(scale, pace=1.0 if abs(scale.pace * factor - 1) < 1e-9 else scale.pace * factor)

    if name == "lex_dur":
        if shift:
            return scales
        days = days_in(unit_of(scales)) / slope if unit_of(scales) in DAYS_IN else np.nan
        unit = next(
            (unit for unit in DAYS_IN if abs(days_in(unit) / days - 1) < 0.02), NOT_YEARS if slope > 6 else None
        )
        return in_unit(tuple(paced(scale, 1 / slope) for scale in scales), unit)

    def moved(scale: Scale) -> Scale:
        breaks = scale.breaks and tuple(float(f"{slope * point + shift:.12g}") for point in scale.breaks)
        return replace(paced(scale, slope), breaks=breaks if slope > 0 else None)

    return tuple(moved(scale) if scale.name == name else scale for scale in scales)


def sample_of(column: pd.Series) -> Floats:
    """A copy of some evenly spaced values, for `after_assignment`."""
    step = max(len(column) // _SAMPLE, 1)
    if isinstance(values := column.values, np.ndarray) and values.dtype.kind == "f":  # Each read of a scale comes here.
        return values[::step].astype(float)
    some = column.array[::step]
    if column.dtype.kind not in "fiu":
        return np.full(len(some), np.nan)
    return some.to_numpy(dtype=float, na_value=np.nan, copy=True)


def _line_through(old: Floats, new: Floats) -> tuple[float, float] | None:
    """The slope and shift that turn the old values into the new, if there are such and they change anything."""
    if len(old) != len(new):
        return None
    known = np.isfinite(old) & np.isfinite(new)
    old, new = old[known], new[known]
    if len(np.unique(old)) < _ENOUGH:
        return None
    low, high = old.argmin(), old.argmax()
    slope = (new[high] - new[low]) / (old[high] - old[low])
    shift, noise = new[low] - slope * old[low], 1e-9 * np.abs(new).max()
    if slope == 0 or np.abs(slope * old + shift - new).max() > noise or np.abs(new - old).max() <= noise:
        return None
    return float(slope), float(shift) if abs(shift) > noise else 0.0
