"""The numbers at risk, written under a plot of curves."""

from typing import Any

import numpy as np
import pandas as pd

from lexis.fit.product_limit._results import Estimate
from lexis.followup._units import finite_times

_MARK = "at risk"
# In points below the axes.
_TOP, _LINE = 44, 12.5


def draw_risk_table(ax: Any, estimate: Estimate, times: Any, lines: list[tuple[dict[Any, Any], str, Any]]) -> None:
    """A row for each line that has anybody at risk. A line is the values that choose its rows, a name and a colour."""
    low, high = ax.get_xlim()
    if times is True:
        times = [tick for tick in ax.get_xticks() if low - 1e-9 <= tick <= high + 1e-9]
    times = finite_times(times, "at_risk", estimate._unit)
    ax.set_xticks(times)
    counts, everybody = estimate.at_risk(times), estimate.at_risk()
    # Where the lines are some of the states, those at risk in the others matter as much.
    if "state" in counts.columns and not {values.get("state") for values, _, _ in lines} >= _followed(everybody):
        groups = ({name: v for name, v in values.items() if name != "state"} for values, _, _ in lines)
        unique = {tuple(group.items()): group for group in groups}.values()
        lines = [(group, ", ".join(map(str, group.values())), "0.2") for group in unique]

    def write(text: str, x: float, line: int, shift: float = 0, **style: Any) -> None:
        across = style.pop("across", "axes fraction")
        place = {"xycoords": (across, "axes fraction"), "xytext": (shift, -_TOP - _LINE * line)}
        ax.annotate(text, (x, 0), textcoords="offset points", fontsize=9, annotation_clip=False, **place, **style)

    line = sum(text.get_gid() == _MARK for text in ax.texts)
    if not line:
        write("At risk", 0, 0, fontweight="bold")
    indent = 8 + 2.9 * len(f"{counts['at_risk'].max():,.0f}")
    for values, name, color in lines:
        if _chosen(everybody, values)["at_risk"].any():
            line += 1
            write(name, 0, line, -indent, ha="right", color=color, gid=_MARK)
            for time, count in _chosen(counts, values).groupby("time")["at_risk"].sum().items():
                write(f"{count:,.0f}", time, line, ha="center", color=color, across="data")


def _followed(counts: pd.DataFrame) -> set[Any]:
    return set(counts.loc[counts["at_risk"] > 0, "state"])


def _chosen(counts: pd.DataFrame, values: dict[Any, Any]) -> pd.DataFrame:
    rows = np.ones(len(counts), dtype=bool)
    for name, value in values.items():
        rows &= (counts[name].isna() if pd.isna(value) else counts[name] == value).to_numpy(bool, na_value=False)
    return counts[rows]
