"""Let a design compute one of its columns from others."""

import ast
import re
from collections.abc import Mapping
from dataclasses import replace

from lexis.formula._design import Design
from lexis.formula._expression import Expression


def substituted(design: Design, name: str, weights: Mapping[str, float], constant: float = 0.0) -> Design:
    """The design with the column `name` replaced by `constant` plus a weighted sum of columns."""
    factors = tuple(
        replace(factor, expression=_substituted(factor.expression, name, weights, constant))
        if name in factor.expression.columns
        else factor
        for factor in design.factors
    )
    return replace(design, factors=factors)


def _substituted(old: Expression, name: str, weights: Mapping[str, float], constant: float) -> Expression:
    def renamed(columns: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(new for column in columns for new in (weights if column == name else [column])))

    columns = renamed(old.columns)
    # Plain sums and differences, where possible: those are what `drift` can follow.
    parts = [(w, f"x{columns.index(c)}" + f" * {abs(float(w))!r}" * (abs(w) != 1)) for c, w in weights.items()]
    parts += [(constant, repr(abs(float(constant))))] if constant else []
    total = " ".join(f"{'-' if sign < 0 else '+'} {text}" for sign, text in parts).removeprefix("+ ")

    class Renamer(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            if not re.fullmatch(r"x\d+", node.id):
                return node
            column = old.columns[int(node.id[1:])]
            return ast.parse(total if column == name else f"x{columns.index(column)}", mode="eval").body

    code = ast.unparse(Renamer().visit(ast.parse(old.code, mode="eval")))
    return replace(old, code=code, columns=columns, required=renamed(old.required))
