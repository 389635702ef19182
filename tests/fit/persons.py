"""The synthetic register as tests/reference/cox_checks.R prepares it."""

import numpy as np

import lexis as lx
from tests.helpers import read_register

STATES = {0: "DM", 1: "Ins", 2: "Dead"}


def read_persons():
    """Times are in quarters, for ties, and insulin competes with death."""
    register = read_register()
    id = np.arange(1, len(register) + 1)
    time = np.ceil(4 * (register[["doins", "dox"]].min(axis=1) - register["dodm"]) + 1e-6) / 4
    return register[["sex", "region", "w"]].assign(
        id=id,
        age=register["dodm"] - register["dobth"],
        drawn=id % 4 == 0,
        time=time,
        cause=np.where(register["doins"].notna(), 1, 2 * register["dodth"].notna()),
        late=np.where(id % 3 == 0, np.floor(2 * time) / 4, 0),
        family=id // 3,
    )


def follow(delayed=False, persons=None):
    persons = read_persons() if persons is None else persons
    return lx.Lexis(
        persons, entry={"t": "late" if delayed else 0}, exit={"t": "time"}, exit_status="cause", states=STATES
    )


def shuffled_split(L):
    return L.split(t=[0.6, 2, 3.1, 5]).sample(frac=1, random_state=1)
