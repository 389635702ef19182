"""What a given rate expects of the follow-up, and whether its table reaches far enough."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from lexis._support.errors import warn
from lexis._support.types import Floats
from lexis.fit.continuous._breaks import Spans
from lexis.fit.continuous._census import Census
from lexis.fit.continuous._known import Known
from lexis.fit.continuous._likelihood import Likelihood
from lexis.fit.continuous._quadrature import Quadrature
from lexis.fit.parts._batch import Batch
from lexis.fit.parts._source import Source
from lexis.formula._design import Design, Term


@dataclass(frozen=True, eq=False)
class ExpectedEvents:
    """The integral of a given rate: that of a ratio of 1 to it."""

    likelihood: Likelihood

    def by_record(self, batch: Batch) -> Floats:
        return self.likelihood.expected(np.zeros(1), batch)

    def total(self, batch: Batch) -> float:
        return float(batch.weighted(self.by_record(batch)).sum())


def expected_events(known: Known, spans: Spans, typical: float) -> ExpectedEvents:
    constant = Design(known.argument, (), (Term("Intercept", (), ("Intercept",)),))
    return ExpectedEvents(Likelihood(Quadrature.of(constant, spans, known, 0.0, typical, None), None))


def warn_beyond_table(source: Source, census: Census, known: Known) -> None:
    """A table's last band has no end. That suits the oldest ages, but not years that were left out."""
    for name, edges in known.edges.items():
        widths = np.diff(edges[-4:])
        if name not in census.spans or len(widths) < 3 or np.ptp(widths) > 0.01 * widths[-1]:
            continue
        if census.spans[name][1] > (end := edges[-1] + widths[-1]):
            beyond, time = source.total(partial(_time_beyond, name, end))
            if beyond > 0.05 * time:
                warn(
                    f"The table in {known.argument} does not cover the follow-up: its last band of {name} starts at "
                    f"{edges[-1]:g}, and {beyond / time:.0%} of the risk time lies beyond {end:g}. That band's rates "
                    f"were used there. Extend the table to {census.spans[name][1]:.6g}."
                )


def _time_beyond(name: str, end: float, batch: Batch) -> tuple[float, float]:
    beyond = np.clip(batch.columns(name).to_numpy() + batch.duration - end, 0, batch.duration)
    return float(np.nansum(beyond)), float(batch.duration.sum())
