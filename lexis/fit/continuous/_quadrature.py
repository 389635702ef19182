"""Integrate a rate over records, with Gauss's rule on panels that are halved until its error is small enough.

The panels depend on the record and the coefficients alone, so no state is kept between the passes of a fit.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from lexis._support.errors import LexisError
from lexis._support.types import Array, Booleans, Floats
from lexis.fit.continuous._breaks import Breaks, Spans, find_breaks
from lexis.fit.continuous._columns import Cubics, Evaluator, from_code
from lexis.fit.continuous._integrals import Integrals
from lexis.fit.continuous._known import Known
from lexis.fit.continuous._panels import EARLIEST, Panels, panels_of
from lexis.fit.continuous._rule import gauss
from lexis.fit.parts._batch import Batch, Moments
from lexis.followup._scales import TOLERANCE
from lexis.formula._design import Design
from lexis.formula._expression import Expression

# The error allowed in a panel, as a share of its own integral or of a typical record's, whichever is larger.
_ERROR, _ROUGH_ERROR = 1e-9, 3e-3
# The same for the misfit of the nodes' polynomial at a panel's ends. The rule's error is far smaller than that.
_MISFIT = 1e-7
_BLOCK_VALUES = 2**17


class NotIntegrable(LexisError):
    """The integral is infinite at these coefficients, or out of reach."""


@dataclass(frozen=True, eq=False)
class Quadrature:
    """How to integrate `ratio` times exp(design + `constant`).

    `typical` is the integral over a usual record, and `magnitude` the largest value of a scale, which sets how finely
    times can be told apart. `probe` mixes all columns into one of unit size, so that a jump is found in a column whose
    coefficient happens to be 0.
    """

    design: Design
    breaks: Breaks
    cubics: Cubics | None
    ratio: Known | None
    constant: float
    typical: float
    magnitude: float
    probe: Floats

    @classmethod
    def of(
        cls, design: Design, spans: Spans, ratio: Known | None, constant: float, typical: float, breaks: Breaks | None
    ) -> Quadrature:
        """`breaks` are those of the design and the ratio, if they are known already."""
        breaks = breaks or breaks_of([factor.expression for factor in design.factors], spans, ratio)
        cubics = Cubics.of(design, breaks, spans) if ratio is None or ratio.stepped else None
        magnitude = max((abs(end) for span in spans.values() for end in span), default=1.0)
        return cls(design, breaks, cubics, ratio, constant, typical, magnitude, np.zeros(len(design.names)))

    @property
    def gap(self) -> float:
        """How long before a time its scales are still clearly short of it."""
        return max(2 * TOLERANCE, 8 * float(np.spacing(self.magnitude)))

    def integrate(self, batch: Batch, coefficients: Floats, into: Integrals, rough: bool = False) -> None:
        """Add the weighted integrals over the records. If `rough`, a few digits are enough."""
        if self.cubics is None:
            attempt = partial(self._any_panels, batch, from_code(self.design, batch), coefficients, into, rough)
        else:
            attempt = partial(self._polynomial_panels, batch, self.cubics.tables_of(batch), coefficients, into, rough)
        for panels in panels_of(batch, self.breaks, 2**13 if self.cubics is None else 2**16):
            most = (200 if self.cubics is None else 20) * len(panels) + 10**5
            for _ in range(100):
                blocks = panels.blocks(self._block_size(5) if self.cubics is None else len(panels))
                with np.errstate(all="ignore"):
                    panels = Panels.joined([block.take(attempt(block)) for block in blocks])
                if not len(panels) or len(panels) > most or panels.high.min() <= EARLIEST:
                    break
                panels = panels.halved(batch.duration if self.cubics is None else None)
            if len(panels):
                raise self._not_integrable(batch, panels.take(panels.high == panels.high.min()))

    def fixed_nodes(self, batch: Batch, count: int) -> Iterator[tuple[Floats, Floats]]:
        """A fixed rule with `count` nodes in a panel: their columns (down), and their masses at coefficients of 0."""
        evaluate = from_code(self.design, batch) if self.cubics is None else self.cubics.evaluator(batch)
        rule, weights = gauss(count), batch.weighted(np.ones(len(batch)))
        for panels in panels_of(batch, self.breaks):
            if self.cubics is None:
                first = np.flatnonzero(panels.low == 0)
                first = first[~np.isfinite(evaluate(panels.record[first], np.zeros((1, len(first))))).all(axis=(0, 1))]
                cuts = panels.high[first, None] * np.exp([-1.5, -4, -9, -18])
                panels = panels.cut(np.repeat(first, cuts.shape[1]), cuts.ravel())
            for block in panels.blocks(self._block_size(count)):
                times, log_speed = block.times(rule.shares[:, None], self.cubics is None)
                x = evaluate(block.record, times)
                with np.errstate(all="ignore"):
                    mass = np.exp(self._offset(batch, block, times, x) + log_speed)
                mass = mass * rule.weights[:, None] * weights[block.record]
                if self.cubics is None and (faulty := ~np.isfinite(x).all(axis=0)).any():
                    x[:, faulty], mass[faulty] = 0, 0
                yield x[: len(self.design.names)].reshape(-1, mass.size), mass.ravel()

    def at_events(self, batch: Batch) -> tuple[Floats, Floats]:
        """The columns (down) and the offset just before the end of each record, all of which end in an event."""
        record, before = np.arange(len(batch)), np.minimum(self.gap, batch.duration / 4)
        if self.cubics is not None:  # The kernel takes the piece of the middle time, and follows it to the end.
            x = self.cubics.evaluator(batch)(record, np.array([batch.duration, batch.duration - before]))[:, 0]
        else:
            x = self._from_the_left(batch, before)
        if (faulty := ~np.isfinite(x).all(axis=0)).any():
            raise self._not_finite(batch, int(faulty.argmax()), batch.duration[faulty.argmax()])
        width = len(self.design.names)
        offset = x[width:].sum(axis=0) + self.constant
        if self.ratio is not None:
            known = self.known_at_ends(self.ratio, batch)
            if not known.all():
                where = batch.described(known == 0)
                raise LexisError(f"The rate in relative_to is 0 at the event in {where}, so no ratio can explain it.")
            offset += np.log(known)
        return x[:width], offset

    def known_at_ends(self, known: Known, batch: Batch) -> Floats:
        """A given rate just before the end of each record."""
        before = np.minimum(self.gap, batch.duration / 4)
        return known.at(Moments(batch, np.arange(len(batch)), batch.duration - before))

    def _from_the_left(self, batch: Batch, before: Floats) -> Floats:
        """The values at the very end, or a moment before where they jump in between."""
        times = batch.duration - np.arange(3)[:, None] * before
        end, near, far = from_code(self.design, batch, times[1])(np.arange(len(batch)), times).transpose(1, 0, 2)
        with np.errstate(invalid="ignore"):
            return np.where(np.abs(end - near) <= 4 * np.abs(near - far), end, near)

    def _block_size(self, nodes: int) -> int:
        """So few panels that their columns stay in the cache."""
        return max(_BLOCK_VALUES // (nodes * max(len(self.design.names), 6)), 256)

    def _offset(self, batch: Batch, panels: Panels, times: Floats, x: Floats) -> Floats | float:
        offset = x[len(self.design.names) :].sum(axis=0) + self.constant if self.design.offsets else self.constant
        return offset + self._log_ratio(batch, panels, times)

    def _log_ratio(self, batch: Batch, panels: Panels, times: Floats | None) -> Floats | float:
        if self.ratio is None:
            return 0.0
        times = (panels.low + panels.high)[None] / 2 if self.ratio.stepped or times is None else times
        known = self.ratio.at(Moments(batch, np.tile(panels.record, len(times)), times.ravel()))
        return np.log(np.maximum(known, 1e-200)).reshape(times.shape)

    def _polynomial_panels(
        self,
        batch: Batch,
        tables: tuple[Array, ...],
        coefficients: Floats,
        into: Integrals,
        rough: bool,
        panels: Panels,
    ) -> Booleans:
        """The log rate is a polynomial on each panel, so the nodes bound the error. Returns the failures."""
        from lexis.fit.continuous._kernel import sweep

        rule = gauss(3 if rough else 4 + 2 * (self.cubics.degree if self.cubics else 1))
        offsets = np.full(len(panels), self.constant) + np.ravel(self._log_ratio(batch, panels, None))
        failed = np.empty(len(panels), dtype=bool)
        fault = sweep(
            (panels.record, panels.low, panels.high, offsets),
            batch.weighted(np.ones(len(batch))),
            tables,
            np.append(coefficients, np.ones(len(self.design.offsets))),
            rule.tables,
            np.log(self.typical),
            np.log(_ROUGH_ERROR if rough else _ERROR),
            into.rotation,
            into.gram,
            into.by_record,
            failed,
        )
        if fault >= 0:
            record, time = panels.record[fault], (panels.low[fault] + panels.high[fault]) / 2
            if not np.isfinite(from_code(self.design, batch)(np.array([record]), np.array([[time]]))).all():
                raise self._not_finite(batch, record, time)
            raise self._not_integrable(batch, panels.take(slice(fault, None)))
        return failed

    def _any_panels(
        self, batch: Batch, evaluate: Evaluator, coefficients: Floats, into: Integrals, rough: bool, panels: Panels
    ) -> Booleans:
        """Two more values, close to a panel's ends, show whether the log rate is smooth on it. Returns the failures."""
        rule = gauss(8)
        width, count = panels.high - panels.low, len(rule.shares)
        shares = np.empty((count + 2, len(panels)))
        shares[:count], shares[-2], shares[-1] = rule.shares[:, None], 1e-6, 1 - np.clip(self.gap / width, 1e-6, 0.01)
        times, log_speed = panels.times(shares, graded=True)
        columns = evaluate(panels.record, times)
        faulty = ~np.isfinite(columns.sum(axis=0))
        # Next to a pole, rounding can put a node on it.
        tiny, void = width < 1e-9 * self.magnitude, faulty.all(axis=0)
        if (void & ~tiny).any():
            raise self._not_finite(batch, panels.record[k := (void & ~tiny).argmax()], times[count // 2, k])
        columns[:, faulty] = 0
        x = columns[: len(coefficients)]
        level, probe = (np.array([coefficients, self.probe]) @ x.reshape(len(x), -1)).reshape(2, *times.shape)
        level += self._offset(batch, panels, times, columns) + log_speed
        peak = np.where(faulty, -np.inf, level).max(axis=0) - np.log(self.typical)
        if not peak.max() < 600:
            raise self._not_integrable(batch, panels.take(~(peak < 600)))

        ends = legendre.legvander(2 * shares[-2:] - 1, count - 1)
        series = [rule.to_legendre @ values[:count] for values in (level, probe)]
        misfits = [
            np.abs(np.einsum("epk,kp->ep", ends, own) - values[-2:]).max(axis=0)
            for own, values in zip(series, (level, probe), strict=True)
        ]
        misfit = np.where(faulty.any(axis=0), 1, np.minimum(misfits[0], 1) + misfits[1])
        log_error = np.maximum(rule.log_error(series[0]) - np.log(_ERROR), np.log(misfit / _MISFIT))
        failed = ~(log_error + np.minimum(peak, 0) <= (np.log(1e5) if rough else 0)) & ~void
        finest = (width < 4e-15 * self.magnitude) & (panels.low > 0) & ~panels.logarithmic
        if (failed & finest & (peak > np.log(1e-3))).any():
            raise self._not_integrable(batch, panels.take(failed & finest))
        failed &= ~finest
        mass = np.where(faulty[:count] | failed, 0, np.exp(level[:count])) * rule.weights[:, None]
        into.add(x[:, :count], mass if batch.weights is None else mass * batch.weights[panels.record], panels.record)
        return failed

    def _place(self, batch: Batch, record: int, time: float) -> str:
        moment = Moments(batch, np.array([record]), np.array([time]))
        scales = [f"{name} = {round(moment(name)[0], 9):g}" for name in self.design.columns if name in batch.scales]
        return ", ".join([*scales, f"lex_id {moment.frame(['lex_id']).iloc[0, 0]}"])

    def _not_finite(self, batch: Batch, record: int, time: float) -> LexisError:
        moment = Moments(batch, np.array([record]), np.array([time]))
        values = {factor.expression.text: factor.evaluate(moment) for factor in self.design.factors}
        texts = [text for text, v in values.items() if not (np.isfinite(v) if v.ndim == 2 else v >= 0).all()]
        return LexisError(
            f"{' and '.join(texts) or 'The formula'} is missing or infinite during follow-up, at "
            f"{self._place(batch, record, time)}. Shift the variable, or say what holds there, as with fillna or pmax."
        )

    def _not_integrable(self, batch: Batch, panels: Panels) -> NotIntegrable:
        return NotIntegrable(
            f"The rate of {self.design.formula!r} cannot be integrated near "
            f"{self._place(batch, panels.record[0], panels.low[0])}: it grows too fast there, as 1 / t does at 0, "
            "or is too rough. Shift the scale, as in log(t + 0.01), or use a simpler term, such as a spline."
        )


def breaks_of(expressions: Sequence[Expression], spans: Spans, ratio: Known | None) -> Breaks:
    """The breaks of a formula's factors, and of the rate that it multiplies."""
    if ratio is None:
        return find_breaks(expressions, spans, {})
    return find_breaks([*expressions, *ratio.expressions], spans, ratio.edges)
