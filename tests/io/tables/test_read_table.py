import bz2
import datetime
import gzip
import sys
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lexis as lx
from tests.helpers import ROOT

SAMPLES = ROOT / "tests" / "io" / "samples"
DATES = ["born", "entry", "exit", "death"]
CLEAN = pd.DataFrame(
    {
        "id": ["007", "012", "113", "204"],
        "town": ["Århus", "Køge", "Nykøbing, Falster", "Ribe"],
        "born": ["1951-03-14", "1960-02-01", "1948-10-30", "1939-07-19"],
        "entry": ["2001-02-01", "2002-12-11", "2000-05-06", "2003-08-07"],
        "exit": ["2005-11-23", "2010-01-01", "2009-01-02", "2010-01-01"],
        "death": ["2005-11-23", None, "2009-01-02", None],
        "bmi": [23.5, 31.25, np.nan, 19.125],
        "dead": [1, 0, 1, 0],
    }
).astype(dict.fromkeys(DATES, "datetime64[us]"))


def csv(frame=CLEAN, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def summary(table):
    entry, states = {"Per": "entry", "Age": "entry - born"}, {0: "Alive", 1: "Dead"}
    return lx.Lexis(table, entry=entry, exit={"Per": "exit"}, exit_status="dead", states=states, id="id").summary()


def assert_clean(table, **options):
    pd.testing.assert_frame_equal(table, CLEAN, check_exact=True, **options)
    assert summary(table).loc["Alive"].tolist() == pytest.approx([2, 2, 4, 2, (1756 + 2578 + 3163 + 2339) / 365.25, 4])


FORMS = {
    "clean": csv(),
    "byte-order mark": csv().encode("utf-8-sig"),
    "UTF-16": csv(sep="\t").encode("utf-16"),
    "UTF-16 without a mark": csv().encode("utf-16-be"),
    "semicolons": csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "bars": csv(sep="|"),
    "Excel's hint": "sep=;\n" + csv(sep=";"),
    "title": "Extract, 3 March\nSynthetic\n\n" + csv(),
    "padded title": "Extract;;;;;;;\nMade:;2020-01-01;;;;;;\n;;;;;;;\n" + csv(sep=";"),
    "empty rows": "\n" + csv().replace("\n", "\n\n,,,,,,,\n  \n"),
    "spaces": csv(sep=";").replace(";", " ;\u00a0").replace("\n", " \n"),
    "spaces before quotes": csv(sep=";", quoting=1).replace(";", "; "),
    "Windows line ends": csv().replace("\n", "\r\n") + "\x1a",
    "Mac line ends": csv().replace("\n", "\r"),
    "no last line end": csv().strip(),
    "separator at the end": csv().replace("\n", ",\n"),
    "separator after data only": csv().replace("\n", ",\n").replace(",\n", "\n", 1),
    "dot": csv(na_rep="."),
    "NA": csv(na_rep="NA"),
    "NULL": csv(na_rep="NULL"),
    "slashes": csv(date_format="%d/%m/%Y"),
    "month first": csv(date_format="%m/%d/%Y %I:%M:%S %p"),
    "SAS dates": csv(date_format="%d%b%Y").replace("Mar", "MAR"),
    "SAS datetimes": csv(date_format="%d%b%Y:%H:%M:%S"),
    "zone": csv(date_format="%Y-%m-%dT%H:%M:%S+01:00"),
    "accents apart": unicodedata.normalize("NFD", csv()),
    "gzip": gzip.compress(csv().encode()),
    "bzip2": bz2.compress(csv().encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_text_file_as_people_save_it(read, form):
    assert_clean(read(FORMS[form]))


def test_a_code_page_is_never_assumed_in_silence(read):
    with pytest.warns(lx.LexisWarning, match="Windows-1252, which gives 'Århus'"):
        assert_clean(read(csv().encode("cp1252")))
    assert_clean(read(csv().encode("cp1252"), encoding="cp1252"))
    assert read("town\nŁódź\n".encode("cp1250"), encoding="cp1250")["town"][0] == "Łódź"


def test_a_zip_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("cohort.csv", csv())
        archive.writestr("notes.txt", "Synthetic")
    assert_clean(lx.read_table(tmp_path / "a.zip", table="cohort.csv"))


@pytest.mark.parametrize(
    ("content", "message", "options", "value"),
    [
        ("a,x\n1,01/02/2001\n", "'x', day and month.*day_first=", {"day_first": True}, pd.Timestamp("2001-02-01")),
        ("a,x\n1,01.02.2001\n", "'x', day and month.*day_first=", {"day_first": False}, pd.Timestamp("2001-01-02")),
        (
            "x,a,b\n1/2/2001,13/1/2001,1/13/2001\n",
            "'x', day and",
            {"dates": {"x": "%d/%m/%Y"}},
            pd.Timestamp("2001-02-01"),
        ),
        ("a;x\n1;1.234\n", "'x', '1.234'.*decimal=", {"decimal": ","}, 1234),
        ("a;x\n1;1,234\n", "'x', '1,234'.*decimal=", {"decimal": ","}, 1.234),
        ('a,x\n1,"1,234"\n', "'x', '1,234'.*decimal=", {"decimal": "."}, 1234),
        ("a;x\n1;1,5\n2;2.5\n", "'x' has both decimal marks", {"text": "x"}, "1,5"),
        ("x\n14MAR01\n", "'x' has dates without a century", {"dates": {"x": "%d%b%y"}}, pd.Timestamp("2001-03-14")),
        (
            "x\n2001-03-14\n0000-00-00\n",
            "'0000-00-00'.*data row 2",
            {"missing": "0000-00-00"},
            pd.Timestamp("2001-03-14"),
        ),
        ("x\n31.02.2001\n", "'31.02.2001', which cannot be read", {"text": ["x"]}, "31.02.2001"),
        ("x\n13/01/2001\n01/13/2001\n", "'01/13/2001'.*day first", {"text": ["x"]}, "13/01/2001"),
        ("a,x\n1,2\n3,4\n(2 rows)\n", r"Line 4 .* 1 cells.*skip_footer=", {"skip_footer": 1}, 2),
        ("x,2001\nM,1\n", "no header.*skip_rows=0", {"skip_rows": 0}, "M"),
    ],
)
def test_doubt_is_an_error_that_names_the_remedy(read, content, message, options, value):
    with pytest.raises(lx.LexisError, match=message):
        read(content)
    assert read(content, **options)["x"][0] == value


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("a,x\n1,1.234\n", {}, [1.234]),
        ("a;x\n0,5;1.234\n", {}, [1234]),
        ("a;x\n1;1.234,5\n2;\u22122\n3;1 000\n", {}, [1234.5, -2, 1000]),
        ("x\n1,5\n2,25\n", {}, [1.5, 2.25]),
        ("x\n" + "1\n" * 3000 + "02\n", {}, ["1"] * 3000 + ["02"]),
        ("x\n" + "1\n" * 3000 + "2.5\n", {}, [1] * 3000 + [2.5]),
        ("a,x\n1,9007199254740993\n2,\n", {}, ["9007199254740993"]),
        ("x\n12345678901234567890123\n", {}, ["12345678901234567890123"]),
        ('x,a\n="007",1\n', {}, ["007"]),
        ("x\nNA\nDK\nNone\n", {"missing": []}, ["NA", "DK", "None"]),
        ("x\n1\n-99\n", {"missing": -99}, [1]),
        ("x\nTRUE\nNA\nfalse\n", {}, [True, False]),
        ("x\nF\nF\n", {}, ["F", "F"]),
        ("x\n01/01/2001\n9999-12-31\n", {}, [pd.Timestamp("2001-01-01"), pd.Timestamp("9999-12-31")]),
        ("x\n36964\n", {"dates": {"x": "excel"}}, [pd.Timestamp("2001-03-14")]),
        ("x\n15048\n", {"dates": {"x": "sas"}}, [pd.Timestamp("2001-03-14")]),
        ("x\n20010314\n", {"dates": {"x": "%Y%m%d"}}, [pd.Timestamp("2001-03-14")]),
        ('"a" "x"\n"1" "u v" 5\n"2" "w" 6\n', {"sep": " "}, [5, 6]),
        ('a,x\n1,"two\nlines"\n', {}, ["two\nlines"]),
        ("a,x\n", {}, []),
        (",x\n0,5\n1,6\n", {}, [5, 6]),
        ("Extract, synthetic\n\na,x\n1,5\n", {}, [5]),
        ("Extract\n\nx\n5\n", {}, [5]),
        ("a,x\n\nM,NA\nF,5\n", {}, [5]),
    ],
)
def test_values(read, content, options, values):
    assert read(content, **options)["x"].dropna().tolist() == values


def test_a_row_of_totals_is_reported(read):
    with pytest.warns(lx.LexisWarning, match="'Total'.*skip_footer=1"):
        assert len(read(csv() + "Total,,,,,,,2\n")) == 5
    assert_clean(read(csv() + "Total,,,,,,,2\n", skip_footer=1))


def test_dates_that_lost_their_format_are_reported(read):
    serials = csv(CLEAN.assign(**{name: (CLEAN[name] - pd.Timestamp("1899-12-30")).dt.days for name in DATES}))
    with pytest.warns(lx.LexisWarning, match="'born', 'entry', 'exit', 'death'.*'excel'"):
        read(serials)
    assert_clean(read(serials, dates=dict.fromkeys(DATES, "excel")))


def test_a_stray_word_among_numbers_is_reported(read):
    with pytest.warns(lx.LexisWarning, match="'x' stays text.*'<5'"):
        assert read("x\n10\n20\n<5\n")["x"].tolist() == ["10", "20", "<5"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("\n \n", {}, "is empty"),
        (csv()[:-25], {}, "Line 5 .*cut short"),
        (gzip.compress(csv().encode())[:-20], {}, "cut short"),
        ("a,b\n1,2\n3,4,5\n6,7\n", {}, "Line 3 .*3 cells"),
        ('a,b\n1,"x\n2,y\n', {}, "quote in the column 'b'"),
        ("a,a\n1,2\n", {}, "More than one column"),
        (csv(header=False), {}, "no header"),
        (bytes(range(256)), {}, "no text file"),
        (csv().encode("cp1252"), {"encoding": "utf-8"}, "Line 2 .*not utf-8"),
        (csv(), {"encoding": "ansi-ish"}, "no encoding"),
        (csv(), {"columns": ["ID"]}, "Did you mean 'id'"),
        (csv(), {"dates": ["born"]}, "must map"),
        (csv(), {"dates": {"born": "%Y%m%d"}}, "in the format '%Y%m%d'"),
        (csv(), {"decimal": ","}, "'bmi' do not have the decimal mark"),
        (csv(), {"skip_rows": 50}, "Mend skip_rows"),
    ],
)
def test_bad_files_and_arguments(read, content, options, message):
    with pytest.raises(lx.LexisError, match=message):
        read(content, **options)


def test_a_misspelt_path(tmp_path):
    (tmp_path / "Cohort.csv").write_text("a\n1\n")
    with pytest.raises(lx.LexisError, match="Did you mean 'Cohort.csv'"):
        lx.read_table(tmp_path / "cohrt.csv")


@given(
    st.lists(st.tuples(st.dates(datetime.date(1800, 1, 1)), st.floats(-1e9, 1e9)), min_size=1, max_size=5),
    st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d%b%Y"]),
    st.sampled_from([",.", ";,", "\t.", "\t,"]),
)
def test_a_file_is_read_rightly_or_refused(read, rows, form, signs):
    frame = pd.DataFrame([(day.strftime(form), value) for day, value in rows], columns=["day", "value"])
    content = csv(frame, sep=signs[0], decimal=signs[1])
    try:
        table = read(content)
    except lx.LexisError as error:
        assert "day_first=" in str(error) or "decimal=" in str(error)
        table = read(content, day_first=form != "%m/%d/%Y", decimal=signs[1])
    assert list(zip(table["day"].dt.date, table["value"], strict=True)) == rows


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda frame, path: frame.set_index("id").to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(
        path, write_index=False, version=118, convert_dates=dict.fromkeys(DATES, "td")
    ),
    # Older versions of pyreadstat write NaT as a number.
    "sav": lambda frame, path: pyreadstat.write_sav(
        frame.assign(death=[None if pd.isna(day) else day.date() for day in frame["death"]]), str(path)
    ),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats(tmp_path, suffix):
    WRITERS[suffix](CLEAN, path := tmp_path / f"table.{suffix}")
    assert_clean(lx.read_table(path).astype({"dead": int}))
    assert lx.read_table(path, columns=["bmi", "town"]).columns.tolist() == ["bmi", "town"]
    path.write_bytes(path.read_bytes()[: -len(path.read_bytes()) // 10 - 30 * (suffix != "xpt")])
    with pytest.raises(lx.LexisError, match="cut short"):
        lx.read_table(path)


def test_sheets_and_cells_typed_as_text(tmp_path):
    typed = CLEAN.assign(born=CLEAN["born"].dt.strftime("%d.%m.%Y"), bmi=["23,5", "31,25", ".", "19,125"])
    halved = pd.DataFrame({"day": [datetime.date(2001, 1, 2), "14/03/2001"], "x": [1.234, "2.5"]})
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        typed.to_excel(book, sheet_name="Cohort", index=False, startrow=2)
        book.sheets["Cohort"]["A1"] = "A synthetic extract"
        halved.to_excel(book, sheet_name="Other", index=False)
    with pytest.raises(lx.LexisError, match="'Cohort', 'Other'. Choose one with table="):
        lx.read_table(path)
    assert_clean(lx.read_table(path, table="Cohort"))
    with pytest.warns(lx.LexisWarning, match="'day'.*swapped"):
        assert lx.read_table(path, table="Other")["x"].tolist() == [1.234, 2.5]


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels_become_categories(tmp_path, suffix):
    frame = pd.DataFrame({"sex": [2, 1, np.nan], "stage": [1.0, 2, 9], "age": [50.0, 60, 70]})
    labels = {"sex": {2: "F", 1: "M", 3: "Other"}, "stage": {9: "Unknown"}, "age": {999: "Unknown"}}
    getattr(pyreadstat, f"write_{suffix}")(frame, str(path := tmp_path / f"a.{suffix}"), variable_value_labels=labels)
    with pytest.warns(lx.LexisWarning, match="'stage' has 2 values without a label"):
        table = lx.read_table(path)
    pd.testing.assert_extension_array_equal(table["sex"].array, pd.Categorical(["F", "M", None], ["M", "F", "Other"]))
    assert (table["stage"].tolist(), table["age"].tolist()) == (["1", "2", "Unknown"], [50, 60, 70])
    pd.testing.assert_frame_equal(lx.read_table(path, labels=False), frame)


def test_tables_that_r_saved():
    table = lx.read_table(SAMPLES / "from_r.RData", table="kinds")
    assert {name: column.dropna().astype(str).tolist() for name, column in table.items()} == {
        "id": ["007", "012"],
        "born": ["1951-03-14", "9999-12-31"],
        "count": ["1.0", "3.0"],
        "flag": ["True", "False"],
        "stage": ["II", "I"],
        "seen": ["2001-03-14 00:30:00", "2001-07-01 12:00:00"],
        "wait": ["7 days", "14 days"],
        "sex": ["F", "M"],
    }
    assert table["stage"].dtype == pd.CategoricalDtype(["II", "I", "0"], ordered=True)
    assert lx.read_table(SAMPLES / "from_r.RData", table="fast")["day"][0] == pd.Timestamp("2001-03-14")
    assert "lex.dur" in lx.read_table(SAMPLES / "from_r.rds")


@pytest.mark.parametrize(
    ("module", "name", "extra"), [("pyreadstat", "a.dta", "stat"), ("python_calamine", "a.xls", "excel")]
)
def test_a_missing_reader_names_its_extra(read, monkeypatch, module, name, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(lx.LexisError, match=rf"lexis-multistate\[{extra}\]"):
        read("x", name)


def as_text(form):
    return lambda frame: frame.assign(**{name: frame[name].dt.strftime(form).fillna(".") for name in DATES})


@pytest.mark.parametrize(
    "convert",
    [
        as_text(" %d%b%Y"),
        as_text("%Y/%m/%d"),
        lambda frame: as_text("%Y-%m-%d")(frame).astype("category"),
        lambda frame: as_text("%Y-%m-%d")(frame).convert_dtypes(),
        lambda frame: as_text("%Y-%m-%d")(frame).convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow").astype({"born": "date32[pyarrow]"}),
        lambda frame: frame.assign(entry=frame["entry"].dt.tz_localize("Asia/Tokyo")).convert_dtypes(
            dtype_backend="pyarrow"
        ),
        lambda frame: frame.assign(born=frame["born"].dt.date, exit=frame["exit"].astype(object)),
    ],
)
def test_lexis_takes_columns_as_they_are(convert):
    pd.testing.assert_frame_equal(summary(convert(CLEAN)), summary(CLEAN))


def test_lexis_reads_day_and_month_only_where_they_are_plain():
    assert (
        lx.cal_yr(["01.02.1970", "14.03.1970"])[0] == lx.cal_yr(["02/01/1970", "03/14/1970"])[0] == 1970 + 31 / 365.25
    )
    with pytest.raises(lx.LexisError, match=r"entry\['Per'\].*day and month"):
        summary(as_text("%d/%m/%Y")(CLEAN))
    with pytest.warns(lx.LexisWarning, match="20010314.*%Y%m%d"):
        lx.Lexis(entry={"Per": [20010314]}, duration=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exit_status": ["Dead", "dead "]}, "'Dead' and 'dead ' differ only by case or spaces"),
        ({"entry_status": "well", "exit_status": "end"}, "'well' and 'Well'"),
        ({"entry_status": "Start"}, "Did you mean 'start'"),
        ({"duration": "time (years)"}, r"Did you mean 'Time \(years\) '"),
    ],
)
def test_names_that_differ_by_case_or_spaces(options, message):
    data = {"start": ["Well", "Ill"], "end": ["Well", "Dead"], "Time (years) ": [1, 2]}
    with pytest.raises(lx.LexisError, match=message):
        lx.Lexis(data, **({"duration": 1} | options))
