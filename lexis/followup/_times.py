"""A time argument as numbers: a column name, an expression of columns, a number, a date or an array."""

import ast
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_series, per_row, require_columns
from lexis._support.errors import LexisError, closest, unknown, warn
from lexis._support.syntax import column_name, dotted_name, parse_expression
from lexis._support.types import Floats
from lexis.followup._calendar import DAYS_PER_YEAR
from lexis.followup._scales import NOT_YEARS, unit_of
from lexis.followup._units import Unit, as_times, days_in, kind_of

_DATE = r"\d{4}-\d\d?-\d\d?([ T]\d\d:\d\d(:\d\d)?)?|\d\d?[A-Za-z]{3}\d{4}"
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


@dataclass(frozen=True)
class Reading:
    """A time argument as numbers, with its text or name, and what it was: 'numbers', 'dates' or 'spans'."""

    times: Floats
    kind: str
    text: str

    @property
    def converted(self) -> bool:
        """Whether the numbers are known to be in the follow-up's unit."""
        return self.kind != "numbers"

    def describe(self, what: str) -> str:
        return f"{what}, {self.text!r}," if self.text else what


def resolve_time(time: Any, frame: pd.DataFrame, what: str, unit: Unit = None) -> Floats:
    """One time for each row of the frame, by default in the frame's own unit. It may share memory with the input."""
    return read_time(time, frame, what, unit or unit_of(getattr(frame, "_declared_scales", ()))).times


def read_time(time: Any, frame: pd.DataFrame, what: str, unit: Unit) -> Reading:
    """As `resolve_time`, with what the time was made from."""
    if not isinstance(time, str) or time in frame.columns:
        if isinstance(time, np.timedelta64):  # pandas cannot repeat one in months or years.
            time = as_series(time).iloc[0]
        column = per_row(time, frame, what)
        times, kind = as_times(column, what, unit), kind_of(column)
        name = column.name if isinstance(column.name, str) else ""
        if name and kind == "numbers" and not isinstance(time, str) and _was_computed(column, times, frame):
            name = ""
        return Reading(times, kind, name)
    if re.fullmatch(_DATE, time.strip()):  # A date, not a subtraction.
        return Reading(np.full(len(frame), as_times(time, what, unit)[0]), "dates", time)
    if re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d{4}/\d\d?/\d\d?", time.strip()):
        raise LexisError(f"{what} is {time!r}, which looks like a date. Write it as 2001-03-14.")
    if re.fullmatch(r"[^\W\d][\w ]*", time) or closest(time, frame.columns, cutoff=1) is not None:
        raise unknown("column", time, frame.columns, f"for {what}")
    tree = parse_expression(time)
    return Reading(np.broadcast_to(_evaluate(tree, frame, what, unit), len(frame)), _kind(tree, frame), time)


def _was_computed(column: pd.Series, times: Floats, frame: pd.DataFrame) -> bool:
    """pandas keeps the name in `data["days"] / 365.25`, where it no longer tells the unit."""
    if column.name in frame.columns:
        return not column.equals(frame[column.name])
    return bool((times[np.isfinite(times)] % 1).any())


def _kind(node: ast.expr, frame: pd.DataFrame) -> str:
    """What an expression gives. A product or a quotient may be in any unit, and so counts as numbers."""
    if name := column_name(node, frame.columns):
        return kind_of(frame[name])
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        kinds = [_kind(node.left, frame), _kind(node.right, frame)]
        return "dates" if kinds.count("dates") == 1 else "numbers" if set(kinds) == {"numbers"} else "spans"
    return "numbers"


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
            _refuse_days(node, frame, what, unit)
            if unit == NOT_YEARS and isinstance(node.op, ast.Mult):  # The years are converted by hand.
                unit = None
            return _OPERATORS[type(op)](_evaluate(left, frame, what, unit), _evaluate(right, frame, what, unit))
    raise LexisError(
        f"Cannot compute {ast.unparse(node)!r} for {what}: a time may hold columns, numbers and + - * /. "
        "Compute anything else first, and pass the array."
    )


def _refuse_days(node: ast.BinOp, frame: pd.DataFrame, what: str, unit: Unit) -> None:
    """R counts days in arithmetic on dates, and here they are in the follow-up's unit already."""

    def has_dates(side: ast.expr) -> bool:
        names = (column_name(part, frame.columns) for part in ast.walk(side))
        return any(kind_of(frame[name]) != "numbers" for name in names if name in frame.columns)

    sides = [node.left, node.right]
    if has_dates(node.left) == has_dates(node.right):
        return
    with np.errstate(all="ignore"):
        amounts = np.abs(np.atleast_1d(_evaluate(sides[has_dates(node.left)], frame, what, None)))
    amounts = amounts[np.isfinite(amounts)]
    in_years = days_in(unit) == DAYS_PER_YEAR
    if isinstance(node.op, ast.Div) and len(amounts) and has_dates(node.left):
        if 360 <= amounts.min() <= amounts.max() <= 366:
            already = "decimal years" if in_years else f"in {unit}"
            raise LexisError(f"In {what}, dates are {already} already. Leave out the division by {amounts[0]:g}.")
        if (28 <= amounts.min() <= amounts.max() <= 31) or (amounts == 7).all():
            warn(
                f"In {what}, dates are in {'years' if in_years else unit} already, and are divided by {amounts[0]:g} "
                "as if they were days. Leave that out, and give Lexis time_unit='months' or 'weeks'."
            )
    if not in_years:
        if (
            isinstance(node.op, ast.Sub)
            and _kind(node, frame) == "dates"
            and len(amounts)
            and 1800 < np.median(amounts) < 2100
        ):
            warn(
                f"In {what}, {ast.unparse(node)} mixes dates in {unit} with what look like calendar years. "
                "Give dates for both."
            )
        return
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
