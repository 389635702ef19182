"""`fit_transitions`: a whole multistate model from follow-up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lexis._support.errors import LexisError, listed, warn
from lexis._support.types import State
from lexis.fit._events import Transition, describe
from lexis.fit.parts._open import transitions_in
from lexis.rates._continuous import fit_rate
from lexis.simulate._transitions import Transitions


def fit_transitions(
    L: Any,
    formulas: str | Mapping[Any, Any],
    *,
    scale: float = 1,
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
    background: Any = None,
    relative_to: Any = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Transitions:
    """Fit each transition of the follow-up with `fit_rate`, and return the model. ``model[from][to]`` is a fit.

    Parameters
    ----------
    L : Lexis, folder or Dask data frame
    formulas : str or dict
        One formula for all transitions that occur, or ``{(from, to): formula}``, or ``{from: {to: formula}}``.
        Leaving out a transition that occurs gives a warning, unless its formula is None.
    background, relative_to : dict, optional
        ``{(from, to): rate}``, for the transitions that have one.
    scale, weights, cluster, robust, n_jobs, executor, progress
        As in `fit_rate`.

    Examples
    --------
    >>> lives = lx.Lexis(duration=[2, 3, 5], entry_status="Well", exit_status=["Ill", "Dead", "Ill"])
    >>> model = lx.fit_transitions(lives, "1")
    >>> model["Well"]["Ill"].predict({}).round(3).tolist()
    [0.2]
    """
    seen = transitions_in(L, executor)
    if not seen:
        raise LexisError("There are no events: no record ends in another state than its own.")
    chosen = dict.fromkeys(seen, formulas) if isinstance(formulas, str) else _by_transition(formulas, "formulas")
    if left_out := tuple(pair for pair in seen if pair not in chosen):
        warn(
            f"There is no formula for {describe(left_out)}, so the model describes a world in which that never "
            "happens. Add one, or give None as the formula to confirm."
        )
    known = {"background": background, "relative_to": relative_to}
    known = {name: _by_transition({} if given is None else given, name) for name, given in known.items()}
    for name, given in known.items():
        if unused := tuple(pair for pair in given if chosen.get(pair) is None):
            raise LexisError(f"{name} names {describe(unused)}, which the model does not have.")
    shared = {"weights": weights, "cluster": cluster, "robust": robust, "n_jobs": n_jobs, "executor": executor}
    rates: dict[State, dict[State, Any]] = {}
    for (origin, target), formula in chosen.items():
        if formula is None:
            continue
        own = {name: given.get((origin, target)) for name, given in known.items()}
        own["scale"] = scale if own["relative_to"] is None else 1
        try:
            fit = fit_rate(L, formula, from_=[origin], to=[target], progress=progress, **shared, **own)
        except LexisError as error:
            raise LexisError(f"For {origin} -> {target}: {error}") from None
        rates.setdefault(origin, {})[target] = fit
    return Transitions(rates)


def _by_transition(given: Any, what: str) -> dict[Transition, Any]:
    if not isinstance(given, Mapping):
        raise LexisError(f"Give {what} as a dict that names each transition: {{(from, to): ...}}.")
    found: dict[Any, Any] = {}
    for key, value in given.items():
        if isinstance(value, Mapping):
            found |= {(key, target): own for target, own in value.items()}
        elif isinstance(key, tuple) and len(key) == 2:
            found[key] = value
        else:
            raise LexisError(f"The keys of {what} must be pairs (from, to), not {listed([key])}.")
    return found
