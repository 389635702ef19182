"""Work on other processes, and stopping it. The cluster listens on loopback alone."""

import _thread
import logging
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

import pandas as pd
import pytest

import lexis as lx
from lexis._support.parallel import run_tasks
from tests import diabetes
from tests.helpers import starting
from tests.predict import worker_statistics as statistics

# Dask's own start and shutdown leave warnings about sockets and threads.
pytestmark = [pytest.mark.filterwarnings("default"), pytest.mark.filterwarnings("error::lexis.LexisWarning")]


class KillsAWorker(Executor):
    """Hands tasks to the cluster, and kills one of its workers once the first result is in."""

    def __init__(self, client):
        self.inner, self.submitted = client.get_executor(pure=False), []
        self.victim = next(iter(client.run(os.getpid).values()))

    def submit(self, function, task):
        self.submitted.append(self.inner.submit(function, task))
        if len(self.submitted) == 12:
            self.submitted[0].result()
            os.kill(self.victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        return self.submitted[-1]


def in_a_notebook():
    """A statistic that Dask must send by value, and whose formula alone names a variable and a function."""
    scope = {"__name__": "__main__", "lx": lx, "limit": 75}
    exec("old = lambda age: age > limit\nstatistic = lambda L: lx.glm_lexis(L, 'old(Age)').params", scope)
    return scope["statistic"]


def test_a_dask_cluster_gives_the_same_results_and_survives_a_lost_worker(cut_up):
    distributed = pytest.importorskip("distributed")
    split = cut_up.split(DMdur=diabetes.QUARTERS)
    local_knots, factor = [50, 70, 85], 0.1  # noqa: F841
    fit = lx.glm_lexis(split, "Ns(Age, knots=local_knots) + sex")
    model = {"DM": {"Ins": lambda d: factor, "Dead": fit}, "Ins": {"Dead(Ins)": fit * 2}}
    init = diabetes.two_persons(split)
    calls = [
        lambda **on: lx.sim_lexis(model, init, n=40_000, chunk_size=4000, seed=1, progress=False, **on),
        lambda **on: lx.predict_states(model, init, [5], by="sex", draws=300, seed=1, progress=False, **on).sojourn,
        lambda **on: (
            lx.predict_states(model, init, [5], method="simulate", n=40_000, seed=1, progress=False, **on).sojourn
        ),
        lambda **on: lx.bootstrap(
            cut_up, lambda L: lx.glm_lexis(L, "Age").params, draws=4, seed=1, progress=False, **on
        ),
        lambda **on: lx.bootstrap(cut_up, in_a_notebook(), draws=2, seed=1, progress=False, **on),
    ]
    expected = [call(n_jobs=1) for call in calls]
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        for call, result in zip(calls, expected, strict=True):
            pd.testing.assert_frame_equal(call(executor=client), result, check_exact=True)
        killer = KillsAWorker(client)
        pd.testing.assert_frame_equal(calls[0](executor=killer), expected[0], check_exact=True)
        assert killer.victim not in client.run(os.getpid).values()
        assert len(killer.submitted) > 12


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_abandons_the_remaining_work(n_jobs):
    class Interrupted:
        states, absorbing, calls, lock = ("A", "B"), ("B",), 0, threading.Lock()

        def step(self, persons):
            with self.lock:
                self.calls += 1
                if self.calls == 5:
                    _thread.interrupt_main()
            time.sleep(0.01)
            return lx.Step(1.0, 1)

    model = Interrupted()
    with pytest.raises(KeyboardInterrupt):
        lx.sim_lexis(model, starting(), n=100_000, chunk_size=10, n_jobs=n_jobs)
    assert model.calls < 20  # Of 10,000 chunks.


def test_ctrl_c_stops_the_samples_of_a_bootstrap_and_the_calls_within_them():
    steps, before = [], set(threading.enumerate())

    def step(task):
        steps.append(task)
        if task == 3 and interrupt.acquire(blocking=False):
            _thread.interrupt_main()
        time.sleep(0.01)

    def statistic(sample):
        return len(list(run_tasks(step, range(1000 * ("old_id" in sample.columns)), None)))

    interrupt = threading.Lock()
    with pytest.raises(KeyboardInterrupt):
        lx.bootstrap(lx.Lexis(duration=[1, 2]), statistic, draws=2000, n_jobs=2, progress=False)
    for thread in set(threading.enumerate()) - before:
        if thread.name.startswith("ThreadPool"):
            thread.join()
    assert len(steps) < 500  # One sample has 1,000.


def test_spawned_workers_see_the_variables_that_threads_see_or_are_refused(cut_up, monkeypatch):
    monkeypatch.setattr(statistics, "limit", 75)
    monkeypatch.setattr(statistics.Settings, "limit", 75)
    options = {"draws": 3, "seed": 1, "progress": False}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for statistic in (statistics.in_a_formula, statistics.through_a_helper):
            expected = lx.bootstrap(cut_up, statistic, **options)
            pd.testing.assert_frame_equal(lx.bootstrap(cut_up, statistic, executor=pool, **options), expected)
        with pytest.raises(lx.LexisError, match="on a worker, where a variable"):
            lx.bootstrap(cut_up, statistics.through_a_class, executor=pool, **options)
        mended = partial(statistics.share_above, limit=statistics.Settings.limit)
        assert lx.bootstrap(cut_up, mended, executor=pool, **options)["upper"][0] < 0.5
        assert len(lx.bootstrap(cut_up, statistics.unseeded, executor=pool, **options)) == 1
        with pytest.raises(lx.LexisError, match="could not load the statistic.*top level"):
            lx.bootstrap(cut_up, lambda L: 1, executor=pool, **options)
