"""Record for record against Epi on its own data. R runs at test time, since the answers may not be stored."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests import diabetes
from tests.helpers import REFERENCE


@pytest.fixture(scope="module")
def answers(epi, tmp_path_factory):
    epi("DMlate")
    ready = shutil.which("Rscript") and not subprocess.run(["Rscript", "-e", "find.package('Epi')"]).returncode
    if not ready and not os.environ.get("CI"):
        pytest.skip("R with the Epi package is not installed")
    folder = tmp_path_factory.mktemp("epi")
    subprocess.run(["Rscript", str(REFERENCE / "epi_data.R"), str(folder)], check=True)
    return lambda name: pd.read_csv(folder / f"{name}.csv")


def assert_agrees(ours, theirs):
    ours = ours.sort()
    assert len(ours) == len(theirs)
    for name, values in theirs.items():
        if values.dtype.kind in "fi":
            np.testing.assert_allclose(ours[name], values, atol=1e-8, rtol=0, err_msg=name)
        else:
            assert ours[name].astype(object).fillna("").tolist() == values.fillna("").tolist(), name


def test_mcut_on_dmlate(epi, answers):
    cohort = epi("DMlate")
    cohort["doins"] += (cohort["doins"] == cohort["dooad"]) / 365.25
    for name in ("ordered", "unordered"):
        cut = diabetes.follow(cohort).mcut(
            {"OAD": "dooad", "Ins": "doins"}, seq_states=name == "ordered", new_scales=True, same_day=0
        )
        assert_agrees(cut, answers(name))


def test_rcut_and_add_cov_on_steno2(epi, answers):
    patients = epi("steno2")
    trial = lx.Lexis(
        patients,
        entry={"per": "doBase", "age": "doBase - doBth"},
        exit={"per": "doEnd"},
        exit_status=patients["deathCVD"] + patients["doDth"].notna(),
        states={0: "Mic", 1: "D(oth)", 2: "D(CVD)"},
        id="id",
    ).rcut(epi("st2alb").rename(columns={"id": "lex_id", "doTr": "cut", "state": "new_state"}))
    assert_agrees(trial, answers("rcut"))
    assert trial.states == ("Mic", "Norm", "Mac", "D(oth)", "D(CVD)")
    assert_agrees(trial.add_cov(epi("st2clin").rename(columns={"id": "lex_id", "doV": "per"})), answers("add_cov"))
    assert trial.check().empty


def test_expected_deaths_in_nickel(epi, answers):
    workers, theirs = epi("nickel"), answers("nickel")
    entry, died = {"age": "agein", "year": "dob + agein"}, workers["icd"].isin([162, 163])
    states = {False: "Alive", True: "Lung"}
    L = lx.Lexis(workers, entry=entry, exit={"age": "ageout"}, exit_status=died, states=states)
    table = epi("ewrates")
    population = {"table": table, "time_scales": ["age", "year"], "rate": "lung", "match": [], "per": 1e6}
    cells = L.split(age=table["age"].unique(), year=table["year"].unique())
    assert_agrees(cells.assign(expected=cells.expected(**population)), theirs)
    np.testing.assert_allclose(L.sort().expected(**population), theirs.groupby("lex_id")["expected"].sum())
    smr = L.smr(**population, by=L["exposure"] > 0)
    sums = theirs.assign(died=theirs["lex_Xst"] == "Lung").groupby(theirs["exposure"] > 0)[["died", "expected"]].sum()
    np.testing.assert_allclose(smr["estimate"], sums["died"] / sums["expected"])
