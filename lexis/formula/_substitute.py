"""Let a design compute one of its columns from others."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from lexis.formula._design import Design
from lexis.formula._expression import Expression


def substituted(design: Design, name: str, weights: Mapping[str, float], constant: float = 0.0) -> Design:
    """The design with the column `name` replaced by `constant` plus a weighted sum of columns."""
    # Plain sums and differences, where possible: those are what `drift` can follow.
    parts = [(w, f"{{{k}}}" + f" * {abs(float(w))!r}" * (abs(w) != 1)) for k, w in enumerate(weights.values())]
    parts += [(constant, repr(abs(float(constant))))] if constant else []
    total = " ".join(f"{'-' if sign < 0 else '+'} {text}" for sign, text in parts).removeprefix("+ ")
    return _rewritten(design, name, lambda old: _with_code(old, name, total, list(weights)))


def held_at(design: Design, name: str, value: float) -> Design:
    """The design with a constant in place of the column, which still gives the number of rows."""
    return _rewritten(design, name, lambda old: _with_code(old, name, f"{{0}} - {{0}} + {float(value)!r}", [name]))


def zero_where_missing(design: Design, name: str) -> Design:
    """The design that reads ``name.fillna(0)`` in place of the column."""
    return _rewritten(design, name, lambda old: zero_filled(old, name))


def zero_filled(old: Expression, name: str) -> Expression:
    """The same for one expression."""
    required = tuple(column for column in old.required if column != name)
    return replace(_with_code(old, name, "{0}.fillna(0)", [name]), required=required)


def _rewritten(design: Design, name: str, rewrite: Callable[[Expression], Expression]) -> Design:
    factors = tuple(
        replace(factor, expression=rewrite(factor.expression)) if name in factor.expression.columns else factor
        for factor in design.factors
    )
    return replace(design, factors=factors)


def _with_code(old: Expression, name: str, template: str, sources: Sequence[str]) -> Expression:
    """In the template, {0}, {1}, ... stand for the columns `sources`."""

    def renamed(columns: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(new for column in columns for new in (sources if column == name else [column])))

    columns = renamed(old.columns)
    own = template.format(*(f"x{columns.index(source)}" for source in sources))

    class Renamer(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            if not re.fullmatch(r"x\d+", node.id):
                return node
            column = old.columns[int(node.id[1:])]
            return ast.parse(own if column == name else f"x{columns.index(column)}", mode="eval").body

    code = ast.unparse(Renamer().visit(ast.parse(old.code, mode="eval")))
    return replace(old, code=code, columns=columns, required=renamed(old.required))
