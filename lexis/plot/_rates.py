"""A fit's rates along one of its columns."""

from typing import Any

import pandas as pd

from lexis._support.arguments import as_frame, as_list, require_columns
from lexis.fit.inference._rate_intervals import ci_pred
from lexis.plot._lines import curves


def rates(
    fit: Any, newdata: Any, *, x: str, by: Any = None, ax: Any = None, colors: Any = None, log: bool = True
) -> Any:
    """Draw a Poisson fit's rates along the column `x` of `newdata`, with shaded 95% intervals.

    `by` names the columns that tell the lines apart. The rate axis is logarithmic unless `log` is False.
    """
    frame = pd.DataFrame(as_frame(newdata, "newdata")).reset_index(drop=True)
    require_columns(frame, [x, *as_list(by)], "in newdata")
    table = pd.concat([frame[[x, *as_list(by)]], ci_pred(fit, frame)], axis=1)
    ax = curves(table, x=x, by=as_list(by), ax=ax, colors=colors, log=log)
    ax.set_ylabel("Rate" if fit._scale == 1 else f"Rate per {fit._scale:,.10g}")
    return ax
