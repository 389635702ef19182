"""The expressions of `updates`. They come from stored files too, so they are interpreted and never run as code."""

from __future__ import annotations

import ast
import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, unknown
from lexis._support.syntax import column_name, dotted_name, parse_expression
from lexis.formula._functions import OWN

Column = Callable[[str], Any]
_Value = Callable[[Column], Any]


def _counting(function: np.ufunc) -> Callable[..., Any]:
    """Arithmetic in which truth values count as 0 and 1, and text is refused."""

    def number(value: Any) -> Any:
        value = np.asarray(value)
        if value.dtype.kind not in "biuf":
            raise TypeError("arithmetic needs numbers")
        return value.astype(np.float64 if value.dtype.kind == "f" else np.int64, copy=False)

    return lambda *values: function(*map(number, values))


def _both_or_either(function: np.ufunc) -> Callable[..., Any]:
    return lambda *values: functools.reduce(function, values)


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: _counting(np.add),
    ast.Sub: _counting(np.subtract),
    ast.Mult: _counting(np.multiply),
    ast.Div: _counting(np.true_divide),
    ast.FloorDiv: _counting(np.floor_divide),
    ast.Mod: _counting(np.mod),
    ast.Pow: _counting(np.float_power),
    ast.USub: _counting(np.negative),
    ast.UAdd: _counting(np.positive),
    **dict.fromkeys((ast.BitAnd, ast.And), _both_or_either(np.logical_and)),
    **dict.fromkeys((ast.BitOr, ast.Or), _both_or_either(np.logical_or)),
    ast.Invert: np.logical_not,
    ast.Not: np.logical_not,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
# Each may be written as f(x, ...), np.f(x, ...) or x.f(...).
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _counting(getattr(np, name)) for name in ("log2", "log10", "log1p", "exp", "sqrt", "floor", "ceil")},
    **dict.fromkeys(("min", "pmin", "minimum"), OWN["pmin"]),
    **dict.fromkeys(("max", "pmax", "maximum"), OWN["pmax"]),
    **dict.fromkeys(("ifelse", "where"), OWN["ifelse"]),
    "log": OWN["log"],
    "abs": _counting(np.abs),
    "clip": lambda values, low, high: np.clip(values, low, high),
    "isna": pd.isna,
    "notna": pd.notna,
    "isin": lambda values, among: pd.Series(values).isin(among).to_numpy(),
    "fillna": lambda values, other: np.where(pd.isna(values), other, values),
}
_CONSTANTS = {"TRUE": True, "FALSE": False, "np.nan": np.nan, "np.inf": np.inf}


class Calculation:
    """An expression of a person's `columns`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.columns: list[str] = []
        self._value = self._read(parse_expression(text))

    def __call__(self, column: Column) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._value(column)
        except LexisError:
            raise
        except (TypeError, ValueError, OverflowError) as error:
            raise LexisError(f"Cannot evaluate {self.text}: {error}.") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return Calculation, (self.text,)

    def _read(self, node: ast.expr) -> _Value:
        if (name := column_name(node, ()) or dotted_name(node)) is not None:
            if name in _CONSTANTS:
                return lambda _: _CONSTANTS[name]
            self.columns.append(name)
            return lambda column: column(name)
        match node:
            case ast.Constant(value=str() | int() | float() as value):
                return lambda _: value
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return self._applied(lambda *values: list(values), items)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [left, right])
            case ast.UnaryOp(op, operand):
                return self._applied(_OPERATORS[type(op)], [operand])
            case ast.BoolOp(op, values):
                return self._applied(_OPERATORS[type(op)], values)
            case ast.IfExp(test, yes, no):
                return self._applied(np.where, [test, yes, no])
            case ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                if not any(isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr) for side in (left, right)):
                    return self._applied(_OPERATORS[type(op)], [left, right])
            case ast.Call(ast.Name(id=label) | ast.Attribute(ast.Name(id="np"), label), args, []):
                return self._applied(self._function(label), args)
            case ast.Call(ast.Attribute(subject, label), args, []):
                return self._applied(self._function(label), [subject, *args])
        raise LexisError(
            f"Cannot read {ast.unparse(node)} in {self.text!r}. Use arithmetic, functions with unnamed arguments, "
            "and comparisons that each stand in brackets, as in (x > 1) & (y == 2)."
        )

    def _function(self, label: str) -> Callable[..., Any]:
        if label not in _FUNCTIONS:
            raise unknown("function", label, _FUNCTIONS, f"for {self.text!r}")
        return _FUNCTIONS[label]

    def _applied(self, function: Callable[..., Any], nodes: list[ast.expr]) -> _Value:
        parts = [self._read(node) for node in nodes]
        return lambda column: function(*(part(column) for part in parts))
