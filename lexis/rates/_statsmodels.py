"""A statsmodels Poisson GLM as a rate.

Its formula is learnt again as an own design, and the coefficients are those that reproduce its fitted
values. So it compiles and pickles as an own fit does, and one that cannot be reproduced is refused.
"""

import re
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats
from lexis._support.errors import LexisError
from lexis.fit._result import Goodness
from lexis.fit._tracing import trace_columns
from lexis.fit.poisson._glm import PoissonFit
from lexis.followup._scales import NOT_YEARS
from lexis.followup._units import names_other_unit
from lexis.formula._functions import caller_variables
from lexis.formula._rows import Rows
from lexis.frame._lexis import Lexis
from lexis.rates._foreign import identity_of, relearn, trace_plain
from lexis.rates._statsmodels_time import WAY_OUT, log_time_unit


def is_statsmodels_result(value: Any) -> bool:
    """Whether it is one, without importing statsmodels."""
    return type(value).__module__.startswith("statsmodels.") and hasattr(value, "params")


def from_statsmodels(result: Any) -> PoissonFit:
    """The own fit that predicts the same rates, per unit of `lex_dur` or else of the exposure."""
    if (own := getattr(result, "_lexis_fit", None)) is not None:
        return own
    model = result.model
    family = getattr(model, "family", model)
    link = type(family.link).__name__.lower() if family is not model else "log"
    if type(family).__name__ != "Poisson" or link != "log":
        raise LexisError(
            f"A statsmodels model must be Poisson with the log link to serve as a rate, "
            f"not {type(family).__name__} with the {link} link. {WAY_OUT}"
        )
    _require_whole(result)
    formula, rows, variables = _specification(model)
    has_formula = rows.positions is not None
    numbers = np.asarray(model.exog), np.asarray(result.params), np.asarray(result.cov_params())
    found = relearn(formula, rows, variables, *numbers)
    if found is None and len(rows) < len(rows.frame):
        found = relearn(formula, rows, variables, *numbers, learn_on_all=True)
    if found is None or (has_formula and not _data_is_unchanged(result, rows)):
        raise LexisError(
            f"The statsmodels formula {formula.strip()!r} does not give its fitted values when lexis rebuilds it. "
            f"If the data or a variable such as the knots was changed after the fit, fit it again. {WAY_OUT}"
        )
    unit, risk_time = log_time_unit(model, rows if has_formula else None)
    design, estimates = found[0], replace(found[1], converged=getattr(result, "converged", True))
    design = replace(design, unit=NOT_YEARS) if names_other_unit(risk_time) and design.unit is None else design
    deviance = float(getattr(result, "deviance", np.nan))
    goodness = Goodness(len(rows), float(np.sum(model.endog)), float(result.llf), deviance, int(estimates.kept.sum()))
    fit = PoissonFit(design, estimates, (), goodness, "log", float(np.exp(-unit)))
    unwrapped = getattr(result, "_results", result)
    fit._identity = identity_of(unwrapped, unwrapped.params)
    if rows.positions is not None and isinstance(model.data.frame, Lexis):
        fit._provenance = trace_columns(model.data.frame, rows.positions, design.columns)
    elif rows.positions is not None and {"lex_id", "lex_dur"} <= set((frame := rows.frame).columns):
        duration = as_floats(frame["lex_dur"], "lex_dur")
        fit._provenance = trace_plain(frame, rows.positions, design.columns, frame["lex_id"], duration)
    return fit


def _require_whole(result: Any) -> None:
    if result.model.exog is None or result.model.endog is None:
        raise LexisError(
            "The statsmodels fit has lost its data to remove_data(), and with it the unit of its rates. "
            "Call lexis.rates.as_rate on the fit before that: the rate holds no person's data."
        )
    if not np.isfinite(np.asarray(result.params, dtype=float)).all():
        raise LexisError(
            "The statsmodels fit has coefficients that are NaN or infinite. Look for risk times that are 0 or "
            "missing. statsmodels 0.14.4 also gives NaN for a Series as exposure: pass it with .to_numpy()."
        )
    if not hasattr(result, "cov_params") or not hasattr(result, "llf"):
        raise LexisError(f"A statsmodels fit from fit_regularized has no covariance. {WAY_OUT}")


def _data_is_unchanged(result: Any, rows: Rows) -> bool:
    """A column that was shifted or recoded since would be learnt again without a trace, to other rates."""
    some = np.unique(np.linspace(0, len(rows) - 1, 2000).astype(np.intp))
    try:
        now = result.predict(rows.frame.take(np.asarray(rows.positions)[some]).reset_index(drop=True))
    except Exception:  # Such as a level that the fit never saw.
        return False
    then = np.exp(np.asarray(result.model.exog)[some] @ np.asarray(result.params))
    return np.shape(now) == then.shape and np.allclose(now, then, rtol=1e-6, atol=0)


def _specification(model: Any) -> tuple[str, Rows, Mapping[str, Any]]:
    """The right-hand side, the rows of the fit, and the variables that the formula saw."""
    data = model.data
    if isinstance(getattr(model, "formula", None), str):
        frame = pd.DataFrame(data.frame)
        kept = np.delete(np.arange(len(frame)), getattr(data, "missing_row_idx", None) or [])
        if len(kept) != len(model.exog):
            raise LexisError(f"The data of the statsmodels fit was changed after the fit. {WAY_OUT}")
        spec = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
        scopes = [info.state["eval_env"].namespace for info in getattr(spec, "factor_infos", {}).values()]
        seen = ChainMap(*scopes, dict(caller_variables()))  # patsy's scopes cannot list their names.
        variables = {name: seen[name] for name in re.findall(r"\w+", model.formula) if name in seen}
        return model.formula.split("~", 1)[-1], Rows(frame, kept), variables
    if not isinstance(data.orig_exog, pd.DataFrame):
        raise LexisError(f"The statsmodels fit has neither a formula nor named columns. {WAY_OUT}")
    frame = pd.DataFrame(model.exog, columns=[str(name) for name in data.orig_exog.columns])
    varying = [f"Q({name!r})" for name in frame.columns if not (frame[name] == 1).all()]
    return " + ".join(["1" if len(varying) < len(frame.columns) else "0", *varying]), Rows(frame), {}
