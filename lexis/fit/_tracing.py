"""Find out from follow-up what each column of a fit was: a running scale, a function of one, or fixed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis._support.errors import warn
from lexis._support.types import Booleans, Floats, Integers, State
from lexis.fit._motion import Motion
from lexis.fit._provenance import Provenance
from lexis.followup._clocks import drifting_scales, follows_states, waiting
from lexis.followup._records import Records, expand
from lexis.followup._scales import RESERVED, TOLERANCE, find_scale
from lexis.formula._design import Design
from lexis.formula._rows import Rows
from lexis.frame._lexis import Lexis

_PERSONS, _MOST_COLUMNS = 300, 50


def trace_columns(
    L: Lexis,
    rows: Integers,
    columns: Iterable[str],
    *,
    continuous: bool = False,
    time_scale: str | None = None,
    event: str | None = None,
) -> Provenance:
    """The provenance of a fit to some rows of `L`, from the whole histories of a few hundred persons.

    `continuous` says that the fit let the scales run within the records. `time_scale` is a Cox model's own.
    """
    records, columns = L._records(), list(dict.fromkeys(columns))
    _warn_of_outcomes(L, columns)
    sample = _Sample.of(records, rows)
    read = [name for name in columns if name in records.times]
    duration = records.duration[rows]
    divided = continuous or len(sample.earlier) > 0 or any(scale.breaks for scale in records.scales)
    common_entry = None
    if time_scale is not None and np.ptp(entry := records.times[time_scale][rows]) <= TOLERANCE:
        common_entry, divided = float(entry[0]), False

    clocks, by_state, set_at, fixed, id_columns = {}, {}, {}, [], []
    for name in columns:
        if name in records.times or name in RESERVED:
            continue
        values = L[name].take(sample.rows)
        if name in L._id_columns:
            id_columns.append(name)
        if not sample.changes(values).any():
            fixed.append(name)
        elif groups := sample.groups_of_states(values):
            by_state[name] = groups
        elif clock := Motion.of(values, sample.records, sample.earlier, sample.later).clock(lambda: sample.kinds(L)):
            clocks[name] = clock
        elif triggers := sample.triggers(values, L):
            set_at[name] = triggers
    stepped = not continuous or any(clock.intercept is not None for clock in clocks.values())
    timed = [*read, *([] if time_scale is None else [time_scale])]
    followed = np.sort(pd.unique(records.current[rows]))
    return Provenance(
        scales=records.scales,
        running=tuple(read) if divided else (),
        record_length=_rounded(float(np.square(duration).sum() / max(duration.sum(), 1e-300))) if stepped else 0.0,
        common_entry=common_entry,
        clocks=clocks,
        fixed=tuple(fixed),
        speeds={name: sample.speed(name) for name in drifting_scales(sample.records) if name in timed},
        spans={name: span for name in timed if (span := sample.span(name)) is not None},
        states=records.states,
        at_risk=tuple(records.states[code] for code in followed),
        event=event,
        id_columns=tuple(id_columns),
        zeroed=tuple(name for name in read if sample.is_zeroed(name)),
        by_state=by_state,
        set_at=set_at,
    )


def _warn_of_outcomes(L: Lexis, columns: list[str]) -> None:
    """Warn of a covariate that tells how its own record ends."""
    mends = {end: f"Use {start!r}, the value during the record" for start, end in L._roles.changing}
    mends |= dict.fromkeys(L._event_flags, "Use a count of earlier events, as from add_events(count=)")
    for name in (name for name in columns if name in mends):
        warn(f"{name!r} tells how a record ends, so as a covariate it looks into the future. {mends[name]}.")


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


@dataclass(frozen=True)
class _Sample:
    """All rows of some persons. `later` follows `earlier` in the same person."""

    rows: Integers
    records: Records
    earlier: Integers
    later: Integers

    @classmethod
    def of(cls, records: Records, rows: Integers) -> _Sample:
        if len(rows) > 8 * _PERSONS:
            # Uneven steps, so that no regular layout of the rows is met at one phase.
            places = (np.arange(_PERSONS) * 0.6180339887 % 1 * len(rows)).astype(np.intp)
            ids, chosen = records.ids, records.ids.take(rows[places])
            if ids.dtype.kind in "iu" and ids.is_monotonic_increasing:  # The usual layout needs no pass over the rows.
                chosen = np.unique(chosen)
                low, high = (np.searchsorted(rows, ids.searchsorted(chosen, side)) for side in ("left", "right"))
                rows = rows[expand(low, high - low)[1]]
            else:
                rows = rows[ids.isin(chosen).to_numpy()[rows]]
        own = records.take(rows)
        return cls(rows, own, *own.history().neighbours())

    def changes(self, values: pd.Series) -> Booleans:
        """The pairs of rows between which the column changes."""
        if values.dtype == np.float64:  # A difference of two scales wavers by rounding.
            numbers = values.to_numpy()
            return ~np.isclose(numbers[self.earlier], numbers[self.later], 1e-11, 1e-9, equal_nan=True)
        codes = pd.factorize(values)[0]
        return codes[self.earlier] != codes[self.later]

    def triggers(self, values: pd.Series, L: Lexis) -> tuple[State, ...]:
        """The flagged events and the states entered at which the column changes, if it does so nowhere else."""
        ended = self.earlier[self.changes(values)]
        found: list[State] = []
        for name in L._event_flags:
            if (is_flagged := L[name].take(self.rows[ended]).to_numpy() == 1).any():
                found, ended = [*found, name], ended[~is_flagged]
        entered = self.records.exit[ended]
        if (entered == self.records.current[ended]).any():
            return ()
        return (*found, *(self.records.states[code] for code in np.unique(entered)))

    def speed(self, name: str) -> float:
        """How far a scale that does not keep pace with `lex_dur` moves in a unit of it."""
        times, stated = self.records.times[name], find_scale(self.records.scales, name).pace
        with np.errstate(all="ignore"):
            ratios = (times[self.later] - times[self.earlier]) / self.records.duration[self.earlier]
        return stated if stated != 1 else float(f"{np.median(ratios[np.isfinite(ratios)]):.6g}")

    def span(self, name: str) -> tuple[float, float] | None:
        times = self.records.times[name]
        if np.isnan(times).all():
            return None
        low, high = np.nanmin(times), np.nanmax(times + self.records.duration)
        if not 0 < high - low < np.inf:
            return None
        step = 10.0 ** np.floor(np.log10((high - low) / 2))
        return float(np.floor(low / step) * step), float(np.ceil(high / step) * step)

    def is_zeroed(self, name: str) -> bool:
        """Whether a time-since scale has zeros that stand for missing values."""
        scale, times = find_scale(self.records.scales, name), self.records.times[name]
        if not follows_states(scale, self.records):
            return False
        waits = waiting(scale, self.records)
        return bool(waits.any() and not (waits[self.earlier] & (times[self.later] > TOLERANCE)).any())

    def groups_of_states(self, values: pd.Series) -> tuple[tuple[State, ...], ...]:
        """The states that share each value of the column, if the state determines it."""
        pairs = pd.DataFrame({"state": self.records.current, "value": pd.factorize(values)[0]}).drop_duplicates()
        if not pairs["state"].is_unique:
            return ()
        groups = pairs.sort_values("state").groupby("value", sort=False)["state"]
        return tuple(tuple(self.records.states[code] for code in codes) for _, codes in groups)

    def kinds(self, L: Lexis) -> Iterator[Integers]:
        """Ways to divide the rows into a few groups: by state, and by each fixed covariate with few values."""
        yield self.records.current
        names = [name for name in L.columns if name not in RESERVED and name not in self.records.times]
        for name in names[:_MOST_COLUMNS]:
            try:
                codes, levels = pd.factorize(L[name].take(self.rows))
            except TypeError:  # Lists and the like.
                continue
            if 1 < len(levels) <= 6 and (codes[self.earlier] == codes[self.later]).all():
                yield codes


def warn_of_doubled_time(design: Design, rows: Rows, time: Floats, time_column: str = "lex_dur") -> None:
    """Warn of an offset that holds the risk time, which a model of rates has counted already."""
    for k in design.offsets:
        starts = np.linspace(0, len(time) - 1, 2000).astype(np.intp)
        some = np.unique(np.minimum(starts[:, None] + np.arange(5), len(time) - 1))  # Runs of neighbouring rows.
        factor, log_time = design.factors[k], np.log(time[some])
        offset = factor.evaluate(rows.subset(some))[:, 0]
        if time_column in factor.expression.columns:
            doubled = np.ptp(log_time) < 1e-9 or _slope_is_one(log_time, offset)
        elif time_column == "lex_dur":  # Such as the log of the expected number of events.
            doubled = _slope_is_one(log_time, offset) or _steps_alike(log_time, offset)
        else:
            doubled = np.ptp(log_time) > 1e-9 and np.ptp(offset - log_time) < 1e-6
        if doubled:
            warn(
                f"The term {factor.expression.text} holds the risk time, which the model has counted already, so "
                "the rates are wrong. Leave it out. For a ratio to expected rates, give the log of the rate alone."
            )


def _steps_alike(x: Floats, y: Floats) -> bool:
    """From a whole record to the same person's shorter last one, the rate hardly changes and the risk time does."""
    step_x, step_y = np.diff(x), np.diff(y)
    large = np.abs(step_x) > 0.3
    return bool(large.sum() >= 10 and np.mean(np.abs(step_y[large] / step_x[large] - 1) < 0.15) > 0.3)


def _slope_is_one(x: Floats, y: Floats) -> bool:
    """Roughly, since events shorten the records with high rates. A log rate alone has a slope of 0 or less."""
    x, y = x - x.mean(), y - y.mean()
    if np.ptp(x) < 1e-9:
        return False
    slope = x @ y / (x @ x)
    return bool(abs(slope - 1) < 0.5 and np.std(y - slope * x) < 0.1 * np.sqrt(x @ x))
