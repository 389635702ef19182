"""A few starting persons who stand in for many, in how a draw of the coefficients moves their average."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.types import Floats, Integers
from lexis.predict._tally import Question
from lexis.simulate._cohort import Cohort


@dataclass(frozen=True, eq=False)
class Population:
    """Some `rows` of init, and a sparse matrix of their `shares` (across) in each group (down)."""

    rows: Integers
    shares: Any

    @classmethod
    def of(cls, rows: Integers, kind: Integers, question: Question) -> Population:
        from scipy.sparse import csc_array

        return cls(rows, csc_array((question.share, (question.group, kind)), shape=(question.n_groups, len(rows))))

    @property
    def largest_group(self) -> int:
        return int(np.diff(self.shares.tocsr().indptr).max())

    def thinned(self, cohort: Cohort, columns: list[Any], most: int) -> Population:
        """At most so many persons for each group, weighted to keep its means and covariances of the columns.

        The choice depends on the columns that vary within the group alone, so scenarios share their persons.
        """
        from scipy.sparse import csc_array

        if self.largest_group <= most:
            return self
        shares, table = self.shares.tocsr(), pd.DataFrame(cohort.init[columns]).take(self.rows)
        features = np.column_stack([own for _, column in table.items() for own in _as_numbers(column)])
        members, weights = np.split(shares.indices, shares.indptr[1:-1]), np.split(shares.data, shares.indptr[1:-1])
        for group in np.flatnonzero(np.diff(shares.indptr) > most):
            own = members[group][weights[group] > 0]
            chosen, weights[group] = _choose(features[own], weights[group][weights[group] > 0], most)
            members[group] = own[chosen]
        kept, kind = np.unique(np.concatenate(members), return_inverse=True)
        groups = np.arange(len(members)).repeat([len(own) for own in members])
        return Population(
            self.rows[kept], csc_array((np.concatenate(weights), (groups, kind)), (len(members), len(kept)))
        )


def _as_numbers(column: pd.Series) -> list[Floats]:
    if column.dtype.kind in "fiub":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return [np.nan_to_num(values, posinf=0, neginf=0), np.isnan(values).astype(float)]
    codes, levels = pd.factorize(column.astype(str), sort=True)
    return [codes.astype(float)] if len(levels) > 50 else [(codes == k).astype(float) for k in range(len(levels))]


def _choose(features: Floats, weights: Floats, most: int) -> tuple[Integers, Floats]:
    """Split the box that spreads most until there are `most`, take the middle person of each, and calibrate."""
    features = features[:, np.ptp(features, axis=0) > 0]
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    if not features.size:
        return np.zeros(1, dtype=np.int64), weights.sum(keepdims=True)
    centred = features - weights @ features
    x = centred / np.sqrt(weights @ centred**2)

    def described(rows: Integers) -> tuple[float, Integers, Floats]:
        own = x[rows] - np.average(x[rows], axis=0, weights=weights[rows])
        squares = weights[rows] @ own**2
        # Rounding must not decide between columns that spread alike.
        return squares.sum() * weights[rows].sum(), rows, own[:, np.argmax(squares >= 0.999 * squares.max())]

    boxes = [described(np.arange(len(x)))]
    while len(boxes) < most:
        widest = max(range(len(boxes)), key=lambda k: boxes[k][0])
        _, rows, along = boxes[widest]
        if along.min() >= 0 or along.max() < 0:
            break
        boxes[widest : widest + 1] = [described(rows[along < 0]), described(rows[along >= 0])]
    middles = (np.average(x[rows], axis=0, weights=weights[rows]) for _, rows, _ in boxes)
    chosen = np.array(
        [rows[((x[rows] - m) ** 2).sum(axis=1).argmin()] for (_, rows, _), m in zip(boxes, middles, strict=True)]
    )
    own = np.array([weights[rows].sum() for _, rows, _ in boxes])

    first, second = np.triu_indices(x.shape[1])
    terms = [np.ones(len(x)), *x.T][: max(len(chosen) // 2, 1)]
    if len(terms) + len(first) <= len(chosen) // 2:
        terms += list((x[:, first] * x[:, second]).T)
    elif 2 * len(terms) <= len(chosen) // 2:
        terms += list((x**2).T)
    moments = np.array(terms)
    gap, sample = moments @ weights - moments[:, chosen] @ own, moments[:, chosen]
    own = own * (1 + np.linalg.lstsq((sample * own) @ sample.T, gap, rcond=1e-8)[0] @ sample)
    return chosen, own / own.sum()
