"""Many ratios with their intervals, one below the other."""

import re
from typing import Any

import numpy as np

from lexis._support.arguments import as_frame, require_columns
from lexis._support.style import axes, colors_for, log_axis


def forest(ratios: Any, *, sort: bool = True, ax: Any = None, xlabel: str = "Hazard ratio", log: bool = True) -> Any:
    """Draw ratios, such as those of ``ci_exp(fit, subset="department")``, with their intervals.

    The index labels the rows. A ratio whose interval holds 1 is grey. `sort` orders them by size.
    With ``log=False`` the rows are differences, on a plain axis and set against 0.
    """
    ratios, null = as_frame(ratios, "ratios"), int(log)
    require_columns(ratios, ["estimate", "lower", "upper"], "to plot")
    table = ratios.sort_values("estimate") if sort else ratios.iloc[::-1]
    many = len(table) > 30
    ax, place = axes(ax, (5, 1 + len(table) * (0.095 if many else 0.25))), np.arange(len(table))
    levels = [re.fullmatch(r"([^:]*)\[(?:T\.)?([^:]*)\]", str(label)) for label in table.index]
    terms = {match and match[1] for match in levels}
    one_term = len(terms) == 1 and None not in terms
    colors = np.where(
        (table["lower"] > null) | (table["upper"] < null), colors_for([0], None, lines=True)[0], "#999999"
    )
    ax.axvline(null, color="0.3", lw=0.8)
    ax.hlines(place, table["lower"], table["upper"], color=colors, lw=1)
    ax.scatter(table["estimate"], place, c=colors, s=7 if many else 22, zorder=3)
    labels = [match[2] if one_term and match else str(label) for match, label in zip(levels, table.index, strict=True)]
    ax.set_yticks(place, labels, fontsize=6 if many else None)
    ax.set(ylim=(-1, len(table)), xlabel=xlabel, ylabel=str(terms.pop()) if one_term else None)
    ax.tick_params(axis="y", length=0)
    if log:
        log_axis(ax, "x")
    return ax
