"""Exit times from a rate that can only be evaluated: each person takes steps that fit their own rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.parallel import stop_if_abandoned
from lexis._support.types import Floats, Integers
from lexis.rates._interface import BaseRate
from lexis.simulate._jumps import PackedJumps
from lexis.simulate._persons import Persons

_BATCH = 2**14
_SCAN = 2**14
_MOST_STEPS = 100_000


@dataclass(frozen=True, eq=False)
class GeneralPath:
    """Inverts any rate. No step is longer than `longest`, or crosses one of `time_pts`."""

    rate: BaseRate
    jumps: PackedJumps
    first_step: float
    longest: float
    time_pts: Floats | None = None

    def times(self, persons: Persons, target: Floats, limit: Floats) -> Floats:
        """The first result of `invert`."""
        return self.invert(persons, target, limit)[0]

    def invert(self, persons: Persons, target: Floats, limit: Floats) -> tuple[Floats, Floats]:
        """When each cumulative intensity reaches `target`, or infinity if not by `limit`; and what it gathered."""
        parts = [np.arange(k, min(k + _BATCH, len(persons))) for k in range(0, len(persons), _BATCH)]
        times, totals = zip(
            *(self._walk(persons.subset(rows), target[rows], limit[rows]) for rows in parts), strict=True
        )
        return np.concatenate(times), np.concatenate(totals)

    def _walk(self, persons: Persons, need: Floats, limit: Floats) -> tuple[Floats, Floats]:
        from lexis.simulate._general_kernel import NODES, judge

        active, jumps = np.arange(len(persons)), self.jumps.for_kernel(persons)
        t, step, out = np.zeros(len(need)), np.full(len(need), self.first_step), np.full(len(need), np.inf)
        first, total = np.array(self._checked(persons, active, t, at_entry=True)), np.zeros(len(need))
        for _ in range(_MOST_STEPS + (0 if self.time_pts is None else len(self.time_pts))):
            active = active[(out[active] == np.inf) & (t[active] < limit[active] * (1 - 1e-14))]
            if not len(active):
                return out, total
            stop_if_abandoned()
            now = t[active]
            span = np.minimum(np.minimum(step[active], self.longest), limit[active] - now)
            if self.time_pts is not None:
                clock = persons.elapsed[active] + now
                ahead = np.searchsorted(self.time_pts, clock * (1 + 1e-12), side="right")
                span = np.minimum(span, np.append(self.time_pts, np.inf)[ahead] - clock)
            step[active] = span
            values = self._checked(persons, active.repeat(4), (now[:, None] + span[:, None] * (NODES[1:] / 16)).ravel())
            judge(
                np.require(values, requirements=["C", "W"]).reshape(-1, 4),
                active,
                t,
                step,
                need,
                first,
                jumps,
                out,
                total,
            )
        raise LexisError(
            f"It is too rough to integrate for {persons._describe(active[0])}. "
            "A rate must depend on its row alone, and hold no random numbers."
        )

    def _checked(self, persons: Persons, rows: Integers, times: Floats, at_entry: bool = False) -> Floats:
        later = persons._later(rows, times)
        values = evaluate(self.rate, later)
        faulty = values < 0 if at_entry else ~(values >= 0)
        if faulty.any():
            raise undefined_rate(self.rate, later, int(faulty.argmax()), values[faulty][0])
        return values


def evaluate(rate: BaseRate, persons: Persons) -> Floats:
    """The rate of the persons as they are now."""
    with np.errstate(all="ignore"):
        return rate.rate(persons.frame(rate.columns))


def undefined_rate(rate: BaseRate, persons: Persons, row: int, value: float) -> LexisError:
    """The error for a person whose rate is negative, infinite or NaN, with the likely cause."""
    person = persons._describe(row)
    if value < 0:
        return LexisError(f"It is negative ({value:.6g}) for {person}. A rate must be 0 or more.")
    if not np.isnan(value):
        return LexisError(f"It becomes infinite for {person}. Keep it finite, or shorten t_range.")
    frame = persons.subset(np.array([row])).frame(rate.columns)
    missing = [str(name) for name in frame.columns if frame[name].isna().any()]
    cause = f"Missing there: {', '.join(missing)}." if missing else "It must be defined for all of t_range."
    return LexisError(f"It is NaN for {person}. {cause}")


def cautious_steps(t_range: float) -> tuple[float, float]:
    """The first and the longest step for a rate that no pilot has scanned."""
    return t_range / 4096, t_range / 128


def plan_steps(rate: BaseRate, jumps: PackedJumps, pilots: Persons, time_pts: Floats | None) -> GeneralPath:
    """The general path for a rate, with steps short enough to notice all that the pilots' rates do."""
    t_range = pilots._setting.t_range
    if time_pts is not None:
        return GeneralPath(rate, jumps, t_range, t_range, time_pts)
    times = np.linspace(0, t_range, _SCAN + 1)
    try:
        values = evaluate(rate, pilots._later(np.arange(len(pilots)).repeat(len(times)), np.tile(times, len(pilots))))
    except Exception:  # The pilots go where perhaps nobody does. If somebody does, the error comes then.
        return GeneralPath(rate, jumps, *cautious_steps(t_range))
    values = np.where(np.isfinite(values) & (values > 0), np.minimum(values, 1e100), 0).reshape(len(pilots), -1)
    stride = _SCAN // 256
    while stride > 1 and _unnoticed_error(values, t_range / _SCAN, stride) > 1e-4:
        stride //= 2
    return GeneralPath(rate, jumps, t_range / 4096, 16 * stride * t_range / _SCAN)


def _unnoticed_error(values: Floats, spacing: float, stride: int) -> float:
    """The error that steps of 16 strides would let through, averaged over where they fall."""
    from lexis.simulate._general_kernel import ABSOLUTE_ERROR, NODES, RELATIVE_ERROR, TO_POWERS

    cumulative = np.cumsum(values, axis=1) * spacing - (values + values[:, :1]) * spacing / 2
    starts, length = np.arange(0, _SCAN - 16 * stride + 1, max(stride // 2, 1)), 16 * stride * spacing
    powers = values[:, starts[:, None] + NODES * stride] @ TO_POWERS.T
    gathered = powers[:, :, ::2] @ [1, 1 / 3, 1 / 5] * length
    accepted = np.abs(powers[:, :, 4]) * length / 8 <= ABSOLUTE_ERROR + RELATIVE_ERROR * gathered
    error = np.abs(gathered - (cumulative[:, starts + 16 * stride] - cumulative[:, starts]))
    weighted = np.where(accepted, error * np.exp(-cumulative[:, starts]), 0)
    return float(weighted.mean(axis=1).max() * _SCAN / (16 * stride))
