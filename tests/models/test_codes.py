"""The code matcher, and the lists that come with it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lexis as lx
from lexis.models import cci_scores, charlson_codes, disease_free_cohort, severe_conditions
from lexis.models._codes import Matcher
from tests.helpers import reference
from tests.models.code_tables import every_code, fingerprint


def scores(codes, weights="icd10", ids=None):
    ids = range(len(codes)) if ids is None else ids
    cohort = {"id": np.unique(ids), "entry": 2010.0, "exit": 2010.5}
    return cci_scores(cohort, {"id": ids, "date": 2009.0, "code": codes}, weights)["cci"].tolist()


@pytest.mark.parametrize(
    ("entry", "inside", "outside"),
    [
        *[
            (f"I60{dash}I63", "I60 i61.0 I63.9", "I59.9 I64 I6")
            for dash in ["-", " \u2013 ", "\u2014", "\u2212", "\u2011", "--"]
        ],
        *[
            (entry, "I21 I21.4 i214", "I22 I2")
            for entry in ["I21.x", "i21.X", "I21.xx", "I21x", "I21*", "I21%", "I21.-"]
        ],
        ("C77.x\u2013C80.x", "C77 C78.0 C80.9", "C76.9 C7A.0 C81"),
        ("F10.1\u2013F10.9", "F10.1 F10.20 F109", "F10 F10.0 F11.1"),
        ("I60-63", "I60 I63.1", "I64"),
        ("I42.5-9", "I42.5 I42.9", "I42.4 I43"),
        ("F10.20-23", "F10.20 F10.23", "F10.24 F20"),
        ("174.x-195.8", "174.0 189 195.8", "173.9 195.9"),
        ("042-044", "042 044.9", "42 420 045"),
        ("A98-B01", "A99 B00.1", "A97 B02"),
        ("410.x1", "410.01 41091", "410.02 410.1"),
        ("I21.x, I22; I25.2", "I21 I22.0 I25.2", "I25.1"),
        ("L01X", "L01XA01", "L01AA01"),
        ("C03A-C03C", "C03AA01 C03CA01", "C03DA01"),
        ("heart failure", "HeartFailure", "heart"),
    ],
)
def test_entries_as_papers_print_them(entry, inside, outside):
    inside, outside = inside.split(), outside.split()
    assert Matcher(pd.Series(inside + outside)).match(entry).tolist() == [True] * len(inside) + [False] * len(outside)


@given(st.integers(0, 999), st.integers(0, 999), st.lists(st.integers(0, 9999), min_size=1, unique=True))
def test_a_range_is_the_list_of_its_prefixes(first, second, numbers):
    low, high = sorted([first, second])
    found = Matcher(pd.Series([f"K{number:04}" for number in numbers])).match(f"k{low:03}-K{high:03}")
    assert found.tolist() == [low <= number // 10 <= high for number in numbers]


def test_both_plug_ins_read_ranges():
    weights = {"prefix": ["I21.x", "C77.x\u2013C80.x", "I25.2"], "weight": [1, 6, 1]}
    assert scores(["I21.4", "C78.0", "I25.2"], weights) == [1, 6, 1]
    cohort = disease_free_cohort(
        {"id": [1, 2, 3], "birth": 1940.3, "death": np.nan},
        {"id": [1, 2, 3], "date": 2011.0, "code": ["I61.0", "I64", "F10.2"]},
        conditions={"stroke": ["I60\u2013I63", "I64"]},
        exclusions={"alcohol": ["F10.1\u2013F10.9"]},
        window=(2010, 2014),
    )
    assert cohort.follow_up["lex_Xst"].tolist() == ["Ill", "Ill"]


@pytest.mark.parametrize(
    ("codes", "prefix", "message"),
    [
        ([41.0, 42.0], "042", "code 41.0 is a decimal number.*dtype=str"),
        (pd.Categorical([410.1]), "410", "decimal number"),
        (pd.Series(["V42", 410.1], dtype=object), "410", "decimal number"),
        (["410.1"], 410.0, "prefix 410.0 is a decimal number"),
        (["I60"], "I63-I60", "no range"),
        (["I60"], "I60-", "no range"),
        (["I60"], "I60-163", "no range"),
        (["I60"], "^I6[0-3]", "no prefix"),
        (["I60"], "I25,2", "decimal comma"),
        (["I60"], " . ", "empty"),
    ],
)
def test_what_cannot_be_read_is_refused(codes, prefix, message):
    with pytest.raises(lx.LexisError, match=message):
        scores(codes, {"prefix": [prefix], "weight": 1})


@pytest.mark.parametrize(
    ("codes", "weights", "message"),
    [
        (["I21", "F00"], {"prefix": ["I21", "FOO.x"], "weight": 1}, "No code matches 'FOO.x'"),
        (["410.1", "428"], "icd10", "another classification"),
        (["I21", *(f"E{k}" for k in range(10, 40))], "icd10", "No code matches 'I25.2'"),
        ([4101, 42], "icd9", "lost the leading zero"),
        (["I21", "410.1"], "icd10", "50% of the codes, such as '410.1', look like ICD-9"),
        (["I21", "410.1", "E850", "V42"], "icd9", "25% of the codes, such as 'I21', look like ICD-10"),
    ],
)
def test_entries_that_match_nothing_are_reported(codes, weights, message):
    with pytest.warns(lx.LexisWarning, match=message):
        scores(codes, weights)


def in_both_plug_ins(ids, codes, entries, **options):
    cohort = {"id": ids, "birth": 1940.5, "death": np.nan, "entry": 2010.0, "exit": 2012.0}
    return (
        lambda: cci_scores(cohort, codes, {"prefix": entries, "weight": 1}, **options)["cci"].max(),
        lambda: (
            disease_free_cohort(cohort, codes, conditions={"a": entries}, window=(2010, 2012), **options)
            .follow_up["condition"]
            .count()
        ),
    )


def test_a_checked_list_may_have_rare_entries_and_codes_may_be_bytes():
    codes = {"id": [1], "date": 2010.5, "code": [b"I21.4"]}
    assert [call() for call in in_both_plug_ins([1, 2], codes, ["I21", "I22"], unmatched="ignore")] == [1, 1]
    for call in in_both_plug_ins([1, 2], codes, ["410"], unmatched="ignore"):
        with pytest.warns(lx.LexisWarning, match="another classification"):
            call()


def test_both_revisions_are_fine_if_the_list_has_both_or_one_is_too_old_to_count():
    assert scores(["I21", "410.1"], pd.concat([charlson_codes(9), charlson_codes(10)])) == [1, 1]
    codes = {"id": 1, "date": [1990, 2010.5], "code": ["410", "I21"]}
    assert [call() for call in in_both_plug_ins([1], codes, ["I21"])] == [1, 1]


@pytest.mark.parametrize(("first", "kind"), [(2**60, "float64"), (2**25, "float32"), (2**60, "Float64")])
def test_long_ids_that_became_floats_are_refused(first, kind):
    codes = pd.DataFrame({"id": [first + 1], "date": 2010.5, "code": "I21"})
    assert [call() for call in in_both_plug_ins([first, first + 1], codes, ["I21"])] == [1, 1]
    for call in in_both_plug_ins([first, first + 1], codes.astype({"id": kind}), ["I21"]):
        with pytest.raises(lx.LexisError, match="lost their last digits"):
            call()


@pytest.mark.parametrize("date", [18_500, -30])
def test_dates_that_count_days_are_reported(date):
    for call in in_both_plug_ins([1], {"id": [1], "date": date, "code": "I21"}, ["I21"]):
        with pytest.warns(lx.LexisWarning, match=f"such as {date} for a start at 2010"):
            call()


@pytest.mark.parametrize("icd", [9, 10])
def test_charlson_agrees_with_pycomorb(icd):
    theirs = reference("charlson")[f"icd{icd}"]
    codes = " ".join(theirs["persons"]).split()
    assert scores(codes, f"icd{icd}", np.arange(len(codes)) // 5) == theirs["scores"]
    for weights, expected in theirs["every_code"].items():
        assert fingerprint(scores(every_code(icd), charlson_codes(icd, weights=weights))) == expected


def test_only_the_severe_form_counts():
    assert scores(["K70.3", "K72.1", "E11.9", "E11.2", "C50", "C78.0"], ids=[1, 1, 2, 2, 3, 3]) == [3, 2, 6]


def test_the_severe_conditions_serve_a_cohort_without_warnings():
    conditions = severe_conditions()
    assert len(conditions) == 36
    diagnoses = {"id": [1, 2, 3], "date": 2011, "code": ["I63.9", "C34.1", "H25.9"]}
    persons = {"id": [1, 2, 3], "birth": 1940.5, "death": np.nan}
    L = disease_free_cohort(persons, diagnoses, conditions=conditions, window=(2010, 2014)).follow_up
    assert L["condition"].dropna().tolist() == ["Ischaemic stroke", "Lung cancer"]
