"""Record for record against Epi's stored answers on synthetic data."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import assert_records, reference

EPI = reference("cuts")
COHORT, VISITS, EVENTS = (pd.DataFrame(EPI["input"][name]) for name in ("cohort", "visits", "events"))


def follow(states):
    entry = {"Per": "entry", "Age": "age"}
    return lx.Lexis(COHORT, entry=entry, exit={"Per": "exit"}, exit_status=COHORT["dead"].astype(int), states=states)


@pytest.fixture
def L():
    return follow({0: "Well", 1: "Dead"})


def assert_table(actual, expected, order=None, atol=1e-7):
    expected = pd.DataFrame(expected)
    actual = pd.DataFrame(actual)[list(expected)]
    tables = [t.astype({name: str for name in t if t[name].dtype.kind not in "fiub"}) for t in (actual, expected)]
    tables = [(t.sort_values(order) if order else t).reset_index(drop=True) for t in tables]
    pd.testing.assert_frame_equal(*tables, check_dtype=False, atol=atol, rtol=0)


@pytest.mark.parametrize("kind", ["sequence", "unordered", "last"])
def test_mcut(L, kind):
    result = L.mcut({"B": "b", "A": "a", "C": "c"}, seq_states=kind, new_scales=True)
    assert_records(result, EPI[f"mcut_{kind}"], same_order=False)
    assert result.time_since == {"tfB": "B", "tfA": "A", "tfC": "C"}


def test_rcut_and_rm_tr(L):
    assert_records(L.rcut(EVENTS), EPI["rcut"], same_order=False)
    assert_records(L.rcut(EVENTS).rm_tr("Well", "A"), EPI["rm_tr"], same_order=False)


def test_add_cov(L):
    assert_records(L.add_cov(VISITS), EPI["add_cov"])


def test_cut_by_a_table(L):
    once = EVENTS.drop_duplicates("lex_id").query("new_state != 'Well'")
    assert_records(L.split(Per=[2003, 2006]).cut(once), EPI["cut_table"], same_order=False)


def test_counting_cuts():
    counted = follow([0, 1]).cut("a", count=True).cut("b", count=True)
    assert_table(counted.astype({"lex_Cst": int, "lex_Xst": int}), EPI["count"]["records"])


def test_coarse(L):
    fine = L.rcut(EVENTS).query("lex_id <= 10").split(Per=np.arange(2000, 2012.1, 0.5), Age=np.arange(40, 80.1, 0.4))
    assert_records(fine.coarse((0.3137, 0.7711)), EPI["coarse"], same_order=False)


def test_other_layouts(L):
    few = L.rcut(EVENTS).query("lex_id <= 10")
    assert_table(few.stack_transitions(), EPI["stack"], ["lex_Tr", "lex_id", "Per"])
    assert_table(few.to_mstate(), EPI["mstate"], ["from", "to", "id", "Tstart"])
    assert_table(few.to_msm(), EPI["msm"])


@pytest.mark.parametrize(
    ("method", "options"), [("ext", {"grace": 0.1}), ("dos", {"grace": 0.05}), ("fix", {"maxt": 0.4})]
)
def test_add_drug(L, method, options):
    users = L.query("lex_id <= 13").split(Per=[2005])
    assert_table(users.add_drug(EPI["purchases"], method=method, **options), EPI[f"drug_{method}"], atol=1e-5)


@pytest.mark.parametrize(("events", "interval"), list(zip([0, 1, 7, 250], EPI["exact"], strict=True)))
def test_exact_intervals_are_those_of_poisson_test(events, interval):
    cohort = lx.Lexis(duration=np.full(320, 0.25), exit_status=(np.arange(320) < events) * 1, states=[0, 1])
    row = cohort.rates(to=1, alpha=0.1).iloc[0]
    np.testing.assert_allclose(row[["estimate", "lower", "upper"]].astype(float), [events / 80, *interval], rtol=1e-9)
