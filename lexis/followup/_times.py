"""A time argument as numbers: a column name, an expression of columns, a number, a date or an array."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import per_row, require_columns
from lexis._support.errors import LexisError, closest, unknown, warn
from lexis._support.syntax import column_name, dotted_name, parse_expression
from lexis._support.types import Floats
from lexis.followup._calendar import DAYS_PER_YEAR
from lexis.followup._scales import unit_of
from lexis.followup._units import Unit, as_times, days_in

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def resolve_time(time: Any, frame: pd.DataFrame, what: str, unit: Unit = None) -> Floats:
    """One time for each row of the frame, by default in the frame's own unit. It may share memory with the input."""
    unit = unit or unit_of(getattr(frame, "_declared_scales", ()))
    if not isinstance(time, str) or time in frame.columns:
        return as_times(per_row(time, frame, what), what, unit)
    if re.fullmatch(r"\d{4}-\d\d?-\d\d?|\d\d?[A-Za-z]{3}\d{4}", time.strip()):  # A date, not a subtraction.
        return np.full(len(frame), as_times(time, what, unit)[0])
    if re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d{4}/\d\d?/\d\d?", time.strip()):
        raise LexisError(f"{what} is {time!r}, which looks like a date. Write it as 2001-03-14.")
    if re.fullmatch(r"[^\W\d][\w ]*", time) or closest(time, frame.columns, cutoff=1) is not None:
        raise unknown("column", time, frame.columns, f"for {what}")
    return np.broadcast_to(_evaluate(parse_expression(time), frame, what, unit), len(frame))


def _evaluate(node: ast.expr, frame: pd.DataFrame, what: str, unit: Unit) -> Any:
    if name := column_name(node, frame.columns) or dotted_name(node):
        require_columns(frame, [name], f"for {what}")
        return as_times(frame[name], f"The column {name!r}", unit)
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return np.float64(number)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(operand, frame, what, unit))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            if days_in(unit) == DAYS_PER_YEAR:
                _refuse_days(node, frame, what)
            return _OPERATORS[type(op)](_evaluate(left, frame, what, unit), _evaluate(right, frame, what, unit))
    raise LexisError(
        f"Cannot compute {ast.unparse(node)!r} for {what}: a time may hold columns, numbers and + - * /. "
        "Compute anything else first, and pass the array."
    )


def _refuse_days(node: ast.BinOp, frame: pd.DataFrame, what: str) -> None:
    """R counts days in arithmetic on dates, and here they are years already."""

    def has_dates(side: ast.expr) -> bool:
        names = (column_name(part, frame.columns) for part in ast.walk(side))
        dtypes = (frame[name].dtype for name in names if name in frame.columns)
        return any(not pd.api.types.is_numeric_dtype(dtype) for dtype in dtypes)

    sides = [node.left, node.right]
    if has_dates(node.left) == has_dates(node.right):
        return
    with np.errstate(all="ignore"):
        amounts = np.abs(np.atleast_1d(_evaluate(sides[has_dates(node.left)], frame, what, None)))
    amounts = amounts[np.isfinite(amounts)]
    if isinstance(node.op, ast.Div) and len(amounts) and 360 <= amounts.min() <= amounts.max() <= 366:
        raise LexisError(f"In {what}, dates are decimal years already. Leave out the division by {amounts[0]:g}.")
    if (
        not isinstance(node.op, ast.Add | ast.Sub)
        or not len(amounts)
        or (1800 < np.median(amounts) < 2200 and isinstance(node.op, ast.Sub))
    ):
        return  # Less a decimal year, such as that of birth.
    is_confirmed = isinstance(getattr(node.right, "value", None), float) and amounts.max() < 130
    if not is_confirmed and (amounts.max() >= 130 or (amounts.max() >= 7 and not (amounts % 1).any())):
        warn(
            f"In {what}, {ast.unparse(node)} moves a date by up to {amounts.max():g} years, where R would count days. "
            "Divide days by 365.25. To confirm years, write a number as 30.0, or convert the date with cal_yr first."
        )
