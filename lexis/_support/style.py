"""The look that the figures share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lexis._support.errors import LexisError, unknown

# Paul Tol's muted scheme, which readers with colour blindness can tell apart.
_PALETTE = ("#44AA99", "#DDCC77", "#CC6677", "#332288", "#88CCEE", "#117733", "#882255", "#999933", "#AA4499")
# The same colours with the darker first, since thin lines need contrast.
_FOR_LINES = tuple(_PALETTE[k] for k in (3, 2, 0, 7, 8, 4, 5, 6, 1))


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    """The user's matplotlib axes, or for None new ones of `size` inches."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def colors_for(names: Sequence[Any], colors: Any, lines: bool = False) -> list[Any]:
    """A colour for each name, from a list, a dict by name, or the palette; `lines` puts its darker colours first."""
    if len(names) > len(_PALETTE):
        from matplotlib import colormaps

        default: list[Any] = [colormaps["turbo"]((k + 0.5) / len(names)) for k in range(len(names))]
    else:
        default = list((_FOR_LINES if lines else _PALETTE)[: len(names)])
    if colors is None:
        return default
    if isinstance(colors, Mapping):
        for name in colors:
            if name not in names:
                raise unknown("name", name, names, "to colour")
        return [colors.get(name, color) for name, color in zip(names, default, strict=True)]
    if isinstance(colors, str) or len(colors) < len(names):
        raise LexisError(f"colors must be a dict, or a list of {len(names)} colours.")
    return list(colors)[: len(names)]


def fresh_colors(ax: Any, names: Sequence[Any], colors: Any) -> list[Any]:
    """As `colors_for` lines, but by default none that the axes hold already, while the palette lasts."""
    from matplotlib.colors import to_hex

    chosen, used = colors_for(names, colors, lines=True), {to_hex(line.get_color()) for line in ax.lines}
    free = [color for color in _FOR_LINES if color.lower() not in used]
    if len(free) < len(names) or not (colors is None or isinstance(colors, Mapping)):
        return chosen
    return [(colors or {}).get(name, color) for name, color in zip(names, free, strict=False)]


def panel_axes(ax: Any, count: int, sharey: bool = True, sharex: bool = False) -> list[Any]:
    """The user's axes, one for each panel, or for None a new grid of them."""
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) < count:
            raise LexisError(f"The figure has {count} panels, so ax must hold {count} axes, or be left out.")
        return given[:count]
    if count == 1:
        return [axes(None)]
    import matplotlib.pyplot as plt

    across = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    down = -(-count // across)
    size = (3.1 * across + 0.9, 2.6 * down + 0.5)
    grid = list(
        np.ravel(plt.subplots(down, across, figsize=size, layout="constrained", sharey=sharey, sharex=sharex)[1])
    )
    for k, own in enumerate(grid):
        own.spines[["top", "right"]].set_visible(False)
        own.xaxis.set_tick_params(labelbottom=True)
        if k >= count:
            own.remove()
    return grid[:count]


def ink_on(color: Any) -> str:
    """Black or white, whichever reads better on the colour."""
    from matplotlib.colors import to_rgba

    red, green, blue, opacity = to_rgba(color)
    return "white" if 1 - opacity * (1 - 0.299 * red - 0.587 * green - 0.114 * blue) < 0.5 else "black"


def log_axis(ax: Any, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers on it."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    ax.set(**{f"{which}scale": "log"})
    low, high = getattr(ax, f"get_{which}lim")()
    axis, fine = (
        getattr(ax, f"{which}axis"),
        (1,) if high > 1000 * low else (1, 2, 5) if high > 15 * low else (1, 2, 3, 5),
    )
    axis.set_major_locator(LogLocator(subs=fine) if high > 5 * low else MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
