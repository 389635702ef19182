"""The log rates of all transitions of a panel model, as linear functions of one vector."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lexis._support.types import Floats, Integers
from lexis.fit.continuous._breaks import Breaks, find_breaks
from lexis.fit.continuous._panels import Panels, at_switches
from lexis.fit.continuous._switches import moves
from lexis.fit.panel._visits import Visits
from lexis.followup._records import expand
from lexis.formula._design import Design
from lexis.formula._rows import Rows

Matrices = Sequence[tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Predictors:
    """Transition `k` has the design `designs[design_of[k]]`. `bases` take its part of a point to its coefficients."""

    designs: tuple[Design, ...]
    bases: tuple[Floats, ...]
    design_of: tuple[int, ...]
    scales: tuple[str, ...]
    breaks: Breaks

    @cached_property
    def move(self) -> bool:
        """Whether any rate changes between visits."""
        return any(moves(factor.expression, self.scales) for design in self.designs for factor in design.factors)

    @cached_property
    def slices(self) -> list[slice]:
        """Each transition's part of a point."""
        ends = np.cumsum([0, *(self.bases[own].shape[1] for own in self.design_of)]).tolist()
        return [slice(*ends[k : k + 2]) for k in range(len(self.design_of))]

    def matrices(self, frame: pd.DataFrame, rows: Integers, later: Floats) -> list[tuple[Floats, Floats]]:
        """Each design, in its basis, and its offset, some time after some rows."""
        moved = Rows(advanced(frame, self.scales, rows, later))
        found = [design.matrix(moved) for design in self.designs]
        return [(matrix @ basis, offset) for (matrix, offset), basis in zip(found, self.bases, strict=True)]

    def rates(self, matrices: Matrices, point: Floats) -> Floats:
        logs = np.empty((len(matrices[0][1]), len(self.design_of)))
        for k, (own, part) in enumerate(zip(self.design_of, self.slices, strict=True)):
            logs[:, k] = matrices[own][0] @ point[part] + matrices[own][1]
        with np.errstate(over="ignore"):
            return np.exp(logs, out=logs)

    def gradient(self, matrices: Matrices, slopes: Floats) -> Floats:
        """The gradient in the point, from that in the log rates."""
        products = [slopes.T @ matrix for matrix, _ in matrices]
        return np.concatenate([products[own][k] for k, own in enumerate(self.design_of)])

    def gradients(self, matrices: Matrices, slopes: Floats, starts: Integers) -> Floats:
        """The same for each run of rows."""
        parts = (matrices[own][0] * slopes[:, k, None] for k, own in enumerate(self.design_of))
        return np.hstack([np.add.reduceat(part, starts) for part in parts])


def advanced(frame: pd.DataFrame, scales: Sequence[str], rows: Integers, later: Floats) -> pd.DataFrame:
    """Some rows as they are some time on."""
    moved = frame.take(rows).reset_index(drop=True)
    return moved.assign(**{name: moved[name].to_numpy() + later for name in scales if name in moved.columns})


def breaks_in(designs: Sequence[Design], visits: Visits) -> Breaks:
    """Where the formulas may jump or bend, between the visits."""
    starts = visits.starts
    length = np.diff(visits.time)[starts]
    opening = {scale.name: visits.frame[scale.name].iloc[starts] for scale in visits.scheme.scales}
    spans = {name: (values.min(), (values + length).max()) for name, values in opening.items()}
    return find_breaks((factor.expression for design in designs for factor in design.factors), spans, {})


def pieces(breaks: Breaks, scales: Sequence[str], frame: pd.DataFrame, length: Floats) -> tuple[Integers, Floats]:
    """Cut the intervals that start at the rows of `frame`: each piece's interval and how far in it begins, in order."""
    found: list[tuple[Integers, Floats]] = []
    zero = np.zeros(len(length))
    for name, places in breaks.on_scales.items():
        start = frame[name].to_numpy()
        low = np.searchsorted(places, start)
        own, crossed = expand(low, np.searchsorted(places, start + length) - low)
        found.append((own, places[crossed] - start[own]))
    whole = Panels(np.arange(len(length)), zero, length)
    cut = at_switches(lambda rows, later: Rows(advanced(frame, scales, rows, later)), whole, breaks)
    found.append((cut.record, cut.low))
    inside = [(at > 1e-7) & (at < length[own] - 1e-7) for own, at in found]
    interval = np.concatenate([np.arange(len(length)), *(own[k] for (own, _), k in zip(found, inside, strict=True))])
    offset = np.concatenate([zero, *(at[k] for (_, at), k in zip(found, inside, strict=True))])
    order = np.lexsort((offset, interval))
    return interval[order], offset[order]
