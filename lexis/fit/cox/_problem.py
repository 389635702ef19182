"""The Cox partial likelihood, its baseline hazard and its robust variance.

No risk set is ever listed. The information is one weighted X'X less a term of rank two for each event time.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from lexis._support.memory import require_memory
from lexis._support.parallel import run_tasks
from lexis._support.types import Array, Booleans, Floats, Integers
from lexis.fit._newton import Local
from lexis.fit._risk_sets import RiskSets
from lexis.fit.cox._baseline import Baseline
from lexis.formula._design import Design
from lexis.formula._rows import Rows
from lexis.formula._sparse import DenseRows, full_rows, held_rows

_BLOCK_VALUES = 2**17
_PART_ROWS = 2**19
# The baseline's standard errors need the risk set's mean covariates. Beyond this many numbers,
# neighbouring event times share a mean.
_MOST_MEANS = 2**23
# A sample starts the search from so many rows on, up to so many values, beyond which memory matters more.
_THINNING, _FEWEST_TO_THIN, _MOST_TO_THIN = 10, 30_000, 2**25


@dataclass(frozen=True, eq=False)
class Pass:
    """What one set of coefficients gives: each row's `risk`, relative to exp(`shift`), and more as it is swept.

    `beside` is empty, or adds to each risk set a sum of risks times covariates and, last, of risks.
    They are made of the `other_risks`.
    """

    eta: Floats
    shift: float
    risk: Floats
    sums: Floats
    beside: Floats = field(default_factory=lambda: np.empty((0, 1)))
    other_risks: tuple[Floats, ...] = ()


@dataclass(frozen=True, eq=False)
class Scores:
    """What the residuals are made of.

    By row: `residual` is weight times (observed less expected). By event time, with covariates less their centre:
    `mean` is that of the risk set, `cumulated` sums the hazard times it, and `spared` is the part of that
    which Efron's rule takes off for the tied events.
    """

    state: Pass
    log_likelihood: float
    residual: Floats
    cumulated: Floats
    mean: Floats
    spared: Floats


class CoxProblem:
    """The rows that are at risk at some event time, sorted by the last such time."""

    def __init__(
        self,
        design: Design,
        rows: Rows,
        risk_sets: RiskSets,
        event: Booleans,
        weights: Floats | None,
        advance: Callable[[int], object] = int,
    ) -> None:
        from lexis.fit._risk_set_kernel import order_by_span

        self.risk_sets, self.advance, self.width = risk_sets, advance, len(design.names)
        self.order, self.low, self.high = order_by_span(risk_sets.low, risk_sets.high, len(risk_sets.times))
        self.x = held_rows(design, rows.subset(self.order), advance)
        self._weigh(event.take(self.order), np.ones(len(self.order)) if weights is None else weights.take(self.order))

    def _weigh(self, event: Booleans, weight: Floats) -> None:
        """Take the rows' events and weights, and find the runs of rows that share their risk sets."""
        from lexis.fit._risk_set_kernel import bucket_order

        self.event, self.weight, self.observed, low, high = event, weight, weight * event, self.low, self.high
        opens = np.append(True, (low[1:] != low[:-1]) | (high[1:] != high[:-1]))
        # Rows without an event that share their risk sets act as one row. In split follow-up, most do.
        apart = np.flatnonzero(opens | event | np.roll(event, 1))
        self.merged = apart if isinstance(self.x, DenseRows) and 3 * len(apart) < len(low) else None
        if self.merged is not None:
            low, high, opens = low[apart], high[apart], opens[apart]
        firsts, n_times = np.flatnonzero(opens), len(self.risk_sets.times)
        last_runs = np.cumsum(np.bincount(high[firsts], minlength=n_times + 1))
        self.runs = (np.append(firsts, len(low)).view(np.uint64), last_runs, *bucket_order(low[firsts], n_times))

    def thinned(self) -> CoxProblem | None:
        """The events and a weighted sample of the other rows, as a start for the search; None if that saves little."""
        if len(self.order) < _FEWEST_TO_THIN or self.event.mean() > 0.15 or self.x.size > _MOST_TO_THIN:
            return None
        chosen = self.event.copy()
        chosen[::_THINNING] = True
        rows, thin = np.flatnonzero(chosen), copy.copy(self)
        weight = self.weight[rows] * np.where(self.event[rows], 1, _THINNING)
        thin.order, thin.low, thin.high, thin.x = self.order[rows], self.low[rows], self.high[rows], self.x.take(rows)
        thin._weigh(self.event[rows], weight)
        return thin

    def _start(self, coefficients: Floats) -> Pass:
        from lexis.fit.cox import _dense_kernel, _kernel

        x = self.x
        if isinstance(x, DenseRows):
            _dense_kernel.predictor(x.values, coefficients, x.offset, eta := np.empty(len(x.offset)))
        else:
            eta = _kernel.predictor(*x.arrays, coefficients, x.offset)
        shift = float(eta.mean())
        eta -= shift
        # A risk beyond exp(100) would drown the others in the running sums, so it ends the search.
        risk = np.exp(eta) if eta.max() < 100 else np.full(len(eta), np.nan)
        risk *= self.weight
        return Pass(eta, shift, risk, np.empty((len(self.risk_sets.times), 6)))

    def _sweep(self, state: Pass, efron: bool) -> Iterator[tuple[slice, Floats, Floats, float]]:
        """Blocks of event times, with their sums over risk set and events."""
        from lexis.fit.cox._kernel import sweep

        n_times, running = len(state.sums), np.zeros((self.width + 2, 2))
        size, beside = _BLOCK_VALUES // (self.width + 1) + 1, state.beside[:, -1].copy()
        kept = np.empty((len(self.runs[0]) if len(self.runs[0]) <= size else 1, self.width + 1))
        rows = (*self._swept_rows(state.risk), *self.runs)
        for first in range(0, n_times, size):
            at_risk, tied = np.empty((2, min(size, n_times - first), self.width))
            logs = sweep(*rows, beside, efron, first, running, kept, state.sums, at_risk, tied)
            times = slice(first, first + len(tied))
            yield times, at_risk + state.beside[times, :-1] if len(beside) else at_risk, tied, logs
        self.advance(len(self.order))

    def _swept_rows(self, risk: Floats) -> tuple[Array, ...]:
        """The sparse rows, with their risks, weights and events."""
        from lexis.fit.cox._dense_kernel import merge_rows

        if (firsts := self.merged) is None:
            return *self.x.arrays, risk, self.weight, self.event
        means, totals = np.empty((len(firsts), self.width)), np.empty(len(firsts))
        merge_rows(self.x.values, risk, np.append(firsts, len(risk)).view(np.uint64), means, totals)
        return *full_rows(means), totals, self.weight[firsts], self.event[firsts]

    def local(self, coefficients: Floats, efron: bool, by_time: Floats | None = None) -> tuple[Local, Floats]:
        """The log partial likelihood with its derivatives, and the weighted sum of each column's squares.

        `by_time` weights each event time's part of the derivatives.
        """
        from lexis.fit.cox._kernel import A, B, C

        state = self._start(coefficients)
        # Not through BLAS, whose threads would go on spinning beside ours.
        value, of_means = float(np.einsum("i,i", state.eta, self.observed)), np.zeros((self.width, self.width))
        with np.errstate(all="ignore"):
            for times, at_risk, tied, logs in self._sweep(state, efron):
                a, b, c = (state.sums[times, column, None] for column in (A, B, C))
                ties = b[:, 0] > 0
                first = np.sqrt(a) * (at_risk - b / a * tied)
                second = np.sqrt(np.maximum(c - b * b / a, 0))[ties] * tied[ties]
                for root, which in ((first, slice(None)), (second, ties)):
                    of_means += root.T @ (root if by_time is None else root * by_time[times][which, None])
                value -= logs
        if by_time is not None:
            state.sums[:] *= by_time[:, None]
        score, products = self._products(
            state, self.observed if by_time is None else self.observed * by_time[self.high - 1]
        )
        if not np.isfinite([value, of_means.sum(), products.sum()]).all():
            return Local(-np.inf, np.zeros_like(score), np.zeros_like(products)), score
        return Local(value, score, products - of_means), np.diag(products)

    def _products(self, state: Pass, observed: Floats) -> tuple[Floats, Floats]:
        """X'(observed - expected) and X' diag(expected) X, after a sweep."""
        from lexis.fit.cox import _dense_kernel
        from lexis.fit.cox._kernel import cross_products, expected_events

        expected = expected_events(state.risk, self.event, self.low, self.high, state.sums)
        if isinstance(self.x, DenseRows):
            score, half = np.zeros(self.width), np.zeros((self.width, self.width))
            _dense_kernel.cross_products(self.x.values, expected, observed, score, half)
            return score, half + half.T
        starts, columns, values = self.x.arrays

        def products(first: int) -> tuple[Floats, Floats]:
            rows, sums = slice(first, first + _PART_ROWS), (np.zeros(self.width), np.zeros((self.width, self.width)))
            cross_products(starts[first:], columns, values, expected[rows], observed[rows], *sums)
            return sums

        parts = run_tasks(products, range(0, len(expected), _PART_ROWS), None if len(expected) > _PART_ROWS else 1)
        score, half = (np.sum(sums, axis=0) for sums in zip(*parts, strict=True))
        return score, half + half.T

    def baseline(self, coefficients: Floats, efron: bool) -> Baseline:
        """The hazard's jumps, by Efron's or Breslow's rule for ties."""
        from lexis.fit.cox._kernel import HAZARD, A, B

        state, sets = self._start(coefficients), self.risk_sets
        opens = np.arange(len(sets.times)) % (len(sets.times) * self.width // _MOST_MEANS + 1) == 0
        opens[sets.bounds[sets.bounds < len(opens)]] = True
        mean_of = np.cumsum(opens) - 1
        means = np.zeros((mean_of[-1] + 1, self.width))
        for times, at_risk, tied, _ in self._sweep(state, efron):
            shared, first = np.unique(mean_of[times], return_index=True)
            weighted = state.sums[times, A, None] * at_risk - state.sums[times, B, None] * tied
            means[shared] += np.add.reduceat(weighted, first, axis=0)
        jumps, variances = state.sums[:, HAZARD].copy(), state.sums[:, A].copy()
        means = means / np.bincount(mean_of, jumps)[:, None] + self.x.centre
        level = state.shift + float(self.x.centre @ coefficients)
        jumping = (sets.times, sets.bounds, jumps, variances, level, means, mean_of)
        return Baseline(*jumping, sets.coverage, sets.by_stratum)

    def scores(self, coefficients: Floats, efron: bool, with_means: bool = True) -> Scores:
        """The parts of the residuals. Without `with_means`, those by row alone."""
        from lexis.fit.cox._kernel import expected_events

        state, width = self._start(coefficients), self.width if with_means else 0
        what = f"The scores for {len(state.sums):,} event times and {self.width} columns"
        require_memory(24 * len(state.sums) * width, what, "Round the times, such as to whole days.")
        value, (cumulated, mean, spared) = state.eta @ self.observed, np.zeros((3, len(state.sums) + 1, width))
        for times, at_risk, tied, logs in self._sweep(state, efron):
            hazard, tied_hazard, a, b, c, weight = state.sums[times].T[:, :, None]
            at_risk, tied, value = at_risk[:, :width], tied[:, :width], value - logs
            cumulated[1:][times], spared[times] = a * at_risk - b * tied, b * at_risk - c * tied
            mean[times] = (hazard * at_risk - tied_hazard * tied) / weight
        np.cumsum(cumulated, axis=0, out=cumulated)
        residual = self.observed - expected_events(state.risk, self.event, self.low, self.high, state.sums)
        return Scores(state, float(value), residual, cumulated, mean, spared)

    def cluster_scores(self, scores: Scores, cluster: Integers, by_time: Floats | None = None) -> Iterator[Floats]:
        """The sum of each cluster's weighted score residuals, in blocks. `cluster` has a code for each row given."""
        from lexis.fit._risk_set_kernel import bucket_order
        from lexis.fit.cox._kernel import cluster_scores, expected_events

        risk, observed, residual = scores.state.risk, self.observed, scores.residual
        cumulated, spared = scores.cumulated, scores.spared
        if by_time is not None:
            observed, sums = observed * by_time[self.high - 1], scores.state.sums * by_time[:, None]
            residual = observed - expected_events(risk, self.event, self.low, self.high, sums)
            cumulated = np.cumsum(np.diff(cumulated, axis=0, prepend=0) * np.append(0, by_time)[:, None], axis=0)
            spared = spared * np.append(by_time, 0)[:, None]
        parts = (residual, risk, observed, self.event, self.low, self.high, cumulated, scores.mean, spared)
        members, first = bucket_order(cluster[self.order].astype(np.int64), int(cluster.max()) + 1)
        size = _BLOCK_VALUES // (self.width + 1) + 1
        for start in range(0, len(first) - 1, size):
            bounds = first[start : start + size + 1]
            sums = np.zeros((len(bounds) - 1, self.width))
            cluster_scores(*self.x.arrays, *parts, members, bounds, sums)
            yield sums

    def score_products(self, coefficients: Floats, efron: bool, cluster: Integers) -> Floats:
        """The sum over clusters of each one's score times its transpose: the middle of the sandwich."""
        blocks = self.cluster_scores(self.scores(coefficients, efron), cluster)
        return sum((block.T @ block for block in blocks), np.zeros((self.width, self.width)))
