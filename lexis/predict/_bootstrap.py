"""Intervals from resampling persons and repeating the whole analysis."""

from __future__ import annotations

import pickle
import re
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import require_alpha, whole_number
from lexis._support.errors import LexisError, counted, listed, warn
from lexis._support.parallel import default_jobs, progress_bar, run_tasks
from lexis._support.portable import Portable
from lexis._support.sampling import percentile_limits
from lexis._support.types import Floats
from lexis.frame._lexis import Lexis, require_lexis
from lexis.simulate._random import resolve_seed

_RESULTS = ["estimate", "lower", "upper", "se", "z", "p", "events", "risk_time", "observed", "expected"]
_TASK_SECONDS = 1.0  # A task that a worker has begun outlasts Ctrl-C.
_MEND = (
    "Define it at the top level of a script or module, and pass what it needs with functools.partial. "
    "Or leave out executor=, to use threads."
)
# The latest calls of `bootstrap` for which this process has repeated the estimate.
_repeated: deque[str] = deque(maxlen=16)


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
        labels must be the same each time. For worker processes it must pickle. It takes along the global
        variables that it and its formulas name, and a worker that does not reproduce the estimate is refused.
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
    require_lexis(L, "L")
    started = time.perf_counter()
    with default_jobs(n_jobs):
        labels, estimate = _labelled(statistic(L))
    size, work = 1, _Replicates(L, statistic, labels, estimate, seed, None)
    if executor is not None:  # The follow-up travels with each task, so a task holds several samples.
        size = max(1, min(-(-draws // 64), int(_TASK_SECONDS / (time.perf_counter() - started + 1e-6))))
        work = _Replicates(L, Portable(statistic), labels, estimate, seed, uuid.uuid4().hex)
    blocks = [range(k, min(k + size, draws)) for k in range(0, draws, size)]
    results: list[Floats | str] = []
    with progress_bar(progress, draws, "samples") as bar, closing(run_tasks(work, blocks, n_jobs, executor)) as done:
        try:
            for repeated, block in done:
                if repeated is not None:
                    work.require_same(repeated)
                results += block
                bar.update(len(block))
        except (pickle.PicklingError, AttributeError, TypeError, BrokenExecutor) as error:
            if executor is None or not (
                isinstance(error, BrokenExecutor) or re.search("(?i)pickl|local object", repr(error))
            ):
                raise
            raise LexisError(f"The workers could not load the statistic, or died ({error}). {_MEND}") from error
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


@dataclass(frozen=True, eq=False, repr=False)  # Dask names a task by its repr, which would show records.
class _Replicates:
    """The task of analysing some samples. With a `call`, each process first repeats the analysis of `L` itself."""

    L: Lexis
    statistic: Callable[[Lexis], Any]
    labels: pd.DataFrame
    estimate: Floats
    seed: int
    call: str | None

    def __call__(self, block: range) -> tuple[Floats | str | None, list[Floats | str]]:
        with default_jobs(1):
            repeated = None
            if self.call is not None and self.call not in _repeated:
                _repeated.append(self.call)
                try:
                    repeated = self._analysed(self.L)
                except NameError as error:
                    repeated = str(error)
                if isinstance(repeated, str):
                    return repeated, []
            samples = (self.L.bootstrap(seed=np.random.default_rng([self.seed, k])) for k in block)
            return repeated, [self._analysed(sample) for sample in samples]

    def require_same(self, repeated: Floats | str) -> None:
        """Refuse a worker that sees other variables than we do. A statistic that is itself random cannot tell."""
        if isinstance(repeated, str):
            raise LexisError(f"The statistic works here, but on a worker it fails on the same data: {repeated} {_MEND}")
        if not self._agrees(repeated) and self._agrees(self._analysed(self.L)):
            raise LexisError(
                f"On the same data the statistic gives {listed(self.estimate, 3)} here and {listed(repeated, 3)} on "
                f"a worker, where a variable that it or a formula reads must have another value. {_MEND}"
            )

    def _agrees(self, values: Floats | str) -> bool:
        return not isinstance(values, str) and np.allclose(values, self.estimate, rtol=1e-6, atol=1e-12, equal_nan=True)

    def _analysed(self, sample: Lexis) -> Floats | str:
        """The statistic, or why there is none."""
        try:
            own, values = _labelled(self.statistic(sample))
        except LexisError as error:
            return str(error)
        if not own.astype(object).equals(self.labels.astype(object)):
            return f"its rows, labelled by {listed(self.labels.columns) or 'the index'}, differ from the data's."
        return "it gave NaN." if (np.isnan(values) & ~np.isnan(self.estimate)).any() else values
