"""`read_table` against pandas on a large clean CSV, and the files of follow-up. All data is synthetic."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import lexis as lx
from tests.benchmarks.harness import growth, heading, limit, seconds

ROWS = 1_000_000


def extract(rows):
    rng = np.random.default_rng(1)
    born = np.datetime64("1920-01-01") + rng.integers(0, 25_000, rows)
    entry = np.datetime64("1995-01-01") + rng.integers(0, 5_000, rows)
    return pd.DataFrame(
        {
            "id": np.arange(1, rows + 1),
            "sex": rng.choice(["M", "F"], rows),
            "born": born,
            "entry": entry,
            "exit": entry + rng.integers(1, 4_000, rows),
            "dead": rng.integers(0, 2, rows),
            "bmi": np.where(rng.random(rows) < 0.1, np.nan, rng.normal(26, 4, rows).round(1)),
            "score": rng.random(rows),
        }
    )


def against_pandas(what, file, most=2, **options):
    ours, theirs = seconds(lambda: lx.read_table(file)), seconds(lambda: pd.read_csv(file, **options))
    limit(f"read_table over pandas.read_csv, {what}", ours / theirs, most, "times", f"{ours:.3g} s, {theirs:.3g} s")
    return ours


def main(folder):
    heading()
    table, file = extract(ROWS), folder / "extract.csv"
    table.to_csv(file, index=False)
    large = against_pandas(f"{ROWS:,} clean rows (pandas leaves dates as text)", file)
    table[: ROWS // 10].to_csv(file, index=False)
    growth("read_table", seconds(lambda: lx.read_table(file)), large)
    table.select_dtypes("number").to_csv(file, index=False)
    against_pandas("numbers only", file)
    table.select_dtypes("number").to_csv(file, index=False, float_format="%.3f")
    against_pandas("numbers only, with three decimals", file)
    table.to_csv(file, index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    against_pandas("semicolons, decimal commas and 14.03.2001", file, sep=";", decimal=",")

    follow_up = lx.Lexis(
        table.astype({"sex": "category"}), entry={"Per": "entry"}, exit={"Per": "exit"}, exit_status="dead"
    )
    for name in ("a.parquet", "a.rds"):
        writing = seconds(lambda name=name: lx.write_lexis(follow_up, folder / name), repeats=1, warm=False)
        reading = seconds(lambda name=name: lx.read_lexis(folder / name), repeats=1, warm=False)
        print(f"| write_lexis and read_lexis, {ROWS:,} records, {name[2:]} | {writing:.3g} s, {reading:.3g} s | | | |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
