"""The terms of a formula, in R's order."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from lexis._support.errors import LexisError
from lexis._support.syntax import caret_as_power


@dataclass(frozen=True)
class Terms:
    """`terms` index `factors`, which are texts in the order of their first mention.

    `sources` has the code of those factors whose text is only a label. `multipliers` are the `by` of smooths.
    """

    factors: tuple[str, ...]
    terms: tuple[tuple[int, ...], ...]
    offsets: tuple[int, ...]
    intercept: bool
    sources: dict[str, str] = field(default_factory=dict)
    multipliers: tuple[int, ...] = ()


def parse_formula(formula: str) -> Terms:
    """Expand the right-hand side with patsy, then order it as R does: main effects first."""
    import patsy
    from patsy.parse_formula import parse_formula as parse_tree

    if not isinstance(formula, str) or not formula.strip(" ~\n"):
        raise LexisError(f"The formula must be text such as 'Age + sex', or '1' for a constant, not {formula!r}.")
    text = caret_as_power(formula.replace("\n", " ").strip())
    try:
        tree = parse_tree(text)
        description = patsy.ModelDesc.from_formula(text)
    except patsy.PatsyError as error:
        raise LexisError(f"Cannot read the formula: {error}") from None
    if description.lhs_termlist:
        cox = " This model has no baseline hazard, so add a term in the time scale, or use coxph_lexis."
        raise LexisError(
            f"Leave out the left-hand side of {formula!r}: the events come from from_ and to."
            + (cox if text.startswith("Surv(") else "")
        )

    terms = [[factor.code for factor in term.factors] for term in description.rhs_termlist if term.factors]
    used = {code for term in terms for code in term}
    factors = tuple(code for code in dict.fromkeys(_mentions(tree)) if code in used)
    indexed = [tuple(sorted(factors.index(code) for code in term)) for term in terms]
    offsets = tuple(k for k, code in enumerate(factors) if code.startswith("offset("))
    if any(len(term) > 1 and set(term) & set(offsets) for term in indexed):
        raise LexisError("An offset cannot be part of an interaction.")
    ordered = sorted((term for term in indexed if term[0] not in offsets), key=len)
    return Terms(factors, tuple(ordered), offsets, patsy.INTERCEPT in description.rhs_termlist)


def _mentions(node: Any) -> list[str]:
    from patsy.tokens import normalize_token_spacing

    if node.type == "PYTHON_EXPR":
        return [normalize_token_spacing(node.token.extra)]
    found = [code for argument in node.args for code in _mentions(argument)]
    if node.type == "**" and len(found) == 1:
        power = f"{found[0]}**{node.args[1].token.extra}"
        raise LexisError(f"In a formula {power} means just {found[0]}. Write I({power}) for the power.")
    return found
