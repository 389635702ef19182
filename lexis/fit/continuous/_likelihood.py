"""The log likelihood of a batch of records: the log rates at its events, less the integral of the rate."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from lexis._support.types import Floats
from lexis.fit.continuous._known import Known
from lexis.fit.continuous._quadrature import Nodes, Quadrature
from lexis.fit.parts._batch import Batch

# A value, its gradient and its information. They add place by place.
Sums = tuple[float, Floats, Floats]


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
        whole = own if self.log_background is None else np.logaddexp(own, self.log_background)
        return whole, np.exp(own - whole)

    def sums(self, coefficients: Floats) -> Sums:
        whole, share = self.log_rates(coefficients)
        information = np.zeros((len(self.x), len(self.x)))
        if self.log_background is not None:
            information -= (self.x * (self.weights * share * (1 - share))) @ self.x.T
        return float(self.weights @ whole), self.x @ (self.weights * share), information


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
        nodes = weighted(batch, self.quadrature.nodes(batch, coefficients, rough))
        if rotate:
            nodes = (replace(n, x=np.tensordot(to_coefficients, n.x, (0, 0))) for n in nodes)
        if with_events:
            events = self.events(batch)
            at_events = replace(events, x=to_coefficients.T @ events.x).sums(point)
        value, score, information = integral_sums((n.x.reshape(len(n.x), -1), n.mass.ravel()) for n in nodes)
        if not rotate:
            score, information = score @ to_coefficients, to_coefficients.T @ information @ to_coefficients
        return at_events, (value, score, information)

    def expected(self, coefficients: Floats, batch: Batch) -> Floats:
        """The integral of the formula's part over each record."""
        total = np.zeros(len(batch))
        for nodes in self.quadrature.nodes(batch, coefficients):
            total += np.bincount(nodes.record, nodes.mass.sum(axis=0), len(batch))
        return total

    def scores(self, coefficients: Floats, batch: Batch) -> Floats:
        """Each record's (down) gradient in the coefficients, without its weight."""
        scores, events = np.zeros((len(coefficients), len(batch))), self.events(batch)
        scores[:, batch.event] = events.x * events.log_rates(coefficients)[1]
        for nodes in self.quadrature.nodes(batch, coefficients):
            first = nodes.record.min()
            for row, values in zip(scores, np.einsum("jqi,qi->ji", nodes.x, nodes.mass), strict=True):
                sums = np.bincount(nodes.record - first, values)
                row[first : first + len(sums)] -= sums
        return scores.T


def weighted(batch: Batch, nodes: Iterable[Nodes]) -> Iterator[Nodes]:
    """The nodes, with the weights of their records in their masses."""
    for own in nodes:
        yield own if batch.weights is None else replace(own, mass=own.mass * batch.weights[own.record])


def integral_sums(blocks: Iterable[tuple[Floats, Floats]]) -> Sums:
    """The terms of minus the integral, from blocks of columns (down) and masses."""
    value, score, information = 0.0, np.zeros(1), np.zeros((1, 1))
    for x, mass in blocks:
        value, score, information = value - mass.sum(), score - x @ mass, information + (x * mass) @ x.T
    return value, score, information
