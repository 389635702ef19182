"""Assertions for the tests of plug-ins and analyses. They need no test framework."""

import pickle
import random
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import whole_number
from lexis.fit._result import Fit
from lexis.frame._lexis import Lexis, require_lexis
from lexis.simulate._engine import as_state_model, sim_lexis

__all__ = ["assert_lexis_equal", "check_model"]

_OWN_DRAWS = "Draw random numbers from persons.uniform or persons.exponential alone"


def assert_lexis_equal(
    left: Lexis,
    right: Lexis,
    *,
    atol: float = 1e-9,
    rtol: float = 0,
    check_order: bool = True,
    check_dtype: bool = True,
    check_breaks: bool = True,
) -> None:
    """Raise an `AssertionError` unless two `Lexis` have the same time scales, states and records.

    Parameters
    ----------
    left, right : Lexis
        Their indexes are not compared.
    atol, rtol : float
        The absolute and the relative tolerance for floating-point columns. Ids must match exactly.
    check_order : bool
        If false, rows and columns may come in any order.
    check_dtype : bool
    check_breaks : bool
        Compare the breaks that they were split at.

    Examples
    --------
    >>> lives = lx.Lexis(entry={"Age": 60}, duration=[2, 5], exit_status=[1, 0], states={0: "Well", 1: "Dead"})
    >>> lx.testing.assert_lexis_equal(lives, lives.iloc[::-1], check_order=False)
    """
    for side, frame in (("left", left), ("right", right)):
        _require(isinstance(frame, Lexis), f"{side} is a {type(frame).__name__}, not a Lexis.")
    for name in ("time_scales", "time_since", "states", *(["breaks"] if check_breaks else [])):
        ours, theirs = getattr(left, name), getattr(right, name)
        _require(ours == theirs, f"The {name} differ: {ours} and {theirs}.")
    frames = [pd.DataFrame(frame).reset_index(drop=True) for frame in (left, right)]
    if not check_order:
        keys = ["lex_id", *left.time_scales, "lex_dur", "lex_Cst", "lex_Xst"]
        frames = [frame.sort_values(keys, ignore_index=True) for frame in frames]
    options = {"check_dtype": check_dtype, "check_like": not check_order, "obj": "Lexis"}
    pd.testing.assert_frame_equal(*frames, atol=atol, rtol=rtol, check_categorical=check_dtype, **options)
    # pandas would let large ids and counts differ within the tolerances.
    for name in frames[0].columns:
        if name == "lex_id" or all(frame[name].dtype.kind in "iu" for frame in frames):
            ours, theirs = (frame[name].dropna().to_numpy() for frame in frames)
            _require(np.array_equal(ours, theirs), f"The column {name!r} differs.")


def check_model(model: Any, init: Lexis, *, t_range: float = 20, lives: int = 300, processes: bool = False) -> None:
    """Raise an `AssertionError` if a state model breaks a promise that `sim_lexis` makes on its behalf.

    It simulates the same lives several times. The model must leave `init`, the persons and the global random
    generators as they were. It must give the same lives for the same seed, however they are dealt out to chunks
    and threads. If it has ``to_dict``, that must hold only what can be saved, and
    ``from_dict`` must rebuild a model that gives the same lives. A step that the engine refuses raises its
    `LexisError`. Whether the probabilities are the right ones is for the model's own tests.

    Parameters
    ----------
    model : StateModel
    init : Lexis
        A few starting persons. The more they differ, the more the check can find.
    t_range : float
        How long to follow them.
    lives : int
        About how many lives each simulation has.
    processes : bool
        Also require that the model survives pickling, which worker processes and Dask need.

    Examples
    --------
    >>> init = lx.initial({"Age": [60, 70]}, state="Well", time_scales=["Age"])
    >>> lx.testing.check_model(lx.Transitions({"Well": {"Dead": 0.1}}), init)
    """
    model, init = as_state_model(model), require_lexis(init, "init")
    copies = -(-whole_number(lives, "lives") // max(len(init), 1))

    def simulate(model: Any, n_jobs: int = 1, **options: Any) -> Lexis:
        return sim_lexis(model, init, n=copies, t_range=t_range, seed=1, n_jobs=n_jobs, progress=False, **options)

    untouched, generators = init.copy(), _global_generators()
    expected = simulate(model)
    _require(_global_generators() == generators, f"The model uses a global random generator. {_OWN_DRAWS}.")
    _require_same(init, untouched, "The model changes init. Work on a copy.")
    _require_same(
        simulate(model), expected, f"The same seed gives other lives. {_OWN_DRAWS}, and keep nothing between steps."
    )
    chunk_size = max(1, copies * len(init) // 13)
    dependent = f"{_OWN_DRAWS}, and treat each person on their own."
    _require_same(simulate(model, chunk_size=chunk_size), expected, f"The lives depend on the chunks. {dependent}")
    _require_same(
        simulate(model, chunk_size=chunk_size, n_jobs=3),
        expected,
        "The lives depend on the threads. Let step write nothing to the model.",
    )

    if processes:
        try:
            copy = pickle.loads(pickle.dumps(model))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise AssertionError(f"The model cannot be pickled: {error}. Define its parts in a module.") from error
        _require_same(simulate(copy), expected, "The model gives other lives after pickling.")
    if hasattr(model, "to_dict"):
        _require(hasattr(model, "from_dict"), "The model has to_dict, but no classmethod from_dict.")
        stored: Any = model.to_dict()
        _require(isinstance(stored, dict), f"to_dict returns a {type(stored).__name__}, not a dict.")
        _require_storable(stored, "to_dict()")
        _require_same(simulate(model.from_dict(stored)), expected, "from_dict(to_dict()) gives other lives.")


def _global_generators() -> tuple[Any, bytes]:
    return random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def _require_same(left: Lexis, right: Lexis, message: str) -> None:
    try:
        assert_lexis_equal(left, right)
    except AssertionError as error:
        raise AssertionError(message) from error


def _require_storable(value: Any, place: str) -> None:
    _require(not isinstance(value, Lexis), f"{place} is a Lexis. A saved model holds no person's record.")
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            _require_storable(item, f"{place}[{key!r}]")
    else:
        plain = isinstance(value, str | int | float | np.generic | np.ndarray | pd.DataFrame | Fit | None)
        _require(plain, f"{place} is a {type(value).__name__}, which cannot be saved. Give plain values or arrays.")
