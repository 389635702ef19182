"""The stored forms of a Cox fit and its kin."""

import itertools

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis.fit._risk_sets import Coverage
from lexis.fit.cox._baseline import FEWEST_EVENTS, Baseline
from lexis.fit.cox._baseline_fit import BaselineFit
from lexis.fit.cox._clogit import ConditionalFit
from lexis.fit.cox._fine_gray import FineGrayFit
from lexis.fit.cox._fit import CoxFit
from lexis.fit.cox._recipe import GivenValues, Recipe
from lexis.io.store._designs import Fields, floats, require
from lexis.io.store._shared import shared_fields, shared_from

_MANY_TIMES = 100


def cox_fields(fit: BaselineFit) -> Fields:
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
        "step": base.step,
    }
    if (spans := base.by_stratum) is not None:
        baseline["at_risk_by_stratum"] = {"from": spans.starts, "to": spans.stops, "stratum": spans.strata}
    # True stands for an array, which is not stored.
    recipe = {name: isinstance(value, GivenValues) or value for name, value in vars(fit._recipe).items()}
    own = {"time_scale": fit.time_scale, "strata": fit._strata, "baseline": baseline, "recipe": recipe}
    return shared_fields(fit) | own


def _pooled_means(base: Baseline) -> tuple[np.ndarray, np.ndarray]:
    """The risk sets' mean covariates over runs of several events; NaN in a stratum that has too few.

    Two successive means would give away the covariates of the person who left between them.
    """
    at_each_time = base.jumps**2 / base.variances
    # With many times, little is lost by not trusting a count that weights inflate.
    if len(base.shown_times(np.arange(len(base.times)))) > _MANY_TIMES:
        at_each_time = np.ones(len(base.times)) if base.step is None else 1 / np.bincount(base.mean_of)[base.mean_of]
    events = np.bincount(base.mean_of, at_each_time, len(base.means)).tolist()
    pools, sizes = np.zeros(len(events), dtype=np.intp), list[float]()
    edges = np.unique(np.append(base.mean_of, len(events))[base.bounds]).tolist()
    for first, last in itertools.pairwise(edges):
        left = sum(events[first:last])
        for k in range(first, last):
            if k == first or min(sizes[-1], left) > FEWEST_EVENTS - 0.5:
                sizes.append(0.0)
            pools[k], sizes[-1], left = len(sizes) - 1, sizes[-1] + events[k], left - events[k]
    weights = np.bincount(base.mean_of, base.jumps, len(events))
    means = np.zeros((len(sizes), base.means.shape[1]))
    np.add.at(means, pools, base.means * (weights / np.bincount(pools, weights)[pools])[:, None])
    means[np.array(sizes) <= FEWEST_EVENTS - 0.5] = np.nan
    return means, pools[base.mean_of]


def cox_from(fields: Fields, kind: type[BaselineFit] = CoxFit) -> BaselineFit:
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
    by_stratum = _spans(stored["at_risk_by_stratum"], len(strata)) if "at_risk_by_stratum" in stored else None
    step = None if stored.get("step") is None else float(stored["step"])
    require(step is None or step > 0, "the baseline and its step")
    jumping = (times, bounds.astype(np.intp), jumps, variances, level, means, mean_of.astype(np.intp))
    fit = kind(*shared, fields["time_scale"], strata, Baseline(*jumping, coverage, by_stratum, step))
    if (recipe := fields.get("recipe")) is not None:
        weights, cluster = (GivenValues() if recipe[name] is True else recipe[name] for name in ("weights", "cluster"))
        origin = None if recipe["origin"] is None else float(recipe["origin"])
        fit._recipe = Recipe(
            recipe["ties"], bool(recipe["robust"]), weights, cluster, origin, bool(recipe.get("whole_stays"))
        )
    return fit


def _spans(stored: Fields, n_strata: int) -> Coverage:
    strata = floats(stored["stratum"], -1)
    in_order = (np.diff(strata) >= 0).all() and np.array_equal(np.unique(strata), np.arange(n_strata))
    require(in_order, "the strata and their times at risk")
    return Coverage(floats(stored["from"], len(strata)), floats(stored["to"], len(strata)), strata.astype(np.intp))


def fine_gray_from(fields: Fields) -> BaselineFit:
    return cox_from(fields, FineGrayFit)


def conditional_fields(fit: ConditionalFit) -> Fields:
    return shared_fields(fit) | {"sets": fit._sets}


def conditional_from(fields: Fields) -> ConditionalFit:
    return ConditionalFit(*shared_from(fields), int(fields["sets"]))
