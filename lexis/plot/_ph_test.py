"""A Cox model's coefficients as functions of time."""

from typing import Any

import numpy as np

from lexis._support.arguments import as_list, whole_number
from lexis._support.errors import LexisError, unknown
from lexis._support.parallel import default_jobs
from lexis._support.style import colors_for, panel_axes
from lexis._support.types import Floats
from lexis.fit._normal import normal_quantile
from lexis.fit.cox._fit import CoxFit
from lexis.fit.cox._ph_test import transformed_times
from lexis.fit.cox._residuals import Refit
from lexis.formula._splines import Ns
from lexis.frame._lexis import Lexis

_MOST_POINTS = 3000


def ph_test(
    fit: CoxFit,
    L: Lexis,
    *,
    terms: Any = None,
    transform: Any = "km",
    df: int = 4,
    points: bool = True,
    alpha: float = 0.05,
    ax: Any = None,
    n_jobs: int | None = None,
) -> Any:
    """Draw each coefficient of a Cox model against time, as R's ``plot.cox.zph`` does.

    The points are the scaled Schoenfeld residuals, and the curve is a natural spline through them, with its
    interval. Under proportional hazards it stays near the dashed line, which is the fitted coefficient.

    Parameters
    ----------
    fit, L, transform, n_jobs
        As in `lexis.ph_test`. The axis is spaced by `transform`, and marked with the times themselves.
    terms : name or list, optional
        The terms or coefficients to draw, a panel for each coefficient; by default all.
    df : int
        The spline's degrees of freedom; 2 gives a straight line.
    points : bool
        Draw the residuals, or of very many an even sample.
    alpha : float
    ax : matplotlib axes, optional
        One for each panel.

    Returns
    -------
    The axes, or an array of them where there are several panels.

    Examples
    --------
    >>> L = lx.Lexis({"x": [3, 1, 2, 0, 2, 1]}, duration=[1, 2, 3, 4, 5, 6], exit_status=[1, 1, 1, 1, 0, 1])
    >>> lx.plot.ph_test(lx.coxph_lexis(L, "x"), L, df=2).get_title()
    'x'
    """
    with default_jobs(n_jobs):
        again = Refit.of(fit, L, "plot.ph_test", with_means=True)
        covariance = again.plain_covariance()
    columns, problem = _columns(fit, terms), again.problem
    times, residuals = again.schoenfeld(scaled=False)
    g, weight = transformed_times(again, transform)[problem.high[problem.event] - 1], problem.weight[problem.event]
    variances = weight.sum() * covariance
    values = residuals @ variances + fit._estimates.coefficients
    grid = np.linspace(g.min(), g.max(), 200)
    smoother, spread = _smoother(g, weight, grid, whole_number(df, "df", 2), fit._robust)
    shown = np.unique(np.linspace(0, len(g) - 1, _MOST_POINTS).astype(np.intp))
    panels, color = panel_axes(ax, len(columns), sharey=False), colors_for([None], None, lines=True)[0]
    for own, k in zip(panels, columns, strict=True):
        curve, margin = smoother(values[:, k]), normal_quantile(alpha) * spread * np.sqrt(variances[k, k])
        if points:
            own.scatter(g[shown], values[shown, k], s=7, color="0.45", alpha=0.5 if len(g) < 500 else 0.2, lw=0)
        own.plot(grid, curve, color=color, lw=1.8)
        own.fill_between(grid, curve - margin, curve + margin, color=color, alpha=0.18, lw=0)
        own.axhline(fit._estimates.coefficients[k], color="0.2", ls="--", lw=1)
        own.set(xlabel=fit.time_scale, ylabel="Log hazard ratio")
        own.set_title(fit._design.names[k], fontsize="medium", wrap=True)
        if transform != "identity":
            _mark_times(own, times, g)
    return panels[0] if len(panels) == 1 else np.array(panels)


def _columns(fit: CoxFit, terms: Any) -> list[int]:
    design, kept = fit._design, fit._estimates.kept
    known = {
        term.label: list(range(own.start, own.stop)) for term, own in zip(design.terms, design.slices, strict=True)
    }
    known |= {name: [k] for k, name in enumerate(design.names)}
    for name in as_list(terms):
        if name not in known:
            raise unknown("term", name, known)
    columns = [k for name in (design.names if terms is None else as_list(terms)) for k in known[name] if kept[k]]
    if not 0 < len(columns) <= 24:
        raise LexisError(f"There are {len(columns)} coefficients to draw. Choose from 1 to 24 with terms=.")
    return columns


def _smoother(g: Floats, weight: Floats, grid: Floats, df: int, sampled: bool) -> tuple[Any, Floats]:
    """The weighted spline fit as a function of the values, and its standard error where their variance is 1."""
    knots = np.unique(np.quantile(g, np.linspace(0, 1, df)))
    if len(knots) < 2:
        raise LexisError("All events are at one time, so there is no change with time to draw.")
    basis, at_grid = (np.column_stack([np.ones(len(x)), Ns(x, knots=knots)]) for x in (g, grid))
    to_curve = at_grid @ np.linalg.pinv((basis.T * weight) @ basis)
    middle = (basis.T * weight ** (2 if sampled else 1)) @ basis
    return lambda values: to_curve @ (basis.T @ (weight * values)), np.sqrt(
        ((to_curve @ middle) * to_curve).sum(axis=1)
    )


def _mark_times(ax: Any, times: Floats, g: Floats) -> None:
    """Ticks at round times that are about evenly spaced on the transformed axis."""
    order = np.argsort(g, kind="stable")
    marks = np.interp(np.linspace(g.min(), g.max(), 11)[1::2], g[order], times[order])
    gaps = np.abs(np.diff(marks))
    gaps = np.maximum(np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)), 1e-9)
    marks = np.unique([round(mark, -int(np.floor(np.log10(gap)))) for mark, gap in zip(marks, gaps, strict=True)])
    order = np.argsort(times, kind="stable")
    ax.set_xticks(np.interp(marks, times[order], g[order]), [f"{mark:g}" for mark in marks])
