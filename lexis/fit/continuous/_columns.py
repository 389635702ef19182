"""The design at times within records: compiled where it is made of piecewise cubics, and else from its code.

Either way the result has the design's columns and then its offsets (down) at each node and panel.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.types import Array, Floats, Integers
from lexis.fit.continuous._breaks import Breaks, Spans, on_scale
from lexis.fit.continuous._panels import clocks_of
from lexis.fit.continuous._switches import moves
from lexis.fit.parts._batch import Batch, Moments
from lexis.followup._scales import TOLERANCE
from lexis.formula._design import Design, Part, product

# From the records of some panels, and times within them (nodes down, panels across).
Evaluator = Callable[[Integers, Floats], Floats]

_NODES = np.cos((np.arange(4) + 0.5) * np.pi / 4)
_FIT = np.linalg.inv(np.vander(_NODES, 4, increasing=True))
_CHECKS = np.array([-0.9999, -0.7, 0.0, 0.6, 0.9999])


def _terms(design: Design) -> list[tuple[Part, ...]]:
    return [term.parts for term in design.terms] + [(Part(k),) for k in design.offsets]


def from_code(design: Design, batch: Batch, latest: Floats | None = None) -> Evaluator:
    """Evaluate what moves at every node, and the rest once for each record.

    Levels are read no later than each record's `latest` time: at its very end there may be one that nobody reaches.
    """
    moving = [k for k, factor in enumerate(design.factors) if moves(factor.expression, batch.scales)]
    still = design.evaluate(batch.columns, set(range(len(design.factors))) - set(moving))

    def evaluate(record: Integers, times: Floats) -> Floats:
        moments = Moments(batch, np.tile(record, len(times)), times.ravel())
        early = moments if latest is None else Moments(batch, moments.record, np.minimum(times, latest[record]).ravel())
        values = {k: design.factors[k].evaluate(early if design.factors[k].levels else moments) for k in moving}
        out, first = np.empty((len(design.names) + len(design.offsets), *times.shape)), 0
        for parts in _terms(design):
            runs = any(part.factor in moving for part in parts)
            rows = moments.record if runs else record
            own = {p.factor: values[p.factor] if p.factor in moving else still[p.factor][rows] for p in parts}
            with np.errstate(invalid="ignore"):
                block = product(parts, own)
            out[first : first + len(block)] = block.reshape(len(block), len(times) if runs else 1, -1)
            first += len(block)
        return out

    return evaluate


@dataclass(frozen=True, eq=False)
class Cubics:
    """A design in which each factor that moves is a piecewise cubic of one scale, in the form that `fill` takes.

    `degree` is the most of them that any term multiplies.
    """

    design: Design
    moving: frozenset[int]
    scales: list[str]
    tables: tuple[Array, ...]
    degree: int

    @classmethod
    def of(cls, design: Design, breaks: Breaks, spans: Spans) -> Cubics | None:
        """None if the design has no such form."""
        moving = {k: f.expression.columns for k, f in enumerate(design.factors) if moves(f.expression, spans)}
        if any(len(columns) > 1 for columns in moving.values()):
            return None
        scales = list(dict.fromkeys(columns[0] for columns in moving.values()))
        edges = [np.array([spans[s][0], *breaks.on_scales.get(s, ()), spans[s][1]]) for s in scales]
        scalings: list[int] = []
        cubics, uses, rows, degree = [np.empty((0, 4))], [], 1, 1
        for parts in _terms(design):
            widths = [design.factors[p.factor].width if p.coding is None else p.coding.shape[1] for p in parts]
            count, stride = int(np.prod(widths)), 1
            scaling = np.zeros(count, np.int64)
            for axis, part in enumerate(parts):
                own = np.unravel_index(range(count), widths, "F")[axis]
                if part.factor not in moving:
                    scaling, stride = scaling + stride * own, stride * widths[axis]
                    continue
                scale = scales.index(moving[part.factor][0])
                if (table := _tabulated(design, part, scales[scale], edges[scale])) is None:
                    return None
                first = sum(map(len, cubics)) + table.shape[1] * own
                uses += [(len(scalings) + j, scale, first[j]) for j in range(count)]
                cubics.append(table.reshape(-1, 4))
            curves = sum(part.factor in moving for part in parts)
            scalings += [0] * count if curves == len(parts) else list(rows + scaling)
            rows, degree = rows + stride * (curves < len(parts)), max(degree, curves)
        tables = (
            np.array(scalings, np.int64),
            np.concatenate([[], *(np.append(e[1:], 0.0) for e in edges)]),
            np.concatenate([[], *(np.append((e[:-1] + e[1:]) / 2, 0.0) for e in edges)]),
            np.cumsum([0, *map(len, edges)], dtype=np.int64),
            np.concatenate(cubics),
            np.array(sorted(uses), np.int64).reshape(-1, 3),
        )
        return cls(design, frozenset(moving), scales, tables, degree)

    def tables_of(self, batch: Batch) -> tuple[Array, ...]:
        """All that `fill` needs to know of the design and the records."""
        values = self.design.evaluate(batch.columns, set(range(len(self.design.factors))) - self.moving)
        still = ([part for part in parts if part.factor not in self.moving] for parts in _terms(self.design))
        fixed = np.vstack([np.ones(len(batch)), *(product(parts, values) for parts in still if parts)])
        return clocks_of(batch, self.scales), np.ascontiguousarray(fixed), *self.tables

    def evaluator(self, batch: Batch) -> Evaluator:
        from lexis.fit.continuous._kernel import fill

        tables = self.tables_of(batch)

        def evaluate(record: Integers, times: Floats) -> Floats:
            out = np.empty((len(self.tables[0]), *times.shape))
            fill(np.ascontiguousarray(times), np.ascontiguousarray(record, np.int64), tables, out)
            return out

        return evaluate


def _tabulated(design: Design, part: Part, scale: str, edges: Floats) -> Floats | None:
    """Each column's cubic about the middle of each piece, and last its value where the scale is missing."""
    middle, half = (edges[:-1] + edges[1:]) / 2, np.diff(edges) / 2
    nodes = middle[:, None] + half[:, None] * _NODES
    checks = np.append(middle[:, None] + half[:, None] * _CHECKS, np.linspace(edges[0], edges[-1], 1025)[1:-1])
    piece = np.clip(np.searchsorted(edges, checks) - 1, 0, len(middle) - 1)
    clear = np.abs(checks - middle[piece]) < half[piece] - 2 * TOLERANCE
    checks, piece, factor = checks[clear], piece[clear], design.factors[part.factor]
    try:
        values = part.columns(factor.evaluate(on_scale(scale, np.append(nodes, checks))))
    except LexisError:  # Such as a level that nobody reaches.
        return None
    if not np.isfinite(values).all() or not (half > 0).all():
        return None
    table = np.zeros((len(values), len(middle) + 1, 4))
    table[:, :-1] = values[:, : nodes.size].reshape(len(values), -1, 4) @ _FIT.T / half[:, None] ** np.arange(4)
    fitted = (table[:, piece] * np.vander(checks - middle[piece], 4, increasing=True)).sum(axis=2)
    if (np.abs(fitted - values[:, nodes.size :]) > 1e-10 * np.abs(values).max(axis=1, keepdims=True)).any():
        return None
    table[:, -1, 0] = np.nan
    if scale not in factor.expression.required:
        with suppress(LexisError):  # A level for missing values that no record has.
            table[:, -1, 0] = part.columns(factor.evaluate(on_scale(scale, np.array([np.nan]))))[:, 0]
    return table
