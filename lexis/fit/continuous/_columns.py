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
from lexis.fit.continuous._breaks import Breaks, Spans, moves, on_scale
from lexis.fit.continuous._panels import clocks_of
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


def from_code(design: Design, batch: Batch) -> Evaluator:
    """Evaluate what moves at every node, and the rest once for each record."""
    moving = [k for k, factor in enumerate(design.factors) if moves(factor.expression, batch.scales)]
    still = design.evaluate(batch.columns, set(range(len(design.factors))) - set(moving))

    def evaluate(record: Integers, times: Floats) -> Floats:
        moments = Moments(batch, np.tile(record, len(times)), times.ravel())
        values = {k: design.factors[k].evaluate(moments) for k in moving}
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
        cubics, uses, column, degree = [np.empty((0, 4))], [], 0, 1
        for parts in _terms(design):
            widths = [design.factors[p.factor].width if p.coding is None else p.coding.shape[1] for p in parts]
            count = int(np.prod(widths))
            for axis, part in enumerate(parts):
                if part.factor in moving:
                    scale = scales.index(moving[part.factor][0])
                    if (table := _tabulated(design, part, scales[scale], edges[scale])) is None:
                        return None
                    first = sum(map(len, cubics)) + table.shape[1] * np.unravel_index(range(count), widths, "F")[axis]
                    uses += [(column + j, scale, first[j]) for j in range(count)]
                    cubics.append(table.reshape(-1, 4))
            column, degree = column + count, max(degree, sum(part.factor in moving for part in parts))
        tables = (
            np.concatenate([[], *(np.append(e[1:], 0.0) for e in edges)]),
            np.concatenate([[], *(np.append((e[:-1] + e[1:]) / 2, 0.0) for e in edges)]),
            np.cumsum([0, *map(len, edges)], dtype=np.int64),
            np.concatenate(cubics),
            np.array(sorted(uses), np.int64).reshape(-1, 3),
        )
        return cls(design, frozenset(moving), scales, tables, degree)

    def evaluator(self, batch: Batch) -> Evaluator:
        from lexis.fit.continuous._kernel import fill

        design, first = self.design, 0
        values = design.evaluate(batch.columns, set(range(len(design.factors))) - self.moving)
        fixed = np.empty((len(design.names) + len(design.offsets), len(batch)))
        for parts in _terms(design):
            block = np.ones((1, 1))
            for part in parts:
                if part.factor in self.moving:
                    own = np.ones(
                        (design.factors[part.factor].width if part.coding is None else part.coding.shape[1], 1)
                    )
                else:
                    own = part.columns(values[part.factor])
                block = (own[:, None] * block[None]).reshape(len(own) * len(block), -1)
            fixed[first : first + len(block)] = block
            first += len(block)
        clocks = clocks_of(batch, self.scales)

        def evaluate(record: Integers, times: Floats) -> Floats:
            out = np.empty((len(fixed), *times.shape))
            fill(np.ascontiguousarray(times), np.ascontiguousarray(record, np.int64), clocks, *self.tables, fixed, out)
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
