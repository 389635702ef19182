"""The methods of `Lexis` that cut follow-up at events."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, one_of, per_row, positions, positive_number, require_columns
from lexis._support.errors import LexisError, rows_with_ids
from lexis._support.types import Floats, Integers, State
from lexis.followup._cut import cut_records, require_one_new_state
from lexis.followup._mcut import MEMORIES, multiple_cut
from lexis.followup._records import Records
from lexis.followup._recut import counting_cut, cross_cut, recurrent_cut, require_one_event
from lexis.followup._scales import find_scale
from lexis.followup._timeline import Roster, Timeline, match_persons, number_persons, warn_of_other_scale
from lexis.followup._times import resolve_time
from lexis.followup._units import as_times
from lexis.frame._subclass import FollowUpFrame


class Cutting(FollowUpFrame):
    def cut(
        self,
        at: Any,
        *,
        new_state: Any = None,
        time_scale: str | None = None,
        new_scale: str | bool = False,
        split_states: bool = False,
        precursor_states: Any = None,
        count: bool = False,
    ) -> Self:
        """Cut follow-up at an intermediate event, which moves the person to a new state.

        A cut at or before entry starts the person in the new state. A missing cut, or one at or after
        the person's exit, changes nothing. Cutting and splitting give the same result in either order.

        Parameters
        ----------
        at : time or DataFrame
            When the event happens, on `time_scale`: a column name, an expression, a number or an array.
            Or a table with a row for each person who has the event: ``lex_id``, ``cut`` and, unless it is
            given as an argument, ``new_state``.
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
        count : bool
            Count the event, as Epi's ``countLexis`` does: the states are whole numbers, and rise by 1
            from the cut on. A table may then hold many events for a person.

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
        if isinstance(at, Mapping):
            at = as_frame(at, "the events")
        if count:
            if new_state is not None or new_scale or split_states or precursor_states is not None:
                raise LexisError("With count=True the count is the state. Give only the times and their time_scale.")
            return self._count(at, Roster.of(records, time_scale))
        start = records.times[find_scale(records.scales, time_scale).name]
        if isinstance(at, pd.DataFrame):
            if new_state is None and not len(at) and not new_scale:
                return self._assemble(self, records.pieces())
            times, codes, new_states = _cuts_by_id(at, new_state, records.ids)
        else:
            times = resolve_time(at, self, "at")
            codes, new_states = _new_states(new_state, self, np.isfinite(times - start))
        warn_of_other_scale(records, start, times)
        precursors = _precursors(records, precursor_states)
        name = f"tf{new_states[0]}" if new_scale is True else new_scale or None
        if name is not None:
            require_one_new_state(new_states)
            self._require_free([name], "Give new_scale another name.")
        pieces = cut_records(records, times - start, new_states, codes, precursors, split_states, name)
        return self._assemble(self, pieces)

    def _count(self, at: Any, roster: Roster) -> Self:
        if isinstance(at, pd.DataFrame):
            timeline = roster.read(at, "cut", "the events", undated_is_none=True)[1]
        else:
            times = roster.per_person(resolve_time(at, self, "at"), "at")
            timeline = Timeline.of(np.arange(len(times)), times, len(times))
        return self._assemble(self, counting_cut(roster, timeline))

    def mcut(
        self,
        events: Any,
        *,
        time_scale: str | None = None,
        seq_states: bool | Literal["sequence", "unordered", "last"] = True,
        new_scales: Any = False,
        precursor_states: Any = None,
        ties_resolve: bool | float = False,
        seed: int | np.random.Generator | None = None,
    ) -> Self:
        """Cut follow-up at several events that may come in any order, each at most once.

        Parameters
        ----------
        events : dict or list
            The name of each event, and its time as in `cut`. In a list, columns name their own events.
        time_scale : str, optional
            The scale of the times; the first by default.
        seq_states : bool or {"sequence", "unordered", "last"}
            What a state remembers: the order of the events (True: ``A-B`` and ``B-A``), only which have
            happened (False: ``A+B``), or only the last.
        new_scales : bool, list or dict
            Names for the time since each event, or by event for some of them. True gives ``tf`` + the event.
        precursor_states : list, optional
            As in `cut`.
        ties_resolve : bool or float
            Two events of a person at the same time are refused, unless this allows moving them at random
            by up to so much time (True is 0.01). They never move across the person's entry or exit.
        seed : int or numpy.random.Generator, optional
            For the ties.

        Examples
        --------
        >>> life = lx.Lexis({"stroke": [57], "cancer": [52]}, entry={"Age": 50}, duration=10, states=["Well"])
        >>> life.mcut({"S": "stroke", "C": "cancer"}, new_scales={"C": "t_C"}).iloc[:, :6]
        Lexis: 3 records; time scales Age, t_C (since C)
           lex_id    Age   t_C  lex_dur lex_Cst lex_Xst
        0       1 50.000   NaN    2.000    Well       C
        1       1 52.000 0.000    5.000       C     C-S
        2       1 57.000 5.000    3.000     C-S     C-S
        """
        if not isinstance(events, Mapping):
            events = {name: name for name in as_list(events)}
        if not events:
            raise LexisError("Name the events and their times, as in .mcut({'Ins': 'doins', 'OAD': 'dooad'}).")
        memory = {True: "sequence", False: "unordered"}.get(seq_states, seq_states)  # type: ignore[arg-type]
        one_of(memory, list(MEMORIES), "seq_states")
        scales = _scale_names(new_scales, list(events))
        self._require_free(list(scales.values()), "Give new_scales other names.")
        jitter = 0.01 if ties_resolve is True else ties_resolve and positive_number(ties_resolve, "ties_resolve")
        records = self._records()
        times = {name: resolve_time(time, self, f"the time of {name!r}") for name, time in events.items()}
        roster, precursors = Roster.of(records, time_scale), _precursors(records, precursor_states)
        warn_of_other_scale(records, roster.start, np.concatenate(list(times.values())))
        return self._assemble(self, multiple_cut(roster, times, str(memory), scales, precursors, jitter, seed))

    def rcut(self, events: Any, *, time_scale: str | None = None, precursor_states: Any = None) -> Self:
        """Cut follow-up at recurrent events. A person is in the state of their latest event.

        Parameters
        ----------
        events : DataFrame
            Any number of rows for each person, with ``lex_id``, ``cut`` (the time) and ``new_state``.
            An event before entry sets the state at entry. A missing time, or one at or after exit, changes nothing.
        time_scale : str, optional
            The scale of the times; the first by default.
        precursor_states : list, optional
            As in `cut`. With ``[]`` an event's state lasts only until the next transition already there.

        Examples
        --------
        >>> life = lx.Lexis(entry={"Age": 50}, duration=10, exit_status=["Dead"], states=["Home", "Dead"])
        >>> life.rcut({"lex_id": 1, "cut": [52, 53], "new_state": ["Hospital", "Home"]})
        Lexis: 3 records; time scales Age
           lex_id    Age  lex_dur   lex_Cst   lex_Xst
        0       1 50.000    2.000      Home  Hospital
        1       1 52.000    1.000  Hospital      Home
        2       1 53.000    7.000      Home      Dead
        """
        roster = Roster.of(self._records(), time_scale)
        table, timeline = roster.read(events, "cut", "the events", undated_is_none=True)
        return self._assemble(
            self, recurrent_cut(roster, table, timeline, _precursors(roster.records, precursor_states))
        )

    def xcut(self, events: Any, *, time_scale: str | None = None, sep: str = ".") -> Self:
        """Cross-classify the states by an event, and keep all transitions between them.

        `events` is as in `rcut`, with at most one row for each person. After the event every state,
        absorbing or not, gets `sep` and the event's ``new_state`` added to its name.

        Examples
        --------
        >>> life = lx.Lexis(entry={"Age": 50}, duration=10, states=["Well"]).cut(56, new_state="Ill")
        >>> life.xcut({"lex_id": 1, "cut": 52, "new_state": "DM"}).paths().tolist()
        ['Well->Well.DM->Ill.DM']
        """
        roster = Roster.of(self._records(), time_scale)
        table, timeline = roster.read(events, "cut", "the events", undated_is_none=True)
        return self._assemble(self, cross_cut(roster, table, timeline, sep))


def _precursors(records: Records, names: Any) -> list[int]:
    return records.transient if names is None else sorted(set(positions("state", names, records.states)))


def _new_states(new_state: Any, frame: pd.DataFrame, has_cut: np.ndarray) -> tuple[Integers, list[State]]:
    """The new state of each row of the frame, as a position in a list."""
    if pd.api.types.is_list_like(new_state):
        codes, found = pd.factorize(per_row(new_state, frame, "new_state"), sort=True)
        names = found.tolist()
        if (unnamed := (codes < 0) & has_cut).any():
            raise LexisError(f"new_state is missing in {rows_with_ids(frame['lex_id'], unnamed)} with a cut.")
    else:
        codes, names = np.zeros(len(frame), dtype=np.intp), as_list(new_state)
    if not names:
        raise LexisError("new_state is missing. Name the state that the event leads to.")
    return codes, names


def _cuts_by_id(table: pd.DataFrame, new_state: Any, ids: pd.Series) -> tuple[Floats, Integers, list[State]]:
    """The time and the new state for each record, from a table with a row for each person."""
    require_columns(table, ["lex_id", "cut", *(["new_state"] if new_state is None else [])], "in the events")
    require_one_event(table, "Use rcut for many events of a person.")
    times = as_times(table["cut"], "The column 'cut' of the events")
    codes, names = _new_states(table["new_state"] if new_state is None else new_state, table, np.isfinite(times))
    person, known = number_persons(ids)
    row_of = np.full(len(known) + 1, -1)  # The extra place takes the strangers.
    row_of[match_persons(known, table["lex_id"], "the events")] = np.arange(len(table))
    return np.append(times, np.nan)[row_of[person]], np.append(codes, 0)[row_of[person]], names


def _scale_names(new_scales: Any, events: list[State]) -> dict[State, str]:
    if new_scales is None or isinstance(new_scales, bool):
        return {event: f"tf{event}" for event in events if new_scales}
    if isinstance(new_scales, Mapping):
        positions("event", list(new_scales), events)
        return dict(new_scales)
    if len(as_list(new_scales)) != len(events):
        raise LexisError(f"new_scales needs a name for each of the {len(events)} events, or a dict for some of them.")
    return dict(zip(events, as_list(new_scales), strict=True))
