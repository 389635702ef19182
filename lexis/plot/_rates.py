"""A fit's rates along one of its columns."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, positive_number, require_columns
from lexis.fit.inference._rate_intervals import ci_pred
from lexis.fit.poisson._glm import PoissonFit
from lexis.plot._lines import curves


def rates(
    fit: Any,
    newdata: Any,
    *,
    x: str,
    by: Any = None,
    ax: Any = None,
    colors: Any = None,
    log: bool = True,
    label: str | None = None,
    per: float | None = None,
    steps: bool | None = None,
    bands: bool = True,
    panels: Any = None,
) -> Any:
    """Draw a fit's rates, or whatever else `ci_pred` gives for it, with shaded 95% intervals.

    Parameters
    ----------
    fit : fitted model
    newdata : table or dict
    x : str
        The column of `newdata` to draw along.
    by, panels : column name or list, optional
        The columns that tell the lines apart, and those that get a panel for each value.
    ax, colors, label, bands
        As in `curves`. Lines that are added to axes get colours of their own.
    log : bool
        A logarithmic axis.
    per : float, optional
        Rates per so many units of time, such as 1000. By default the fit's `scale`.
    steps : bool, optional
        Hold each rate until the next `x`, as is the default where the fit reads `x` only in bands.
    """
    frame = pd.DataFrame(as_frame(newdata, "newdata")).reset_index(drop=True)
    shown = list(dict.fromkeys([x, *as_list(by), *as_list(panels)]))
    require_columns(frame, shown, "in newdata")
    scale = getattr(fit, "_scale", 1)
    per = scale if per is None else positive_number(per, "per")
    table = pd.concat([frame[shown], ci_pred(fit, frame) * (per / scale)], axis=1)
    steps = _is_stepped(fit, x) if steps is None else steps
    options = {"colors": colors, "log": log, "label": label, "steps": steps, "bands": bands, "panels": panels}
    drawn = curves(table, x=x, by=as_list(by), ax=ax, **options)
    name = "Rate" if isinstance(fit, PoissonFit) else "Hazard ratio" if hasattr(fit, "time_scale") else "Mean"
    for own in np.ravel(drawn):
        own.set_xlabel(x)
        if own.get_ylabel():
            own.set_ylabel(name if per == 1 else f"{name} per {per:,.10g}")
    return drawn


def _is_stepped(fit: Any, x: str) -> bool:
    factors = [f for f in getattr(getattr(fit, "_design", None), "factors", ()) if x in f.expression.columns]
    is_whole = getattr(fit, "_given", None) is None  # A background rate may move smoothly.
    return (
        is_whole and bool(factors) and all(f.levels is not None or f"band({x}," in f.expression.text for f in factors)
    )
