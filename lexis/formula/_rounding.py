"""Keep rounding out of sums of columns.

`Age - DMdur` is constant for a person, but each time that both scales advance it gets another rounding error.
At a threshold, that error alone would move the person to and fro between two groups.
"""

from __future__ import annotations

import ast
import operator
from typing import Any

import numpy as np

_SUMS = {ast.Add: "add", ast.Sub: "sub"}
_PRODUCTS = {ast.Mult: "mul", ast.Div: "truediv"}
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}


def without_flicker(tree: ast.Expression) -> ast.Expression:
    """The code with `settled` for arithmetic, and `compared` for comparisons, that combine two or more columns."""
    return ast.fix_missing_locations(_Steadier().visit(tree))


def columns_in(node: ast.AST) -> set[str]:
    """The names that stand for columns in a piece of an expression's code."""
    return {name.id for name in ast.walk(node) if isinstance(name, ast.Name) and name.id[0] == "x"}


def _call(function: str, operation: str, left: ast.expr, right: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), [ast.Constant(operation), left, right], [])


class _Steadier(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        sides, name = (node.left, node.right), (_SUMS | _PRODUCTS).get(type(node.op))
        goes_on = any(isinstance(side, ast.Call) and getattr(side.func, "id", "") == "settled" for side in sides)
        if name and (goes_on or (type(node.op) in _SUMS and all(map(columns_in, sides)) and len(columns_in(node)) > 1)):
            return _call("settled", name, *sides)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if len(node.ops) == 1 and type(node.ops[0]) in _COMPARISONS and len(columns_in(node)) > 1:
            return _call("compared", _COMPARISONS[type(node.ops[0])], node.left, node.comparators[0])
        return node


def _is_float(value: Any) -> bool:
    return isinstance(value, float | int) or getattr(value, "dtype", None) in (np.float64, np.int64)


def _noise(*values: Any) -> Any:
    """A bound on the rounding. Times inherit it from calendar years, so it shrinks only for very small numbers."""
    size = sum(np.abs(np.asarray(value)) for value in values)
    return np.minimum(1e-10, 1e-8 * size) + 1e-13 * size


def settled(operation: str, left: Any, right: Any) -> Any:
    """The result, made exactly a number of six decimals where only rounding parts it from one."""
    result = getattr(operator, operation)(left, right)
    if getattr(result, "dtype", None) != np.float64 or not (_is_float(left) and _is_float(right)):
        return result
    values = np.array(result)
    gaps = values * 1e6
    gaps -= np.rint(gaps)
    sizes = [np.asarray(side) for side in (left, right)] if operation in _SUMS.values() else [values]
    # Most rows are ruled out by one bound for all.
    largest = sum(max(np.fmax.reduce(size, None, initial=0), -np.fmin.reduce(size, None, initial=0)) for size in sizes)
    near = np.abs(gaps, out=gaps) < 2e6 * _noise(largest)
    if not near.any():
        return result
    close, noise = values[near], _noise(*(np.broadcast_to(size, values.shape)[near] for size in sizes))
    rounded = np.rint(close * 1e6) / 1e6
    values[near] = np.where(np.abs(close - rounded) < noise, rounded + 0.0, close)
    return type(result)(values, index=result.index, copy=False) if hasattr(result, "index") else values


def compared(operation: str, left: Any, right: Any) -> Any:
    """The comparison, in which numbers that differ by rounding alone are equal."""
    result = getattr(operator, operation)(left, right)
    if np.ndim(result) and _is_float(left) and _is_float(right):
        result[np.abs(np.asarray(left) - np.asarray(right)) < _noise(left, right)] = operation in ("le", "ge", "eq")
    return result
