"""Fine and Gray's likelihood: a Cox model in which those with a competing event stay at risk.

Such a person has the weight a(t) / a(T) at a time t after their exit T, where a is the chance of being under
observation. That is a factor for the time and one for the person, so one running sum serves all event times.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.memory import require_memory
from lexis._support.types import Array, Booleans, Floats, Integers
from lexis.fit.cox._data import CoxData
from lexis.fit.cox._problem import CoxProblem, Pass, Scores
from lexis.followup._event_times import place_rows
from lexis.formula._rows import Rows


@dataclass(frozen=True, eq=False)
class Ends:
    """How each row ends, other than in the event or a next row, and the rows that share a law of censoring.

    With `censored_last`, an event precedes a censoring at the same time. Without it, as in ``crr``, it does not.
    """

    competing: Booleans
    censored: Booleans
    groups: Integers
    censored_last: bool


@dataclass(frozen=True, eq=False)
class _Cell:
    """The rows with a competing event in one stratum and one group, in order of time.

    `x` has their centred covariates and a last column of ones. `after` is each one's next event time among the
    stratum's `times`, and `present` counts them at each of those. `chance` is a(t), and `weight` includes 1 / a(T).
    """

    rows: Integers
    x: Floats
    offset: Floats
    weight: Floats
    times: slice
    after: Integers
    present: Integers
    chance: Floats

    def risk(self, coefficients: Floats, shift: float) -> Floats:
        with np.errstate(over="ignore"):
            return self.weight * np.exp(self.x[:, :-1] @ coefficients + self.offset - shift)

    def remaining(self, by_time: Floats) -> Floats:
        """The sums of a(t) times some columns, from each event time on."""
        return _running((self.chance[:, None] * by_time[self.times])[::-1])[::-1]


@dataclass(frozen=True, eq=False)
class _Group:
    """Rows that share a law of censoring: the weight `at_risk` and `censored` at some times, given by their ranks."""

    rows: Integers
    ranks: Integers
    at_risk: Floats
    censored: Floats
    cells: list[_Cell]


class FineGrayProblem(CoxProblem):
    """The rows of follow-up, and beside them the cells of those who stay at risk."""

    def __init__(self, data: CoxData, ends: Ends, advance: Callable[[int], object]) -> None:
        event, rows = data.selection.event, Rows(data.L, data.selection.rows)
        super().__init__(data.design, rows, data.risk_sets(), event, data.weights, advance)
        needed = 32 * (self.width + 1) * (int(ends.competing.sum()) + len(self.risk_sets.times))
        require_memory(needed, f"Fine and Gray's model with {self.width} columns", "Fit a sample of the persons.")
        self.ends, self.all_weights = ends, np.ones(len(event)) if data.weights is None else data.weights
        # Times are compared by their ranks among all exits, so that rounding is dealt with once.
        _, _, self.entered, left = place_rows(
            data.entry, data.exit, event | ends.competing | ends.censored, None, data.persons
        )
        self.last, self.event_ranks = left - 1, np.empty(len(self.risk_sets.times), dtype=np.int64)
        self.event_ranks[self.risk_sets.high[event] - 1] = self.last[event]
        self.groups = [self._group(data, own) for own in _members(ends.groups, np.arange(len(event)))]
        self.cells = [cell for group in self.groups for cell in group.cells]

    def _group(self, data: CoxData, rows: Integers) -> _Group:
        ends, weight, last = self.ends, self.all_weights[rows], self.last[rows]
        competing = rows[ends.competing[rows]]
        parts = _members(data.groups.codes[competing], competing)
        spans = [slice(*self.risk_sets.bounds[data.groups.codes[own[0]] :][:2]) for own in parts]
        failed, censored = data.selection.event[rows] | ends.competing[rows], ends.censored[rows]
        wanted = np.zeros(self.last.max() + 1, dtype=bool)
        for ranks in (last[failed | censored], *(self.event_ranks[span] for span in spans)):
            wanted[ranks] = True
        before, size = np.append(0, np.cumsum(wanted)), int(wanted.sum())

        def total(positions: Integers, amounts: Floats) -> Array:
            return np.bincount(before[positions], amounts, size + 1)

        at_risk = np.cumsum(total(self.entered[rows], weight) - total(last + 1, weight))[:-1]
        failures, censorings = total(last + 1, weight * failed)[1:], total(last + 1, weight * censored)[1:]
        chance = _chance_of_observation(at_risk, failures, censorings, ends.censored_last, weight.min())
        cells = []
        for own, span in zip(parts, spans, strict=True):
            own = own[np.argsort(self.last[own], kind="stable")]
            x, offset = data.design.matrix(Rows(data.L, data.selection.rows[own]))
            x = np.column_stack([x - self.x.centre, np.ones(len(own))])
            ranks = self.event_ranks[span]
            after, present = (
                np.searchsorted(ranks, self.last[own], side="right"),
                np.searchsorted(self.last[own], ranks),
            )
            scaled = self.all_weights[own] / chance[before[self.last[own]]]
            cells.append(_Cell(own, x, offset, scaled, span, after, present, chance[before[ranks]]))
        return _Group(rows, np.flatnonzero(wanted), at_risk, censorings, cells)

    def _start(self, coefficients: Floats) -> Pass:
        state = super()._start(coefficients)
        beside, risks = np.zeros((len(state.sums), self.width + 1)), []
        with np.errstate(invalid="ignore"):
            for cell in self.cells:
                risks.append(cell.risk(coefficients, state.shift))
                beside[cell.times] += cell.chance[:, None] * _running(risks[-1][:, None] * cell.x)[cell.present]
        return replace(state, beside=beside, other_risks=tuple(risks))

    def _products(self, state: Pass, observed: Floats) -> tuple[Floats, Floats]:
        from lexis.fit.cox._kernel import HAZARD

        score, products = super()._products(state, observed)
        with np.errstate(invalid="ignore"):
            for cell, risk in zip(self.cells, state.other_risks, strict=True):
                expected = risk * cell.remaining(state.sums[:, HAZARD, None])[cell.after, 0]
                sums = (cell.x.T * expected) @ cell.x
                score, products = score - sums[-1, :-1], products + sums[:-1, :-1]
        return score, products

    def person_scores(self, coefficients: Floats, efron: bool, cluster: Integers, with_censoring: bool) -> Floats:
        """Each cluster's score. `with_censoring` adds its effect through the estimated law of censoring."""
        scores = self.scores(coefficients, efron)
        totals = np.concatenate(list(self.cluster_scores(scores, cluster)))
        for rows, values in self._further_scores(scores, with_censoring):
            for column in range(self.width):
                np.add.at(totals[:, column], cluster[rows], values[:, column])
        return totals

    def _further_scores(self, scores: Scores, with_censoring: bool) -> Iterator[tuple[Integers, Floats]]:
        from lexis.fit.cox._kernel import HAZARD

        steps = np.column_stack([np.diff(scores.cumulated, axis=0), scores.state.sums[:, HAZARD]])
        risks = iter(scores.state.other_risks)
        for group in self.groups:
            ranks, at_risk, censored = (
                part[group.censored > 0] for part in (group.ranks, group.at_risk, group.censored)
            )
            effect = np.zeros((len(ranks), self.width))  # On the score, of the hazard of censoring at each time.
            for cell in group.cells:
                weighted, remaining = next(risks)[:, None] * cell.x, cell.remaining(steps)
                yield cell.rows, -_against_mean(weighted, remaining[cell.after])
                if with_censoring:
                    earlier = _running(weighted)[np.searchsorted(self.last[cell.rows], ranks)]
                    effect += _against_mean(earlier, remaining[np.searchsorted(self.event_ranks[cell.times], ranks)])
            if with_censoring and len(ranks):
                rows, effect = group.rows, effect / at_risk[:, None]
                expected, upto = (
                    _running(effect * (censored / at_risk)[:, None]),
                    np.searchsorted(ranks, self.last[rows] + 1),
                )
                own = effect[upto - 1] * self.ends.censored[rows, None]
                own -= expected[upto] - expected[np.searchsorted(ranks, self.entered[rows])]
                yield rows, own * self.all_weights[rows, None]


def _chance_of_observation(
    at_risk: Floats, failed: Floats, censored: Floats, censored_last: bool, least: float
) -> Floats:
    """Up to a factor, just before each time: that of not being censored yet, times that of having entered."""
    if not censored_last:
        steps = 1 - censored / np.maximum(at_risk, least)
        return np.append(1, np.cumprod(np.maximum(steps[:-1], 0)))
    # It is the number at risk over the Kaplan-Meier curve of all events.
    at_risk = np.where(at_risk > least / 2, at_risk, 0)
    wiped_out = (failed > 0) & (at_risk - failed < least / 2)
    last = int(wiped_out.argmax()) if wiped_out.any() else len(at_risk)
    if at_risk[last + 1 :].any():
        raise LexisError(
            "Everybody at risk has an event before others enter, so the cumulative incidence is unknown from there on. "
            "Begin the follow-up later, where more are at risk."
        )
    surviving = 1 - failed[:last] / np.maximum(at_risk[:last], least)
    chance = at_risk[: last + 1] / np.append(1, np.cumprod(surviving))[: len(at_risk)]
    return np.pad(chance, (0, len(at_risk) - len(chance)), mode="edge")


def _against_mean(weighted: Floats, steps: Floats) -> Floats:
    """Risk times hazard times (covariates less their mean), from (risk times covariates, risk) and its like."""
    return weighted[:, :-1] * steps[:, -1:] - weighted[:, -1:] * steps[:, :-1]


def _running(values: Floats) -> Floats:
    """Sums down the columns, from a first row of zeros."""
    sums = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


def _members(codes: Array, rows: Integers) -> list[Integers]:
    order = np.argsort(codes, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1) if len(rows) else []
