"""The estimates that are made without a model, and the tables that they give."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import finite_values
from lexis._support.errors import LexisError, counted, listed, warn
from lexis._support.types import Booleans, Floats, State
from lexis.fit._curves import (
    described,
    positive_columns,
    probability_columns,
    residual_times,
    stack_groups,
    steps_up_to,
    symmetric_columns,
)
from lexis.fit.product_limit._cohort import GroupCurves
from lexis.fit.product_limit._group import ProductLimit
from lexis.followup._records import state_column
from lexis.followup._scales import TOLERANCE
from lexis.followup._units import finite_times


class Estimate:
    """A step function of time for each group."""

    _kind: str

    def __init__(self, groups: GroupCurves) -> None:
        self._time_scale, self._unit, self._keys, self._curves = groups.scale, groups.unit, groups.keys, groups.curves

    @property
    def time_scale(self) -> str:
        """The time scale of the curves."""
        return self._time_scale

    def at_risk(self, times: Any = None) -> pd.DataFrame:
        """The number ``at_risk`` at `times`, and that of the ``events`` up to and including them, by their weights.

        One is at risk after one's entry and up to one's exit. At the first entry, all who enter then are.

        Examples
        --------
        >>> lx.kaplan_meier(lx.Lexis(duration=[1, 2, 3], exit_status=[1, 0, 1])).at_risk([0, 2])
           time  at_risk  events
        0   0.0      3.0     0.0
        1   2.0      2.0     1.0
        """
        tables = []
        for curve in self._curves:
            at = curve.steps if times is None else finite_times(times, "times", self._unit)
            tables.append(self._counts(at, *curve.counts_at(at, self._events(curve))))
        return stack_groups(self._keys, tables)

    def _events(self, curve: ProductLimit) -> Booleans:
        return curve.event

    def _counts(self, times: Floats, at_risk: Floats, events: Floats) -> dict[str, Any]:
        return {"time": times, "at_risk": at_risk[:, 0], "events": events[:, 0]}

    def _read(
        self, times: Any, low: Callable[[ProductLimit], float] | None = None
    ) -> Iterator[tuple[ProductLimit, Floats]]:
        """Each curve with the times to read it at, after a warning if it has no data somewhere from `low` on."""
        at = None if times is None else finite_times(times, "times", self._unit)
        if at is not None and at.max() < (entry := min(curve.origin for curve in self._curves)) - TOLERANCE:
            warn(
                f"The times all lie before the first entry, at {self._time_scale} {entry:.6g}. "
                "For another time scale than the first, give time_scale."
            )
        for k, curve in enumerate(self._curves):
            if at is None:
                yield curve, curve.steps
                continue
            end, first = at.max(), curve.origin if low is None else low(curve)
            if not curve.probabilities[-1, curve.stays.current].any():  # All are absorbed.
                end = min(end, curve.knots[-1])
            curve.coverage.warn_unless_covered(first, end, self._time_scale, self._group(k))
            yield curve, at

    def _group(self, k: int) -> str:
        return f" with {self._keys.iloc[k].to_dict()}" if len(self._keys.columns) else ""

    def _stacked(self, tables: list[dict[str, Any]], times: Any) -> pd.DataFrame:
        return described(stack_groups(self._keys, tables), self._kind, self._time_scale, times is None)

    def __repr__(self) -> str:
        events = counted(sum(int(self._events(curve).sum()) for curve in self._curves), "event")
        groups = f", by {listed(self._keys.columns)}" if len(self._keys.columns) else ""
        return f"{type(self).__name__} on {self._time_scale}: {events}{groups}"


class AalenJohansen(Estimate):
    """State probabilities, as `aalen_johansen` returns them. The standard errors are robust, by person."""

    _kind = "probability"

    def __init__(self, groups: GroupCurves, states: tuple[State, ...]) -> None:
        super().__init__(groups)
        self._states = states

    def at(self, times: Any = None, *, alpha: float = 0.05, conf_type: str = "log") -> pd.DataFrame:
        """The probability of each state at `times`, by default at all event times.

        `conf_type` is the scale on which the interval is symmetric: "log", "log-log" or "plain".
        """
        columns = partial(probability_columns, alpha=alpha, conf_type=conf_type)
        return self._stacked(self._tables(self._read(times), ProductLimit.probability_at, columns), times)

    def sojourn(self, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The restricted mean time in each state up to each of `times`.

        All groups count from the time in the column ``since``: `start`, or else the first entry of any group.
        """
        first_event = min(curve.times.min(initial=np.inf) for curve in self._curves)
        # A group that enters late is taken to wait in its first states, which is doubtful once others have had events.
        curves = self._read(times, lambda curve: min(curve.origin, first_event))
        tables = self._tables(curves, ProductLimit.area_at, partial(symmetric_columns, alpha=alpha))
        name = "since" if "since" not in self._keys.columns else "counted_since"
        return stack_groups(self._keys, [table | {name: self._curves[0].knots[0]} for table in tables])

    def _tables(
        self, curves: Iterator[tuple[ProductLimit, Floats]], read: Callable[..., Any], columns: Callable[..., Any]
    ) -> list[dict[str, Any]]:
        return [self._by_state(at) | columns(*(part.ravel() for part in read(curve, at))) for curve, at in curves]

    def _by_state(self, times: Floats) -> dict[str, Any]:
        size = len(self._states)
        return {"time": times.repeat(size), "state": state_column(np.tile(np.arange(size), len(times)), self._states)}

    def _counts(self, times: Floats, at_risk: Floats, events: Floats) -> dict[str, Any]:
        return self._by_state(times) | {"at_risk": at_risk.ravel(), "events": events.ravel()}


class KaplanMeier(Estimate):
    """Survival curves, as `kaplan_meier` returns them."""

    _kind = "survival"

    def __init__(self, groups: GroupCurves, robust: bool, start: float | None) -> None:
        super().__init__(groups)
        self._robust, self._start = robust, start

    def at(self, times: Any = None, *, alpha: float = 0.05, conf_type: str = "log") -> pd.DataFrame:
        """The probability of no event up to and including `times`, by default at all event times.

        `conf_type` is the scale on which the interval is symmetric: "log", "log-log" or "plain".
        """
        tables = [{"time": at, **self._columns(curve, at, alpha, conf_type)} for curve, at in self._read(times)]
        return self._stacked(tables, times)

    def _columns(self, curve: ProductLimit, at: Floats, alpha: float, conf_type: str) -> dict[str, Floats]:
        stage = steps_up_to(curve.times, at)
        estimate = curve.probabilities[stage, 0]
        if self._robust:
            se = curve.probability_at(at)[1][:, 0]
        else:
            se = estimate * np.sqrt(np.where(estimate > 0, np.append(0, curve.greenwood_terms().cumsum())[stage], 0))
        return probability_columns(estimate, se, alpha, conf_type)

    def quantile(self, q: Any = (0.25, 0.5, 0.75), *, alpha: float = 0.05, conf_type: str = "log") -> pd.DataFrame:
        """The time by which the share `q` have had the event, as R's ``quantile`` gives it. 0.5 is the median.

        Its limits are the times at which the curve's own limits get there. What is never reached is NaN, and
        where the curve lies at exactly 1 - `q` for a while, the middle of that span counts.

        Examples
        --------
        >>> lives = lx.Lexis(duration=[1, 2, 3, 4], exit_status=[1, 1, 1, 0])
        >>> lx.kaplan_meier(lives).quantile(0.5)
             q  estimate  lower  upper
        0  0.5       2.5    1.0    NaN
        """
        shares, tables = finite_values(q, "q"), []
        if not ((shares > 0) & (shares <= 1)).all():
            raise LexisError(
                f"q must lie above 0 and at most at 1, as 0.5 does for the median. It is {listed(shares)}."
            )
        for k, curve in enumerate(self._curves):
            columns = self._columns(curve, curve.steps, alpha, conf_type)
            columns["upper"] = np.where(columns["estimate"] > 0, columns["upper"], np.nan)
            table = {
                name: _crossings(curve.steps, 1 - columns[name], shares) for name in ("estimate", "lower", "upper")
            }
            if not np.isnan(table["estimate"]).all():
                curve.coverage.warn_unless_covered(
                    curve.origin, np.nanmax(table["estimate"]), self._time_scale, self._group(k)
                )
            tables.append({"q": shares, **table})
        return stack_groups(self._keys, tables)

    def residual_life(self, at: Any, *, until: float, alpha: float = 0.05) -> pd.DataFrame:
        """The expected time without an event from each time in `at` to `until`, given none so far.

        At the start of follow-up this is the restricted mean.
        """
        (times, until), tables = residual_times(at, until, self._unit), []
        if self._start is not None and times.min() < self._start - TOLERANCE:
            raise LexisError(f"at holds {times.min():g}, which is before start={self._start:g}.")
        # Where the last one at risk has the event, the curve is complete however late `until` is.
        ends = (curve.knots[-1] if len(curve.times) and curve.hazard[-1] == 1 else until for curve in self._curves)
        reach = min(until, max(ends)) if times.max() < min(curve.knots[-1] for curve in self._curves) else until
        for k, curve in enumerate(self._curves):
            curve.coverage.warn_unless_covered(times.min(), reach, self._time_scale, self._group(k))
            area, se = curve.residual_life(times, until)
            se = np.array([curve.robust_life_error(time, until) for time in times]) if self._robust else se
            tables.append({"time": times, **symmetric_columns(area, se, alpha)})
        return stack_groups(self._keys, tables)


def _crossings(times: Floats, reached: Floats, shares: Floats) -> Floats:
    highest = np.fmax.accumulate(np.nan_to_num(reached))
    first, beyond = np.searchsorted(highest, shares - TOLERANCE), np.searchsorted(highest, shares + TOLERANCE)
    return (np.append(times, np.nan)[first] + times[np.where(shares < 1, beyond, first).clip(max=len(times) - 1)]) / 2


class NelsonAalen(Estimate):
    """Cumulative hazards or mean counts of events, as `nelson_aalen` and `mean_count` return them."""

    def __init__(self, groups: GroupCurves, kind: str, robust: bool) -> None:
        super().__init__(groups)
        self._kind, self._robust = kind, robust

    def at(self, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The estimate at `times`, by default at all event times. The interval is symmetric on the log scale."""
        tables = []
        for curve, at in self._read(times):
            stage = steps_up_to(curve.times, at)
            if self._robust:
                se = curve.probability_at(at)[1][:, -1]
            else:
                se = np.sqrt(np.append(0, np.cumsum(curve.hazard / curve.move_risk))[stage])
            tables.append({"time": at, **positive_columns(curve.probabilities[stage, -1], se, alpha)})
        return self._stacked(tables, times)

    def _events(self, curve: ProductLimit) -> Booleans:
        return curve.stays.counted
