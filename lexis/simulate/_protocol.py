"""What `sim_lexis` asks of a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from lexis._support.types import Floats, State
from lexis.frame._lexis import Lexis
from lexis.simulate._persons import Persons


@dataclass(frozen=True, eq=False)
class Step:
    """What happens next to each person. Each field is one value for all, or one for each person.

    Attributes
    ----------
    duration
        The time until it happens. A person for whom that is beyond the end of the simulation, or
        infinite, is censored there.
    state
        The state after it, by name or as a position in the model's `states`. It may be the current state.
        Whole numbers are positions, so give states that are named by numbers as a ``pd.Categorical``.
    covariates
        Column name to the values that hold after it.
    events
        An event's name to whether the step ends with it. Events are counted, and change no state.
    """

    duration: Any
    state: Any
    covariates: Mapping[str, Any] = field(default_factory=dict)
    events: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Run:
    """A simulation about to start: its starting persons, its length, and the user's grid or None."""

    init: Lexis
    t_range: float
    time_pts: Floats | None = None


@runtime_checkable
class StateModel(Protocol):
    """A model that `sim_lexis` can run.

    The engine calls `step` again and again, from several threads, until everybody is absorbed or
    censored. Each step becomes one record. A model may also have a method ``prepare(run)``, which gets
    a `Run` once, checks it, and returns the model to run; an attribute ``events``, the names of its
    events; and ``transitions``, its pairs of states, for `plot.boxes`.
    """

    @property
    def states(self) -> Sequence[State]:
        """The names of all states."""

    @property
    def absorbing(self) -> Sequence[State]:
        """The states that end a life."""

    def step(self, persons: Persons) -> Step:
        """The next step of each person. Draw random numbers from `persons` alone."""
