import numpy as np
import pandas as pd
import pytest

import lexis as lx
from lexis.models import ComorbidityModel


@pytest.fixture(scope="module")
def validation(cohort, cohort_model):
    return cohort_model.validate(cohort, breaks=[6, 10, 14], seed=1)


def test_a_panel_worked_by_hand(model):
    rows = [(1, 100, 0, 1), (2, 100, 0, 0), (3, 100, 0, 0), (3, 101, 2, 1), (4, 100, 0, 0), (4, 101, 1, 0)]
    panel = pd.DataFrame(rows, columns=["id", "age", "cci", "dead"]).assign(dci=1.0)
    result = model.validate(panel, years=2, by="age", seed=1)
    assert result.survival["observed"].tolist() == [1, 3 / 4, 3 / 8]
    assert result.survival["at_risk"].tolist() == [4, 4, 2]
    curve = model.survival(age=100, cci=0, dci=1)["estimate"][:3]
    np.testing.assert_allclose(result.survival["predicted"], curve)
    lost = result.years_lost.iloc[0]
    assert (lost["group"], lost["observed"]) == (100, 1 / 8 + 7 / 16)
    assert lost["predicted"] == pytest.approx(2 - curve @ [0.5, 1, 0.5])
    np.testing.assert_array_equal(result.changes["observed"], [0, 1.5, np.nan, 0, 0, np.nan])
    assert result.changes["se"][1] == 0.5
    with pytest.raises(lx.LexisError, match="Give years=2"):
        model.validate(panel)


def test_the_right_model_passes(validation):
    assert validation.years_lost["group"].tolist() == ["<6", "6-10", "10-14", "14+"]
    assert validation.years_lost["persons"].sum() == 30_000
    assert validation.years_lost["difference"].abs().max() < 0.1
    changes = validation.changes.query("persons > 2000")
    np.testing.assert_allclose(changes["observed"], changes["predicted"], atol=0.12)
    tenths = validation.calibration
    assert tenths["model"].nunique() == 8
    assert ((tenths["observed"] - tenths["predicted"]).abs() < 4 * tenths["se"]).all()


@pytest.mark.slow
def test_leaving_a_region_out_finds_the_one_that_differs(cohort):
    panel = cohort[cohort["id"] <= 4000].assign(region=lambda d: np.where(d["id"] % 2, "North", "South"))
    panel.loc[(panel["region"] == "North") & ~panel["id"].duplicated(keep="last"), "dead"] = True
    simple = dict.fromkeys(["cci_large", "dci_any", "dci_up", "dci_rise", "dci_fall"], "age")
    model = ComorbidityModel.fit(panel, formulas=simple, cci_cut=7, max_age=101)
    options = {"years": 6, "breaks": [100], "seed": 1}
    result = model.cross_validate(panel, "region", **options)
    north, south = result.years_lost.set_index("region")["difference"]
    assert north > 0.2 and south < -0.2
    other = ComorbidityModel.fit(panel[panel["region"] == "South"], formulas=simple, cci_cut=7, max_age=101)
    assert other.validate(panel[panel["region"] == "North"], **options).years_lost["difference"].item() == north
    with pytest.raises(lx.LexisError, match="one region at a time"):
        lx.plot.comorbidity_curves(result)
    line = lx.plot.comorbidity_curves(result, left_out="South").lines[1]
    np.testing.assert_array_equal(line.get_ydata(), result.survival.query("region == 'South'")["observed"])


def test_the_figures_show_the_tables(validation):
    lines = lx.plot.comorbidity_curves(validation, "dci", groups=["14+"]).lines
    rows = validation.changes.query("score == 'dci' and group == '14+'")
    np.testing.assert_array_equal([line.get_ydata() for line in lines[:2]], rows[["predicted", "observed"]].T)
    points = lx.plot.comorbidity_calibration(validation, "dci_rise").lines[0].get_xydata()
    rows = validation.calibration.query("model == 'dci_rise'")
    np.testing.assert_array_equal(points, rows[["predicted", "observed"]])


def test_the_heat_map(model):
    table = model.life_expectancy(age=[95, 96, 97], cci=[0, 2], dci=[0, 1])
    chosen = table[table["cci"] == 2]
    ax = lx.plot.comorbidity_heat_map(chosen.iloc[::-1])
    np.testing.assert_array_equal(ax.collections[0].get_array().T.ravel(), chosen["estimate"])
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("Age", "DCI", "CCI 2")
    with pytest.raises(lx.LexisError, match="Select the rows first"):
        lx.plot.comorbidity_heat_map(table)
