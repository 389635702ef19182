"""The methods of `Lexis` that look at or change the states and transitions."""

from typing import Any, Self

import numpy as np

from lexis._support.arguments import positions
from lexis._support.types import State
from lexis.followup._records import Pieces
from lexis.followup._restate import relevel_states, remove_transition
from lexis.frame._subclass import FollowUpFrame


class Restating(FollowUpFrame):
    def relevel(self, ref: Any = None, *, first: bool = True, collapse: str = "+") -> Self:
        """Reorder, rename or merge states. A transition between merged states is no longer an event.

        Parameters
        ----------
        ref : list or dict, optional
            A list gives the order, and an inner list is merged. A dict maps each new name to an old
            state, or to a list of them. Without `ref`, the states that do not occur are dropped.
        first : bool
            Put the states in `ref` before the others, or after them.
        collapse : str
            What joins the names of the states in an inner list.

        Examples
        --------
        >>> L = lx.Lexis(duration=[1, 2], exit_status=["CVD", "Other"], states=["Alive", "CVD", "Other"])
        >>> L.relevel({"Dead": ["CVD", "Other"]}, first=False).states
        ('Alive', 'Dead')
        """
        records = self._records()
        pieces = relevel_states(records, ref, first, collapse)
        return self._restated(pieces, same_transitions=ref is None or len(pieces.states) == len(records.states))

    def rm_tr(self, from_: State, to: State) -> Self:
        """Remove a transition: the stay in `to` that it starts counts as time in `from_`.

        Stays in `to` that were entered from other states remain. If `to` is absorbing, the person is censored.

        Examples
        --------
        >>> life = lx.Lexis(duration=10, exit_status=["Dead"], states=["Well", "Dead"]).cut(4, new_state="Ill")
        >>> life.rm_tr("Well", "Ill").paths().tolist()
        ['Well->Dead']
        """
        records = self._records()
        return self._restated(remove_transition(records, *positions("state", [from_, to], records.states)))

    def _restated(self, pieces: Pieces, same_transitions: bool = False) -> Self:
        result = self._copied(pieces)
        result.index = self.index
        return result if same_transitions else result._with_observed_starts()

    def preceding(self, states: Any) -> tuple[State, ...]:
        """The states from which somebody moves directly to one of `states`.

        Examples
        --------
        >>> lx.Lexis(duration=10, exit_status=["Dead"], states=["Well", "Dead"]).preceding("Dead")
        ('Well',)
        """
        return self._adjacent(states, backwards=True)

    def succeeding(self, states: Any) -> tuple[State, ...]:
        """The states to which somebody moves directly from one of `states`.

        Examples
        --------
        >>> lx.Lexis(duration=10, exit_status=["Dead"], states=["Well", "Dead"]).succeeding("Well")
        ('Dead',)
        """
        return self._adjacent(states, backwards=False)

    def _adjacent(self, states: Any, backwards: bool) -> tuple[State, ...]:
        records = self._records()
        counts = records.transition_counts()
        np.fill_diagonal(counts, 0)
        linked = (counts.T if backwards else counts)[positions("state", states, records.states)].any(axis=0)
        return tuple(records.states[code] for code in np.flatnonzero(linked))

    def ts_na20(self, *, all_scales: bool = False) -> Self:
        """Set the missing values of the time-since scales, or of `all_scales`, to 0, as Epi's ``tsNA20`` does.

        Do this last, for a model: a later cut or split lets the zeros advance, and warns.

        Examples
        --------
        >>> lx.Lexis(duration=10).cut(4, new_state=1, new_scale="since").ts_na20()["since"].tolist()
        [0.0, 0.0]
        """
        names = [scale.name for scale in self._declared_scales if all_scales or scale.since is not None]
        return self.assign(**{name: self[name].fillna(0.0) for name in names})
