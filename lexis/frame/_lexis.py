"""The `Lexis` class: construction and description. Its other jobs are a mixin each."""

from __future__ import annotations

import html
import inspect
from collections.abc import Mapping
from typing import Any, Literal

import pandas as pd

from lexis._support.arguments import one_of
from lexis._support.errors import LexisError
from lexis._support.types import State
from lexis.followup._scales import TOLERANCE, find_scale
from lexis.followup._units import DAYS_IN
from lexis.frame._construct import build_follow_up
from lexis.frame._controls import ControlMethods
from lexis.frame._covariates import Covariates
from lexis.frame._cutting import Cutting
from lexis.frame._exchange import Exchanging
from lexis.frame._grouped_lives import watched
from lexis.frame._groups import find_groups
from lexis.frame._persons import PersonMethods
from lexis.frame._restating import Restating
from lexis.frame._shadowed import ColumnOrMethod
from lexis.frame._summary import display_options, heading, summary_table, transition_matrix
from lexis.frame._tabulating import Tabulating


class Lexis(Cutting, Covariates, Restating, PersonMethods, Tabulating, Exchanging, ControlMethods):
    """Follow-up through states on several time scales: a data frame with a row for each record.

    The columns are ``lex_id``, the time scales (at the record's start), ``lex_dur``, ``lex_Cst`` (the
    state during the record), ``lex_Xst`` (the state at its end), and then those of `data`.

    Parameters
    ----------
    data : table, optional
        The cohort, from pandas, polars or Arrow, or as a dict of columns. Its columns and index are kept.
    entry, exit : dict
        Time scale to time. A time is a column name, an expression of columns such as
        ``"dodm - dobth"``, a number or an array. Dates and time spans are converted to `time_unit`.
    duration : time, optional
        The length of follow-up, needed unless one scale has both entry and exit. With one scale and
        no `entry`, follow-up starts at 0. With no scale there is one named ``time``, or ``fu`` if that is taken.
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
        Time scale to a state or a list of states, for scales that count from entry to any of them.
        Only these may be missing.
    from_first : list of str, optional
        Those of `time_since` that count from the first such entry. The others restart at each.
    time_unit : {"years", "months", "weeks", "days", "hours", "minutes"}, optional
        The unit of all times that are numbers, here and later. Without it dates become decimal years. In
        other units they count from 1 January 1970.
    censored : status or list, optional
        The exit statuses that mean no event: such a record ends in the state that it starts in.
        Without `entry_status` and `states`, everybody starts in the first of them.
    same_day : number or time span, optional
        The time at risk to give a record that ends in an event as it starts, such as half a day.
        Other records shorter than `tol` are then dropped without a warning.
    event_flags : list of str, optional
        Columns of 0 and 1 that mark a recurrent event at the end of a record, for ``event=`` in a fit.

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
        time_since: Mapping[str, Any] | None = None,
        from_first: Any = None,
        time_unit: str | None = None,
        censored: Any = None,
        same_day: Any = None,
        event_flags: Any = None,
    ) -> None:
        frame, scales, roles = build_follow_up(
            data,
            entry=entry,
            exit=exit,
            duration=duration,
            entry_status=entry_status,
            exit_status=exit_status,
            states=states,
            id=id,
            tol=tol,
            time_since=time_since,
            from_first=from_first,
            time_unit=time_unit,
            censored=censored,
            same_day=same_day,
            event_flags=event_flags,
        )
        super().__init__(frame)
        self._declared_scales = scales
        self._roles = roles.within(frame.columns)

    def __getattribute__(self, name: str) -> Any:
        found = super().__getattribute__(name)
        if name in _METHODS and name in self.columns:
            return ColumnOrMethod.of(self[name], found)
        if name == "groupby" and self._roles.changing:
            return watched(found, self._roles.changing)
        return found

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _METHODS and name in self.columns:
            self[name] = value
        else:
            super().__setattr__(name, value)

    @property
    def time_scales(self) -> tuple[str, ...]:
        """The names of the time scales."""
        return tuple(scale.name for scale in self._declared_scales)

    @property
    def time_since(self) -> dict[str, State]:
        """Time scale to state, for the scales that count from entry to a state. Of several, it is the first."""
        return {scale.name: scale.since for scale in self._declared_scales if scale.since is not None}

    @property
    def starting_states(self) -> dict[str, tuple[State, ...]]:
        """Time scale to all the states whose entry starts it, for the scales in `time_since`."""
        return {scale.name: scale.starts for scale in self._declared_scales if scale.starts}

    @property
    def from_first(self) -> tuple[str, ...]:
        """The scales in `time_since` that count from the first such entry. The others restart at each."""
        return tuple(scale.name for scale in self._declared_scales if not scale.restarts)

    @property
    def time_unit(self) -> str | None:
        """The unit of the time scales, if it was stated or follows from dates."""
        return self._unit if self._unit in DAYS_IN else None

    @property
    def event_flags(self) -> tuple[str, ...]:
        """The columns that mark an event at the end of a record, and stay on its last piece when it is divided."""
        return self._event_flags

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
        return tuple(self.states[code] for code in self._records().transient)

    @property
    def absorbing(self) -> tuple[State, ...]:
        """The states that somebody enters and in which nobody is followed."""
        return tuple(self.states[code] for code in self._records().absorbing)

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

    def __repr__(self) -> str:
        with display_options():
            return f"{heading(len(self), self._declared_scales)}\n{pd.DataFrame(self)!r}"

    def _repr_html_(self) -> str | None:
        with display_options():
            table = pd.DataFrame(self)._repr_html_()
        return table and f"<p>{html.escape(heading(len(self), self._declared_scales))}</p>{table}"


_METHODS = frozenset(
    name
    for name, _ in inspect.getmembers(Lexis, inspect.isfunction)
    if name[0] != "_" and not hasattr(pd.DataFrame, name)
)


def require_lexis(value: Any, what: str) -> Lexis:
    """Refuse anything but follow-up."""
    if not isinstance(value, Lexis):
        raise LexisError(
            f"{what} must be a Lexis, not {type(value).__name__}. A Lexis turns into a plain DataFrame "
            "when it loses lex_id, lex_dur, lex_Cst, lex_Xst or all its time scales."
        )
    return value
