"""State probabilities by simulation, and intervals that hold its noise as well as the fits' uncertainty."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lexis._support.errors import LexisError, warn
from lexis._support.parallel import progress_bar, run_tasks
from lexis._support.types import Floats, Integers
from lexis.followup._records import expand
from lexis.followup._scales import TOLERANCE
from lexis.predict._reduction import Reduction
from lexis.predict._tally import PROBABILITY, Question, Tally
from lexis.rates._draws import Sampler
from lexis.simulate._cohort import Chunk
from lexis.simulate._engine import CHUNK_SIZE, MAX_STEPS, Simulation
from lexis.simulate._lives import follow
from lexis.simulate._protocol import StateModel
from lexis.simulate._race import Race
from lexis.simulate._random import digest

LIVES, LIVES_PER_DRAW = 200_000, 20_000
# The draws live at least so many sets of random lives, so that the luck of one set does not shift them all.
_SETS_OF_LIVES = 40


@dataclass(frozen=True, eq=False)
class _Task:
    """A chunk with the group and the weight of each of its rows' lives."""

    chunk: Chunk
    group: Integers
    weight: Floats


class Simulator:
    """Averages over simulated lives. `model` is as the user gave it, and `simulation` has it prepared."""

    def __init__(self, model: Any, simulation: Simulation, question: Question, seed: int, is_sized: bool) -> None:
        if is_sized and (question.share[simulation.copies == 0] > 0).any():
            raise LexisError("n is 0 for a row of init. Drop the row, or give it the weight 0.")
        if isinstance(simulation.model, Race) and simulation.model.is_timed:
            # One thing may set off another at the very last time, as it would if later times were asked for too.
            simulation = replace(simulation, cohort=copy.copy(simulation.cohort))
            simulation.cohort.t_range += 4 * TOLERANCE
        self._model, self._simulation, self._question, self._seed = model, simulation, question, seed
        self._is_sized, self._averaged = is_sized, _changing_covariates(simulation, seed)

    def estimate(self, batches: int, **running: Any) -> tuple[Tally, float]:
        """The tally, with each group in so many batches, and the largest standard error of a probability."""
        simulation, question = self._sized(LIVES), self._question
        tally = self._simulate(simulation, self._seed, batches, **running)
        probability = pooled(tally, batches).states[0, :, :, PROBABILITY]
        inverse_lives = np.bincount(question.group, question.share**2 / np.maximum(simulation.copies, 1))
        variance = np.maximum(probability * (1 - probability), 0) * inverse_lives[:, None, None]
        return tally, float(np.sqrt(variance.max()))

    def try_out(self) -> None:
        """Simulate a few lives, for the sake of any error that they meet."""
        self._simulate(self._sized(2000), self._seed, 1)

    def drawn(self, in_batches: Tally, draws: int, sampler: Sampler, _: None, **running: Any) -> tuple[Tally, None]:
        """Each draw adds to the estimate what it changes in other lives, and a draw of the estimate's own noise."""
        size = int(np.clip(draws // _SETS_OF_LIVES, 1, 10))
        blocks = [range(k, min(k + size, draws)) for k in range(0, draws, size)]
        parts = []
        with progress_bar(running["progress"], draws, "draws") as bar:
            for tally in run_tasks(partial(self._changes, sampler), blocks, running["n_jobs"], running["executor"]):
                parts.append(tally)
                bar.update(len(tally.states))
        halves, batches = Tally.combine(np.concatenate, parts), in_batches.states.shape[1] // self._question.n_groups
        noise = self._noise(in_batches, batches, draws)
        _warn_of_noise(halves.states[:, :, :, PROBABILITY], noise.states[:, :, :, PROBABILITY])
        estimate = pooled(in_batches, batches).map(lambda values: values.repeat(draws, axis=0))
        return (estimate + pooled(halves, 2) + noise).in_range(), None

    def _sized(self, lives: int) -> Simulation:
        """About so many lives for each group, spread over its rows by their shares, unless the user gave a number."""
        copies = np.ceil(lives * self._question.share).astype(np.int64)
        return self._simulation if self._is_sized else replace(self._simulation, copies=copies)

    def _simulate(self, simulation: Simulation, seed: int, batches: int, **running: Any) -> Tally:
        question, lives = self._question, int(simulation.copies.sum(dtype=np.int64))
        small = replace(question, group=np.empty(0, np.int64), share=np.empty(0), n_groups=question.n_groups * batches)
        reduce, total = partial(_tally, simulation.model, small, self._averaged, seed, batches), None
        results = run_tasks(reduce, self._tasks(simulation), running.get("n_jobs", 1), running.get("executor"))
        with progress_bar(running.get("progress", False), lives, "lives") as bar:
            for done, tally in enumerate(results):
                total = tally if total is None else total + tally
                bar.update(min(CHUNK_SIZE, lives - done * CHUNK_SIZE))
        assert total is not None
        return total

    def _tasks(self, simulation: Simulation) -> Iterator[_Task]:
        weight = self._question.share / np.maximum(simulation.copies, 1)
        for chunk in simulation.cohort.chunks(simulation.copies, CHUNK_SIZE):
            yield _Task(chunk, self._question.group[chunk.rows], weight[chunk.rows])

    def _changes(self, sampler: Sampler, block: range) -> Tally:
        """How far each draw moves the tally, in two halves of one set of random lives."""
        simulation, seed = self._sized(LIVES_PER_DRAW), int(digest(self._seed, "draws", block[0])) >> 1
        fitted, cohort, changes = self._simulate(simulation, seed, 2), simulation.cohort, []
        for k in block:
            if isinstance(simulation.model, Race) and not hasattr(self._model, "draw"):
                run = replace(simulation, model=simulation.model.redrawn(partial(sampler.draw, k), cohort))
            else:
                drawn = self._model.draw(np.random.default_rng([self._seed, k]))
                run = Simulation.plan(drawn, cohort.init, simulation.copies, cohort.t_range)
            changes.append(self._simulate(run, seed, 2) - fitted)
        return Tally.combine(np.concatenate, changes)

    def _noise(self, in_batches: Tally, batches: int, draws: int) -> Tally:
        """Draws of the estimate's error: random sums of how far the batches lie from it.

        The multipliers depend on the seed alone, so the noise that two scenarios share cancels in their contrast.
        """
        groups, seeds = self._question.n_groups, np.random.SeedSequence([self._seed, int(digest("noise"))]).spawn(2)
        normal = np.random.default_rng(seeds[0]).standard_normal((draws, groups, batches))
        # Student's t, since the batches only estimate the variance.
        normal *= np.sqrt(batches / np.random.default_rng(seeds[1]).chisquare(batches - 1, (draws, 1, 1)))
        normal[1::2] = -normal[: draws - 1 : 2]  # In pairs, so that few draws do not lie off centre.
        weight = in_batches.states[0, :, 0, PROBABILITY].sum(axis=1).reshape(groups, batches)
        normal -= (normal * weight).sum(axis=2, keepdims=True)

        def mixed(values: Floats) -> Floats:
            sums = normal.swapaxes(0, 1) @ values.reshape(groups, batches, -1)
            return sums.swapaxes(0, 1).reshape(draws, groups, *values.shape[2:])

        return in_batches.map(mixed)


def batches_for(question: Question, draws: int) -> int:
    """Enough to measure the noise, as memory allows. A prime does not fall in step with patterns in init."""
    room = 200_000 // (question.n_groups * len(question.times))
    return max(size for size in (11, 37, 101, 307) if size <= max(room, 11)) if draws else 1


def pooled(tally: Tally, batches: int) -> Tally:
    """Add the batches of each group."""
    return tally.map(lambda values: values.reshape(len(values), -1, batches, *values.shape[2:]).sum(axis=2))


def _changing_covariates(simulation: Simulation, seed: int) -> list[Any]:
    """Those that have a mean. A model of the user's own shows which it changes in a few lives."""
    model, cohort = simulation.model, simulation.cohort
    if isinstance(model, Race):
        names = list(model.updated)
    else:
        rounds = follow(model, seed, MAX_STEPS, cohort.sample(np.maximum(simulation.copies, 256), 256)).rounds
        names = list(dict.fromkeys(name for round in rounds for name in round.after))
    return [name for name in names if cohort.covariates[name].dtype.kind not in "mM"]


def _tally(model: StateModel, question: Question, averaged: list[Any], seed: int, batches: int, task: _Task) -> Tally:
    chunk = task.chunk
    row, life = expand(0, chunk.copies)
    group = task.group[row].astype(np.int64) * batches + ((chunk.rows + chunk.first_copy)[row] + life) % batches
    reduction = Reduction(question, len(model.states), chunk.state[row].astype(np.int64), group, task.weight[row])
    starting = {name: chunk.setting.covariates[name].take(row) for name in averaged}
    return reduction.tally(follow(model, seed, MAX_STEPS, chunk), starting)


def _warn_of_noise(halves: Floats, of_estimate: Floats) -> None:
    """Warn where noise is a notable part of the intervals. Two halves of a draw's lives differ by noise alone."""
    whole, gap, own = (
        values.var(axis=0).sum(axis=(1, 2))
        for values in (halves[:, 0::2] + halves[:, 1::2], halves[:, 0::2] - halves[:, 1::2], of_estimate)
    )
    share = min(float(((gap + own) / np.maximum(whole + own, 1e-300))[whole > 0].max(initial=0)), 1.0)
    if share > 0.15:
        factor = int(np.ceil(share / max(1 - share, 0.02) / 0.05))
        warn(
            f"Simulation noise has {share:.0%} of the variance that the intervals show, so they are wider than they "
            f"need be. Raise n, so that each group has at least {factor:,} times the lives."
        )
