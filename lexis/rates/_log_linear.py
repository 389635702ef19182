"""Compile a linear predictor: sort its terms into those fixed within a state, and those of one scale or two."""

from __future__ import annotations

import ast
from functools import partial

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.types import Floats, Integers
from lexis.formula._design import Design, Part, product
from lexis.formula._expression import Expression, Spline, drift
from lexis.formula._factor import plain_column
from lexis.formula._rows import Rows
from lexis.rates._compiled import Component, Modifier, OfColumns
from lexis.rates._curves import Axis, of_one_scale, of_two_scales
from lexis.rates._interface import Ranges, RangesInState

Weighted = list[tuple[tuple[Part, ...], Floats]]
_NO_FRAME = pd.DataFrame()


def compile_predictor(design: Design, coefficients: Floats, constant: float, ranges: Ranges) -> Component | None:
    """The component exp(`constant` + predictor), or None if a term needs the general path."""
    moves = [drift(factor.expression, ranges) != 0 for factor in design.factors]
    known = {"lex_Cst": ranges.state} if isinstance(ranges, RangesInState) else {}
    fixed: Weighted = []
    plain: dict[tuple[str, ...], Weighted] = {}
    modified: list[tuple[tuple[str, ...], Weighted, Modifier | None]] = []
    for parts, own in design.weighted_terms(coefficients):
        moving = tuple(part for part in parts if moves[part.factor])
        read = {name for part in moving for name in design.factors[part.factor].expression.columns} - set(known)
        scales = tuple(name for name in ranges if name in read)
        if not parts:
            constant += own[0]
        elif not moving:
            fixed.append((parts, own))
        elif len(scales) < len(read) or len(scales) > 2:
            return None
        elif len(moving) == len(parts):
            plain.setdefault(scales, []).append((parts, own[:, None]))
        else:
            modified += [(scales, *curve) for curve in _modified_curves(design, parts, moving, own)]

    still = (factor.expression.columns for factor, moving in zip(design.factors, moves, strict=True) if not moving)
    columns = tuple(dict.fromkeys(name for names in still for name in names))
    component = Component(constant, (OfColumns(_level, design, fixed),) if fixed else (), columns=columns)
    for scales, terms, modifier in [*((scales, terms, None) for scales, terms in plain.items()), *modified]:
        expressions = [design.factors[part.factor].expression for parts, _ in terms for part in parts]
        axes = [_axis(scale, ranges, expressions) for scale in scales]
        along = partial(_along, design, scales, known, terms)
        try:
            with np.errstate(all="ignore"):
                if len(axes) == 1:
                    part = of_one_scale(along, axes[0], modifier)
                else:
                    part = of_two_scales(along, axes[0], axes[1], modifier)
        except LexisError:  # A level that the fit never saw: an error only if somebody gets there.
            return None
        if part is None:
            return None
        component = component.times(part)
    return component


def _axis(scale: str, ranges: Ranges, expressions: list[Expression]) -> Axis:
    own = [expression for expression in expressions if scale in expression.columns]
    return Axis(scale, *ranges[scale], _likely_breaks(own), not any(scale in expression.required for expression in own))


def _modified_curves(
    design: Design, parts: tuple[Part, ...], moving: tuple[Part, ...], coefficients: Floats
) -> list[tuple[Weighted, Modifier]]:
    """For an interaction with fixed factors: a curve for each numeric column, a function for each level."""
    categorical = tuple(part for part in parts if part not in moving and part.coding is not None)
    numeric = tuple(part for part in parts if part not in moving and part.coding is None)
    widths = [design.factors[p.factor].width if p.coding is None else p.coding.shape[1] for p in parts]
    tensor = coefficients.reshape(widths, order="F").transpose([parts.index(p) for p in moving + categorical + numeric])
    for axis, part in enumerate(categorical, len(moving)):
        tensor = np.moveaxis(np.tensordot(np.asarray(part.coding), tensor, (1, axis)), 0, axis)
    n_levels = int(np.prod(tensor.shape[len(moving) : len(moving) + len(categorical)]))
    tensor = tensor.reshape(int(np.prod(tensor.shape[: len(moving)])), n_levels, -1, order="F")
    return [
        ([(moving, tensor[:, :, k])], OfColumns(_modifier, design, categorical, numeric, k))
        for k in range(tensor.shape[2])
    ]


def _rows(design: Design, columns: dict[str, pd.Series]) -> Rows:
    """Rows whose columns are read already."""
    read = {name: plain_column(values, name, design.unit) for name, values in columns.items()}
    return Rows(_NO_FRAME, np.empty(len(next(iter(read.values()))), dtype=np.intp), design.unit, read)


def _level(design: Design, terms: Weighted, columns: dict[str, pd.Series]) -> Floats:
    return design.sum_of_terms(_rows(design, columns), terms)


def _modifier(
    design: Design, categorical: tuple[Part, ...], numeric: tuple[Part, ...], column: int, columns: dict[str, pd.Series]
) -> tuple[Integers, Floats]:
    rows = _rows(design, columns)
    values = design.evaluate(rows, (part.factor for part in categorical + numeric))
    weight = product(numeric, values)[column] * np.ones(len(rows))
    level = np.zeros(len(rows), dtype=np.intp)
    for part in reversed(categorical):
        weight[values[part.factor] < 0] = np.nan
        level = level * len(design.factors[part.factor].levels or ()) + np.maximum(values[part.factor], 0)
    return level, weight


def _along(
    design: Design, scales: tuple[str, ...], known: dict[str, pd.Categorical], terms: Weighted, *times: Floats
) -> Floats:
    factors = [part.factor for parts, _ in terms for part in parts]
    read = (name for name in known if any(name in design.factors[k].expression.columns for k in factors))
    columns = dict(zip(scales, times, strict=True)) | {name: known[name].repeat(len(times[0])) for name in read}
    values = design.evaluate(
        _rows(design, {name: pd.Series(values, copy=False) for name, values in columns.items()}), factors
    )
    return np.sum([product(parts, values).T @ weights for parts, weights in terms], axis=0)


def _likely_breaks(expressions: list[Expression]) -> Floats:
    """The knots, and every number in the code, such as the 65 of `Age > 65`."""
    found: list[object] = []
    for expression in expressions:
        found += [node.value for node in ast.walk(ast.parse(expression.code)) if isinstance(node, ast.Constant)]
        for value in expression.values.values():
            value = value.basis.breaks if isinstance(value, Spline) else value
            found += list(value) if isinstance(value, list | tuple | range) else [value]
    numbers = [np.ravel(value) for value in found if isinstance(value, int | float | np.number | np.ndarray)]
    return np.concatenate([[], *(values for values in numbers if values.dtype.kind in "fiu")])
