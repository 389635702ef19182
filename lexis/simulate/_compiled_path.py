"""Exit times from a compiled rate: pack its curves into flat arrays once, and hand them to the kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.types import Array, Floats
from lexis.followup._scales import TOLERANCE
from lexis.rates._compiled import Component, Curve, Modifier, OfColumns
from lexis.simulate._closed_forms import closed_form
from lexis.simulate._jumps import PackedJumps
from lexis.simulate._persons import Persons


class CompiledPath:
    """Inverts the cumulative intensity of a sum of components, or of a baseline's jumps times that sum."""

    def __init__(self, components: list[Component], scale_names: list[str], jumps: PackedJumps) -> None:
        self.components, self.jumps = components, jumps
        self.columns = tuple(dict.fromkeys(name for component in components for name in component.columns))
        self.closed = closed_form(components, scale_names) if jumps.jumps is None else None
        parts: list[Any] = [part for component in components for part in (*component.curves, *component.powers)]
        self.modifiers = list(dict.fromkeys(part.modifier for part in parts if part.modifier is not None))
        self.curves, *self.pieces = _packed(components, scale_names, self.modifiers)
        self.powers = [power for component in components for power in component.powers]
        places = [(k, scale_names.index(power.scale)) for k, own in enumerate(components) for power in own.powers]
        self.power_places = np.array(places, dtype=np.int64).reshape(-1, 2) if places else None

    def times(self, persons: Persons, target: Floats, limit: Floats) -> Floats:
        """The first result of `invert`."""
        if self.closed is None:
            return self.invert(persons, target, limit)[0]
        level = self._levels(_Reader(persons, self.columns))[0]
        with np.errstate(all="ignore"):
            return self.closed.times(level, persons._clocks, target)

    def invert(self, persons: Persons, target: Floats, limit: Floats) -> tuple[Floats, Floats]:
        """When each cumulative intensity reaches `target`, and if it does not by `limit`, what it is there.

        The time is NaN where the rate is undefined, and may be infinity after `limit`.
        """
        read, size = _Reader(persons, self.columns), len(persons)
        if self.closed is not None:
            level, clocks = self._levels(read)[0], persons._clocks
            with np.errstate(all="ignore"):
                total = self.closed.gathered(level, clocks, limit)
                times = self.closed.times(level, clocks, target) if np.isfinite(target).any() else np.inf
            return np.where(np.isnan(total), np.nan, times), total
        from lexis.simulate._walk_kernel import walk

        levels = np.empty((len(self.components), size))
        for row, component, level in zip(levels, self.components, self._levels(read), strict=True):
            np.add(level, component.constant, out=row)
        choice = np.empty((len(self.modifiers), size), dtype=np.int64)
        weight, out, total = np.empty(choice.shape), np.empty(size), np.empty(size)
        for k, modifier in enumerate(self.modifiers):
            choice[k], weight[k] = read(modifier)
        powers = self.power_places, self._exponents(persons, choice, weight)
        jumps = self.jumps.for_kernel(persons) if len(self.jumps.times) else None
        curves = self.curves, *self.pieces, choice, weight
        walk(persons._clocks, target, limit, levels, *curves, *powers, jumps, out, total)
        return out, total

    def _levels(self, read: _Reader) -> list[Any]:
        """Each component's level without its constant."""
        levels: list[list[Any]] = [[read(level)[0] for level in own.levels] for own in self.components]
        return [sum(own[1:], own[0]) if own else 0.0 for own in levels]

    def _exponents(self, persons: Persons, choice: Array, weight: Floats) -> Floats:
        exponents = np.empty((len(self.powers), len(persons)))
        for row, power in zip(exponents, self.powers, strict=True):
            k = None if power.modifier is None else self.modifiers.index(power.modifier)
            row[:] = power.exponents[0] if k is None else power.exponents.take(choice[k]) * weight[k]
            clock = persons._column(power.scale)
            row[clock < -TOLERANCE], row[np.isnan(clock)] = np.nan, 0 if power.may_be_missing else np.nan
        return exponents


class _Reader:
    """Calls a component's callables on the persons.

    Where they read nothing that has changed, each starting row is worked out once, when its first copy needs it.
    """

    def __init__(self, persons: Persons, columns: tuple[str, ...]) -> None:
        self.persons, self.columns = persons, columns
        fixed = persons._setting.covariates
        self.rows = len(fixed["lex_id"])
        self.is_fixed = all(name in fixed and name not in persons._changed for name in columns)

    def __call__(self, function: Callable[[Any], Any]) -> tuple[Array, ...]:
        if not self.is_fixed:
            return self._called(function, self.persons)
        worked_out = self.persons._worked_out  # One table of hazard ratios often serves all exits.
        if function not in worked_out:
            worked_out[function] = self._by_starting_row(function)
        return worked_out[function]

    def _by_starting_row(self, function: Callable[[Any], Any]) -> tuple[Array, ...]:
        persons, memo = self.persons, self.persons._setting.memo
        if function not in memo and len(persons) < 2 * self.rows:
            return self._called(function, persons)
        known, tables = memo.get(function) or (np.zeros(self.rows, dtype=bool), ())
        if not known.all():
            person = np.full(self.rows, -1)
            person[persons._source] = np.arange(len(persons))
            if len(new := np.flatnonzero((person >= 0) & ~known)):
                values = self._called(function, persons.subset(person[new]))
                tables = tables or tuple(np.empty(self.rows, dtype=part.dtype) for part in values)
                for table, part in zip(tables, values, strict=True):
                    table[new] = part
                known[new], memo[function] = True, (known, tables)
        return tuple(table.take(persons._source) for table in tables)

    def _called(self, function: Callable[[Any], Any], persons: Persons) -> tuple[Array, ...]:
        if isinstance(function, OfColumns):
            values = function({name: _series(persons, name) for name in self.columns})
        else:
            values = function(persons.frame(self.columns))
        return values if isinstance(values, tuple) else (values,)


def _series(persons: Persons, name: str) -> pd.Series:
    """A column as formulas want it, made once for all exits. Clocks are not kept: the solver rewrites them."""
    if name not in persons._worked_out or name in persons._setting.scale_names:
        values = persons._column(name)
        if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
            values = values.astype(np.float64)
        persons._worked_out[name] = pd.Series(
            values, dtype=values.dtype if values.dtype == object else None, copy=False
        )
    return persons._worked_out[name]


def _packed(components: list[Component], scale_names: list[str], modifiers: list[Modifier]) -> list[Array]:
    """A row for each curve, and all pieces' edges, origins and coefficients. Each curve ends with a missing piece."""
    from lexis.simulate._walk_kernel import BAND, FIRST_FACTOR, SECOND_FACTOR, SUMMAND

    rows, edges, origins, coefficients = [], [np.empty(0)], [np.empty(0)], [np.empty((0, 4))]

    def add(component: int, scale: str, breaks: Floats, own_origins: Floats, modifier: int, kind: int) -> None:
        first_piece, first_coefficient = sum(map(len, edges)), sum(map(len, coefficients))
        place = (first_piece, len(breaks) + 1, first_coefficient - first_piece)
        rows.append((component, scale_names.index(scale), *place, modifier, kind))
        edges.append(np.append(breaks, [np.inf, np.inf]))
        origins.append(np.append(own_origins, 0))

    for k, component in enumerate(components):
        kind = SUMMAND
        for curve in component.curves:
            for scale, breaks in curve.bands:
                add(k, scale, breaks, np.zeros(len(breaks) + 1), -1, BAND)
            kind = FIRST_FACTOR if curve.multiplies else SECOND_FACTOR if kind == FIRST_FACTOR else SUMMAND
            modifier = -1 if curve.modifier is None else modifiers.index(curve.modifier)
            add(k, curve.scale, curve.functions.breaks, curve.functions.origins, modifier, kind)
            coefficients.append(_with_missing_piece(curve).transpose(1, 0, 2).reshape(-1, 4))
    pieces = (np.ascontiguousarray(np.concatenate(parts)) for parts in (edges, origins, coefficients))
    return [np.array(rows, dtype=np.int64).reshape(-1, 7), *pieces]


def _with_missing_piece(curve: Curve) -> Floats:
    piece = np.zeros((1, curve.functions.width, 4))
    piece[0, :, 0] = np.nan if curve.missing is None else curve.missing
    return np.concatenate([curve.functions.coefficients, piece])
