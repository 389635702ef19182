"""States as boxes, and transitions as arrows."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from lexis._support.arguments import as_floats, one_of, positions, positive_number
from lexis._support.errors import LexisError, listed, warn
from lexis._support.style import axes, colors_for, ink_on
from lexis._support.types import Floats, Integers, State
from lexis.plot._boxes_content import Content, number
from lexis.plot._boxes_geometry import Drawing, plan
from lexis.plot._boxes_layout import arrange

_SMALLER = 0.85  # The size of the figures, relative to the states' names.
_LINE = 1.3
_INK = "#333333"


def boxes(
    model: Any,
    *,
    ax: Any = None,
    boxpos: Any = None,
    subset: Any = None,
    show_y: bool = True,
    scale_y: float = 1,
    digits_y: int | None = 1,
    show_be: bool | Literal["nz"] = False,
    show_d: bool = True,
    show_r: bool = True,
    scale_r: float = 1,
    digits_r: int | None = None,
    txt_arr: Mapping[tuple[State, State], str] | None = None,
    colors: Any = None,
    fontsize: float = 10,
    init: Any = None,
) -> Any:
    """Draw the states as boxes and the transitions as arrows, as Epi's ``boxes`` does.

    Arrows bend round boxes, and labels move to where there is room. A new figure is made as large as
    that takes; on given axes the text shrinks instead.

    Parameters
    ----------
    model : Lexis, Transitions, nested dict, any StateModel, or square DataFrame or array
        A matrix is as from ``tmat(risk_time=True)``: events, with risk time on the diagonal, and NaN or 0
        for no transition. One of only 0 and 1 gives bare arrows, and one whose rows sum to 1 its
        probabilities. A model's events are listed in the boxes of their states.
    ax : matplotlib axes, optional
    boxpos : dict or array, optional
        State to (x, y) in any unit, or a row for each state, or Epi's ``{"x": [...], "y": [...]}``.
        By default the boxes are laid out automatically.
    subset : list, optional
        The states to draw. By default all, except those of a Lexis that nobody is in.
    show_y, scale_y, digits_y
        Show the risk time in each box, divided by `scale_y`, with so many decimals.
    show_be : bool or "nz"
        Show how many persons begin (left) and end (right) their follow-up in each state; "nz" hides zeros.
    show_d : bool
        Show the number of transitions on each arrow.
    show_r, scale_r, digits_r
        Show each rate, per `scale_r` units of time, with so many decimals; by default three figures.
    txt_arr : dict, optional
        (from, to) to a text that replaces the figures on that arrow.
    colors : list or dict, optional
        The boxes' fill.
    fontsize : float
    init : Lexis, optional
        Starting persons, for a state model without an attribute ``transitions``. Its arrows are then those that
        20,000 lives take within 100 units of time. For a longer time, draw the result of `sim_lexis`.

    Examples
    --------
    >>> ax = lx.plot.boxes({"Well": {"Ill": 0.1, "Dead": 0.02}, "Ill": {"Well": 0.5, "Dead": 0.1}})
    >>> [text.get_text() for text in ax.texts]
    ['Well', 'Ill', 'Dead']
    """
    one_of(show_be, (False, True, "nz"), "show_be")
    scale_y, scale_r = positive_number(scale_y, "scale_y"), positive_number(scale_r, "scale_r")
    content = Content.of(model, bool(show_be), init)
    shown = _shown(content, subset)
    states = [content.states[code] for code in shown]
    arrows = np.argwhere(content.linked[np.ix_(shown, shown)])

    inside = []
    for code in shown:
        time, rows = content.risk_time[code] / scale_y, [[line] for line in str(content.states[code]).split("\n")]
        figures = [[number(time, digits_y)]] if show_y and time > 0 else []
        if content.begin_end is not None:
            figures.append([number(n, 0) if n or show_be != "nz" else "" for n in content.begin_end[code]])
        figures += [
            [f"\N{CLOCKWISE OPEN CIRCLE ARROW} {name}"] for name in content.recurring.get(content.states[code], ())
        ]
        inside.append((rows, figures))
    labels = {}
    for a, b in np.array(shown)[arrows]:
        events, time = content.events[a, b], content.risk_time[a]
        parts = [number(events, None)] if show_d and not np.isnan(events) else []
        if show_r and time > 0:
            parts.append(("({})" if parts else "{}").format(number(events / time * scale_r, digits_r)))
        labels[content.states[a], content.states[b]] = "\n".join(parts)
    positions("transition", list(txt_arr or {}), list(labels))
    texts = [str(text) for text in (labels | dict(txt_arr or {})).values()]

    places = arrange(len(states), arrows) if boxpos is None or boxpos is True else _given_places(boxpos, states)
    fills = ["#F4F4F4" if content.linked[code].any() else "#D9D9D9" for code in shown]
    if colors is not None:
        chosen = colors_for(states, colors)
        named = colors if isinstance(colors, Mapping) else states
        fills = [chosen[k] if state in named else fills[k] for k, state in enumerate(states)]
    ax, drawing, box, size = _fit(ax, places, arrows, inside, texts, positive_number(fontsize, "fontsize"))
    if not drawing.clear:
        warn("Some boxes, arrows or labels overlap. Give larger axes, other positions, or fewer figures to show.")
    for centre, (rows, figures), fill in zip(drawing.centres, inside, fills, strict=True):
        _draw_box(ax, centre, box, rows, figures, fill, size, _LINE * fontsize)
    _draw_arrows(ax, drawing, texts, size)
    return ax


def _shown(content: Content, subset: Any) -> list[int]:
    if subset is not None:
        shown = list(dict.fromkeys(positions("state", subset, content.states)))
    else:
        # Only follow-up has a 0 on the diagonal together with no risk time and no arrow.
        unused = (np.diagonal(content.events) == 0) & np.isnan(content.risk_time) & ~content.linked.any(axis=0)
        shown = np.flatnonzero(~unused).tolist()
    if not shown:
        raise LexisError("There is no state to draw.")
    return shown


def _given_places(boxpos: Any, states: list[State]) -> Floats:
    if isinstance(boxpos, Mapping):
        if set(boxpos) == {"x", "y"} != set(states):
            boxpos = list(zip(boxpos["x"], boxpos["y"], strict=False))
        elif absent := [state for state in states if state not in boxpos]:
            raise LexisError(f"boxpos has no place for {listed(absent)}. Give one for every state.")
        else:
            boxpos = [boxpos[state] for state in states]
    places = as_floats(boxpos, "boxpos")
    if (
        places.shape != (len(states), 2)
        or not np.isfinite(places).all()
        or len(np.unique(places, axis=0)) < len(states)
    ):
        raise LexisError(f"boxpos needs a different (x, y) for each of the {len(states)} states: {listed(states)}.")
    return places


def _fit(
    ax: Any, places: Floats, arrows: Integers, inside: list[Any], texts: list[str], size: float
) -> tuple[Any, Drawing, Floats, float]:
    """Grow a new figure, or shrink the text on the user's axes, until all is clear. Data units become points."""
    own, ax = ax is None, axes(ax)
    ax.set_axis_off()
    figure = ax.figure

    def measure(text: str, size: float, weight: str = "normal") -> Floats:
        if not text:
            return np.zeros(2)
        artist = ax.text(0, 0, text, fontsize=size, weight=weight)
        extent = artist.get_window_extent().size * 72 / figure.dpi
        artist.remove()
        return extent

    widths = [measure(row[0], size, "bold")[0] for rows, _ in inside for row in rows]
    widths += [measure("      ".join(row), size * _SMALLER)[0] for _, figures in inside for row in figures]
    height = max(len(rows) + len(figures) for rows, figures in inside) * _LINE * size
    box = np.array([max(*widths, 2.5 * size) + 1.6 * size, height + 1.1 * size])
    sizes = np.array([measure(text, size * _SMALLER) + 2 * bool(text) for text in texts]).reshape(-1, 2)
    if own:
        apart = np.abs(places[:, None] - places).max(axis=2)
        cells = np.ptp(places, axis=0) / apart[apart > 0].min(initial=np.inf)
        step = box + sizes.max(axis=0, initial=0) + np.array([6, 4.5]) * size
        border = box + size + 1.5 * sizes.max(axis=0, initial=0)
        area = border + np.minimum(cells, len(places)) * step + np.where(cells > 0, 0, 5 * size)
    else:
        figure.draw_without_rendering()  # Lets a layout engine settle the size of the axes.
        area = ax.get_window_extent().size * 72 / figure.dpi

    for growth in 1.12 ** np.arange(8):
        drawing = plan(places, box, arrows, sizes, area * growth)
        if drawing.clear:
            break
    ax.set(xlim=(0, area[0] * growth), ylim=(0, area[1] * growth))
    if own:
        figure.set_size_inches(area * growth / 72 + 0.1)
    return ax, drawing, box, size if own else size / growth


def _draw_box(
    ax: Any,
    centre: Floats,
    box: Floats,
    names: list[list[str]],
    figures: list[list[str]],
    fill: Any,
    size: float,
    line: float,
) -> None:
    from matplotlib.patches import FancyBboxPatch

    style: dict[str, Any] = {
        "boxstyle": "round,pad=0,rounding_size=3",
        "facecolor": fill,
        "edgecolor": _INK,
        "linewidth": 0.9,
    }
    ax.add_patch(FancyBboxPatch(tuple(centre - box / 2), box[0], box[1], clip_on=False, **style))
    rows = names + figures
    for k, row in enumerate(rows):
        y = centre[1] + ((len(rows) - 1) / 2 - k) * line
        font = {"fontsize": size, "weight": "bold"} if k < len(names) else {"fontsize": size * _SMALLER}
        edge = box[0] / 2 - 0.4 * line
        places = [(0, "center")] if len(row) == 1 else [(-edge, "left"), (edge, "right")]
        for text, (x, side) in zip(row, places, strict=True):
            ax.text(centre[0] + x, y, text, ha=side, va="center_baseline", color=ink_on(fill), **font)


def _draw_arrows(ax: Any, drawing: Drawing, texts: list[str], size: float) -> None:
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    for curve, place, text in zip(drawing.curves, drawing.labels, texts, strict=True):
        # The quadratic curve through the ends and the middle point.
        middle = (curve[(len(curve) - 1) // 2] + curve[len(curve) // 2]) / 2
        control = 2 * middle - (curve[0] + curve[-1]) / 2
        path = Path([curve[0], control, curve[-1]], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 1.2 * size, "color": _INK, "linewidth": 0.9}
        ax.add_patch(FancyArrowPatch(path=path, clip_on=False, **style))
        if text:
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
            ax.text(*place, text, ha="center", va="center", fontsize=size * _SMALLER, bbox=backing)
