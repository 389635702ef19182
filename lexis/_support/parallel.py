"""Run tasks on threads or on the user's executor, and show progress."""

import math
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from lexis._support.arguments import whole_number
from lexis._support.errors import LexisError
from lexis._support.limits import core_limit

Result = TypeVar("Result")

# Tasks handed to an executor ahead of their turn: enough for a cluster, few enough to keep memory flat.
_AHEAD = 256

_default_jobs: ContextVar[int | None] = ContextVar("default_jobs", default=None)
# In a thread of ours: an event for each call that waits for it, set once that call has ended.
_callers_gone: ContextVar[tuple[threading.Event, ...]] = ContextVar("callers_gone", default=())


class _Abandoned(BaseException):
    """Ends a task whose result nobody waits for. Like Ctrl-C, it passes `except Exception`."""


def thread_count(n_jobs: int | None) -> int:
    """The threads that `n_jobs` asks for: -1 means one for each core that we may use.

    So does None, except within a task, where the cores are taken already.
    """
    n_jobs = _default_jobs.get() if n_jobs is None else n_jobs
    if n_jobs is not None and n_jobs != -1:
        return whole_number(n_jobs, "n_jobs")
    if sys.platform != "linux":
        return os.cpu_count() or 1
    return math.ceil(min(len(os.sched_getaffinity(0)), core_limit(Path("/"))))


@contextmanager
def default_jobs(n_jobs: int | None) -> Iterator[None]:
    """Within the block, calls that are given no `n_jobs` take this one."""
    token = _default_jobs.set(thread_count(n_jobs))
    try:
        yield
    finally:
        _default_jobs.reset(token)


@contextmanager
def arrow_threads(n_jobs: int | None) -> Iterator[None]:
    """Within the block, Arrow's pool has no more threads than `n_jobs` asks for."""
    import pyarrow as pa

    before, threads = pa.cpu_count(), thread_count(n_jobs)
    with ExitStack() as stack:
        if threads < before:
            pa.set_cpu_count(threads)
            stack.callback(pa.set_cpu_count, before)
        yield


def stop_if_abandoned() -> None:
    """Call this between the steps of a long task: Ctrl-C reaches the main thread alone."""
    if any(gone.is_set() for gone in _callers_gone.get()):
        raise _Abandoned


def run_tasks(
    function: Callable[[Any], Result], tasks: Iterable[Any], n_jobs: int | None, executor: Any = None
) -> Generator[Result, None, None]:
    """Yield `function(task)` in the order of the tasks. Closing the iterator cancels the rest."""
    threads = thread_count(n_jobs)
    if executor is None and threads == 1:
        for task in tasks:
            stop_if_abandoned()
            yield function(task)
        return
    pending: deque[Any] = deque()
    with ExitStack() as stack:
        if executor is None:
            pool, ahead, gone = ThreadPoolExecutor(threads), 2 * threads, threading.Event()
            function = partial(_in_thread, function, (*_callers_gone.get(), gone))
            stack.callback(pool.shutdown, wait=False)
            stack.callback(gone.set)
        else:
            pool, ahead = _as_executor(executor), _AHEAD
        stack.callback(lambda: [future.cancel() for future in pending])
        for task in tasks:
            pending.append(pool.submit(function, task))
            if len(pending) >= ahead:
                yield _next_result(pending)
        while pending:
            yield _next_result(pending)


def _in_thread(function: Callable[[Any], Result], callers: tuple[threading.Event, ...], task: Any) -> Result:
    _callers_gone.set(callers)
    _default_jobs.set(1)
    stop_if_abandoned()
    return function(task)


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
