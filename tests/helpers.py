import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import lexis as lx

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"


@functools.cache
def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text(encoding="utf-8"))


def floats(values):
    """R's numbers, with NaN for its NA."""
    return np.array(values, dtype=float)


def read_register():
    return pd.read_csv(REFERENCE / "register.csv", dtype={"sex": pd.CategoricalDtype(["M", "F"])})


def assert_records(actual, expected, atol=1e-7, same_order=True):
    """The follow-up equals what `records()` of common.R wrote, row for row."""
    order = list if same_order else sorted
    assert order(actual.states) == order(expected["states"])
    for name, values in expected["records"].items():
        if actual[name].dtype.kind in "fiu":
            np.testing.assert_allclose(actual[name], floats(values), atol=atol, rtol=0, err_msg=name)
        else:
            assert [None if pd.isna(value) else value for value in actual[name]] == values, name


def assert_same_follow_up(left, right):
    """Equal up to the order of the rows."""
    assert left.time_scales == right.time_scales
    frames = [
        pd.DataFrame(frame).sort_values(["lex_id", frame.time_scales[0]]).reset_index(drop=True)
        for frame in (left, right)
    ]
    pd.testing.assert_frame_equal(*frames, atol=1e-9, rtol=0)


def shares(sim, at, **options):
    counts = lx.n_state(sim, at, **options)
    return counts.div(counts.sum(axis=1), axis=0)


def starting(state="A", time_since=None, **values):
    """One person at time 0, on the scale t."""
    return lx.initial({"t": 0.0, **values}, state=state, time_scales=["t"], time_since=time_since)


@st.composite
def cohorts(draw):
    """Small cohorts on a grid of tenths, so that cuts, breaks and exits often coincide up to rounding."""
    size = draw(st.integers(1, 6))

    def tenths(low, high):
        return 0.1 * np.array(draw(st.lists(st.integers(low, high), min_size=size, max_size=size)))

    data = {"age": tenths(0, 20), "years": tenths(1, 30), "ill": tenths(-5, 50), "other": tenths(-5, 50)}
    data["end"] = draw(st.lists(st.sampled_from(["Well", "Dead"]), min_size=size, max_size=size))
    entry = {"Age": "age", "Per": "age + 1990.3"}
    return lx.Lexis(data, entry=entry, duration="years", exit_status="end", states=["Well", "Dead"])


breaks = st.lists(st.integers(0, 50), min_size=1, max_size=12).map(lambda points: np.array(points) / 10)
