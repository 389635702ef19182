"""`predict_states`: choose the method, and put the answer together."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from lexis._support.arguments import finite_number, one_of, require_alpha, whole_number
from lexis._support.errors import LexisError, warn
from lexis.fit._events import row_weights
from lexis.followup._units import Unit, days_in, finite_times
from lexis.frame._groups import Groups, find_groups
from lexis.frame._lexis import Lexis, require_lexis
from lexis.predict._drawing import Drawing
from lexis.predict._exact import Solver
from lexis.predict._prediction import Prediction
from lexis.predict._simulated import LIVES, Simulator, batches_for, pooled
from lexis.predict._system import UnsolvableError
from lexis.predict._tally import Question, Tally
from lexis.rates._draws import Sampler, fits_in, warn_unless_converged
from lexis.simulate._engine import Simulation, as_state_model, event_names
from lexis.simulate._race import Race
from lexis.simulate._random import resolve_seed
from lexis.simulate._transitions import Transitions

# Beyond so many kinds of person, by whether cohorts are needed, one life for each is far quicker and as good.
_MOST_KINDS = {False: 1_000_000, True: 20_000}
_TOLERABLE, _TOLERABLE_SHARE = 1e-3, 0.05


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
        Times since the start, as numbers or time spans.
    by : column name or list, optional
        The groups. ``by="lex_id"`` gives each person's own results.
    method : {"auto", "exact", "simulate"}
        The exact method solves `Transitions` without updates, whose rates depend on any time scales but the time
        since an event or an earlier state. "auto" takes it where it is valid and has converged, except for a
        very large `init`, and else simulates.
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
    fits = _uncertain_fits(model) if draws else []
    # A contrast may have to repeat the draws, by when the user may have changed init.
    simulation = Simulation.plan(
        model, init.copy() if draws else init, 1 if n is None else n, question.times[-1] or 1e-6
    )
    running = {"n_jobs": n_jobs, "executor": executor, "progress": progress}
    found = partial(_prediction, simulation, groups, question, alpha, seed)
    sampler = Sampler(seed, fits)

    if method != "simulate":
        try:
            solver, tally, error = _solved(model, simulation, question, method == "exact", running)
            drawing = Drawing.of(solver.drawn, sampler, draws, running)
            if not any(fits_in(rate) or rate.hides_a_fit() for _, rate in model._labelled_rates()):
                drawing = [], Drawing(None, is_certain=True)
            return found(("exact", 0.0, error), tally, drawing)
        except UnsolvableError as obstacle:
            if method == "exact":
                if isinstance(model, Transitions):  # If a rate is at fault, a simulation says which and where.
                    Simulator(model, simulation, question, seed, is_sized=False).try_out()
                raise LexisError(f"The model has no exact solution: {obstacle}. Use method='simulate'.") from None
        except LexisError:  # The solver reads rates where perhaps nobody gets. If somebody does, the error comes again.
            if method == "exact":
                raise
    simulator, batches = Simulator(model, simulation, question, seed, n is not None), batches_for(question, draws)
    in_batches, noise = simulator.estimate(batches, **running)
    drawing = Drawing.of(partial(simulator.drawn, in_batches), sampler, draws, running)
    return found(("simulate", noise, 0.0), pooled(in_batches, batches), drawing)


def _question(init: Lexis, times: Any, groups: Groups, weights: Any, discount: float) -> Question:
    times = np.unique(finite_times(times, "times", init._unit, dates=False))
    if times[0] < 0 or not finite_number(discount, "discount") > -1:
        raise LexisError("times count from the start and cannot be negative, and discount must be above -1.")
    _warn_of_steep_discount(finite_number(discount, "discount"), init._unit)
    weight = row_weights(init, weights, np.arange(len(init)))
    weight = np.ones(len(init)) if weight is None else weight
    totals = np.bincount(groups.codes, weight)
    if not totals.all():
        raise LexisError("The weights of a group are all 0.")
    return Question(times, groups.codes, weight / totals[groups.codes], len(groups), float(np.log1p(discount)))


def _warn_of_steep_discount(discount: float, unit: Unit) -> None:
    """The likely slips are a percentage, and a yearly rate where time is in a shorter unit."""
    per_year = days_in("years") / days_in(unit)
    if discount > 1:
        warn(
            f"discount={discount:g} means {discount:.0%} per unit of time. For {discount:g}%, give {discount / 100:g}."
        )
    elif per_year > 1 and per_year * np.log1p(discount) > np.log(1.25):
        warn(
            f"discount is per unit of time, and the unit is {unit}. For {100 * discount:g}% a year, "
            f"give {(1 + discount) ** (1 / per_year) - 1:.6g}."
        )


def _uncertain_fits(model: Any) -> list[Any]:
    """The fits to draw, in an order that does not hang on how the model was written down."""
    if not isinstance(model, Transitions):
        if not hasattr(model, "draw"):
            raise LexisError(f"A {type(model).__name__} has no method draw, so it gives no intervals. Use draws=0.")
        return []
    fits: list[Any] = []
    for label, rate in sorted(model._labelled_rates(), key=lambda pair: pair[0]):
        fits += fits_in(rate)
        if rate.hides_a_fit():
            warn(
                f"The rate of {label} wraps a fitted model, whose uncertainty the intervals miss. "
                "Give the fit itself; it can be added to and multiplied by other rates."
            )
    warn_unless_converged(fits)
    if not fits:
        raise LexisError("No rate of the model is a fit, so there is nothing to draw. Use draws=0.")
    return fits


def _solved(
    model: Any, simulation: Simulation, question: Question, insists: bool, running: Any
) -> tuple[Solver, Tally, float]:
    if not isinstance(model, Transitions) or not isinstance(simulation.model, Race):
        raise UnsolvableError("it is no set of transition rates")
    solver = Solver(simulation.model, simulation.cohort, question)
    if not insists and solver.kinds > _MOST_KINDS[solver.has_cohorts]:
        raise UnsolvableError("there are too many kinds of person")
    tally, accuracy = solver.estimate(**running)
    if not insists and (accuracy.absolute > _TOLERABLE or accuracy.lives < LIVES):
        raise UnsolvableError("it did not converge")
    if accuracy.absolute > _TOLERABLE:
        warn(f"The exact method is accurate only to about {accuracy.absolute:.1g} here. Shorten times, or simulate.")
    elif accuracy.relative > _TOLERABLE_SHARE:
        warn(
            f"The results are accurate to {accuracy.absolute:.1g}, but some of the smallest may be off by "
            f"{min(accuracy.relative, 1):.0%}. If those matter, predict for fewer persons or times in one call."
        )
    return solver, tally, accuracy.absolute


def _prediction(
    simulation: Simulation,
    groups: Groups,
    question: Question,
    alpha: float,
    seed: int,
    how: tuple[str, float, float],
    estimate: Tally,
    drawn: tuple[list[Tally], Drawing],
) -> Prediction:
    model, own = simulation.model, simulation.cohort.states
    states = tuple(state for state in simulation.cohort.result_states if state in own)
    place = tuple(states.index(state) for state in own)
    pairs = None
    if isinstance(model, Race):
        pairs = tuple((place[code], place[exit.target]) for code, exits in model.exits.items() for exit in exits)
    tally = Tally.combine(np.concatenate, [estimate, *drawn[0]]).renumbered(place)
    events = tuple(dict.fromkeys([*event_names(model), *tally.events]))
    labels = (groups.keys, question.times, states, tuple(model.absorbing), pairs)
    drawing = drawn[1].renumbering(place)
    return Prediction(*(*how, *labels), tally, alpha, seed, question.interest, _events=events, _drawing=drawing)
