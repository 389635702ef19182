import numpy as np
import pytest

import lexis as lx
from tests.fit.persons import follow


def test_lines_on_shared_axes_get_labels_and_fresh_colours():
    ax = None
    for name in ("first", "second"):
        ax = lx.plot.curves({"eGFR": [1, 2], "estimate": [0.01, 0.02]}, x="eGFR", ax=ax, label=name, per=1000)
    assert [text.get_text() for text in ax.get_legend().texts] == ["first", "second"]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert (ax.get_xlabel(), ax.get_ylabel(), list(ax.lines[1].get_ydata())) == ("eGFR", "Estimate per 1,000", [10, 20])


def test_a_cox_curve_steps_from_its_origin_and_can_be_turned():
    table = lx.coxph_lexis(follow(), "age", to="Dead").survival({"age": 70})
    survival = np.append(1, table["estimate"])
    for kind, name, values in [
        (None, "Survival", survival),
        ("incidence", "Cumulative incidence", 1 - survival),
        ("hazard", "Cumulative hazard", -np.log(survival)),
    ]:
        ax = lx.plot.curves(table, kind=kind)
        assert (ax.get_xlabel(), ax.get_ylabel(), ax.lines[0].get_drawstyle()) == ("t", name, "steps-post")
        np.testing.assert_allclose(ax.lines[0].get_ydata(), values)
    assert lx.plot.curves(table.assign(estimate=1 - table["estimate"])).get_ylabel() == "Estimate"


def test_many_groups_get_distinct_dashes_or_panels():
    estimate = lx.aalen_johansen(follow().assign(stage=list("ABCDE") * 120), by="stage")
    lines = lx.plot.curves(estimate, bands=False).lines
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in lines}) == 15
    panels = lx.plot.curves(estimate, panels="stage", kind="incidence")
    assert [ax.get_title() for ax in panels] == list("ABCDE")
    assert [line.get_label() for line in panels[4].lines] == ["Ins", "Dead"]


def test_the_numbers_at_risk_stand_under_the_plot():
    L = follow()
    ax = lx.plot.curves(lx.kaplan_meier(L, to="Dead", by="sex"), at_risk=[0, 5])
    rows = [[sex, *(str(((L["sex"] == sex) & (L["time"] >= t)).sum()) for t in (0, 5))] for sex in "MF"]
    assert [text.get_text() for text in ax.texts] == ["At risk", *rows[0], *rows[1]]
    with pytest.raises(lx.LexisError, match="at_risk needs the result of kaplan_meier"):
        lx.plot.curves(lx.kaplan_meier(L).at(), at_risk=True)


def test_the_plot_of_ph_test_smooths_the_scaled_residuals():
    L = follow()
    fit = lx.coxph_lexis(L, "sex + age + region", to="Dead")
    assert len(lx.plot.ph_test(fit, L, terms=["sex", "age"])) == 2
    ax = lx.plot.ph_test(fit, L, terms="age", transform="identity", df=2)
    residuals = lx.residuals(fit, L, type="scaled_schoenfeld")["age"]
    times, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, np.polyval(np.polyfit(residuals.index, residuals, 1), times))


def test_a_logarithmic_axis_leaves_out_zeros():
    line = lx.plot.curves({"time": [1, 2, 3], "estimate": [0, 0.1, 0.2]}, log=True).lines[0]
    np.testing.assert_array_equal(line.get_ydata(), [np.nan, 0.1, 0.2])
