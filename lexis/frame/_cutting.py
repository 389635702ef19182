"""The methods of `Lexis` that cut follow-up at events."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, is_table, one_of, require_columns
from lexis._support.errors import LexisError
from lexis._support.types import Booleans, Integers
from lexis.followup._cut import cut_records
from lexis.followup._mcut import MEMORIES, multiple_cut
from lexis.followup._misplaced import warn_of_other_scale
from lexis.followup._records import Records
from lexis.followup._recut import counting_cut, cross_cut, recurrent_cut
from lexis.followup._same_day import differs_from_exit, exit_stands_for_none, keep_inside, same_day_length
from lexis.followup._scales import find_scale
from lexis.followup._timeline import Roster, Timeline
from lexis.followup._times import read_time, resolve_time
from lexis.followup._units import kind_of, time_length
from lexis.frame._cut_arguments import (
    cuts_by_id,
    new_state_codes,
    precursor_codes,
    recurrent_scales,
    same_day_kept,
    scale_names,
    time_until_cut,
)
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
        same_day: Any = None,
    ) -> Self:
        """Cut follow-up at an intermediate event, which moves the person to a new state.

        A cut at or before entry starts the person in the new state. A missing cut, or one at or after
        the person's exit, changes nothing; a warning counts those at exit. Cutting and splitting give the same
        result in either order.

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
        same_day : number or time span, optional
            Keeps the events at a person's entry or exit as transitions, by moving them so far into the
            follow-up, such as half a day. 0 leaves them as they are, without a warning.

        Examples
        --------
        >>> life = lx.Lexis(entry={"Age": 50}, duration=10, exit_status=["Dead"], states=["Well", "Dead"])
        >>> life.cut(54, new_state="Ill", new_scale="t_Ill", split_states=True)
        Lexis: 2 records; time scales Age, t_Ill (since Ill)
           lex_id    Age  t_Ill  lex_dur lex_Cst    lex_Xst
        0       1 50.000    NaN    4.000    Well        Ill
        1       1 54.000  0.000    6.000     Ill  Dead(Ill)
        """
        records, length = self._records(), same_day_length(same_day, self._unit)
        if length is None and not isinstance(at, str) and not is_table(at) and not pd.api.types.is_list_like(at):
            length = 0  # One time for all persons is no event of theirs, and may well be the end of the study.
        if isinstance(at, Mapping) or is_table(at):
            at = as_frame(at, "the events")
        if count:
            if new_state is not None or new_scale or split_states or precursor_states is not None:
                raise LexisError("With count=True the count is the state. Give only the times and their time_scale.")
            return self._count(at, Roster.of(records, time_scale), length)
        start = records.times[find_scale(records.scales, time_scale).name]
        if isinstance(at, pd.DataFrame):
            if new_state is None and not len(at) and not new_scale:
                return self._copied(records.pieces())
            times, codes, new_states = cuts_by_id(at, new_state, records)
            kind = kind_of(at["cut"])
        else:
            reading = read_time(at, self, "at", records.unit)
            times, kind = reading.times, reading.kind
            codes, new_states = new_state_codes(new_state, self, np.isfinite(times - start))
        warn_of_other_scale(records, start, times, kind)
        precursors = precursor_codes(records, precursor_states)
        name = f"tf{new_states[0]}" if new_scale is True else new_scale or None
        if name is not None:
            if new_scale is True and len(new_states) > 1:
                raise LexisError("With several new states, give new_scale a name. It starts at entry to any of them.")
            self._require_free([name], "Give new_scale another name.")
        until_cut = time_until_cut(records, times - start, length, codes, new_states)
        history = records.history()
        pieces = cut_records(records, history, until_cut, new_states, codes, precursors, split_states, name)
        return self._divided(pieces) if _is_plain(records) else self._cut_into(pieces, history)

    def _count(self, at: Any, roster: Roster, length: float | None) -> Self:
        if isinstance(at, pd.DataFrame):
            timeline = roster.read(at, "cut", "the events", undated_is_none=True)[1]
        else:
            times = roster.per_person(resolve_time(at, self, "at"), "at")
            timeline = Timeline.of(np.arange(len(times)), times, len(times))
        timeline = same_day_kept(roster, timeline, length)
        return self._cut_into(counting_cut(roster, timeline), roster.history)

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
        same_day: Any = None,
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
            Such a scale starts in every state that its event leads to, as `starting_states` shows.
        precursor_states : list, optional
            As in `cut`.
        ties_resolve : bool or float
            Two events of a person at the same time are refused, unless this allows moving them at random
            by up to so much time (True is 0.01). They never move across the person's entry or exit.
        seed : int or numpy.random.Generator, optional
            For the ties.
        same_day : number or time span, optional
            As in `cut`.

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
        scales = scale_names(new_scales, list(events))
        self._require_free(list(scales.values()), "Give new_scales other names.")
        jitter = (
            0.01 if ties_resolve is True else ties_resolve and time_length(ties_resolve, "ties_resolve", self._unit)
        )
        records = self._records()
        readings = {name: read_time(time, self, f"the time of {name!r}", records.unit) for name, time in events.items()}
        roster, precursors = Roster.of(records, time_scale), precursor_codes(records, precursor_states)
        times = np.column_stack([roster.per_person(r.times, f"The time of {name!r}") for name, r in readings.items()])
        kinds = {reading.kind for reading in readings.values()}
        warn_of_other_scale(records, roster.start, times.ravel(), kinds.pop() if len(kinds) == 1 else "mixed")
        names, person = list(events), np.repeat(np.arange(len(times)), len(events))

        def is_news(lost: Integers) -> Booleans:
            is_filled = np.array([exit_stands_for_none(roster, np.arange(len(own)), own) for own in times.T])
            event = lost % len(names)
            return ~is_filled[event] & differs_from_exit(roster, person[lost], [names[k] for k in event])

        length = same_day_length(same_day, records.unit)
        times = keep_inside(roster, person, times.ravel(), length, is_news).reshape(times.shape)
        pieces = multiple_cut(roster, names, times, str(memory), scales, precursors, jitter, seed)
        return self._divided(pieces) if _is_plain(records) else self._cut_into(pieces, roster.history)

    def rcut(
        self,
        events: Any,
        *,
        time_scale: str | None = None,
        precursor_states: Any = None,
        new_scales: Any = False,
        from_first: Any = None,
        same_day: Any = None,
    ) -> Self:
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
        new_scales : bool or dict, optional
            A state, or a tuple of states, and the name or names of the time since entry. True gives ``tf`` + the
            state for each new state. A scale is missing until such an entry, in or before follow-up.
        from_first : list of str or True, optional
            Those of the new scales that count from the first entry. The others restart at each.
        same_day : number or time span, optional
            As in `cut`.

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
        require_columns(table, ["new_state"], "in the events")
        timeline = same_day_kept(roster, timeline, same_day_length(same_day, self._unit), table["new_state"])
        scales = recurrent_scales(new_scales, from_first, table)
        self._require_free([scale.name for scale in scales], "Give new_scales other names.")
        pieces = recurrent_cut(roster, table, timeline, precursor_codes(roster.records, precursor_states), scales)
        return self._cut_into(pieces, roster.history)

    def xcut(self, events: Any, *, time_scale: str | None = None, sep: str = ".", same_day: Any = None) -> Self:
        """Cross-classify the states by an event, and keep all transitions between them.

        `events` is as in `rcut`, with at most one row for each person. After the event every state,
        absorbing or not, gets `sep` and the event's ``new_state`` added to its name. `same_day` is as in `cut`.

        Examples
        --------
        >>> life = lx.Lexis(entry={"Age": 50}, duration=10, states=["Well"]).cut(56, new_state="Ill")
        >>> life.xcut({"lex_id": 1, "cut": 52, "new_state": "DM"}).paths().tolist()
        ['Well->Well.DM->Ill.DM']
        """
        roster = Roster.of(self._records(), time_scale)
        table, timeline = roster.read(events, "cut", "the events", undated_is_none=True)
        timeline = same_day_kept(roster, timeline, same_day_length(same_day, self._unit))
        return self._cut_into(cross_cut(roster, table, timeline, sep), roster.history)


def _is_plain(records: Records) -> bool:
    """With one transient state and no time-since scale, a new scale starts just as the cut declares it."""
    return len(records.transient) == 1 and not any(scale.starts for scale in records.scales)
