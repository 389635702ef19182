import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import reference

TABLE = pd.DataFrame(reference("smooths")["table"])


def fit(formula):
    return lx.poisreg(TABLE, formula, events="D", time="Y", method="REML")


def test_rates_share_axes_with_labels_colours_and_steps():
    new, line = {"Age": range(40, 90)}, fit("Age")
    ax = lx.plot.rates(line, new, x="Age", label="Line", per=1000)
    lx.plot.rates(fit("cut(Age, [0, 60, 99], right=False)"), new, x="Age", label="Bands", per=1000, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 1000 * line.predict(new))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Line", "Bands"]
    assert [own.get_drawstyle() for own in ax.lines] == ["default", "steps-post"]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert ax.get_ylabel() == "Rate per 1,000"


def test_terms_are_the_fits_own_ratios():
    model = fit("s(Age, by=sex) + sex + I(DMdur^2)")
    panels = {ax.get_title(): ax for ax in lx.plot.terms(model, TABLE)}
    assert list(panels) == ["s(Age):sex[F]", "s(Age):sex[M]", "sex", "I(DMdur ** 2)"]
    for title, name in [("s(Age):sex[M]", "Age"), ("I(DMdur ** 2)", "DMdur")]:
        x, y = panels[title].lines[0].get_data()
        rates = model.predict({"Age": 60, "DMdur": 1, "sex": "M", name: x})
        np.testing.assert_allclose(y / y[0], rates / rates[0])
    np.testing.assert_allclose(panels["sex"].lines[0].get_ydata(), [1, np.exp(model.params["sex[T.M]"])])
    with pytest.warns(lx.LexisWarning, match="Give data="):
        lx.plot.terms(model)


def test_a_surface_spans_the_fits_range():
    model = fit("te(Age, DMdur)")
    ax = lx.plot.terms(model, TABLE)
    heights = np.log(model.predict(TABLE)) - model.params["Intercept"]
    np.testing.assert_allclose([ax.collections[0].zmin, ax.collections[0].zmax], heights.agg(["min", "max"]), atol=0.02)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Age", "DMdur")


def test_a_surface_in_continuous_time_shows_all_that_the_records_pass():
    random = np.random.default_rng(1)
    age, years = random.uniform(50, 70, 1000), random.exponential(8, 1000)
    L = lx.Lexis(entry={"Age": age, "t": 0}, duration=np.minimum(years, 10), exit_status=years < 10)
    contours = lx.plot.terms(lx.fit_rate(L, "te(Age, t)"), L).collections
    drawn = np.concatenate([path.vertices for own in contours for path in own.get_paths()])
    assert drawn[:, 1].max() == pytest.approx(10)
    assert drawn[drawn[:, 1] > 9, 0].min() > 55  # Nobody is younger after so long.


def test_stacks_are_ordered_overlaid_and_banded():
    lives = lx.Lexis(duration=[1, 2, 3, 4], entry_status="Well", exit_status=["Ill", "Dead", "Well", "Ill"])
    order = ["Dead", "Ill", "Well"]
    ax = lx.plot.stacked(lx.aalen_johansen(lives), order=order, fill=False, label="Observed")
    assert ax.lines[0].get_drawstyle() == "steps-post"
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([0.25, 1])
    model = {"Well": {name: lx.glm_lexis(lives, "1", to=name) for name in order[:2]}}
    predicted = lx.predict_states(model, lx.initial({}, state="Well"), range(5), draws=20, seed=1)
    lx.plot.stacked(predicted, order=order, bands=True, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [*order[::-1], "Observed"]
    highest = predicted.stacked(order).query("state == 'Dead'")["upper"].max()
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == pytest.approx(highest)
    with pytest.raises(lx.LexisError, match="draws="):
        lx.plot.stacked(lx.aalen_johansen(lives), bands=True)


def test_names_and_widths_stay_as_given():
    ax = lx.plot.forest(lx.ci_lin(fit("C(DMdur)"), subset="DMdur"), log=False, xlabel="log RR")
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) == ("log RR", "C(DMdur)", "linear")
    L = lx.Lexis(entry={"Per": [1990, 1995], "Age": [50, 40]}, duration=[8, 12], exit_status=[1, 0])
    assert lx.plot.diagram(L, linewidth=4).lines[0].get_linewidth() == 4


def test_groups_named_by_text_keep_their_order():
    new = pd.DataFrame([(age, age - 50, sex) for sex in "MF" for age in range(50, 60)], columns=["Age", "DMdur", "sex"])
    model = fit("Age + DMdur + sex")
    lines = lx.plot.rates(model, new, x="Age", by="sex").lines
    assert [line.get_label() for line in lines] == ["M", "F"]
    np.testing.assert_allclose(lines[1].get_ydata(), model.predict(new)[10:])
