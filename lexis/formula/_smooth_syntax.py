"""Spell out smooths as ordinary terms, so that all that reads a design sees only splines of one variable.

``s(x, by=f)`` becomes ``f:s(x)``, and ``te(x, y)`` becomes its two margins and their product.
"""

from __future__ import annotations

import ast
import itertools
from dataclasses import replace

from lexis._support.errors import LexisError, unknown
from lexis._support.syntax import parse_expression
from lexis.formula._parse import Terms

_OPTIONS = {"s": ["k", "bs", "by", "knots"], "te": ["k", "bs", "by"], "ti": ["k", "bs", "by"]}
_PATSY_MARGINS = ("cr", "cc", "bs", "Ns", "ns")
WHERE_SMOOTHS_WORK = (
    "A smooth is a term of its own in fit_rate, gam_lexis or poisreg; elsewhere use a spline such as Ns."
)


def smooth_call(text: str) -> ast.Call | None:
    """The call, if the factor is a smooth. patsy's `te` of ready bases is none."""
    if not text.startswith(tuple(f"{name}(" for name in _OPTIONS)):
        return None
    call = parse_expression(text)
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        return None
    of_bases = any(isinstance(a, ast.Call) and getattr(a.func, "id", "") in _PATSY_MARGINS for a in call.args)
    return None if of_bases and call.func.id == "te" else call


def spell_out_smooths(parsed: Terms) -> Terms:
    """The terms with each smooth replaced by its parts."""
    if not any(map(smooth_call, parsed.factors)):
        return parsed
    factors = _Factors()
    pieces = [factors.pieces(text) for text in parsed.factors]
    terms = []
    for term in parsed.terms:
        if sum(smooth_call(parsed.factors[k]) is not None for k in term) > 1:
            label = ":".join(parsed.factors[k] for k in term)
            raise LexisError(f"The term {label} multiplies two smooths. Write te(x, y) for a smooth of both.")
        terms += [tuple(sorted(set().union(*choice))) for choice in itertools.product(*(pieces[k] for k in term))]
    return replace(
        parsed,
        factors=tuple(factors.texts),
        terms=tuple(sorted(dict.fromkeys(terms), key=len)),
        offsets=tuple(min(pieces[k][0]) for k in parsed.offsets),
        sources=factors.sources,
        multipliers=tuple(factors.multipliers),
    )


class _Factors:
    def __init__(self) -> None:
        self.texts: list[str] = []
        self.sources: dict[str, str] = {}
        self.multipliers: list[int] = []
        self._places: dict[str, int] = {}

    def pieces(self, text: str) -> list[set[int]]:
        """The products of factors that stand for this one."""
        call = smooth_call(text)
        if call is None:
            return [{self._place(text)}]
        kind = _checked_kind(text, call)
        by = {self._place(ast.unparse(word.value)) for word in call.keywords if word.arg == "by"}
        self.multipliers += by
        call.keywords = [word for word in call.keywords if word.arg != "by"]
        text, options = ast.unparse(call) if by else text, [ast.unparse(word) for word in call.keywords]
        variables = [ast.unparse(argument) for argument in call.args]
        if kind == "s":
            return [by | {self._place(text, f"_smooth_s({', '.join([*variables, *options])})")}]
        margins = [
            self._place(f"{text}[{x}]", f"_smooth_{kind}({', '.join([x, *options])}, margin=({k}, {len(variables)}))")
            for k, x in enumerate(variables)
        ]
        sizes = range(1 if kind == "te" else len(margins), len(margins) + 1)
        return [by | set(some) for size in sizes for some in itertools.combinations(margins, size)]

    def _place(self, text: str, source: str | None = None) -> int:
        key = ast.unparse(parse_expression(text))  # One factor, however it is spaced and quoted.
        if key not in self._places:
            self._places[key] = len(self.texts)
            self.texts.append(text)
            self.sources |= {text: source} if source else {}
        return self._places[key]


def _checked_kind(text: str, call: ast.Call) -> str:
    kind = ast.unparse(call.func)
    if kind == "s" and len(call.args) != 1:
        raise LexisError(f"In {text}, give one variable and name the other arguments. For two, write te(x, y).")
    if kind != "s" and len({ast.unparse(argument) for argument in call.args}) < max(len(call.args), 2):
        raise LexisError(f"{text} needs two or more different variables. For one, write s(x).")
    for word in call.keywords:
        if word.arg not in _OPTIONS[kind]:
            raise unknown("argument", word.arg, _OPTIONS[kind], f"of {kind}")
    return kind
