"""A statsmodels Poisson GLM as a rate.

Its formula is learnt again as an own design, and the coefficients are those that reproduce its fitted
values. So it compiles and pickles as an own fit does, and one that cannot be reproduced is refused.
"""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats
from lexis._support.errors import LexisError
from lexis.fit._result import Goodness
from lexis.fit.poisson._glm import PoissonFit
from lexis.formula._functions import caller_variables
from lexis.formula._rows import Rows
from lexis.rates._foreign import relearn

_WAY_OUT = "Fit it with glm_lexis, or wrap it in a function that returns the rate."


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
            f"not {type(family).__name__} with the {link} link. {_WAY_OUT}"
        )
    formula, rows, variables = _specification(model)
    unit = _log_time_unit(model, rows)
    covariance = np.asarray(result.cov_params())
    found = relearn(formula, rows, variables, np.asarray(model.exog), np.asarray(result.params), covariance)
    if found is None:
        raise LexisError(
            f"The statsmodels formula {formula!r} does not give its fitted values when lexis rebuilds it. "
            f"Was the data or a variable such as the knots changed after the fit? {_WAY_OUT}"
        )
    design, estimates = found[0], replace(found[1], converged=getattr(result, "converged", True))
    deviance = float(getattr(result, "deviance", np.nan))
    goodness = Goodness(len(rows), float(np.sum(model.endog)), float(result.llf), deviance, int(estimates.kept.sum()))
    return PoissonFit(design, estimates, (), goodness, "log", float(np.exp(-unit)))


def _specification(model: Any) -> tuple[str, Rows, Mapping[str, Any]]:
    """The right-hand side, the rows of the fit, and the variables that the formula saw."""
    data = model.data
    if isinstance(getattr(model, "formula", None), str):
        frame = pd.DataFrame(data.frame)
        kept = np.delete(np.arange(len(frame)), getattr(data, "missing_row_idx", None) or [])
        if len(kept) != len(model.exog):
            raise LexisError(f"The data of the statsmodels fit was changed after the fit. {_WAY_OUT}")
        spec = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
        scopes = [info.state["eval_env"].namespace for info in getattr(spec, "factor_infos", {}).values()]
        return model.formula.split("~", 1)[-1], Rows(frame, kept), ChainMap(*scopes, dict(caller_variables()))
    if not isinstance(data.orig_exog, pd.DataFrame):
        raise LexisError(f"The statsmodels fit has neither a formula nor named columns. {_WAY_OUT}")
    frame = pd.DataFrame(model.exog, columns=[str(name) for name in data.orig_exog.columns])
    varying = [f"Q({name!r})" for name in frame.columns if not (frame[name] == 1).all()]
    return " + ".join(["1" if len(varying) < len(frame.columns) else "0", *varying]), Rows(frame), {}


def _log_time_unit(model: Any, rows: Rows) -> float:
    """The constant by which the fit's offset exceeds log(lex_dur), as for an offset of log(lex_dur / 1000)."""
    parts = [part for name in ("offset", "exposure") if (part := getattr(model, name, None)) is not None]
    if not parts:
        raise LexisError("The statsmodels fit has no exposure or offset, so it predicts counts and not rates.")
    offset = np.sum(parts, axis=0)  # statsmodels keeps the exposure as its logarithm.
    if "lex_dur" in rows.frame.columns:
        excess = offset - np.log(as_floats(rows("lex_dur"), "lex_dur"))
    elif len(parts) == 2:
        excess = np.asarray(parts[0])
    else:  # A table: the risk time is the column that the offset is the log of, perhaps rescaled.
        columns = (as_floats(rows(name), name) for name in rows.frame.select_dtypes(["floating", "integer"]).columns)
        excesses = [offset - np.log(column) for column in columns if column.min() > 0 and np.ptp(column) > 0]
        return float(min((excess[0] for excess in excesses if np.ptp(excess) < 1e-8), key=abs, default=0.0))
    if not np.ptp(excess) < 1e-8:
        raise LexisError(
            "The offset of the statsmodels fit is not the log of the risk time, so its rate is unknown for new "
            f"persons. Use exposure=lex_dur, or offset=log(lex_dur). {_WAY_OUT}"
        )
    return float(excess[0])
