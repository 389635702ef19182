"""The likelihood of some persons' visits, on steps that are short enough for their rates.

A step with moving rates is two exponentials of the rates at its Gauss nodes, the commutator-free Magnus method
of fourth order. With constant rates one exponential is exact.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lexis._support.types import Booleans, Floats, Integers
from lexis.fit.panel._predictors import Predictors, pieces
from lexis.followup._records import expand

_NODES = 0.5 + np.array([-1, 1]) / np.sqrt(12)
_MIX = 0.25 + np.array([1, -1]) / np.sqrt(12)
# The error allowed in a chain's log likelihood, and in the share of a rate's integral over an interval.
_ERROR = 2e-5
# The expected moves in one step beyond which it is cut, well before the kernel's series would overflow.
_CROWDED = 100.0


@dataclass(frozen=True, eq=False)
class Intervals:
    """The spans between visits, in order. `frame` has the columns at their starts, and `ending` a row of `masks`.

    One that starts a chain has its state in `opening`, and the others -1.
    """

    frame: pd.DataFrame
    person: Integers
    length: Floats
    opening: Integers
    ending: Integers
    exact: Booleans
    weight: Floats
    masks: Floats
    pairs: Integers


@dataclass(frozen=True, eq=False)
class Block:
    """Step `j` covers `width[j]` from `offset[j]` into the interval `interval[j]`."""

    predictors: Predictors
    spans: Intervals
    interval: Integers
    offset: Floats
    width: Floats

    @classmethod
    def of(cls, predictors: Predictors, spans: Intervals) -> Block:
        """With a step between each two breaks of the formulas."""
        return cls._from_starts(
            predictors, spans, *pieces(predictors.breaks, predictors.scales, spans.frame, spans.length)
        )

    @classmethod
    def _from_starts(cls, predictors: Predictors, spans: Intervals, interval: Integers, offset: Floats) -> Block:
        order = np.lexsort((offset, interval))
        interval, offset = interval[order], offset[order]
        ends = np.where(np.diff(interval, append=-1) == 0, np.roll(offset, -1), spans.length[interval])
        return cls(predictors, spans, interval, offset, ends - offset)

    def halved(self, which: Booleans) -> Block:
        interval = np.append(self.interval, self.interval[which])
        offset = np.append(self.offset, (self.offset + self.width / 2)[which])
        return self._from_starts(self.predictors, self.spans, interval, offset)

    @cached_property
    def _stages(self) -> _Stages:
        spans, per_step = self.spans, 2 if self.predictors.move else 1
        last = np.diff(self.interval, append=-1) != 0
        step, place = expand(0, per_step + (last & spans.exact[self.interval]))
        interval, entry = self.interval[step], place == per_step
        width, own = self.width[step], np.arange(len(step))
        share = _NODES[np.minimum(place, 1)] if self.predictors.move else 0.5
        # An entry meets the rates just before it.
        at = np.where(entry, np.maximum(spans.length[interval] - 1e-7, 0), self.offset[step] + share * width)
        mix = np.where(entry[:, None], [1.0, 0.0], np.outer(width, _MIX if self.predictors.move else [1.0, 0.0]))
        partner = np.where(entry, -1, own + (per_step - 1) * (1 - 2 * place))
        ends = np.diff(interval, append=-1) != 0
        opens = np.flatnonzero(np.roll(ends, 1) & (spans.opening[interval] >= 0))
        return _Stages(
            self.predictors.matrices(spans.frame, interval, at),
            mix,
            partner.astype(np.int64),
            np.where(ends, spans.ending[interval], len(spans.masks) - 1).astype(np.int64),
            np.append(opens, len(step)).astype(np.int64),
            spans.opening[interval[opens]].astype(np.int64),
            interval,
        )

    def _sweep(self, point: Floats, gradient: bool = True) -> tuple[Floats, Floats, Floats]:
        from lexis.fit.panel._kernel import sweep

        stages, spans = self._stages, self.spans
        rates = self.predictors.rates(stages.matrices, point)
        slopes, after = np.zeros((len(rates) * gradient, rates.shape[1])), np.empty((len(rates), spans.masks.shape[1]))
        layout = (stages.mix, stages.partner, stages.seen, spans.masks, stages.bounds, stages.first, spans.pairs)
        return sweep(rates, *layout, slopes, after), slopes, after

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        """Of each chain and of each stage. A chain has the weight of the visit that starts it."""
        chains = self.spans.weight[self.spans.opening >= 0]
        return chains, chains.repeat(np.diff(self._stages.bounds))[:, None]

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        """The log likelihood, and its gradient."""
        values, slopes, _ = self._sweep(point)
        if not np.isfinite(values).all():
            return -np.inf, np.zeros(len(point))
        slopes *= self._weights[1]
        return float(values @ self._weights[0]), self.predictors.gradient(self._stages.matrices, slopes)

    def score_products(self, point: Floats, robust: bool) -> Floats:
        """The middle of the sandwich, by person; or else an estimate of the information, by chain."""
        stages, weights = self._stages, self._weights[1]
        slopes = self._sweep(point)[1] * (weights if robust else np.sqrt(weights))
        persons = np.flatnonzero(np.diff(self.spans.person[stages.interval], prepend=-1))
        scores = self.predictors.gradients(stages.matrices, slopes, persons if robust else stages.bounds[:-1])
        return scores.T @ scores

    def information(self, point: Floats) -> Floats:
        """Minus the Hessian, from differences of the exact gradient."""
        here = self.gradient(point)[1]

        def change(axis: Floats) -> Floats:
            for step in (1e-6, -1e-6):  # A rate that runs to infinity stops where the kernel can go no further.
                value, there = self.gradient(point + step * axis)
                if np.isfinite(value):
                    break
            return (here - there) / step

        changes = np.array([change(axis) for axis in np.eye(len(point))])
        return (changes + changes.T) / 2

    def probabilities(self, point: Floats) -> Floats:
        """The probability of each state at the end of each interval, given all that was seen in its chain so far."""
        return self._sweep(point, False)[2][np.diff(self._stages.interval, append=-1) != 0]

    def crowded(self, point: Floats) -> Booleans:
        """The intervals with a step in which very many moves are expected."""
        stages = self._stages
        rates = self.predictors.rates(stages.matrices, point).sum(axis=1)
        moves = np.where(stages.partner < 0, 0, rates) * stages.mix.sum(axis=1) * (2 if self.predictors.move else 1)
        return np.bincount(stages.interval, moves > _CROWDED) > 0

    def uncrowded(self, point: Floats) -> Block:
        """With the steps of those intervals halved, up to a limit that bounds the cost."""
        block = self
        for _ in range(6):
            if not (crowded := block.crowded(point)).any():
                break
            block = block.halved(crowded[block.interval])
        return block

    def refined(self, point: Floats) -> tuple[Block | None, bool]:
        """The block with steps short enough at this point, or None if it has them; and whether that succeeded."""
        block = self.uncrowded(point)
        if not self.predictors.move:
            return None if block is self else block, True
        block, rough = block._with_smooth_steps(point)
        chain = np.cumsum(self.spans.opening >= 0) - 1
        for _ in range(8):
            finer = block.halved(np.ones(len(block.width), dtype=bool))
            with np.errstate(invalid="ignore"):
                off = ~(np.abs(finer._sweep(point, False)[0] - block._sweep(point, False)[0]) <= _ERROR)
            if not off.any():
                break
            block = finer if off.all() else block.halved(off[chain[block.interval]])
        return None if block is self else block, not (rough or off.any())

    def _with_smooth_steps(self, point: Floats) -> tuple[Block, bool]:
        """Halve the steps on which Gauss's and Simpson's rules disagree. The second sees a step's ends too."""
        interval, offset, width = self.interval, self.offset, self.width
        mass: Floats | None = None
        added = [(interval, offset)]
        for _ in range(60):
            edge = np.minimum(1e-7, 0.01 * width)
            at = offset + np.array([*np.outer(_NODES, width), edge, width / 2, width - edge])
            matrices = self.predictors.matrices(self.spans.frame, np.tile(interval, 5), at.ravel())
            rates = self.predictors.rates(matrices, point).reshape(5, len(width), -1) * width[:, None]
            gauss, simpson = (rates[0] + rates[1]) / 2, (rates[2] + 4 * rates[3] + rates[4]) / 6
            if mass is None:
                mass = np.add.reduceat(gauss, np.flatnonzero(np.diff(interval, prepend=-1)))
            rough = (np.abs(gauss - simpson) > 2.5 * _ERROR * mass[interval] + 1e-10).any(axis=1)
            if not rough.any() or rough.sum() > 100 * len(self.width):
                break
            interval, offset, width = interval[rough], offset[rough], width[rough] / 2
            added.append((interval, offset + width))
            interval, offset, width = np.tile(interval, 2), np.append(offset, offset + width), np.tile(width, 2)
        starts = (np.concatenate(parts) for parts in zip(*added, strict=True))
        return self if len(added) == 1 else self._from_starts(self.predictors, self.spans, *starts), bool(rough.any())


@dataclass(frozen=True, eq=False)
class _Stages:
    """The designs at the stages' nodes, the arguments of the kernel, and each stage's interval."""

    matrices: list[tuple[Floats, Floats]]
    mix: Floats
    partner: Integers
    seen: Integers
    bounds: Integers
    first: Integers
    interval: Integers
