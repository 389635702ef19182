import numpy as np
import pandas as pd
import pytest

import lexis as lx


def written(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    return tmp_path / "a.txt"


def test_codes_for_missing_in_typed_and_text_files(tmp_path):
    frame = pd.DataFrame({"x": [1.5, -99], "day": np.array(["2001-03-14", "9999-12-31"], dtype="datetime64[us]")})
    frame.to_parquet(tmp_path / "a.parquet")
    for path in (tmp_path / "a.parquet", written(tmp_path, "x,day\n1.5,2001-03-14\n-99.0,9999-12-31\n")):
        assert lx.read_table(path, missing=[-99, "9999-12-31"]).isna().to_numpy().tolist() == [[False] * 2, [True] * 2]


def test_a_long_id_held_as_a_float(tmp_path):
    pd.DataFrame({"id": [10101501234.0]}).to_parquet(tmp_path / "a.parquet")
    assert lx.read_table(tmp_path / "a.parquet", text=["id"])["id"].tolist() == ["10101501234"]


@pytest.mark.parametrize("unit", ["tw", "tm", "tq", "th"])
def test_stata_periods(tmp_path, unit):
    pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"when": pd.to_datetime(["2001-08-14", "1955-02-03"])})
    frame.to_stata(tmp_path / "a.dta", convert_dates={"when": unit}, write_index=False)
    assert lx.read_table(tmp_path / "a.dta")["when"].tolist() == pd.read_stata(tmp_path / "a.dta")["when"].tolist()


def test_two_stray_quotes(tmp_path):
    with pytest.raises(lx.LexisError, match="not closed"):
        lx.read_table(written(tmp_path, 'id,x\n1,"abc\n2,b\n3,"d\n4,e\n'))


def test_what_write_table_writes(tmp_path):
    text = '"id" "x"\n"4" 1 1.5\n"9" 2 NA\n'
    assert lx.read_table(written(tmp_path, text.replace(" ", "\t")))["id"].tolist() == [1, 2]
    with pytest.warns(lx.LexisWarning, match="give sep=' '"):
        lx.read_table(written(tmp_path, text))
