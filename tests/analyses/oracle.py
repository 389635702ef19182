"""What a multistate model implies, by quadrature, differential equations and thinning. It uses none of lexis.

A hazard is a function of age and of the time in the state, both in years. Each method returns, for some times since
the start, a dict of arrays: "probabilities" and "sojourn" by time and state, and "transitions" by time, from and to.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.integrate import odeint

TIED = 1e-9


class Hazard:
    """A rate on one `clock`, with `breaks` where it steps, or jumps of `sizes` there."""

    clock, breaks, sizes = "Age", np.empty(0), None

    def rate(self, age, stay):
        return self.at(age if self.clock == "Age" else stay)

    def at(self, x):
        return np.zeros(np.shape(x))

    def jump(self, age, stay):
        x = np.asarray(age if self.clock == "Age" else stay)
        if self.sizes is None:
            return np.zeros(x.shape)
        nearest = np.minimum(np.searchsorted(self.breaks, x - TIED), len(self.breaks) - 1)
        return self.sizes[nearest] * (np.abs(self.breaks[nearest] - x) < TIED)

    def wait(self, age, stay, random, speed=1.0):
        x = age if self.clock == "Age" else stay
        return self.reaching(x, random.exponential(size=len(x)) / speed) - x


@dataclass
class Gompertz(Hazard):
    """`level` at the age of 50. With a slope of 0 it is constant."""

    level: float
    slope: float = 0.0

    def at(self, x):
        return self.level * np.exp(self.slope * (x - 50))

    def reaching(self, x, need):
        with np.errstate(divide="ignore"):
            mean = need / self.at(x)
            return x + (np.log(np.maximum(1 + self.slope * mean, 0)) / self.slope if self.slope else mean)


@dataclass
class Weibull(Hazard):
    shape: float
    scale: float
    clock = "stay"

    def at(self, x):
        return self.shape / self.scale * (np.maximum(x, 1e-300) / self.scale) ** (self.shape - 1)

    def reaching(self, x, need):
        return self.scale * ((x / self.scale) ** self.shape + need) ** (1 / self.shape)


class Steps(Hazard):
    """`rates[k]` from `breaks[k]` on."""

    def __init__(self, clock, breaks, rates):
        self.clock, self.breaks, self.rates = clock, np.array(breaks, float), np.array(rates, float)

    def at(self, x):
        return self.rates[np.searchsorted(self.breaks, x, side="right") - 1]

    def reaching(self, x, need):
        edges = np.append(self.breaks, 1e4)
        total = np.append(0, np.cumsum(np.diff(edges) * self.rates))
        return np.interp(np.interp(x, edges, total) + need, total, edges)


class Jumps(Hazard):
    """A share 1 - exp(-size) leaves at each break. Those who arrive at that moment do not meet it."""

    def __init__(self, clock, breaks, sizes):
        self.clock, self.breaks, self.sizes = clock, np.array(breaks, float), np.array(sizes, float)

    def reaching(self, x, need):
        total = np.append(0, np.cumsum(self.sizes))
        goal = total[np.searchsorted(self.breaks, x + TIED)] + need
        k = np.searchsorted(total, goal) - 1
        # Who would have been taken by the larger part of a jump comes a trifle earlier: that shares out ties.
        early = (total[np.minimum(k + 1, len(self.sizes))] - goal) / np.append(self.sizes, 1)[k]
        return np.append(self.breaks, np.inf)[k] - 0.1 * TIED * early


@dataclass
class Ageing(Hazard):
    """A smooth hazard of the time in the state, times exp(slope * (age - 50)), times `ratio` from the age `step`."""

    base: Hazard
    slope: float
    step: float
    ratio: float

    def factor(self, age):
        return np.exp(self.slope * (age - 50)) * np.where(age >= self.step, self.ratio, 1)

    def rate(self, age, stay):
        return self.base.rate(age, stay) * self.factor(age)

    def wait(self, age, stay, random, speed=1.0):
        highest, waited, open_ = self.factor(np.linspace(45, 125, 8001)).max() * 1.01, 0 * age, np.arange(len(age))
        while len(open_):
            waited[open_] += self.base.wait(age[open_] + waited[open_], stay[open_] + waited[open_], random, highest)
            then = np.minimum(age[open_] + waited[open_], 125)
            open_ = open_[(random.random(len(open_)) * highest > self.factor(then)) & (then < 125)]
        return waited


@dataclass
class Phases(Hazard):
    """A way out of a stay in two hidden phases, which end at the rates `ends`. The first leads to the second at the
    rate `onward`, and `rates` are this way's part of each."""

    ends: tuple
    onward: float
    rates: tuple
    clock = "stay"

    def at(self, x):
        gap = self.ends[1] - self.ends[0]
        odds = self.onward * -np.expm1(np.minimum(-gap * x, 300)) / gap
        return (self.rates[0] + odds * self.rates[1]) / (1 + odds)


@dataclass
class Model:
    """`hazards` maps a pair of states to a list. A person starts in `start` at `age`, having been there for `stay`."""

    size: int
    age: float
    start: int = 0
    stay: float = 0.0
    hazards: dict = field(default_factory=dict)

    def leaving(self, state):
        return [(b, hazard) for (a, b), own in self.hazards.items() if a == state for hazard in own]

    def breaks(self, clock, state=None):
        own = [h for (a, _), hs in self.hazards.items() if state in (None, a) for h in hs]
        found = [getattr(h, "base", h).breaks for h in own if getattr(h, "base", h).clock == clock]
        return np.unique(np.concatenate([[], *found, [h.step for h in own if clock == "Age" and hasattr(h, "step")]]))


def by_thinning(model, times, lives, random):
    """The means over simulated lives, and their standard errors."""
    state, now, stay = np.full(lives, model.start), np.zeros(lives), np.full(lives, model.stay)
    shape = (lives, len(times), model.size)
    found = {
        "probabilities": np.zeros(shape),
        "sojourn": np.zeros(shape),
        "transitions": np.zeros((*shape, model.size)),
    }
    while (now <= times[-1] + TIED).any():
        for own in range(model.size):
            rows = np.flatnonzero((state == own) & (now <= times[-1] + TIED))
            exits = model.leaving(own)
            waits = [np.full(len(rows), np.inf), *(h.wait(model.age + now[rows], stay[rows], random) for _, h in exits)]
            begin, end = now[rows, None], (now[rows] + np.min(waits, axis=0))[:, None]
            target = np.array([own, *(b for b, _ in exits)])[np.argmin(waits, axis=0)]
            found["probabilities"][rows, :, own] += (begin <= times + TIED) & (end > times + TIED)
            found["sojourn"][rows, :, own] += np.minimum(end, times) - np.minimum(begin, times)
            found["transitions"][rows, :, own, target] += end <= times + TIED
            state[rows], now[rows], stay[rows] = target, end[:, 0], 0
    return {k: v.mean(axis=0) for k, v in found.items()}, {k: v.std(axis=0) / lives**0.5 for k, v in found.items()}


def by_equations(model, times):
    """For rates in age, and stays in phases: the forward equations of the chain that has a state for each phase."""
    size = model.size
    fixed, moving = np.zeros((2 * size, 2 * size)), []
    for a, b, hazard in ((*pair, h) for pair, own in model.hazards.items() for h in own):
        if isinstance(hazard, Phases):
            fixed[[a, size + a], b], fixed[a, size + a] = hazard.rates, hazard.onward
        else:
            moving.append((a, b, hazard))

    def matrix(value):
        own = np.zeros_like(fixed)
        for a, b, hazard in moving:
            own[a::size, b] += value(hazard)
        return own

    def slope(y, t, stepped, smooth):
        flows = y[: 2 * size, None] * (stepped + sum(level * np.exp(rise * t) for level, rise in smooth))
        counts = flows[:size, :size] + flows[size:, :size]
        return np.concatenate([flows.sum(axis=0) - flows.sum(axis=1), y[:size] + y[size : 2 * size], counts.ravel()])

    rises = {h.slope for _, _, h in moving if isinstance(h, Gompertz)}
    smooth = [(matrix(lambda h, r=r: h.at(model.age) * (getattr(h, "slope", None) == r)), r) for r in rises]
    y, results = np.eye(3 * size + size**2)[model.start], []
    edges = _distinct([0, *times, *(model.breaks("Age") - model.age)], times[-1])
    for begin, end in pairwise(edges):
        middle = model.age + (begin + end) / 2
        stepped = fixed + matrix(lambda h, age=middle: h.at(age) * isinstance(h, Steps))
        y = odeint(slope, y, [begin, end], (stepped, smooth), rtol=1e-9, atol=1e-15, mxstep=10**5)[1]
        sizes = matrix(lambda h, age=model.age + end: h.jump(age, 0))
        flows = (y[: 2 * size] * _mean_decay(sizes.sum(axis=1)))[:, None] * sizes
        y[: 2 * size] += flows.sum(axis=0) - flows.sum(axis=1)
        y[3 * size :] += (flows[:size, :size] + flows[size:, :size]).ravel()
        results += [y.copy()] * int((np.abs(times - end) < TIED).sum())
    y = np.array(results)
    return {
        "probabilities": y[:, :size] + y[:, size : 2 * size],
        "sojourn": y[:, 2 * size : 3 * size],
        "transitions": y[:, 3 * size :].reshape(-1, size, size),
    }


def by_quadrature(model, times):
    """For a model in which state 0 leads to state 1, and nothing leads back or further than to absorbing states."""
    size = model.size
    counts, sojourn = np.zeros((len(times), size, size)), np.zeros((len(times), size))
    for k, end in enumerate(times):
        turns = np.append(end, model.breaks("Age", 1) - model.age)
        turns = turns[(turns > 0) & (turns <= end)]
        corners = np.subtract.outer(turns, np.append(0, model.breaks("stay", 1))).ravel()
        graded = np.subtract.outer(corners[corners > 0] if len(corners) < 9 else turns, end * 0.4 ** np.arange(20))
        when, taking = _leave(model, model.start, np.zeros(1), model.stay, end, [*corners, *graded.ravel()])
        stays = [(model.start, np.ones(1), when, taking)]
        if model.start == 0 and (entry := taking[1] > 0).any():
            stays.append((1, taking[1][entry], *_leave(model, 1, when[entry], 0.0, end, [])))
        sojourn[k, model.start] = end
        for state, weight, when, taking in stays:
            for target, chance in taking.items():
                counts[k, state, target] = weight @ chance.sum(axis=1)
                after = weight @ (chance * (end - when)).sum(axis=1)
                sojourn[k, [state, target]] += -after, after
    probabilities = np.eye(size)[model.start] + counts.sum(axis=1) - counts.sum(axis=2)
    return {"probabilities": probabilities, "sojourn": sojourn, "transitions": counts}


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
# From a function's values at the nodes to its integrals from -1 up to each.
_RUNNING = (np.vander(_NODES, 7, True)[:, 1:] - (-1.0) ** np.arange(1, 7)) / np.arange(1, 7)
_RUNNING = _RUNNING @ np.linalg.inv(np.vander(_NODES, 6, True))


def _leave(model, state, entry, stay, end, corners):
    """For those who are in the state at each of the times `entry`: times of leaving, and each target's chance then."""
    exits, age = model.leaving(state), model.age + entry[:, None]
    bases = [getattr(hazard, "base", hazard) for _, hazard in exits]
    is_singular = any(getattr(hazard, "shape", 1) < 1 for hazard in bases)
    shared = [*corners, *(end * 0.6 ** np.arange(26)), *(end * 1e-6 * 0.3 ** np.arange(24 if is_singular else 0))]
    shared += [*np.linspace(0, end, 9), *(model.breaks("stay", state) - stay)]
    for hazard in bases:
        if isinstance(hazard, Steps) and hazard.clock == "stay":
            shared += [*(hazard.breaks[-1] - stay + 0.25 * 1.6 ** np.arange(12) / hazard.rates[-1])]
        elif isinstance(hazard, Weibull) and hazard.shape > 1:
            shared += [*(hazard.scale * 1.7 ** (np.arange(-4, 7) / hazard.shape) - stay)]
    shared = np.unique(np.clip(shared, 0, end))
    edges = np.column_stack([np.tile(shared, (len(entry), 1)), model.breaks("Age", state) - age])
    edges = np.sort(np.clip(edges, 0, np.maximum(end - entry, 0)[:, None]), axis=1)
    half, right = np.diff(edges)[..., None] / 2, edges[:, 1:]
    nodes = edges[:, :-1, None] + half * (1 + _NODES)
    rates = [hazard.rate(age[..., None] + nodes, stay + nodes) * half for _, hazard in exits]
    jumps = [hazard.jump(age + right, stay + right) * (half[..., 0] > TIED) * (right > TIED) for _, hazard in exits]
    within, at_end = sum(rates) @ _WEIGHTS, sum(jumps)
    before = np.cumsum(np.minimum(within + at_end, 100), axis=1) - np.minimum(within + at_end, 100)
    alive = np.exp(-before[..., None] - np.maximum(sum(rates) @ _RUNNING.T, 0)) * (before[..., None] < 40)
    taking = {}
    for (target, _), rate, jump in zip(exits, rates, jumps, strict=True):
        at_jump = jump * np.exp(-before - within) * _mean_decay(at_end)
        taking[target] = taking.get(target, 0) + np.hstack([(alive * rate * _WEIGHTS).reshape(len(entry), -1), at_jump])
    return entry[:, None] + np.hstack([nodes.reshape(len(entry), -1), right]), taking


def _mean_decay(x):
    return np.where(x > 0, -np.expm1(-x) / np.maximum(x, 1e-300), 1)


def _distinct(values, end):
    values = np.unique(np.clip(values, 0, end))
    return values[np.diff(values, prepend=-1) > TIED]
