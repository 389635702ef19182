"""From a likelihood to estimates: with smooths or without, and with robust errors or without."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lexis._support.types import Floats, Integers
from lexis.fit._result import Estimates
from lexis.fit._sandwich import Freedom, sandwich, warn_of_few_clusters
from lexis.fit._smoothing import Smoothing, fit_smooths
from lexis.fit.poisson._likelihood import Problem, flag_boundary
from lexis.formula._penalties import has_smooths


@dataclass(frozen=True, eq=False)
class Solution:
    """The estimates, the value of `Problem.local` there, and the effective number of parameters."""

    estimates: Estimates
    value: float
    df: float
    smoothing: Smoothing | None
    robust: tuple[Floats, Freedom] | None


def solve(
    problem: Problem,
    what: str,
    *,
    bounded: bool,
    method: str | None = None,
    clusters: Integers | None = None,
    dispersion: float = 1.0,
    as_r: bool = True,
) -> Solution:
    """`bounded` says that the link lets a mean reach its limit. Only with a `method` are there smooths.

    Robust errors need the covariance at the maximum itself, and not `as_r` reports it.
    """
    design, smoothing, to_problem = problem.design, None, None
    if method is not None and has_smooths(design):
        given = (problem.local, problem.constant, problem.to_coefficients, problem.rank)
        found = fit_smooths(design, *given, method=method, dispersion=dispersion)
        optimum, to_coefficients, rank, df = found.optimum, found.to_coefficients, found.rank, found.df
        smoothing, to_problem = found.smoothing, found.to_problem
    else:
        optimum, to_coefficients, rank = problem.solve(as_r and clusters is None), problem.to_coefficients, problem.rank
        df = int(rank.kept.sum())
    if bounded:
        optimum = flag_boundary(optimum, to_problem)
    estimates, robust = Estimates.of(optimum, to_coefficients, rank, design.names, what), None
    if clusters is not None:
        warn_of_few_clusters(int(clusters.max()) + 1, df)
        axes = np.eye(len(optimum.point)) if to_problem is None else to_problem
        influence = to_coefficients @ optimum.covariance @ axes.T
        meat = problem.meat(axes @ optimum.point, clusters, influence)
        information = None if to_problem is None else optimum.local.information
        covariance = sandwich(optimum.covariance, axes.T @ meat.products @ axes, information)
        robust = to_coefficients @ covariance @ to_coefficients.T, meat.freedom(influence)
    return Solution(estimates, optimum.local.value, df, smoothing, robust)
