"""The operations that a stored formula may use, and the check that it uses no other."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis.formula._expression import Column, Expression, Spline, Transform
from lexis.formula._functions import OWN

MAX_CHARACTERS, MAX_NODES, MAX_DEPTH, MAX_ITEMS = 2000, 400, 30, 2000

_UFUNCS = """log log2 log10 log1p exp exp2 expm1 sqrt cbrt square absolute sign floor ceil rint trunc sin cos tan tanh
    arctan isnan isfinite minimum maximum fmin fmax power logical_and logical_or logical_not"""

# A function's stored name to the function, the most arguments by position, and those by name.
FUNCTIONS: dict[str, tuple[Any, int, str]] = {
    **{name: (getattr(np, name), getattr(np, name).nin, "") for name in _UFUNCS.split()},
    **{name: (OWN[name], 1, "") for name in ("I", "C", "factor", "reduced", "relevel")},
    **{name: (OWN[name], 20, "") for name in ("pmin", "pmax")},
    "log_base": (OWN["log"], 2, "base"),
    "band": (OWN["band"], 2, "breaks"),
    "r_cut": (OWN["cut"], 5, "labels include_lowest right"),
    "ifelse": (OWN["ifelse"], 3, "yes no"),
    "abs": (abs, 1, ""),
    "where": (np.where, 3, ""),
    "clip": (np.clip, 3, "a_min a_max min max"),
    "round": (np.round, 2, "decimals"),
    "isin": (np.isin, 2, "invert"),
    "digitize": (np.digitize, 2, "bins right"),
    "interp": (np.interp, 3, "xp fp left right"),
    "nan_to_num": (np.nan_to_num, 1, "nan"),
    "isna": (pd.isna, 1, ""),
    "notna": (pd.notna, 1, ""),
    "cut": (pd.cut, 3, "bins right labels include_lowest precision ordered"),
    "Categorical": (pd.Categorical, 2, "categories ordered"),
}
TYPES = {kind.__name__: kind for kind in (bool, int, float, str)}
_METHODS: dict[str, tuple[int, str]] = {
    **dict.fromkeys(("isna", "notna", "isnull", "notnull", "abs", "to_numpy"), (0, "")),
    **dict.fromkeys(("eq", "ne", "lt", "le", "gt", "ge", "isin", "map", "astype"), (1, "")),
    "fillna": (1, "value"),
    "round": (1, "decimals"),
    "replace": (2, ""),
    "clip": (2, "lower upper"),
    "between": (3, "left right inclusive"),
    "where": (2, "other"),
    "mask": (2, "other"),
    **dict.fromkeys(("str.lower", "str.upper", "str.strip", "str.len"), (0, "")),
    **dict.fromkeys(("str.startswith", "str.endswith"), (1, "na")),
    "str.slice": (2, "start stop"),
}
_ATTRIBUTES = ("values", "cat.codes")
_DTYPES = re.compile(r"bool|str|category|(int|float)(32|64)?")
_GROWING = (ast.Mult, ast.Pow, ast.Mod)
_OPERATORS = (*_GROWING, ast.Add, ast.Sub, ast.Div, ast.FloorDiv, ast.BitAnd, ast.BitOr, ast.USub, ast.UAdd, ast.Invert)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
# What a fitted transform still reads of its arguments. The others served to place its knots.
TRANSFORM_OPTIONS = "include_intercept center rescale ddof"


def function_name(value: Any) -> str | None:
    """The stored name of an allowed function."""
    return next((name for name, (function, _, _) in FUNCTIONS.items() if function is value), None)


@dataclass(frozen=True, eq=False)
class CheckedExpression(Expression):
    """An expression that uses allowed operations alone. No other kind is made from a file."""

    def __post_init__(self) -> None:
        _Check(self).all()

    def evaluate(self, column: Column) -> Any:
        return self._guarded.evaluate(column)

    @cached_property
    def _guarded(self) -> Expression:
        """Whether a column holds text is known only now, and text times a number could fill the memory."""
        tree = ast.parse(self.code, mode="eval")
        for node in list(ast.walk(tree)):
            if isinstance(node, ast.BinOp) and isinstance(node.op, _GROWING):
                node.left, node.right = _guard(node.left), _guard(node.right)
            elif isinstance(node, ast.Call) and function_name(self.values.get(getattr(node.func, "id", ""))) in (
                "power",
                "square",
            ):
                node.args = [_guard(argument) for argument in node.args]
        plain = Expression(self.text, ast.unparse(tree), self.columns, self.required, self.values)
        return replace(plain, values={**self.values, "numbers": _numbers, "__builtins__": {}})


def _guard(node: ast.expr) -> ast.expr:
    return ast.Call(ast.Name("numbers", ast.Load()), [node], [])


def _numbers(value: Any) -> Any:
    dtype = value.dtype if hasattr(value, "dtype") else np.asarray(value).dtype
    if dtype.kind in "fiub":
        return value
    if dtype.kind != "O" or not hasattr(value, "astype") or pd.api.types.infer_dtype(value) == "string":
        raise LexisError("only numbers can be multiplied or raised to a power.")
    return value.astype(float)


class _Check:
    """Every operation must work on a column. The fit has computed all others, so a file has no use for them."""

    def __init__(self, expression: Expression) -> None:
        self.expression, self.values = expression, expression.values
        self.columns = {f"x{k}" for k in range(len(expression.columns))}

    def refusal(self, what: str) -> LexisError:
        return LexisError(
            f"The formula's term {self.expression.text[:80]!r} {what}, which is not allowed in a stored model. "
            "Compute it as a column of the data before the fit."
        )

    def all(self) -> None:
        code = self.expression.code
        if len(code) > MAX_CHARACTERS:
            raise self.refusal(f"is longer than {MAX_CHARACTERS:,} characters")
        try:
            tree = ast.parse(code, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.refusal("is no expression, or is nested too deeply") from None
        if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > MAX_NODES:
            raise self.refusal(f"has more than {MAX_NODES} parts")
        if stray := [name for name in self.values if not re.fullmatch(r"v\d+", name)]:
            raise self.refusal(f"has a value named {stray[0]!r}")
        self.on_column([tree], 0)

    def on_column(self, operands: list[ast.expr], depth: int) -> bool:
        if not any([self.reads_column(operand, depth + 1) for operand in operands]):  # noqa: C419 (check them all)
            raise self.refusal("computes on no column")
        return True

    def reads_column(self, node: ast.expr, depth: int) -> bool:
        if depth > MAX_DEPTH:
            raise self.refusal(f"is nested more than {MAX_DEPTH} deep")
        match node:
            case ast.Name(id=name) if name in self.columns:
                return True
            case ast.Name() | ast.Constant():
                self.constant(node)
                return False
            case ast.UnaryOp(op=op, operand=operand) if isinstance(op, _OPERATORS):
                return self.on_column([operand], depth)
            case ast.BinOp(left=left, op=op, right=right) if isinstance(op, _OPERATORS):
                return self.on_column([left, right], depth)
            case ast.Compare(left=left, ops=[op], comparators=[right]) if isinstance(op, _COMPARISONS):
                return self.on_column([left, right], depth)
            case ast.Attribute() if (chain := _attribute(node))[1] in _ATTRIBUTES:
                return self.on_column([chain[0]], depth)
            case ast.Attribute():
                raise self.refusal(f"uses .{_attribute(node)[1]}")
            case ast.Subscript(value=ast.Attribute(value=texts, attr="str"), slice=place):
                for end in [place.lower, place.upper, place.step] if isinstance(place, ast.Slice) else [place]:
                    if end is not None:
                        self.constant(end)
                return self.on_column([texts], depth)
            case ast.Call():
                return self.call(node, depth)
        raise self.refusal(f"uses {type(getattr(node, 'op', node)).__name__} in {ast.unparse(node)[:40]!r}")

    def call(self, node: ast.Call, depth: int) -> bool:
        arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
        function = self.values.get(getattr(node.func, "id", ""))
        if isinstance(node.func, ast.Attribute):
            receiver, name = _attribute(node.func)
            if name not in _METHODS:
                raise self.refusal(f"calls .{name}()")
            most, named = _METHODS[name]
            self.on_column([receiver], depth)
        elif isinstance(function, Spline | Transform):
            name, most, named = "a spline", *((1, "") if isinstance(function, Spline) else (4, TRANSFORM_OPTIONS))
        elif name := function_name(function) or "":
            most, named = FUNCTIONS[name][1:]
        else:
            raise self.refusal(f"calls {getattr(function, '__name__', None) or ast.unparse(node.func)[:40]}()")
        if len(node.args) > most:
            raise self.refusal(f"gives {name} {len(node.args)} arguments by position")
        for keyword in node.keywords:
            if keyword.arg not in named.split():
                raise self.refusal(f"gives {name} the argument {keyword.arg or '**'}")
        if name == "astype":
            return self.dtype(node.args)
        if name == "cut":  # A number of bins would depend on the other rows.
            bins = [*node.args[1:2], *(keyword.value for keyword in node.keywords if keyword.arg == "bins")]
            if not all(pd.api.types.is_list_like(self.constant(edges)) for edges in bins):
                raise self.refusal("cuts without a list of edges")
        if isinstance(node.func, ast.Name):
            return self.on_column(arguments, depth)
        for argument in arguments:
            self.reads_column(argument, depth + 1)
        return True

    def dtype(self, arguments: list[ast.expr]) -> bool:
        match arguments:
            case [ast.Constant(value=str(name))] if _DTYPES.fullmatch(name):
                return True
            case [ast.Name(id=name)] if any(self.values.get(name) is kind for kind in TYPES.values()):
                return True
        raise self.refusal("gives astype something other than bool, int, float, str or 'category'")

    def constant(self, node: ast.expr) -> Any:
        value: Any
        if isinstance(node, ast.Constant):
            value = node.value
        elif isinstance(node, ast.Name) and node.id in self.values:
            value = self.values[node.id]
        else:
            raise self.refusal(f"uses {ast.unparse(node)[:40]}")
        items = [value]
        if isinstance(value, Mapping | pd.Series):
            items = [part for pair in value.items() for part in pair]
        elif isinstance(value, list | tuple | range | set | frozenset | pd.Index) or getattr(value, "ndim", 0) == 1:
            items = list(value)
        if len(items) > MAX_ITEMS:
            raise self.refusal(f"holds more than {MAX_ITEMS:,} values")
        for item in items:
            if not isinstance(item, bool | int | float | str | np.number | np.bool_ | None):
                raise self.refusal(f"uses {getattr(item, '__name__', None) or f'a {type(item).__name__}'}")
            if (isinstance(item, str) and len(item) > MAX_CHARACTERS) or (isinstance(item, int) and abs(item) >= 2**63):
                raise self.refusal("holds an overlong value")
        return value


def _attribute(node: ast.Attribute) -> tuple[ast.expr, str]:
    """What the attribute belongs to, and its name, with pandas's `str.` or `cat.` before it."""
    if isinstance(node.value, ast.Attribute) and node.value.attr in ("str", "cat"):
        return node.value.value, f"{node.value.attr}.{node.attr}"
    return node.value, node.attr
