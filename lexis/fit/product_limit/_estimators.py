"""Kaplan-Meier and Aalen-Johansen estimates from follow-up."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import finite_number, finite_values, positions
from lexis._support.errors import LexisError, counted, listed
from lexis._support.types import Floats, Integers, State
from lexis.fit._curves import (
    probability_columns,
    residual_life,
    residual_times,
    stack_groups,
    steps_up_to,
    symmetric_columns,
)
from lexis.fit._events import Selection, cluster_codes, drop_missing, row_weights, select_transitions
from lexis.fit.product_limit._group import ProductLimit, Stays
from lexis.followup._overlap import refuse_overlap
from lexis.followup._records import state_column
from lexis.followup._scales import TOLERANCE, find_scale
from lexis.frame._groups import find_groups
from lexis.frame._lexis import Lexis, require_lexis


class _Estimate:
    """A product-limit estimate for each group."""

    def __init__(self, time_scale: str, keys: pd.DataFrame, curves: list[ProductLimit]) -> None:
        self._time_scale, self._keys, self._curves = time_scale, keys, curves

    @property
    def time_scale(self) -> str:
        """The time scale of the curves."""
        return self._time_scale

    def _read(self, times: Any, low: float | None = None) -> Iterator[tuple[ProductLimit, Floats]]:
        """Each curve with the times to read it at: by default its origin, its event times and its end."""
        for k, curve in enumerate(self._curves):
            if times is None:
                yield curve, np.unique([*curve.knots, max(curve.coverage.stops[-1], curve.knots[-1])])
                continue
            at = finite_values(times, "times")
            end = at.max()
            if low is None and not curve.probabilities[-1, curve.stays.current].any():  # All are absorbed.
                end = min(end, curve.knots[-1])
            group = f" with {self._keys.iloc[k].to_dict()}" if len(self._keys.columns) else ""
            curve.coverage.warn_unless_covered(curve.origin if low is None else low, end, self._time_scale, group)
            yield curve, at

    def __repr__(self) -> str:
        events = counted(sum(int(curve.event.sum()) for curve in self._curves), "event")
        groups = f", by {listed(self._keys.columns)}" if len(self._keys.columns) else ""
        return f"{type(self).__name__} on {self._time_scale}: {events}{groups}"


class AalenJohansen(_Estimate):
    """State probabilities, as `aalen_johansen` returns them. The standard errors are robust, by person."""

    def __init__(
        self, time_scale: str, keys: pd.DataFrame, curves: list[ProductLimit], states: tuple[State, ...]
    ) -> None:
        super().__init__(time_scale, keys, curves)
        self._states = states

    def at(self, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The probability of each state at `times`, by default at all event times."""
        return self._table(times, ProductLimit.probability_at, probability_columns, alpha)

    def sojourn(self, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The restricted mean time in each state, from the start up to each of `times`."""
        return self._table(times, ProductLimit.area_at, symmetric_columns, alpha)

    def _table(self, times: Any, read: Callable[..., Any], columns: Callable[..., Any], alpha: float) -> pd.DataFrame:
        size, tables = len(self._states), []
        for curve, at in self._read(times):
            estimate, se = read(curve, at)
            states = state_column(np.tile(np.arange(size), len(at)), self._states)
            tables.append({"time": at.repeat(size), "state": states, **columns(estimate.ravel(), se.ravel(), alpha)})
        return stack_groups(self._keys, tables)


class KaplanMeier(_Estimate):
    """Survival curves, as `kaplan_meier` returns them."""

    def __init__(
        self, time_scale: str, keys: pd.DataFrame, curves: list[ProductLimit], robust: bool, start: float | None
    ) -> None:
        super().__init__(time_scale, keys, curves)
        self._robust, self._start = robust, start

    def at(self, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The probability of no event up to and including `times`, by default at all event times."""
        tables = []
        for curve, at in self._read(times):
            stage = steps_up_to(curve.times, at)
            estimate = curve.probabilities[stage, 0]
            if self._robust:
                se = curve.probability_at(at)[1][:, 0]
            else:
                se = estimate * np.sqrt(
                    np.where(estimate > 0, np.append(0, curve.greenwood_terms().cumsum())[stage], 0)
                )
            tables.append({"time": at, **probability_columns(estimate, se, alpha)})
        return stack_groups(self._keys, tables)

    def residual_life(self, at: Any, *, until: float, alpha: float = 0.05) -> pd.DataFrame:
        """The expected time without an event from each time in `at` to `until`, given none so far.

        At the start of follow-up this is the restricted mean.
        """
        times, tables = residual_times(at, until), []
        if self._start is not None and times.min() < self._start - TOLERANCE:
            raise LexisError(f"at holds {times.min():g}, which is before start={self._start:g}.")
        # Where the last one at risk has the event, the curve is complete however late `until` is.
        ends = (curve.knots[-1] if len(curve.times) and curve.hazard[-1] == 1 else until for curve in self._curves)
        reach = min(until, max(ends)) if times.max() < min(curve.knots[-1] for curve in self._curves) else until
        for curve, _ in self._read(reach, low=times.min()):
            area, variance, _ = residual_life(curve.times, 1 - curve.hazard, curve.greenwood_terms(), times, until)
            se = np.array([_robust_area_se(curve, t, until) for t in times]) if self._robust else np.sqrt(variance)
            tables.append({"time": times, **symmetric_columns(area, se, alpha)})
        return stack_groups(self._keys, tables)


def _robust_area_se(curve: ProductLimit, start: float, until: float) -> float:
    later = curve.stays.subset(curve.stays.exit > start + TOLERANCE)
    if not len(later.exit):
        return 0.0
    return float(ProductLimit(later, 2, start, np.array([1.0, 0])).area_at(np.array([until]))[1][0, 0])


def aalen_johansen(
    L: Lexis,
    *,
    time_scale: str | None = None,
    by: Any = None,
    start: float | None = None,
    weights: Any = None,
    cluster: Any = None,
    p0: Mapping[Any, float] | None = None,
) -> AalenJohansen:
    """Estimate the probability of each state, for any state graph, as R's multistate ``survfit`` does.

    Parameters
    ----------
    L : Lexis
    time_scale : str, optional
        The first by default.
    by : column name or list, optional
        One estimate for each group.
    start : float, optional
        Begin at this time. Give it where few are at risk early on, as with delayed entry on age.
    weights : column name or array, optional
    cluster : column name or array, optional
        The independent units for the standard errors; by default the persons.
    p0 : dict, optional
        State to starting probability. By default it is the distribution of those at risk at the first
        event. As in R, the standard errors take it as given.

    Examples
    --------
    >>> lives = lx.Lexis(duration=[1, 1, 2], exit_status=[1, 2, 0], states={0: "Well", 1: "A", 2: "B"})
    >>> lx.aalen_johansen(lives).at([1.5]).round(3)
       time state  estimate  lower  upper     se
    0   1.5  Well     0.333  0.067    1.0  0.272
    1   1.5     A     0.333  0.067    1.0  0.272
    2   1.5     B     0.333  0.067    1.0  0.272
    """
    records = require_lexis(L, "L")._records()
    scale, shares = find_scale(records.scales, time_scale).name, None
    if p0 is not None:
        shares = np.zeros(len(records.states))
        shares[positions("state", list(p0), records.states)] = finite_values(list(p0.values()), "p0")
        if shares.min() < 0 or abs(shares.sum() - 1) > 1e-6:
            raise LexisError("p0 must hold probabilities that sum to 1.")
    refuse_overlap(records)
    everybody = Selection(np.arange(len(L)), records.current != records.exit, ())
    stays, rows = _stays(L, everybody, scale, start, weights, cluster)
    keys, curves = _by_group(L, by, stays, rows, len(records.states), start, shares)
    return AalenJohansen(scale, keys, curves, records.states)


def kaplan_meier(
    L: Lexis,
    *,
    time_scale: str | None = None,
    from_: Any = None,
    to: Any = None,
    by: Any = None,
    start: float | None = None,
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
) -> KaplanMeier:
    """Estimate the probability of no event, with delayed entry, as R's ``survfit`` does.

    `from_` and `to` choose the events as in `glm_lexis`, and other exits count as censoring. The other
    arguments are those of `aalen_johansen`. The standard errors are Greenwood's, in which a weight counts
    persons, or else `robust`. As in R, they are robust by default with `cluster` or fractional weights.

    Examples
    --------
    >>> lives = lx.Lexis(duration=[1, 2, 3, 4], exit_status=[1, 0, 1, 0])
    >>> lx.kaplan_meier(lives).at([1, 3])["estimate"].tolist()
    [0.75, 0.375]
    """
    records = require_lexis(L, "L")._records()
    scale = find_scale(records.scales, time_scale).name
    if to is None and from_ is None and (records.current == records.exit).all():
        selection = Selection(np.arange(len(L)), np.zeros(len(L), dtype=bool), ())
    else:
        selection = select_transitions(records, from_, to)
    stays, rows = _stays(L, selection, scale, start, weights, cluster)
    event = np.zeros(len(L), dtype=np.int8)
    event[selection.rows] = selection.event
    stays = replace(stays, current=np.zeros(len(rows), dtype=np.int8), final=event[rows])
    keys, curves = _by_group(L, by, stays, rows, 2, start, None)
    robust = cluster is not None or bool((stays.weight % 1).any()) if robust is None else robust
    return KaplanMeier(scale, keys, curves, robust, start)


def _stays(
    L: Lexis, selection: Selection, scale: str, start: float | None, weights: Any, cluster: Any
) -> tuple[Stays, Integers]:
    records, rows = L._records(), drop_missing(L, selection, [scale]).rows
    entry, weight = records.times[scale][rows], row_weights(L, weights, rows)
    weight = np.ones(len(rows)) if weight is None else weight
    person = cluster_codes(L, "lex_id" if cluster is None else cluster, rows)
    stays = Stays(entry, entry + records.duration[rows], records.current[rows], records.exit[rows], weight, person)
    keep = (weight > 0) & (stays.exit >= (-np.inf if start is None else finite_number(start, "start")) - TOLERANCE)
    if not keep.any():
        raise LexisError("There is no follow-up" + ("." if start is None else f" after {scale} {start:g}."))
    return (stays, rows) if keep.all() else (stays.subset(keep), rows[keep])


def _by_group(
    L: Lexis, by: Any, stays: Stays, rows: Integers, n_states: int, start: float | None, p0: Floats | None
) -> tuple[pd.DataFrame, list[ProductLimit]]:
    groups = find_groups(L, by)
    codes = groups.codes[rows]
    order = np.argsort(codes, kind="stable")
    present, first = np.unique(codes[order], return_index=True)
    curves = [ProductLimit(stays.subset(own), n_states, start, p0) for own in np.split(order, first[1:])]
    return groups.keys.take(present).reset_index(drop=True), curves
