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
from lexis.fit._linear_algebra import Rank, find_rank
from lexis.fit._newton import Local, Optimum, inverse, maximise
from lexis.fit._smoothing import Smoothing, fit_smooths
from lexis.fit.continuous._census import Census
from lexis.fit.continuous._likelihood import Likelihood
from lexis.fit.continuous._quadrature import NotIntegrable
from lexis.fit.continuous._sample import Sample, triangle_over
from lexis.fit.parts._source import Source
from lexis.formula._penalties import has_smooths

Evaluate = Callable[[Floats], Local]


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
        self.sample = Sample(likelihood, source, census)
        # Where the search for smoothness stops depends on the coordinates, so they must not depend on the parts.
        root = self.sample.triangle(thinned=not self.smooth)
        if not _has_full_rank(root) and not self.smooth:
            root = self.sample.triangle(thinned=False)
        if not _has_full_rank(root):  # The sample may lack a rare level.
            root = triangle_over(source, quadrature, 4)
        self.rank = find_rank(root[:, :-1])

        exposure = np.linalg.norm(root[:, -1])
        self.to_coefficients = self.rank.basis(float(exposure))
        crude = np.log(max(census.weighted_events - explained, 0.1 * census.weighted_events) / exposure**2)
        self.constant = np.linalg.lstsq(root[:, :-1] @ self.to_coefficients, crude * root[:, -1], rcond=None)[0]
        self.ridge = 1e-3 * census.weighted_events * np.eye(len(self.constant))
        self.rotate = np.linalg.cond(self.rank.triangle / np.linalg.norm(self.rank.triangle, axis=0)) > 1e3
        self.sample.turn(self.to_coefficients)
        mix = np.cos(np.arange(1, len(self.constant) + 1) ** 2.0) / np.sqrt(len(self.constant))
        self.likelihood = replace(likelihood, quadrature=replace(quadrature, probe=self.to_coefficients @ mix))
        self._linear, self._needs_events = (0.0, np.zeros(len(self.constant))), True
        self._latest: tuple[Floats, Local] | None = None
        self._failure: NotIntegrable | None = None

    def solve(self) -> Solution:
        """The maximum. Where the sample misleads, as it does if a coefficient runs away, plain Newton steps find it."""
        start = self.constant
        # On a cluster the sample costs a pass too. It is worth that only to choose the same smoothness as in memory.
        if self.smooth or not self.sample.remote:
            with contextlib.suppress(_Astray):
                return self._by_corrections()
            start = start + maximise(lambda step: self.cheap(self.constant + step), 0 * start, self.ridge).point
        for point in (start, self.constant):
            if np.isfinite(self.exact(point).value):
                found = self._maximum(self.exact, point)
                if found.optimum.runaway is None or self._failure is None or not self._at_the_edge(found):
                    return found
                break
        raise self._failure or NotIntegrable("The rate cannot be integrated.")

    def exact(self, point: Floats, rough: bool = False) -> Local:
        """One pass over all records. The likelihood is minus infinity where the rate cannot be integrated."""
        if self._latest is not None and self._latest[0] is point:
            return self._latest[1]
        sums = partial(self.likelihood.sums, self.to_coefficients, self.rotate, point, self._needs_events, rough)
        try:
            at_events, integral = self.source.total(sums)
        except NotIntegrable as error:
            self._failure = error
            return Local(-np.inf, np.zeros(len(point)), np.eye(len(point)))
        if at_events is None:  # Without a background they are linear in the point, and one pass has found them.
            at_events = self._linear[0] + float(self._linear[1] @ point), self._linear[1], np.zeros_like(integral[2])
        elif self.likelihood.background is None:
            self._linear, self._needs_events = (at_events[0] - float(at_events[1] @ point), at_events[1]), False
        local = Local(at_events[0] + integral[0], at_events[1] + integral[1], at_events[2] + integral[2])
        self._latest = None if rough else (point, local)
        return local

    def cheap(self, point: Floats) -> Local:
        """The sample's likelihood."""
        local = Local(*self.sample.sums(point))
        return local if np.isfinite(local.information).all() else replace(local, value=-np.inf)

    def _maximum(self, evaluate: Evaluate, start: Floats) -> Solution:
        if self.smooth:
            found = fit_smooths(
                self.design, evaluate, start, self.to_coefficients, self.rank, dispersion=self.dispersion
            )
            point = found.to_problem @ found.optimum.point
            return Solution(found.optimum, found.to_coefficients, found.rank, point, found.smoothing)
        evaluate = evaluate if self.likelihood.background is None else partial(_concave, evaluate)
        optimum = maximise(evaluate, start)
        # A last step that is tiny for the rate as a whole may still change the information on a rare level.
        if optimum.runaway is None and np.isfinite((local := evaluate(optimum.point)).value):
            optimum = replace(optimum, local=local, covariance=inverse(local.information))
        return Solution(optimum, self.to_coefficients, self.rank, optimum.point)

    def _by_corrections(self) -> Solution:
        found, previous = self._maximum(self.cheap, self.constant), np.inf
        for turn in range(12):
            point, foreseen, rough = found.point, found.optimum, turn == 0 and not self.sample.is_whole
            if foreseen.runaway is not None or not np.isfinite((local := self.exact(point, rough)).value):
                break
            found = self._maximum(self._corrected(point, local), point)
            step = np.abs(found.point - point).max()
            stalled = step > previous / 2 and turn > 1
            if self.smooth:  # The choice of smoothness has a precision of its own, below which steps need not shrink.
                done = step < (1e-3 if stalled else 1e-5)
            else:  # The error of the corrected information grows with the step, and this pass showed how fast.
                surprise = np.abs(foreseen.covariance @ (local.information - foreseen.local.information)).max()
                done = step < 1e-6 and surprise * step <= 1e-8 * (previous if turn else 1e-3)
            if done and not rough and found.optimum.runaway is None:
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
                own.value + value + float(step @ (score - bend / 2)),
                own.score + score - bend,
                own.information + information,
            )

        return evaluate

    def _at_the_edge(self, found: Solution) -> bool:
        """Whether the search ended because its next step would make the integral infinite."""
        if self.smooth or self.likelihood.quadrature.cubics is not None:  # A polynomial can only run away.
            return False
        step = np.asarray(found.optimum.runaway)
        return not np.isfinite(self.exact(found.point + 1e-3 * step / np.abs(step).max()).value)


def _has_full_rank(root: Floats) -> bool:
    return bool(find_rank(root[:, :-1], 1e-7).kept.all())


def _concave(evaluate: Evaluate, point: Floats) -> Local:
    """Far from its maximum the likelihood of an excess may curve upwards, and Newton's step must still climb."""
    local = evaluate(point)
    if not np.isfinite(local.value):
        return local
    values, vectors = np.linalg.eigh(local.information)
    return local if values[0] > 0 else replace(local, information=(vectors * np.abs(values)) @ vectors.T)
