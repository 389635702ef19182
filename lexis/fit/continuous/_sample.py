"""A cheap stand-in for the likelihood: a sample of the records, on a fixed and coarse rule."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lexis._support.types import Floats
from lexis.fit._linear_algebra import triangle_of
from lexis.fit.continuous._census import Census
from lexis.fit.continuous._integrals import Integrals, Sums
from lexis.fit.continuous._likelihood import Events, Likelihood
from lexis.fit.continuous._quadrature import Quadrature
from lexis.fit.parts._batch import Batch
from lexis.fit.parts._source import Source

# The columns (down) at some nodes, and the integral that each node carries at coefficients of 0.
Block = tuple[Floats, Floats]

_KEPT_VALUES = 2**23


class Sample:
    """Its nodes are kept in memory, unless the records must stay where they lie. It may hold all records."""

    def __init__(self, likelihood: Likelihood, source: Source, census: Census) -> None:
        quadrature = likelihood.quadrature
        crossed = ((len(breaks), np.ptp(census.spans[name])) for name, breaks in quadrature.breaks.on_scales.items())
        panels = 1 + sum(2 * count * census.mean_duration / span for count, span in crossed if count)
        self.likelihood, self.nodes, self.remote = likelihood, 2 if panels > 20 else 3, source.remote
        room = _KEPT_VALUES / (panels * self.nodes * len(quadrature.design.names))
        size = max(min(12_000 + census.records / 50, room), 1000)
        self.is_whole = size >= census.records
        self.source = source if self.is_whole else source.through(partial(_drawn, *census.sampling_shares(size)))
        self.blocks: list[Block] = []
        self.events: list[Events] = []
        self.to_coefficients = np.empty((0, 0))
        if not self.remote:
            local = self.source if self.is_whole else self.source.gathered(_columns(likelihood))
            self.blocks, self.events = local.total(partial(_nodes, likelihood, self.nodes))

    def triangle(self, thinned: bool) -> Floats:
        """As `triangle_over`. If `thinned`, of no more nodes than usually show a full rank."""
        if self.remote:
            return triangle_over(self.source, self.likelihood.quadrature, self.nodes)
        enough = max(8000, 100 * len(self.likelihood.quadrature.design.names))
        step = 1 + thinned * (sum(len(mass) for _, mass in self.blocks) // enough)
        return _triangle((x[:, ::step], mass[::step] * step) for x, mass in self.blocks)

    def turn(self, to_coefficients: Floats) -> None:
        """Go over to the coordinates in which `sums` takes its point."""
        self.to_coefficients = to_coefficients
        _turn(to_coefficients, self.blocks, self.events)

    def sums(self, point: Floats) -> Sums:
        if self.remote:
            return self.source.total(partial(_sums_anew, self.likelihood, self.nodes, self.to_coefficients, point))
        return _sums(self.blocks, self.events, point)


def triangle_over(source: Source, quadrature: Quadrature, nodes: int) -> Floats:
    """The R factor of the design and a column of ones, over the risk time."""
    return triangle_of(source.total(partial(_batch_triangle, quadrature, nodes)))


def _drawn(of_events: float, of_others: float, batch: Batch) -> Batch:
    """A sample, weighted to stand for the batch. A record's lot is a hash of it, and so the same in any part."""
    ids = np.asarray(batch.frame["lex_id"].take(batch.rows))
    lots = pd.util.hash_array(pd.util.hash_array(ids, categorize=False) ^ batch.duration.view(np.uint64)) / 2.0**64
    share = np.where(batch.event, of_events, of_others)
    return replace(batch, weights=batch.weighted(1 / share)).take(lots <= share)


def _columns(likelihood: Likelihood) -> list[str] | None:
    """The columns that it reads; None for all."""
    known = likelihood.background or likelihood.quadrature.ratio
    if known is not None and known.rate.columns is None:
        return None
    return [*likelihood.quadrature.design.columns, *(() if known is None else known.rate.columns)]


def _nodes(likelihood: Likelihood, nodes: int, batch: Batch) -> tuple[list[Block], list[Events]]:
    return list(likelihood.quadrature.fixed_nodes(batch, nodes)), [likelihood.events(batch)]


def _turn(to_coefficients: Floats, blocks: list[Block], events: list[Events]) -> None:
    for k, (x, mass) in enumerate(blocks):
        blocks[k] = to_coefficients.T @ x, mass
    events[:] = [replace(own, x=to_coefficients.T @ own.x) for own in events]


def _sums(blocks: list[Block], events: list[Events], point: Floats) -> Sums:
    integrals = Integrals.in_total(len(point))
    with np.errstate(all="ignore"):
        for z, mass in blocks:
            integrals.add(z, mass * np.exp(point @ z))
        values, scores, informations = zip(integrals.sums(), *(own.sums(point) for own in events), strict=True)
        return sum(values), np.sum(scores, axis=0), np.sum(informations, axis=0)


def _sums_anew(likelihood: Likelihood, nodes: int, to_coefficients: Floats, point: Floats, batch: Batch) -> Sums:
    blocks, events = _nodes(likelihood, nodes, batch)
    _turn(to_coefficients, blocks, events)
    return _sums(blocks, events, point)


def _triangle(blocks: Iterable[Block]) -> Floats:
    return triangle_of((np.vstack([x, np.ones(len(mass))]) * np.sqrt(mass)).T for x, mass in blocks)


def _batch_triangle(quadrature: Quadrature, nodes: int, batch: Batch) -> list[Floats]:
    return [_triangle(quadrature.fixed_nodes(batch, nodes))]
