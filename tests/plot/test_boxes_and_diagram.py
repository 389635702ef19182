from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

import lexis as lx
from tests import diabetes


def texts(ax):
    return [text.get_text() for text in ax.texts]


def assert_clear(ax, n_boxes, n_arrows):
    """Judged by what matplotlib renders, not by the layout's own sums."""
    ax.figure.canvas.draw()
    boxes = [patch.get_window_extent() for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    arrows = [patch for patch in ax.patches if isinstance(patch, FancyArrowPatch)]
    labels = [text.get_window_extent() for text in ax.texts if text.get_bbox_patch()]
    inside = [text.get_window_extent() for text in ax.texts if text.get_text() and not text.get_bbox_patch()]
    assert (len(boxes), len(arrows), len(labels)) == (n_boxes, n_arrows, n_arrows)
    assert not any(a.overlaps(b) for a, b in combinations(boxes + labels, 2))
    assert not any(a.overlaps(b) for a, b in combinations(inside, 2))
    assert all(any(box.count_contains(text.corners()) == 4 for box in boxes) for text in inside)
    assert all(ax.figure.bbox.count_contains(item.corners()) == 4 for item in boxes + labels)
    for k, arrow in enumerate(arrows):
        shaft = list(arrow.get_path().iter_bezier())[1][0]
        points = ax.transData.transform(shaft(np.linspace(0, 1, 200)))
        assert not any(item.count_contains(points) for item in boxes + labels[:k] + labels[k + 1 :])


def chronic_chain(at_once):
    states = ["H", "C", "S", "D", "CS", "CD", "SD", "CSD", "X"]
    has = {state: set(state) - {"H"} for state in states}
    linked = [
        [a != "X" and (b == "X" or (has[a] < has[b] and len(has[b] - has[a]) <= at_once)) for b in states]
        for a in states
    ]
    return pd.DataFrame(linked * np.linspace(0.001, 0.2, 81).reshape(9, 9), states, states)


def test_illness_death_shows_its_figures(cut_up):
    ax = lx.plot.boxes(
        cut_up.relevel({"Dead": ["Dead", "Dead(Ins)"]}, first=False), show_be=True, scale_r=1000, digits_r=1
    )
    assert_clear(ax, 3, 3)
    dm = cut_up.summary().loc["DM"]
    stay = (cut_up.status(by_id=True) == "DM").sum()
    assert texts(ax)[:4] == ["DM", f"{dm['Risk time']:,.1f}", f"{dm['Persons']:.0f}", str(stay)]
    assert f"{dm['Ins']:.0f}\n({1000 * dm['Ins'] / dm['Risk time']:.1f})" in texts(ax)


@pytest.mark.parametrize("boxpos", [None, {"x": [15, 15, 15, 85, 85], "y": [50, 15, 85, 25, 75]}])
def test_steno2_is_clear(epi, boxpos):
    patients = epi("steno2")
    ends = np.array(["Mic", "D(oth)", "D(CVD)"])[(patients["deathCVD"] + patients["doDth"].notna()).astype(int)]
    L = lx.Lexis(
        patients, entry={"per": "doBase"}, exit={"per": "doEnd"}, entry_status="Mic", exit_status=ends, id="id"
    )
    L = L.rcut(epi("st2alb").set_axis(["lex_id", "cut", "new_state"], axis=1))
    assert_clear(lx.plot.boxes(L, boxpos=boxpos, show_be=True, scale_r=1000), 5, 12)


@pytest.mark.parametrize(("at_once", "n_arrows"), [(1, 20), (3, 27)])
def test_the_chronic_conditions_chain_is_clear(at_once, n_arrows):
    assert_clear(lx.plot.boxes(chronic_chain(at_once)), 9, n_arrows)


def test_text_shrinks_to_fit_given_axes(cut_up):
    figure, ax = plt.subplots(figsize=(2.6, 2))
    assert lx.plot.boxes(cut_up, ax=ax, show_be="nz") is ax
    assert_clear(ax, 4, 3)
    assert figure.get_size_inches().tolist() == [2.6, 2]
    with pytest.warns(lx.LexisWarning, match="overlap"):
        lx.plot.boxes(cut_up, ax=plt.subplots(figsize=(0.5, 0.5))[1])


def test_a_matrix_draws_what_its_follow_up_does(cut_up):
    assert texts(lx.plot.boxes(cut_up.tmat(risk_time=True))) == texts(lx.plot.boxes(cut_up))
    assert texts(lx.plot.boxes([[0, 1], [0, 0]])) == ["0", "1"]
    assert texts(lx.plot.boxes([[0.75, 0.25], [0, 1]])) == ["0", "1", "0.250"]
    assert texts(lx.plot.boxes(lx.Lexis(duration=2, states=["Only", "Unused"]))) == ["Only", "2.0"]


def test_transitions_with_own_labels_and_positions():
    model = lx.Transitions({"A": {"B": 1, "C": 1}, "B": {"A": 1}})
    names = {("A", "B"): "$\\lambda$", ("B", "A"): "back"}
    ax = lx.plot.boxes(model, subset=["A", "B"], boxpos={"A": (1, 0), "B": (0, 0)}, txt_arr=names, colors={"A": "navy"})
    assert_clear(ax, 2, 2)
    assert ax.texts[0].get_position()[0] > ax.texts[1].get_position()[0]
    assert [text.get_color() for text in ax.texts[:2]] == ["white", "black"]


def test_the_diagram_draws_each_record_and_event():
    L = lx.Lexis(entry={"Per": 2000, "Age": 50}, duration=10, exit_status=["Dead"], states=["Well", "Dead"])
    ax = lx.plot.diagram(L.cut(2004, new_state="Ill"), grid={"Age": [52, 58]})
    drawn = {line.get_label(): line.get_xydata()[:2].tolist() for line in ax.lines}
    assert drawn == {
        "Well": [[2000, 50], [2004, 54]],
        "Ill": [[2004, 54], [2010, 60]],
        "To Ill": [[2004, 54]],
        "To Dead": [[2010, 60]],
    }
    assert ax.get_yticks(minor=True).tolist() == [52, 58]
    assert lx.plot.diagram(L, time_scales="Age", events=False).lines[0].get_xydata()[:2].tolist() == [[50, 1], [60, 1]]


def test_a_diagram_of_100_000_lives_shades_all_risk_time():
    L = diabetes.follow(lx.datasets.make_register(100_000, seed=1))
    ax = lx.plot.diagram(L, by="sex")
    corners = ax.collections[0].get_coordinates()
    assert ax.collections[0].get_array().sum() * np.prod(corners[1, 1] - corners[0, 0]) == pytest.approx(
        L["lex_dur"].sum()
    )
    assert ax.get_legend().get_title().get_text() == "100 of 100,000 persons"
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_label() in "MF") == 3 * 100


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda L: lx.plot.boxes(L, boxpos={"DM": (0, 0)}), "no place for 'Ins'"),
        (lambda L: lx.plot.boxes(L, boxpos=[(0, 0)] * 4), "a different"),
        (lambda L: lx.plot.boxes(L, txt_arr={("Ins", "DM"): "x"}), "no transition"),
        (lambda L: lx.plot.boxes(L.summary()), "same states down and across"),
        (lambda L: lx.plot.boxes(L.tmat(), show_be=True), "needs a Lexis"),
        (lambda L: lx.plot.diagram(L, time_scales=["age"]), "Did you mean 'Age'"),
    ],
)
def test_bad_input(cut_up, call, message):
    with pytest.raises(lx.LexisError, match=message):
        call(cut_up)


class Relapsing:
    states, absorbing = ("Well", "Ill", "Dead"), ("Dead",)

    def step(self, persons):
        ill = persons.state == "Ill"
        following = np.where(ill, np.where(persons.uniform() < 0.5, "Dead", "Well"), "Ill")
        return lx.Step(1, following, events={"Visit": ill})


def texts_and_arrows(ax):
    return [text.get_text() for text in ax.texts], sum(type(p).__name__ == "FancyArrowPatch" for p in ax.patches)


def test_boxes_of_any_model():
    expected = (["Well", "Ill", "\N{CLOCKWISE OPEN CIRCLE ARROW} Visit", "Dead"], 3)
    rates = lx.Transitions({"Well": {"Ill": 1}, "Ill": {"Well": 1, "Dead": 1}}, events={"Visit": {"Ill": 1}})
    assert texts_and_arrows(lx.plot.boxes(rates)) == expected
    model = Relapsing()
    assert texts_and_arrows(lx.plot.boxes(model, init=lx.initial({}, state="Well"))) == expected
    with pytest.warns(lx.LexisWarning, match="Give init="):
        assert texts_and_arrows(lx.plot.boxes(model)) == (list(model.states), 0)
    model.transitions = [("Well", "Ill"), ("Ill", "Dead")]
    assert texts_and_arrows(lx.plot.boxes(model)) == (list(model.states), 2)
