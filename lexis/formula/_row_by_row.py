"""Find factors such as `x - x.mean()`, whose value in a row changes with the rows that are read beside it."""

from __future__ import annotations

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.types import Array, Integers
from lexis.formula._expression import Column, Expression, Spline
from lexis.formula._factor import Factor, as_matrix, categories_of, is_categorical
from lexis.formula._functions import Coded, identity
from lexis.formula._rows import Rows

_RUN = 4096


def depends_on_others(expression: Expression) -> str:
    return (
        f"The value of {expression.text} in one row depends on the other rows, so predictions and fits to many rows "
        "would be wrong. Use center() or standardize(), or compute it as a column first."
    )


def require_row_by_row(factor: Factor, few: Rows) -> None:
    """Refuse a factor that shows the fault on a few complete rows."""
    if _is_arithmetic(factor.expression):
        return
    half = len(few) // 2
    for part in (slice(half, None), slice(half + 1), slice(-1, None), slice(1)):
        try:
            same = _alike(factor.evaluate(few.subset(part)), factor.evaluate(few)[part])
        except ValueError:
            same = False
        if not same:
            raise LexisError(depends_on_others(factor.expression))


def reads_other_rows(expression: Expression, columns_at: Callable[[Integers], Column], size: int) -> bool:
    """A wider search, which also meets members of one group, and the rare rows in which a value is filled in."""
    if _is_arithmetic(expression) or size < 2:
        return False
    chosen = [np.arange(min(size, _RUN)), np.linspace(0, size - 1, _RUN).astype(np.intp)]
    for name in (name for name in expression.columns if name not in expression.required and size > _RUN):
        chosen.append(np.flatnonzero(columns_at(np.arange(size))(name).isna())[:64])
    rows = np.unique(np.concatenate(chosen))
    try:
        whole = _comparable(expression.evaluate(columns_at(rows)), expression.text)
        parts = (slice(0, None, 2), slice(1, None, 2), slice(len(rows) // 2))
        own = [(_comparable(expression.evaluate(columns_at(rows[p])), expression.text), whole[p]) for p in parts]
    except LexisError:  # The fit itself says what is wrong with it.
        return False
    return len(whole) == len(rows) and not all(_alike(*pair) for pair in own)


def _comparable(value: Any, text: str) -> Array:
    if not is_categorical(value):
        return as_matrix(value, text)
    codes, levels = categories_of(value.values if isinstance(value, Coded) else value)
    return np.fromiter([*levels, None], dtype=object)[codes]


def _alike(first: Array, second: Array) -> bool:
    if first.shape != second.shape or object in (first.dtype, second.dtype):
        return np.array_equal(first, second)
    return np.allclose(first, second, rtol=1e-9, atol=1e-12, equal_nan=True)


def _is_arithmetic(expression: Expression) -> bool:
    """Whether it holds only columns, single values, operators, I() and splines, which all work row by row."""
    values_are_plain = all(
        v is identity or isinstance(v, Spline | float | int | str) for v in expression.values.values()
    )
    nodes = (node for node in ast.walk(ast.parse(expression.code, mode="eval")) if isinstance(node, ast.expr))
    plain = ast.Name | ast.Constant | ast.Call | ast.BinOp | ast.UnaryOp | ast.Compare
    return values_are_plain and "@" not in expression.code and all(isinstance(node, plain) for node in nodes)
