"""The figures of the comorbidity model."""

from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.comorbidity._validation import ComorbidityValidation
from lexis.toolkit import as_frame, axes, colors_for, listed, one_of, require_columns, unknown

_AXES = {"age": "Age", "cci": "CCI", "dci": "DCI"}
_OUTCOMES = {
    "death": "Risk of death in a year",
    "cci_any": "Probability of a CCI jump",
    "cci_size": "CCI jump beyond 1 or 6",
    "cci_large": "Share of CCI jumps of 6 or more",
    "dci_any": "Probability of a DCI change",
    "dci_up": "Share of DCI changes that are rises",
    "dci_rise": "Size of a DCI rise",
    "dci_fall": "Size of a DCI fall",
}


def comorbidity_heat_map(
    table: pd.DataFrame,
    *,
    ax: Any = None,
    limits: tuple[float, float] | None = None,
    contours: Any = (5, 10, 15),
    colorbar: bool = True,
) -> Any:
    """Draw life expectancy over two of age, CCI and DCI.

    Parameters
    ----------
    table : DataFrame
        Rows of `ComorbidityModel.life_expectancy` in which the third has one value.
    ax : matplotlib axes, optional
    limits : pair, optional
        The years at the ends of the colour scale. Give panels the same, so that they can be compared.
    contours : list
        The years at which to draw a line.
    colorbar : bool
    """
    from matplotlib.patheffects import withStroke

    table = as_frame(table, "table")
    has_dci = "dci" in table.columns
    table = table if has_dci else table.assign(dci=0)
    require_columns(table, [*_AXES, "estimate"], "in the table")
    varying = [name for name in _AXES if table[name].nunique() > 1]
    if len(varying) != 2 or table.duplicated(varying).any():
        raise LexisError(
            "A heat map needs two of age, cci and dci to vary, and one row for each pair. "
            "Select the rows first, as in table[table['cci'] == 0]."
        )
    cells = table.pivot(index=varying[1], columns=varying[0], values="estimate")
    ax, values, (fixed,) = axes(ax), cells.to_numpy(), set(_AXES) - set(varying)
    low, high = (0, np.nanmax(values)) if limits is None else limits
    mesh = ax.pcolormesh(cells.columns, cells.index, values, vmin=low, vmax=high, shading="nearest", rasterized=True)
    if levels := sorted(level for level in contours or () if np.nanmin(values) < level < np.nanmax(values)):
        lines = ax.contour(cells.columns, cells.index, values, levels=levels, colors="white", linewidths=0.8)
        for label in ax.clabel(lines, fmt="%g", fontsize="small"):
            label.set_path_effects([withStroke(linewidth=1.5, foreground="0.25")])
    ax.set(xlabel=_AXES[varying[0]], ylabel=_AXES[varying[1]])
    ax.set_title(f"{_AXES[fixed]} {table[fixed].iloc[0]:g}" if has_dci else "")
    if "cci" in varying:
        ax.locator_params(axis="xy"[varying.index("cci")], integer=True)
    if colorbar:
        ax.figure.colorbar(mesh, ax=ax, label="Life expectancy (years)")
    return ax


def comorbidity_curves(
    validation: ComorbidityValidation,
    what: str = "survival",
    *,
    groups: Any = None,
    left_out: Any = None,
    ax: Any = None,
    colors: Any = None,
    legend: bool = True,
) -> Any:
    """Draw observed values as points and predicted ones as lines, over the years since entry.

    Parameters
    ----------
    validation : ComorbidityValidation
    what : {"survival", "cci", "dci"}
        Survival, or the mean change in a score, whose points get 95% intervals.
    groups : list, optional
        The groups to draw; all by default.
    left_out : optional
        The region to draw, of a cross-validation.
    ax : matplotlib axes, optional
    colors : list or dict, optional
        A colour for each group.
    legend : bool
    """
    one_of(what, ["survival", *validation.changes["score"].unique()], "what")
    table = validation.survival if what == "survival" else validation.changes[validation.changes["score"] == what]
    table = _one_fold(table, validation, left_out)
    known = table["group"].unique().tolist()
    groups, ax = known if groups is None else list(groups), axes(ax)
    handles = []
    for group, color in zip(groups, colors_for(groups, colors, lines=True), strict=True):
        if group not in known:
            raise unknown("group", group, known)
        rows = table[table["group"] == group]
        handles += ax.plot(rows["time"], rows["predicted"], color=color, lw=1.3, label=str(group))
        ax.plot(rows["time"], rows["observed"], "o", color=color, ms=3.5)
        if what != "survival":
            margin = 1.96 * rows["se"]
            ax.vlines(
                rows["time"], rows["observed"] - margin, rows["observed"] + margin, color=color, lw=0.7, alpha=0.6
            )
    ax.set(xlabel="Years since entry", ylabel="Survival" if what == "survival" else f"Mean change in {_AXES[what]}")
    ax.locator_params(axis="x", integer=True)
    if what == "survival":
        ax.set_ylim(0, 1.02)
    if legend:
        handles = handles[::-1] + ax.plot([], [], "o", color="0.3", ms=3.5, label="Observed")
        handles += ax.plot([], [], color="0.3", lw=1.3, label="Predicted")
        ax.legend(handles=handles, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return ax


def comorbidity_calibration(
    validation: ComorbidityValidation, model: str = "death", *, left_out: Any = None, ax: Any = None
) -> Any:
    """Draw one regression's mean outcome, with 95% intervals, against its prediction in each tenth of the rows.

    `model` is a name of `ComorbidityModel.formulas`, and `left_out` the region to draw, of a cross-validation.
    """
    table = _one_fold(validation.calibration, validation, left_out)
    one_of(model, table["model"].unique().tolist(), "model")
    rows, ax = table[table["model"] == model], axes(ax, (4.2, 4.2))
    (color,) = colors_for([model], None, lines=True)
    ax.errorbar(rows["predicted"], rows["observed"], 1.96 * rows["se"], fmt="o", color=color, ms=3.5, lw=1)
    ends = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(ends, ends, color="0.6", lw=0.8, zorder=0)
    ax.set(xlim=ends, ylim=ends, aspect="equal", xlabel="Predicted", ylabel="Observed")
    ax.set_title(_OUTCOMES[model], fontsize="medium")
    return ax


def _one_fold(table: pd.DataFrame, validation: ComorbidityValidation, left_out: Any) -> pd.DataFrame:
    name = validation.years_lost.columns[0]
    if name == "group":
        if left_out is not None:
            raise LexisError("left_out is for the result of cross_validate.")
        return table
    if left_out not in (regions := table[name].unique().tolist()):
        raise LexisError(f"Draw one {name} at a time: give left_out as one of {listed(regions)}.")
    return table[table[name] == left_out]
