"""`fit_rate` on synthetic persons in Parquet parts: its memory, and how its time grows.

Usage: python -m tests.benchmarks.parts [millions of persons]. The default, 50, needs 2 GB of temporary disk.
"""

import sys
import tempfile
from pathlib import Path

import lexis as lx
from lexis._support.parallel import run_tasks
from tests.benchmarks.continuous import fit, register
from tests.benchmarks.harness import growth, heading, in_new_process, limit, watch_memory

PARTS = 100


def write_part(task):
    file, persons, number = task
    part = register(persons, seed=number)
    part["lex_id"] += number * persons
    lx.write_lexis(part[["lex_id", *part.time_scales, "lex_dur", "lex_Cst", "lex_Xst", "sex"]], file)


def measured(files):
    fit(files[:1])
    took, _, peak = watch_memory(lambda: fit(files))
    return took, peak


def main(millions=50.0):
    persons = int(millions * 1e6 / PARTS)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"part{k:03}.parquet") for k in range(PARTS)]
        list(run_tasks(write_part, [(file, persons, k) for k, file in enumerate(files)], None))
        (small, _), (large, peak) = (in_new_process(measured, own) for own in (files[: PARTS // 10], files))
    heading()
    limit(f"Peak memory of the process, {persons * PARTS:,} persons in {PARTS} parts", peak, 2, "GB")
    growth(f"From {persons * PARTS // 10:,} persons in parts", small, large)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
