"""The result of `fit_rate`."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, counted
from lexis._support.types import Booleans, Floats, Integers
from lexis.fit._events import Transition
from lexis.fit._result import Estimates, Goodness
from lexis.fit.continuous._by_record import ByRecord
from lexis.fit.continuous._known import Known
from lexis.fit.poisson._glm import PoissonFit
from lexis.followup._units import with_times
from lexis.formula._design import Design
from lexis.frame._lexis import Lexis


class RateFit(PoissonFit):
    """A rate in continuous time, from `fit_rate`. It serves wherever a `PoissonFit` does.

    `llf` is the sum of the log rates at the events less the integral of the rate, and `deviance` is -2 `llf`.
    """

    def __init__(
        self,
        design: Design,
        estimates: Estimates,
        transitions: tuple[Transition, ...],
        goodness: Goodness,
        scale: float,
        given: Known | None = None,
    ) -> None:
        super().__init__(design, estimates, transitions, goodness, "log", scale)
        self._given = given
        # Fits can be nested only if they agree in this. `excess` keeps it, as it keeps the likelihood.
        self._footing = None if given is None else (given.argument, given.digest)

    @property
    def excess(self) -> RateFit:
        """The formula's part alone: the rate less the `background`, or its ratio to `relative_to`.

        It is a fit too, so it has `predict` and intervals, and serves as a rate. Its draws are those of the whole.
        """
        if self._given is None:
            raise LexisError("This fit has no excess. Give fit_rate a background= or relative_to=.")
        own = copy.copy(self)
        own._given = None
        return own

    def rate(self, frame: pd.DataFrame) -> Floats:
        """`predict` as an array, as the `Rate` protocol asks."""
        return self.predict(frame).to_numpy()

    def to_statsmodels(self) -> Any:
        """Refused: statsmodels has no model in continuous time."""
        raise LexisError("A fit in continuous time has no statsmodels counterpart. Use glm_lexis on a fine split.")

    def _known(self, frame: pd.DataFrame) -> tuple[Any, Any]:
        if self._given is None:
            return 0.0, 1.0
        scales = [scale.name for scale in self._provenance.scales]
        values = np.asarray(self._given.rate.rate(with_times(pd.DataFrame(frame).copy(), scales, self._design.unit)))
        return (values * self._scale, 1.0) if self._given.adds else (0.0, values)

    def _expected(self, L: Lexis) -> tuple[Integers, Booleans, Floats]:
        """The positions of the records at risk, their events, and the integral of the whole rate over each."""
        records = ByRecord.of(self, self._scale, self._given, L)
        return records.batch.rows, records.batch.event, records.expected()

    def _record_scores(self, L: Lexis) -> Floats:
        """The scores of the same records, without their weights."""
        return ByRecord.of(self, self._scale, self._given, L).scores()

    def _heading(self) -> list[str]:
        kind = "Rate" if self._given is None else "Excess rate" if self._given.adds else "Relative rate"
        notes = [] if self._given is None else [f"{self._given.argument}: {self._given.rate!r}"]
        notes += [] if self._scale == 1 else [f"rates per {self._scale:g}"]
        notes += ["robust errors"] if self._robust else []
        totals = f"{self._goodness.events:,.10g} events in {counted(self.nobs, 'record')}"
        return [
            self._title(f"{kind} in continuous time"),
            "; ".join([totals, f"log likelihood {self.llf:,.2f}", *notes]),
        ]
