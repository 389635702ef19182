"""The `Lexis` class."""

from __future__ import annotations

import html
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from lexis._support.arguments import as_list, finite_values, one_of, per_row, positions, positive_number
from lexis._support.errors import LexisError, rows_with_ids
from lexis._support.memory import bytes_per_row
from lexis._support.types import Floats, State
from lexis.followup._calendar import as_times
from lexis.followup._cut import cut_records, require_one_new_state
from lexis.followup._scales import TOLERANCE, find_scale
from lexis.followup._split import band_of, split_records
from lexis.followup._times import resolve_time
from lexis.frame._construct import build_follow_up
from lexis.frame._groups import find_groups
from lexis.frame._subclass import FollowUpFrame
from lexis.frame._summary import display_options, heading, summary_table, transition_matrix


class Lexis(FollowUpFrame):
    """Follow-up through states on several time scales: a data frame with a row for each record.

    The columns are ``lex_id``, the time scales (at the record's start), ``lex_dur``, ``lex_Cst`` (the
    state during the record), ``lex_Xst`` (the state at its end), and then those of `data`.

    Parameters
    ----------
    data : DataFrame, optional
        The cohort. Its columns and index are kept.
    entry, exit : dict
        Time scale to time. A time is a column name, an expression of columns such as
        ``"dodm - dobth"``, a number or an array. Dates become decimal years, as by `cal_yr`.
    duration : time, optional
        The length of follow-up, needed unless one scale has both entry and exit. With one scale and
        no `entry`, follow-up starts at 0.
    entry_status : state, column name or array, optional
        The first state by default.
    exit_status : column name or array, optional
        The entry status by default.
    states : list or dict, optional
        The states in order, or a mapping from the codes in the statuses to the states' names.
    id : column name or array, optional
        The person of each row; 1, 2, ... by default.
    tol : float
        Records shorter than this are dropped, with a warning.
    time_since : dict, optional
        Time scale to state, for scales that count from entry to a state. Only these may be missing.

    Examples
    --------
    >>> cohort = pd.DataFrame({"born": [1950, 1962], "start": 2000, "stop": [2004, 2010], "dead": [1, 0]})
    >>> lx.Lexis(
    ...     cohort,
    ...     entry={"Per": "start", "Age": "start - born"},
    ...     exit={"Per": "stop"},
    ...     exit_status="dead",
    ...     states={0: "Alive", 1: "Dead"},
    ... ).iloc[:, :6]
    Lexis: 2 records; time scales Per, Age
       lex_id      Per    Age  lex_dur lex_Cst lex_Xst
    0       1 2000.000 50.000    4.000   Alive    Dead
    1       2 2000.000 38.000   10.000   Alive   Alive
    """

    def __init__(
        self,
        data: pd.DataFrame | Mapping[str, Any] | None = None,
        *,
        entry: Mapping[str, Any] | None = None,
        exit: Mapping[str, Any] | None = None,
        duration: Any = None,
        entry_status: Any = None,
        exit_status: Any = None,
        states: Any = None,
        id: Any = None,
        tol: float = TOLERANCE,
        time_since: Mapping[str, State] | None = None,
    ) -> None:
        frame, scales = build_follow_up(
            data, entry, exit, duration, entry_status, exit_status, states, id, tol, time_since
        )
        super().__init__(frame)
        self._declared_scales = scales

    @property
    def time_scales(self) -> tuple[str, ...]:
        """The names of the time scales."""
        return tuple(scale.name for scale in self._declared_scales)

    @property
    def time_since(self) -> dict[str, State]:
        """Time scale to state, for the scales that count from entry to a state."""
        return {scale.name: scale.since for scale in self._declared_scales if scale.since is not None}

    @property
    def breaks(self) -> dict[str, tuple[float, ...]]:
        """Time scale to break points, for the scales that were split."""
        return {scale.name: scale.breaks for scale in self._declared_scales if scale.breaks is not None}

    @property
    def states(self) -> tuple[State, ...]:
        """All states, in order."""
        return self._states()

    @property
    def transient(self) -> tuple[State, ...]:
        """The states in which somebody is followed."""
        counts = self._records().transition_counts()
        return tuple(state for k, state in enumerate(self.states) if counts[k].any())

    @property
    def absorbing(self) -> tuple[State, ...]:
        """The states that somebody enters and in which nobody is followed."""
        counts = self._records().transition_counts()
        return tuple(state for k, state in enumerate(self.states) if counts[:, k].any() and not counts[k].any())

    def summary(self, by: Any = None) -> pd.DataFrame:
        """Count records by current state (down) and exit state (across), as Epi's ``summary`` does.

        The further columns are ``Records``, ``Events``, ``Risk time`` and ``Persons``, and the last row
        is ``Sum``. `by` (column names, or an array) repeats the table for each group, under more index
        levels.
        """
        return summary_table(self._records(), find_groups(self, by))

    def tmat(self, *, risk_time: bool = False) -> pd.DataFrame:
        """The transition matrix: counts from (down) and to (across), NaN where there are none.

        `risk_time` puts the time spent in each state on the diagonal.
        """
        return transition_matrix(self._records(), risk_time)

    def entry(self, time_scale: str | None = None, *, by_id: bool = False) -> pd.Series:
        """The time at the start of each record or, `by_id`, of each person's follow-up."""
        times = self[find_scale(self._declared_scales, time_scale).name]
        return self._per_person(times, "entry") if by_id else times.copy()

    def exit(self, time_scale: str | None = None, *, by_id: bool = False) -> pd.Series:
        """The time at the end of each record or, `by_id`, of each person's follow-up."""
        start = self[find_scale(self._declared_scales, time_scale).name]
        times = start + self["lex_dur"].to_numpy()
        return self._per_person(times, "exit") if by_id else times

    def status(self, at: Literal["entry", "exit"] = "exit", *, by_id: bool = False) -> pd.Series:
        """The state at the entry or exit of each record or, `by_id`, of each person."""
        one_of(at, ("entry", "exit"), "at")
        states = self["lex_Cst" if at == "entry" else "lex_Xst"]
        return self._per_person(states, at) if by_id else states.copy()

    def dur(self, *, by_id: bool = False) -> pd.Series:
        """The risk time of each record or, `by_id`, of each person."""
        return self.groupby("lex_id", observed=True)["lex_dur"].sum() if by_id else self["lex_dur"].copy()

    def _per_person(self, values: pd.Series, at: str) -> pd.Series:
        history = self._records().history()
        rows = history.order[history.first if at == "entry" else history.last]
        return values.take(rows).set_axis(pd.Index(self["lex_id"].take(rows))).sort_index()

    def time_band(
        self, time_scale: str | None = None, type: Literal["integer", "factor", "left", "middle", "right"] = "integer"
    ) -> pd.Series:
        """The band between two breaks that each record of split follow-up lies in.

        `type` gives the band's number (0 below the first break), a category such as ``(40, 50]``, or its
        left end, middle or right end. It is missing where the time scale is.
        """
        one_of(type, ("integer", "factor", "left", "middle", "right"), "type")
        scale, records = find_scale(self._declared_scales, time_scale), self._records()
        if scale.breaks is None:
            raise LexisError(f"{scale.name!r} has no time bands. Make them with .split({{{scale.name!r}: breaks}}).")
        band = band_of(records.times[scale.name], records.duration, np.array(scale.breaks))
        left, right = np.array([-np.inf, *scale.breaks]), np.array([*scale.breaks, np.inf])
        values: Any
        if type == "integer":
            values = pd.arrays.IntegerArray(band, band < 0) if scale.since is not None or -1 in band else band
        elif type == "factor":
            labels = [f"({low:.12g}, {high:.12g}]" for low, high in zip(left, right, strict=True)]
            values = pd.Categorical.from_codes(band, labels)
        else:
            ends = {"left": left, "right": right, "middle": (left + right) / 2}[type]
            values = np.append(ends, np.nan)[band]
        return pd.Series(values, index=self.index, name=scale.name)

    def cut(
        self,
        at: Any,
        *,
        new_state: Any,
        time_scale: str | None = None,
        new_scale: str | bool = False,
        split_states: bool = False,
        precursor_states: Any = None,
    ) -> Lexis:
        """Cut follow-up at an intermediate event, which moves the person to a new state.

        A cut at or before entry starts the person in the new state. A missing cut, or one at or after
        the person's exit, changes nothing. Cutting and splitting give the same result in either order.

        Parameters
        ----------
        at : time
            When the event happens, on `time_scale`: a column name, an expression, a number or an array.
        new_state : state or array
            The state after the event, for all rows or for each.
        time_scale : str, optional
            The first by default.
        new_scale : str or bool
            The name of a new scale, the time since the event. True names it ``tf`` + the state.
        split_states : bool
            Mark the states reached after the event, so that ``Dead`` becomes ``Dead(Ins)``.
        precursor_states : list, optional
            The states that the new state replaces after the event. By default, all with follow-up.

        Examples
        --------
        >>> life = lx.Lexis(entry={"Age": 50}, duration=10, exit_status=["Dead"], states=["Well", "Dead"])
        >>> life.cut(54, new_state="Ill", new_scale="t_Ill", split_states=True)
        Lexis: 2 records; time scales Age, t_Ill (since Ill)
           lex_id    Age  t_Ill  lex_dur lex_Cst    lex_Xst
        0       1 50.000    NaN    4.000    Well        Ill
        1       1 54.000  0.000    6.000     Ill  Dead(Ill)
        """
        records = self._records()
        scale = find_scale(records.scales, time_scale)
        until_cut = resolve_time(at, self, "at") - records.times[scale.name]
        if pd.api.types.is_list_like(new_state):
            codes, found = pd.factorize(per_row(new_state, self, "new_state"), sort=True)
            new_states = found.tolist()
            if (unnamed := (codes < 0) & ~np.isnan(until_cut)).any():
                raise LexisError(f"new_state is missing in {rows_with_ids(records.ids, unnamed)} with a cut.")
        else:
            codes, new_states = np.zeros(len(self), dtype=np.intp), as_list(new_state)
        if not new_states:
            raise LexisError("new_state is missing. Name the state that the event leads to.")
        if precursor_states is None:
            precursors = np.flatnonzero(np.bincount(records.current)).tolist()
        else:
            precursors = sorted(set(positions("state", precursor_states, records.states)))
        name = f"tf{new_states[0]}" if new_scale is True else new_scale or None
        if name is not None:
            require_one_new_state(new_states)
            if name in self.columns:
                raise LexisError(f"There is a column {name!r} already. Give new_scale another name.")
        pieces = cut_records(records, until_cut, new_states, codes, precursors, split_states, name)
        return self._assemble(self, pieces)

    def split(self, breaks: Mapping[str, Any] | None = None, /, *, tol: float = TOLERANCE, **named: Any) -> Lexis:
        """Divide follow-up at break points on one or more time scales.

        Give the breaks by keyword, or as a dict where a scale's name is no Python name. Time outside
        the breaks is kept, and a break within `tol` of a record's end or of another break makes no piece.

        Examples
        --------
        >>> lx.Lexis(entry={"Age": 48, "Per": 1999}, duration=5).split(Age=[50, 55], Per=[2000])
        Lexis: 3 records; time scales Age, Per
           lex_id    Age      Per  lex_dur lex_Cst lex_Xst
        0       1 48.000 1999.000    1.000       0       0
        1       1 49.000 2000.000    1.000       0       0
        2       1 50.000 2001.000    3.000       0       0
        """
        if not isinstance(breaks, Mapping | None) or not (breaks or named):
            raise LexisError(f"Name the scale and its breaks, as in .split({{{self.time_scales[0]!r}: breaks}}).")
        records = self._records()
        points: dict[str, Floats] = {}
        for name, values in [*(breaks or {}).items(), *named.items()]:
            name, what = find_scale(records.scales, name).name, f"The breaks of {name!r}"
            times = as_times(pd.Series(values if np.ndim(values) else as_list(values)), what)
            points[name] = np.union1d(points.get(name, ()), finite_values(times[~np.isinf(times)], what))
        pieces = split_records(records, points, positive_number(tol, "tol"), bytes_per_row(self))
        return self._assemble(self, pieces)

    def __repr__(self) -> str:
        with display_options():
            return f"{heading(len(self), self._declared_scales)}\n{pd.DataFrame(self)!r}"

    def _repr_html_(self) -> str | None:
        with display_options():
            table = pd.DataFrame(self)._repr_html_()
        return table and f"<p>{html.escape(heading(len(self), self._declared_scales))}</p>{table}"


def require_lexis(value: Any, what: str) -> Lexis:
    """Refuse anything but follow-up."""
    if not isinstance(value, Lexis):
        raise LexisError(
            f"{what} must be a Lexis, not {type(value).__name__}. A Lexis turns into a plain DataFrame "
            "when it loses lex_id, lex_dur, lex_Cst, lex_Xst or all its time scales."
        )
    return value
