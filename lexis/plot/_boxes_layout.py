"""Choose where the boxes of a state diagram go."""

import numpy as np

from lexis._support.types import Array, Floats, Integers

_MOST_SEARCHED = 12
_RESTARTS = 12


def arrange(n: int, arrows: Integers) -> Floats:
    """Centres for `n` boxes, in units of the least distance between two. `arrows` has a row (from, to) for each.

    A few boxes are moved about a lattice until the arrows are short, run rightwards, and seldom cross.
    Many boxes, or many arrows, go on a ring, where no arrow passes through a box.
    """
    links = np.unique(np.sort(arrows, axis=1), axis=0)
    if n > _MOST_SEARCHED or len(links) > 3 * n - 4 > 2:
        return _ring(n, arrows)
    side = int(np.ceil(np.sqrt(n))) + (n > 4)
    steps = np.arange(0, side - 0.9, 0.5)
    lattice = (steps[:, None] + 1j * steps).ravel()
    whole = lattice[(lattice.real % 1 == 0) & (lattice.imag % 1 == 0)]
    random, results = np.random.default_rng(0), []  # Seeded: the same model always gets the same figure.
    for _ in range(_RESTARTS):
        places, cost, improved = random.choice(whole, n, replace=False), np.inf, True
        while improved:
            improved = False
            for box in range(n):
                trials = _moves(places, box, lattice)
                costs = _cost(trials, arrows, links)
                if costs.min() < cost - 1e-9:
                    places, cost, improved = trials[costs.argmin()], costs.min(), True
        results.append((round(cost, 6), places))
    best = min(results, key=lambda result: result[0])[1]
    return np.column_stack([best.real, best.imag])


def _moves(places: Array, box: int, lattice: Array) -> Array:
    """The layouts with the box at each point of the lattice, swapped with any box that is there."""
    trials = np.where(places == lattice[:, None], places[box], places)
    trials[:, box] = lattice
    return trials


def _cost(places: Array, arrows: Integers, links: Integers) -> Floats:
    """How bad each layout is. A row of `places` holds a layout's centres as complex numbers."""
    apart = places[:, :, None] - places[:, None, :]
    crowded = (np.maximum(abs(apart.real), abs(apart.imag)) < 0.99).sum(axis=(1, 2)) - places.shape[1]
    tail = places[:, links[:, 0], None]
    span = places[:, links[:, 1], None] - tail
    # Every box in the frame of every link, which runs from 0 to 1.
    seen = (places[:, None, :] - tail) / span
    through = (seen.real > 0.01) & (seen.real < 0.99) & (abs(seen.imag * abs(span)) < 0.42)
    sides = seen.imag[:, :, links[:, 0]] * seen.imag[:, :, links[:, 1]] < -1e-9
    crossings = (sides & sides.transpose(0, 2, 1)).sum(axis=(1, 2)) / 2
    flow = places[:, arrows[:, 1]] - places[:, arrows[:, 0]]
    against = 1.5 * np.maximum(-flow.real, 0) + 0.4 * np.maximum(flow.imag, 0) + 0.2 * (flow.real <= 0)
    # The first state reads best at the top left, and the absorbing ones at the right.
    ends = np.setdiff1d(arrows[:, 1], arrows[:, 0])
    inside = (places.real.max(axis=1, keepdims=True) - places.real[:, ends]).sum(axis=1)
    late = places.real[:, 0] - places.real.min(axis=1) + 0.2 * (places.imag.max(axis=1) - places.imag[:, 0])
    extent = np.ptp(places.real, axis=1) + np.ptp(places.imag, axis=1)
    lines = 15 * through.sum(axis=(1, 2)) + 2.5 * crossings + 0.6 * abs(span).sum(axis=(1, 2))
    return 1000 * crowded + lines + against.sum(axis=1) + inside + late + 0.2 * extent


def _ring(n: int, arrows: Integers) -> Floats:
    """From the left to the right along the top and the bottom by turns, with the absorbing states last."""
    order = np.argsort(~np.isin(np.arange(n), arrows[:, 0]), kind="stable")
    step = np.empty(n)
    step[order] = (np.arange(n) + 1) // 2 * np.where(np.arange(n) % 2, -1, 1)
    points = -np.exp(2j * np.pi * step / n) * 0.5 / np.sin(np.pi / n)
    return np.column_stack([points.real, points.imag])
