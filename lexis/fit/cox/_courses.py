"""How a profile's covariates go along the event times of a Cox model.

A curve reads the time scales as the fit read them: at entry where the follow-up was not split, and else at
the start of the record that the person would have been in.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, require_columns
from lexis._support.errors import LexisError, listed, unknown, warn
from lexis._support.types import Array, Floats, Integers
from lexis.fit._curves import steps_before_start, steps_up_to
from lexis.fit._provenance import Provenance
from lexis.fit.cox._baseline import Baseline
from lexis.fit.cox._recipe import Recipe
from lexis.followup._scales import TOLERANCE
from lexis.formula._design import Design
from lexis.formula._rows import Rows

# An event at a break belongs to the record that ends there.
_JUST_BEFORE = 1e-7
_CHUNK = 2**16


@dataclass(frozen=True, eq=False)
class Course:
    """What the curves numbered `members` share: they meet the baseline's jumps `own`, in segments of equal covariates.

    Segment `s` starts at `own[edges[s]]`. In it, member `m` has the covariates of the row `rows[s, m]` of newdata, with
    its clocks moved on to `readings[s]` on the model's scale.
    """

    members: Integers
    own: Integers
    edges: Integers
    rows: Integers
    readings: Floats


class Profiles:
    """The rows of newdata, with the clocks among their columns.

    `anchors` is the time on the model's own scale at which each row holds; NaN where that is unknown.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        design: Design,
        baseline: Baseline,
        provenance: Provenance,
        scale: str,
        recipe: Recipe,
        start: float | None,
        hold: list[Any],
    ) -> None:
        self.frame, self.design, self.baseline, self.provenance = frame, design, baseline, provenance
        self.scale, self.origin = scale, provenance.common_entry if recipe.origin is None else recipe.origin
        self.whole_stays = recipe.whole_stays
        for name in hold:
            if name not in (*design.columns, *provenance.clocks):
                raise unknown("column", name, design.columns, "in the formula, for hold")
        require_columns(frame, hold, "in newdata, for hold")
        self.speeds = {name: speed for name, speed in self._speeds().items() if name not in hold}
        require_columns(frame, [name for name in self.speeds if name != scale], "in newdata, which the formula needs")
        default = next((time for time in (self.origin, start) if time is not None), np.nan)
        given = (
            as_floats(frame[scale], f"The column {scale!r}") if scale in frame.columns else np.full(len(frame), np.nan)
        )
        self.anchors = np.where(np.isnan(given), default, given)
        self.moving = [
            k for k, f in enumerate(design.factors) if not self.speeds.keys().isdisjoint(f.expression.columns)
        ]
        self.breaks = {s.name: np.array(s.breaks) for s in provenance.scales if s.breaks}
        self.since = [s.name for s in provenance.scales if s.since is not None and s.name in self.speeds]
        for name, clock in provenance.clocks.items():
            if name not in self.speeds and name not in hold and not self.whole_stays:
                source = "a time scale" if clock.scale is None else repr(clock.scale)
                warn(
                    f"{name!r} changed with time in the data, but this curve holds it still. Compute it from {source} "
                    f"in the formula, give its course as a path with id=, or confirm with hold={name!r}."
                )

    def _speeds(self) -> dict[str, float]:
        """How fast each column of the formula moves that does."""
        provenance, read = self.provenance, self.design.columns
        if not provenance.scales:  # Nothing is known of the data.
            return {self.scale: 1.0} if self.scale in read and self.scale not in self.frame.columns else {}
        speeds = {name: c.slope for name, c in provenance.clocks.items() if c.slope and not c.pauses and name in read}
        if self.whole_stays:
            return {}
        # With one entry for all, scales that were read there are set back to it.
        scales = [s.name for s in provenance.scales] if provenance.common_entry is not None else provenance.running
        return speeds | {name: provenance.speeds.get(name, 1.0) for name in scales if name in read}

    @property
    def needs_anchor(self) -> bool:
        """Whether some curve depends on when its row holds, which is unknown."""
        rows = np.flatnonzero(np.isnan(self.anchors))
        if not len(rows) or self.speeds.keys() <= {self.scale}:
            return False
        if self.scale in self.speeds:
            return True
        reach = self.baseline.coverage.stops[-1] - self.baseline.coverage.starts[0]
        now, *later = (
            self._values(self._moved(rows, np.zeros(len(rows)), np.full(len(rows), share * reach)))
            for share in (0, 0.03, 0.3, 1)
        )
        return not all(np.allclose(now, then, rtol=0, atol=1e-9, equal_nan=True) for then in later)

    def warn_of_long_records(self, coefficients: Floats) -> None:
        """Without breaks, nothing says where a record would have started, so the clocks run on within it."""
        known, rows = self.provenance, np.arange(min(len(self.frame), 200))
        if self.breaks or known.common_entry is not None or self.speeds.keys() <= {self.scale}:
            return
        anchors = np.nan_to_num(self.anchors[rows], nan=self.baseline.coverage.starts[0])
        now, then = (
            self.design.linear_predictor(self._moved(rows, anchors, anchors + lag), coefficients)
            for lag in (0, known.record_length / 2)
        )
        if (change := np.abs(np.nan_to_num(then - now)).max()) > 0.03:
            names = [name for name in self.speeds if name != self.scale]
            warn(
                f"The fit read {listed(names)} at the starts of records about {known.record_length:g} long, and this "
                f"curve lets time run on within them, which moves the log hazard by about {change:.2g}. Split the "
                "follow-up before the fit, use a covariate for a value at entry, or give a path with id=."
            )

    def courses(self, strata: Integers) -> Iterator[Course]:
        """One curve for each row. Rows whose covariates change at the same times come together."""
        names = [name for k in self.moving for name in self.design.factors[k].expression.columns]
        names = [name for name in ([*names, self.scale, *self.breaks] if names else []) if name in self.frame.columns]
        keys = [strata, *(pd.factorize(self.frame[name])[0] for name in dict.fromkeys(names))]
        group = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(group, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            own = self.baseline.of_stratum(int(strata[members[0]]))
            entry = self.anchors[members[0]] if self.origin is None else self.origin
            edges, readings = self._segments(int(members[0]), self.baseline.times[own], float(entry))
            yield Course(members, own, edges, np.broadcast_to(members, (len(edges), len(members))), readings)

    def path(self, number: int, rows: Integers, strata: Integers, end: float) -> Course:
        """One curve through some rows, each of which holds from its anchor to that of the next."""
        base, starts = self.baseline, self.anchors[rows]
        parts: list[tuple[Array, ...]] = []
        passed = 0
        for row, start, stop in zip(rows, starts, np.append(starts[1:], end), strict=True):
            own = base.of_stratum(int(strata[row]))
            first = steps_before_start(base.times[own], start, base.coverage.starts[0])
            own = own[first : steps_up_to(base.times[own], stop)]
            if len(own) or (row == rows[-1] and not parts):
                edges, readings = self._segments(int(row), base.times[own], float(start), in_path=True)
                parts.append((own, edges + passed, np.full(len(edges), row), readings))
                passed += len(own)
        own, edges, sources, readings = (np.concatenate(column) for column in zip(*parts, strict=True))
        return Course(np.array([number]), own, edges, sources[:, None], readings)

    def covariates(self, rows: Integers, readings: Floats) -> tuple[Floats, Floats]:
        """The design matrix and the offset of some rows, with their clocks moved on to the readings."""
        x, offset = self.design.matrix(self._moved(rows, self.anchors[rows], readings))
        if (missing := np.isnan(x.sum(axis=1) + offset)).any():
            label = self.frame.index[rows[missing][:1]].tolist()[0]
            raise LexisError(f"A covariate is missing in the row {label!r} of newdata.")
        return x, offset

    def _segments(self, row: int, times: Floats, entry: float, in_path: bool = False) -> tuple[Integers, Floats]:
        """Where among the times the row's covariates change, and the reading of the clocks from there on."""
        if not self.moving or not len(times):
            return np.zeros(1, dtype=np.intp), np.array(
                [self.baseline.coverage.starts[0] if np.isnan(entry) else entry]
            )
        edges, readings = self._readings(row, times, entry, in_path)
        changes = np.ones(len(edges), dtype=bool)
        for first in range(0, len(edges) - 1, _CHUNK):
            some = readings[first : first + _CHUNK + 1]
            values = self._values(self._moved(np.full(len(some), row), np.full(len(some), self.anchors[row]), some))
            changes[first + 1 : first + len(some)] = ~(np.abs(np.diff(values, axis=0)) < 1e-12).all(axis=1)
        return edges[changes], readings[changes]

    def _readings(self, row: int, times: Floats, entry: float, in_path: bool) -> tuple[Integers, Floats]:
        provenance, anchor = self.provenance, self.anchors[row]
        if provenance.common_entry is not None:
            return np.zeros(1, dtype=np.intp), np.array([entry])
        if (
            in_path and self.speeds.keys() != {self.scale} and not self.breaks
        ):  # Its rows are taken to be divided as the records were.
            return np.zeros(1, dtype=np.intp), np.array([entry])
        if self.speeds.keys() == {self.scale} or not self.breaks or provenance.speeds:
            return np.arange(len(times)), times - _JUST_BEFORE
        if np.isnan(anchor):  # Then the clocks cancel, or stand still.
            return np.zeros(1, dtype=np.intp), times[:1]
        starts, lag = [np.array([entry, self.baseline.coverage.starts[0]])], np.inf
        for name in self.since:
            starts.append(anchor - as_floats(self.frame[name].iloc[[row]], name))
        for name, breaks in self.breaks.items():
            width = float(np.median(np.diff(breaks))) if len(breaks) > 1 else np.inf
            if name == self.scale:
                starts.append(breaks)
            elif name in self.frame.columns:
                starts.append(breaks + anchor - as_floats(self.frame[name].iloc[[row]], name))
            else:  # The person's place among these breaks is unknown.
                lag = min(lag, width / 2)
        if provenance.record_length < 0.3 * _narrowest(self.breaks):  # The records end at other times too.
            lag = min(lag, provenance.record_length / 2)
        known = np.unique(np.concatenate(starts))
        known = known[~np.isnan(known)]
        edges = np.arange(len(times)) if lag < np.inf else np.unique(np.append(0, steps_up_to(times, known)))
        edges = edges[edges < len(times)]
        latest = known[np.maximum(np.searchsorted(known, times[edges] - TOLERANCE) - 1, 0)]
        return edges, np.maximum(latest, times[edges] - lag)

    def _moved(self, rows: Integers, anchors: Floats, readings: Floats) -> Rows:
        read = [name for name in self.design.columns if name in self.frame.columns]
        frame = self.frame[read].take(rows)
        elapsed = np.nan_to_num(readings - anchors)
        for name, speed in self.speeds.items():
            values = (
                readings if name == self.scale else as_floats(frame[name], f"The column {name!r}") + speed * elapsed
            )
            values = np.maximum(values, 0) if name in self.since else values
            frame[name] = _snapped(values, self.breaks[name]) if name in self.breaks else values
        return Rows(frame)

    def _values(self, rows: Rows) -> Floats:
        return np.nan_to_num(np.column_stack(list(self.design.evaluate(rows, self.moving).values())))

    def warn_of_standing_clocks(self) -> None:
        """For curves that `needs_anchor` finds to lack one."""
        names = [name for name in self.speeds if name != self.scale]
        warn(
            f"{listed(names)} ran on with time in the data, but this curve holds it still: it is unknown at which "
            f"{self.scale} newdata's values hold. Give start=, or {self.scale!r} in newdata. "
            f"To hold it still as R does, give hold={names!r}."
        )


def _narrowest(breaks: Mapping[str, Floats]) -> float:
    return min((float(np.diff(edges).min()) for edges in breaks.values() if len(edges) > 1), default=0.0)


def _snapped(values: Floats, breaks: Floats) -> Floats:
    """With those that miss a break by rounding set on it, as they are in split follow-up."""
    nearest = breaks[np.minimum(np.searchsorted(breaks, values - 1e-9), len(breaks) - 1)]
    return np.where(np.abs(values - nearest) <= 1e-9, nearest, values)
