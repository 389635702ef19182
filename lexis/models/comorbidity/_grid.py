"""The values of CCI and DCI at which the yearly update is tabulated."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from lexis.models.comorbidity._settings import DCI_DECIMALS, STATE, Array
from lexis.models.comorbidity._update import Update

_MOST_OWN_NODES = 200
_JUST_ABOVE = 1e-8


@dataclass(frozen=True, eq=False)
class Grid:
    """CCI from 0 to `top_cci`, and the sorted DCI `nodes`.

    `bounds` cut the DCI's range into cells that lie within one category each. A DCI that changes lands on
    one of `targets`: the node of the lowest DCI, of a cell's middle, or of the highest DCI. One that does not
    change stays on its own node, so exactly 0 and the edges are never rounded into another category.
    """

    update: Update
    profile: dict[str, Any]
    top_cci: int
    bounds: Array
    nodes: Array
    targets: Array

    @classmethod
    def around(cls, update: Update, starts: pd.DataFrame, step: float) -> Grid:
        """A grid for starting persons who share their other covariates."""
        settings = update.settings
        low, high = settings.dci_range
        edges = np.array(settings.dci_edges)
        bounds = _subdivided([low, *edges[(edges > low) & (edges < high)], high], step if settings.use_dci else np.inf)
        landings = np.array([low, *(bounds[1:] + bounds[:-1]) / 2, high])
        own = np.unique(starts["dci"])
        if len(own) > _MOST_OWN_NODES:  # A whole cohort is read off between the nodes instead.
            beyond = own[(own < low) | (own > high)]
            own = np.quantile(beyond, np.linspace(0, 1, 40)) if len(beyond) else beyond
        nodes = np.unique(np.concatenate([landings, edges, edges + _JUST_ABOVE, own]))

        top = update.cci_plateau
        if np.isinf(top):
            top = max(np.ceil(settings.cci_cut), 40, starts["cci"].max() + 20)
        profile = {name: starts[name].iloc[0] for name in update.covariates}
        return cls(update, profile, int(top), bounds, nodes, np.searchsorted(nodes, landings))

    def means(self, ages: Any, shifts: dict[str, Array] | None = None) -> Array:
        """The eight means, by parameter draw, age, CCI, DCI node and regression."""
        categories = np.searchsorted(self.update.settings.dci_edges, self.nodes.round(DCI_DECIMALS))
        _, first, category = np.unique(categories, return_index=True, return_inverse=True)
        by_node, by_category = self._variables(ages, self.nodes), self._variables(ages, self.nodes[first])
        shape = (len(shifts["death"]) if shifts else 1, len(ages), self.top_cci + 1)
        means = np.empty((*shape, len(self.nodes), len(self.update.parts)))
        for k, (name, part) in enumerate(self.update.parts.items()):
            smooth = "dci" in part.columns or "dci_qcs" in part.columns
            values = part.means(by_node if smooth else by_category, shifts[name] if shifts else None)
            means[..., k] = values.reshape(*shape, -1)[..., slice(None) if smooth else category]
        return means

    def _variables(self, ages: Any, dci: Array) -> pd.DataFrame:
        axes = np.meshgrid(ages, np.arange(self.top_cci + 1), dci, indexing="ij")
        columns = {name: axis.ravel() for name, axis in zip(STATE, axes, strict=True)}
        return self.update.settings.variables(pd.DataFrame(columns | self.profile))

    def read(self, values: Array, cci: Array, dci: Array) -> Array:
        """Rows of a table by CCI and node, linear between the nodes."""
        position = np.interp(dci, self.nodes, np.arange(len(self.nodes)))
        below = np.minimum(position.astype(np.intp), len(self.nodes) - 2)
        share, level = (position - below)[:, None], np.minimum(cci, self.top_cci).astype(np.intp)
        return values[level, below] * (1 - share) + values[level, below + 1] * share


def _subdivided(edges: list[float], step: float) -> Array:
    """Cells of `step` near 0, where changes are small and categories narrow, and up to four times that far off."""
    bounds = [edges[0]]
    for low, high in pairwise(edges):
        width = step * np.clip(abs(low + high) / 2, 1, 4)
        bounds += np.linspace(low, high, max(int(np.ceil((high - low) / width - 1e-9)), 1) + 1)[1:].tolist()
    return np.array(bounds)
