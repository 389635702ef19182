"""Exit times from a compiled rate: pack its curves into flat arrays once, and hand them to the kernel."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lexis._support.types import Floats, Integers
from lexis.rates._compiled import Component
from lexis.simulate._jumps import PackedJumps
from lexis.simulate._persons import Persons


class CompiledPath:
    """Inverts the cumulative intensity of a sum of components, or of a baseline's jumps times that sum."""

    def __init__(self, components: list[Component], scale_names: list[str], jumps: PackedJumps) -> None:
        from lexis.simulate._walk_kernel import BAND

        self.components, self.jumps = components, jumps
        self.columns = tuple(dict.fromkeys(name for component in components for name in component.columns))
        self.modifiers: list[Callable[..., tuple[Integers, Floats]]] = []
        rows, edges, origins, coefficients = [], [np.empty(0)], [np.empty(0)], [np.empty((0, 4))]

        def add(component: int, scale: str, breaks: Floats, own_origins: Floats, modifier: int) -> None:
            first_piece, first_coefficient = sum(map(len, edges)), sum(map(len, coefficients))
            place = (first_piece, len(breaks) + 1, first_coefficient - first_piece)
            rows.append((component, scale_names.index(scale), *place, modifier))
            edges.append(np.append(breaks, np.inf))
            origins.append(own_origins)

        for k, component in enumerate(components):
            for curve in component.curves:
                for scale, breaks in curve.bands:
                    add(k, scale, breaks, np.zeros(len(breaks) + 1), BAND)
                modifier = -1 if curve.modifier is None else len(self.modifiers)
                add(k, curve.scale, curve.functions.breaks, curve.functions.origins, modifier)
                coefficients.append(curve.functions.coefficients.transpose(1, 0, 2).reshape(-1, 4))
                self.modifiers += [] if curve.modifier is None else [curve.modifier]
        self.curves = np.array(rows, dtype=np.int64).reshape(-1, 6)
        self.pieces = tuple(np.ascontiguousarray(np.concatenate(parts)) for parts in (edges, origins, coefficients))

    def times(self, persons: Persons, target: Floats, limit: Floats) -> Floats:
        """The first result of `invert`."""
        return self.invert(persons, target, limit)[0]

    def invert(self, persons: Persons, target: Floats, limit: Floats) -> tuple[Floats, Floats]:
        """When each cumulative intensity reaches `target`, and if it does not by `limit`, what it is there.

        The time is NaN where the rate is undefined, and may be infinity after `limit`.
        """
        from lexis.simulate._walk_kernel import walk

        frame = persons.frame(self.columns) if self.columns or self.modifiers else None
        levels = np.empty((len(self.components), len(persons)))
        for row, component in zip(levels, self.components, strict=True):
            row[:] = sum((level(frame) for level in component.levels), component.constant)
        if not len(self.curves) and self.jumps.jumps is None:
            with np.errstate(all="ignore"):
                rate = np.exp(levels).sum(axis=0)
                return np.where(rate < np.inf, target / rate, np.nan), rate * limit

        choice = np.empty((len(self.modifiers), len(persons)), dtype=np.int64)
        weight, out, total = np.empty(choice.shape), np.empty(len(persons)), np.empty(len(persons))
        for k, modifier in enumerate(self.modifiers):
            choice[k], weight[k] = modifier(frame)
        jumps = self.jumps.for_kernel(persons)
        walk(persons._clocks, target, limit, levels, self.curves, *self.pieces, choice, weight, jumps, out, total)
        return out, total
