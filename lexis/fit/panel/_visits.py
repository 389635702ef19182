"""Check a table of visits against a state graph, and turn it into the intervals between them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_frame, as_list, per_row, positions, require_columns
from lexis._support.errors import LexisError, counted, listed, unknown, warn
from lexis._support.types import Booleans, Floats, Integers, State
from lexis.followup._records import person_codes
from lexis.followup._scales import TOLERANCE, Scales, unit_of
from lexis.followup._units import as_times


@dataclass(frozen=True, eq=False)
class Scheme:
    """How a table of visits is read: its columns, the moves between states, and what each code may mean."""

    id: Any
    state: Any
    scales: Scales
    moves: tuple[tuple[State, State], ...]
    exact: tuple[State, ...]
    unknown: Mapping[Any, tuple[State, ...]]

    def __post_init__(self) -> None:
        for state in self.exact:
            if state in self.transient:
                raise LexisError(f"{state!r} has exits, and exact is for absorbing states. Leave it out of exact.")
            if state in self.unknown:
                raise LexisError(
                    f"exact takes states, not the code {state!r}. A code for several exact states is exact."
                )
        positions("state", [*self.exact, *(s for meant in self.unknown.values() for s in meant)], self.states)
        for code, meant in self.unknown.items():
            if code in self.states or not meant:
                raise LexisError(f"unknown must map a code that is no state to one or more states, unlike {code!r}.")

    @property
    def transient(self) -> tuple[State, ...]:
        return tuple(dict.fromkeys(origin for origin, _ in self.moves))

    @property
    def states(self) -> tuple[State, ...]:
        return tuple(dict.fromkeys([*self.transient, *(target for _, target in self.moves)]))

    @property
    def codes(self) -> list[Any]:
        """All that a visit can record: the states, then the codes for several."""
        return [*self.states, *self.unknown]

    @property
    def exact_codes(self) -> list[int]:
        """The codes whose time is that of the entry: exact states, and several at once, as a death of unknown cause."""
        several = [code for code, meant in self.unknown.items() if len(meant) > 1 and set(meant) <= set(self.exact)]
        return [self.codes.index(code) for code in (*self.exact, *several)]

    @property
    def pairs(self) -> Integers:
        return np.array([[self.states.index(state) for state in move] for move in self.moves], dtype=np.int64)

    @property
    def masks(self) -> Floats:
        """The states that each code allows; then the transient ones, and last all."""
        allowed = [*([state] for state in self.states), *self.unknown.values(), self.transient, self.states]
        return np.array([[state in own for state in self.states] for own in allowed], dtype=float)


@dataclass(frozen=True, eq=False)
class Visits:
    """Visits in order of person and time. `code` is a position in the scheme's codes."""

    scheme: Scheme
    frame: pd.DataFrame
    person: Integers
    code: Integers
    weight: Floats

    @classmethod
    def read(cls, table: Any, scheme: Scheme, weights: Any = None) -> Visits:
        frame, names = pd.DataFrame(as_frame(table, "visits")), [scale.name for scale in scheme.scales]
        require_columns(frame, [scheme.id, scheme.state, *names], "in the visits")
        if frame[scheme.id].isna().any():
            raise LexisError(f"{scheme.id!r} is missing in {counted(frame[scheme.id].isna().sum(), 'visit')}.")
        weight = np.ones(len(frame)) if weights is None else as_floats(per_row(weights, frame, "weights"), "weights")
        frame = frame.assign(**{name: as_times(frame[name], name, unit_of(scheme.scales)) for name in names})
        found, values = pd.factorize(frame[scheme.state])
        for k, value in enumerate(values):
            if value not in scheme.codes:
                raise LexisError(
                    f"{unknown('state', value, scheme.codes, 'in the formulas')} A code that stands for one of several "
                    f"states belongs in unknown=. It is seen in {_ids(frame[scheme.id][found == k])}."
                )
        code = np.array([*map(scheme.codes.index, values), -1])[found]
        person = person_codes(frame[scheme.id], sort=True)
        ends = ~scheme.masks[code, : len(scheme.transient)].any(axis=1)  # A death comes last on its day.
        order = np.lexsort((ends, frame[names[0]].to_numpy(), person))
        visits = cls(scheme, frame, person, code, weight)._take(order)
        visits = visits.without(~np.isfinite(visits.time) | (visits.code < 0), f"{names[0]!r} or the state is missing")
        return visits._in_sequence().from_known_states()

    @property
    def time(self) -> Floats:
        return self.frame[self.scheme.scales[0].name].to_numpy()

    @property
    def starts(self) -> Integers:
        """The visits that the same person's next follows."""
        return np.flatnonzero(self.person[1:] == self.person[:-1])

    def who(self, rows: Any) -> str:
        return _ids(self.frame[self.scheme.id].iloc[rows])

    def without(self, dropped: Booleans, reason: str) -> Visits:
        if not dropped.any():
            return self
        warn(f"Dropped {counted(dropped.sum(), 'visit')} of {self.who(dropped)}, where {reason}.")
        return self._take(np.flatnonzero(~dropped))

    def from_known_states(self) -> Visits:
        """The likelihood is conditional on a person's first known state, so nothing before it counts."""
        known = pd.Series(self.code < len(self.scheme.states)).groupby(self.person, sort=False).cummax().to_numpy()
        visits = self.without(~known, "the state is unknown and no known one comes before")
        if not len(starts := visits.starts):
            raise LexisError(f"Nobody has two visits. Is {self.scheme.id!r} the persons' id?")
        if (faulty := ~((visits.weight[starts] >= 0) & np.isfinite(visits.weight[starts]))).any():
            raise LexisError(
                f"weights is negative, infinite or missing for {visits.who(starts[faulty])}. "
                "Each visit but a person's last needs one."
            )
        return visits

    def _take(self, rows: Integers) -> Visits:
        frame = self.frame.take(rows).reset_index(drop=True)
        return replace(self, frame=frame, person=self.person[rows], code=self.code[rows], weight=self.weight[rows])

    def _in_sequence(self) -> Visits:
        scheme, earlier = self.scheme, self.starts
        tied = earlier[self.time[earlier + 1] - self.time[earlier] <= TOLERANCE]
        repeated = tied[self.frame.take(np.append(tied, tied + 1)).duplicated().to_numpy()[len(tied) :]]
        if len(repeated):
            return self.without(np.isin(np.arange(len(self.code)), repeated), "the row is there twice")._in_sequence()
        alive = scheme.masks[self.code, : len(scheme.transient)].sum(axis=1) > 0
        if len(late := earlier[~alive[earlier]]):
            raise LexisError(
                f"There are visits after {listed(scheme.codes[k] for k in np.unique(self.code[late]))}, which has no "
                f"exits, for {self.who(late)}. Check their times, and keep only the first row in that state."
            )
        on_the_day = np.isin(self.code[tied + 1], scheme.exact_codes)
        if len(clash := tied[~on_the_day]):
            kind = "states" if (self.code[clash] != self.code[clash + 1]).any() else "different rows"
            raise LexisError(f"There are two {kind} at one time for {self.who(clash)}. Keep one, or mend the times.")
        if len(tied):
            warn(
                f"There are two states at one time for {self.who(tied)}: a visit, and an exact entry to "
                f"{listed(scheme.exact)}. The visit is taken to come first. If it only repeats an older state, drop it."
            )
        self._warn_of_scales_out_of_step()
        return self

    def _warn_of_scales_out_of_step(self) -> None:
        earlier, first = self.starts, self.scheme.scales[0].name
        elapsed = np.diff(self.time)[earlier]
        for scale in self.scheme.scales[1:]:
            gaps = np.abs(np.diff(self.frame[scale.name].to_numpy())[earlier] - elapsed)
            if len(gaps) and (off := gaps > 0.01 * np.maximum(elapsed, np.median(elapsed))).any():
                warn(
                    f"{scale.name!r} does not advance as {first!r} does for {self.who(earlier[off])}. All time scales "
                    f"need the same unit and no rounding: compute it from its first value and {first!r}."
                )

    def warn_of_clocks_that_stand(self, columns: Iterable[str]) -> None:
        """Of covariates that advance as time does: in whole units too, or at another pace, as `(Age - 70) / 10`."""
        earlier, scales = self.starts, [scale.name for scale in self.scheme.scales]
        elapsed = np.diff(self.time)[earlier]
        for name in columns:
            if name in scales or self.frame[name].dtype.kind not in "fiu":
                continue
            change = np.diff(self.frame[name].to_numpy(dtype=float, na_value=np.nan))[earlier]
            change, passed = change[known := np.isfinite(change)], elapsed[known]
            lead = change - passed
            keeps_up = (np.abs(lead) < 1).sum() > 0.95 * len(lead) and abs(lead.sum()) < 0.05 * passed.sum()
            steady = change.sum() * passed / max(passed.sum(), TOLERANCE)
            if keeps_up or (np.abs(change - steady) < 0.02 * np.abs(steady)).sum() > 0.95 * len(lead):
                warn(
                    f"{name!r} advances from visit to visit as {scales[0]!r} does, but is no time scale, so it stands "
                    "still between the visits and in predictions. Unless you mean that, "
                    + ("add it to time_scales." if keeps_up else f"write it from {scales[0]!r} in the formula.")
                )

    def require_possible(self) -> None:
        """Refuse a sequence of observations that no path through the graph gives."""
        scheme, starts = self.scheme, self.starts
        size, masks = len(scheme.states), scheme.masks > 0
        direct = np.zeros((size, size), dtype=bool)
        direct[tuple(scheme.pairs.T)] = True
        reach = np.linalg.matrix_power(direct | np.eye(size, dtype=bool), size)
        possible, pending = masks[self.code], starts
        while len(pending):  # Each round carries what is known one visit further.
            tied = (np.diff(self.time)[pending] <= TOLERANCE)[:, None]
            after = (
                np.where(tied, possible[pending] @ direct, possible[pending] @ reach) & masks[self.code[pending + 1]]
            )
            if len(faulty := pending[~after.any(axis=1)]):
                seen = dict.fromkeys(
                    f"{scheme.codes[self.code[k]]} -> {scheme.codes[self.code[k + 1]]}" for k in faulty
                )
                raise LexisError(
                    f"The graph of the formulas forbids the move {', '.join(list(seen)[:5])}, which is seen for "
                    f"{self.who(faulty)}. Add a transition that allows it, or mend their states."
                )
            narrowed = (after != possible[pending + 1]).any(axis=1)
            possible[pending + 1] = after
            pending = np.intersect1d(pending[narrowed] + 1, starts)


def read_moves(formulas: Any) -> dict[tuple[State, State], str]:
    """The formula of each transition."""
    if not isinstance(formulas, Mapping) or not all(isinstance(exits, Mapping) for exits in formulas.values()):
        raise LexisError('Give the formulas as {from_state: {to_state: formula}}, with "1" for a constant rate.')
    moves = {(origin, target): formula for origin, exits in formulas.items() for target, formula in exits.items()}
    if not moves or any(origin == target for origin, target in moves):
        raise LexisError("The formulas need at least one transition, and none from a state to itself.")
    return moves


def read_unknown(codes: Any) -> dict[Any, tuple[State, ...]]:
    if codes is not None and not isinstance(codes, Mapping):
        raise LexisError('Give unknown as {code: the states that it may mean}, such as {"Alive": ["Well", "Ill"]}.')
    return {code: tuple(as_list(states)) for code, states in (codes or {}).items()}


def _ids(ids: pd.Series) -> str:
    distinct = ids.unique()
    return f"{counted(len(distinct), 'person')} ({ids.name} {listed(distinct[:6], 5)})"
