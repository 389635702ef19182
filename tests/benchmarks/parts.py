"""`fit_rate` on synthetic persons in Parquet parts: its memory, and how its time grows.

Usage: python -m tests.benchmarks.parts [millions of persons]. The default, 50, needs 2 GB of temporary disk.
The 100 parts hold ten copies each of ten registers.
"""

import sys
import tempfile
from pathlib import Path

import lexis as lx
from lexis._support.parallel import run_tasks
from tests.benchmarks.continuous import fit, register
from tests.benchmarks.harness import growth, heading, in_new_process, limit, watch_memory

PARTS, COPIES = 100, 10


def write_parts(task):
    """One register serves several parts, with ids of their own: making it takes longer than writing it."""
    files, persons, seed = task
    part = register(persons, seed=seed)
    part = part[["lex_id", *part.time_scales, "lex_dur", "lex_Cst", "lex_Xst", "sex"]]
    for number, file in files:
        lx.write_lexis(part.assign(lex_id=part["lex_id"] + number * persons), file)


def measured(files):
    fit(files[:1])
    took, _, peak = watch_memory(lambda: fit(files))
    return took, peak


def main(millions=50.0):
    persons = int(millions * 1e6 / PARTS)
    heading()
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"part{k:03}.parquet") for k in range(PARTS)]
        step = PARTS // COPIES
        list(run_tasks(write_parts, [(list(enumerate(files))[k::step], persons, k) for k in range(step)], None))
        times = []
        for count in (PARTS // 10, PARTS):
            took, peak = in_new_process(measured, files[:count])
            limit(f"Peak memory, {persons * count:,} persons in {count} parts", peak, 2, "GB", f"{took:.3g} s")
            times.append(took)
    growth(f"From {persons * PARTS // 10:,} persons in parts", *times)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
