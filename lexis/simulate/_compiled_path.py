"""Exit times from a compiled rate: pack its curves into flat arrays once, and hand them to the kernel."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lexis._support.types import Floats, Integers
from lexis.rates._compiled import Component
from lexis.simulate._persons import Persons


class CompiledPath:
    """Inverts the cumulative intensity of a sum of components."""

    def __init__(self, components: list[Component], scale_names: list[str]) -> None:
        self.components = components
        self.columns = tuple(dict.fromkeys(name for component in components for name in component.columns))
        self.modifiers: list[Callable[..., tuple[Integers, Floats]]] = []
        rows = []
        edges, origins, coefficients = [np.empty(0)], [np.empty(0)], [np.empty((0, 4))]
        for k, component in enumerate(components):
            for curve in component.curves:
                first_piece, first_coefficient = sum(map(len, edges)), sum(map(len, coefficients))
                functions, modifier = curve.functions, -1 if curve.modifier is None else len(self.modifiers)
                place = (first_piece, len(functions.origins), first_coefficient - first_piece)
                rows.append((k, scale_names.index(curve.scale), *place, modifier))
                edges.append(np.append(functions.breaks, np.inf))
                origins.append(functions.origins)
                coefficients.append(functions.coefficients.transpose(1, 0, 2).reshape(-1, 4))
                if curve.modifier is not None:
                    self.modifiers.append(curve.modifier)
        self.curves = np.array(rows, dtype=np.int64).reshape(-1, 6)
        self.pieces = tuple(np.ascontiguousarray(np.concatenate(parts)) for parts in (edges, origins, coefficients))

    def invert(self, persons: Persons, target: Floats, limit: Floats) -> Floats:
        """When each cumulative intensity reaches `target`. NaN if undefined; may be infinity after `limit`."""
        frame = persons.frame(self.columns) if self.columns else None
        levels = np.empty((len(self.components), len(persons)))
        for row, component in zip(levels, self.components, strict=True):
            row[:] = component.constant if component.level is None else component.constant + component.level(frame)
        if not len(self.curves):
            with np.errstate(divide="ignore", over="ignore"):
                rate = np.exp(levels).sum(axis=0)
                return np.where(rate < np.inf, target / rate, np.nan)

        from lexis.simulate._walk_kernel import walk

        choice = np.empty((len(self.modifiers), len(persons)), dtype=np.int64)
        weight, out = np.empty(choice.shape), np.empty(len(persons))
        for k, modifier in enumerate(self.modifiers):
            choice[k], weight[k] = modifier(frame)
        walk(persons._clocks, target, limit, levels, self.curves, *self.pieces, choice, weight, out)
        return out
