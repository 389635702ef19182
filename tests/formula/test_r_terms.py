import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import reference

R = reference("after_fit")
DATA = pd.DataFrame(R["data"])


def fit(terms, data=DATA):
    return lx.glm(data, f"y ~ {terms}", family="gaussian", weights="w")


@pytest.mark.parametrize("terms", R["terms"])
def test_terms_equal_r_and_can_be_stored(terms, tmp_path):
    ours, expected = fit(terms), R["terms"][terms]
    np.testing.assert_allclose(ours.params, expected["coef"], rtol=1e-6)
    np.testing.assert_allclose(ours.bse, expected["se"], rtol=1e-6)
    lx.save_model(ours, tmp_path / "fit.json")
    stored = lx.load_model(tmp_path / "fit.json")
    np.testing.assert_allclose(lx.ci_pred(stored, R["new"]), expected["pred"], rtol=1e-6)
    one_row = {name: values[1] for name, values in R["new"].items()}
    assert stored.predict(one_row)[0] == pytest.approx(expected["pred"][1][0])


def test_cut_names_its_levels_and_drops_what_lies_outside():
    assert fit("cut(x, [40, 60, 80], include_lowest=True) - 1").params.index.str[-8:].tolist() == [
        "[40,60]]",
        "(60,80]]",
    ]
    assert fit("cut(x, [0, 50, 70, 99], ['end', 'middle', 'end'])").params.index[1].endswith("[T.middle]")
    with pytest.warns(lx.LexisWarning, match=f"Dropped {(DATA['x'] <= 50).sum()} rows"):
        fit("cut(x, [50, 60, 80])")


def test_a_number_in_relevel_is_a_position_and_says_so_where_that_may_surprise():
    data = DATA.assign(stage=DATA["w"] - 1)
    assert fit("relevel(factor(stage), '2')", data).params.index.str[-2].tolist()[1:] == ["0", "1"]
    with pytest.warns(lx.LexisWarning, match="means the level 1"):
        assert fit("relevel(factor(stage), 2)", data).params.index.str[-2].tolist()[1:] == ["0", "2"]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("relevel(g, 'd')", "no level 'd'"),
        ("ns(x, knots=[30, 60])", "inner ones"),
        ("ns(x, Boundary.knots=c(1, 2))", "boundary_knots="),
        ("poly(w, 3)", "distinct values"),
        ("cut(x, [0, 50, 99], ['a'])", "2 intervals"),
        ("te(x, w)", "no penalty"),
        ("s(x)", "fit_rate, gam_lexis or poisreg"),
    ],
)
def test_slips_are_named(terms, message):
    with pytest.raises(lx.LexisError, match=message):
        fit(terms)


def test_a_column_may_have_a_micro_sign():
    assert fit("\u00b5g", DATA.rename(columns={"x": "\u00b5g"})).llf == fit("x").llf


@pytest.mark.parametrize(("unit", "days"), [("years", 365.25), ("days", 1)])
def test_dates_and_spans_are_read_in_the_unit_of_the_follow_up(unit, days, tmp_path):
    wait = pd.to_timedelta(DATA["x"] * 10, unit="D")
    data = DATA.assign(wait=wait, start=pd.Timestamp("2000-01-01") + wait, plain=DATA["x"] * 10 / days)
    L = lx.Lexis(data, duration=DATA["y"] * 365.25 / days, exit_status="sick", time_unit=unit)
    plain = lx.glm_lexis(L, f"plain + I(plain > {605 / days})")
    for terms in ("wait + I(wait > pd.Timedelta(days=605))", "start + I(start > pd.Timestamp('2001-08-28'))"):
        lx.save_model(lx.glm_lexis(L, terms), tmp_path / f"{terms[:4]}.json")
        stored = lx.load_model(tmp_path / f"{terms[:4]}.json")
        np.testing.assert_allclose(stored.params[1:], plain.params[1:], rtol=1e-6)
        np.testing.assert_allclose(stored.predict(data), plain.predict(data), rtol=1e-6)
