"""State probabilities as stacked areas."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.style import axes, colors_for
from lexis.predict._prediction import Prediction


def stacked(probabilities: Any, *, ax: Any = None, colors: Any = None, legend: bool = True) -> Any:
    """Draw state probabilities as stacked areas, as Epi's ``plot.pState`` does.

    Parameters
    ----------
    probabilities : DataFrame or Prediction
        Cumulated fractions from `p_state`, or a tidy table of one group's probabilities, stacked or not.
    ax : matplotlib axes, optional
    colors : list or dict, optional
        A colour for each state.
    legend : bool
        Name the states to the right of the plot, in the order of the stack.
    """
    if isinstance(probabilities, Prediction):
        probabilities = probabilities.stacked()
    if {"time", "state", "estimate"} <= set(probabilities.columns):
        probabilities = _wide(probabilities)
    if probabilities.index.nlevels > 1:
        raise LexisError(f"Plot one group at a time, such as probabilities.loc[{probabilities.index[0][0]!r}].")
    table = probabilities.dropna().sort_index()
    tops = table.to_numpy(dtype=float)
    if not len(tops) or (np.diff(tops, axis=1) < -1e-9).any() or not np.allclose(tops[:, -1], 1):
        raise LexisError("stacked takes cumulated fractions, whose last column is 1. Pass the table through p_state.")
    ax, times = axes(ax), table.index.to_numpy(dtype=float)
    bottoms = np.column_stack([np.zeros(len(tops)), tops[:, :-1]])
    states = table.columns.tolist()
    areas = [
        ax.fill_between(times, bottoms[:, k], tops[:, k], facecolor=color, edgecolor="white", lw=0.5, label=str(state))
        for k, (state, color) in enumerate(zip(states, colors_for(states, colors), strict=True))
    ]
    ax.set(ylim=(0, 1), xlabel=table.index.name or "Time", ylabel="Probability")
    ax.margins(x=0)
    if legend:
        ax.legend(handles=areas[::-1], loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def _wide(table: pd.DataFrame) -> pd.DataFrame:
    if table.duplicated(["time", "state"]).any():
        raise LexisError("Plot one group at a time: select its rows of the table first.")
    wide = table.pivot(index="time", columns="state", values="estimate")[list(table["state"].unique())]
    wide = wide.rename_axis("Time")
    return wide.cumsum(axis=1) if np.allclose(wide.sum(axis=1), 1) else wide
