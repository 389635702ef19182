"""Life expectancy and survival by a backward recursion over age."""

from __future__ import annotations

import numpy as np

from lexis.models.comorbidity._grid import Grid
from lexis.models.comorbidity._settings import LARGE_JUMP, Array
from lexis.toolkit import require_memory

_TABLE_POINTS = 2**13
_ROWS_AT_ONCE = 2**19


def exact(grid: Grid, age: Array, cci: Array, dci: Array, years: int, shifts: dict[str, Array] | None = None) -> Array:
    """By parameter draw and start: the life expectancy, then the survival after 1 to `years` years."""
    draws = len(shifts["death"]) if shifts else 1
    cells = (grid.top_cci + 1) * len(grid.nodes)
    needed = 8 * (4 * len(grid.nodes) ** 2 + cells * (years + 1) * (draws + 4) + 3 * cells * grid.top_cci)
    require_memory(needed, "The recursion", "Use a larger dci_step.")
    year = _Year(grid)
    values = np.zeros((draws, grid.top_cci + 1, len(grid.nodes), years + 1))
    result = np.zeros((draws, len(age), years + 1))
    ages = np.arange(grid.update.settings.max_age - 1, age.min() - 1, -1)
    batch = max(_ROWS_AT_ONCE // (cells * draws), 1)
    for first in range(0, len(ages), batch):
        means = grid.means(ages[first : first + batch], shifts)
        for k, now in enumerate(ages[first : first + batch]):
            starting = np.flatnonzero(age == now)
            for draw in range(draws):
                values[draw] = year.back(means[draw, k], values[draw])
                result[draw, starting] = grid.read(values[draw], cci[starting], dci[starting])
    return result


class _Year:
    """One step of the recursion, with all that does not depend on age."""

    def __init__(self, grid: Grid) -> None:
        from scipy.special import gammainc, gammainccinv, gammaincinv

        self.grid = grid
        self.stay = np.clip(np.arange(len(grid.nodes)), grid.targets[0], grid.targets[-1])
        self.first_above = np.searchsorted(grid.bounds, grid.nodes, side="right")
        self.log_distance = np.log(np.maximum(np.abs(grid.bounds - grid.nodes[:, None]), 1e-300))
        # The distribution functions of a rise and a fall of mean 1, on even grids in the log of the size.
        shapes = grid.update.shapes
        ends = np.log(np.maximum([gammaincinv(shapes, 1e-10), gammainccinv(shapes, 1e-12)] / shapes, 1e-30))
        self.origin, self.density = ends[0], (_TABLE_POINTS - 1) / (ends[1] - ends[0])
        self.tables = gammainc(
            shapes[:, None], shapes[:, None] * np.exp(np.linspace(ends[0], ends[1], _TABLE_POINTS).T)
        )
        self.tables[:, 0], self.tables[:, -1] = 0, 1

    def back(self, means: Array, later: Array) -> Array:
        """The values at the start of a year, by CCI and node, from those at its end."""
        from lexis.models.comorbidity._kernels import dci_landings

        levels, nodes, width = later.shape
        jumps = _jump_probabilities(means, levels)
        landed = later[:, self.grid.targets].transpose(1, 0, 2).reshape(len(self.grid.targets), -1)
        stayed = later[:, self.stay].transpose(1, 0, 2)
        expected = np.empty_like(later)
        for level in range(levels):
            # Levels of one CCI category move their DCI alike.
            if level == 0 or not np.array_equal(means[level, :, 4:], means[level - 1, :, 4:]):
                landings = dci_landings(
                    means[level], self.log_distance, self.first_above, self.tables, self.origin, self.density
                )
                moved = (landings @ landed[:, level * width :]).reshape(nodes, -1, width)
                after, lowest = moved + (1 - means[level, :, 4, None, None]) * stayed[:, level:], level
            weights = jumps[level, :, : levels - level].copy()
            weights[:, -1] += 1 - weights.sum(axis=1)
            expected[level] = np.einsum("nj,njw->nw", weights, after[:, level - lowest :])

        dies = means[..., :1]
        expectancy = dies / 2 + (1 - dies) * (1 + expected[..., :1])
        return np.concatenate([expectancy, 1 - dies, (1 - dies) * expected[..., 1:]], axis=-1)[..., :width]


def _jump_probabilities(means: Array, count: int) -> Array:
    """The probability of a CCI jump of 0 to `count` - 1, along a new last axis."""
    some, size, large = (means[..., k, None] for k in (1, 2, 3))
    poisson = np.cumprod(np.concatenate([np.exp(-size), size / np.arange(1, count)], axis=-1), axis=-1)
    jumps = np.concatenate([1 - some, some * (1 - large) * poisson[..., :-1]], axis=-1)
    jumps[..., LARGE_JUMP:] += some * large * poisson[..., : max(count - LARGE_JUMP, 0)]
    return jumps
