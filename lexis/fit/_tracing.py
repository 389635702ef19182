"""Find out from follow-up what each column of a fit was: a running scale, a function of one, or fixed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats
from lexis._support.errors import warn
from lexis._support.types import Floats, Integers
from lexis.fit._provenance import Clock, Provenance
from lexis.followup._clocks import drifting_scales
from lexis.followup._records import Records, expand
from lexis.followup._scales import RESERVED, TOLERANCE, find_scale
from lexis.formula._design import Design
from lexis.formula._rows import Rows
from lexis.frame._lexis import Lexis

_PERSONS = 300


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
    sample = _Sample.of(records, rows)
    read = [name for name in columns if name in records.times]
    duration = records.duration[rows]
    divided = continuous or len(sample.earlier) > 0 or any(scale.breaks for scale in records.scales)
    common_entry = None
    if time_scale is not None and np.ptp(entry := records.times[time_scale][rows]) <= TOLERANCE:
        common_entry, divided = float(entry[0]), False

    clocks, fixed, id_columns = {}, [], []
    for name in columns:
        if name in records.times or name in RESERVED:
            continue
        values = L[name].take(sample.rows)
        if name in L._id_columns:
            id_columns.append(name)
        if not sample.changes(values):
            fixed.append(name)
        elif (clock := sample.clock(values)) is not None:
            clocks[name] = clock
    timed = [*read, *([] if time_scale is None else [time_scale])]
    followed = np.sort(pd.unique(records.current[rows]))
    return Provenance(
        scales=records.scales,
        running=tuple(read) if divided else (),
        record_length=0.0 if continuous else _rounded(float(duration @ duration / max(duration.sum(), 1e-300))),
        common_entry=common_entry,
        clocks=clocks,
        fixed=tuple(fixed),
        speeds={name: sample.speed(name) for name in drifting_scales(sample.records) if name in timed},
        spans={name: span for name in timed if (span := sample.span(name)) is not None},
        states=records.states,
        at_risk=tuple(records.states[code] for code in followed),
        event=event,
        id_columns=tuple(id_columns),
    )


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

    def changes(self, values: pd.Series) -> bool:
        if values.dtype == np.float64:  # A difference of two scales wavers by rounding.
            numbers = values.to_numpy()
            return not np.allclose(numbers[self.earlier], numbers[self.later], 1e-11, 1e-9, equal_nan=True)
        codes = pd.factorize(values)[0]
        return bool((codes[self.earlier] != codes[self.later]).any())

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

    def clock(self, values: pd.Series) -> Clock | None:
        """How a column that changes within persons follows time; None if it does not, as a measurement."""
        numeric = values.dtype.kind in "fiu"
        numbers = as_floats(values, "A covariate") if numeric else pd.factorize(values)[0].astype(float)
        slope = self._slope(numbers) if numeric else None
        for name, times in self.records.times.items():
            known = np.isfinite(times) & np.isfinite(numbers)
            if slope is not None and known.all() and np.ptp(rest := numbers - slope * times) < 1e-6 * np.ptp(numbers):
                return Clock(name, slope, float(f"{rest.mean():.10g}"))
            if self._is_function(numbers[known], times[known], numeric) and self._moves_within_states(numbers):
                return Clock(name, slope)
        return None if slope is None else Clock(None, slope)

    def _slope(self, numbers: Floats) -> float | None:
        change, duration = numbers[self.later] - numbers[self.earlier], self.records.duration[self.earlier]
        moved = np.isfinite(change) & (change != 0) & (duration > 0)
        # A count that rises now and then among records of one length has a steady ratio too, but is no clock.
        goes_on = moved[1:][moved[:-1] & (self.later[:-1] == self.earlier[1:])]
        if not moved.any() or (np.ptp(change[moved]) <= TOLERANCE and goes_on.sum() < 0.8 * len(goes_on) + 3):
            return None
        ratios = change[moved] / duration[moved]
        middle = float(np.median(ratios))
        is_steady = len(ratios) >= 3 and np.mean(np.abs(ratios - middle) <= 1e-4 * abs(middle)) >= 0.9
        return float(f"{middle:.10g}") if is_steady else None

    def _moves_within_states(self, numbers: Floats) -> bool:
        """A column that changes at transitions alone describes the state."""
        stays = self.records.current[self.earlier] == self.records.current[self.later]
        return bool((stays & (numbers[self.earlier] != numbers[self.later])).any())

    @staticmethod
    def _is_function(numbers: Floats, times: Floats, numeric: bool) -> bool:
        """Whether rows that are close on the scale are far closer in the column than any two rows are."""
        if len(times) < 20 or np.ptp(numbers) == 0:
            return False
        order = np.argsort(times, kind="stable")
        ordered, tied = numbers[order], np.diff(times[order]) == 0
        steps = np.abs(np.diff(ordered))
        if (steps[tied] > 1e-6 * np.ptp(numbers)).any():
            return False
        levels = len(np.unique(numbers))
        if levels < len(numbers) / 5 and np.count_nonzero(steps) <= 2 * (levels - 1):
            return True
        return numeric and steps.sum() <= min(8, len(times) / 20) * np.ptp(numbers)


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
