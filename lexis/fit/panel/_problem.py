"""Maximise a panel model's likelihood."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from operator import methodcaller
from typing import Any, cast

import numpy as np

from lexis._support.errors import LexisError, warn
from lexis._support.parallel import run_tasks
from lexis._support.types import Floats
from lexis.fit._newton import Local, Optimum, inverse, line_search, maximise
from lexis.fit.panel._block import Block

# No step changes a typical log rate by more. Far from the maximum the likelihood has plains where a rate is 0.
_LONGEST_STEP = 2.0
# With less information than this, the log rates may move by tens at no cost.
_FLAT = 1e-2


@dataclass
class PanelProblem:
    """The sums over blocks of persons."""

    blocks: list[Block]
    n_jobs: int | None
    executor: Any
    tick: Callable[[], Any]
    _latest: tuple[Floats, Floats] | None = None

    def each(self, method: str, *arguments: Any) -> Iterator[Any]:
        self.tick()
        n_jobs = 1 if len(self.blocks) == 1 else self.n_jobs
        return run_tasks(methodcaller(method, *arguments), self.blocks, n_jobs, self.executor)

    def solve(self, point: Floats) -> Optimum:
        """The maximum, with the observed information there."""
        self._uncrowd(point)
        point = self._approach(point)
        if not self._runs_to_infinity(point):
            self._refine(point)
        for _ in range(4):
            optimum = maximise(partial(self._local, self._information), point)
            point = optimum.point
            changed, accurate = (False, True) if self._runs_to_infinity(point) else self._refine(point)
            if not changed:
                break
        if not accurate:
            warn("A rate changes too fast between visits to be integrated accurately. Simplify its formula.")
        information = self._information(point, 1e-4)
        final = self._local(self._information, point)
        return Optimum(point, Local(final.value, final.score, information), inverse(information), optimum.runaway)

    def _approach(self, point: Floats) -> Floats:
        """Steps by the products of the scores, which cost one pass each, for as long as they gain fast."""
        evaluate = partial(self._local, self._score_products)
        local, before = evaluate(point), np.inf
        if not np.isfinite(local.value):
            raise LexisError("The visits have no likelihood at the crude rates. Check the offsets and the times.")
        for _ in range(40):
            step = inverse(local.information) @ local.score
            gain = float(step @ local.score)
            if gain < 1e-5 or before / 3 < gain < 1:
                break
            if (found := line_search(evaluate, point, local, step, np.zeros((len(point), len(point))))) is None:
                break
            (point, local), before = found, gain
            if self._is_crowded(point) and not self._runs_to_infinity(point):
                self._uncrowd(point)
                local = evaluate(point)
        return point

    def _local(self, information: Callable[[Floats], Any], point: Floats) -> Local:
        values, scores = zip(*self.each("gradient", point), strict=True)
        return cast(Local, _Lazy(float(np.sum(values)), np.sum(scores, axis=0), partial(information, point)))

    def _score_products(self, point: Floats) -> Floats:
        return np.sum(list(self.each("score_products", point, False)), axis=0)

    def _information(self, point: Floats, within: float = 0.02) -> Floats:
        """The observed information, or that found at a point so close."""
        if self._latest is None or np.abs(point - self._latest[0]).max() > within:
            self._latest = point, np.sum(list(self.each("information", point)), axis=0)
        return self._latest[1]

    def _runs_to_infinity(self, point: Floats) -> bool:
        """Whether a rate is huge and the likelihood flat. Shorter steps would only let the rate run on, at any cost."""
        return self._is_crowded(point) and np.linalg.eigvalsh(self._score_products(point))[0] < _FLAT

    def _is_crowded(self, point: Floats) -> bool:
        return any(block.crowded(point).any() for block in self.blocks)

    def _uncrowd(self, point: Floats) -> None:
        self.blocks = [block.uncrowded(point) for block in self.blocks]

    def _refine(self, point: Floats) -> tuple[bool, bool]:
        finer, accurate = zip(*self.each("refined", point), strict=True)
        self.blocks = [new or old for new, old in zip(finer, self.blocks, strict=True)]
        return any(finer), all(accurate)


def free_directions(optimum: Optimum) -> Floats:
    """A column for each direction that the visits say nothing of."""
    sizes, axes = np.linalg.eigh(optimum.local.information)
    free = axes[:, sizes < _FLAT]
    return optimum.runaway[:, None] if optimum.runaway is not None and not free.size else free


@dataclass
class _Lazy:
    """A `Local` whose information is found only if a step starts there, and is made safe to step by."""

    value: float
    score: Floats
    find: Callable[[], Floats]

    @cached_property
    def information(self) -> Floats:
        sizes, axes = np.linalg.eigh(self.find())
        sizes = np.maximum(np.abs(sizes), np.maximum(np.abs(self.score @ axes) / _LONGEST_STEP, 1e-9))
        return (axes * sizes) @ axes.T
