"""Estimates as lines with shaded intervals."""

from typing import Any

from lexis._support.arguments import as_frame, as_list, require_columns
from lexis._support.errors import LexisError
from lexis._support.style import axes, colors_for, log_axis
from lexis.fit.product_limit._estimators import AalenJohansen, KaplanMeier

_VALUES = ("estimate", "lower", "upper", "se", "mc_se")
_DASHES = ("-", "--", ":", "-.")


def curves(
    estimates: Any,
    *,
    x: str = "time",
    by: Any = None,
    ax: Any = None,
    colors: Any = None,
    bands: bool = True,
    steps: bool | None = None,
    legend: bool = True,
    log: bool = False,
) -> Any:
    """Draw estimates as lines, with their intervals shaded.

    Parameters
    ----------
    estimates : tidy frame, KaplanMeier, AalenJohansen or Prediction
        A frame has the column `x`, ``estimate``, and perhaps ``lower`` and ``upper``.
    x : str
    by : column name or list, optional
        The columns that tell the lines apart; by default all others that vary. ``state``, or else the
        first, sets the colour, and the rest set the dashes.
    ax : matplotlib axes, optional
    colors : list or dict, optional
    bands, legend : bool
    log : bool
        A logarithmic axis, as for rates and ratios.
    steps : bool, optional
        Draw step functions, as is the default for Kaplan-Meier and Aalen-Johansen estimates.
    """
    xlabel, ylabel = x, "Estimate"
    if isinstance(estimates, KaplanMeier | AalenJohansen):
        xlabel, ylabel = estimates.time_scale, "Survival" if isinstance(estimates, KaplanMeier) else "Probability"
        estimates, steps = estimates.at(), steps is not False
    elif hasattr(estimates, "probabilities"):
        estimates, ylabel = estimates.probabilities, "Probability"
    table = as_frame(estimates, "estimates")
    require_columns(table, [x, "estimate", *as_list(by)], "to plot")
    others = [name for name in table.columns if name not in (x, *_VALUES) and table[name].nunique(dropna=False) > 1]
    names = sorted(others if by is None else as_list(by), key=lambda name: name != "state")
    if table.duplicated([x, *names]).any():
        raise LexisError(f"There is more than one estimate for some {x!r}. Name the columns that differ in by=.")

    ax, groups = axes(ax), list(table.groupby(names, observed=True, dropna=False)) if names else [((), table)]
    hues = list(dict.fromkeys(key[:1] for key, _ in groups))
    dashes = list(dict.fromkeys(key[1:] for key, _ in groups))
    palette = colors_for([hue[0] if hue else None for hue in hues], colors, lines=True)
    for key, rows in groups:
        rows, color = rows.sort_values(x), palette[hues.index(key[:1])]
        label = ", ".join(_label(name, value) for name, value in zip(names, key, strict=True))
        style = {"ls": _DASHES[dashes.index(key[1:]) % 4], "drawstyle": "steps-post" if steps else "default"}
        ax.plot(rows[x], rows["estimate"], color=color, lw=1.6, label=label or None, **style)
        if bands and {"lower", "upper"} <= set(rows.columns) and rows["lower"].notna().any():
            ends = rows["lower"].to_numpy(float), rows["upper"].to_numpy(float)
            ax.fill_between(rows[x], *ends, color=color, alpha=0.18, lw=0, step="post" if steps else None)
    ax.set(xlabel=xlabel[:1].upper() + xlabel[1:], ylabel=ylabel)
    ax.margins(x=0)
    if log:
        log_axis(ax, "y")
    elif ylabel != "Estimate":
        ax.set_ylim(0, 1.02)
    if legend and names:
        beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if len(groups) > 3 else {}
        ax.legend(frameon=False, **beside)
    return ax


def _label(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    return f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
