"""The stored form of a fitted formula: its factors with their knots and levels, and its terms."""

import ast
import math
from typing import Any

import numpy as np

from lexis._support.errors import LexisError
from lexis.followup._units import DAYS_IN, NOT_YEARS
from lexis.formula._design import Design, Part, Term
from lexis.formula._expression import Expression, Spline, Transform
from lexis.formula._factor import Factor
from lexis.formula._functions import standard_names
from lexis.formula._piecewise import Piecewise
from lexis.io.store._allowed import FUNCTIONS, TRANSFORM_OPTIONS, TYPES, CheckedExpression, function_name

Fields = dict[str, Any]

_MAX_FACTORS, _MAX_DEGREE = 1000, 20
# A transform's name, to its stored fields, to the attributes that hold them in patsy.
_TRANSFORMS = {
    "center": {"count": "_count", "sum": "_sum"},
    "standardize": {"count": "current_n", "mean": "current_mean", "squares": "current_M2"},
    "poly": {"centres": "centres", "norms": "norms", "raw": "raw"},
    "bs": {"degree": "_degree", "knots": "_all_knots"},
    "cr": {"knots": "_all_knots", "constraints": "_constraints"},
    "cc": {"knots": "_all_knots", "constraints": "_constraints"},
}
# patsy holds these in extended precision, so each is stored as a float and its remainder.
_EXTENDED = ("sum", "mean", "squares")


def require(holds: Any, what: str) -> None:
    """Refuse a file whose parts do not fit each other: compiled code would not notice."""
    if not holds:
        raise ValueError(f"{what} do not match")


def floats(values: Any, *shape: int) -> np.ndarray:
    """A stored array of floats that has this shape. -1 stands for any length."""
    array = np.asarray(values, dtype=np.float64)
    fits = array.ndim == len(shape) and all(n in (-1, m) for n, m in zip(shape, array.shape, strict=True))
    require(fits, "the sizes of its arrays")
    return array


def design_fields(design: Design) -> Fields:
    """Refuses a design that could not be loaded again."""
    factors = [
        {**_expression_fields(f.expression), "levels": None if f.levels is None else list(f.levels), "width": f.width}
        for f in design.factors
    ]
    terms = [
        {"label": t.label, "names": list(t.names), "parts": [{"factor": p.factor, "coding": p.coding} for p in t.parts]}
        for t in design.terms
    ]
    return {
        "formula": design.formula,
        "factors": factors,
        "terms": terms,
        "offsets": list(design.offsets),
        "unit": design.unit,
    }


def design_from(fields: Fields) -> Design:
    """The design, with every expression checked."""
    if len(fields["factors"]) > _MAX_FACTORS:
        raise LexisError(f"A stored formula may have at most {_MAX_FACTORS:,} factors.")
    factors = tuple(
        Factor(_expression_from(f), None if f["levels"] is None else tuple(f["levels"]), int(f["width"]))
        for f in fields["factors"]
    )
    require(all(k in range(len(factors)) for k in fields["offsets"]), "the offsets and the factors")
    terms = tuple(_term_from(term, factors) for term in fields["terms"])
    unit = fields.get("unit")
    require(unit in (None, NOT_YEARS, *DAYS_IN), "the unit of time and the known ones")
    return Design(str(fields["formula"]), factors, terms, tuple(fields["offsets"]), unit)


def _term_from(fields: Fields, factors: tuple[Factor, ...]) -> Term:
    parts, widths = [], []
    for part in fields["parts"]:
        require(part["factor"] in range(len(factors)), "the terms and the factors")
        factor = factors[part["factor"]]
        coding = None if factor.levels is None else floats(part["coding"], len(factor.levels), -1)
        parts.append(Part(part["factor"], coding))
        widths.append(factor.width if coding is None else coding.shape[1])
    require(math.prod(widths) == len(fields["names"]), "a term's columns and their names")
    return Term(fields["label"], tuple(parts), tuple(fields["names"]))


def _expression_fields(expression: Expression) -> Fields:
    if "lex_id" in expression.columns:
        raise LexisError(f"The formula's term {expression.text!r} reads lex_id, and a stored model may name no person.")
    checked = _pruned(expression)
    return {
        "text": checked.text,
        "code": checked.code,
        "columns": list(checked.columns),
        "required": list(checked.required),
        "values": {name: _value_fields(value, checked.text) for name, value in checked.values.items()},
    }


def _pruned(expression: Expression) -> CheckedExpression:
    """Without the arguments that only the fit needed: contrasts and levels, and what placed the knots."""
    tree = ast.parse(expression.code, mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            function = expression.values[node.func.id]
            if function_name(function) in ("C", "factor", "relevel"):
                node.args, node.keywords = node.args[:1], []
            elif isinstance(function, Transform):
                node.keywords = [word for word in node.keywords if word.arg in [*TRANSFORM_OPTIONS.split(), None]]
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    values = {name: value for name, value in expression.values.items() if name in used}
    return CheckedExpression(expression.text, ast.unparse(tree), expression.columns, expression.required, values)


def _expression_from(fields: Fields) -> Expression:
    values = {name: _value_from(value) for name, value in fields["values"].items()}
    return CheckedExpression(
        fields["text"], fields["code"], tuple(fields["columns"]), tuple(fields["required"]), values
    )


def _transform_class(name: str) -> type:
    return standard_names()[name].__patsy_stateful_transform__


def _value_fields(value: Any, text: str) -> Fields:
    if isinstance(value, Spline):
        basis = value.basis
        return {"spline": {"knots": basis.breaks, "origins": basis.origins, "coefficients": basis.coefficients}}
    if isinstance(value, Transform):
        name = next((name for name in _TRANSFORMS if _transform_class(name) is value.kind), None)
        if name is None:
            raise LexisError(f"The transform {value.kind.__name__} in {text!r} is not allowed in a stored model.")
        state = {field: value.state[attribute] for field, attribute in _TRANSFORMS[name].items()}
        for field in state.keys() & _EXTENDED:
            state[field] = np.array([rounded := state[field].astype(float), state[field] - rounded], dtype=float)
        return {"transform": name, **state}
    if isinstance(value, type):
        return {"type": value.__name__}
    return {"function": name} if (name := function_name(value)) else {"constant": value}


def _value_from(fields: Fields) -> Any:
    match fields:
        case {"constant": value}:
            return value
        case {"spline": spline}:
            knots, origins = floats(spline["knots"], -1), floats(spline["origins"], -1)
            return Spline(Piecewise(knots, origins, floats(spline["coefficients"], -1, -1, 4)))
        case {"function": name} if name in FUNCTIONS:
            return FUNCTIONS[name][0]
        case {"type": name} if name in TYPES:
            return TYPES[name]
        case {"transform": name} if name in _TRANSFORMS:
            require(fields.get("degree", 0) in range(_MAX_DEGREE), "the degree and the knots of a spline")
            state = {field: fields[field] for field in _TRANSFORMS[name]}
            if name == "poly":
                state["centres"] = floats(state["centres"], -1)
                state["norms"] = floats(state["norms"], min(len(state["centres"]), _MAX_DEGREE) + 1)
            for field in state.keys() & _EXTENDED:
                state[field] = floats(state[field], 2, -1).astype(np.longdouble).sum(axis=0)
            return Transform(_transform_class(name), {_TRANSFORMS[name][field]: item for field, item in state.items()})
    named = fields.get("function") or fields.get("type") or fields.get("transform")
    raise LexisError(f"The formula calls {str(named)[:80]!r}, which is not allowed in a stored model.")
