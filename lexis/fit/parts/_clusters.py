"""The middle of a sandwich, from clusters that may reach across batches and parts."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lexis._support.types import Array, Floats
from lexis.fit._sandwich import Meat
from lexis.fit.parts._batch import Batch
from lexis.fit.parts._source import Source


def cluster_products(source: Source, scores: Callable[[Batch], Floats], influence: Floats) -> Meat:
    """The sums over clusters of their summed scores (records down). `influence` is as in `Meat.of`.

    A batch squares the clusters that lie in no other's range of labels, and sends only the sums of the rest.
    """
    lows, highs = (np.sort(np.array(ends)) for ends in source.total(_range_of_labels))
    meat, labels, sums = source.total(partial(_squared, scores, influence, lows, highs))
    label, shared = np.concatenate(labels), np.concatenate(sums)
    if len(label):
        order = np.argsort(label, kind="stable")
        shared = _by_cluster(label[order], shared[order])[1]
    return meat + Meat.of(shared, influence)


def _range_of_labels(batch: Batch) -> tuple[list[Any], list[Any]]:
    labels = np.asarray(batch.clusters)
    return [labels[0]], [labels[-1]]


def _by_cluster(labels: Array, values: Floats) -> tuple[Array, Floats]:
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    return labels[starts], np.add.reduceat(values, starts)


def _squared(
    scores: Callable[[Batch], Floats], influence: Floats, lows: Array, highs: Array, batch: Batch
) -> tuple[Any, ...]:
    labels, sums = _by_cluster(np.asarray(batch.clusters), scores(batch))
    shared = np.searchsorted(lows, labels, side="right") - np.searchsorted(highs, labels) > 1
    return Meat.of(sums[~shared], influence), [labels[shared]], [sums[shared]]
