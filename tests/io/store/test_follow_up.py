import json
import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings

import lexis as lx
from tests.helpers import REFERENCE, ROOT, assert_records, assert_same_follow_up, breaks, cohorts, reference

SAMPLES = ROOT / "tests" / "io" / "samples"
both_formats = pytest.mark.parametrize("name", ["a.parquet", "a.rds"])


def assert_identical(left, right):
    pd.testing.assert_frame_equal(left, right, check_exact=True)
    for what in (
        "time_scales",
        "time_since",
        "breaks",
        "states",
        "starting_states",
        "from_first",
        "time_unit",
        "event_flags",
    ):
        assert getattr(left, what) == getattr(right, what)


def through(path, follow_up):
    lx.write_lexis(follow_up, path)
    return lx.read_lexis(path)


def life():
    whole = lx.Lexis({"sex": ["F"]}, entry={"Age": 48}, duration=5, exit_status=["Død"], states=["Well", "Død", "Lost"])
    return whole.cut(51, new_state="Ill", new_scale="t.Ill").split(Age=[50, 60])


@both_formats
@settings(max_examples=15)
@given(cohorts(), breaks)
def test_round_trip(tmp_path_factory, name, cohort, points):
    follow_up = cohort.cut("ill", new_state="Ill", new_scale=True, split_states=True, same_day=0).split(Age=points)
    follow_up = follow_up.drop(columns="end")
    assert_identical(through(tmp_path_factory.getbasetemp() / name, follow_up), follow_up)


def test_parquet_keeps_every_kind_of_column(tmp_path):
    follow_up = lx.Lexis(entry={"Age": [40, 61]}, duration=2, exit_status=[2, 0]).cut(
        41, new_state="Ill", new_scale=True
    )
    follow_up = follow_up.set_axis([7, 7, 3]).assign(
        band=lambda frame: pd.cut(frame["Age"], [0, 50, 60, 99]),
        count=pd.array([1, None, 3], dtype="Int64"),
        day=pd.to_datetime(["2001-03-14", None, "2002-01-01"]),
        code=["007", ".", "01/02/2001"],
    )
    before = follow_up.copy()
    assert_identical(through(tmp_path / "a.parquet", follow_up), before)
    assert_identical(follow_up, before)
    assert type(pd.read_parquet(tmp_path / "a.parquet")) is pd.DataFrame


@both_formats
def test_no_rows(tmp_path, name):
    back = through(tmp_path / name, life().iloc[:0])
    assert (len(back), back.states, back.time_since) == (0, life().states, {"t.Ill": "Ill"})


def test_the_sample_of_format_version_1():
    assert_identical(lx.read_lexis(SAMPLES / "follow_up_v1.parquet"), life())


def admissions():
    whole = lx.Lexis(
        {"cpr": ["a"]},
        id="cpr",
        entry={"day": 0},
        duration=90,
        exit_status=["Dead"],
        states=["Well", "Dead"],
        time_unit="days",
    )
    events = {"lex_id": "a", "cut": [10, 20, 30], "new_state": ["Ward", "Well", "ICU"]}
    whole = whole.rcut(events, new_scales={("Ward", "ICU"): "t_In"}, from_first=True)
    return whole.add_events({"lex_id": "a", "day": [15, 60]}, "fall")


def test_the_sample_of_format_version_2():
    stored = lx.read_lexis(SAMPLES / "follow_up_v2.parquet")
    assert_identical(
        stored.astype({"lex_id": object, "cpr": object}), admissions().astype({"lex_id": object, "cpr": object})
    )
    assert (stored.starting_states, stored.from_first) == ({"t_In": ("Ward", "ICU")}, ("t_In",))
    assert (stored.time_unit, stored.event_flags, stored._id_columns) == ("days", ("fall",), ("cpr",))


@both_formats
def test_all_that_follow_up_knows_is_stored(tmp_path, name):
    follow_up = admissions().assign(day=lambda frame: frame["day"] / 7)
    back = through(tmp_path / name, follow_up)
    assert (back._declared_scales, back._roles) == (follow_up._declared_scales, follow_up._roles)


def test_version_2_is_written_only_where_version_1_would_mislead(tmp_path):
    for follow_up, version in ((life(), 1), (admissions(), 2)):
        lx.write_lexis(follow_up, tmp_path / "a.parquet")
        assert json.loads(pq.read_schema(tmp_path / "a.parquet").metadata[b"lexis"])["version"] == version


def test_a_lexis_that_r_saved():
    follow_up = lx.read_lexis(SAMPLES / "from_r.rds")
    assert_records(follow_up, reference("files")["few"])
    assert follow_up.time_scales == ("Per", "Age", "DMdur", "t_Ins")
    assert (follow_up.time_since, follow_up.breaks) == ({"t_Ins": "Ins"}, {"DMdur": tuple(range(16))})
    np.testing.assert_allclose(follow_up.summary(), reference("files")["summary"])


def test_r_objects_with_coded_states_and_with_dates():
    with pytest.raises(lx.LexisError, match="'coded', 'dated'. Choose one with table="):
        lx.read_lexis(SAMPLES / "from_r.RData")
    coded = lx.read_lexis(SAMPLES / "from_r.RData", table="coded")
    assert (coded.states, coded.time_since, coded["lex_Xst"].tolist()) == ((0, 1, 2), {"ill": 1}, [1, 2, 0])
    with pytest.warns(lx.LexisWarning, match="days since 1970"):
        dated = lx.read_lexis(SAMPLES / "from_r.RData", table="dated")
    assert dated[["day", "lex_dur"]].iloc[0].tolist() == [10, 21]


IN_R = """
library(Epi)
L <- readRDS("a.rds")
columns <- L[c("lex.id", "sex", "day", "flag", "long", "code")]
stopifnot(
  sapply(columns, class) == c("integer", "factor", "Date", "logical", "numeric", "character"),
  sapply(columns[1, ], as.character) == c("1", "F", "2001-03-14", "TRUE", "1099511627776", "007"),
  timeSince(L) == c("", "", "", "Ins"), anyNA(L$t_Ins), !is.nan(L$t_Ins),
  timeBand(L, "DMdur", "left") == floor(L$DMdur + 1e-9)
)
write.table(unclass(summary(L)$Transitions), "summary.txt", row.names = FALSE, col.names = FALSE)
saveRDS(splitLexis(L, seq(20, 100, 5), "Age"), "split.rds")
saveRDS(cutLexis(L, 70, "Age", new.state = "Old", precursor.states = c("DM", "Ins")), "cut.rds")
"""


def test_r_works_with_what_lexis_saved(tmp_path, yearly):
    (tmp_path / "a.R").write_text(IN_R)
    few = yearly[yearly["lex_id"] <= 40].drop(columns="region")
    few = few.assign(day=np.datetime64("2001-03-14", "us"), flag=True, long=2.0**40, code="007")
    lx.write_lexis(few.astype({"long": "int64"}), tmp_path / "a.rds")
    done = shutil.which("Rscript") and subprocess.run(["Rscript", "a.R"], cwd=tmp_path, capture_output=True, text=True)
    if not os.environ.get("CI") and (not done or "library(Epi)" in done.stderr):
        pytest.skip("R with Epi is not installed")
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(few.summary(), np.loadtxt(tmp_path / "summary.txt"))
    cut = few.cut(70, time_scale="Age", new_state="Old", precursor_states=["DM", "Ins"])
    for name, expected in (("split", few.split(Age=range(20, 101, 5))), ("cut", cut)):
        from_r = lx.read_lexis(tmp_path / f"{name}.rds")
        assert_same_follow_up(from_r.astype({"code": few["code"].dtype}), expected)
        assert from_r.breaks == expected.breaks


def test_numbers_too_long_for_r_become_text(tmp_path):
    with pytest.warns(lx.LexisWarning, match="'lex.id' was written as text"):
        assert through(tmp_path / "a.rds", life().assign(lex_id=2**53 + 1))["lex_id"][0] == str(2**53 + 1)


@both_formats
def test_a_failed_write_leaves_the_old_file(tmp_path, name, monkeypatch):
    lx.write_lexis(life(), tmp_path / name)
    with pytest.raises(lx.LexisError, match="odd"):
        lx.write_lexis(life().assign(odd=[1, "a", print]), tmp_path / name)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        lx.write_lexis(life().iloc[:1], tmp_path / name)
    assert len(lx.read_lexis(tmp_path / name)) == 3
    assert [file.name for file in tmp_path.iterdir()] == [name]


@both_formats
def test_a_truncated_file(tmp_path, name):
    lx.write_lexis(life(), path := tmp_path / name)
    whole = path.read_bytes()
    for size in (3, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(lx.LexisError, match="cut short|not a whole"):
            lx.read_lexis(path)


def test_a_newer_version_and_other_files(tmp_path):
    table, path = pq.read_table(SAMPLES / "follow_up_v1.parquet"), tmp_path / "a.parquet"
    newer = json.loads(table.schema.metadata[b"lexis"]) | {"version": 3}
    pq.write_table(table.replace_schema_metadata({"lexis": json.dumps(newer)}), path)
    with pytest.raises(lx.LexisError, match="format version 3.*Upgrade"):
        lx.read_lexis(path)
    pq.write_table(table.replace_schema_metadata(), path)
    for other in (path, REFERENCE / "register.csv"):
        with pytest.raises(lx.LexisError, match="Read it with read_table"):
            lx.read_lexis(other)
    for name, message in (("a.csv", ".parquet or .rds"), ("absent/a.rds", "no folder")):
        with pytest.raises(lx.LexisError, match=message):
            lx.write_lexis(life(), tmp_path / name)
