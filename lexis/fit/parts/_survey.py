"""Learn a design from all parts: each sends a few rows that show its levels, and says what it lacks."""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lexis._support.errors import LexisError, counted, listed, warn
from lexis._support.types import Booleans, Integers
from lexis.fit.parts._batch import Batch, Moments, at_starts, stacked
from lexis.fit.parts._source import Source
from lexis.formula._design import Design
from lexis.formula._expression import Column, Expression, is_contrast
from lexis.formula._factor import as_matrix, categories_of, is_categorical, raw_value
from lexis.formula._functions import Coded
from lexis.formula._learn import design_of
from lexis.formula._parse import Terms
from lexis.formula._row_by_row import depends_on_others, reads_other_rows
from lexis.formula._rows import Rows

# The moments at which a fit reads the records of a batch.
Readings = Callable[[Batch], Moments]


def survey(
    source: Source,
    formula: str,
    parsed: Terms,
    expressions: Sequence[Expression],
    readings: Readings = at_starts,
    trusted: Sequence[Expression] = (),
) -> tuple[Design, Source]:
    """The design, and the source without the records that have a missing value. `trusted` numbers are not read."""
    checked = [portable(expression) for expression in expressions if expression not in trusted]
    columns = list(dict.fromkeys(name for expression in expressions for name in expression.columns))
    witnesses, dropped, lost, ids, causes, events = source.total(partial(_look, checked, columns, readings))
    if dropped:
        incomplete = list(dict.fromkeys(causes))
        if not witnesses:
            raise LexisError(f"No row is left to fit: every one has a missing value in {listed(incomplete)}.")
        warn(
            f"Dropped {counted(dropped, 'row')} (lex_id {listed(dict.fromkeys(ids), 5)}) with "
            f"{counted(lost, 'event')}, where {' or '.join(incomplete)} is missing."
        )
        if not events:
            raise LexisError(f"No events of {source.subject} are left in the rows with complete data.")
        source = source.through(partial(complete_records, checked, readings))
    frame = stacked(witnesses)
    return design_of(formula, parsed, list(expressions), Rows(frame, None, source.head.unit)).design, source


def portable(expression: Expression) -> Expression:
    """The expression without patsy's codings, which cannot be sent to a worker and do not change its values."""
    return replace(expression, values={name: None if is_contrast(v) else v for name, v in expression.values.items()})


def part_of(expression: Expression, node: ast.expr) -> Expression:
    """A node of the expression's code as an expression that reads only what it needs."""
    node, columns, values = copy.deepcopy(node), [], {}
    for name in (name for name in ast.walk(node) if isinstance(name, ast.Name)):
        if name.id in expression.values:
            values[name.id] = expression.values[name.id]
        elif name.id[0] == "x":
            column = expression.columns[int(name.id[1:])]
            columns += [] if column in columns else [column]
            name.id = f"x{columns.index(column)}"
    return Expression(expression.text, ast.unparse(node), tuple(columns), (), values)


def plain_value(expression: Expression, column: Column) -> tuple[Any, Booleans]:
    """Codes of levels in one dimension, or numbers in two; and the rows that have a value."""
    value, missing = raw_value(expression, column)
    if is_categorical(value):
        value = categories_of(value.values if isinstance(value, Coded) else value)[0]
        present = value >= 0
    else:
        value = as_matrix(value, expression.text)
        present = np.asarray(~np.isnan(value).any(axis=1))
    return value, present if missing is None else present & ~missing


def _read(expressions: Sequence[Expression], moments: Moments) -> tuple[Booleans, list[str], list[Integers]]:
    """The complete records, the factors that others lack, and the codes of each categorical factor."""
    complete, causes, codes = np.ones(len(moments.batch), dtype=bool), [], []
    for expression in expressions:
        value, present = plain_value(expression, moments)
        if len(value) != len(moments):
            raise LexisError(f"{expression.text} must give one value for each row.")
        if value.ndim == 1:
            codes.append(value)
        elif np.isinf(value).any():
            where = moments.batch.described(np.unique(moments.record[np.isinf(value).any(axis=1)]))
            raise LexisError(f"{expression.text} is infinite in {where}. Shift the variable, or drop those rows.")
        if not present.all():
            complete[moments.record[~present]] = False
            causes.append(expression.text)
    return complete, causes, codes


def complete_records(expressions: Sequence[Expression], readings: Readings, batch: Batch) -> Batch:
    return batch.take(_read(expressions, readings(batch))[0])


def _look(expressions: Sequence[Expression], columns: list[str], readings: Readings, batch: Batch) -> tuple[Any, ...]:
    moments = readings(batch)
    complete, causes, codes = _read(expressions, moments)
    for expression in expressions:
        if reads_other_rows(expression, lambda k: Moments(batch, moments.record[k], moments.time[k]), len(moments)):
            raise LexisError(depends_on_others(expression))
    usable, witnesses = np.flatnonzero(complete[moments.record]), []
    if len(usable):
        chosen = [usable[np.linspace(0, len(usable) - 1, 8).astype(np.intp)]]
        for values in codes:
            shown = np.full(int(values.max()) + 1, -1)
            shown[values[usable]] = usable
            chosen.append(shown[shown >= 0])
        some = np.unique(np.concatenate(chosen))
        witnesses.append(Moments(batch, moments.record[some], moments.time[some]).frame(columns))
    dropped = np.flatnonzero(~complete)
    ids = batch.frame["lex_id"].take(batch.rows[dropped]).unique()[:6].tolist() if len(dropped) else []
    return witnesses, len(dropped), int(batch.event[dropped].sum()), ids, causes, int(batch.event[complete].sum())
