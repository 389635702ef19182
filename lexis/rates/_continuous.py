"""`fit_rate`. It lies here, above the fits, because its `background` and `relative_to` are any rate."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import positive_number, require_columns
from lexis._support.errors import LexisError
from lexis._support.parallel import default_jobs
from lexis.fit._sandwich import choose_robust
from lexis.fit.continuous._census import Census
from lexis.fit.continuous._estimate import estimate
from lexis.fit.continuous._fit import RateFit
from lexis.fit.continuous._known import Known
from lexis.fit.parts._batch import Batch
from lexis.fit.parts._open import open_source
from lexis.fit.parts._source import Request
from lexis.fit.poisson._glm import input_names
from lexis.formula._functions import caller_variables
from lexis.formula._smooth_bases import with_smooths
from lexis.rates._combined import Product, Sum
from lexis.rates._constant import Constant
from lexis.rates._fitted import Fitted
from lexis.rates._interface import ADAPTERS, BaseRate, as_rate
from lexis.rates._table import Table, tables_in


def fit_rate(
    L: Any,
    formula: str,
    *,
    from_: Any = None,
    to: Any = None,
    paired: bool = False,
    event: str | None = None,
    scale: float = 1,
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
    background: Any = None,
    relative_to: Any = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> RateFit:
    """Fit the rate of one or more transitions in continuous time, to records that need no splitting.

    The rate is exp(formula), and all time scales run on within each record. The fit maximises the sum of the log rates
    just before the events, less the integral of the rate over all records. Rows with a missing covariate are dropped
    with a warning. A missing time scale is refused.

    Parameters
    ----------
    L : Lexis, folder or Dask data frame
        Follow-up. A folder holds its parts, as Parquet files from `write_lexis`; a list of such files serves too.
    formula : str
        Any that `glm_lexis` takes, also with ``log(t)`` from t = 0, and with the smooths ``s(x)`` and ``te(x, y)``,
        whose smoothness is chosen by REML. Knots that you do not give are placed at quantiles of the risk time.
    from_, to : state or list, optional
        The states at risk, and the states whose entry is the event, as in `glm_lexis`.
    paired : bool
        Model only the transitions ``from_[i]`` to ``to[i]``.
    event : column name, optional
        Model a flag at the ends of the records, such as a recurrent event, in place of a transition.
    scale : float
        Coefficients and `ci_pred` describe the rate per `scale` units of time.
    weights : column name or array, optional
        A row with weight 2 counts as two rows. For sampling weights give ``robust=True`` as well.
    cluster : column name or array, optional
        The groups for robust errors. By default they are the persons.
    robust : bool, optional
        Use the sandwich covariance. It is the default with `cluster` or `event`.
    background : rate, optional
        The rate is ``background + exp(formula)``. It is usually population mortality from `rates.from_table`.
    relative_to : rate, optional
        The rate is ``relative_to * exp(formula)``. Like `background`, it is taken as known without error.
    n_jobs : int, optional
        The number of threads; by default one for each core.
    executor : Dask client or concurrent.futures executor, optional
        Sum each part's likelihood there.
    progress : bool, optional
        Show a bar. By default it appears after a few seconds.

    Examples
    --------
    >>> cohort = lx.datasets.make_register(20_000, seed=1)
    >>> L = lx.Lexis(cohort, entry={"Age": "dodm - dobth"}, duration="dox - dodm", exit_status=cohort.dodth.notna())
    >>> fit = lx.fit_rate(L, "s(Age) + sex")
    >>> fit.predict({"Age": [60, 80], "sex": "M"}).round(2).tolist()
    [0.02, 0.1]
    """
    variables, scale = with_smooths(caller_variables()), positive_number(scale, "scale")
    if background is not None and relative_to is not None:
        raise LexisError("Give background or relative_to, not both.")
    if relative_to is not None and scale != 1:
        raise LexisError("With relative_to the formula gives a ratio, which has no unit of time. Leave out scale.")
    known = known_rate(background, "background") or known_rate(relative_to, "relative_to")
    is_robust = choose_robust(robust, cluster, None, event)
    clusters = ("lex_id" if cluster is None else cluster) if is_robust else None
    columns = known.rate.columns if known else ()
    request = Request(from_, to, paired, event, weights, clusters, str(formula), columns, continuous=True)
    with default_jobs(n_jobs), open_source(L, request, executor, progress) as source:
        known = known and _for_records(known, source.head)
        census = Census.of(source)
        choose_robust(robust, cluster, np.array(census.odd_weights), event)
        fit = estimate(source, census, formula, variables, scale, known, is_robust)
    fit._inputs = input_names(weights=weights)
    return fit


def known_rate(value: Any, argument: str) -> Known | None:
    """Any rate, with what the integration needs to know of its shape."""
    if value is None:
        return None
    if isinstance(value, str | pd.Series | list) or (isinstance(value, np.ndarray) and value.ndim):
        raise LexisError(
            f"{argument} takes a rate, and not a column of its values, since it changes within a record. "
            "Make one from the population's table with rates.from_table."
        )
    try:
        rate = as_rate(value)
    except LexisError as error:
        hint = " Make a table a rate with rates.from_table." if hasattr(value, "columns") else ""
        raise LexisError(f"In {argument}: {error}{hint}") from None
    if any(jumps is not None for _, jumps in rate.summands()):
        raise LexisError(f"{argument} must have a rate at every time, and a Cox model has only jumps.")
    parts = list(_leaves(rate))
    tables = [part.table.edges for part in tables_in(rate)]
    edges = {name: np.unique(np.concatenate([t[name] for t in tables if name in t])) for own in tables for name in own}
    factors = (factor for part in parts if isinstance(part, Fitted) for factor in part.fit._design.factors)
    stepped = all(isinstance(part, Table | Constant) for part in parts)
    digest = [f"{np.nansum(part.table.rates):.9g}" for part in tables_in(rate)]
    digest += [repr(part) for part in parts if isinstance(part, Constant)]
    return Known(rate, argument, edges, tuple(factor.expression for factor in factors), stepped, tuple(digest))


def _for_records(known: Known, batch: Batch) -> Known | None:
    """The rate in the records' unit of time."""
    require_columns(batch.frame, known.rate.columns or (), f"in the data, which {known.argument} needs")
    for table in tables_in(known.rate):
        table.warn_if_in_years({name: batch.columns(name).to_numpy() for name in batch.scales}, batch.unit)
    return known_rate(known.rate.in_unit(batch.unit), known.argument)


def _leaves(rate: BaseRate) -> Iterator[BaseRate]:
    if isinstance(rate, Sum | Product):
        for part in rate.parts:
            yield from _leaves(part)
    else:
        yield rate


def _whole_rate(fit: RateFit) -> BaseRate:
    if fit._given is None:
        return Fitted(fit)
    return (Sum if fit._given.adds else Product)([fit._given.rate, Fitted(fit.excess)])


ADAPTERS[RateFit] = _whole_rate
