"""Read the small Python expressions that users write about columns."""

import ast
import re
import unicodedata
from collections.abc import Collection

from lexis._support.errors import LexisError

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')""")
_ADVICE = {
    r"% ?in ?%": "Write R's x %in% c(1, 2) as x.isin([1, 2]).",
    r"\d\s*:\s*\d": "Write R's 3:8 as np.arange(3, 9).",
    r"\w\.\w+ ?=(?!=)": "Write R's Boundary.knots= as boundary_knots=, and include.lowest= as include_lowest=.",
    r"\bas ?\. ?factor\b": "Write R's as.factor(x) as factor(x).",
    r"\bas ?\. ?(numeric|integer)\b": "Write R's as.numeric(x) as x.astype(float).",
    r"\bis ?\. ?na\b": "Write R's is.na(x) as x.isna().",
    r"!(?!=)": "Write R's !x as ~x.",
    r"\w\$\w": "Write R's k$age as k['age'].",
    "": "Write a column name that holds spaces or signs as Q('name').",
}


def caret_as_power(text: str) -> str:
    """Read `^` as R does. Python would silently take it for exclusive or."""
    parts = _QUOTED.split(text)
    parts[::2] = [part.replace("^", "**") for part in parts[::2]]
    return "".join(parts)


def parse_expression(text: str) -> ast.expr:
    """The syntax tree of one expression."""
    try:
        return ast.parse(caret_as_power(text).strip(), mode="eval").body
    except SyntaxError as error:
        hint = next(advice for sign, advice in _ADVICE.items() if re.search(sign, text))
        raise LexisError(f"Cannot read {text!r}: {error.msg}. {hint}") from None


def dotted_name(node: ast.AST) -> str | None:
    """`a.b.c` as text, or None where the node is not such a chain."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute) and (stem := dotted_name(node.value)):
        return f"{stem}.{node.attr}"
    return None


def column_name(node: ast.AST, columns: Collection[str]) -> str | None:
    """The column that the node names: plainly, with dots (`t.Ins`), or as `Q("any name")`."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(quoted))]):
            return quoted
    name = dotted_name(node)
    if name is not None and name not in columns and not name.isascii():  # Python reads the micro sign as a mu.
        return next((column for column in columns if unicodedata.normalize("NFKC", str(column)) == name), None)
    return name if name is not None and name in columns else None
