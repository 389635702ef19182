"""The compiled loops. `means` holds the eight regressions along its last axis, in the order of `PARTS`."""

import numpy as np

from lexis.models.comorbidity._settings import Array
from lexis.toolkit import kernel

_BUCKETS = 2048


@kernel
def dci_landings(
    means: Array, log_distance: Array, first_above: Array, tables: Array, origin: Array, density: Array
) -> Array:
    """From each node, the probability of a change that ends at the floor, in each cell, or at the ceiling."""
    nodes, bounds = log_distance.shape
    landings = np.zeros((nodes, bounds + 1))
    last = tables.shape[1] - 1
    for node in range(nodes):
        for side in range(2):
            chance = means[node, 4] * (1 - means[node, 5] if side else means[node, 5])
            shift = np.log(max(means[node, 6 + side], 1e-300)) + origin[side]
            target, passed = first_above[node], 0.0
            while (target > 0) if side else (target < bounds):
                position = max((log_distance[node, target - side] - shift) * density[side], 0.0)
                if position >= last:
                    break
                k = int(position)
                within = tables[side, k] + (position - k) * (tables[side, k + 1] - tables[side, k])
                landings[node, target] += chance * (within - passed)
                target, passed = target + 1 - 2 * side, within
            landings[node, target] += chance * (1 - passed)
    return landings


@kernel
def count_survivors(
    means: Array,
    nodes: Array,
    shapes: Array,
    dci_range: Array,
    large_jump: int,
    start_cci: int,
    start_dci: float,
    lives: int,
    random: np.random.Generator,
) -> Array:
    """How many of the lives complete each year. `means` is by year, CCI and node, and linear between nodes."""
    years, top = means.shape[0], means.shape[1] - 1
    # Equal buckets, each with a node at or below it, replace a binary search.
    density = _BUCKETS / (nodes[-1] - nodes[0])
    first_node, node = np.zeros(_BUCKETS + 1, dtype=np.int64), 0
    for bucket in range(_BUCKETS + 1):
        while nodes[node + 1] < nodes[0] + (bucket - 0.5) / density:
            node += 1
        first_node[bucket] = node

    # All lives pass through one year before the next, which keeps that year's table in the cache.
    ccis, dcis = np.full(lives, min(start_cci, top)), np.full(lives, start_dci)
    survivors, now = np.zeros(years, dtype=np.int64), np.empty(8)
    for year in range(years):
        alive = 0
        for life in range(lives):
            cci, dci = ccis[life], dcis[life]
            node = first_node[int((dci - nodes[0]) * density)]
            while nodes[node + 1] < dci:
                node += 1
            share = (dci - nodes[node]) / (nodes[node + 1] - nodes[node])
            for k in range(8):
                now[k] = means[year, cci, node, k] * (1 - share) + means[year, cci, node + 1, k] * share
            chance = random.random()
            if chance < now[0]:
                continue
            if cci < top and chance < now[0] + (1 - now[0]) * now[1]:
                cci = min(cci + random.poisson(now[2]) + (large_jump if random.random() < now[3] else 1), top)
            chance = random.random()
            if chance < now[4]:
                side = int(chance >= now[4] * now[5])
                dci += (1 - 2 * side) * random.standard_gamma(shapes[side]) * now[6 + side] / shapes[side]
            ccis[alive], dcis[alive] = cci, min(max(dci, dci_range[0]), dci_range[1])
            alive += 1
        survivors[year] = lives = alive
    return survivors
