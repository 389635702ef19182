"""The stored form of a Cox fit."""

import itertools

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis.fit._risk_sets import Coverage
from lexis.fit.cox._baseline import Baseline
from lexis.fit.cox._fit import CoxFit
from lexis.io.store._designs import Fields, floats, require
from lexis.io.store._shared import shared_fields, shared_from

_FEWEST_EVENTS, _MANY_TIMES = 5, 100


def cox_fields(fit: CoxFit) -> Fields:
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
    return {**shared_fields(fit), "time_scale": fit.time_scale, "strata": fit._strata, "baseline": baseline}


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


def cox_from(fields: Fields) -> CoxFit:
    shared, stored, strata = shared_from(fields), fields["baseline"], fields["strata"]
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
