"""State probabilities as stacked areas."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, positions, require_columns
from lexis._support.errors import LexisError
from lexis._support.style import colors_for, panel_axes
from lexis.fit._curves import CURVE
from lexis.fit.product_limit._results import AalenJohansen
from lexis.predict._prediction import Prediction

_TIDY = ("time", "state", "estimate")
_DASHES = ("-", "--", ":", "-.")


def stacked(
    probabilities: Any,
    *,
    ax: Any = None,
    colors: Any = None,
    legend: bool = True,
    order: Any = None,
    fill: bool = True,
    bands: bool = False,
    label: str | None = None,
    steps: bool | None = None,
    panels: Any = None,
) -> Any:
    """Draw state probabilities as stacked areas, as Epi's ``plot.pState`` and ``lines.pState`` do.

    Parameters
    ----------
    probabilities : DataFrame, Prediction or AalenJohansen
        Cumulated fractions from `p_state`, or a tidy table of one group's probabilities, stacked or not.
    ax : matplotlib axes, optional
        With `panels`, one for each.
    colors : list or dict, optional
        A colour for each state.
    legend : bool
        Name the states to the right of the plot, in the order of the stack.
    order : list, optional
        All the states, from the bottom up.
    fill : bool
        False draws only the borders between the states, to lay one stack over another.
    bands : bool
        Shade the intervals of the borders. It needs a prediction with draws, or its `stacked` table.
    label : str, optional
        A name in the legend for borders drawn with ``fill=False``.
    steps : bool, optional
        Draw step functions, as is the default for an Aalen-Johansen estimate.
    panels : column name or list, optional
        Draw a panel for each value.

    Examples
    --------
    >>> lives = lx.Lexis(duration=[1, 2, 3, 4], entry_status="Well", exit_status=["Ill", "Dead", "Well", "Ill"])
    >>> lx.plot.stacked(lx.aalen_johansen(lives), order=["Dead", "Ill", "Well"]).get_ylabel()
    'Probability'
    """
    if isinstance(probabilities, Prediction):
        probabilities, order = probabilities.stacked(order), None
    table = probabilities.at() if isinstance(probabilities, AalenJohansen) else as_frame(probabilities, "probabilities")
    note, facets = table.attrs.get(CURVE, {}), as_list(panels)
    require_columns(table.reset_index() if table.index.nlevels > 1 else table, facets, "for panels")
    groups = list(table.groupby(facets, observed=True)) if facets else [((), table)]
    stacks = [_Stack.of(part, facets, order, note) for _, part in groups]
    if bands and any(stack.limits is None for stack in stacks):
        raise LexisError("bands needs the intervals of the stacked probabilities: give a prediction with draws=.")
    step = "post" if (note.get("steps") if steps is None else steps) else None
    grid = panel_axes(ax, len(stacks), sharex=True)
    for own, (key, _), stack in zip(grid, groups, stacks, strict=True):
        stack.draw(own, colors, fill, bands, label, step)
        if facets:
            names = (v if isinstance(v, str) else f"{name} {v}" for name, v in zip(facets, key, strict=True))
            own.set_title(", ".join(names), fontsize="medium")
            own.set_ylabel("Probability" if own is grid[0] else "")
    if legend:
        _legend([own for own in grid if own.get_subplotspec() is None or own.get_subplotspec().is_first_row()] or grid)
    return grid[0] if panels is None else np.array(grid)


@dataclass(frozen=True)
class _Stack:
    """The top of each state's area (across) at each time (down), and perhaps its lower and upper limits."""

    tops: pd.DataFrame
    limits: list[pd.DataFrame] | None

    @classmethod
    def of(cls, table: pd.DataFrame, facets: list[Any], order: Any, note: dict[str, Any]) -> "_Stack":
        limits = None
        if set(_TIDY) <= set(table.columns):
            tops = _wide(table, "estimate").rename_axis(note.get("time_scale", "Time"))
            if np.allclose(tops.dropna().sum(axis=1), 1) and not np.allclose(tops.dropna().iloc[:, -1], 1):
                tops = tops.cumsum(axis=1)
            elif {"lower", "upper"} <= set(table.columns) and table["lower"].notna().any():
                limits = [_wide(table, "lower"), _wide(table, "upper")]
        else:
            tops = table.droplevel([name for name in facets if name in table.index.names])
        if tops.index.nlevels > 1:
            raise LexisError(
                f"Plot one group at a time, such as probabilities.loc[{tops.index[0][0]!r}], or give panels=."
            )
        tops = tops.dropna().sort_index()
        shares = np.diff(tops.to_numpy(dtype=float), axis=1, prepend=0)
        if not len(tops) or (shares < -1e-9).any() or not np.allclose(shares.sum(axis=1), 1):
            raise LexisError(
                "stacked takes cumulated fractions, whose last column is 1. Pass the table through p_state."
            )
        chosen = list(range(tops.shape[1])) if order is None else positions("state", order, tops.columns.tolist())
        if sorted(chosen) != list(range(tops.shape[1])):
            raise LexisError("order must name each state once.")
        tops = pd.DataFrame(shares[:, chosen].cumsum(axis=1), index=tops.index, columns=tops.columns[chosen])
        return cls(tops, limits if chosen == sorted(chosen) else None)

    def draw(self, ax: Any, colors: Any, fill: bool, bands: bool, label: str | None, step: str | None) -> None:
        times, tops = self.tops.index.to_numpy(dtype=float), self.tops.to_numpy()
        states, bottoms = self.tops.columns.tolist(), np.column_stack([np.zeros(len(tops)), tops[:, :-1]])
        dashes = _DASHES[len({line.get_linestyle() for line in ax.lines}) % len(_DASHES)]
        for k, (state, color) in enumerate(zip(states, colors_for(states, colors), strict=True)):
            if fill:
                look = {"facecolor": color, "edgecolor": "white", "lw": 0.5, "label": str(state)}
                ax.fill_between(times, bottoms[:, k], tops[:, k], step=step, **look)
            elif k < len(states) - 1:
                look = {"color": "black", "lw": 1.2, "ls": dashes, "label": None if k else label}
                ax.plot(times, tops[:, k], drawstyle="steps-post" if step else "default", **look)
            if bands and self.limits is not None and k < len(states) - 1:
                lower, upper = (limit.loc[self.tops.index, state] for limit in self.limits)
                ax.fill_between(times, lower, upper, color="black", alpha=0.22, lw=0, step=step, zorder=1.5)
        ax.set(ylim=(0, 1), xlabel=ax.get_xlabel() or self.tops.index.name or "Time", ylabel="Probability")
        ax.margins(x=0)


def _wide(table: pd.DataFrame, values: str) -> pd.DataFrame:
    if table.duplicated(["time", "state"]).any():
        raise LexisError("Plot one group at a time: select its rows of the table first, or name its column in panels=.")
    return table.pivot(index="time", columns="state", values=values)[list(table["state"].unique())]


def _legend(top_row: list[Any]) -> None:
    ax = top_row[-1]
    entries = [*ax.collections[::-1], *ax.lines]
    if named := {entry.get_label(): entry for entry in entries if not entry.get_label().startswith("_")}:
        ax.legend(handles=list(named.values()), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
