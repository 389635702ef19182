"""Maximise the exact likelihood in few passes over the data.

A sample, on a fixed and coarse rule, gives a likelihood that is cheap. Each pass over all records corrects its value,
gradient and information at one point, and the corrected likelihood is maximised in place of a single Newton step.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lexis._support.types import Floats
from lexis.fit._linear_algebra import Rank, find_rank, triangle_of
from lexis.fit._newton import Local, Optimum, maximise
from lexis.fit._smoothing import Smoothing, fit_smooths
from lexis.fit.continuous._census import Census
from lexis.fit.continuous._integrals import Integrals, Sums
from lexis.fit.continuous._likelihood import Events, Likelihood
from lexis.fit.continuous._quadrature import NotIntegrable, Quadrature
from lexis.fit.parts._batch import Batch
from lexis.fit.parts._source import Source
from lexis.formula._penalties import has_smooths

Evaluate = Callable[[Floats], Local]

_SAMPLE_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimum in coordinates of its own, and its `point` in those of the problem."""

    optimum: Optimum
    to_coefficients: Floats
    rank: Rank
    point: Floats
    smoothing: Smoothing | None = None


class _Astray(Exception):
    """The corrected likelihood has no maximum nearby."""


class RateProblem:
    """The likelihood in coordinates where the design is orthogonal and of unit size over the risk time.

    `explained` is the number of events that the background accounts for, and `dispersion` as for `fit_smooths`.
    """

    def __init__(
        self, likelihood: Likelihood, source: Source, census: Census, explained: float, dispersion: float
    ) -> None:
        quadrature = likelihood.quadrature
        self.source, self.design = source, quadrature.design
        self.smooth, self.dispersion = has_smooths(self.design), dispersion
        panels = 1 + sum(
            2 * len(breaks) * census.mean_duration / np.ptp(census.spans[name])
            for name, breaks in quadrature.breaks.on_scales.items()
            if len(breaks)
        )
        count = 2 if panels > 20 else 3
        room = _SAMPLE_VALUES / (panels * count * len(self.design.names))
        size = max(min(12_000 + census.records / 50, room), 1000)
        self.sampled = size < census.records
        sample = source.through(partial(_sampled, *census.sampling_shares(size))) if self.sampled else source
        self.blocks: list[tuple[Floats, Floats]] = []
        self.events: list[Events] = []
        if source.remote:
            root = triangle_of(sample.total(partial(_triangle, quadrature, count)))
        else:
            sample = sample.gathered(_columns(likelihood)) if self.sampled else sample
            self.blocks, self.events = sample.total(partial(_kept, likelihood, count))
            # Enough nodes to show a full rank, as a rule.
            step = 1 + sum(len(mass) for _, mass in self.blocks) // max(8000, 100 * len(self.design.names))
            root = triangle_of(_rooted(x[:, ::step], mass[::step] * step) for x, mass in self.blocks)
        self.rank = find_rank(root[:, :-1], 1e-7)
        if not self.rank.kept.all():  # The sample may lack a rare level.
            root = triangle_of(source.total(partial(_triangle, quadrature, 4)))
            self.rank = find_rank(root[:, :-1])

        exposure = np.linalg.norm(root[:, -1])
        self.to_coefficients = np.zeros((len(self.design.names), self.rank.kept.sum()))
        self.to_coefficients[self.rank.kept] = np.linalg.inv(self.rank.triangle) * exposure
        crude = np.log(max(census.weighted_events - explained, 0.1 * census.weighted_events) / exposure**2)
        self.constant = np.linalg.lstsq(root[:, :-1] @ self.to_coefficients, crude * root[:, -1], rcond=None)[0]
        self.ridge = 1e-3 * census.weighted_events * np.eye(len(self.constant))
        self.rotate = np.linalg.cond(self.rank.triangle / np.linalg.norm(self.rank.triangle, axis=0)) > 1e3
        for k, (x, mass) in enumerate(self.blocks):
            self.blocks[k] = self.to_coefficients.T @ x, mass
        self.events = [replace(events, x=self.to_coefficients.T @ events.x) for events in self.events]
        mix = np.cos(np.arange(1, len(self.constant) + 1) ** 2.0) / np.sqrt(len(self.constant))
        self.likelihood = replace(likelihood, quadrature=replace(quadrature, probe=self.to_coefficients @ mix))
        self._at_events: tuple[Floats, Sums] | None = None
        self._failure: NotIntegrable | None = None

    def solve(self) -> Solution:
        """The maximum. Where the sample misleads, as it does if a coefficient runs away, plain Newton steps find it."""
        start = self.constant
        if self.blocks:
            with contextlib.suppress(_Astray):
                return self._by_corrections()
            start = start + maximise(lambda step: self.cheap(start + step), 0 * start, self.ridge).point
        for point in (start, self.constant):
            if np.isfinite((first := self.exact(point)).value):
                found = self._maximum(
                    lambda trial, at=point, known=first: known if trial is at else self.exact(trial), point
                )  # type: ignore[misc]
                if found.optimum.runaway is None or self._failure is None or not self._at_the_edge(found):
                    return found
                break
        raise self._failure or NotIntegrable("The rate cannot be integrated.")

    def exact(self, point: Floats, rough: bool = False) -> Local:
        """One pass over all records. The likelihood is minus infinity where the rate cannot be integrated."""
        sums = partial(self.likelihood.sums, self.to_coefficients, self.rotate, point, self._at_events is None, rough)
        try:
            at_events, integral = self.source.total(sums)
        except NotIntegrable as error:
            self._failure = error
            return Local(-np.inf, np.zeros(len(point)), np.eye(len(point)))
        if self._at_events is not None:  # Without a background they are linear in the point.
            there, (value, score, information) = self._at_events
            at_events = value + score @ (point - there), score, information
        elif self.likelihood.background is None:
            self._at_events = point, at_events
        return _local([at_events, integral])

    def cheap(self, point: Floats) -> Local:
        """The sample's likelihood."""
        with np.errstate(all="ignore"):
            integrals = Integrals.in_total(len(point))
            for z, mass in self.blocks:
                integrals.add(z, mass * np.exp(point @ z))
            local = _local([integrals.sums(), *(events.sums(point) for events in self.events)])
        return local if np.isfinite(local.information).all() else replace(local, value=-np.inf)

    def _maximum(self, evaluate: Evaluate, start: Floats) -> Solution:
        if self.smooth:
            found = fit_smooths(
                self.design, evaluate, start, self.to_coefficients, self.rank, dispersion=self.dispersion
            )
            point = found.to_problem @ found.optimum.point
            return Solution(found.optimum, found.to_coefficients, found.rank, point, found.smoothing)
        optimum = maximise(evaluate if self.likelihood.background is None else partial(_concave, evaluate), start)
        return Solution(optimum, self.to_coefficients, self.rank, optimum.point)

    def _by_corrections(self) -> Solution:
        # The information is off by about the last step, times the share by which the cheap likelihood errs.
        tolerance = 1e-5 if self.smooth else 1e-6
        found, previous = self._maximum(self.cheap, self.constant), np.inf
        for turn in range(12):
            if found.optimum.runaway is not None:
                break
            point, rough = found.point, turn == 0 and self.sampled
            if not np.isfinite((local := self.exact(point, rough)).value):
                break
            found = self._maximum(self._corrected(point, local), point)
            step = np.abs(found.point - point).max()
            stalled = step > previous / 2 and turn > 1
            # The choice of smoothness has a precision of its own, below which the steps need not shrink.
            if found.optimum.runaway is None and not rough and step < (1e-3 if stalled and self.smooth else tolerance):
                return found
            if stalled:
                break
            previous = step
        raise _Astray

    def _corrected(self, centre: Floats, exact: Local) -> Evaluate:
        cheap, calls = self.cheap(centre), iter(range(200 if self.smooth else 30))
        value, score = exact.value - cheap.value, exact.score - cheap.score
        information = exact.information - cheap.information

        def evaluate(point: Floats) -> Local:
            if next(calls, None) is None:
                raise _Astray
            if not (step := point - centre).any():
                return exact
            own, bend = self.cheap(point), information @ step
            return Local(
                own.value + value + step @ (score - bend / 2), own.score + score - bend, own.information + information
            )

        return evaluate

    def _at_the_edge(self, found: Solution) -> bool:
        """Whether the search ended because its next step would make the integral infinite."""
        step = np.asarray(found.optimum.runaway)
        return not self.smooth and not np.isfinite(self.exact(found.point + 1e-3 * step / np.abs(step).max()).value)


def _local(terms: list[Sums]) -> Local:
    return Local(*(sum(own) for own in zip(*terms, strict=True)))  # type: ignore[arg-type]


def _concave(evaluate: Evaluate, point: Floats) -> Local:
    """Far from its maximum the likelihood of an excess may curve upwards, and Newton's step must still climb."""
    local = evaluate(point)
    if not np.isfinite(local.value):
        return local
    values, vectors = np.linalg.eigh(local.information)
    return local if values[0] > 0 else replace(local, information=(vectors * np.abs(values)) @ vectors.T)


def _columns(likelihood: Likelihood) -> list[str] | None:
    """The columns that it reads; None for all."""
    known = likelihood.background or likelihood.quadrature.ratio
    if known is not None and known.rate.columns is None:
        return None
    return [*likelihood.quadrature.design.columns, *(() if known is None else known.rate.columns)]


def _sampled(of_events: float, of_others: float, batch: Batch) -> Batch:
    """A random sample, weighted to stand for the batch."""
    share = np.where(batch.event, of_events, of_others)
    chosen = np.random.default_rng([int(batch.rows[0]), len(batch)]).random(len(batch)) < share
    chosen[0] = True
    return replace(batch, weights=batch.weighted(1 / share)).take(chosen)


def _kept(likelihood: Likelihood, count: int, batch: Batch) -> tuple[list[tuple[Floats, Floats]], list[Events]]:
    return list(likelihood.quadrature.fixed_nodes(batch, count)), [likelihood.events(batch)]


def _rooted(x: Floats, mass: Floats) -> Floats:
    """The design and a column of ones, with the cross products of their integrals."""
    return (np.vstack([x, np.ones(len(mass))]) * np.sqrt(mass)).T


def _triangle(quadrature: Quadrature, count: int, batch: Batch) -> list[Floats]:
    return [triangle_of(_rooted(*block) for block in quadrature.fixed_nodes(batch, count))]
