"""Each term's share of a fit, in a panel of its own."""

from __future__ import annotations

import ast
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list
from lexis._support.errors import LexisError, listed, unknown, warn
from lexis._support.style import fresh_colors, log_axis, panel_axes
from lexis._support.types import Floats
from lexis.fit._normal import normal_quantile, standard_errors
from lexis.fit._result import Fit
from lexis.fit._smooth_tests import is_penalised
from lexis.fit.continuous._fit import RateFit
from lexis.fit.panel._predictors import advanced
from lexis.fit.poisson._glm import PoissonFit
from lexis.formula._design import Term, product
from lexis.formula._expression import Spline
from lexis.formula._factor import Factor
from lexis.formula._penalties import Smooth, penalties_of
from lexis.formula._piecewise import Piecewise
from lexis.formula._rows import Rows
from lexis.frame._lexis import Lexis

_POINTS = 201


def terms(
    fit: Any, data: Any = None, *, which: Any = None, ax: Any = None, exp: bool | None = None, alpha: float = 0.05
) -> Any:
    """Draw each smooth and main effect with its interval, as mgcv's ``plot`` and R's ``termplot`` do.

    A smooth is drawn against its mean, a factor against its reference level, a spline against its first knot or
    `ref`, and any other number against the middle of its range. A smooth of two variables is drawn as contours.

    Parameters
    ----------
    fit : fitted model
    data : table, optional
        Gives the range of a covariate that is neither a time scale nor in a spline, and blanks out the parts
        of a surface that are far from any row.
    which : str or list, optional
        The terms whose labels hold one of these texts. By default all that can be drawn.
    ax : matplotlib axes, optional
        One for each panel.
    exp : bool, optional
        Draw ratios on a logarithmic axis, as is the default for a log or logit link.
    alpha : float
        One less the coverage.

    Returns
    -------
    The axes, or for several panels an array of them.

    Examples
    --------
    >>> table = {"age": range(40, 80), "deaths": range(10, 50), "years": 1000}
    >>> lx.plot.terms(lx.poisreg(table, "s(age)", events="deaths", time="years")).get_ylabel()
    'Rate ratio'
    """
    if not isinstance(fit, Fit):
        raise LexisError(f"terms draws an own fit, such as that of fit_rate, not {type(fit).__name__}.")
    link = getattr(fit, "_link", "log")
    exp = link in ("log", "logit") if exp is None else exp
    ratio = "Odds ratio" if link == "logit" else "Ratio of means" if hasattr(fit, "family") else "Hazard ratio"
    name = ("Rate ratio" if isinstance(fit, PoissonFit) else ratio) if exp else "Share of the linear predictor"
    artist = _Artist(fit, None if data is None else as_frame(data, "data"), exp, normal_quantile(alpha), name)
    panels = artist.panels()
    if which is not None:
        for text in as_list(which):
            if not any(text in label for label in panels):
                raise unknown("term like", text, panels)
        panels = {label: draw for label, draw in panels.items() if any(text in label for text in as_list(which))}
    drawn = {label: draw for label, draw in panels.items() if draw is not None}
    advice = "Give data= for the range of a covariate, and draw an interaction with plot.rates."
    if not drawn:
        raise LexisError(f"None of the terms can be drawn alone. {advice}")
    if len(drawn) < len(panels):
        warn(f"Left out {listed(label for label in panels if label not in drawn)}. {advice} which= chooses terms.")
    grid = panel_axes(ax, len(drawn), sharey=False)
    for own, (label, draw) in zip(grid, drawn.items(), strict=True):
        draw(own)
        own.set_title(label if len(label) < 36 else f"{label[:34]}…", fontsize="medium")
    return grid[0] if len(grid) == 1 else np.array(grid)


@dataclass(frozen=True)
class _Artist:
    fit: Fit
    data: pd.DataFrame | None
    exp: bool
    quantile: float
    name: str

    def panels(self) -> dict[str, Callable[[Any], None] | None]:
        """What draws each smooth and each other term; None where nothing can."""
        design = self.fit._design
        smooths = penalties_of(design).smooths if is_penalised(self.fit) else ()
        found = {smooth.label: self._of_smooth(smooth) for smooth in smooths}
        taken = {column for smooth in smooths for column in smooth.columns}
        for term, columns in zip(design.terms, design.slices, strict=True):
            if term.parts and columns.start not in taken:
                found[term.label] = self._of_term(term, columns) if len(term.parts) == 1 else None
        return found

    def _of_smooth(self, smooth: Smooth) -> Callable[[Any], None] | None:
        margins = [found for k in smooth.margins if (found := _spline_of(self.fit._design.factors[k]))]
        if len(margins) == 1:
            return self._of_spline(*margins[0], smooth.columns)
        return partial(self._surface, smooth, margins) if len(margins) == 2 else None

    def _of_spline(self, variable: str, basis: Piecewise, columns: Any) -> Callable[[Any], None]:
        x = np.linspace(basis.breaks[0], basis.breaks[-1], _POINTS)
        return partial(self._curve, variable, x, basis(x), columns)

    def _of_term(self, term: Term, columns: slice) -> Callable[[Any], None] | None:
        factor, coding = self.fit._design.factors[term.parts[0].factor], term.parts[0].coding
        if coding is not None:
            return partial(self._points, [str(level) for level in factor.levels or ()], coding, columns)
        if (spline := _spline_of(factor)) is not None:
            return self._of_spline(*spline, columns)
        name, *others = factor.expression.columns
        span = self.fit._provenance.spans.get(name)
        if self.data is not None and name in self.data.columns:
            values = Rows(self.data, None, self.fit._design.unit)(name)
            span = (values.min(), values.max()) if values.dtype.kind == "f" else None
        if others or span is None:
            return None
        x = np.linspace(*span, _POINTS)
        matrix = factor.evaluate(Rows(pd.DataFrame({name: x})))
        known = np.isfinite(matrix).all(axis=1)
        return partial(self._curve, name, x[known], matrix[known] - matrix[_POINTS // 2], columns)

    def _values(self, matrix: Floats, columns: Any) -> Floats:
        """The estimates, and below them their lower and upper limits."""
        estimates = self.fit._estimates
        values = matrix @ estimates.coefficients[columns]
        margin = self.quantile * standard_errors(matrix, estimates.covariance[columns][:, columns], values)
        values = np.array([values, values - margin, values + margin])
        return np.exp(np.clip(values, -100, 100)) if self.exp else values

    def _curve(self, variable: str, x: Floats, matrix: Floats, columns: Any, ax: Any) -> None:
        values, color = self._values(matrix, columns), fresh_colors(ax, [0], None)[0]
        ax.plot(x, values[0], color=color, lw=1.6)
        ax.fill_between(x, values[1], values[2], color=color, alpha=0.18, lw=0)
        ax.set_xlabel(variable)
        ax.margins(x=0)
        self._finish(ax)

    def _points(self, levels: list[str], coding: Floats, columns: slice, ax: Any) -> None:
        values, color, places = self._values(coding, columns), fresh_colors(ax, [0], None)[0], np.arange(len(levels))
        ax.plot(places, values[0], "o", color=color, markersize=5)
        ax.vlines(places, values[1], values[2], color=color, lw=1.4)
        ax.set_xticks(places, levels, rotation=90 if sum(map(len, levels)) > 28 else 0)
        ax.set_xlim(-0.6, len(levels) - 0.4)
        self._finish(ax)

    def _finish(self, ax: Any) -> None:
        ax.axhline(float(self.exp), color="0.6", lw=0.6, zorder=0)
        ax.set_ylabel(self.name)
        if self.exp:
            log_axis(ax, "y")

    def _surface(self, smooth: Smooth, margins: list[tuple[str, Piecewise]], ax: Any) -> None:
        from matplotlib.colors import CenteredNorm
        from matplotlib.ticker import LogLocator, MaxNLocator

        design, grids = self.fit._design, [np.linspace(basis.breaks[0], basis.breaks[-1], 61) for _, basis in margins]
        points = [np.ravel(values) for values in np.meshgrid(*grids)]
        values = {k: basis(x) for k, (_, basis), x in zip(smooth.margins, margins, points, strict=True)}
        height = np.zeros(len(points[0]))
        for term, columns in zip(design.terms, design.slices, strict=True):
            own = smooth.columns[(smooth.columns >= columns.start) & (smooth.columns < columns.stop)]
            if len(own):
                parts = [part for part in term.parts if part.factor in values]
                height += self.fit._estimates.coefficients[own] @ product(parts, values)
        shown = np.where(self._is_near_data(smooth, margins, points), height, np.nan).reshape(61, 61)
        filled = ax.contourf(*grids, shown, levels=14, cmap="RdBu_r", norm=CenteredNorm())
        bar = ax.figure.colorbar(filled, ax=ax, label=self.name)
        if self.exp:
            low, high = np.exp(filled.levels[[0, -1]])
            locator = LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)) if high > 5 * low else MaxNLocator(6)
            ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
            bar.set_ticks(np.log(ticks), labels=[f"{tick:g}" for tick in ticks])
        ax.set(xlabel=margins[0][0], ylabel=margins[1][0])

    def _is_near_data(self, smooth: Smooth, margins: list[tuple[str, Piecewise]], points: list[Floats]) -> Any:
        from scipy.spatial import KDTree

        if self.data is None:
            return True
        rows = Rows(self.data, np.arange(0, len(self.data), len(self.data) // 50_000 + 1))
        if isinstance(self.fit, RateFit) and isinstance(self.data, Lexis):  # The scales ran on within the records.
            along = np.outer(rows("lex_dur"), np.linspace(0, 1, 13))
            frame = pd.DataFrame({name: rows(name) for name in self.fit._design.columns if name in self.data.columns})
            rows = Rows(advanced(frame, self.data.time_scales, np.arange(len(rows)).repeat(13), along.ravel()))
        seen, wanted = [], []
        # A margin's last column is a straight line in its variable.
        for k, (_, basis), x in zip(smooth.margins, margins, points, strict=True):
            wanted.append(basis(x)[:, -1])
            seen.append(self.fit._design.evaluate(rows, [k])[k][:, -1])
        size, found = np.ptp(wanted, axis=1), np.transpose(seen)
        return KDTree(found[np.isfinite(found).all(axis=1)] / size).query(np.transpose(wanted) / size)[0] < 0.08


def _spline_of(factor: Factor) -> tuple[str, Piecewise] | None:
    """The variable as it was written, and the basis, if the factor is a spline."""
    expression = factor.expression
    call = ast.parse(expression.code, mode="eval").body
    spline = expression.values.get(getattr(call.func, "id", "")) if isinstance(call, ast.Call) else None
    if not isinstance(spline, Spline):
        return None
    written: Any = ast.parse(expression.text, mode="eval").body
    return ast.unparse(written.slice if isinstance(written, ast.Subscript) else written.args[0]), spline.basis
