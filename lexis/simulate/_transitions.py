"""The registry of transitions and their rates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any

from lexis._support.errors import LexisError, unknown
from lexis._support.types import State
from lexis.rates._interface import BaseRate, as_rate
from lexis.simulate._persons import Persons
from lexis.simulate._plan import plan_race
from lexis.simulate._protocol import Run, StateModel, Step
from lexis.simulate._race import about, exit_label
from lexis.simulate._updates import label, read_updates


class Transitions(Mapping[State, Mapping[State, Any]]):
    """A multistate model: from-state to to-state to rate. It is a `StateModel` and a read-only mapping.

    A rate is a number, an own fit, anything from `lexis.rates`, a statsmodels Poisson GLM, a callable, or an
    object with the `Rate` protocol. A callable gets a data frame of current time scales, ``lex_Cst`` and
    covariates, with ``lex_dur`` 1, and returns the rate per unit of time for each row. A state without exits or
    events is absorbing.

    Parameters
    ----------
    transitions : dict
        ``{from_state: {to_state: rate}}``.
    events : dict, optional
        ``{event: {state: rate}}``. An event competes with the transitions, changes no state, and can recur.
    updates : dict, optional
        ``{event or (from_state, to_state): {covariate: value}}``. The value may be an expression of the person's
        columns at that moment, such as ``"falls + 1"``, or a function of a data frame of them.

    Examples
    --------
    >>> def mortality(d):
    ...     return np.exp(-10 + 0.09 * d["Age"])
    >>> lx.Transitions(
    ...     {"Well": {"Ill": 0.05, "Dead": mortality}, "Ill": {"Well": 0.5, "Dead": 0.1}},
    ...     events={"Fall": {"Ill": 0.3}},
    ...     updates={"Fall": {"falls": "falls + 1"}},
    ... )
    Transitions
      Well -> Ill: 0.05
      Well -> Dead: function mortality
      Ill -> Well: 0.5
      Ill -> Dead: 0.1
      Fall in Ill: 0.3
      At Fall: falls = falls + 1
    """

    _event_rates: dict[str, dict[State, BaseRate]]
    _updates: dict[Any, dict[str, Any]]

    def __init__(
        self,
        transitions: Mapping[Any, Mapping[Any, Any]],
        *,
        events: Mapping[str, Mapping[Any, Any]] | None = None,
        updates: Mapping[Any, Mapping[str, Any]] | None = None,
    ) -> None:
        if isinstance(transitions, Transitions):  # A copy keeps what is not given anew.
            events = transitions._event_rates if events is None else events
            updates = transitions._updates if updates is None else updates
        events = {} if events is None else events
        if not _is_nested(transitions):
            raise LexisError("Give the transitions as {from_state: {to_state: rate}}.")
        if not _is_nested(events) or not all(isinstance(name, str) and rates for name, rates in events.items()):
            raise LexisError("Give the events as {name: {state: rate}}, with a text as the name.")
        adapted: dict[int, tuple[Any, BaseRate]] = {}  # A fit that serves two transitions stays one rate.

        def adapt(rate: Any, *subject: Any) -> BaseRate:
            if id(rate) not in adapted:
                with about(*subject):
                    adapted[id(rate)] = rate, as_rate(rate)
            return adapted[id(rate)][1]

        self._given = {origin: dict(exits) for origin, exits in transitions.items()}
        self._rates: dict[State, dict[State, BaseRate]] = {}
        for origin, exits in self._given.items():
            for target, rate in exits.items():
                if target == origin:
                    raise LexisError(
                        f"{origin!r} cannot lead to itself: a record that ends in its own state is no transition. "
                        f"Give what recurs as events={{name: {{{origin!r}: rate}}}}."
                    )
                self._rates.setdefault(origin, {})[target] = adapt(rate, origin, target)
        self._event_rates = {name: {} for name in events}
        for name, state in ((event, own) for event in events for own in events[event]):
            if transitions and state not in self.states:
                raise unknown("state", state, self.states, f"in the transitions, for the event {name!r}")
            self._event_rates[name][state] = adapt(events[name][state], state, state, name)
            self._rates.setdefault(state, {})
        if not self._rates:
            raise LexisError("There are no transitions. Give them as {from_state: {to_state: rate}}.")
        if twins := [name for name in events if name in self.states]:
            raise LexisError(f"{twins[0]!r} names both an event and a state. Rename one of them.")
        pairs = [(origin, target) for origin, exits in self._rates.items() for target in exits]
        self._updates = read_updates({} if updates is None else updates, [*events, *pairs])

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
        """The states with exits or events."""
        return tuple(self._rates)

    @property
    def absorbing(self) -> tuple[State, ...]:
        """The states without exits or events."""
        return self.states[len(self._rates) :]

    @property
    def events(self) -> Mapping[str, Mapping[State, Any]]:
        """Each event's rate in each state where it can happen."""
        return MappingProxyType({name: MappingProxyType(rates) for name, rates in self._event_rates.items()})

    @property
    def updates(self) -> Mapping[Any, Mapping[str, Any]]:
        """The covariates that each event or transition sets."""
        return MappingProxyType({trigger: MappingProxyType(values) for trigger, values in self._updates.items()})

    def prepare(self, run: Run) -> StateModel:
        """Check the starting persons against the rates, and compile what can be compiled."""
        return plan_race(self._rates, self.states, run, self._event_rates, self._updates)

    def step(self, persons: Persons) -> Step:
        """The next transition of each person. A model that calls this often should `prepare` once instead."""
        return self.prepare(Run(persons._as_init(), persons._setting.t_range)).step(persons)

    def __getstate__(self) -> dict[str, Any]:
        # A statsmodels fit holds its data, and evaluates its formula anew when unpickled.
        return vars(self) | {"_given": {origin: self._rates.get(origin, {}) for origin in self._given}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_event_rates": {}, "_updates": {}} | state)  # An older pickle has neither.

    def __repr__(self) -> str:
        lines = [f"{subject}: {rate!r}" for subject, rate in self._labelled_rates()]
        for trigger, values in self._updates.items():
            lines += [f"At {label(trigger)}: {name} = {getattr(v, '__name__', v)}" for name, v in values.items()]
        return "\n  ".join(["Transitions", *lines])

    def _labelled_rates(self) -> Iterator[tuple[str, BaseRate]]:
        """The rates of all transitions and events, each with its name for a message."""
        for origin, exits in self._rates.items():
            yield from ((exit_label(origin, target), rate) for target, rate in exits.items())
        for name, rates in self._event_rates.items():
            yield from ((exit_label(state, state, name), rate) for state, rate in rates.items())


def _is_nested(value: Any) -> bool:
    return isinstance(value, Mapping) and all(isinstance(inner, Mapping) for inner in value.values())
