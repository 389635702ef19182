"""`predict_states`: choose the method, and put the answer together."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from lexis._support.arguments import finite_number, finite_values, one_of, require_alpha, whole_number
from lexis._support.errors import LexisError, warn
from lexis._support.types import Floats
from lexis.fit._events import row_weights
from lexis.frame._groups import Groups, find_groups
from lexis.frame._lexis import Lexis, require_lexis
from lexis.predict import _simulated as simulated
from lexis.predict._exact import Solver, distinct_rows, find_dependence
from lexis.predict._prediction import Prediction
from lexis.predict._tally import EVER, PROBABILITY, Question, Tally
from lexis.rates._draws import fits_in, warn_unless_converged
from lexis.simulate._engine import Simulation, as_state_model
from lexis.simulate._race import Race
from lexis.simulate._random import resolve_seed
from lexis.simulate._transitions import Transitions

# Beyond so many kinds of person, by whether cohorts are needed, one life for each is far quicker and as good.
_MOST_KINDS = {False: 1_000_000, True: 20_000}
_TOLERABLE = 1e-3


def predict_states(
    model: Any,
    init: Lexis,
    times: Any,
    *,
    by: Any = None,
    method: str = "auto",
    draws: int = 0,
    seed: Any = None,
    weights: Any = None,
    discount: float = 0,
    alpha: float = 0.05,
    n: Any = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Prediction:
    """Predict state probabilities, times in state and values, with intervals.

    Parameters
    ----------
    model : Transitions, nested dict, or any StateModel
    init : Lexis
        The starting persons. The results are averages over them, or over each group.
    times : array
        Times since the start.
    by : column name or list, optional
        The groups. ``by="lex_id"`` gives each person's own results.
    method : {"auto", "exact", "simulate"}
        The exact method solves `Transitions` whose rates depend on any time scales but the time since
        entry to an earlier state. "auto" takes it where it is valid and accurate, except for a very large `init`.
    draws : int
        Draws of the fits' coefficients for the intervals; 1,000 is usual. Numbers, tables and functions
        count as known. Another `StateModel` needs a method ``draw(generator)`` that returns a model.
    seed : int, optional
        Give the same seed to scenarios that you will compare.
    weights : column name or array, optional
        The weight of each starting person in the averages.
    discount : float
        The rate per unit of time for `Prediction.value`: what comes at time t counts ``(1 + discount) ** -t``.
    alpha : float
    n : int, optional
        When simulating, the lives for each row of `init`. By default each group gets about 200,000 for the
        estimate, and 20,000 for each draw.
    n_jobs, executor, progress
        As in `sim_lexis`. Workers send back sums, so memory does not grow with `n`.

    Examples
    --------
    >>> init = lx.initial({}, state="Well")
    >>> prediction = lx.predict_states({"Well": {"Ill": 0.1}, "Ill": {"Dead": 0.1}}, init, [10])
    >>> prediction.probabilities["estimate"].round(4).tolist()  # exp(-1), exp(-1), and the rest
    [0.3679, 0.3679, 0.2642]
    """
    one_of(method, ("auto", "exact", "simulate"), "method")
    model, draws, seed = as_state_model(model), whole_number(draws, "draws", 0), resolve_seed(seed)
    require_alpha(alpha)
    groups = find_groups(require_lexis(init, "init"), by)
    question = _question(init, times, groups, weights, discount)
    simulation = Simulation.plan(model, init, 1 if n is None else n, question.times[-1] or 1e-6)
    if draws:
        _require_uncertainty(model)
    race, cohort = simulation.model, simulation.cohort
    running = {"n_jobs": n_jobs, "executor": executor, "progress": progress}

    obstacle: str | None = "it is no set of transition rates"
    if isinstance(race, Race) and isinstance(model, Transitions) and method != "simulate":
        dependence = find_dependence(race, cohort)
        obstacle, most = dependence.obstacle, _MOST_KINDS[any(dependence.by_cohort)]
        if obstacle is None and (
            method == "exact" or len(init) <= most or len(distinct_rows(cohort, dependence.columns)[0]) <= most
        ):
            solver = Solver(race, cohort, dependence, question, **running)
            tally, error = solver.estimate()
            if error > _TOLERABLE and method == "exact":
                warn(f"The exact method is accurate only to about {error:.1g} here. Shorten times, or simulate.")
            if error <= _TOLERABLE or method == "exact":
                tally = Tally.combine(np.concatenate, [tally, solver.drawn(draws, seed)]) if draws else tally
                return _prediction(("exact", 0.0, error), simulation, groups, question, tally, alpha, seed)
    if method == "exact":
        raise LexisError(f"The model has no exact solution: {obstacle}. Use method='simulate'.")
    tally, noise = _by_simulation(model, simulation, question, n is None, draws, seed, running)
    return _prediction(("simulate", noise, 0.0), simulation, groups, question, tally, alpha, seed)


def _question(init: Lexis, times: Any, groups: Groups, weights: Any, discount: float) -> Question:
    times = np.unique(finite_values(times, "times"))
    if times[0] < 0 or not finite_number(discount, "discount") > -1:
        raise LexisError("times count from the start and cannot be negative, and discount must be above -1.")
    weight = row_weights(init, weights, np.arange(len(init)))
    weight = np.ones(len(init)) if weight is None else weight
    totals = np.bincount(groups.codes, weight)
    if not totals.all():
        raise LexisError("The weights of a group are all 0.")
    return Question(times, groups.codes, weight / totals[groups.codes], len(groups), float(np.log1p(discount)))


def _require_uncertainty(model: Any) -> None:
    if not isinstance(model, Transitions):
        if not hasattr(model, "draw"):
            raise LexisError(f"A {type(model).__name__} has no method draw, so it gives no intervals. Use draws=0.")
        return
    fits: list[Any] = []
    for origin, exits in model._rates.items():
        for target, rate in exits.items():
            fits += fits_in(rate)
            if rate.hides_a_fit():
                warn(
                    f"The rate of {origin} -> {target} wraps a fitted model, whose uncertainty the intervals miss. "
                    "Give the fit itself; it can be added to and multiplied by other rates."
                )
    warn_unless_converged(fits)
    if not fits:
        raise LexisError("No rate of the model is a fit, so there is nothing to draw. Use draws=0.")


def _by_simulation(
    model: Any, simulation: Simulation, question: Question, default_size: bool, draws: int, seed: int, running: Any
) -> tuple[Tally, float]:
    def sized(lives: int) -> Simulation:
        return replace(simulation, copies=simulated.default_copies(question, lives)) if default_size else simulation

    if not default_size and (question.share[simulation.copies == 0] > 0).any():
        raise LexisError("n is 0 for a row of init. Drop the row, or give it the weight 0.")
    halves, inverse_lives = simulated.simulate(sized(simulated.LIVES), question, seed, **running)
    tally = halves.map(simulated.whole)
    probability = tally.states[0, :, :, PROBABILITY]
    variance = np.maximum(probability * (1 - probability), 0) * inverse_lives[:, None, None]
    if draws:
        changes = simulated.simulate_draws(model, sized(simulated.LIVES_PER_DRAW), question, draws, seed, **running)
        simulated.warn_of_noise(changes, variance)
        tally = Tally.combine(np.concatenate, [tally, (tally + changes.map(simulated.whole)).map(_at_least_zero)])
        tally.states[:, :, :, [PROBABILITY, EVER]] = np.minimum(tally.states[:, :, :, [PROBABILITY, EVER]], 1)
    return tally, float(np.sqrt(variance.max()))


def _at_least_zero(values: Floats) -> Floats:
    return np.maximum(values, 0)


def _prediction(
    how: tuple[str, float, float],
    simulation: Simulation,
    groups: Groups,
    question: Question,
    tally: Tally,
    alpha: float,
    seed: int,
) -> Prediction:
    model, own = simulation.model, simulation.cohort.states
    states = tuple(state for state in simulation.cohort.result_states if state in own)
    place = [states.index(state) for state in own]
    moves = {(place[a], place[b]): values for (a, b), values in tally.moves.items()}
    pairs = None
    if isinstance(model, Race):
        pairs = tuple((place[code], place[exit.target]) for code, exits in model.exits.items() for exit in exits)
    tally = Tally(tally.states[..., np.argsort(place)], moves)
    return Prediction(
        *how, groups.keys, question.times, states, tuple(model.absorbing), pairs, tally, alpha, seed, question.interest
    )
