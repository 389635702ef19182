"""Route arrows round boxes, and put their labels where nothing else is. All lengths are in points."""

from dataclasses import dataclass

import numpy as np

from lexis._support.types import Floats, Integers

_ALONG = np.linspace(0, 1, 161)[:, None]
_BENDS = (0, 0.12, -0.12, 0.2, -0.2, 0.3, -0.3, 0.45, -0.45, 0.6, -0.6)
_GAP = 3.0
_FEW = 8


@dataclass(frozen=True)
class Drawing:
    """The boxes' centres, the points along each arrow, its label's centre, and whether nothing overlaps.

    `cost` says how hard the labels are to read.
    """

    centres: Floats
    curves: list[Floats]
    labels: Floats
    clear: bool
    cost: float


def plan(places: Floats, box: Floats, arrows: Integers, labels: Floats, area: Floats) -> Drawing:
    """Spread boxes of the size `box` over the area, as `places` has them, with labels of the sizes `labels`."""
    extent = np.ptp(places, axis=0)
    shares = np.where(extent > 0, (places - places.min(axis=0)) / np.where(extent > 0, extent, 1), 0.5)
    # A bent arrow or a label may need room outside the outer boxes.
    margin = box / 2 + _GAP
    label = labels.max(axis=0, initial=0)
    insets = [margin, margin + label / 2, margin + np.maximum(label, 0.1 * area)]
    drawings = (_fill(inset + shares * (area - 2 * inset), box, arrows, labels, area) for inset in insets)
    return min(drawings, key=lambda drawing: (not drawing.clear, drawing.cost))


def _fill(centres: Floats, box: Floats, arrows: Integers, sizes: Floats, area: Floats) -> Drawing:
    pairs = {(origin, target) for origin, target in arrows.tolist()}
    routes = [_route(centres, box, a, b, (b, a) in pairs, area) for a, b in arrows.tolist()]
    curves = [curve for curve, _ in routes]
    clear = (np.abs(centres[:, None] - centres) < box + _GAP).all(axis=2).sum() == len(centres)
    clear &= all(free for _, free in routes)

    # Among many arrows only a label on its own is unmistakable. Of two ways, each keeps to its own side.
    one_way = (0, 0.3, 3) if len(pairs) <= _FEW else (3, 3.3, 0)
    sides = [(0, 100, 20) if (b, a) in pairs else one_way for a, b in arrows.tolist()]
    options = [_label_options(k, curves, size, sides[k], centres, box, area) for k, size in enumerate(sizes)]
    labels, costs = np.full((len(arrows), 2), np.inf), np.zeros(len(arrows))
    wanted = [k for k in np.argsort([cost.min() for _, cost in options])[::-1] if sizes[k].any()]
    for _ in range(3):  # Later rounds let each label give way to those placed after it.
        for k in wanted:
            points, cost = options[k]
            labels[k] = np.inf
            cost = cost + 1000 * (np.abs(points[:, None] - labels) < (sizes + sizes[k]) / 2 + 1).all(axis=2).sum(axis=1)
            labels[k], costs[k] = points[cost.argmin()], cost.min()
    return Drawing(centres, curves, labels, bool(clear and (costs < 100).all()), costs.sum())


def _route(centres: Floats, box: Floats, origin: int, target: int, two_way: bool, area: Floats) -> tuple[Floats, bool]:
    """The least bent curve between two boxes that meets no other, and whether there is one."""
    tail, head = centres[origin], centres[target]
    left = np.array([tail[1] - head[1], head[0] - tail[0]])
    shift = 4 * two_way * left / max(np.hypot(*left), 1e-9)
    others, tried = np.delete(centres, [origin, target], axis=0), []
    for bend in _BENDS:
        curve = tail + shift + _ALONG * (head - tail) + 2 * _ALONG * (1 - _ALONG) * bend * left
        outside = (np.abs(curve[:, None] - centres[[origin, target]]) > box / 2 + _GAP).any(axis=2).all(axis=1)
        curve = curve[outside] if outside.sum() > 1 else curve[79:82]
        hits = (np.abs(curve[:, None] - others) < box / 2 + _GAP).all(axis=2).sum()
        hits += ((curve < 0) | (curve > area)).sum()
        if not hits:
            return curve, bool(np.hypot(*(curve[-1] - curve[0])) > 14)
        tried.append((hits, curve))
    return min(tried, key=lambda trial: trial[0])[1], False


def _label_options(
    own: int, curves: list[Floats], size: Floats, sides: tuple[float, ...], centres: Floats, box: Floats, area: Floats
) -> tuple[Floats, Floats]:
    """Places left of an arrow, right of it and on it, and their costs: from 100 on, a label hides something."""
    curve, shares = curves[own], np.linspace(0.1, 0.85, 31)
    at = (shares * (len(curve) - 1)).astype(int)
    direction = curve[at + 1] - curve[at]
    left = direction[:, ::-1] * [-1, 1] / np.maximum(np.hypot(*direction.T), 1e-9)[:, None]
    aside = left * (np.abs(left) @ (size / 2) + _GAP)[:, None]
    points = np.concatenate([curve[at] + aside, curve[at] - aside, curve[at]])
    cost = np.tile(4 * np.abs(shares - 0.45), 3) + np.repeat(sides, len(at))
    cost += 1000 * (np.abs(points[:, None] - centres) < (box + size) / 2 + 2).all(axis=2).sum(axis=1)
    cost += 1000 * (np.abs(points - area / 2) > (area - size) / 2).any(axis=1)
    cost += 100 * (np.abs(points - curve[-1]) < size / 2 + 6).all(axis=1) * np.repeat([0, 0, 1], len(at))
    if others := [other[::2] for k, other in enumerate(curves) if k != own]:
        lines = np.concatenate(others)
        x, y = (np.abs(points[:, axis, None] - lines[:, axis]) - size[axis] / 2 for axis in (0, 1))
        room = np.maximum(x, y).min(axis=1)
        # A label beside its arrow must be plainly nearer to it than to any other.
        cost += 100 * (room < 1) + 40 / np.maximum(room, 1) * np.repeat([1, 1, 0.25], len(at))
    return points, cost
