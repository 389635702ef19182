"""Measure what it costs that a fit read its scales at the starts of records, while a simulation lets them run.

A few persons are followed through each state twice: with the rates as the simulation reads them, and with the
steps that the fit saw.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis._support.errors import listed, warn
from lexis._support.types import Booleans, Floats, State
from lexis.fit._result import Fit
from lexis.formula._expression import drift
from lexis.formula._substitute import substituted
from lexis.rates._after import After
from lexis.rates._draws import fits_in
from lexis.rates._interface import BaseRate
from lexis.simulate._checks import Graph, reachable
from lexis.simulate._clocks import with_design
from lexis.simulate._cohort import Cohort

NOTABLE_SHIFT, _NOTABLE_RATIO, _NOTABLE_SHARE = 0.01, 0.1, 0.02
_PILOTS, _NUDGE = 12, 1e-6


def warn_of_coarse_records(graph: Graph, events: Graph, cohort: Cohort) -> None:
    """Warn where records were so long, or bands so closed, that a risk moves by 0.01 or by a tenth of itself."""
    scales = cohort.init.time_scales
    if not any(_stepped(rate, scales) for exits in (*graph.values(), *events.values()) for rate in exits.values()):
        return
    reach = dict.fromkeys(cohort.starting_states, 1.0)
    for origin in (state for state in reachable(graph, cohort.starting_states) if state in graph):
        ways, n_exits = [*graph[origin].items(), *events[origin].items()], len(graph[origin])
        stepped = {k: fits[0] for k, (_, rate) in enumerate(ways) if (fits := _stepped(rate, scales))}
        # The first part of a long record got the mean rate of all of it, which only the whole record shows.
        longest = max([cohort.t_range, *(fit._provenance.record_length for fit in stepped.values())])
        try:
            paths = _Paths.of(graph, origin, cohort, longest)
            # Ways by readings by persons by cells. The readings: running, stepped, stepped just after the start.
            increments = np.nan_to_num(np.array([paths.hazards(rate) for _, rate in ways]), posinf=1e3)
        except Exception:  # The pilots go where perhaps nobody does. If somebody does, the error comes then.
            reach |= dict.fromkeys(graph[origin], 1.0)
            continue
        asked = np.cumsum(paths.widths) <= cohort.t_range * (1 + 1e-9)
        weight, running = min(reach.get(origin, 1.0), 1.0), risks_of(increments[:, 0], n_exits)
        for k, target in enumerate(graph[origin]):
            reach[target] = reach.get(target, 0.0) + weight * float(running[k][:, asked].max())
        for k, fit in stepped.items():
            subject, hazards = f"The fit for {origin} -> {ways[k][0]}", increments[:, 0].copy()
            hazards[k], nudged = increments[k, 1:]
            if np.abs(hazards[k] - nudged).sum() > _NOTABLE_SHARE * nudged.sum():
                warn(
                    f"{subject}, {fit.formula}, has bands that are closed on the right. A record that starts "
                    "on a break was therefore put in the band below, while a simulated person is in the band above. "
                    "Write >= for >, cut(..., right=False) or band(), or use fit_rate."
                )
                continue
            risks = np.array([running[k], risks_of(hazards, n_exits)[k]])
            risks = risks.mean(axis=1, keepdims=True) if len(cohort.init) > _PILOTS else risks
            if cost := _cost(risks, asked, weight * (k < n_exits), _is_fine(fit, cohort.t_range)):
                warn(f"{subject} {_how_it_read(fit, cost)}")


def _is_fine(fit: Fit, t_range: float) -> bool:
    """Over a few short records, a ratio would only tell where a person starts in relation to a band's edge."""
    length, spans = fit._provenance.record_length, fit._provenance.spans.values()
    return t_range < 10 * length and length < min((high - low for low, high in spans), default=0) / 30


def _cost(risks: Floats, asked: Booleans, weight: float, is_fine: bool) -> str:
    """What separates two sets of cumulative risks, where it is notable."""
    if (shift := weight * float(np.abs(risks[0] - risks[1])[:, asked].max())) > NOTABLE_SHIFT:
        return f"shifts a state probability by about {shift:.2g}"
    running, stepped = risks[:, :, -1]
    ratio = float((np.abs(running - stepped) / np.maximum(stepped, 1e-12)).max())
    is_notable = ratio > _NOTABLE_RATIO and not is_fine
    return f"changes its expected number of events by about {ratio:.0%}" if is_notable else ""


def _how_it_read(fit: Fit, cost: str) -> str:
    known = fit._provenance
    lines = [name for name, clock in known.clocks.items() if clock.intercept is not None]
    read = listed(lines or [scale.name for scale in known.scales if scale.name in fit._design.columns])
    mend = "Write it in the formula and use fit_rate" if lines else "Use fit_rate"
    mend = "Split more finely" if hasattr(fit, "time_scale") else f"{mend}, or split more finely"
    return (
        f"read {read} at the starts of records about {known.record_length:g} long, and here time runs on within them. "
        f"That {cost}. {mend}. For a value at entry, use a covariate."
    )


def risks_of(increments: Floats, n_exits: int | None = None) -> Floats:
    """The cumulative incidence of each exit, for each person, at the end of each cell.

    Those after the first `n_exits` are events, which end no stay and get their expected number.
    """
    total = np.maximum(increments[:n_exits].sum(axis=0), 1e-300)
    present = np.exp(total - np.cumsum(total, axis=1)) * -np.expm1(-total) / total
    return np.cumsum(increments * present, axis=2)


def _stepped(rate: BaseRate, scales: list[str] | tuple[str, ...]) -> list[Fit]:
    """The fits in the rate that read at the starts of records something which moves here."""
    fits = (fit for fit in fits_in(rate) if isinstance(fit, Fit) and fit._provenance.record_length > 0)
    return [
        fit
        for fit in fits
        if "lex_dur" not in fit._design.columns
        and not fit._provenance.speeds
        and any(
            drift(factor.expression, {scale.name for scale in fit._provenance.scales} & set(scales)) != 0
            for factor in fit._design.factors
        )
    ]


@dataclass(frozen=True)
class _Paths:
    """Some persons who stay in one state. `frame` has each person at the middle of each cell."""

    frame: pd.DataFrame
    middles: Floats
    widths: Floats
    scales: tuple[str, ...]

    @classmethod
    def of(cls, graph: Graph, origin: State, cohort: Cohort, length: float) -> _Paths:
        pilots = cohort.pilots(origin, [state for state in graph if origin in reachable(graph, [state])], _PILOTS)
        # A prime number of cells, so that they meet every phase of a regular split; and finer ones at first.
        edges = np.unique(np.append(np.linspace(0, 1, 258), np.geomspace(1e-4, 0.1, 60))) * cohort.t_range
        if length > cohort.t_range:
            edges = np.append(edges, np.linspace(cohort.t_range, length, 102)[1:])
        middles = (edges[1:] + edges[:-1]) / 2
        frame = pilots._later(np.arange(len(pilots)).repeat(len(middles)), np.tile(middles, len(pilots))).frame()
        return cls(frame, np.tile(middles, len(pilots)), np.diff(edges), tuple(cohort.init.time_scales))

    def hazards(self, rate: BaseRate) -> Floats:
        """What the rate gathers in each cell, in the three readings."""
        running = self._gathered(rate, self.frame)
        if not (fits := _stepped(rate, self.scales)):
            return np.array([running] * 3)
        lagged, read, nudged = {}, {}, {}
        for k, fit in enumerate(fits):
            design, lag = fit._design, self._lag(fit)
            for scale in fit._provenance.scales:
                if scale.name in design.columns and scale.name in self.scales:
                    name, start = f"{scale.name} at start {k}", np.round(self.frame[scale.name].to_numpy() - lag, 9)
                    # Only on its own breaks does a scale start at a round number in the data too.
                    exact = np.isin(start, np.round([*(scale.breaks or ()), *([0] * (scale.since is not None))], 9))
                    read[name], nudged[name] = start + _NUDGE * ~exact, start + _NUDGE
                    design = substituted(design, scale.name, {name: 1.0})
            lagged[id(fit)] = with_design(fit, design)
        stepped = rate.redrawn(lambda fit: lagged.get(id(fit), fit))
        return np.array([running, *(self._gathered(stepped, self.frame.assign(**own)) for own in (read, nudged))])

    def _lag(self, fit: Fit) -> Floats:
        """The time since the start of the record that the data would have had there."""
        lag, ahead = self.middles.copy(), np.zeros(len(self.middles), dtype=bool)
        for scale in fit._provenance.scales:
            if scale.breaks and scale.name in self.scales:
                breaks, values = np.array(scale.breaks), self.frame[scale.name].to_numpy()
                following = np.searchsorted(breaks, values)
                lag = np.fmin(lag, np.where(following > 0, values - breaks[np.maximum(following - 1, 0)], np.inf))
                ahead |= (following > 0) & (following < len(breaks))
        usual = fit._provenance.record_length
        # Something else may have divided the records further, so a band counts only if records can be as long.
        is_divided = fit._provenance.running or fit._provenance.clocks
        return np.where(ahead & (lag < 8 * usual), lag, lag % usual) if is_divided else lag

    def _gathered(self, rate: BaseRate, frame: pd.DataFrame) -> Floats:
        widths = np.tile(self.widths, len(frame) // len(self.widths))
        total = np.zeros(len(frame))
        for summand, jumps in rate.summands():
            if isinstance(summand, After):  # As good as certain in the cell that holds its time.
                total += 1e3 * (np.abs(frame[summand.time_scale].to_numpy() - summand.time) <= widths / 2)
                continue
            with np.errstate(all="ignore"):
                values = summand.rate(frame.copy() if summand.columns is None else frame[list(summand.columns)])
            mass = widths
            if jumps is not None:
                mass, stratum, clock = np.zeros(len(frame)), jumps.stratum(frame), frame[jumps.scale].to_numpy()
                for own in np.unique(stratum):
                    part, rows = slice(*jumps.bounds[own : own + 2]), stratum == own
                    ends = np.searchsorted(
                        jumps.times[part], clock[rows] + np.outer([-0.5, 0.5], widths[rows]), "right"
                    )
                    mass[rows] = np.diff(np.append(0, np.cumsum(jumps.sizes[part]))[ends], axis=0)[0]
            total += values * mass
        return total.reshape(-1, len(self.widths))
