"""What happens for certain at a set time."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.followup._units import Unit, finite_time, kind_of
from lexis.rates._given_times import converted
from lexis.rates._interface import BaseRate


def after(time: Any, *, time_scale: str) -> BaseRate:
    """A transition or event that happens for certain as `time_scale` reaches `time`.

    It happens to those who are in its state at that moment, and at once to those who start or enter the
    state exactly then. It never happens to somebody who is already beyond `time`. Add several for several
    times, as in ``after(1, time_scale="fu") + after(2, time_scale="fu")``. `time` may be a date or a time span.

    Examples
    --------
    >>> model = {"Acute": {"Home": lx.rates.after(28, time_scale="days")}}
    >>> init = lx.initial({"days": [0, 21]}, state="Acute", time_scales=["days"])
    >>> lx.sim_lexis(model, init, t_range=100)["lex_dur"].tolist()
    [28.0, 7.0]
    """
    return After(finite_time(time, "time"), time_scale, kind_of(time))


@dataclass(eq=False)
class After(BaseRate):
    """All of its intensity lies at one time."""

    time: float
    time_scale: str
    kind: str = "numbers"

    def __post_init__(self) -> None:
        if not isinstance(self.time_scale, str):
            raise LexisError(f"time_scale must be the name of a time scale, not {self.time_scale!r}.")
        # It may be missing: a scale that has not started reaches no time.
        self.columns = (self.time_scale,)

    def in_unit(self, unit: Unit) -> BaseRate:
        return After(float(converted(self.time, self.kind, unit, "The time of rates.after")[0]), self.time_scale)

    def rate(self, frame: pd.DataFrame) -> Floats:
        raise LexisError("rates.after happens at one moment, so it has no rate per unit of time.")

    def __repr__(self) -> str:
        return f"as {self.time_scale} reaches {self.time:g}"
