"""The Lexis diagram."""

from dataclasses import replace
from typing import Any

import numpy as np

from lexis._support.arguments import as_list, positive_number, whole_number
from lexis._support.errors import LexisError, counted, rows_with_ids, warn
from lexis._support.style import axes, colors_for
from lexis._support.types import Floats
from lexis.followup._records import History, Records
from lexis.followup._scales import find_scale
from lexis.followup._split import band_of, split_records
from lexis.followup._units import Unit, finite_times
from lexis.frame._groups import find_groups
from lexis.frame._lexis import Lexis, require_lexis

_MARKERS = "os^DvPX*<>"
_SAMPLE = 100
_CELLS = 60
_CHUNK = 20_000


def diagram(
    L: Lexis,
    *,
    ax: Any = None,
    time_scales: Any = None,
    by: Any = None,
    grid: Any = True,
    events: bool = True,
    max_lives: int = 1000,
    colors: Any = None,
    legend: bool = True,
    linewidth: float | None = None,
) -> Any:
    """Draw the Lexis diagram: a line for each life, and a mark at each transition.

    With more than `max_lives` persons, it shades the risk time of all, and draws at most 100 of the lives.

    Parameters
    ----------
    L : Lexis
    ax : matplotlib axes, optional
    time_scales : list, optional
        The scales across and up; by default the first two. With one, the persons are stacked by entry.
    by : column name or array, optional
        What colours the lines; by default the state.
    grid : bool, array or dict
        True draws lines at the breaks of split scales, and else at the ticks. Or give the places, for
        both scales or by scale.
    events : bool
        Mark each transition by the state entered.
    max_lives : int
    colors : list or dict, optional
        A colour for each state or, with `by`, for each group.
    legend : bool
    linewidth : float, optional
        In points. By default the lines get thinner as they get more.

    Examples
    --------
    >>> L = lx.Lexis(entry={"Per": [1990, 1995], "Age": [50, 40]}, duration=[8, 12], exit_status=[1, 0])
    >>> lx.plot.diagram(L).get_ylabel()
    'Age'
    """
    records = require_lexis(L, "L")._records()
    scales = [find_scale(records.scales, name) for name in as_list(time_scales)] or list(records.scales[:2])
    if len(scales) > 2:
        raise LexisError("A diagram has one or two time scales. Name them in time_scales.")
    names = [scale.name for scale in scales]
    placed = np.all([np.isfinite(records.times[name]) for name in names], axis=0)
    if not placed.any():
        raise LexisError("There is no follow-up to draw on these time scales.")
    if not placed.all() and all(scale.since is None for scale in scales):
        warn(f"Left out {rows_with_ids(records.ids, ~placed)} where a time scale is missing.")
    if by is None:
        group, labels = records.current[placed], list(records.states)
    else:
        groups = find_groups(L, by)
        group, labels = groups.codes[placed], groups.labels()
    records, palette = records.take(np.flatnonzero(placed)), colors_for(labels, colors, lines=by is not None)

    rank, persons = _rank_by_entry(records, names[0])
    # Evenly spaced in order of entry: the same lives each time, from all of the period.
    sampled = persons > whole_number(max_lives, "max_lives")
    chosen = np.linspace(0, persons - 1, int(min(max_lives, _SAMPLE)) if sampled else persons).round()
    drawn = np.isin(rank, chosen)
    start = np.column_stack([records.times[names[0]], records.times[names[1]] if names[1:] else rank + 1.0])
    end = start + records.duration[:, None] * [1, len(names) - 1]

    ax = axes(ax, (6.4, 5.2))
    if sampled and names[1:]:
        _shade(ax, records, names, np.array([start.min(axis=0), end.max(axis=0)]), legend)
    width = float(np.clip(10 / np.sqrt(len(chosen)), 0.7, 2))
    marker_size = 1.5 + 2.2 * width
    width = width if linewidth is None else positive_number(linewidth, "linewidth")
    for code in np.unique(group[drawn]):
        own = drawn & (group == code)
        x, y = np.stack([start[own], end[own], np.full((own.sum(), 2), np.nan)], axis=1).reshape(-1, 2).T
        ax.plot(x, y, color=palette[code], linewidth=width, solid_capstyle="butt", label=str(labels[code]))
    moves = drawn & (records.current != records.exit) & events
    for k, code in enumerate(np.unique(records.exit[moves])):
        style = {"marker": _MARKERS[k % len(_MARKERS)], "markersize": max(marker_size, 1.5 + width), "linestyle": ""}
        color = palette[code] if by is None else "#222222"
        label = f"To {records.states[code]}"
        ax.plot(*end[moves & (records.exit == code)].T, color=color, mec="#222222", mew=0.3, label=label, **style)

    ax.set(xlabel=names[0], ylabel=names[1] if names[1:] else "Persons, in order of entry")
    spans = end.max(axis=0) - start.min(axis=0)
    if names[1:] and spans.max() < 3 * spans.min():  # Lives then rise at 45 degrees.
        ax.set_aspect("equal")
    for scale, axis in zip(scales, (ax.xaxis, ax.yaxis), strict=False):
        _draw_grid(axis, grid.get(scale.name, False) if isinstance(grid, dict) else grid, scale.breaks, records.unit)
    if not names[1:]:
        ax.yaxis.get_major_locator().set_params(integer=True)
    if legend:
        title = f"{len(chosen):,} of {counted(persons, 'person')}" if sampled else None
        ax.legend(title=title, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, alignment="left")
    return ax


def _rank_by_entry(records: Records, scale: str) -> tuple[np.ndarray, int]:
    """For each record its person's place in order of entry; and the number of persons."""
    history = History.by_id(records)
    entry = records.times[scale][history.order[history.first]]
    rank = np.empty(len(records), dtype=np.intp)
    rank[history.order] = np.argsort(np.argsort(entry, kind="stable"))[np.cumsum(history.first) - 1]
    return rank, len(entry)


def _shade(ax: Any, records: Records, names: list[str], corners: Floats, legend: bool) -> None:
    """Shade cells by the exact risk time in them, per unit of area."""
    from matplotlib.colors import LinearSegmentedColormap

    edges = {name: np.linspace(corners[0, k], corners[1, k], _CELLS + 1) for k, name in enumerate(names)}
    scales = tuple(scale for scale in records.scales if scale.name in names)
    records = replace(records, scales=scales, times={name: records.times[name] for name in names})
    time = np.zeros(_CELLS**2)
    for low in range(0, len(records), _CHUNK):
        pieces = split_records(records.take(np.arange(low, min(low + _CHUNK, len(records)))), edges, 1e-8, 48)
        x, y = (band_of(pieces.times[name], pieces.duration, edges[name][1:-1]) for name in names)
        time += np.bincount(y * _CELLS + x, pieces.duration, len(time))
    density = time.reshape(_CELLS, _CELLS) / np.prod(np.ptp(corners, axis=0) / _CELLS)
    greys = LinearSegmentedColormap.from_list("risk time", ["white", "#8C8C8C"])
    mesh = ax.pcolormesh(*(edges[name] for name in names), density, cmap=greys, vmin=0, rasterized=True, zorder=0)
    if legend:
        ax.figure.colorbar(mesh, cax=ax.inset_axes([1.06, 0, 0.03, 0.4]), label="Risk time per unit square")


def _draw_grid(axis: Any, grid: Any, breaks: tuple[float, ...] | None, unit: Unit) -> None:
    if grid is False or grid is None:
        return
    places = breaks if grid is True else finite_times(grid, "grid", unit)
    if places is not None:
        from matplotlib.ticker import FixedLocator

        axis.set_minor_locator(FixedLocator(list(places)))
        low, high = axis.get_view_interval()
        if 3 <= len(visible := [place for place in places if low <= place <= high]) <= 10:
            axis.set_major_locator(FixedLocator(visible))
        axis.remove_overlapping_locs = False
        axis.set_tick_params(which="minor", length=0)
    axis.grid(True, which="major" if places is None else "minor", color="#BBBBBB", linewidth=0.4)
    axis.axes.set_axisbelow(True)
