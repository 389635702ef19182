"""Estimates as lines with shaded intervals."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, one_of, positive_number, require_columns
from lexis._support.errors import LexisError, warn
from lexis._support.style import fresh_colors, log_axis, panel_axes
from lexis.fit._curves import CURVE
from lexis.fit.product_limit._results import AalenJohansen, Estimate, KaplanMeier
from lexis.plot._risk_table import draw_risk_table

_VALUES = ("estimate", "lower", "upper", "se", "mc_se")
_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (8, 1.5)), (0, (4, 1, 1, 1, 1, 1)), (0, (1, 4)), (0, (3, 5)))
_PROBABILITIES = {"survival": "Survival", "probability": "Probability", "incidence": "Cumulative incidence"}
_AXIS_NAMES = _PROBABILITIES | {"hazard": "Cumulative hazard", "count": "Mean number of events"}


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
    label: str | None = None,
    per: float | None = None,
    kind: str | None = None,
    panels: Any = None,
    at_risk: Any = False,
    conf_type: str | None = None,
) -> Any:
    """Draw estimates as lines, with their intervals shaded.

    Parameters
    ----------
    estimates : tidy frame, KaplanMeier, AalenJohansen, NelsonAalen or Prediction
        A frame has the column `x`, ``estimate``, and perhaps ``lower`` and ``upper``.
    x : str
    by : column name or list, optional
        The columns that tell the lines apart; by default all others that vary. ``state``, or else the
        first, sets the colour, and the rest set the dashes.
    ax : matplotlib axes, optional
        With `panels`, one for each.
    colors : list or dict, optional
        By default some that the axes do not hold yet.
    bands, legend : bool
    steps : bool, optional
        Draw step functions, as is the default for curves that are read at all their event times.
    log : bool
        A logarithmic axis, as for rates and ratios.
    label : str, optional
        A name for these lines in the legend, to tell them from others on the same axes.
    per : float, optional
        Multiply by this, as for rates per 1,000.
    kind : {"survival", "incidence", "hazard"}, optional
        Draw a survival curve as one less itself, or as the cumulative hazard. For state probabilities,
        "incidence" leaves out the state in which all start.
    panels : column name or list, optional
        Draw a panel for each value.
    at_risk : bool or times
        Write the numbers at risk under the plot, at the ticks or at these times.
    conf_type : {"log", "log-log", "plain"}, optional
        The interval of a Kaplan-Meier or Aalen-Johansen estimate.

    Returns
    -------
    The axes, or with `panels` an array of them.

    Examples
    --------
    >>> lives = lx.Lexis({"sex": ["F", "M"] * 3}, duration=[1, 2, 3, 4, 5, 6], exit_status=[1, 1, 0, 1, 1, 0])
    >>> lx.plot.curves(lx.kaplan_meier(lives, by="sex"), kind="incidence", at_risk=True).get_ylabel()
    'Cumulative incidence'
    """
    table, note = _read(estimates, conf_type)
    if at_risk is not False and not isinstance(estimates, Estimate):
        raise LexisError("at_risk needs the result of kaplan_meier, aalen_johansen or nelson_aalen itself.")
    facets = as_list(panels)
    require_columns(table, [x, "estimate", *as_list(by), *facets], "to plot")
    others = [name for name in table.columns if name not in (x, *_VALUES) and table[name].nunique(dropna=False) > 1]
    names = sorted((n for n in (others if by is None else as_list(by)) if n not in facets), key=lambda n: n != "state")
    if table.duplicated([x, *names, *facets]).any():
        raise LexisError(f"There is more than one estimate for some {x!r}. Name the columns that differ in by=.")
    table, kind = _converted(table, x, note.get("kind"), kind)
    if per is not None:
        table = table.assign(**{n: table[n] * positive_number(per, "per") for n in _VALUES if n in table.columns})
    if log:  # A line to 0 would plunge off the axes.
        table = table.assign(estimate=table["estimate"].where(table["estimate"] > 0))
    # Text keeps the order in which it was given, so that a group has one colour in all figures.
    texts = [name for name in (*names, *facets) if pd.api.types.infer_dtype(table[name]) == "string"]
    table = table.astype({name: pd.CategoricalDtype(table[name].dropna().unique()) for name in texts})
    origin = note.get("origin") if x == "time" and not log else None
    start = None if origin is None else (origin, (per or 1) * (kind == "survival"))

    drawstyle = "steps-post" if (note.get("steps") if steps is None else steps) else "default"
    parts = _groups(table, facets)
    grid = panel_axes(ax, len(parts), sharex=True)
    if ax is None and len(grid) > 1 and at_risk is not False:
        grid[0].figure.get_layout_engine().set(w_pad=0.12, h_pad=0.1)
        grid[0].figure.set_figheight(1.3 * grid[0].figure.get_figheight())
    styles = _styles(grid[0], [key for key, _ in _groups(table, names)], colors)
    for own, (facet, part) in zip(grid, parts, strict=True):
        for key, rows in _groups(part, names):
            text = ", ".join([*as_list(label), *_labels(names, key)])
            drawn = {"label": text or None, "drawstyle": drawstyle}
            _draw(own, rows.sort_values(x), x, start, bands, styles[_plain(key)] | drawn)
        own.margins(x=0)
        if facets:
            own.set_title(", ".join(_labels(facets, facet)), fontsize="medium")
    for own, (facet, _) in zip(grid, parts, strict=True):
        own.set_xlabel(note.get("time_scale", "Time") if x == "time" else x)
        if own is grid[0] or own.get_subplotspec() is None or own.get_subplotspec().is_first_col():
            own.set_ylabel(_AXIS_NAMES.get(kind or "", "Estimate") + ("" if per is None else f" per {per:,.10g}"))
        _set_range(own, kind, log, per or 1)
        if at_risk is not False:
            draw_risk_table(own, estimates, at_risk, _risk_rows(facets, facet, names, styles, label))
    if legend and (names or label):
        _legend(grid, beside=len(styles) > 3 or len(grid) > 1)
    return grid[0] if panels is None else np.array(grid)


def _read(estimates: Any, conf_type: str | None) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table, and what is known of it."""
    if conf_type is not None and not isinstance(estimates, KaplanMeier | AalenJohansen):
        raise LexisError(
            "conf_type is for a Kaplan-Meier or Aalen-Johansen estimate. A table has its intervals already."
        )
    if isinstance(estimates, Estimate):
        estimates = estimates.at(**({} if conf_type is None else {"conf_type": conf_type}))  # type: ignore[attr-defined]
    elif hasattr(estimates, "probabilities"):
        return estimates.probabilities, {"kind": "probability"}
    table = pd.DataFrame(as_frame(estimates, "estimates"))
    note = dict(getattr(estimates, "attrs", {}).get(CURVE, {}))
    if note.get("kind") in _PROBABILITIES and "estimate" in table.columns and not _is_as_noted(table, note["kind"]):
        del note["kind"]  # pandas keeps the note when the user changes the numbers.
        note["origin"] = None
    return table, note


def _is_as_noted(table: pd.DataFrame, kind: str) -> bool:
    values = table["estimate"].to_numpy(float)
    rises = (np.diff(values) > 1e-12) & (np.diff(table["time"]) > 0) if "time" in table.columns else np.zeros(1)
    return not (values > 1 + 1e-9).any() and not (kind == "survival" and len(rises) and rises.mean() > 0.3)


def _converted(table: pd.DataFrame, x: str, known: str | None, wanted: str | None) -> tuple[pd.DataFrame, str | None]:
    """The table as the kind of curve that is wanted. One of unknown kind is taken to be survival."""
    if wanted is None or wanted == known:
        return table, known
    one_of(wanted, ("survival", "incidence", "hazard"), "kind")
    if known == "probability" and wanted == "incidence":
        first = table[table[x] == table[x].min()].groupby("state", observed=True)["estimate"].mean()
        return table[table["state"] != first.idxmax()], wanted
    if known in ("probability", "count") or (known is None and not table["estimate"].dropna().between(0, 1).all()):
        raise LexisError(f"kind={wanted!r} needs a survival curve or a cumulative hazard, and this is neither.")
    names = [name for name in ("estimate", "lower", "upper") if name in table.columns]
    values = table[names].to_numpy(float)
    with np.errstate(divide="ignore"):
        survival = np.exp(-values) if known == "hazard" else 1 - values if known == "incidence" else values
        values = {"survival": survival, "incidence": 1 - survival, "hazard": -np.log(survival)}[wanted]
    return table.assign(**dict(zip(names, np.where(np.isinf(values), np.nan, values).T, strict=True))), wanted


def _groups(table: pd.DataFrame, names: list[Any]) -> list[tuple[tuple[Any, ...], pd.DataFrame]]:
    return list(table.groupby(names, observed=True, dropna=False)) if names else [((), table)]


def _plain(key: tuple[Any, ...]) -> tuple[Any, ...]:
    """With None for a missing value, which unlike NaN equals itself."""
    return tuple(None if pd.isna(value) else value for value in key)


def _styles(ax: Any, keys: list[tuple[Any, ...]], colors: Any) -> dict[tuple[Any, ...], dict[str, Any]]:
    keys = [_plain(key) for key in keys]
    hues, dashes = list(dict.fromkeys(key[:1] for key in keys)), list(dict.fromkeys(key[1:] for key in keys))
    if len(dashes) > len(_DASHES):
        warn(f"No dashes tell {len(dashes)} lines of one colour apart. Give one of the columns as panels=.")
    palette = fresh_colors(ax, [hue[0] if hue else None for hue in hues], colors)
    return {
        key: {"color": palette[hues.index(key[:1])], "ls": _DASHES[dashes.index(key[1:]) % len(_DASHES)]}
        for key in keys
    }


def _draw(
    ax: Any, rows: pd.DataFrame, x: str, start: tuple[float, float] | None, bands: bool, style: dict[str, Any]
) -> None:
    has_band = bands and {"lower", "upper"} <= set(rows.columns) and rows["lower"].notna().any()
    times, values = rows[x], rows[["estimate", "lower", "upper"] if has_band else ["estimate"]].to_numpy(float)
    if start is not None and start[0] <= times.iloc[0]:
        times, values = np.append(start[0], times), np.insert(values, 0, start[1], axis=0)
    ax.plot(times, values[:, 0], lw=1.6, **style)
    if has_band:
        step = "post" if style["drawstyle"] == "steps-post" else None
        ax.fill_between(times, values[:, 1], values[:, 2], color=style["color"], alpha=0.18, lw=0, step=step)


def _set_range(ax: Any, kind: str | None, log: bool, per: float) -> None:
    if log:
        log_axis(ax, "y")
    elif kind in ("survival", "probability"):
        ax.set_ylim(0, 1.02 * per)
    elif kind is not None:
        ax.autoscale(axis="y")
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.02 * per if kind == "incidence" else np.inf))


def _legend(grid: list[Any], beside: bool) -> None:
    """One for all panels, beside the last in the top row."""
    entries = {text: handle for ax in grid for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)}
    handles, texts = grid[0].get_legend_handles_labels() if len(grid) == 1 else (entries.values(), entries)
    top = [ax for ax in grid if ax.get_subplotspec() is None or ax.get_subplotspec().is_first_row()] or grid
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if beside else {}
    top[-1].legend(list(handles), list(texts), frameon=False, **place)


def _risk_rows(
    facets: list[Any], facet: tuple[Any, ...], names: list[Any], styles: dict[Any, dict[str, Any]], label: str | None
) -> list[tuple[dict[Any, Any], str, Any]]:
    """For each line: the values that choose its group, its name, and its colour."""
    return [
        (
            dict(zip([*facets, *names], [*facet, *key], strict=True)),
            ", ".join([*as_list(label), *_labels(names, key)]),
            style["color"],
        )
        for key, style in styles.items()
    ]


def _labels(names: list[Any], key: tuple[Any, ...]) -> list[str]:
    return [
        value if isinstance(value, str) else f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in zip(names, key, strict=True)
    ]
