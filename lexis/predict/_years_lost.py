"""Residual life and years of life lost in an illness-death model, from rates in equal intervals."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import finite_values, one_of
from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.followup._units import finite_time, finite_times, time_length
from lexis.predict._occupancy import Edge, Graph, solve_markov
from lexis.predict._tally import SOJOURN


def erl(
    intl: float,
    mu_well: Any,
    mu_ill: Any,
    incidence: Any = None,
    *,
    age_in: float = 0,
    at: Any = None,
    immune: bool = False,
    method: str = "epi",
) -> pd.DataFrame:
    """The expected residual life of a well and of an ill person, as Epi's ``erl`` gives it.

    Parameters
    ----------
    intl : float
        The length of the age intervals. Time spans, here and as ages, are taken in years.
    mu_well, mu_ill, incidence : array
        The mortality of the well and of the ill, and the rate of falling ill, in the middle of each interval.
        A Poisson fit to split records gives at an age the rate of the record that starts there, so predict from
        it at the middle less half a record's length. `fit_rate` needs no such shift.
    age_in : float
        The start of the first interval.
    at : array, optional
        The ages to condition on, each rounded down to the start of its interval. `age_in` comes first.
    immune : bool
        Take it that the well never fall ill, as is also done without `incidence`.
    method : {"epi", "exact"}
        Epi's sums have an error in proportion to `intl`, and leave out the last interval. "exact" solves
        the model whose rates are constant within each interval.

    Returns
    -------
    DataFrame
        ``age``, the residual lives ``well`` and ``ill``, and their difference ``yll``.

    Examples
    --------
    >>> lx.erl(1, [0.05] * 400, [0.1] * 400, method="exact").round(3)
       age  well   ill   yll
    0  0.0  20.0  10.0  10.0
    """
    one_of(method, ("epi", "exact"), "method")
    intl, age_in = time_length(intl, "intl"), finite_time(age_in, "age_in")
    well, ill = _rates(mu_well, "mu_well"), _rates(mu_ill, "mu_ill")
    falling = 0 * well if incidence is None or immune else _rates(incidence, "incidence")
    if not len(well) == len(ill) == len(falling) or min(well.min(), ill.min(), falling.min()) < 0:
        raise LexisError("mu_well, mu_ill and incidence must have the same length, and no negative rate.")
    ages = np.array([age_in]) if at is None else finite_times(at, "at")
    first = np.floor((ages - age_in) / intl + 1e-9).astype(int)
    if (outside := (first < 0) | (first >= len(well))).any():
        raise LexisError(
            f"The age {ages[outside][0]:g} is outside the rates, {age_in:g} to {age_in + intl * len(well):g}."
        )
    first = np.unique([0, *first])
    years = _as_epi if method == "epi" else _exactly
    lives = intl * np.array([years(intl * falling[k:], intl * well[k:], intl * ill[k:]) for k in first])
    return pd.DataFrame(
        {"age": age_in + first * intl, "well": lives[:, 0], "ill": lives[:, 1], "yll": lives[:, 0] - lives[:, 1]}
    )


def yll(
    intl: float,
    mu_well: Any,
    mu_ill: Any,
    incidence: Any = None,
    *,
    age_in: float = 0,
    at: Any = None,
    immune: bool = False,
    method: str = "epi",
) -> pd.DataFrame:
    """The years of life lost to an illness, by ``age``, as an ``estimate``. The arguments are those of `erl`."""
    table = erl(intl, mu_well, mu_ill, incidence, age_in=age_in, at=at, immune=immune, method=method)
    return table[["age", "yll"]].rename(columns={"yll": "estimate"})


def _rates(values: Any, what: str) -> Floats:
    if hasattr(values, "cov_params"):
        raise LexisError(
            f"{what} must be the rates in the middle of each interval, not a fit. Give fit.predict(newdata), "
            "or give the fits to predict_states, which also checks that they are read as they were fitted."
        )
    return finite_values(values, what)


def _as_epi(falling: Floats, well: Floats, ill: Floats) -> tuple[float, float]:
    """Trapezoids, where those who fall ill are a share of the well at the end of their interval."""
    from scipy.integrate import trapezoid

    staying, ill_survival = np.exp(-np.cumsum(np.append(0, falling + well))), np.exp(-np.cumsum(np.append(0, ill)))
    prevalent = np.zeros(len(staying))
    for k, surviving in enumerate(np.exp(-ill)):
        prevalent[k + 1] = prevalent[k] * surviving + falling[k] * staying[k + 1]
    return trapezoid((staying + prevalent)[:-1]), trapezoid(ill_survival[:-1])


def _exactly(falling: Floats, well: Floats, ill: Floats) -> tuple[float, float]:
    grid = np.arange(len(well) + 1.0)
    graph = Graph(3, (Edge(0, 1), Edge(0, 2), Edge(1, 2)))
    increments = np.tile(np.column_stack([falling, well, ill]), (2, 1, 1))
    states = graph.split(solve_markov(graph, np.arange(2), grid, grid[-1:], increments))[0]
    return tuple(states[:, 0, SOJOURN, :2].sum(axis=1))
