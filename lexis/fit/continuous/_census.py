"""A first pass over the records: their totals, and the span of each time scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis._support.errors import LexisError, counted, listed
from lexis.fit._sandwich import first_fractional
from lexis.fit.parts._batch import Batch
from lexis.fit.parts._source import Source


@dataclass(frozen=True)
class Census:
    """`typical` is the mean number of events in a record, and `dispersion` Kish's factor of the events' weights.

    `missing` has the count and some ids of the records that lack a scale, and `odd_weights` some that are not whole.
    """

    records: int
    events: int
    weighted_events: float
    typical: float
    dispersion: float
    mean_duration: float
    spans: dict[str, tuple[float, float]]
    missing: dict[str, tuple[int, list[Any]]]
    odd_weights: list[float]

    @classmethod
    def of(cls, source: Source) -> Census:
        totals, odd_weights, scales = source.total(_counted)
        records, events, weight, weighted_events, squares, time = totals
        typical, dispersion = (weighted_events / weight, squares / weighted_events) if events else (1 / records, 1.0)
        spans, missing = {}, {}
        for name, (ends, lacking, ids) in zip(source.head.scales, scales, strict=True):
            spans[name] = (float(min(ends)), float(max(ends))) if ends else (0.0, 1.0)
            if lacking:
                missing[name] = lacking, ids
        return cls(
            int(records), int(events), weighted_events, typical, dispersion, time / records, spans, missing, odd_weights
        )

    def require_scales(self, names: Any, reader: str) -> None:
        """Refuse a scale that is missing or infinite. To drop its records would change the states at risk unseen."""
        for name in names:
            if name in self.missing:
                count, ids = self.missing[name]
                raise LexisError(
                    f"The time scale {name!r}, which {reader} needs, is missing in {counted(count, 'row')} at risk "
                    f"(lex_id {listed(dict.fromkeys(ids), 5)}). Choose the states in which it runs with from_, "
                    f"say what holds before it starts, as in {name}.fillna(0), or drop those rows."
                )
            if not np.isfinite(self.spans.get(name, 0.0)).all():
                raise LexisError(f"The time scale {name!r} is infinite in some rows. Mend or drop them.")

    def sampling_shares(self, size: float) -> tuple[float, float]:
        """For a sample of about `size`, the shares of the records with an event and of the others. Events tell more."""
        others = self.records - self.events
        events = min(self.events, max(size / 2, size - others))
        return events / self.events, min((size - events) / max(others, 1), 1.0)


def _counted(batch: Batch) -> tuple[Any, ...]:
    weights, scales = batch.weighted(np.ones(len(batch))), []
    for name in batch.scales:
        start = batch.columns(name).to_numpy()
        lacking = np.isnan(start)
        ends = [] if lacking.all() else [np.fmin.reduce(start), np.fmax.reduce(start + batch.duration)]
        ids = batch.frame["lex_id"].take(batch.rows[lacking][:6]).tolist() if lacking.any() else []
        scales.append((ends, int(lacking.sum()), ids))
    at_events = weights[batch.event]
    totals = [len(batch), len(at_events), weights.sum(), at_events.sum(), (at_events**2).sum(), batch.duration.sum()]
    return np.array(totals, dtype=float), first_fractional(batch.weights), tuple(scales)
