"""The methods of `Lexis` that take a person's records as a whole."""

from collections.abc import Mapping
from dataclasses import replace as replaced
from typing import Any, Self

import numpy as np
import pandas as pd

from lexis._support.arguments import as_list, positions, positive_number, whole_number
from lexis._support.errors import LexisError, listed
from lexis.followup._faults import find_faults
from lexis.followup._records import History
from lexis.followup._resample import draw_persons
from lexis.followup._scales import TOLERANCE
from lexis.followup._sequences import person_paths
from lexis.frame._groups import Groups, find_groups
from lexis.frame._roles import Roles
from lexis.frame._subclass import FollowUpFrame


class PersonMethods(FollowUpFrame):
    def check(self, *, absorbing: Any = None, tol: float = TOLERANCE) -> pd.DataFrame:
        """List the faults in the persons' histories. The table is empty if there are none.

        ===================  ========================================================================
        ``overlap``          The record starts before an earlier one has ended.
        ``gap``              It starts after all earlier ones have ended, which may be intended.
        ``jump``             It starts in another state than the previous one ended in.
        ``after_absorbing``  It lies in or after an absorbing state.
        ``drift``            A time scale has not advanced as much as the others, or has advanced more.
        ``missing_time``     A time scale is missing, though it has started.
        ``start``            A time-since scale starts, or fails to, against `starting_states` and `from_first`.
        ``rescaled``         A time scale or ``lex_dur`` was multiplied. It is listed once, with the scale's pace.
        ===================  ========================================================================

        Parameters
        ----------
        absorbing : list, optional
            By default the states in which nobody is followed. Name them to find follow-up within them.
        tol : float
            Differences in time up to this are no fault.

        Returns
        -------
        DataFrame
            ``lex_id``, ``problem``, the record's position (``row``, for ``.iloc``), its start (``time``, on
            the first scale that is never missing), the ``time_scale`` at fault, and the ``size`` of an
            overlap, gap or drift.

        Examples
        --------
        >>> lx.Lexis(entry={"Age": [50, 54]}, duration=5, id=[7, 7]).check()
           lex_id  problem  row  time time_scale  size
        0       7  overlap    1  54.0        NaN   1.0
        """
        records = self._records()
        ends = records.absorbing if absorbing is None else positions("state", absorbing, records.states)
        return find_faults(records, ends, positive_number(tol, "tol"))

    def paths(self, *, sep: str = "->") -> pd.Series:
        """The states that each person visits, in order, as a categorical by ``lex_id``.

        Examples
        --------
        >>> L = lx.Lexis(duration=[5, 9], exit_status=["Dead", "Well"], states=["Well", "Dead"])
        >>> L.cut([2, None], new_state="Ill").paths().tolist()
        ['Well->Ill->Dead', 'Well']
        """
        return person_paths(self._records(), sep)

    def nid(self) -> int:
        """The number of persons. `summary` counts them by group and state.

        Examples
        --------
        >>> lx.Lexis(duration=[5, 9]).split(time=[1, 2]).nid()
        2
        """
        return int(self["lex_id"].nunique())

    def sort(self) -> Self:
        """The records in order of ``lex_id`` and time, with their index.

        Examples
        --------
        >>> lx.Lexis(entry={"Age": [55, 60, 50]}, duration=5, id=[1, 2, 1]).sort().index.tolist()
        [2, 0, 1]
        """
        return self.take(History.by_id(self._records()).order)

    def bootstrap(
        self, size: Any = None, *, by: Any = None, replace: bool = True, seed: int | np.random.Generator | None = None
    ) -> Self:
        """Draw persons at random, each with all their records.

        Each draw gets its own ``lex_id``, from 1, and the column ``old_id`` holds the person's former id.

        Parameters
        ----------
        size : int, list or dict, optional
            The number of persons; as many as there are by default. With `by` it holds for each group, or
            is a list in the sorted order of the groups, or a dict by group.
        by : column names or array, optional
            Draw within these groups, which must be fixed for a person.
        replace : bool
            False gives a random subset.
        seed : int or numpy.random.Generator, optional
            The same seed draws the same persons, however the records are ordered, cut or split.

        Examples
        --------
        >>> lx.Lexis(duration=[1, 2, 3]).bootstrap(5, seed=1)["lex_id"].tolist()
        [1, 2, 3, 4, 5]
        """
        records, groups = self._records(), find_groups(self, by)
        rows, ids = draw_persons(records, groups.codes, _sizes(size, groups), replace, seed)
        pieces = replaced(records.pieces(rows), covariates={"old_id": self["lex_id"].array.take(rows)})
        drawn = self._copied(pieces, ids)
        drawn._roles |= Roles(ids=("old_id",))
        return drawn


def _sizes(size: Any, groups: Groups) -> list[int] | None:
    if size is None:
        return None
    keys = groups.labels()
    if isinstance(size, Mapping):
        sizes = [size[key] for key in keys] if set(size) == set(keys) else []
    else:
        sizes = as_list(size) if np.ndim(size) else [size] * len(groups)
    if len(sizes) != len(groups):
        raise LexisError(f"size must be one number, or one for each group of by: {listed(keys) or 'there are none'}.")
    return [whole_number(value, "size", least=0) for value in sizes]
