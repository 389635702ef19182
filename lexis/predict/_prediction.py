"""A prediction, and contrasts between predictions."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import finite_number, positions
from lexis._support.errors import LexisError, counted, listed, unknown
from lexis._support.sampling import percentile_limits
from lexis._support.types import Floats, Integers, State
from lexis.fit._curves import stack_groups
from lexis.followup._records import state_column
from lexis.predict._drawing import Drawing, between_groups, matched
from lexis.predict._tally import (
    COUNT,
    DISCOUNTED_COUNT,
    DISCOUNTED_SOJOURN,
    EVER,
    KNOWN,
    LEVEL,
    PROBABILITY,
    SOJOURN,
    Tally,
)

Reader = Callable[[Tally], Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """What `predict_states` found. Every table has the ``by`` columns, ``time``, ``estimate``, ``lower``, ``upper``.

    The limits are percentiles of the draws, and NaN without draws.

    Attributes
    ----------
    method : {"exact", "simulate"}
    simulation_error : float
        The largest standard error of a probability from simulation; 0 for the exact method.
    numerical_error : float
        For the exact method, a bound on the error of any probability. It also holds for a time in state as a share
        of the time so far, and for an expected number (as a share of it, where that is above 1).
    """

    method: str
    simulation_error: float
    numerical_error: float
    _keys: pd.DataFrame
    _times: Floats
    _states: tuple[State, ...]
    _absorbing: tuple[State, ...]
    _pairs: tuple[tuple[int, int], ...] | None
    _tally: Tally
    _alpha: float
    _seed: int
    _interest: float = 0.0
    _against: tuple[Callable[[Floats, Floats], Floats], Tally] | None = None
    _events: tuple[str, ...] = ()
    _drawing: Drawing | None = None
    _by_draw: bool = False

    @property
    def draws(self) -> Prediction:
        """The draws behind the intervals. Each table then has a column ``draw``, and its values as ``estimate``.

        Predictions with the same seed share the draws of the fits that they share.

        Examples
        --------
        >>> fit = lx.poisreg({"D": [100], "Y": [1000]}, "1", events="D", time="Y")
        >>> prediction = lx.predict_states({"Well": {"Dead": fit}}, lx.initial({}, state="Well"), [5], draws=200)
        >>> prediction.draws.survival().columns.tolist()
        ['draw', 'time', 'estimate']
        """
        if len(self._tally.states) == 1:
            raise LexisError("This prediction has no draws. Ask for some, as in predict_states(..., draws=1000).")
        return replace(self, _by_draw=True)

    @property
    def probabilities(self) -> pd.DataFrame:
        """The probability of being in each ``state``."""
        return self._by_state(lambda tally: tally.states[:, :, :, PROBABILITY])

    @property
    def sojourn(self) -> pd.DataFrame:
        """The expected time spent in each ``state`` so far."""
        return self._by_state(lambda tally: tally.states[:, :, :, SOJOURN])

    @property
    def ever(self) -> pd.DataFrame:
        """The probability of having entered each ``state`` so far, or having started in it."""
        return self._by_state(lambda tally: tally.states[:, :, :, EVER])

    @property
    def transitions(self) -> pd.DataFrame:
        """The expected number of transitions ``from`` one state ``to`` another so far."""
        pairs = sorted({*self._tally.moves, *(self._against[1].moves if self._against else ())})
        labels = {
            name: state_column(np.array([p[k] for p in pairs], int), self._states)
            for k, name in enumerate(("from", "to"))
        }

        def read(tally: Tally) -> Floats:
            counts = np.zeros((*tally.states.shape[:3], len(pairs)))
            for pair, values in tally.moves.items():
                counts[..., pairs.index(pair)] = values[..., COUNT]
            return counts

        return self._table(read, labels)

    @property
    def events(self) -> pd.DataFrame:
        """The expected number of each ``event`` so far."""

        def read(tally: Tally) -> Floats:
            counts = np.zeros((*tally.states.shape[:3], len(self._events)))
            for name, values in tally.events.items():
                counts[..., self._events.index(name)] = values[..., COUNT]
            return counts

        return self._table(read, {"event": pd.Categorical(self._events, categories=self._events)})

    def means(self, states: Any = None) -> pd.DataFrame:
        """The mean of each ``covariate`` that the model changes, among those who are in any of `states`.

        By default that is everybody, and the dead keep their last value. Missing values are left out. A covariate
        that is no number has the share of each level, labelled as ``drug[insulin]``.
        """
        chosen = sorted(set(positions("state", self._states if states is None else states, self._states)))
        sums = [self._tally.covariates, *([self._against[1].covariates] if self._against else [])]
        names = [key[0] for key in sums[0] if key[1] == KNOWN and key in sums[-1]]
        keys = [
            key
            for name in names
            for key in sorted({*sums[0], *sums[-1]}, key=str)
            if key[0] == name and key[1] != KNOWN
        ]
        if not keys:
            whose = "both models change" if self._against else "the model changes"
            raise LexisError(f"There is no covariate that {whose}. Transitions does so with updates=.")

        def read(tally: Tally) -> Floats:
            means = np.zeros((*tally.states.shape[:3], len(keys)))
            for k, key in enumerate(keys):
                known = tally.covariates[key[0], KNOWN][..., chosen].sum(axis=3)
                total = tally.covariates[key][..., chosen].sum(axis=3) if key in tally.covariates else 0.0
                # Where everybody has left, rounding leaves a trace of their weight.
                means[..., k] = total / np.where(known > 1e-12, known, np.nan)
            return means

        labels = [f"{key[0]}[{key[2]}]" if key[1] == LEVEL else key[0] for key in keys]
        return self._table(read, {"covariate": pd.Categorical(labels, categories=labels)})

    def stacked(self, order: Any = None) -> pd.DataFrame:
        """The probability of being in each ``state`` or one before it in `order`."""
        chosen = positions("state", self._states if order is None else order, self._states)
        return self._by_state(lambda tally: tally.states[:, :, :, PROBABILITY][..., chosen].cumsum(axis=3), chosen)

    def survival(self, states: Any = None) -> pd.DataFrame:
        """The probability of being in any of `states`; by default in any that is not absorbing."""
        return self._total(PROBABILITY, states)

    def life_expectancy(self, states: Any = None) -> pd.DataFrame:
        """The expected time spent so far in any of `states`; by default in any that is not absorbing."""
        return self._total(SOJOURN, states)

    def value(
        self,
        *,
        states: Mapping[Any, float] | None = None,
        transitions: Mapping[Any, float] | None = None,
        events: Mapping[str, float] | None = None,
    ) -> pd.DataFrame:
        """The expected total so far of values such as QALYs or costs, at the prediction's `discount`.

        `states` maps a state to its value per unit of time, and `transitions` maps a pair of states
        ``(from, to)`` to its value each time that it happens. `events` does so for events.
        """
        states, transitions, events = (
            _named(states, "states"),
            _named(transitions, "transitions"),
            _named(events, "events"),
        )
        if not states and not transitions and not events:
            raise LexisError("Give values for states, transitions or events.")
        positions("event", list(events), self._events)
        per_event = {name: finite_number(amount, f"The value of {name!r}") for name, amount in events.items()}
        per_time, per_move = np.zeros(len(self._states)), {}
        for state, amount in states.items():
            per_time[positions("state", [state], self._states)] = finite_number(amount, f"The value of {state!r}")
        for names, amount in transitions.items():
            pair = tuple(positions("state", names, self._states))
            if len(pair) == 2 and pair[0] == pair[1]:
                raise LexisError(
                    f"{names!r} is no transition: the state does not change. Count what recurs as an event, "
                    "with events= in Transitions or in a model's Step, and give its value in events=."
                )
            if len(pair) != 2 or (self._pairs is not None and pair not in self._pairs):
                known = [(self._states[a], self._states[b]) for a, b in self._pairs or self._tally.moves]
                raise unknown("transition", names, known)
            per_move[pair] = finite_number(amount, f"The value of {names!r}")

        def read(tally: Tally) -> Floats:
            total = tally.states[:, :, :, DISCOUNTED_SOJOURN] @ per_time
            for pair, values in tally.moves.items():
                total += per_move.get(pair, 0) * values[..., DISCOUNTED_COUNT]
            for name, values in tally.events.items():
                total += per_event.get(name, 0) * values[..., DISCOUNTED_COUNT]
            return total[..., None]

        return self._table(read, {})

    def difference(self, reference: Prediction | Mapping[str, Any]) -> Prediction:
        """This prediction less a reference, draw by draw. The result has all the same tables.

        `reference` is a group, such as ``{"sex": "M"}``, or the prediction of another scenario, made
        with the same times, groups, discount, draws and seed. An exact prediction from no fit needs no draws. One of
        the two may have further states, in which the other then has nobody.
        """
        return self._contrast(operator.sub, reference)

    def ratio(self, reference: Prediction | Mapping[str, Any]) -> Prediction:
        """This prediction divided by a reference, draw by draw, as in `difference`. 0 / 0 gives NaN."""
        return self._contrast(operator.truediv, reference)

    def _contrast(self, compare: Callable[[Floats, Floats], Floats], reference: Any) -> Prediction:
        if self._against is not None or getattr(reference, "_against", None) is not None:
            raise LexisError("This is a contrast already. Compare the predictions themselves.")
        if isinstance(reference, Prediction):
            return self._against_scenario(compare, reference)
        rows, partners = self._partners(reference)
        own, theirs = between_groups(self._tally, self._drawing, rows, partners, compare)
        return replace(
            self,
            simulation_error=2**0.5 * self.simulation_error,
            _keys=self._keys.take(rows).reset_index(drop=True),
            _tally=own,
            _against=(compare, theirs),
        )

    def _against_scenario(self, compare: Callable[[Floats, Floats], Floats], other: Prediction) -> Prediction:
        most = max(len(self._tally.states), len(other._tally.states))
        own, theirs = (
            p._tally.map(lambda v: v.repeat(most, axis=0)) if p._is_certain else p._tally for p in (self, other)
        )
        states = tuple(dict.fromkeys([*self._states, *other._states]))
        alike = {
            f"states, or one must have all of the other's. These have {listed(self._states)} and "
            f"{listed(other._states)}": len(states) == max(len(self._states), len(other._states)),
            "times": np.array_equal(self._times, other._times),
            "discount": self._interest == other._interest,
            "groups": self._keys.astype(object).equals(other._keys.astype(object)),
            "number of draws": len(own.states) == len(theirs.states),
            "seed, so that they share their draws": most == 1
            or self._is_certain
            or other._is_certain
            or self._seed == other._seed,
        }
        for what, same in alike.items():
            if not same:
                raise LexisError(f"Two predictions to compare need the same {what}.")
        place = [states.index(state) for state in other._states]
        own, theirs = matched(own, self._drawing, theirs, other._drawing, compare, place)
        return replace(
            self,
            method=self.method if self.method == other.method else "simulate",
            simulation_error=float(np.hypot(self.simulation_error, other.simulation_error)),
            numerical_error=self.numerical_error + other.numerical_error,
            _states=states,
            _absorbing=(*self._absorbing, *(state for state in other._absorbing if state not in self._states)),
            _pairs=self._pairs and other._pairs and (*self._pairs, *((place[a], place[b]) for a, b in other._pairs)),
            _tally=own.renumbered(range(len(self._states)), len(states)),
            _alpha=other._alpha if self._is_certain else self._alpha,
            _against=(compare, theirs.renumbered(place, len(states))),
            _events=tuple(dict.fromkeys([*self._events, *other._events])),
        )

    @property
    def _is_certain(self) -> bool:
        return self._drawing is not None and self._drawing.is_certain

    def _partners(self, reference: Any) -> tuple[Integers, Integers]:
        """The groups other than the reference, and for each the one that differs from it only as named."""
        if not isinstance(reference, Mapping) or not reference:
            raise LexisError("reference must be another prediction, or a group such as {'sex': 'M'}.")
        keys = self._keys.astype(object)
        positions("by column", list(reference), list(keys.columns))
        wanted = keys.assign(**reference)
        partners = pd.MultiIndex.from_frame(keys).get_indexer(pd.MultiIndex.from_frame(wanted))
        if (partners < 0).any():
            raise LexisError(f"There is no group {wanted.iloc[int(partners.argmin())].to_dict()} to compare with.")
        rows = np.flatnonzero(partners != np.arange(len(keys)))
        if not len(rows):
            raise LexisError(f"There is no other group than {dict(reference)}.")
        return rows, partners[rows]

    def _total(self, quantity: int, states: Any) -> pd.DataFrame:
        states = [state for state in self._states if state not in self._absorbing] if states is None else states
        chosen = sorted(set(positions("state", states, self._states)))
        return self._table(lambda tally: tally.states[:, :, :, quantity][..., chosen].sum(axis=3, keepdims=True), {})

    def _by_state(self, read: Reader, chosen: Any = None) -> pd.DataFrame:
        codes = np.arange(len(self._states)) if chosen is None else np.array(chosen)
        return self._table(read, {"state": state_column(codes, self._states)})

    def _table(self, read: Reader, labels: dict[str, Any]) -> pd.DataFrame:
        values = read(self._tally)
        with np.errstate(all="ignore"):
            values = values if self._against is None else self._against[0](values, read(self._against[1]))
            limits = np.full((2, *values.shape[1:]), np.nan)
            if len(values) > 1 and not self._by_draw:
                limits = percentile_limits(values[1:], self._alpha)
        width = values.shape[3]
        front = {"time": self._times.repeat(width)}
        front |= {name: label.take(np.tile(np.arange(width), len(self._times))) for name, label in labels.items()}
        columns = {"estimate": values[0], "lower": limits[0], "upper": limits[1]}
        if self._by_draw:
            draw, row = np.divmod(
                np.arange((len(values) - 1) * len(front["time"]), dtype=np.int64), len(front["time"]) or 1
            )
            front = {"draw": draw} | {name: label.take(row) for name, label in front.items()}
            columns = {"estimate": values[1:].swapaxes(0, 1)}
        return stack_groups(
            self._keys, [front | {n: v[g].ravel() for n, v in columns.items()} for g in range(len(self._keys))]
        )

    def __repr__(self) -> str:
        kind = "Prediction" if self._against is None else "Difference" if self._against[0] is operator.sub else "Ratio"
        how = "exact" if self.method == "exact" else f"simulated, standard error up to {self.simulation_error:.2g}"
        groups = f", by {listed(self._keys.columns)}" if len(self._keys.columns) else ""
        last = self.probabilities.loc[lambda table: table["time"] == self._times[-1]]
        return f"{kind} ({how}; {counted(len(self._tally.states) - 1, 'draw')}{groups}), at its last time:\n{last}"


def _named(values: Any, what: str) -> dict[Any, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping | pd.Series):
        raise LexisError(f"{what} must be a dict or a Series of values by name, not a {type(values).__name__}.")
    named = dict(values.items())
    if len(named) < len(values):
        raise LexisError(f"{what} has more than one value for the same name.")
    return named
