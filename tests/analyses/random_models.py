"""Seeded random multistate models, their translation to lexis, and how far its answers lie from the oracle's."""

import functools
import warnings

import numpy as np

import lexis as lx
from tests.analyses import oracle
from tests.analyses.oracle import Ageing, Gompertz, Jumps, Model, Phases, Steps, Weibull

DAY = 1 / 365.25
FAMILIES = ("phases", "chain", "free")


class Generator:
    """Time constants run from a day to a century. A family is named for the oracle that can solve it.

    "phases" has cycles, rates and Cox jumps in age, and stays in hidden phases. "chain" has any stay, but only
    one. "free" has any stays and cycles, and only thinning can check it.
    """

    def __init__(self, seed):
        self.random, self.family = np.random.default_rng([seed, 2024]), FAMILIES[seed % 3]
        self.end = float(self.random.choice([2, 10, 25, 40]))
        self.times = np.array([self.between(7 * DAY, self.end / 2), self.end])
        self.model = Model(4 if self.family == "chain" else self.random.integers(3, 6), self.random.choice([50, 50.37]))
        getattr(self, self.family)()

    def between(self, low, high):
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def chance(self, p):
        return self.random.random() < p

    def in_age(self, rate):
        kind = self.random.integers(4)
        if kind == 2:
            breaks = np.sort(self.random.uniform(50, 50 + self.end, 2))
            return Steps("Age", [0, *breaks], rate * np.exp(self.random.normal(size=3)))
        if kind == 3 and rate < 1:
            return cox_jumps("Age", 1.0 if self.end < 20 else 5.0, rate)
        return Gompertz(rate, self.random.uniform(-0.05, 0.1) * (kind > 0))

    def in_stay(self, mean, share, may_be_set):
        kind = self.random.integers(6)
        if kind == 0 and may_be_set:
            return Jumps("stay", [mean], [1000])
        if kind == 1 and may_be_set:
            return Steps("stay", [0, mean], [0, 1e4])
        if kind == 2:
            return Steps("stay", [0, mean * self.between(0.02, 1)], np.array([self.between(1, 30), 1]) * share / mean)
        if kind == 3 and mean > 1:
            return cox_jumps("stay", 1.0, share / mean)
        shape = self.between(0.5, 4)
        base = Weibull(shape, mean / share ** (1 / shape))
        if kind == 4:
            return Ageing(
                base, self.random.uniform(-0.02, 0.04), self.random.uniform(50, 50 + self.end), self.between(0.5, 2)
            )
        return base

    def exits(self, state):
        """The next state, the last, and perhaps an earlier one, with rough shares of the leavers."""
        targets = {
            state + 1,
            self.model.size - 1,
            *([self.random.integers(state)] if state and self.chance(0.7) else []),
        }
        shares = np.array([self.between(0.1, 1) for _ in targets])
        return list(zip(self.random.permutation(sorted(targets)).tolist(), shares / shares.sum(), strict=True))

    def first_state(self, targets):
        for target in targets:
            self.model.hazards[0, target] = [self.in_age(1 / self.between(self.end / 5, 100))]

    def stay(self, state, exits):
        mean = self.between(DAY, 100)
        for k, (target, share) in enumerate(exits):
            is_in_age = k > 0 and self.chance(0.5)
            hazard = self.in_age(share / mean) if is_in_age else self.in_stay(mean, share, k == 0)
            self.model.hazards[state, target] = [hazard]

    def phases(self):
        self.first_state({1, self.model.size - 1})
        for state in range(1, self.model.size - 1):
            exits, means = self.exits(state), [self.between(DAY, 100) for _ in range(2)]
            onward, has_phases = self.between(0.1, 10) / means[0], self.chance(0.6)
            for (target, share), later in zip(exits, self.random.dirichlet([2] * len(exits)), strict=True):
                own = Phases((1 / means[0] + onward, 1 / means[1]), onward, (share / means[0], later / means[1]))
                self.model.hazards[state, target] = [own] if has_phases else [self.in_age(share / means[0])]
            if has_phases:
                self.model.hazards[state, self.model.size - 1].append(self.in_age(0.02))
        self.model.start = int(self.chance(0.3))

    def chain(self):
        self.first_state([1, 3])
        if self.chance(0.15):
            self.model.hazards[0, 1] = [cox_jumps("Age", None, 0.02)]
        self.stay(1, [(2, 1.0), (3, self.between(1e-4, 1))])
        self.model.start = int(self.chance(0.2))
        self.model.stay = self.model.start * self.chance(0.5) * DAY / 2

    def free(self):
        self.first_state({1, self.model.size - 1})
        for state in range(1, self.model.size - 1):
            self.stay(state, self.exits(state))
        self.model.start = int(self.chance(0.3))


@functools.cache
def _cox_data(clock, step):
    """Exits of a synthetic cohort on a lattice of this step, or at any time, with their Nelson-Aalen jumps."""
    origin, lives = 50.0 * (clock == "Age"), np.random.default_rng(1).exponential(20, 1200)
    lives = lives if step is None else np.ceil(lives / step) * step
    times, events = np.unique(lives[lives <= 45], return_counts=True)
    return origin, lives, origin + times, events / (lives >= times[:, None]).sum(axis=1)


def cox_jumps(clock, step, rate):
    _, _, times, sizes = _cox_data(clock, step)
    jumps = Jumps(clock, times, sizes * 20 * rate)
    jumps.made_of = step, 20 * rate
    return jumps


@functools.cache
def _cox_fit(clock, step, scale, unit):
    origin, lives, _, _ = _cox_data(clock, step)
    L = lx.Lexis(entry={scale: origin * unit}, duration=np.minimum(lives, 46) * unit, exit_status=lives <= 45)
    return lx.coxph_lexis(L, "1", ties="breslow")


def as_rate(hazard, stay, unit):
    """The hazard in lexis, where a year has so many units."""
    scale = "Age" if hazard.clock == "Age" else stay
    if isinstance(hazard, Ageing):
        steps = lx.rates.piecewise([0, hazard.step * unit], [1, hazard.ratio], time_scale="Age")
        trend = lx.rates.gompertz(hazard.slope / unit, np.exp(-50 * hazard.slope), time_scale="Age")
        return as_rate(hazard.base, stay, unit) * trend * steps
    if isinstance(hazard, Gompertz):
        level = hazard.at(0) / unit
        return lx.rates.gompertz(hazard.slope / unit, level, time_scale="Age") if hazard.slope else level
    if isinstance(hazard, Weibull):
        return lx.rates.weibull(hazard.shape, hazard.scale * unit, time_scale=scale)
    if isinstance(hazard, Steps):
        return lx.rates.piecewise(hazard.breaks * unit, hazard.rates / unit, time_scale=scale)
    if isinstance(hazard, Phases):
        return lambda d: hazard.at(d[scale].to_numpy() / unit) / unit
    if hasattr(hazard, "made_of"):
        return _cox_fit(hazard.clock, hazard.made_of[0], scale, unit) * hazard.made_of[1]
    return lx.rates.after(hazard.breaks[0] * unit, time_scale=scale)


def predict(model, times, unit=1.0, **options):
    """lexis's prediction, and its results in the oracle's form."""
    graph = {}
    for (a, b), hazards in model.hazards.items():
        first, *others = (as_rate(hazard, f"in{a}", unit) for hazard in hazards)
        graph.setdefault(f"S{a}", {})[f"S{b}"] = sum(others, lx.rates.as_rate(first)) if others else first
    values = {"Age": model.age * unit, f"in{model.start}": model.stay * unit}
    since = {f"in{k}": f"S{k}" for k in range(model.size) if f"S{k}" in graph}
    init = lx.initial(values, state=f"S{model.start}", time_scales=["Age"], time_since=since)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The Cox model of")
        result = lx.predict_states(graph, init, np.asarray(times) * unit, n_jobs=1, progress=False, **options)
    found = {"transitions": np.zeros((len(times), model.size, model.size))}
    for name, per in (("probabilities", 1), ("sojourn", unit)):
        table, found[name] = getattr(result, name), np.zeros((len(times), model.size))
        found[name][:, _codes(table["state"])[: len(table) // len(times)]] = (
            table["estimate"].to_numpy().reshape(len(times), -1) / per
        )
    moves = result.transitions
    when = np.arange(len(times)).repeat(len(moves) // len(times))
    found["transitions"][when, _codes(moves["from"]), _codes(moves["to"])] = moves["estimate"]
    return result, found


def _codes(states):
    return np.array([int(state[1:]) for state in states], dtype=int)


def gaps(seed, lives=1500):
    """How one model's results differ. Gaps are in the units of `numerical_error`; "z" are in standard errors."""
    made = Generator(seed)
    model, times = made.model, made.times

    def flat(results, rows=slice(None)):
        parts = results["probabilities"][rows], results["sojourn"][rows] / times[:, None], results["transitions"][rows]
        return np.concatenate([part.ravel() for part in parts])

    def largest(ours, theirs):
        return float((np.abs(ours - theirs) / np.maximum(theirs, 1)).max())

    def z(values, variance):
        # The floor allows for what is too rare to have shown its variance.
        return float((np.maximum(np.abs(values - exact) - error, 0) / np.sqrt(variance + (3 / lives) ** 2)).max())

    result, found = predict(model, times, seed=seed)
    exact, error = flat(found), result.numerical_error
    row = {"seed": seed, "family": made.family, "method": result.method, "error": error}
    if result.method != "exact":
        return row
    others = np.unique([*times, times[0] / 3, 0.7 * times[1], 1.1 * times[1]])
    in_days, again = predict(model, others, 365.25, seed=seed)
    if in_days.method == "exact":
        gap = largest(flat(again, np.searchsorted(others, times)), exact)
        row |= {"days": gap, "days / error": gap / (error + in_days.numerical_error)}
    # A sum of several events' counts is at most about as variable as this.
    variance = exact * (1 + 2 * exact) / lives
    if made.family == "free":
        truth, errors = map(flat, oracle.by_thinning(model, times, lives, made.random))
        variance = np.maximum(errors**2, np.minimum(exact, 20 / lives) / lives)
        row["oracle z"] = z(truth, variance)
    else:
        truth = flat((oracle.by_equations if made.family == "phases" else oracle.by_quadrature)(model, times))
        notable = truth > np.where(np.arange(len(truth)) < 2 * model.size, 1e-5, 1e-7)
        row |= {"oracle": largest(exact, truth), "relative": float(np.abs(exact[notable] / truth[notable] - 1).max())}
        row["oracle / error"] = row["oracle"] / error
    row["simulated z"] = z(flat(predict(model, times, method="simulate", n=lives, seed=seed)[1]), variance)
    return row
