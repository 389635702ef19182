"""Time lexis and R in one run, and print the ratios as a Markdown table."""

import json
import multiprocessing
import subprocess
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

HERE = Path(__file__).parent


def seconds(call, repeats=3, warm=True):
    """The best of some whole calls, after one that warms up."""
    if warm:
        call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(ours, theirs, repeats=7):
    """The best time of each of two calls. They take turns, so that a slow spell of the machine meets both."""
    times = [(seconds(ours, 1, warm=not turn), seconds(theirs, 1, warm=not turn)) for turn in range(repeats)]
    return tuple(map(min, zip(*times, strict=True)))


def run_r(script, *arguments):
    """The JSON on the last line that an R script in this folder prints."""
    done = subprocess.run(["Rscript", script, *map(str, arguments)], cwd=HERE, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def watch_memory(call):
    """The call's seconds, and the process's resident GB before it and at its peak."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.002):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        took = seconds(call, repeats=1, warm=False)
    finally:
        done.set()
        watcher.join()
    return took, sizes[0] / 1e9, max(sizes) / 1e9


def heading():
    print("| Measure | lexis | Peer | Result | Target |\n|---|---|---|---|---|", flush=True)


def ratio(what, ours, theirs, target, unit="s"):
    """A row for two times, or for two speeds where the unit is not seconds."""
    times = theirs / ours if unit == "s" else ours / theirs
    shown = [f"{value:.3g} s" if unit == "s" else f"{value:,.0f} {unit}" for value in (ours, theirs)]
    verdict = "" if target is None else f"at least {target:,}" + ("" if times >= target else " (missed)")
    print(f"| {what} | {shown[0]} | {shown[1]} | {times:,.{int(times < 100)}f} times | {verdict} |", flush=True)


def limit(what, value, most, unit, detail=""):
    """A row for a figure that must stay below a limit."""
    verdict = f"at most {most:g}" + ("" if value <= most else " (missed)")
    print(f"| {what} | {detail} | | {value:.3g} {unit} | {verdict} |", flush=True)


def growth(what, small, large):
    limit(f"{what}, ten times the input", large / small, 12, "times", f"{small:.3g} s, {large:.3g} s")
