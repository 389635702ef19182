"""The stored form of each class of fit. To add a class, write its two functions and list it in `FITS`."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis.fit._baseline import Baseline
from lexis.fit._cox_fit import CoxFit
from lexis.fit._glm import PoissonFit
from lexis.fit._poisson import LINKS
from lexis.fit._regression import _FAMILY_LINKS, GLMFit
from lexis.fit._result import Estimates, Fit, Goodness
from lexis.fit._risk_sets import Coverage
from lexis.formula._design import Design
from lexis.io._designs import Fields, design_fields, design_from, floats, require

_FEWEST_EVENTS, _MANY_TIMES = 5, 100


def _shared_fields(fit: Fit) -> Fields:
    estimates, goodness = fit._estimates, fit._goodness
    _refuse_values_by_row(fit._design, goodness.nobs)
    return {
        "design": design_fields(fit._design),
        "transitions": [list(pair) for pair in fit._transitions],
        "coefficients": estimates.coefficients,
        "covariance": estimates.covariance,
        "estimated": estimates.kept,
        "null_space": estimates.null_space,
        "converged": estimates.converged,
        "rows": goodness.nobs,
        "events": goodness.events,
        "log_likelihood": goodness.llf,
        "deviance": goodness.deviance,
        "parameters": goodness.df_model,
    }


def _shared_from(fields: Fields) -> tuple[Design, Estimates, tuple[Any, ...], Goodness]:
    design = design_from(fields["design"])
    width = len(design.names)
    estimates = Estimates(
        floats(fields["coefficients"], width),
        floats(fields["covariance"], width, width),
        floats(fields["estimated"], width).astype(bool),
        floats(fields["null_space"], width, -1),
        bool(fields["converged"]),
    )
    goodness = Goodness(*(fields[name] for name in ("rows", "events", "log_likelihood", "deviance", "parameters")))
    return design, estimates, tuple((origin, target) for origin, target in fields["transitions"]), goodness


def _refuse_values_by_row(design: Design, rows: int) -> None:
    for expression in (factor.expression for factor in design.factors):
        if rows > 20 and any(pd.api.types.is_list_like(v) and len(v) == rows for v in expression.values.values()):
            raise LexisError(
                f"The term {expression.text!r} holds a value for each row. Make that a column of the data."
            )


def _poisson_fields(fit: PoissonFit) -> Fields:
    return {**_shared_fields(fit), "link": fit._link, "scale": fit._scale}


def _poisson_from(fields: Fields) -> PoissonFit:
    require(fields["link"] in LINKS and fields["scale"] > 0, "a Poisson model and its link or scale")
    return PoissonFit(*_shared_from(fields), fields["link"], fields["scale"])


def _glm_fields(fit: GLMFit) -> Fields:
    own = {"response": fit.response, "family": fit.family, "link": fit.link, "dispersion": fit.dispersion}
    return _shared_fields(fit) | own


def _glm_from(fields: Fields) -> GLMFit:
    require(fields["link"] in _FAMILY_LINKS[fields["family"]], "the family and the link")
    design, estimates, _, goodness = _shared_from(fields)
    return GLMFit(design, estimates, goodness, *(fields[name] for name in ("response", "family", "link", "dispersion")))


def _cox_fields(fit: CoxFit) -> Fields:
    if "lex_id" in fit._strata.columns:
        raise LexisError("Its strata are lex_id, and a stored model may name no person.")
    base = fit._baseline
    means, mean_of = _pooled_means(base)
    baseline = {
        "times": base.times,
        "jumps": base.jumps,
        "variances": base.variances,
        "stratum_starts": base.bounds,
        "linear_predictor": base.level,
        "means": means,
        "mean_of_time": mean_of,
        "at_risk_from": base.coverage.starts,
        "at_risk_to": base.coverage.stops,
    }
    return {**_shared_fields(fit), "time_scale": fit.time_scale, "strata": fit._strata, "baseline": baseline}


def _pooled_means(base: Baseline) -> tuple[np.ndarray, np.ndarray]:
    """The risk sets' mean covariates over runs of several events; NaN in a stratum that has too few.

    Two successive means would give away the covariates of the person who left between them.
    """
    at_each_time = base.jumps**2 / base.variances
    if len(np.unique(base.times)) > _MANY_TIMES:  # Then little is lost by not trusting a count that weights inflate.
        at_each_time = np.ones(len(base.times))
    events = np.bincount(base.mean_of, at_each_time, len(base.means)).tolist()
    pools, sizes = np.zeros(len(events), dtype=np.intp), list[float]()
    edges = np.unique(np.append(base.mean_of, len(events))[base.bounds]).tolist()
    for first, last in itertools.pairwise(edges):
        left = sum(events[first:last])
        for k in range(first, last):
            if k == first or min(sizes[-1], left) > _FEWEST_EVENTS - 0.5:
                sizes.append(0.0)
            pools[k], sizes[-1], left = len(sizes) - 1, sizes[-1] + events[k], left - events[k]
    weights = np.bincount(base.mean_of, base.jumps, len(events))
    means = np.zeros((len(sizes), base.means.shape[1]))
    np.add.at(means, pools, base.means * (weights / np.bincount(pools, weights)[pools])[:, None])
    means[np.array(sizes) <= _FEWEST_EVENTS - 0.5] = np.nan
    return means, pools[base.mean_of]


def _cox_from(fields: Fields) -> CoxFit:
    shared, stored, strata = _shared_from(fields), fields["baseline"], fields["strata"]
    times, means = floats(stored["times"], -1), floats(stored["means"], -1, len(shared[0].names))
    jumps, variances, mean_of = (floats(stored[name], len(times)) for name in ("jumps", "variances", "mean_of_time"))
    bounds, starts = floats(stored["stratum_starts"], -1), floats(stored["at_risk_from"], -1)
    in_order = bounds[0] == 0 and bounds[-1] == len(times) and (np.diff(bounds) >= 0).all()
    require(
        in_order and isinstance(strata, pd.DataFrame) and len(bounds) <= len(strata) + 1, "the baseline and its strata"
    )
    require(
        np.isin(np.flatnonzero(~(np.diff(times) >= 0)) + 1, bounds).all(),
        "the order of the baseline's times and its strata",
    )
    require(((mean_of >= 0) & (mean_of < len(means)) & (jumps >= 0)).all(), "the baseline's jumps and means")
    coverage, level = Coverage(starts, floats(stored["at_risk_to"], len(starts))), float(stored["linear_predictor"])
    baseline = Baseline(
        times, bounds.astype(np.intp), jumps, variances, level, means, mean_of.astype(np.intp), coverage
    )
    return CoxFit(*shared, fields["time_scale"], strata, baseline)


# The stored name to the class, its fields, and the fit from those fields.
FITS: dict[str, tuple[type, Callable[[Any], Fields], Callable[[Fields], Any]]] = {
    "poisson": (PoissonFit, _poisson_fields, _poisson_from),
    "glm": (GLMFit, _glm_fields, _glm_from),
    "cox": (CoxFit, _cox_fields, _cox_from),
}
