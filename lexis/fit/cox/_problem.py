"""The Cox partial likelihood, its baseline hazard and its robust variance.

No risk set is ever listed. The information is one weighted X'X less a term of rank two for each event time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lexis._support.memory import require_memory
from lexis._support.parallel import run_tasks
from lexis._support.types import Booleans, Floats, Integers
from lexis.fit._newton import Local
from lexis.fit._risk_sets import RiskSets
from lexis.fit.cox._baseline import Baseline
from lexis.formula._design import Design
from lexis.formula._rows import Rows
from lexis.formula._sparse import sparse_rows

_BLOCK_VALUES = 2**17
_PART_ROWS = 2**19
# The baseline's standard errors need the risk set's mean covariates. Beyond this many numbers,
# neighbouring event times share a mean.
_MOST_MEANS = 2**23


@dataclass(frozen=True, eq=False)
class _Pass:
    """What one set of coefficients gives: each row's `risk`, relative to exp(`shift`), and more as it is swept."""

    eta: Floats
    shift: float
    risk: Floats
    sums: Floats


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
        from lexis.fit._risk_set_kernel import bucket_order

        self.risk_sets, self.advance, self.width = risk_sets, advance, len(design.names)
        useful, n_times = np.flatnonzero(risk_sets.low < risk_sets.high), len(risk_sets.times)
        order, self.last_rows = bucket_order(risk_sets.high[useful] - 1, n_times)
        self.order = useful[order]
        self.low, self.high, self.event = risk_sets.low[self.order], risk_sets.high[self.order], event[self.order]
        self.entering, self.first_rows = bucket_order(self.low, n_times)
        self.weight = np.ones(len(order)) if weights is None else weights[self.order]
        self.observed = self.weight * self.event
        self.x = sparse_rows(design, rows.subset(self.order), advance)

    def _start(self, coefficients: Floats) -> _Pass:
        from lexis.fit.cox._kernel import predictor

        eta = predictor(*self.x.arrays, coefficients, self.x.offset)
        shift = float(eta.mean())
        eta -= shift
        # Risks beyond exp(100) occur only where a coefficient runs off, and end the search before sums overflow.
        risk = np.exp(eta) * self.weight if np.abs(eta).max() < 100 else np.full(len(eta), np.nan)
        return _Pass(eta, shift, risk, np.empty((len(self.risk_sets.times), 6)))

    def _sweep(self, state: _Pass, efron: bool) -> Iterator[tuple[slice, Floats, Floats, float]]:
        """Blocks of event times, with their sums over risk set and events."""
        from lexis.fit.cox._kernel import sweep

        n_times, running = len(state.sums), np.zeros((self.width + 2, 2))
        size = _BLOCK_VALUES // (self.width + 1) + 1
        rows = (state.risk, self.weight, self.event, self.last_rows, self.entering, self.first_rows)
        for first in range(0, n_times, size):
            at_risk, tied = np.empty((2, min(size, n_times - first), self.width))
            logs = sweep(*self.x.arrays, *rows, efron, first, running, state.sums, at_risk, tied)
            yield slice(first, first + len(tied)), at_risk, tied, logs
        self.advance(len(self.order))

    def local(self, coefficients: Floats, efron: bool) -> tuple[Local, Floats]:
        """The log partial likelihood with its derivatives, and the weighted sum of each column's squares."""
        from lexis.fit.cox._kernel import A, B, C, cross_products, expected_events

        state = self._start(coefficients)
        value, of_means = float(state.eta @ self.observed), np.zeros((self.width, self.width))
        with np.errstate(all="ignore"):
            for times, at_risk, tied, logs in self._sweep(state, efron):
                a, b, c = (state.sums[times, column, None] for column in (A, B, C))
                ties = b[:, 0] > 0
                first = np.sqrt(a) * (at_risk - b / a * tied)
                second = np.sqrt(np.maximum(c - b * b / a, 0))[ties] * tied[ties]
                value, of_means = value - logs, of_means + first.T @ first + second.T @ second
        expected = expected_events(state.risk, self.event, self.low, self.high, state.sums)

        def products(first: int) -> tuple[Floats, Floats]:
            rows, sums = slice(first, first + _PART_ROWS), (np.zeros(self.width), np.zeros_like(of_means))
            cross_products(
                self.x.starts[first:], self.x.columns, self.x.values, expected[rows], self.observed[rows], *sums
            )
            return sums

        parts = run_tasks(products, range(0, len(expected), _PART_ROWS), None if len(expected) > _PART_ROWS else 1)
        score, half = (np.sum(sums, axis=0) for sums in zip(*parts, strict=True))
        if not np.isfinite([value, of_means.sum(), half.sum()]).all():
            return Local(-np.inf, np.zeros_like(score), np.zeros_like(half)), score
        return Local(value, score, half + half.T - of_means), 2 * np.diag(half)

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
        return Baseline(sets.times, sets.bounds, jumps, variances, level, means, mean_of, sets.coverage)

    def score_products(self, coefficients: Floats, efron: bool, cluster: Integers) -> Floats:
        """The sum over clusters of each one's score times its transpose: the middle of the sandwich."""
        from lexis.fit._risk_set_kernel import bucket_order
        from lexis.fit.cox import _kernel as kernels

        state = self._start(coefficients)
        what = f"Clustered standard errors for {len(state.sums):,} event times and {self.width} columns"
        require_memory(24 * len(state.sums) * self.width, what, "Round the times, such as to whole days.")
        cumulated, mean, spared = np.zeros((3, len(state.sums) + 1, self.width))
        for times, at_risk, tied, _ in self._sweep(state, efron):
            hazard, tied_hazard, a, b, c, weight = state.sums[times].T[:, :, None]
            cumulated[1:][times], spared[times] = a * at_risk - b * tied, b * at_risk - c * tied
            mean[times] = (hazard * at_risk - tied_hazard * tied) / weight
        np.cumsum(cumulated, axis=0, out=cumulated)
        residual = self.observed - kernels.expected_events(state.risk, self.event, self.low, self.high, state.sums)
        rows = (*self.x.arrays, residual, state.risk, self.observed, self.low, self.high, cumulated, mean, spared)
        members, first = bucket_order(cluster[self.order], int(cluster.max()) + 1)
        products, size = np.zeros((self.width, self.width)), _BLOCK_VALUES // (self.width + 1) + 1
        for start in range(0, len(first) - 1, size):
            bounds = first[start : start + size + 1]
            scores = np.zeros((len(bounds) - 1, self.width))
            kernels.cluster_scores(*rows, members, bounds, scores)
            products += scores.T @ scores
        return products
