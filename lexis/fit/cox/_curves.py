"""The curves of a Cox model for the rows of newdata, or for paths through them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, require_columns
from lexis._support.errors import LexisError, listed, warn
from lexis._support.types import Floats, Integers
from lexis.fit._curves import steps_up_to
from lexis.fit._result import Estimates
from lexis.fit.cox._courses import Course, Profiles
from lexis.fit.cox._curve_sums import cumulative_hazards, residual_lives
from lexis.followup._scales import TOLERANCE

# Times, estimates and standard errors.
Curve = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Curves:
    """`profiles(start, hold)` reads newdata. `strata` is each row's stratum, and `names` has a row for each."""

    profiles: Callable[[float | None, list[Any]], Profiles]
    estimates: Estimates
    strata: Integers
    names: pd.DataFrame
    hold: list[Any]

    def cumulative(self, at: Floats | None, start: float | None) -> list[Curve]:
        """Each row's cumulative hazard."""
        profiles = self.profiles(start, self.hold)
        if profiles.needs_anchor:
            profiles.warn_of_standing_clocks()
            held = [name for name in profiles.speeds if name != profiles.scale]
            profiles = self.profiles(start, [*self.hold, *held, *profiles.provenance.clocks])
        profiles.warn_of_long_records(self.estimates.coefficients)
        if at is not None:
            self._warn_unless_covered(profiles, np.unique(self.strata), start, at.max())
        return _in_order(self._cumulated(profiles, course, at, start) for course in profiles.courses(self.strata))

    def along_paths(self, id: Any, at: Floats | None, start: float | None) -> tuple[pd.DataFrame, list[Curve]]:
        """The ids, and the cumulative hazard along the rows of each."""
        profiles, found = self.profiles(None, self.hold), []
        frame = profiles.frame
        require_columns(frame, [id, profiles.scale], "in newdata, which a path needs")
        person, ids = pd.factorize(frame[id])
        if (person < 0).any() or frame[profiles.scale].isna().any():
            raise LexisError(f"Each row of a path needs its {id!r}, and the {profiles.scale!r} from which it holds.")
        order = np.lexsort((profiles.anchors, person))
        for number, rows in enumerate(np.split(order, np.flatnonzero(np.diff(person[order])) + 1)):
            starts = profiles.anchors[rows]
            if (np.diff(starts) <= 0).any():
                raise LexisError(f"Two rows of the path {listed([ids[number]])} start at the same {profiles.scale}.")
            last = as_floats(frame["lex_dur"].iloc[rows[-1:]], "lex_dur")[0] if "lex_dur" in frame.columns else 0
            end = at.max() if at is not None else starts[-1] + last if last > 0 else np.inf
            if at is not None:
                spans = zip(
                    rows,
                    np.maximum(starts, -np.inf if start is None else start),
                    np.append(starts[1:], end),
                    strict=True,
                )
                for stratum, low, high in _joined([(self.strata[row], a, min(b, end)) for row, a, b in spans]):
                    self._warn_unless_covered(profiles, np.array([stratum]), low, high)
            found.append(self._cumulated(profiles, profiles.path(number, rows, self.strata, end), at, start))
        return pd.DataFrame({id: ids}), _in_order(iter(found))

    def lives(self, at: Floats, until: float) -> list[Curve]:
        """Each row's residual life."""
        profiles = self.profiles(None, self.hold)
        self._warn_unless_covered(profiles, np.unique(self.strata), at.min(), until)
        profiles.warn_of_long_records(self.estimates.coefficients)
        if not profiles.needs_anchor:
            return self._lives(profiles, at, until)
        # Nothing else says when the rows hold, so they do at each start.
        parts = [self._lives(self.profiles(time, self.hold), np.array([time]), until) for time in at]
        return [(at, *np.concatenate(own, axis=1)[1:]) for own in zip(*parts, strict=True)]  # type: ignore[misc]

    def _lives(self, profiles: Profiles, at: Floats, until: float) -> list[Curve]:
        courses = profiles.courses(self.strata)
        return _in_order((c.members, at, *residual_lives(profiles, self.estimates, c, at, until)) for c in courses)

    def _cumulated(
        self, profiles: Profiles, course: Course, at: Floats | None, start: float | None
    ) -> tuple[Integers, Floats, Floats, Floats]:
        times = profiles.baseline.times[course.own]
        first = 0 if start is None else int(np.searchsorted(times, start - TOLERANCE))
        at = profiles.baseline.shown_times(course.own[first:]) if at is None else at
        if not len(at):
            return course.members, at, np.empty((len(course.members), 0)), np.empty((len(course.members), 0))
        return course.members, at, *cumulative_hazards(profiles, self.estimates, course, first, steps_up_to(times, at))

    def _warn_unless_covered(self, profiles: Profiles, strata: Integers, low: float | None, high: float) -> None:
        base, scale = profiles.baseline, profiles.scale
        if len(self.names) == 1:
            base.coverage.warn_unless_covered(base.coverage.starts[0] if low is None else low, high, scale)
            return
        for stratum in strata:
            name, coverage = self.names.iloc[stratum].to_dict(), base.coverage_of(stratum)
            since, reach = low, high
            if since is None:  # A late entry matters where the other strata have had a notable hazard by then.
                missed = base.jumps[base.times < coverage.starts[0]].sum() / (len(self.names) - 1)
                since = base.coverage.starts[0] if missed > 0.02 else coverage.starts[0]
            if high > (last := base.times[base.of_stratum(stratum)].max(initial=-np.inf)) + TOLERANCE:
                after = f"after {scale} {last:.6g}" if last > -np.inf else "at any time"
                warn(f"The stratum {name} has no events {after}, so its curve is flat there.")
                reach = max(last, since)
            coverage.warn_unless_covered(since, reach, scale, f" in the stratum {name}")


def _in_order(parts: Iterator[tuple[Integers, Floats, Floats, Floats]]) -> list[Curve]:
    curves = {m: (at, value, se) for members, at, *rest in parts for m, value, se in zip(members, *rest, strict=True)}
    return [curves[member] for member in range(len(curves))]


def _joined(spans: list[tuple[int, float, float]]) -> list[tuple[int, float, float]]:
    """Successive spans in one stratum as one, and without the empty ones."""
    joined: list[tuple[int, float, float]] = []
    for stratum, low, high in spans:
        if low < high:
            joined.append((stratum, joined.pop()[1] if joined and joined[-1][0] == stratum else low, high))
    return joined
