"""State probabilities by simulation. Each chunk of lives is reduced to a tally where it is simulated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lexis._support.errors import warn
from lexis._support.parallel import progress_bar, run_tasks
from lexis._support.types import Array, Floats, Integers
from lexis.followup._scales import TOLERANCE
from lexis.predict._tally import PROBABILITY, Question, Tally
from lexis.rates._draws import Sampler
from lexis.simulate._cohort import Chunk
from lexis.simulate._engine import CHUNK_SIZE, MAX_STEPS, Simulation
from lexis.simulate._lives import follow
from lexis.simulate._protocol import StateModel
from lexis.simulate._transitions import Transitions

LIVES, LIVES_PER_DRAW = 200_000, 20_000


@dataclass(frozen=True, eq=False)
class _Task:
    """A chunk with the group and the weight of each of its rows' lives."""

    chunk: Chunk
    group: Integers
    weight: Floats


def default_copies(question: Question, lives: int) -> Integers:
    """About so many lives for each group, spread over its rows by their shares."""
    return np.ceil(lives * question.share).astype(np.int64)


def simulate(simulation: Simulation, question: Question, seed: int, **running: Any) -> tuple[Tally, Array]:
    """The tally in halves, and one over each group's effective number of lives."""
    lives = int(simulation.copies.sum())
    reduce = partial(_tally, simulation.model, replace(question, group=np.empty(0, int), share=np.empty(0)), seed)
    total = None
    with progress_bar(running["progress"], lives, "lives") as bar:
        for done, tally in enumerate(
            run_tasks(reduce, _tasks(simulation, question), running["n_jobs"], running["executor"])
        ):
            total = tally if total is None else total + tally
            bar.update(min(CHUNK_SIZE, lives - done * CHUNK_SIZE))
    assert total is not None
    return total, np.bincount(question.group, question.share**2 / np.maximum(simulation.copies, 1))


def _tasks(simulation: Simulation, question: Question) -> Any:
    weight = question.share / np.maximum(simulation.copies, 1)
    for chunk in simulation.cohort.chunks(simulation.copies, CHUNK_SIZE):
        yield _Task(chunk, question.group[chunk.rows], weight[chunk.rows])


def whole(halves: Floats) -> Floats:
    """Add the two halves of each group's lives."""
    return halves[:, 0::2] + halves[:, 1::2]


def _tally(model: StateModel, question: Question, seed: int, task: _Task) -> Tally:
    """Every quantity follows from three sums over the transitions. Each group comes as two halves of its lives."""
    chunk, times, size = task.chunk, question.times, len(model.states)
    lives = follow(model, seed, MAX_STEPS, chunk)
    weight, start = task.weight.repeat(chunk.copies), chunk.state.repeat(chunk.copies).astype(np.intp)
    half = 2 * task.group.repeat(chunk.copies) + np.arange(len(weight)) % 2
    visited = np.zeros((len(weight), size), dtype=bool)
    visited[np.arange(len(weight)), start] = True
    parts = []
    for round in lives.rounds:
        moved = np.flatnonzero(round.current != round.exit)
        person, target = round.person[moved], round.exit[moved].astype(np.intp)
        pair = round.current[moved].astype(np.intp) * size + target
        parts.append((person, pair, (round.elapsed + round.duration)[moved], ~visited[person, target]))
        visited[person, target] = True
    person, pair, when, is_first = (np.concatenate(column) for column in zip(*parts, strict=True))

    pairs = np.flatnonzero(np.bincount(pair))
    shape = (2 * question.n_groups, len(times) + 1, len(pairs))
    cell = (
        np.ravel_multi_index(
            (half[person], np.searchsorted(times, when - TOLERANCE), np.searchsorted(pairs, pair)), shape
        )
        if len(pairs)
        else pair
    )

    def so_far(values: Any) -> Floats:
        return (
            np.bincount(cell, weight[person] * values, np.prod(shape))
            .reshape(shape)
            .cumsum(axis=1)[:, :-1]
            .astype(float)
        )

    leaving, entering = np.eye(size)[pairs // size], np.eye(size)[pairs % size]
    net, counts, interest = entering - leaving, so_far(1.0), question.interest
    at_start = np.bincount(half * size + start, weight, shape[0] * size).reshape(-1, 1, size)
    probability = np.maximum(at_start + counts @ net, 0)
    sojourns = [
        probability * _annuity(times, force)[:, None] - so_far(_annuity(when, force)) @ net for force in (0, interest)
    ]
    states = np.stack([probability, *sojourns, at_start + so_far(is_first) @ entering], axis=2)
    moves = np.stack([counts, so_far(np.exp(-interest * when))], axis=2)
    return Tally(states[None], {divmod(int(code), size): moves[None, ..., k] for k, code in enumerate(pairs)})


def _annuity(times: Floats, interest: float) -> Floats:
    """The discounted length of the time from 0."""
    return -np.expm1(-interest * times) / interest if interest else times


def simulate_draws(
    model: Any, simulation: Simulation, question: Question, draws: int, seed: int, **running: Any
) -> Tally:
    """How far each draw of the model moves the tally. All draws live the same random lives."""
    blocks = [range(k, min(k + 10, draws)) for k in range(0, draws, 10)]
    work = partial(_draw_block, model, simulation, question, seed)
    base = simulate(simulation, question, seed, n_jobs=running["n_jobs"], executor=None, progress=False)[0]
    tallies = []
    with progress_bar(running["progress"], draws, "draws") as bar:
        for tally in run_tasks(work, blocks, running["n_jobs"], running["executor"]):
            tallies.append(tally + base.map(np.negative))
            bar.update(len(tally.states))
    return Tally.combine(np.concatenate, tallies)


def _draw_block(model: Any, simulation: Simulation, question: Question, seed: int, block: range) -> Tally:
    cohort, sampler, tallies = simulation.cohort, Sampler(seed), []
    for k in block:
        if isinstance(model, Transitions):
            drawn = simulation.model.redrawn(partial(sampler.draw, k), cohort)  # type: ignore[attr-defined]
            run = replace(simulation, model=drawn)
        else:
            drawn = model.draw(np.random.default_rng([seed, k]))
            run = Simulation.plan(drawn, cohort.init, simulation.copies, cohort.t_range)
        tallies.append(simulate(run, question, seed, n_jobs=1, executor=None, progress=False)[0])
    return Tally.combine(np.concatenate, tallies)


def warn_of_noise(changes: Tally, centre_variance: Floats) -> None:
    """Warn where simulation noise is a notable part of the intervals. Two halves of the lives differ by noise alone."""
    halves = changes.states[:, :, :, PROBABILITY]
    spread = whole(halves).var(axis=0).sum(axis=(1, 2))
    noise = (halves[:, 0::2] - halves[:, 1::2]).var(axis=0).sum(axis=(1, 2)) + centre_variance.sum(axis=(1, 2))
    share = float((noise / np.maximum(spread, 1e-300))[spread > 0].max(initial=0))
    if share > 0.15:
        warn(
            f"Simulation noise has {share:.0%} of the variance that the intervals show, so they are too wide or "
            f"off centre. Raise n, so that each group has at least {int(np.ceil(share / 0.05)):,} times the lives."
        )
