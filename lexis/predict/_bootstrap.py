"""Intervals from resampling persons and repeating the whole analysis."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import require_alpha, whole_number
from lexis._support.errors import LexisError, counted, listed, warn
from lexis._support.parallel import progress_bar, run_tasks
from lexis._support.sampling import percentile_limits
from lexis._support.types import Floats
from lexis.frame._lexis import Lexis, require_lexis
from lexis.simulate._random import resolve_seed

_RESULTS = ["estimate", "lower", "upper", "se", "z", "p", "events", "risk_time", "observed", "expected"]


def bootstrap(
    L: Lexis,
    statistic: Callable[[Lexis], Any],
    *,
    draws: int = 200,
    seed: Any = None,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Percentile intervals from drawing persons with replacement, and repeating an analysis on each sample.

    Unlike draws of the coefficients, this covers every step that you repeat, such as placing the knots.

    Parameters
    ----------
    L : Lexis
    statistic : callable
        Gets follow-up, refits, and returns a number, a Series, or a tidy frame with ``estimate``. The
        labels must be the same each time. For worker processes it must pickle.
    draws : int
        The number of samples. One on which `statistic` raises a `LexisError` or gives NaN is left out, with a warning.
    seed, alpha, n_jobs, executor, progress
        As in `predict_states`.

    Returns
    -------
    DataFrame
        The labels of the statistic, its ``estimate`` on `L`, ``lower``, ``upper`` and ``se``.

    Examples
    --------
    >>> lives = lx.Lexis(duration=np.arange(1, 101), exit_status=np.ones(100, int))
    >>> lx.bootstrap(lives, lambda L: L["lex_dur"].mean(), seed=1)["se"].round().tolist()
    [3.0]
    """
    draws, seed = whole_number(draws, "draws", 2), resolve_seed(seed)
    require_alpha(alpha)
    labels, estimate = _labelled(statistic(require_lexis(L, "L")))
    size = -(-draws // 64)  # The follow-up travels with each task.
    blocks = [range(k, min(k + size, draws)) for k in range(0, draws, size)]
    results: list[Floats | str] = []
    with progress_bar(progress, draws, "samples") as bar:
        for block in run_tasks(
            partial(_replicates, L, statistic, labels, ~np.isnan(estimate), seed), blocks, n_jobs, executor
        ):
            results += block
            bar.update(len(block))
    failures = [result for result in results if isinstance(result, str)]
    if len(failures) > draws / 2:
        raise LexisError(f"The statistic failed on {len(failures)} of {draws} samples, first with: {failures[0]}")
    if failures:
        warn(f"Left out {counted(len(failures), 'sample')} of {draws} on which the statistic failed: {failures[0]}")
    values = np.array([result for result in results if not isinstance(result, str)])
    lower, upper = percentile_limits(values, alpha)
    return labels.assign(estimate=estimate, lower=lower, upper=upper, se=values.std(axis=0, ddof=1))


def _labelled(result: Any) -> tuple[pd.DataFrame, Floats]:
    if not isinstance(result, pd.DataFrame):
        if not isinstance(result, pd.Series) and np.asarray(result).dtype.kind not in "fiub":
            raise LexisError(f"The statistic must return numbers or a tidy frame, not {type(result).__name__}.")
        result = pd.DataFrame({"estimate": result if isinstance(result, pd.Series) else np.ravel(result)})
    if "estimate" not in result.columns:
        raise LexisError("A frame that the statistic returns needs the column 'estimate'.")
    return result.drop(columns=_RESULTS, errors="ignore"), result["estimate"].to_numpy(dtype=float)


def _replicates(
    L: Lexis, statistic: Any, labels: pd.DataFrame, defined: Any, seed: int, block: range
) -> list[Floats | str]:
    results: list[Floats | str] = []
    for k in block:
        try:
            own, values = _labelled(statistic(L.bootstrap(seed=np.random.default_rng([seed, k]))))
        except LexisError as error:
            results.append(str(error))
            continue
        if not own.astype(object).equals(labels.astype(object)):
            results.append(f"its rows, labelled by {listed(labels.columns) or 'the index'}, differ from the data's.")
        else:
            results.append("it gave NaN." if (np.isnan(values) & defined).any() else values)
    return results
