"""The methods of `Lexis` that convert to and from the layouts of other packages."""

from typing import Any, Self

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.types import Integers
from lexis.followup._records import History, Records, state_column
from lexis.followup._scales import find_scale
from lexis.frame._layouts import CENSOR, beside, read_mstate, read_start_stop, start_and_stop
from lexis.frame._poisson import Outcome
from lexis.frame._roles import flag_like
from lexis.frame._subclass import FollowUpFrame


class Exchanging(FollowUpFrame):
    def to_pandas(self) -> pd.DataFrame:
        """A copy as a plain data frame, with the same columns.

        Examples
        --------
        >>> type(lx.Lexis(duration=[1, 2]).to_pandas()) is pd.DataFrame
        True
        """
        return pd.DataFrame(self).copy()

    def stack_transitions(self) -> pd.DataFrame:
        """Repeat each record for every transition out of its state, to model several transitions at once.

        ``lex_Tr`` names the transition, and ``lex_Fail`` says whether the record ends in it. The result is
        a plain data frame, because it counts risk time more than once.

        Examples
        --------
        >>> L = lx.Lexis(duration=[1, 2], exit_status=["A", "B"], states=["Well", "A", "B"])
        >>> L.stack_transitions()[["lex_id", "lex_Tr", "lex_Fail"]]
           lex_id   lex_Tr  lex_Fail
        0       1  Well->A      True
        1       2  Well->A     False
        2       1  Well->B     False
        3       2  Well->B      True
        """
        self._require_free(["lex_Tr", "lex_Fail"], "Rename or drop it.")
        records = self._records()
        rows, number, target = _stack(records)
        names = [f"{records.states[a]}->{records.states[b]}" for a, b in records.transitions()]
        table = self._plain_rows(rows, self.columns)
        place = table.columns.get_loc("lex_Xst") + 1
        table.insert(place, "lex_Fail", records.exit[rows] == target)
        table.insert(place, "lex_Tr", pd.Categorical.from_codes(number, names))
        return table

    def to_start_stop(
        self, *, time_scale: str | None = None, from_: Any = None, to: Any = None, event: str | None = None
    ) -> pd.DataFrame:
        """The records as start-stop data, for lifelines and R's survival, sorted by person and time.

        The columns are ``lex_id``, ``start`` and ``stop`` on `time_scale`, ``event`` (True or False),
        ``from`` (the state), ``to`` (the state entered, or the first category ``censor``), then the other
        time scales and the covariates. A stop equals the next start exactly.

        `from_` and `to` choose the records and the events as in `rates`. Without `to`, every transition
        is an event. `event` names one of `event_flags`, which then is the event; by default one named ``event``.

        Examples
        --------
        >>> life = lx.Lexis(entry={"Age": 50}, duration=10, states=["Well"])
        >>> life.cut(54, new_state="Ill").to_start_stop()
           lex_id  start  stop  event  from      to
        0       1   50.0  54.0   True  Well     Ill
        1       1   54.0  60.0  False   Ill  censor
        """
        records = self._records()
        flag = "event" if event is None and to is None and "event" in self._event_flags else event
        if flag is not None and to is not None:
            raise LexisError("Give either event or to: a flagged event leads to no state.")
        if to is None:
            from_, to = records.states if from_ is None else from_, records.states
        outcome = Outcome.pooled(records, from_, to)
        at_risk, moves = np.zeros((2, len(records)), dtype=bool)
        at_risk[outcome.rows], moves[outcome.rows] = True, outcome.event
        order = History.by_id(records).order
        rows = order[at_risk[order]]
        scale = find_scale(records.scales, time_scale).name
        start, stop = start_and_stop(records, scale, rows)
        entered = np.where(moves[rows], records.exit[rows].astype(np.intp) + 1, 0)
        columns = {
            "lex_id": records.ids.array.take(rows),
            "start": start,
            "stop": stop,
            "event": (moves if flag is None else self._flag(flag))[rows],
            "from": state_column(records.current[rows], records.states),
            "to": state_column(entered, (CENSOR, *records.states)),
        }
        return beside(columns, self._plain_rows(rows, self._others(scale)))

    @classmethod
    def from_start_stop(
        cls,
        data: Any,
        *,
        id: str = "lex_id",
        start: str = "start",
        stop: str = "stop",
        event: str = "event",
        state: str | None = None,
        states: Any = None,
        censored: Any = None,
        time_scale: str = "time",
        recurrent: Any = None,
        time_unit: str | None = None,
        same_day: Any = None,
    ) -> Self:
        """Follow-up from start-stop data, as lifelines and R's survival have it.

        Parameters
        ----------
        data : DataFrame
        id, start, stop : column names
        event : column name
            The state entered at the stop, or 0 and 1.
        state : column name, optional
            The state during the record (survival's ``istate``). Without it a person starts in the first
            of `states`, and stays in each state entered.
        states : list or dict, optional
            As in `Lexis`. Without it the first state is 0, or ``"Entry"`` where the events are text.
        censored : optional
            The value of `event` that means none. By default 0, the first category, or ``"censor"``.
        time_scale : str
            The name of the new time scale.
        recurrent : bool or list, optional
            The values of `event` that may repeat and change no state; True for all. The column then stays, as one
            of `event_flags`. By default True if there is one kind of event, a person has it twice, and
            no states are given.
        time_unit, same_day
            As in `Lexis`.

        Examples
        --------
        >>> rows = pd.DataFrame({"id": [1, 1], "start": [0, 3], "stop": [3, 5], "event": [0, 1]})
        >>> lx.Lexis.from_start_stop(rows, id="id", states={0: "Alive", 1: "Dead"})
        Lexis: 2 records; time scales time
           lex_id  time  lex_dur lex_Cst lex_Xst
        0       1 0.000    3.000   Alive   Alive
        1       1 3.000    2.000   Alive    Dead
        """
        arguments = read_start_stop(data, id, start, stop, event, state, states, censored, time_scale, recurrent)
        return cls(**arguments, time_unit=time_unit, same_day=same_day)

    def to_mstate(self, *, time_scale: str | None = None) -> pd.DataFrame:
        """The long format of R's mstate, as Epi's ``msdata`` gives it: the rows of `stack_transitions`.

        The columns are ``id``, ``from``, ``to``, ``trans``, ``Tstart``, ``Tstop``, ``time`` and ``status``,
        then the other time scales and the covariates. Transitions are numbered along the rows of `tmat`.

        Examples
        --------
        >>> lx.Lexis(entry={"Age": 50}, duration=4, exit_status=["Dead"], states=["Well", "Dead"]).to_mstate()
           id  from    to  trans  Tstart  Tstop  time  status
        0   1  Well  Dead      1    50.0   54.0   4.0       1
        """
        records = self._records()
        rows, number, target = _stack(records)
        scale = find_scale(records.scales, time_scale).name
        start, stop = start_and_stop(records, scale, rows)
        columns = {
            "id": records.ids.array.take(rows),
            "from": state_column(records.current[rows], records.states),
            "to": state_column(target, records.states),
            "trans": number + 1,
            "Tstart": start,
            "Tstop": stop,
            "time": records.duration[rows],
            "status": (records.exit[rows] == target).astype(np.int64),
        }
        return beside(columns, self._plain_rows(rows, self._others(scale)))

    @classmethod
    def from_mstate(
        cls, data: Any, *, id: str = "id", states: Any = None, time_scale: str = "time", time_unit: str | None = None
    ) -> Self:
        """Follow-up from the long format of R's mstate, with ``from``, ``to``, ``Tstart``, ``Tstop`` and ``status``.

        Where the states are numbered, a list of `states` names 1, 2, ... Columns that differ between the
        transitions of one stay are dropped, with a warning. `time_unit` is as in `Lexis`.

        Examples
        --------
        >>> long = pd.DataFrame({"id": 1, "from": 1, "to": [2, 3], "Tstart": 0, "Tstop": 4, "status": [0, 1]})
        >>> lx.Lexis.from_mstate(long, states=["Well", "Ill", "Dead"]).paths().tolist()
        ['Well->Dead']
        """
        return cls(**read_mstate(data, id, states, time_scale), time_unit=time_unit)

    def to_msm(self, *, state: str = "state") -> pd.DataFrame:
        """Observations of the state, for R's msm: one at each record's start, and one where follow-up stops.

        The columns are ``lex_id``, the time scales, `state` and the covariates. The times of the
        transitions are exact, so tell msm ``exacttimes=TRUE``.

        Examples
        --------
        >>> lx.Lexis(entry={"Age": 50}, duration=4, exit_status=["Dead"], states=["Well", "Dead"]).to_msm()
           lex_id   Age state
        0       1  50.0  Well
        1       1  54.0  Dead
        """
        self._require_free([state], "Give state another name.")
        records = self._records()
        history = History.by_id(records)
        stops = history.last.copy()
        stops[~history.last] = records.pause(*history.neighbours()) != 0
        rows = np.repeat(history.order, 1 + stops)
        at_end = np.diff(rows, prepend=-1) == 0
        elapsed = np.where(at_end, records.duration[rows], 0.0)
        columns = {
            "lex_id": records.ids.array.take(rows),
            **{name: times[rows] + elapsed for name, times in records.times.items()},
            state: state_column(np.where(at_end, records.exit[rows], records.current[rows]), records.states),
        }
        rest = self._plain_rows(rows, self._covariates())
        for name in self._event_flags:  # An event is seen at the observation after its record's start.
            rest[name] = flag_like(self[name], np.roll(self._flag(name)[rows] & ~at_end, 1))
        return beside(columns, rest)

    def _others(self, scale: str) -> list[Any]:
        return [*(other.name for other in self._declared_scales if other.name != scale), *self._covariates()]

    def _plain_rows(self, rows: Integers, columns: Any) -> pd.DataFrame:
        return pd.DataFrame(self)[list(columns)].take(rows).reset_index(drop=True)


def _stack(records: Records) -> tuple[Integers, Integers, Integers]:
    """The rows at risk of each transition in turn, and for each the transition's number and its target."""
    pairs = np.array(records.transitions(), dtype=np.intp).reshape(-1, 2)
    at_risk = [np.flatnonzero(records.current == origin) for origin in pairs[:, 0]]
    number = np.repeat(np.arange(len(pairs)), [len(rows) for rows in at_risk])
    return np.concatenate([np.zeros(0, dtype=np.intp), *at_risk]), number, pairs[number, 1]
