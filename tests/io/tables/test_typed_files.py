"""Files with types of their own, alone, packed and several at once."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import lexis as lx
from tests.helpers import REFERENCE

DAYS = 14976  # From 1960 to 2001.


@pytest.mark.parametrize(
    ("suffix", "count", "formats"),
    [
        ("dta", DAYS, "%td %tdDD/NN/CCYY %tdnn/dd/CCYY %-tdDD_Mon_CCYY %dD_m_Y"),
        ("dta", DAYS * 86_400_000, "%tc %tcDDmonCCYY_HH:MM"),
        ("xpt", DAYS, "DATE9 EURDFDD10 FINDFDD10 MONYY7 YYMMN6 NLDATE20 YYMMDD10"),
        ("xpt", DAYS * 86_400, "DATETIME20 DTDATE9 E8601DN10 NLDATM30"),
        ("sav", (DAYS + 137_775) * 86_400, "EDATE10 MOYR8 QYR8"),
    ],
)
def test_a_display_format_makes_a_count_a_date(tmp_path, suffix, count, formats):
    formats = {f"d{k}": format for k, format in enumerate(formats.split())}
    write = getattr(pyreadstat, {"xpt": "write_xport"}.get(suffix, f"write_{suffix}"))
    frame = pd.DataFrame({name: [np.nan, count] for name in [*formats, "n"]})
    write(frame, str(path := tmp_path / f"a.{suffix}"), variable_format=formats)
    table = lx.read_table(path)
    assert table.iloc[1].tolist() == [pd.Timestamp("2001-01-01")] * len(formats) + [count]
    assert table.iloc[0].isna().all()


def test_a_labelled_code_can_be_called_missing(tmp_path):
    labels = {"smoke": {1: "No", 2: "Yes", 9: "Unknown"}}
    pyreadstat.write_dta(
        pd.DataFrame({"smoke": [1, 2, 9]}), str(path := tmp_path / "a.dta"), variable_value_labels=labels
    )
    for missing in ([9], {"smoke": ["Unknown"]}):
        found = lx.read_table(path, missing=missing)["smoke"].array
        pd.testing.assert_extension_array_equal(found, pd.Categorical(["No", "Yes", None]))


def test_codes_that_excel_holds_as_text_stay_text(tmp_path):
    codes = {"a": ["250.00", "250.0", "250.10"], "b": ["2E65", "1E50", "8E47"], "diagnosis": ["250.0", "401.9", "42"]}
    pd.DataFrame(codes).to_excel(path := tmp_path / "a.xlsx", index=False)
    assert lx.read_table(path).to_dict("list") == codes
    pd.DataFrame({"id": [123456789012345678]}).to_excel(path, index=False)
    with pytest.warns(lx.LexisWarning, match="more than 15 digits"):
        lx.read_table(path)


def test_the_vectors_that_r_stores_as_recipes():
    compact, written = (lx.read_table(REFERENCE / "r_vectors.RData", table=name) for name in ("compact", "written"))
    assert compact["down"].tolist() == list(range(68, 59, -1))
    pd.testing.assert_series_equal(compact["code"], written["code"])
    assert compact["whole"].fillna("").tolist() == [*"1234567", "", "123456"]


def test_what_spss_declared_missing_stays_so_through_r():
    table = lx.read_table(REFERENCE / "r_vectors.RData", table="declared")
    assert [column.dropna().tolist() for _, column in table.items()] == [[22.5, 30], ["No", "Refused"]]
    assert lx.read_table(REFERENCE / "r_vectors.RData", table="declared", missing={"smoke": 8})["smoke"].count() == 1


def test_text_that_an_old_r_left_unmarked():
    towns = ["København", "Århus"]
    assert lx.read_table(REFERENCE / "r_vectors_old.RData").to_dict("list") == {"text": towns, "level": towns}
    assert lx.read_table(REFERENCE / "r_vectors_latin.rds", encoding="cp1252")["text"].tolist() == towns
    with pytest.warns(lx.LexisWarning, match="encoding='cp1252'"):
        assert lx.read_table(REFERENCE / "r_vectors_latin.rds")["text"].tolist() == towns


def test_sound_files_in_wrappers_and_under_other_names(tmp_path, read):
    frame = pd.DataFrame({"id": [1.5], "x": ["a"]})
    frame.to_stata(tmp_path / "a.dta", write_index=False)
    frame.to_excel(tmp_path / "a.xlsx", index=False, sheet_name="Cohort")
    for name, table in (("a.dta", None), ("a.xlsx", "Cohort")):
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            archive.write(tmp_path / name, f"delivery/{name.upper()}")
        pd.testing.assert_frame_equal(lx.read_table(tmp_path / "a.zip", table=table), frame)
    pd.testing.assert_frame_equal(read(gzip.compress((tmp_path / "a.dta").read_bytes()), "a.dta.gz"), frame)
    pd.testing.assert_frame_equal(read((tmp_path / "a.xlsx").read_bytes(), "a.csv"), frame)
    pd.testing.assert_frame_equal(read("id\tx\n1.5\ta\n", "a.xls"), frame)


@pytest.fixture
def years(tmp_path):
    def write_and_read(*tables, **options):
        paths = [tmp_path / f"y{k}.{'csv' if isinstance(t, str) else 'parquet'}" for k, t in enumerate(tables)]
        for path, table in zip(paths, tables, strict=True):
            path.write_text(table) if isinstance(table, str) else pd.DataFrame(table).to_parquet(path)
        return lx.read_table(paths, **options)

    return write_and_read


def test_yearly_files_share_their_types_and_settle_each_other(years):
    table = years("id,in,out\n011,01/02/2001,\n112,03/02/2001,\n", "out,id,in\n14/03/2002,112,01/01/2002\n")
    assert table["id"].tolist() == ["011", "112", "112"]
    assert table["in"].dt.month.tolist() == [2, 2, 1]
    assert table["out"].isna().tolist() == [True, True, False]


def test_files_of_other_conventions_and_formats(years):
    typed = {"id": [112], "x": [3], "sex": pd.Categorical(["F"]), "out": pd.to_datetime(["2003-01-01"])}
    table = years("id,x,sex,out\n011,1.234,M,\n", "id;x;sex;out\n112;2,5;F;\n", typed)
    assert table.iloc[:, :3].to_dict("list") == {"id": ["011", "112", "112"], "x": [1.234, 2.5, 3], "sex": [*"MFF"]}
    assert table["out"].dtype == "datetime64[us]" and table["out"].count() == 1
    with pytest.warns(lx.LexisWarning, match="lost their leading zeros"):
        years("id,x\n011,1\n", {"id": [11], "x": [1]})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (["id,x\n1,2\n", "id,y\n1,2\n"], "y0.csv and y1.csv differ.*'x', 'y'.*columns="),
        (["id,x\n1,2001-01-01\n", {"id": [1], "x": [5]}], "'x' holds dates in y0.csv and numbers in y1.parquet"),
        (["id,x\n1,2001-01-01\n", "id;x\n1;31.02.2001\n"], "In y1.csv: The column 'x'"),
        ([], "at least one file"),
    ],
)
def test_files_that_make_no_one_table(years, tables, message):
    with pytest.raises(lx.LexisError, match=message):
        years(*tables)
