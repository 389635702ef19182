import random

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from lexis.testing import assert_lexis_equal, check_model
from tests.helpers import starting


class Sound:
    states, absorbing = ("A", "Dead"), ("Dead",)

    def __init__(self, mean=3):
        self.mean = mean

    def step(self, persons):
        return lx.Step(self.mean * self.draw(persons), 1)

    def draw(self, persons):
        return persons.exponential()

    def to_dict(self):
        return {"mean": self.mean, "more": [(np.ones(2), None), pd.DataFrame()]}

    @classmethod
    def from_dict(cls, d):
        return cls(d["mean"])


def writes_to_init(self, run):
    run.init["x"] = 0
    return self


def test_a_sound_model_passes():
    assert check_model(Sound(), starting(x=[1, 2]), processes=True) is None


@pytest.mark.parametrize(
    ("method", "fault", "message"),
    [
        ("draw", lambda self, p: np.random.random(len(p)), "global random"),  # noqa: NPY002
        ("draw", lambda self, p: random.random(), "global random"),
        ("draw", lambda self, p: np.random.default_rng().random(len(p)), "same seed gives other lives"),
        ("draw", lambda self, p: np.random.default_rng(1).random(len(p)), "depend on the chunks"),
        ("draw", lambda self, p: p["x"].mean(), "depend on the chunks"),
        ("prepare", writes_to_init, "changes init"),
        ("to_dict", lambda self: {"mean": 4}, "from_dict.* gives other lives"),
        ("to_dict", lambda self: {"a": [0, len]}, r"to_dict\(\)\['a'\]\[1\] is a builtin"),
        ("to_dict", lambda self: {"data": starting()}, "no person's record"),
    ],
)
def test_each_fault_is_found(method, fault, message):
    with pytest.raises(AssertionError, match=message):
        check_model(type("Faulty", (Sound,), {method: fault})(), starting(x=[1, 2]))


def test_pickling_is_required_for_processes():
    with pytest.raises(AssertionError, match="cannot be pickled"):
        check_model({"A": {"Dead": lambda d: 0.1}}, starting(), processes=True)


def lives(**change):
    options = {"entry": {"Age": 60}, "duration": [2, 5], "exit_status": [1, 0], "states": {0: "Well", 1: "Dead"}}
    return lx.Lexis({"id": [10**9, 10**9 + 1], "x": [1, 2]}, id="id", **options | change)


@pytest.mark.parametrize(
    ("other", "message", "option"),
    [
        (pd.DataFrame(lives()), "right is a DataFrame", None),
        (lives(entry={"Per": 60}), "time_scales differ", None),
        (lives(states={0: "Well", 1: "Gone"}), "states differ", None),
        (lives(exit_status=[0, 1]), "lex_Xst", None),
        (lives(duration=[2, 5.000001]), "lex_dur", {"atol": 1e-5}),
        (lives().iloc[::-1, ::-1], "different", {"check_order": False}),
        (lives().astype({"x": float}), "dtype", {"check_dtype": False}),
        (lives().split(Age=[0, 100]), "breaks differ", {"check_breaks": False}),
    ],
)
def test_each_difference_is_found(other, message, option):
    with pytest.raises(AssertionError, match=message):
        assert_lexis_equal(lives(), other)
    if option:
        assert_lexis_equal(lives(), other, **option)


def test_ids_have_no_tolerance():
    with pytest.raises(AssertionError, match="'lex_id' differs"):
        assert_lexis_equal(lives(), lives().assign(lex_id=[10**9, 10**9 + 2]), rtol=1e-5)
