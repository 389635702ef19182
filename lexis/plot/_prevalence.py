"""A panel model's expected prevalence against that observed."""

from typing import Any

from lexis._support.arguments import as_frame, require_columns
from lexis._support.errors import LexisError
from lexis._support.style import axes, colors_for


def prevalence(table: Any, *, ax: Any = None, colors: Any = None, legend: bool = True) -> Any:
    """Draw the result of `PanelFit.prevalence`: the observed shares as points with intervals, the expected as lines.

    Parameters
    ----------
    table : DataFrame
        The rows of one group.
    ax : matplotlib axes, optional
    colors : list or dict, optional
        A colour for each state.
    legend : bool
    """
    table = as_frame(table, "table")
    require_columns(table, ["state", "estimate", "lower", "upper", "expected"], "in the table")
    *groups, scale = table.columns[: list(table.columns).index("state")]
    if len(table[groups].drop_duplicates()) > 1 and groups:
        raise LexisError(f"Draw one group at a time, as in table[table[{groups[0]!r}] == ...], each on its own axes.")
    ax, states, handles = axes(ax), table["state"].unique().tolist(), []
    for state, color in zip(states, colors_for(states, colors, lines=True), strict=True):
        rows = table[table["state"] == state]
        handles += ax.plot(rows[scale], rows["expected"], color=color, lw=1.5, label=str(state))
        ax.vlines(rows[scale], rows["lower"], rows["upper"], color=color, lw=0.9)
        ax.plot(rows[scale], rows["estimate"], "o", color=color, ms=4)
    ax.set(xlabel=scale, ylabel="Share of the living", ylim=(0, 1))
    if legend:
        handles += ax.plot([], [], "o", color="0.3", ms=4, label="Observed")
        handles += ax.plot([], [], color="0.3", lw=1.5, label="Expected")
        ax.legend(handles=handles, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax
