"""Figures of a chronic-conditions chain."""

from collections.abc import Mapping
from typing import Any

import lexis
from lexis import LexisError
from lexis.models.chronic._chain import ChronicConditionsChain
from lexis.toolkit import axes, colors_for, one_of, unknown

_DEAD_COLOR = "#DDDDDD"
_MOST_STATES = 17


def chronic_states(
    chain: ChronicConditionsChain, *, start: Any = None, by: str | None = None, ax: Any = None, colors: Any = None
) -> Any:
    """Draw a chain's projected cohort as stacked areas over age, with the dead on top.

    Parameters
    ----------
    chain : ChronicConditionsChain
    start : optional
        As in `ChronicConditionsChain.project`.
    by : {"state", "count"}, optional
        An area for each state, or for each number of conditions. By default the first, up to four conditions.
    ax : matplotlib axes, optional
    colors : list or dict, optional
    """
    shares = _checked(chain, "chain").project(start)
    by = by or ("state" if len(chain.states) <= _MOST_STATES else "count")
    one_of(by, ("state", "count"), "by")
    if by == "count":
        counts = [*chain._space.has.sum(axis=1).astype(str), "Dead"]
        shares = shares.T.set_axis(counts).groupby(level=0, sort=False).sum().T
    if colors is None or isinstance(colors, Mapping):
        colors = {shares.columns[-1]: _DEAD_COLOR, **(colors or {})}
    ax = lexis.plot.stacked(shares.cumsum(axis=1), ax=ax, colors=colors)
    ax.get_legend().set_title("State" if by == "state" else "Conditions")
    ax.set(xlabel="Age", ylabel="Share of the cohort")
    return ax


def chronic_scenarios(
    scenarios: Mapping[Any, ChronicConditionsChain],
    *,
    condition: str | None = None,
    start: Any = None,
    ax: Any = None,
    colors: Any = None,
) -> Any:
    """Draw a line over age for each of some chains: survival, or the prevalence of a condition.

    Parameters
    ----------
    scenarios : dict
        The name of each line to its chain.
    condition : str, optional
        Draw the share of the living who have it, instead of survival.
    start : optional
        As in `ChronicConditionsChain.project`.
    ax : matplotlib axes, optional
    colors : list or dict, optional
    """
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise LexisError("Give the scenarios as {name: chain}.")
    curves = []
    for name, chain in scenarios.items():
        if condition not in (None, *_checked(chain, f"The scenario {name!r}").conditions):
            raise unknown("condition", condition, chain.conditions)
        curves.append(chain.survival(start) if condition is None else chain.prevalence(start)[condition])
    ax = axes(ax)
    for name, curve, color in zip(scenarios, curves, colors_for(list(scenarios), colors), strict=True):
        ax.plot(curve.index, curve.to_numpy(), color=color, lw=1.8, marker="o", markersize=3, label=str(name))
    ax.set(xlabel="Age", ylabel="Share alive" if condition is None else f"Share of the living with {condition}")
    ax.legend(frameon=False)
    return ax


def _checked(chain: Any, what: str) -> ChronicConditionsChain:
    if not isinstance(chain, ChronicConditionsChain):
        raise LexisError(f"{what} must be a ChronicConditionsChain, not {type(chain).__name__}.")
    return chain
