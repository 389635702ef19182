"""The likelihood of any generalised linear model, read a chunk at a time so that memory stays flat."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from lexis._support.parallel import run_tasks
from lexis._support.types import Array, Floats, Integers
from lexis.fit._linear_algebra import Rank, find_rank, triangle_of
from lexis.fit._newton import Local, Optimum, inverse, maximise
from lexis.fit._sandwich import Meat
from lexis.formula._design import Design
from lexis.formula._rows import Rows

Result = TypeVar("Result")

_CHUNK_VALUES = 2**19
_KEPT_VALUES = 2**23


class Problem(ABC):
    """A likelihood in coordinates where the design is orthogonal and of unit size.

    `crude` is the linear predictor of a constant model, and `unit` a large change in it.

    A pass works on the design times `_balance`. Those columns are so nearly orthogonal that their cross
    products lose no digits, and `_finish` takes the sums the rest of the way.
    """

    def __init__(self, design: Design, rows: Rows, crude: float, unit: float) -> None:
        self.design, width = design, len(design.names)
        count = -(-len(rows) // max(_CHUNK_VALUES // width, 4096))
        self._chunks = list(rows.chunks(-(-len(rows) // count)))
        # The design is kept only while it is small.
        self._store = np.empty(len(rows) * width) if len(rows) * width <= _KEPT_VALUES else None
        self._kept: dict[int, tuple[Floats, Floats]] = {}

        # glm's first step regresses a working response on the design. One pass serves that and the rank,
        # and two more columns give a constant model to fall back on.
        root = self._root_by_products(rows) if count > 1 else None
        if root is None:
            root = triangle_of(self._each_chunk(self._chunk_root))
            self.rank: Rank = find_rank(root[:, :-3])
            self._balance: Array = self.rank.basis()
            self._finish = np.eye(self._balance.shape[1])
            self._kept.clear()
        self._finish *= np.linalg.norm(root[:, -2]) * unit
        self.to_coefficients = self._balance @ self._finish
        targets = np.column_stack([root[:, -3], crude * root[:, -2]]) - root[:, -1:]
        self.first_step, self.constant = np.linalg.lstsq(root[:, :-3] @ self.to_coefficients, targets, rcond=None)[0].T

    @abstractmethod
    def _working(self, part: slice) -> tuple[Floats, Floats]:
        """The working response and weight at glm's starting values."""

    @abstractmethod
    def _terms(self, part: slice, eta: Floats) -> tuple[float, Floats, Floats]:
        """The rows' log likelihood, and for each its slope in `eta` and its information."""

    @abstractmethod
    def saturated(self) -> float:
        """What `local` would give as the value of a model that fits every row."""

    def _each_chunk(self, function: Callable[[int], Result]) -> Iterator[Result]:
        return run_tasks(function, range(len(self._chunks)), 1 if len(self._chunks) == 1 else None)

    def _matrix(self, chunk: int) -> tuple[Floats, Floats]:
        """A chunk's design and offset. Its columns are read anew, since keeping all chunks' would copy the data."""
        return self.design.matrix(self._chunks[chunk][1].subset(slice(None)))

    def _balanced(self, chunk: int) -> tuple[slice, Floats, Floats]:
        """A chunk's rows, its balanced design with the rows across, and its offset."""
        part = self._chunks[chunk][0]
        if chunk in self._kept:
            return part, *self._kept[chunk]
        x, offset = self._matrix(chunk)
        # In place, or in one large array: the first touch of fresh memory costs as much as the product.
        z = x.T if self._store is None else self._store[part.start * x.shape[1] :][: x.size].reshape(x.T.shape)
        z = z[: self._balance.shape[1]]
        for block in _blocks(x.T):
            z[:, block] = self._balance.T @ x.T[:, block]
        if self._store is not None:
            self._kept[chunk] = z, offset
        return part, z, offset

    def _chunk_root(self, chunk: int) -> Floats:
        (x, offset), (response, weight) = self._matrix(chunk), self._working(self._chunks[chunk][0])
        block = np.vstack([x.T, response, np.ones(len(x)), offset])
        block *= np.sqrt(weight)
        return triangle_of([block.T])

    def _root_by_products(self, rows: Rows) -> Floats | None:
        """The R factor by Cholesky's method, balanced by that of a sample. None unless the rank is clearly full."""
        width = len(self.design.names)
        places = np.arange(max(500, 5 * width)) * 0.6180339887 % 1 * len(rows)
        sample = self.design.matrix(rows.subset(places.astype(np.intp)))[0]
        sizes = np.linalg.norm(sample, axis=0)
        rough = triangle_of([sample, np.diag(np.where(sizes > 0, 1e-5 * sizes, 1.0))])
        self._balance = np.linalg.inv(rough)
        products = np.sum(list(self._each_chunk(self._working_products)), axis=0)
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(products[:width, :width])
            triangle, others = lower.T @ rough, np.linalg.solve(lower, products[:width, width:-1])
            is_distinct = np.abs(np.diag(triangle)) > 1e-6 * np.linalg.norm(triangle, axis=0)
            if is_distinct.all() and np.linalg.cond(lower / np.linalg.norm(lower, axis=1)[:, None]) < 100:
                self.rank, self._finish = find_rank(triangle), np.linalg.inv(lower.T)
                # A last row holds what the design leaves of the constant column.
                rest = np.sqrt(max(products[0, -1] - others[:, 1] @ others[:, 1], 0))
                return np.vstack([np.hstack([triangle, others]), rest * (np.arange(width + 3) == width + 1)])
        return None

    def _working_products(self, chunk: int) -> Floats:
        """The weighted products of the design with itself and three more columns, and the sum of the weights."""
        part, z, offset = self._balanced(chunk)
        response, weight = self._working(part)
        products = _products(z, weight, [weight * response, weight, weight * offset])
        return np.column_stack([products, np.full(len(z), weight.sum())])

    def solve(self, as_r: bool = True) -> Optimum:
        """The maximum: with the covariance there, or `as_r` with the one that R's glm reports.

        glm stops once the deviance changes by less than 1e-8 of itself, and takes the covariance from the
        step before. That shows in the fifth digit of a standard error, so we follow its path.
        """
        if not as_r:
            return maximise(self.local, self.first_step, fallback=self.constant)
        path: list[Local] = []

        def recorded(point: Floats) -> Local:
            path.append(self.local(point))
            return path[-1]

        optimum = maximise(recorded, self.first_step, fallback=self.constant)
        saturated = self.saturated()
        for before, after in pairwise([*path, optimum.local]):
            deviance = 2 * (saturated - after.value)
            if optimum.runaway is None and 2 * abs(after.value - before.value) < 1e-8 * (abs(deviance) + 0.1):
                covariance = inverse(before.information)
                if np.allclose(np.diag(covariance), np.diag(optimum.covariance), rtol=0.01, atol=0):
                    return replace(optimum, covariance=covariance)
        return optimum

    def local(self, point: Floats) -> Local:
        """The log likelihood, up to a constant, with its gradient and information."""
        with np.errstate(all="ignore"):
            values, products = zip(*self._each_chunk(partial(self._chunk_sums, self._finish @ point)), strict=True)
            value, total = float(np.sum(values)), self._finish.T @ np.sum(products, axis=0)
            information = total[:, :-1] @ self._finish
        if not np.isfinite(value):
            return Local(-np.inf, np.zeros(len(point)), np.zeros_like(information))
        return Local(value, total[:, -1], (information + information.T) / 2)

    def _chunk_terms(self, point: Floats, chunk: int) -> tuple[slice, Floats, float, Floats, Floats]:
        part, z, offset = self._balanced(chunk)
        eta = np.concatenate([point @ z[:, block] for block in _blocks(z)])
        with np.errstate(all="ignore"):
            return part, z, *self._terms(part, eta + offset if self.design.offsets else eta)

    def _chunk_sums(self, point: Floats, chunk: int) -> tuple[float, Floats]:
        _, z, value, slope, weight = self._chunk_terms(point, chunk)
        with np.errstate(all="ignore"):
            return value, _products(z, weight, [slope])

    def meat(self, point: Floats, clusters: Integers, influence: Floats) -> Meat:
        """The middle of the sandwich. `clusters` count from 0, and `influence` is as in `Meat.of`."""

        def runs(chunk: int) -> tuple[Integers, Floats]:
            part, z, _, slope, _ = self._chunk_terms(self._finish @ point, chunk)
            starts = np.flatnonzero(np.diff(clusters[part], prepend=-1))
            return clusters[part][starts], np.add.reduceat(z * slope, starts, axis=1)

        summed = partial(Meat.of, influence=influence @ self._finish.T)
        total = summed(np.zeros((0, len(point))))
        if (clusters[1:] >= clusters[:-1]).all():  # Only the last cluster of a chunk can go on in the next.
            last, pending = 0, np.zeros((len(point), 1))
            for codes, scores in self._each_chunk(runs):
                if codes[0] == last:
                    scores[:, :1] += pending
                else:
                    total += summed(pending.T)
                total += summed(scores[:, :-1].T)
                last, pending = codes[-1], scores[:, -1:]
        else:
            pending = np.zeros((len(point), clusters.max() + 1))
            for codes, scores in self._each_chunk(runs):
                for sums, score in zip(pending, scores, strict=True):
                    np.add.at(sums, codes, score)
        total += summed(pending.T)
        return replace(total, products=self._finish.T @ total.products @ self._finish)


def _blocks(z: Floats) -> list[slice]:
    """Runs of rows so short that they stay in the cache, and BLAS starts no threads."""
    size = max(2**18 // (len(z) * (len(z) + 3)), 1024)
    return [slice(start, start + size) for start in range(0, z.shape[1], size)]


def _products(z: Floats, weight: Floats, others: list[Floats]) -> Floats:
    """``z @ diag(weight) @ z.T``, and beside it `z` times each of the `others`."""
    width, blocks = len(z), _blocks(z)
    total, scaled = np.zeros((width, width + len(others))), np.empty((width + len(others), blocks[0].stop))
    for block in blocks:
        own = z[:, block]
        right = scaled[:, : own.shape[1]]
        if width > 30:  # Only for a wide design is BLAS's symmetric product the quicker.
            np.multiply(own, np.sqrt(weight[block]), out=right[:width])
            total += np.column_stack([right[:width] @ right[:width].T, *(own @ other[block] for other in others)])
            continue
        np.multiply(own, weight[block], out=right[:width])
        for row, other in enumerate(others, width):
            right[row] = other[block]
        total += own @ right.T
    return total


def flag_boundary(optimum: Optimum, to_problem: Floats | None = None) -> Optimum:
    """Mark a maximum where some row's mean has reached its limit, under a link that allows that.

    `to_problem` leads to the problem's own coordinates, if the optimum has others.
    """
    axes = np.eye(len(optimum.point)) if to_problem is None else np.linalg.pinv(to_problem, 1e-10)
    information = axes.T @ optimum.local.information @ axes
    if optimum.runaway is None and np.linalg.cond(information) > 1e6:  # That row's information has no bound.
        return replace(optimum, runaway=axes @ np.linalg.eigh(information)[1][:, -1])
    return optimum
