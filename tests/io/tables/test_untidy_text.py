"""Text files that once lost or shifted rows, and the advice that their messages give."""

import bz2
import datetime
import gzip
import lzma
import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lexis as lx
from lexis._support import memory, packed


def shown(column):
    return [None if pd.isna(value) else str(value).removesuffix(" 00:00:00") for value in column]


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("id,sex,x\n\nA1,M,NULL\nA2,F,2001-01-01\nA3,F,2002-01-01\n", {}, [None, "2001-01-01", "2002-01-01"]),
        ('"","sex","x"\n"A1","M",NA\n"A2","F",2001-01-01\n"A3","F",NA\n', {}, [None, "2001-01-01", None]),
        ("#id,sex,x\nA1,M,E10\nA2,F,E11\nA3,F,E11\n", {}, ["E10", "E11", "E11"]),
        ("#name,x\nAnn,Ribe\nBo,Skive\nCy,Vejle\n", {}, ["Ribe", "Skive", "Vejle"]),
        ("# Extract, made today\nname,x\nAnn,Ribe\nBo,Skive\n", {}, ["Ribe", "Skive"]),
        ("age x\n1 61.5 0\n3 70.2 1\n", {"sep": " "}, ["0", "1"]),
        ("id x\n1 11 61.5\n2 12 70.2\n", {"sep": " "}, ["61.5", "70.2"]),
        ("id\tx\n4\t11\tE10\n2\t12\tE11\n", {}, ["E10", "E11"]),
        ('"age";"x"\n"A7";61;0\n"A9";70;1\n', {}, ["0", "1"]),
        ("id,x\n007,E10\n\ufeffid,x\n012,E11\n", {}, ["E10", "E11"]),
        ("x,dx\n1,E10\nx,dx\n2,E11\n", {"columns": ["x"]}, ["1", "2"]),
        ("id,x\n1,x\n2,y\n", {"columns": ["x"]}, ["x", "y"]),
        ("id   gone       x\n1    2001-01-01   \n2               2005-05-05 \n", {"sep": " "}, [None, "2005-05-05"]),
        ("id town      x\n-- --------- -\n1  New York   \n2  Ærø       7\n", {"sep": " "}, [None, "7.0"]),
        ("001Æ 5\n002B\n", {"widths": {"id": 3, "kind": 1, "x": 2}}, ["5.0", None]),
        ("x\n12345678901234567.0\n12345678901234568.0\n", {}, ["12345678901234567", "12345678901234568"]),
        ("x\n2E65\n1E50\n", {}, ["2E65", "1E50"]),
        ("id,x\n99,1\n98,99\n", {"missing": {"x": [99]}}, ["1.0", None]),
        ("x,smoke\n99,1\n98,99\n", {"missing": {"smoke": 99}}, ["99", "98"]),
        ("id,x\n1,NA\n2,K\n", {"text": ["x"]}, ["NA", "K"]),
        ("id,x\n1,NA\n2,E10\n", {"text": ["x"]}, [None, "E10"]),
        ("x\n31DEC9999:23:59:59\n05MAY2012:00:00:00\n", {"missing": "9999-12-31"}, [None, "2012-05-05"]),
        ("x\n01JAN45\n29FEB00\n", {"latest_year": 2020}, ["1945-01-01", "2000-02-29"]),
        ("x\n450314\n101\n", {"latest_year": 2020, "dates": {"x": "%y%m%d"}}, ["1945-03-14", "2000-01-01"]),
        ("id,x\n1,19450314.0\n2,\n", {"dates": {"x": "%Y%m%d"}}, ["1945-03-14", None]),
        (
            "x\n19450314\n19450300\n194503\n19459999\n1945\n",
            {"dates": {"x": "%Y%m%d"}, "incomplete": "middle"},
            ["1945-03-14", "1945-03-15", "1945-03-15", "1945-07-01", "1945-07-01"],
        ),
        (
            "x\n14.03.1945\n00.03.1945\n00.00.1945\n",
            {"incomplete": "first"},
            ["1945-03-14", "1945-03-01", "1945-01-01"],
        ),
        ("x\n194503\n", {"dates": {"x": "%Y%m"}, "incomplete": "middle"}, ["1945-03-15"]),
    ],
)
def test_values(read, content, options, values):
    assert shown(read(content, **options)["x"]) == values


def test_diagnoses_that_look_like_numbers(read):
    table = read("icd9,age_dx\n250.00,45.20\n250.0,45.25\n401.9,50.10\n")
    assert table.to_dict("list") == {"icd9": ["250.00", "250.0", "401.9"], "age_dx": [45.2, 45.25, 50.1]}
    assert read("icd,n\n2E65,1E10\n8000,8000\n").to_dict("list") == {"icd": ["2E65", "8000"], "n": [1e10, 8000]}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('id,dead,note\n1,0,ok\n2,1,"see letter\n3,0,ok\n', {"columns": ["id"]}, "'note' .*not closed, in line 3"),
        ('id,note\n1,"see\n' + "2,ok\n" * 2_000_000, {"columns": ["id"]}, "'note' .*not closed, in line 2"),
        ("000119450314ME10\n000219500101FE11\n", {}, "neither a header nor a separator.*widths="),
        ("000119450314ME10\n", {"widths": {"id": 4, "born": 8}}, "add up to 12"),
        ("id gone died\n1 2001-01-01  \n2       2005-05-05 \n", {"sep": " "}, "Line 2 .*widths="),
        ("id,bmi\n1,23,5\n2,24,1\n", {}, "3 cells and the header 2"),
        ("id seen\n1 2001-01-01 12:00\n2 2001-01-02 13:00\n", {"sep": " "}, "3 cells and the header 2"),
        ("id,age\n1,50\nage,id\n60,2\n", {}, "second header, with the columns in another order"),
        ("x\n19450314\n19450300\n", {"dates": {"x": "%Y%m%d"}}, "incomplete='middle'"),
        ("x\n99999999\n", {"dates": {"x": "%Y%m%d"}, "incomplete": "middle"}, "missing="),
        ("smoke\n1\n", {"missing": {"Smoke": [9]}}, "for missing. Did you mean 'smoke'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(read, content, options, message):
    with pytest.raises(lx.LexisError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,x\n1.23457E+17,1\n1.23457E+17,2\n", {}, "how Excel rounds a long id"),
        ("id,smoke\n98,1\n99,99\n100,2\n", {"missing": [99]}, "99 missing in the column 'id'"),
        ('id,a,note\n1,0,"see\n2,0,ok\n3,1,5"\n', {}, "look like whole rows"),
        ("n town\n4 New York\n7 San Jose\n", {"sep": " "}, "taken for R's row names"),
    ],
)
def test_warnings(read, content, options, message):
    with pytest.warns(lx.LexisWarning, match=message):
        read(content, **options)


@pytest.mark.parametrize("born", ["14/03/45", "14MAR45"])
def test_the_advice_on_two_digit_years_gives_the_right_century(read, born):
    def advised(message):
        return {"latest_year": {"born": int(re.search(r"latest_year=\{'born': (\d+)\}", str(message))[1])}}

    with pytest.raises(lx.LexisError) as refusal:
        read(f"born\n{born}\n")
    assert shown(read(f"born\n{born}\n", **advised(refusal.value))["born"]) == ["1945-03-14"]
    told = {"dates": {"born": "%d/%m/%y" if "/" in born else "%d%b%y"}}
    with pytest.warns(lx.LexisWarning, match="in 2045") as warned:
        read(f"born\n{born}\n", **told)
    assert shown(read(f"born\n{born}\n", **told, **advised(warned[0].message))["born"]) == ["1945-03-14"]


@given(
    st.lists(st.tuples(st.none() | st.dates(datetime.date(1900, 1, 1)), st.none() | st.integers(1, 10**6)), min_size=1)
)
def test_aligned_columns_keep_their_blanks(read, rows):
    lines = [f"{k:<4}{day or ''!s:<12}{count or '':>8}" for k, (day, count) in enumerate(rows)]
    table = read("\n".join([f"{'id':<4}{'day':<12}{'count':>8}", *lines]), sep=" ")
    assert shown(table["day"]) == [day and str(day) for day, _ in rows]
    assert table["count"].fillna(0).tolist() == [count or 0 for _, count in rows]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("name", ["a.csv.z", "a.rds"])
def test_a_packed_file_too_large_for_memory_is_refused_early(read, monkeypatch, pack, name):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e8)
    monkeypatch.setattr(packed, "_PIECE", 2**20)
    gigabyte = pack(b"1,2\n" * 2**16) * 2**12
    with pytest.raises(lx.LexisError, match=f"Reading {name} would need about"):
        read(gigabyte, name)


def test_a_long_title_above_a_table_parted_by_spaces(tmp_path):
    rows = "".join(f"  2000   {age}   0.004\n" for age in range(9))
    (tmp_path / "rates.txt").write_text(f"Synthetic rates, 1 by 1, made 07 Mar 2023\n\n  Year  Age  Rate\n{rows}")
    table = lx.read_table(tmp_path / "rates.txt", sep=" ")
    assert (list(table), len(table)) == (["Year", "Age", "Rate"], 9)
