"""The log likelihood of a batch of records: the log rates at its events, less the integral of the rate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lexis._support.types import Floats
from lexis.fit.continuous._integrals import Integrals, Sums
from lexis.fit.continuous._known import Known
from lexis.fit.continuous._quadrature import Quadrature
from lexis.fit.parts._batch import Batch


@dataclass(frozen=True, eq=False)
class Events:
    """The columns (down) at some events, with their offsets and weights, and the log of the background if any."""

    x: Floats
    offset: Floats
    weights: Floats
    log_background: Floats | None

    def log_rates(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The log of the whole rate at each event, and the formula's share of that rate."""
        own = coefficients @ self.x + self.offset
        if self.log_background is None:
            return own, np.ones(len(own))
        whole = np.logaddexp(own, self.log_background)
        return whole, np.exp(own - whole)

    def sums(self, coefficients: Floats) -> Sums:
        whole, share = self.log_rates(coefficients)
        curvature = Integrals.in_total(len(self.x))
        if self.log_background is not None:
            curvature.add(self.x, self.weights * share * (1 - share))
        return float((self.weights * whole).sum()), self.x @ (self.weights * share), -curvature.sums()[2]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """It leaves out the integral of the `background`, which no coefficient changes."""

    quadrature: Quadrature
    background: Known | None

    def events(self, batch: Batch) -> Events:
        ending = batch.take(batch.event)
        if not len(ending):
            return Events(np.empty((len(self.quadrature.design.names), 0)), np.empty(0), np.empty(0), None)
        log_background = None
        if self.background is not None:
            with np.errstate(divide="ignore"):
                log_background = np.log(self.quadrature.known_at_ends(self.background, ending))
        return Events(*self.quadrature.at_events(ending), ending.weighted(np.ones(len(ending))), log_background)

    def sums(
        self, to_coefficients: Floats, rotate: bool, point: Floats, with_events: bool, rough: bool, batch: Batch
    ) -> tuple[Sums | None, Sums]:
        """The events' terms and the integral's, as functions of the point.

        With `rotate` the columns are made orthogonal before they are multiplied, which is slower but loses no digits.
        """
        coefficients, at_events = to_coefficients @ point, None
        integrals = (
            Integrals.in_total(len(point), to_coefficients.T) if rotate else Integrals.in_total(len(coefficients))
        )
        self.quadrature.integrate(batch, coefficients, integrals, rough)
        if with_events:
            events = self.events(batch)
            at_events = replace(events, x=to_coefficients.T @ events.x).sums(point)
        value, score, information = integrals.sums()
        if not rotate:
            score, information = score @ to_coefficients, to_coefficients.T @ information @ to_coefficients
        return at_events, (value, score, information)

    def expected(self, coefficients: Floats, batch: Batch) -> Floats:
        """The integral of the formula's part over each record."""
        return self._by_record(0, coefficients, batch)[0]

    def scores(self, coefficients: Floats, batch: Batch) -> Floats:
        """Each record's (down) gradient in the coefficients, without its weight."""
        scores, events = -self._by_record(len(coefficients), coefficients, batch)[1:], self.events(batch)
        scores[:, batch.event] += events.x * events.log_rates(coefficients)[1]
        return scores.T

    def _by_record(self, width: int, coefficients: Floats, batch: Batch) -> Floats:
        integrals = Integrals.of_records(width, len(batch))
        self.quadrature.integrate(replace(batch, weights=None), coefficients, integrals)
        return integrals.by_record
