"""Run tasks on threads or on the user's executor, and show progress."""

import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any, TypeVar

from lexis._support.arguments import whole_number
from lexis._support.errors import LexisError

Result = TypeVar("Result")

# Tasks handed to an executor ahead of their turn: enough for a cluster, few enough to keep memory flat.
_AHEAD = 256


def thread_count(n_jobs: int | None) -> int:
    """The threads that `n_jobs` asks for: None or -1 means one for each core that we may use."""
    if n_jobs is not None and n_jobs != -1:
        return whole_number(n_jobs, "n_jobs")
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_tasks(
    function: Callable[[Any], Result], tasks: Iterable[Any], n_jobs: int | None, executor: Any = None
) -> Generator[Result, None, None]:
    """Yield `function(task)` in the order of the tasks. Closing the iterator cancels the rest."""
    threads = thread_count(n_jobs)
    if executor is None and threads == 1:
        yield from map(function, tasks)
        return
    pending: deque[Any] = deque()
    with ExitStack() as stack:
        if executor is None:
            pool, ahead = ThreadPoolExecutor(threads), 2 * threads
            stack.callback(pool.shutdown, wait=False)
        else:
            pool, ahead = _as_executor(executor), _AHEAD
        stack.callback(lambda: [future.cancel() for future in pending])
        for task in tasks:
            pending.append(pool.submit(function, task))
            if len(pending) >= ahead:
                yield _next_result(pending)
        while pending:
            yield _next_result(pending)


def _as_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # A Dask client.
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise LexisError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    return executor


def _next_result(pending: deque[Any]) -> Any:
    while not wait([pending[0]], timeout=0.2).done:  # An endless wait would not see Ctrl-C on Windows.
        pass
    return pending.popleft().result()


def progress_bar(progress: bool | None, total: int | None, unit: str) -> Any:
    """A bar on standard error: always, never, or for None once the work has taken a few seconds."""
    from tqdm import tqdm

    hidden = progress is False or sys.stderr is None
    in_thousands = total is None or total >= 1000
    return tqdm(total=total, unit=f" {unit}", unit_scale=in_thousands, disable=hidden, delay=0 if progress else 3)
