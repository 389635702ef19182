"""One factor of a formula, cut loose from the caller's scope so that it can be stored and sent."""

from __future__ import annotations

import ast
import copy
import functools
import inspect
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, unknown
from lexis._support.syntax import column_name, dotted_name, parse_expression
from lexis.followup._units import Unit
from lexis.formula._dates import constant_in_unit
from lexis.formula._functions import look_up
from lexis.formula._piecewise import Piecewise
from lexis.formula._r_terms import cut, cut_breaks
from lexis.formula._rounding import columns_in, compared, settled, without_flicker
from lexis.formula._smooth_bases import SMOOTHS
from lexis.formula._smooth_syntax import WHERE_SMOOTHS_WORK
from lexis.formula._splines import SPLINES, Ns, ns, spline_input

Column = Callable[[str], pd.Series]

# A column that only these functions receive may be missing: the user has said what happens then.
_HANDLE_MISSING = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "nan_to_num"}
_CHOOSE = {"where", "ifelse"}
_LOGICAL = (ast.BitAnd, ast.BitOr, ast.Invert)


@dataclass(frozen=True, eq=False)
class Expression:
    """Code in which `x0, x1, ...` stand for `columns` and every other name is a key of `values`.

    A row is missing where one of the `required` columns is, as in R.
    """

    text: str
    code: str
    columns: tuple[str, ...]
    required: tuple[str, ...]
    values: dict[str, Any]

    def evaluate(self, column: Column) -> Any:
        """The value for the rows that `column` serves."""
        return _run(self.text, self.code, self.columns, self.values, column)


Sample = Callable[[Expression], Any]


@dataclass(frozen=True, eq=False)
class Spline:
    """A spline whose basis was learnt from the data of the fit."""

    basis: Piecewise

    def __call__(self, x: Any) -> Any:
        return self.basis(spline_input(x))


@dataclass(frozen=True, eq=False)
class Transform:
    """One of patsy's stateful transforms, such as `center`, with what it learnt."""

    kind: type
    state: dict[str, Any]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        transform = self.kind()
        vars(transform).update(self.state)
        return transform.transform(*args, **kwargs)


def learn_expression(
    text: str,
    names: pd.Index,
    column: Column,
    variables: Mapping[str, Any],
    source: str | None = None,
    unit: Unit = None,
    sample: Sample | None = None,
) -> Expression:
    """Resolve the names in `source` or else `text`, copy the caller's values, and fit its splines to the data.

    With `sample`, splines and their kin learn from the values that it gives for an expression, not from the rows.
    """
    learner = _Learner(text, names, column, variables, unit)
    learner.sample = sample
    tree = parse_expression(source or text)
    if not learner.mentions_column(tree):
        if name := dotted_name(tree):
            raise unknown("column", name, names, "in the data")
        learner.constant(tree)
        raise LexisError(f"{text} uses no column of the data. Add its variable to the data as a column.")
    tree = learner.rewrite(tree)
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    # Columns that only served to place knots are not needed again.
    kept = {f"x{k}": name for k, name in enumerate(learner.columns) if f"x{k}" in used}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in kept:
            node.id = f"x{list(kept).index(node.id)}"
    columns = tuple(kept.values())
    required = tuple(name for name in columns if name in learner.required)
    values = {name: value for name, value in learner.values.items() if name in used}
    return Expression(text, ast.unparse(tree), columns, required, values)


class _Learner:
    def __init__(self, text: str, names: pd.Index, column: Column, variables: Mapping[str, Any], unit: Unit) -> None:
        self.text, self.names, self.column, self.variables, self.unit = text, names, column, variables, unit
        self.sample: Sample | None = None
        self.columns: list[str] = []
        self.required: set[str] = set()
        self.values: dict[str, Any] = {}

    def mentions_column(self, node: ast.AST) -> bool:
        if column_name(node, self.names) is not None:
            return True
        if isinstance(node, ast.Lambda):
            return False
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            children.remove(node.func)  # A column named C or I does not hide C() or I().
        return any(self.mentions_column(child) for child in children)

    def rewrite(self, node: Any, guarded: bool = False) -> Any:
        if (name := column_name(node, self.names)) is not None:
            return self._column(name, guarded)
        if isinstance(node, ast.Constant):
            return node
        if isinstance(node, ast.expr) and not isinstance(node, ast.Slice) and not self.mentions_column(node):
            return self._store(constant_in_unit(_copied(self.constant(node)), self.text, self.unit))
        if isinstance(node, ast.Call):
            return self._call(node, guarded)
        if isinstance(node, ast.Compare):
            return self._comparison(node, guarded)
        is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
        if is_sum and self._may_be_truth(node.left) and self._may_be_truth(node.right):
            # R counts truth values, where numpy's + would mean "or".
            node.left = ast.BinOp(ast.Constant(1), ast.Mult(), node.left)
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                setattr(node, field, [self.rewrite(item, guarded) for item in child])
            elif isinstance(child, ast.AST):
                setattr(node, field, self.rewrite(child, guarded))
        return node

    def constant(self, node: ast.expr, called: bool = False) -> Any:
        callees = {id(call.func) for call in ast.walk(node) if isinstance(call, ast.Call)}
        scope: dict[str, Any] = {}
        for name in ast.walk(node):
            if isinstance(name, ast.Name):
                is_called = id(name) in callees or (called and name is node)
                try:
                    scope[name.id] = look_up(name.id, self.variables, is_called)
                except KeyError:
                    continue  # Bound inside the expression, or reported below.
        try:
            return eval(compile(ast.Expression(node), "<formula>", "eval"), scope)
        except NameError as error:
            if called:
                hint = f" {WHERE_SMOOTHS_WORK}" if error.name in ("s", "ti") else ""
                raise LexisError(
                    f"There is no function {ast.unparse(node)!r}, which {self.text} calls.{hint}"
                ) from None
            if error.name in {getattr(call.func, "id", None) for call in ast.walk(node) if isinstance(call, ast.Call)}:
                hint = " Write R's seq(a, b, by) as np.arange(a, b + by / 2, by)." if error.name == "seq" else ""
                raise LexisError(f"There is no function {error.name!r}, which {self.text} calls.{hint}") from None
            raise unknown(
                "column or variable", dotted_name(node) or error.name, self.names, f"for {self.text}"
            ) from None
        except Exception as error:
            raise LexisError(f"Cannot evaluate {ast.unparse(node)} in {self.text}: {error}") from error

    def _may_be_truth(self, node: ast.AST) -> bool:
        if (name := column_name(node, self.names)) is not None:
            return name in self.names and self.column(name).dtype.kind == "b"
        return isinstance(node, ast.Compare | ast.Call) or isinstance(getattr(node, "op", None), _LOGICAL)

    def _comparison(self, node: ast.Compare, guarded: bool) -> ast.expr:
        sides = [node.left, *node.comparators]
        if any(isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr) for side in sides):
            raise LexisError(
                f"In {self.text}, & and | bind before a comparison, unlike in R. "
                "Put each comparison in brackets, as in (x == 1) & (y > 2)."
            )
        # Comparing a missing value gives False, so in a branch of ifelse it must be carried along.
        unfilled = _Learner(self.text, self.names, self.column, self.variables, self.unit)
        for side in copy.deepcopy(sides) if guarded else ():
            unfilled.rewrite(side)
        left, *others = (self.rewrite(side, guarded) for side in sides)
        result: ast.expr = ast.Compare(left, node.ops, others)
        for name in sorted(unfilled.required, key=str):
            if self.column(name).dtype.kind == "f":
                result = ast.BinOp(result, ast.Add(), ast.BinOp(ast.Constant(0), ast.Mult(), self._column(name, True)))
            else:
                self.required.add(name)
        return result

    def _column(self, name: str, guarded: bool) -> ast.Name:
        if name not in self.names:
            raise unknown("column", name, self.names, "in the data")
        if name not in self.columns:
            self.columns.append(name)
        if not guarded:
            self.required.add(name)
        return ast.Name(f"x{self.columns.index(name)}", ast.Load())

    def _store(self, value: Any) -> ast.Name:
        self.values[name := f"v{len(self.values)}"] = value
        return ast.Name(name, ast.Load())

    def _call(self, node: ast.Call, guarded: bool) -> ast.Call:
        label = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
        guarded |= label in _HANDLE_MISSING
        args = [self.rewrite(arg, guarded or (k > 0 and label in _CHOOSE)) for k, arg in enumerate(node.args)]
        keywords = [ast.keyword(keyword.arg, self.rewrite(keyword.value, guarded)) for keyword in node.keywords]
        if isinstance(node.func, ast.Attribute) and self.mentions_column(node.func.value):
            method = ast.Attribute(self.rewrite(node.func.value, guarded), node.func.attr, ast.Load())
            return ast.Call(method, args, keywords)
        function = self.constant(node.func, called=True)
        if label not in SMOOTHS and function is not cut and not hasattr(function, "__patsy_stateful_transform__"):
            return ast.Call(self._store(function), args, keywords)

        with_data = functools.partial(self._with_data, args, keywords)
        unread = [ast.List([], ast.Load()), *args[1:]]  # For what learns nothing from its variable.
        if function is cut:  # A number of intervals becomes their breaks, so that a prediction has the same.
            is_number = self._with_data(unread, keywords, lambda x, breaks, *_, **__: np.size(breaks) == 1)
            breaks = self._store(self._with_data(args if is_number else unread, keywords, cut_breaks))
            others = [keyword for keyword in keywords if keyword.arg != "breaks"]
            return ast.Call(self._store(cut), [*args[:1], breaks, *args[2:]], others)
        if label in SMOOTHS:
            return ast.Call(self._store(Spline(with_data(function))), args, [])
        if function in SPLINES:
            _check_spline_call(self.text, function, args, keywords)
            basis = self._with_data(
                unread if _is_fully_given(function, keywords) else args, keywords, SPLINES[function]
            )
            return ast.Call(self._store(Spline(basis)), args[:1], [])
        transform = function.__patsy_stateful_transform__()
        with_data(functools.partial(_memorize, transform))
        transform.memorize_finish()
        return ast.Call(self._store(Transform(type(transform), vars(transform))), args, keywords)

    def _with_data(self, args: list[ast.expr], keywords: list[ast.keyword], learn: Callable[..., Any]) -> Any:
        values, column, columns = self.values | {"learn": learn}, self.column, tuple(self.columns)
        if (sample := self.sample) is not None:

            def sampled(code: str) -> Any:
                return sample(Expression(self.text, code, columns, (), dict(self.values)))

            if any(word.arg == "detrend" and columns_in(word.value) for word in keywords):
                raise LexisError(f"In {self.text}, this fit cannot weight detrend by a column. Give detrend=True.")
            values |= {f"a{k}": sampled(ast.unparse(arg)) for k, arg in enumerate(args) if columns_in(arg)}
            args = [ast.Name(f"a{k}", ast.Load()) if f"a{k}" in values else arg for k, arg in enumerate(args)]
            values |= {name: pd.Series(sampled(name)) for word in keywords for name in columns_in(word.value)}
        code = ast.unparse(ast.Call(ast.Name("learn", ast.Load()), args, keywords))
        reads = self.sample is None and any(map(columns_in, [*args, *keywords]))
        return _run(self.text, code, columns if reads else (), values, column)


def _memorize(transform: Any, x: Any, *args: Any, **kwargs: Any) -> None:
    """One missing value must not make the mean, and so every row, missing."""
    if np.ndim(x) == 1 and not any(np.shape(other) == np.shape(x) for other in args):
        x = np.asarray(x)[~pd.isna(np.asarray(x))]
    transform.memorize_chunk(x, *args, **kwargs)


def _is_fully_given(function: Any, keywords: list[ast.keyword]) -> bool:
    """Whether a spline learns nothing from the data."""
    given = {keyword.arg for keyword in keywords}
    needed = {"knots"} if function is Ns else {"knots", "boundary_knots"}
    return function in SPLINES and needed <= given and "detrend" not in given


def _check_spline_call(text: str, spline: Any, args: list[Any], keywords: list[ast.keyword]) -> None:
    options = list(inspect.signature(spline).parameters)[1:]
    if len(args) != 1 and not (spline is ns and len(args) == 2):
        raise LexisError(f"In {text}, give the variable first and name the other arguments, as in knots=...")
    for keyword in keywords:
        if keyword.arg is not None and keyword.arg not in options:
            raise unknown("argument", keyword.arg, options, f"of {spline.__name__}")


def is_contrast(value: Any) -> bool:
    """Whether it is one of patsy's codings, which can be neither copied nor pickled."""
    return hasattr(value, "code_without_intercept") or hasattr(value, "column_suffixes")


def _copied(value: Any) -> Any:
    return value if callable(value) or inspect.ismodule(value) or is_contrast(value) else copy.deepcopy(value)


@functools.lru_cache(maxsize=1024)
def _compiled(code: str) -> CodeType:
    return compile(without_flicker(ast.parse(code, mode="eval")), "<formula>", "eval")


def _run(text: str, code: str, columns: tuple[str, ...], values: dict[str, Any], column: Column) -> Any:
    scope = {f"x{k}": column(name) for k, name in enumerate(columns)}
    try:
        with np.errstate(all="ignore"):
            return eval(_compiled(code), {**values, **scope, "settled": settled, "compared": compared})
    except LexisError as error:
        raise LexisError(f"In {text}: {error}") from None
    except Exception as error:
        raise LexisError(f"Cannot evaluate {text}: {error}") from error


def drift(expression: Expression, time_scales: Container[str]) -> float | None:
    """How fast the value changes as all time scales advance, or None if that is not constant.

    `Age - DMdur` does not drift, and so neither does any function of it.
    """

    def speed(node: ast.AST) -> float | None:
        if isinstance(node, ast.Name):
            return float(node.id[0] == "x" and expression.columns[int(node.id[1:])] in time_scales)
        speeds = [speed(child) for child in ast.iter_child_nodes(node)]
        if None in speeds:
            return None
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            left, right = speeds[0] or 0.0, speeds[2] or 0.0
            return left + right if isinstance(node.op, ast.Add) else left - right
        if isinstance(node, ast.Compare) and len(node.ops) == 1 and speeds[0] == speeds[2]:
            return 0.0
        return None if any(speeds) else 0.0

    return speed(ast.parse(expression.code, mode="eval").body)
