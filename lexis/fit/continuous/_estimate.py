"""The steps of a fit in continuous time: learn the formula, maximise, and put the result together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lexis._support.errors import listed, warn
from lexis._support.types import Floats
from lexis.fit._result import Estimates, Goodness
from lexis.fit._sandwich import Freedom, make_robust, sandwich, warn_of_few_clusters
from lexis.fit._tracing import warn_of_doubled_time
from lexis.fit.continuous._background import expected_events, warn_beyond_table
from lexis.fit.continuous._breaks import Breaks
from lexis.fit.continuous._census import Census
from lexis.fit.continuous._fit import RateFit
from lexis.fit.continuous._known import Known
from lexis.fit.continuous._likelihood import Likelihood
from lexis.fit.continuous._panels import Panels, panels_of
from lexis.fit.continuous._problem import RateProblem, Solution
from lexis.fit.continuous._quadrature import Quadrature, breaks_of
from lexis.fit.continuous._spread import Spread
from lexis.fit.continuous._switches import moves
from lexis.fit.parts._batch import Batch, Moments, at_middles
from lexis.fit.parts._clusters import cluster_products
from lexis.fit.parts._source import Source
from lexis.fit.parts._survey import plain_value, portable, survey
from lexis.fit.parts._zeroed import reading_zeros
from lexis.followup._scales import TOLERANCE
from lexis.formula._design import Design
from lexis.formula._expression import Expression
from lexis.formula._learn import learn_expressions


def estimate(
    source: Source,
    census: Census,
    formula: str,
    variables: Mapping[str, Any],
    scale: float,
    known: Known | None,
    robust: bool,
) -> RateFit:
    """Fit the formula to the records of the source, which `census` describes."""
    background, ratio = (known, None) if known is not None and known.adds else (None, known)
    if known is not None:
        census.require_scales([name for name in known.rate.required if name not in source.head.zeroed], known.argument)
        warn_beyond_table(source, census, known)
    design, complete, breaks = _learn(source, census, formula, variables, ratio)
    if complete is not source:
        source, census = complete, replace(Census.of(complete), spans=census.spans)
    still = tuple(k for k in design.offsets if not moves(design.factors[k].expression, census.spans))
    warn_of_doubled_time(replace(design, offsets=still), source.head.columns, source.head.duration)

    typical = census.typical
    quadrature = Quadrature.of(design, census.spans, ratio, -np.log(scale), typical, breaks)
    explained = 0.0 if background is None else source.total(expected_events(background, census.spans, typical).total)
    problem = RateProblem(
        Likelihood(quadrature, background), source, census, explained, census.dispersion if robust else 1.0
    )
    found = problem.solve()
    optimum, rank = found.optimum, found.rank
    df = (
        int(rank.kept.sum())
        if found.smoothing is None
        else float(np.sum(optimum.covariance * optimum.local.information))
    )
    if background is not None and optimum.runaway is not None:
        _warn_of_no_excess(problem, found, census.weighted_events, explained)
        estimates = Estimates.of(
            replace(optimum, runaway=None), found.to_coefficients, rank, design.names, source.subject
        )
        estimates = replace(estimates, converged=False)
    else:
        estimates = Estimates.of(optimum, found.to_coefficients, rank, design.names, source.subject)

    llf = float(optimum.local.value - explained)
    goodness = Goodness(census.records, float(census.weighted_events), llf, -2 * llf, df)
    fit = RateFit(design, estimates, source.transitions, goodness, scale, known)
    fit._smoothing = found.smoothing
    if robust:
        make_robust(fit, *_robust_covariance(problem, found, df))
    columns = [name for name in (known and known.rate.columns) or () if name in source.head.frame]
    fit._provenance = source.trace([*design.columns, *columns], continuous=True)
    for name, speed in fit._provenance.speeds.items():
        warn(
            f"The time scale {name!r} changes by {speed:.3g} in a unit of lex_dur, but the fit let it run at the pace "
            f"of lex_dur, so the rates are wrong. Keep it in that unit, and rescale it in the formula: I({name} / 10)."
        )
    return fit


def _learn(
    source: Source, census: Census, formula: str, variables: Mapping[str, Any], ratio: Known | None
) -> tuple[Design, Source, Breaks]:
    """The design, the records that have all its covariates, and its breaks."""
    head, spread = source.head, Spread(source)

    def sample(expression: Expression) -> Floats:
        found = spread(reading_zeros(expression, head))
        if np.isnan(found).all():
            census.require_scales(expression.columns, expression.text)
        return found

    parsed, expressions = learn_expressions(formula, head.columns, variables, sample)
    expressions = [reading_zeros(expression, head) for expression in expressions]
    for expression in expressions:
        census.require_scales(expression.required, expression.text)
    breaks = breaks_of([portable(expression) for expression in expressions], census.spans, ratio)
    moving = [expression for expression in expressions if moves(expression, head.scales)]
    numeric = [expression for expression in moving if plain_value(expression, at_middles(head))[0].ndim == 2]
    # The integration itself reports where a function of scales has no value.
    trusted = [expression for expression in numeric if set(expression.columns) <= set(head.scales)]
    readings = at_middles if len(numeric) == len(moving) else partial(_in_every_panel, breaks)
    return *survey(source, formula, parsed, expressions, readings, trusted), breaks


def _in_every_panel(breaks: Breaks, batch: Batch) -> Moments:
    """Moments that show each level which a factor takes in the records."""
    panels, every = Panels.joined(list(panels_of(batch, breaks))), np.arange(len(batch))
    inset = np.minimum(2 * TOLERANCE, batch.duration / 4)
    times = [(panels.low + panels.high) / 2, inset, batch.duration - inset]
    return Moments(batch, np.concatenate([panels.record, every, every]), np.concatenate(times))


def _robust_covariance(problem: RateProblem, found: Solution, parameters: float) -> tuple[Floats, Freedom]:
    optimum = found.optimum
    scores = partial(_weighted_scores, problem.likelihood, found.to_coefficients, optimum.point)
    influence = found.to_coefficients @ optimum.covariance
    meat = cluster_products(problem.source, scores, influence)
    warn_of_few_clusters(meat.count, parameters)
    robust = sandwich(optimum.covariance, meat.products, None if found.smoothing is None else optimum.local.information)
    return found.to_coefficients @ robust @ found.to_coefficients.T, meat.freedom(influence)


def _weighted_scores(likelihood: Likelihood, to_coefficients: Floats, point: Floats, batch: Batch) -> Floats:
    return batch.weighted(to_coefficients.T @ likelihood.scores(to_coefficients @ point, batch).T).T


def _warn_of_no_excess(problem: RateProblem, found: Solution, observed: float, expected: float) -> None:
    size = np.zeros(len(found.rank.kept))
    size[found.rank.kept] = np.linalg.norm(found.rank.triangle, axis=0)
    drift = (
        np.abs(found.to_coefficients @ np.clip(np.nan_to_num(np.asarray(found.optimum.runaway)), -1e50, 1e50)) * size
    )
    names = [name for name, own in zip(problem.design.names, drift, strict=True) if own >= 0.01 * drift.max()]
    warn(
        f"The excess rate of {problem.source.subject} tends to zero in some or all of the follow-up, so the fit did "
        f"not converge: {listed(names)} cannot be estimated. There are {observed:,.10g} events, and the background "
        f"alone expects {expected:,.1f}. Check its unit of time, simplify the formula, or use relative_to=."
    )
