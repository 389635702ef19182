"""Fit a formula to data: its splines, its levels, and R's coding of its terms."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_list
from lexis._support.errors import LexisError, listed, unknown, warn
from lexis._support.types import Array, Booleans
from lexis.formula._design import Design, Part, Term
from lexis.formula._expression import Expression, Sample, Spline, is_contrast, learn_expression
from lexis.formula._factor import Factor, as_matrix, categories_of, is_categorical, raw_value
from lexis.formula._functions import Coded
from lexis.formula._parse import Terms, parse_formula
from lexis.formula._row_by_row import depends_on_others, reads_other_rows, require_row_by_row
from lexis.formula._rows import Rows
from lexis.formula._smooth_bases import SMOOTHS
from lexis.formula._smooth_syntax import WHERE_SMOOTHS_WORK, smooth_call, spell_out_smooths

_CHUNK = 2**16


@dataclass(frozen=True)
class Learnt:
    """The design, the rows without a missing value, and the factors that are missing in the others."""

    design: Design
    complete: Booleans
    incomplete_factors: tuple[str, ...]


def learn_design(
    formula: str, rows: Rows, variables: Mapping[str, Any], own_constant: bool = True, sample: Sample | None = None
) -> Learnt:
    """Learn a design from the rows. Levels that no complete row has are left out, as in R.

    Without `own_constant` a baseline hazard stands in for the intercept. `sample` is as for `learn_expression`.
    """
    return design_of(formula, *learn_expressions(formula, rows, variables, sample, own_constant), rows, own_constant)


def learn_expressions(
    formula: str, rows: Rows, variables: Mapping[str, Any], sample: Sample | None = None, own_constant: bool = True
) -> tuple[Terms, list[Expression]]:
    """The first half of `learn_design`: the terms, and their factors with the knots in place."""
    parsed = _with_known_smooths(parse_formula(formula), variables)
    rows = _in_own_unit(rows)
    expressions = [
        learn_expression(
            text, rows.frame.columns, rows.subset(slice(None)), variables, parsed.sources.get(text), rows.unit, sample
        )
        for text in parsed.factors
    ]
    return parsed if own_constant else replace(parsed, intercept=True), expressions


def design_of(
    formula: str, parsed: Terms, expressions: list[Expression], rows: Rows, own_constant: bool = True
) -> Learnt:
    """The second half of `learn_design`: the levels, and the coding of the terms."""
    rows = _in_own_unit(rows)
    surveys = [_Survey(expression) for expression in expressions]
    complete = np.ones(len(rows), dtype=bool)
    for part, chunk in rows.chunks(_CHUNK):
        for survey in surveys:
            complete[part] &= survey.read(chunk)
        for survey in surveys:
            survey.note_levels(complete[part])
    incomplete = tuple(survey.expression.text for survey in surveys if survey.has_missing)
    if not complete.any():
        raise LexisError(f"No row is left to fit: every one has a missing value in {listed(incomplete)}.")

    factors = tuple(survey.factor() for survey in surveys)
    usable = np.flatnonzero(complete)
    few = rows.subset(usable[np.linspace(0, len(usable) - 1, min(len(usable), 64)).astype(int)])
    for factor in factors:
        require_row_by_row(factor, few)
        if reads_other_rows(factor.expression, rows.subset, len(rows)):
            warn(depends_on_others(factor.expression))
    # A smooth has mean 0, so a number that multiplies it needs a term of its own for the level.
    levels = [(k,) for k in parsed.multipliers if factors[k].levels is None]
    parsed = replace(parsed, terms=tuple(sorted(dict.fromkeys([*parsed.terms, *levels]), key=len)))
    terms = _coded_terms(parsed, factors, surveys)
    return Learnt(
        Design(formula, factors, terms if own_constant else terms[1:], parsed.offsets, rows.unit), complete, incomplete
    )


def _in_own_unit(rows: Rows) -> Rows:
    return rows.in_unit(rows.unit or getattr(rows.frame, "_unit", None))


def _with_known_smooths(parsed: Terms, variables: Mapping[str, Any]) -> Terms:
    if all(name in variables for name in SMOOTHS):
        return spell_out_smooths(parsed)
    for text in parsed.factors:
        if text.startswith("te(") and smooth_call(text) and not callable(variables.get("te")):
            raise LexisError(f"This fit has no penalty for {text}. {WHERE_SMOOTHS_WORK}")
    return parsed


class _Survey:
    """What one factor turns out to be, a chunk of rows at a time."""

    def __init__(self, expression: Expression) -> None:
        self.expression, self.spline = expression, _spline_of_sum(expression)
        self.has_missing, self.reduced, self.width = False, False, 1
        self.contrast: Any = None
        self.reference: Any = None
        self.order: list[Any] | None = None
        self.seen: set[Any] = set()
        self.chunk_levels: tuple[Array, list[Any]] | None = None

    def read(self, chunk: Rows) -> Booleans:
        if self.spline is not None and all(_is_finite(chunk(name)) for name in self.expression.columns):
            self.width = self.spline.basis.width
            return np.ones(len(chunk), dtype=bool)
        value, missing = raw_value(self.expression, chunk)
        text = self.expression.text
        if np.shape(value.values if isinstance(value, Coded) else value)[:1] != (len(chunk),):
            raise LexisError(f"{text} must give one value for each row.")
        if is_categorical(value):
            present = self._read_levels(value)
        else:
            numbers = as_matrix(value, text)
            self.width = numbers.shape[1]
            present = np.asarray(np.isfinite(numbers).all(axis=1))
            if not present.all() and np.isinf(numbers).any():
                raise LexisError(f"{text} is infinite in some rows. Shift the variable, or drop those rows.")
        present = present if missing is None else present & ~missing
        self.has_missing |= not present.all()
        return present

    def _read_levels(self, value: Any) -> Booleans:
        given = None
        if isinstance(value, Coded):
            self.reference = value.reference
            self.contrast, self.reduced, given, value = value.contrast, value.reduced, value.levels, value.values
        codes, found = self.chunk_levels = categories_of(value)
        if given is not None:
            self.order = np.asarray(as_list(given), dtype=object).tolist()
        elif isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
            self.order = list(dict.fromkeys([*(self.order or []), *found]))
        return codes >= 0

    def note_levels(self, complete: Booleans) -> None:
        if self.chunk_levels is not None:
            codes, found = self.chunk_levels
            self.seen.update(found[code] for code in np.flatnonzero(np.bincount(codes[complete])))

    def factor(self) -> Factor:
        if self.chunk_levels is None:
            return Factor(self.expression, None, self.width)
        text = self.expression.text
        if self.order is not None:
            for level in self.seen - set(self.order):
                raise unknown("level", level, self.order, f"among the levels given in {text}")
            levels = [level for level in self.order if level in self.seen]
        elif all(isinstance(level, bool) for level in self.seen):
            levels = [False, True]
        else:
            levels = sorted(self.seen, key=_as_r_sorts)
        if len(levels) < 2:
            raise LexisError(f"{text} has only the level {listed(levels)} in the rows to fit. Leave it out.")
        if self.reference is not None:
            first = _reference_level(self.reference, self.order or levels, levels, text)
            levels = [first, *(level for level in levels if level != first)]
        # The terms keep the coding as a matrix, so the factor needs its contrast no more.
        values = {name: None if is_contrast(value) else value for name, value in self.expression.values.items()}
        return Factor(replace(self.expression, values=values), tuple(levels))


def _spline_of_sum(expression: Expression) -> Spline | None:
    """The spline, if the factor is one of a column or a sum of columns. It is finite wherever they are."""
    match = re.fullmatch(r"(v\d+)\(x\d+( [-+] x\d+)*\)", expression.code)
    value = match and expression.values[match[1]]
    return value if isinstance(value, Spline) else None


def _is_finite(values: pd.Series) -> bool:
    return values.dtype == np.float64 and bool(np.isfinite(values.to_numpy()).all())


def _reference_level(reference: Any, declared: list[Any], seen: list[Any], text: str) -> Any:
    """As in R, text names a level and a number is a position, counted from 1."""
    if isinstance(reference, str | bool | np.bool_):
        level = next((level for level in declared if str(level) == str(reference)), reference)
    elif reference in range(1, len(declared) + 1):
        level = declared[int(reference) - 1]
        if reference in declared and level != reference:
            warn(
                f"In {text}, {reference} is a position, as in R, and so means the level {level!r}. "
                f"Put the level that you mean in quotes, as in ref='{reference}'."
            )
    else:
        raise LexisError(f"In {text}, ref must be a position from 1 to {len(declared)}, or a level in quotes.")
    if level not in seen:
        raise unknown("level", level, seen, f"in the rows to fit, for {text}")
    return level


def _as_r_sorts(level: Any) -> tuple[Any, ...]:
    """Numbers by value, and text without regard to case, as R does in the usual locales."""
    return (1, level.casefold(), level.swapcase()) if isinstance(level, str) else (0, level)


def _coded_terms(parsed: Terms, factors: tuple[Factor, ...], surveys: list[_Survey]) -> tuple[Term, ...]:
    """R's rule: a factor gets contrasts where an earlier term holds the rest of its term, else indicators."""
    terms = [Term("Intercept", (), ("Intercept",))] if parsed.intercept else []
    spans_constant = parsed.intercept
    for position, members in enumerate(parsed.terms):
        parts, labels = [], []
        for k in members:
            factor, text = factors[k], parsed.factors[k]
            if factor.levels is None:
                parts.append(Part(k))
                labels.append([text] if factor.width == 1 else [f"{text}[{j}]" for j in range(factor.width)])
                continue
            rest = set(members) - {k}
            reduced = not rest or any(rest <= set(earlier) for earlier in parsed.terms[:position])
            coding = _contrast_matrix(
                text, surveys[k].contrast, factor.levels, full=not ((reduced and spans_constant) or surveys[k].reduced)
            )
            spans_constant = True
            parts.append(Part(k, np.array(coding.matrix, dtype=float)))
            labels.append([text + suffix for suffix in coding.column_suffixes])
        names = tuple(":".join(reversed(combination)) for combination in itertools.product(*reversed(labels)))
        terms.append(Term(":".join(parsed.factors[k] for k in members), tuple(parts), names))
    if not terms:
        raise LexisError("The formula has no term to estimate.")
    return tuple(terms)


def _contrast_matrix(text: str, contrast: Any, levels: tuple[Any, ...], full: bool) -> Any:
    import patsy
    from patsy.contrasts import code_contrast_matrix

    try:
        return code_contrast_matrix(full, list(levels), contrast, default=patsy.Treatment)
    except patsy.PatsyError as error:
        raise LexisError(f"Cannot code {text}, whose levels are {listed(levels)}: {error}") from None
