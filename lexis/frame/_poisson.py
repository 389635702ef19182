"""Events and risk time of chosen transitions, and intervals for counts of events."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis._support.arguments import positions, require_alpha
from lexis._support.errors import LexisError
from lexis._support.types import Booleans, Floats, Integers
from lexis.followup._records import Records
from lexis.followup._state_names import warn_of_pooled_losses


@dataclass(frozen=True)
class Outcome:
    """The records at risk, whether each ends in an event, and the names of the pooled states."""

    rows: Integers
    event: Booleans
    labels: dict[str, Any]

    @classmethod
    def of(cls, records: Records, origins: list[int], targets: list[int]) -> Outcome:
        def label(codes: list[int]) -> Any:
            names = [records.states[code] for code in codes]
            return names[0] if len(names) == 1 else "+".join(map(str, names))

        rows = np.flatnonzero(np.isin(records.current, origins))
        event = np.isin(records.exit[rows], targets) & (records.exit[rows] != records.current[rows])
        return cls(rows, event, {"from": label(origins), "to": label(targets)})

    @classmethod
    def flagged(cls, records: Records, from_: Any, to: Any, name: str, flags: Booleans) -> Outcome:
        """Flagged events in the states `from_`, by default all."""
        if to is not None:
            raise LexisError("Give either event or to: a flagged event leads to no state.")
        at_risk = cls.of(records, positions("state", from_, records.states) or records.transient, [])
        return cls(at_risk.rows, flags[at_risk.rows], at_risk.labels | {"to": name})

    @classmethod
    def pooled(cls, records: Records, from_: Any, to: Any) -> Outcome:
        """By default all follow-up and the absorbing states; for a given `to`, the states that lead to it.

        Unlike a fit, this needs no event: a count of 0 has an interval.
        """
        targets = records.absorbing if to is None else positions("state", to, records.states)
        if not targets:
            raise LexisError("Nobody enters an absorbing state. Name the event's state with to=.")
        if to is None:
            warn_of_pooled_losses([records.states[code] for code in targets])
        origins = positions("state", from_, records.states)
        if not origins and to is not None:
            origins = sorted({origin for origin, target in records.transitions() if target in targets})
        return cls.of(records, origins or [code for code in records.transient if code not in targets], targets)


def exact_ratio(events: Floats, denominator: Floats, alpha: float) -> dict[str, Floats]:
    """A Poisson count over a known number, with Garwood's exact interval."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return gamma_interval(events / denominator, events / denominator**2, 1 / denominator, alpha)


def gamma_interval(estimate: Floats, variance: Floats, step: Floats, alpha: float) -> dict[str, Floats]:
    """Fay and Feuer's interval for a weighted sum of Poisson counts, whose largest weight is `step`.

    With equal weights it is the exact interval.
    """
    from scipy.special import gammaincinv

    require_alpha(alpha)

    def quantile(mean: Floats, spread: Floats, probability: float) -> Floats:
        return gammaincinv(mean**2 / spread, probability) * spread / mean

    with np.errstate(divide="ignore", invalid="ignore"):
        lower = np.where(estimate == 0, 0.0, quantile(estimate, variance, alpha / 2))
        upper = quantile(estimate + step, variance + step**2, 1 - alpha / 2)
    return {"estimate": estimate, "lower": lower, "upper": upper}
