"""The likelihood-ratio test of two nested fits, of which one or both have smooths or splines."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, listed, warn
from lexis.fit._result import Fit
from lexis.fit._smooth_tests import Approximation, Evidence, is_penalised, verdict
from lexis.formula._expression import Spline
from lexis.formula._penalties import Smooth, smooth_basis
from lexis.formula._rows import Rows

NOT_NESTED = "The fits are not nested: neither has more parameters and a likelihood at least as high."


def compare_smooth_fits(first: list[Fit], second: list[Fit]) -> pd.Series:
    """Smooths that both have are held at the larger fit's smoothness. The others are tested."""
    if [fit.nobs for fit in first] != [fit.nobs for fit in second]:
        raise LexisError("Fits with smooths are compared in pairs on the same rows. Compare these by their AIC.")
    smaller, larger = sorted((first, second), key=lambda side: np.sum([_size(fit) for fit in side], axis=0).tolist())
    parts = [_evidence(small, large) for small, large in zip(smaller, larger, strict=True)]
    if not any(part.df or len(part.scores) for part in parts):
        raise LexisError(NOT_NESTED)
    return verdict(parts)


def _size(fit: Fit) -> tuple[int, int]:
    """The numbers of smooths, and of unpenalised coefficients."""
    if not is_penalised(fit):
        return 0, int(fit._estimates.kept.sum())
    model = Approximation.of(fit)
    return len(model.penalties.smooths), int((model.kept & ~model.curved).sum())


def _evidence(small: Fit, large: Fit) -> Evidence:
    df = _size(large)[1] - _size(small)[1]
    if df < 0 or not set(small._design.columns) <= set(large._design.columns):
        raise LexisError(f"The fits are not nested: {small.formula!r} is no special case of {large.formula!r}.")
    if not is_penalised(small) and not is_penalised(large):
        return Evidence(2 * (large.llf - small.llf), df, np.empty(0), np.empty(0))
    inner = Approximation.of(small) if is_penalised(small) else None
    outer = Approximation.of(large) if is_penalised(large) else None
    shared = {smooth.label: smooth for smooth in inner.penalties.smooths} if inner else {}
    offered = {smooth.label: smooth for smooth in outer.penalties.smooths} if outer else {}
    if outer is None or shared.keys() - offered.keys():
        raise LexisError(
            f"The fits are not nested: {large.formula!r} lacks {listed(sorted(shared.keys() - offered.keys()))}. "
            "Add to the smaller formula, as in s(x) + s(x, by=group) or s(x) + s(y) + ti(x, y), or compare their AIC."
        )
    added = [smooth for label, smooth in offered.items() if label not in shared]
    _require_straight(small, large, added)
    tested, reference = outer.mask(added) & outer.curved, small.llf
    if inner is not None:
        weights = np.concatenate([outer.weights[list(offered[label].penalties)] for label in shared])
        order = [number for smooth in shared.values() for number in smooth.penalties]
        reference = inner.maximum(weights @ inner.penalties.diagonals[order], inner.kept)
    chisq = 2 * (outer.maximum(outer.penalty, outer.kept & ~tested) - reference)
    if not added and chisq < -0.1:
        raise LexisError(NOT_NESTED)
    return replace(outer.evidence(tested), chisq=chisq, df=df)


def _require_straight(small: Fit, large: Fit, added: list[Smooth]) -> None:
    """A smooth holds a straight line in its variable, but no other function of it."""
    known = {factor.expression.text for factor in large._design.factors}
    for margin in (large._design.factors[k] for smooth in added for k in smooth.margins):
        basis, columns = smooth_basis(margin), margin.expression.columns
        for factor in small._design.factors:
            if basis is None or factor.expression.text in known or set(factor.expression.columns) != set(columns):
                continue
            if factor.levels is None:
                values = np.random.default_rng(0).uniform(basis.breaks[0], basis.breaks[-1], (50, len(columns)))
                rows = Rows(pd.DataFrame(values, columns=list(columns)))
                both = np.column_stack([margin.evaluate(rows)[:, -1], factor.evaluate(rows)])
                both = both[np.isfinite(both).all(axis=1)]
                if len(both) < 3 or np.abs(np.corrcoef(both.T)).min() > 1 - 1e-9:
                    continue
            raise LexisError(
                f"The fits are not nested: {factor.expression.text} is no straight line in the variable of "
                f"{margin.expression.text}. Put it in both formulas, or compare their AIC."
            )


def warn_of_other_knots(small: Fit, large: Fit) -> None:
    """A spline with more knots holds another only if it has all of that one's."""
    for factor in (f for f in small._design.factors if f.levels is None and len(f.expression.columns) == 1):
        (name,) = factor.expression.columns
        offered = [other for other in large._design.factors if name in other.expression.columns]
        plain = [other.expression.values.get("v0") for other in offered if other.expression.code == "v0(x0)"]
        knots = np.concatenate([[], *(spline.basis.breaks for spline in plain if isinstance(spline, Spline))])
        if not len(knots) or any(other.levels is not None or len(other.expression.columns) > 1 for other in offered):
            continue
        rows = Rows(pd.DataFrame({name: np.linspace(knots.min(), knots.max(), 400)}))
        values = np.column_stack([np.ones(len(rows)), *(own.evaluate(rows) for own in (*offered, factor))])
        basis, curves = np.hsplit(values[np.isfinite(values).all(axis=1)], [-factor.width])
        missed = curves - basis @ np.linalg.lstsq(basis, curves, rcond=None)[0]
        if (missed.std(axis=0) > 1e-5 * curves.std(axis=0) + 1e-12 * np.abs(curves).max(axis=0)).any():
            warn(
                f"The fits are not nested: {factor.expression.text} is no special case of {large.formula!r}, so p is "
                "rough at best. Keep that term or its knots in the larger fit, or compare their AIC."
            )
