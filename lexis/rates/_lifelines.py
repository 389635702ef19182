"""Fits of the lifelines package as rates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_frame, as_list, require_columns
from lexis._support.errors import LexisError, warn
from lexis._support.types import Floats
from lexis.fit._provenance import Provenance
from lexis.fit._result import Estimates, Goodness
from lexis.fit._risk_sets import find_risk_sets
from lexis.fit._tracing import trace_columns
from lexis.fit.cox._fit import CoxFit
from lexis.fit.cox._problem import CoxProblem
from lexis.followup._scales import NOT_YEARS
from lexis.followup._units import names_other_unit
from lexis.formula._design import Design, Part, Term
from lexis.formula._expression import Expression
from lexis.formula._factor import Factor
from lexis.formula._functions import caller_variables
from lexis.formula._rows import Rows
from lexis.frame._groups import find_groups
from lexis.frame._lexis import Lexis
from lexis.frame._plausible import OLDEST
from lexis.rates._foreign import identity_of, relearn, trace_plain
from lexis.rates._interface import BaseRate, as_rate
from lexis.rates._lifelines_parametric import Parametric
from lexis.rates._parametric import weibull
from lexis.rates._table import piecewise


def from_lifelines(fitter: Any, *, time_scale: str, data: pd.DataFrame | None = None) -> Any:
    """A fitted lifelines model as a rate on `time_scale`.

    A Cox model becomes a `CoxFit`. Its baseline hazard is computed anew from `data`, with Efron's rule
    for ties, because lifelines' own ignores delayed entry and, for time-varying fits, weights and strata.
    Robust standard errors are kept. A parametric model needs no data. The result holds no person's
    record, and does not change when the fitter is used again.

    Parameters
    ----------
    fitter : CoxPHFitter, CoxTimeVaryingFitter or a parametric fitter
    time_scale : str
        The scale that the fit's durations are measured on.
    data : DataFrame, optional
        What the model was fitted to. A Cox model does without only if it has no delayed entry, strata,
        formula or time-varying covariates; its curves then have no standard errors.
    """
    if not type(fitter).__module__.startswith("lifelines.") and not hasattr(fitter, "_fitted_parameter_names"):
        raise LexisError(f"from_lifelines takes a fitted lifelines model, not {type(fitter).__name__}.")
    model, kind = getattr(fitter, "_model", fitter), type(fitter).__name__
    if not hasattr(model, "event_observed") and not hasattr(model, "params_"):
        raise LexisError(f"The {kind} has not been fitted yet.")
    if type(model).__name__ in ("SemiParametricPHFitter", "CoxTimeVaryingFitter"):
        fit = _cox_without_data(model, time_scale) if data is None else _cox(model, time_scale, as_frame(data, "data"))
        fit._identity = identity_of(model, model.params_)
        durations = getattr(model, "stop_col", None) or model.duration_col
        if fit._time_unit is None and (names_other_unit(durations) or np.ptp(fit._baseline.times) > OLDEST):
            fit._design = replace(fit._design, unit=NOT_YEARS)
        return fit
    if not hasattr(model, "_hazard"):
        raise LexisError(f"A {kind} gives no rate. Use a Cox or parametric fitter, or coxph_lexis(L, '1').")
    rate = _parametric(model, kind, time_scale)
    vars(rate)["was_estimated"] = True
    return rate


def _parametric(model: Any, kind: str, time_scale: str) -> BaseRate:
    if kind == "ExponentialFitter":
        return as_rate(1 / model.lambda_)
    if kind == "WeibullFitter":
        return weibull(model.rho_, model.lambda_, time_scale=time_scale)
    if kind == "PiecewiseExponentialFitter":
        return piecewise(
            [0, *model.breakpoints[: len(model.params_) - 1]], 1 / model.params_.to_numpy(), time_scale=time_scale
        )
    return Parametric(model, time_scale)


def _plain_design(model: Any, covariance: Floats) -> tuple[Design, Estimates]:
    """The design of a fit whose coefficients belong to numeric columns as they are."""
    names = model.params_.index.tolist()
    factors = tuple(Factor(Expression(str(name), "x0", (name,), (name,), {})) for name in names)
    terms = tuple(Term(str(name), (Part(k),), (str(name),)) for k, name in enumerate(names))
    params = np.array(model.params_, dtype=float)
    estimates = Estimates(params, covariance, np.ones(len(names), dtype=bool), np.zeros((len(names), 0)), True)
    return Design(" + ".join(map(str, names)) or "1", factors, terms), estimates


def _goodness(model: Any) -> Goodness:
    llf, events = float(model.log_likelihood_), float(np.sum(model.event_observed))
    return Goodness(len(model.event_observed), events, llf, -2 * llf, len(model.params_))


def _cox(model: Any, time_scale: str, data: pd.DataFrame) -> CoxFit:
    varying = hasattr(model, "stop_col")
    start, stop = (model.start_col, model.stop_col) if varying else (model.entry_col, model.duration_col)
    strata, frame = as_list(model.strata), pd.DataFrame(data).reset_index(drop=True)
    named = [name for name in (start, stop, model.event_col, model.weights_col) if name is not None]
    named += as_list(getattr(model, "cluster_col", None))
    require_columns(frame, named + strata, "in data, which the lifelines fit used")
    exit = as_floats(frame[stop], stop)
    entry = np.full(len(frame), -1e-6) if start is None else as_floats(frame[start], start)
    event = np.ones(len(frame), bool) if model.event_col is None else frame[model.event_col].to_numpy(dtype=bool)
    weights = None if model.weights_col is None else as_floats(frame[model.weights_col], "The weights")
    require_columns(frame, model.params_.index if model.formula is None else [], "in data")
    matrix = model.regressors.transform_df(frame)["beta_"][model.params_.index].to_numpy(dtype=float)
    seen = (
        [model.start_stop_and_events[name] for name in ("start", "stop")]
        if varying
        else [model.entries, model.durations]
    )
    theirs = [len(seen[1]), np.sum(model.event_observed), 0 if start is None else seen[0].sum(), seen[1].sum()]
    ours = [len(frame), event.sum(), 0 if start is None else entry.sum(), exit.sum()]
    if not np.allclose([*ours, *matrix.mean(axis=0)], [*theirs, *model._norm_mean], rtol=1e-7):
        raise LexisError("data is not what the lifelines model was fitted to: its times, events or covariates differ.")

    groups = find_groups(frame, strata)
    risk_sets = find_risk_sets(entry, exit, event, groups.codes)
    covariance = np.array(model.variance_matrix_, dtype=float)
    if _is_robust(model):
        plain, own = _plain_design(model, covariance)
        problem = CoxProblem(plain, Rows(pd.DataFrame(matrix, columns=model.params_.index)), risk_sets, event, weights)
        cluster = np.arange(len(frame)) if model.cluster_col is None else pd.factorize(frame[model.cluster_col])[0]
        covariance = _robust(model, covariance @ problem.score_products(own.coefficients, True, cluster) @ covariance)
    if model.formula is None:
        design, estimates = _plain_design(model, covariance)
    else:
        design, estimates = _formula_design(model, frame, matrix, covariance)
    baseline = CoxProblem(design, Rows(frame), risk_sets, event, weights).baseline(estimates.coefficients, efron=True)
    fit = CoxFit(design, estimates, (), _goodness(model), time_scale, groups.keys, baseline)
    columns, entry = [*design.columns, *strata], np.zeros(len(frame)) if start is None else entry
    fit._provenance = _provenance(model, data, columns, time_scale, entry, exit)
    return fit


def _provenance(
    model: Any, data: pd.DataFrame, columns: list[str], time_scale: str, entry: Floats, exit: Floats
) -> Provenance:
    rows = np.arange(len(data))
    if isinstance(data, Lexis) and time_scale in data.time_scales and np.allclose(data[time_scale], entry):
        return trace_columns(data, rows, columns, time_scale=time_scale)
    for name in (getattr(model, "id_col", None), "lex_id", getattr(model, "cluster_col", None)):
        if name in data.columns and np.ptp(entry) > 0:
            return trace_plain(data, rows, columns, data[name], exit - entry, (time_scale, entry))
    return Provenance() if hasattr(model, "stop_col") else Provenance(fixed=tuple(columns))


def _is_robust(model: Any) -> bool:
    return bool(len(model.params_) and (model.robust or getattr(model, "cluster_col", None)))


def _robust(model: Any, sandwich: Floats) -> Floats:
    """lifelines keeps its robust standard errors alone, so their correlations are those of our own sandwich."""
    ratios = model.standard_errors_.to_numpy() / np.sqrt(np.diag(sandwich))
    if abs(ratios[worst := np.argmax(np.abs(np.log(ratios)))] - 1) > 0.1:
        warn(
            f"lifelines' robust standard error of {model.params_.index[worst]}, which is kept, is {ratios[worst]:.2f} "
            "times the right one, because it ignores delayed entry and ties. Use coxph_lexis with robust=True."
        )
    return sandwich * np.outer(ratios, ratios)


def _formula_design(model: Any, frame: pd.DataFrame, matrix: Floats, covariance: Floats) -> tuple[Design, Estimates]:
    params = model.params_.to_numpy()
    found = relearn(f"1 + {model.formula}", Rows(frame), caller_variables(), matrix, params, covariance)
    if found is None:
        raise LexisError(
            f"lexis cannot rebuild the lifelines formula {model.formula!r}. "
            "Compute its columns first and fit without a formula, or use coxph_lexis."
        )
    design, own = found
    first = int(design.names[0] == "Intercept")  # The baseline takes up the constant.
    kept = own.kept[first:]
    estimates = Estimates(
        own.coefficients[first:], own.covariance[first:, first:], kept, np.zeros((len(kept), 0)), True
    )
    return Design(model.formula, design.factors, design.terms[first:]), estimates


def _cox_without_data(model: Any, time_scale: str) -> CoxFit:
    causes = {
        "time-varying covariates": hasattr(model, "stop_col"),
        "delayed entry": getattr(model, "entry_col", None) is not None,
        "strata": bool(as_list(model.strata)),
        "a formula": model.formula is not None,
        "a repeated index": not model.event_observed.index.is_unique,
    }
    for cause, applies in causes.items():
        if applies:
            raise LexisError(f"The baseline of a lifelines Cox model with {cause} needs data=, the frame of the fit.")
    # The risks that lifelines kept serve as an offset in a model without covariates.
    kept = model._predicted_partial_hazards_
    risk = Factor(Expression("risk", "x0", ("risk",), ("risk",), {}))
    frame = pd.DataFrame({"risk": np.log(kept["P"].to_numpy()) + float(model._norm_mean @ model.params_)})
    event = kept["E"].to_numpy(dtype=bool)
    risk_sets = find_risk_sets(np.full(len(kept), -1e-6), kept["T"].to_numpy(dtype=float), event)
    problem = CoxProblem(Design("1", (risk,), (), (0,)), Rows(frame), risk_sets, event, np.array(kept["W"], float))
    baseline = problem.baseline(np.zeros(0), efron=True)
    baseline = replace(baseline, means=np.full((len(baseline.times), len(model.params_)), np.nan))
    covariance = np.array(model.variance_matrix_, dtype=float)
    if _is_robust(model):
        ratios = model.standard_errors_.to_numpy() / np.sqrt(np.diag(covariance))
        covariance = covariance * np.outer(ratios, ratios)
        if len(ratios) > 1:
            warn(
                "lifelines keeps its robust standard errors but not their correlations, so contrasts of several "
                "coefficients will have wrong intervals. Give data=, the frame of the fit."
            )
    design, estimates = _plain_design(model, covariance)
    fit = CoxFit(design, estimates, (), _goodness(model), time_scale, pd.DataFrame(index=[0]), baseline)
    fit._provenance = Provenance(fixed=design.columns)
    return fit
