"""The registry of transitions and their rates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any

from lexis._support.errors import LexisError
from lexis._support.types import State
from lexis.rates._interface import BaseRate, as_rate
from lexis.simulate._persons import Persons
from lexis.simulate._protocol import Run, StateModel, Step
from lexis.simulate._race import about, plan_race


class Transitions(Mapping[State, Mapping[State, Any]]):
    """A multistate model: from-state to to-state to rate. It is a `StateModel` and a read-only mapping.

    A rate is a number, an own fit, anything from `lexis.rates`, a statsmodels Poisson GLM, a callable, or an
    object with the `Rate` protocol. A callable gets a data frame of current time scales, ``lex_Cst`` and
    covariates, with ``lex_dur`` 1, and returns the rate per unit of time for each row. A state without exits is
    absorbing.

    Examples
    --------
    >>> def mortality(d):
    ...     return np.exp(-10 + 0.09 * d["Age"])
    >>> lx.Transitions({"Well": {"Ill": 0.05, "Dead": mortality}, "Ill": {"Well": 0.5, "Dead": 0.1}})
    Transitions
      Well -> Ill: 0.05
      Well -> Dead: function mortality
      Ill -> Well: 0.5
      Ill -> Dead: 0.1
    """

    def __init__(self, transitions: Mapping[Any, Mapping[Any, Any]]) -> None:
        if not isinstance(transitions, Mapping) or not all(isinstance(e, Mapping) for e in transitions.values()):
            raise LexisError("Give the transitions as {from_state: {to_state: rate}}.")
        self._given = {origin: dict(exits) for origin, exits in transitions.items()}
        self._rates: dict[State, dict[State, BaseRate]] = {}
        adapted: dict[int, BaseRate] = {}  # A fit that serves two transitions stays one rate.
        for origin, exits in self._given.items():
            for target, rate in exits.items():
                if target == origin:
                    raise LexisError(
                        f"{origin!r} cannot lead to itself: a record that ends in its own state is no event. "
                        "Give a repeated event a state of its own."
                    )
                with about(origin, target):
                    if id(rate) not in adapted:
                        adapted[id(rate)] = as_rate(rate)
                self._rates.setdefault(origin, {})[target] = adapted[id(rate)]
        if not self._rates:
            raise LexisError("There are no transitions. Give them as {from_state: {to_state: rate}}.")

    def __getitem__(self, origin: State) -> Mapping[State, Any]:
        return MappingProxyType(self._given[origin])

    def __iter__(self) -> Iterator[State]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)

    @property
    def states(self) -> tuple[State, ...]:
        """All states: those with exits, then the absorbing ones."""
        targets = (target for exits in self._rates.values() for target in exits)
        return tuple(dict.fromkeys([*self._rates, *targets, *self._given]))

    @property
    def transient(self) -> tuple[State, ...]:
        """The states with exits."""
        return tuple(self._rates)

    @property
    def absorbing(self) -> tuple[State, ...]:
        """The states without exits."""
        return self.states[len(self._rates) :]

    def prepare(self, run: Run) -> StateModel:
        """Check the starting persons against the rates, and compile what can be compiled."""
        return plan_race(self._rates, self.states, run)

    def step(self, persons: Persons) -> Step:
        """The next transition of each person. A model that calls this often should `prepare` once instead."""
        return self.prepare(Run(persons._as_init(), persons._setting.t_range)).step(persons)

    def __getstate__(self) -> dict[str, Any]:
        # A statsmodels fit holds its data, and evaluates its formula anew when unpickled.
        return vars(self) | {"_given": {origin: self._rates.get(origin, {}) for origin in self._given}}

    def __repr__(self) -> str:
        lines = (
            f"  {origin} -> {target}: {rate!r}"
            for origin, exits in self._rates.items()
            for target, rate in exits.items()
        )
        return "\n".join(["Transitions", *lines])
