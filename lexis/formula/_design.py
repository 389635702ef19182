"""A fitted design: what turns new rows into the same columns as at the fit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lexis._support.types import Array, Floats
from lexis.followup._units import Unit
from lexis.formula._factor import Factor
from lexis.formula._rows import Rows


@dataclass(frozen=True, eq=False)
class Part:
    """A factor within a term. `coding` has a row for each level; it is None for numbers."""

    factor: int
    coding: Floats | None = None

    def columns(self, value: Array) -> Floats:
        """The part's columns (down) for the factor's value in each row (across)."""
        if self.coding is None:
            return value.T
        return np.column_stack([self.coding.T, np.full(self.coding.shape[1], np.nan)]).take(value, axis=1)


@dataclass(frozen=True, eq=False)
class Term:
    """The products of the parts' columns, the first part varying fastest. Without parts, the intercept."""

    label: str
    parts: tuple[Part, ...]
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Design:
    """Factors, the terms made of them, and the factors that are offsets. Dates are read in `unit`."""

    formula: str
    factors: tuple[Factor, ...]
    terms: tuple[Term, ...]
    offsets: tuple[int, ...] = ()
    unit: Unit = None

    @cached_property
    def names(self) -> list[str]:
        """The names of the design's columns."""
        return [name for term in self.terms for name in term.names]

    @cached_property
    def slices(self) -> list[slice]:
        """The columns of each term."""
        ends = np.cumsum([0, *(len(term.names) for term in self.terms)]).tolist()
        return [slice(*ends[k : k + 2]) for k in range(len(self.terms))]

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The columns of the data that it reads."""
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.expression.columns))

    @cached_property
    def required(self) -> tuple[str, ...]:
        """The columns in which a missing value makes the row missing."""
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.expression.required))

    def evaluate(self, rows: Rows, factors: Iterable[int] | None = None) -> dict[int, Array]:
        """The values of all factors, or of some."""
        chosen = range(len(self.factors)) if factors is None else dict.fromkeys(factors)
        rows = rows.in_unit(self.unit)
        return {k: self.factors[k].evaluate(rows) for k in chosen}

    def matrix(self, rows: Rows) -> tuple[Floats, Floats]:
        """The design matrix and the offset, with NaN in rows that have a missing value."""
        values = self.evaluate(rows)
        transposed = np.empty((len(self.names), len(rows)))
        for term, columns in zip(self.terms, self.slices, strict=True):
            transposed[columns] = product(term.parts, values)
        return transposed.T, sum((values[k][:, 0] for k in self.offsets), np.zeros(len(rows)))

    def partial_matrix(self, rows: Rows, given: Set[str]) -> tuple[Floats, Floats]:
        """As `matrix`, with 0 for the terms that read none of the `given` columns: they cancel in a contrast."""

        def is_given(factor: int) -> bool:
            return not given.isdisjoint(self.factors[factor].expression.columns)

        matrix = np.zeros((len(rows), len(self.names)))
        for term, columns in zip(self.terms, self.slices, strict=True):
            factors = [part.factor for part in term.parts]
            if any(map(is_given, factors)):
                matrix[:, columns] = product(term.parts, self.evaluate(rows, factors)).T
        return matrix, self.sum_of_terms(rows, [((Part(k),), np.ones(1)) for k in self.offsets if is_given(k)])

    def weighted_terms(self, coefficients: Floats) -> list[tuple[tuple[Part, ...], Floats]]:
        """The parts of each term with its coefficients. An offset is a term with the coefficient 1."""
        terms = [(term.parts, coefficients[own]) for term, own in zip(self.terms, self.slices, strict=True)]
        return terms + [((Part(k),), np.ones(1)) for k in self.offsets]

    def linear_predictor(self, rows: Rows, coefficients: Floats) -> Floats:
        """The matrix times the coefficients, plus the offset."""
        return self.sum_of_terms(rows, self.weighted_terms(coefficients))

    def sum_of_terms(self, rows: Rows, terms: Sequence[tuple[Sequence[Part], Floats]]) -> Floats:
        """Some terms' share of the linear predictor.

        It adds column by column: BLAS would round a row differently at another place in a chunk.
        """
        values = self.evaluate(rows, (part.factor for parts, _ in terms for part in parts))
        total = np.zeros(len(rows))
        for parts, coefficients in terms:
            if len(parts) == 1 and parts[0].coding is not None:
                total += np.append(parts[0].coding @ coefficients, np.nan).take(values[parts[0].factor])
                continue
            for column, coefficient in zip(product(parts, values), coefficients, strict=True):
                total += coefficient * column
        return total


def product(parts: Sequence[Part], values: Mapping[int, Array]) -> Floats:
    """The columns (down) of an interaction, for the factors' values in each row (across)."""
    if not parts:
        return np.ones((1, 1))
    block = parts[0].columns(values[parts[0].factor])
    for part in parts[1:]:
        columns = part.columns(values[part.factor])
        block = (columns[:, None] * block[None]).reshape(len(columns) * len(block), -1)
    return block
