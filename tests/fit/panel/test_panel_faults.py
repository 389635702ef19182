import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.fit.panel.fitting import ALIVE, assert_same, fitted
from tests.fit.panel.surveys import COLUMNS, formulas, survey


def with_rows(visits, *rows):
    return pd.concat([visits, pd.DataFrame(rows, columns=["Age", "state"]).assign(id=999, male=0, bmi=0)])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(70, "Well"), (71, "Dead"), (72, "Well")], r"visits after 'Dead'.*\(id 999\)"),
        ([(70, "Well"), (71, "Dead"), (72, "Dead")], r"visits after 'Dead'.*\(id 999\)"),
        ([(70, "Well"), (72, "Well"), (72, "Ill")], r"two states at one time for 1 person \(id 999\)"),
        ([(70, "Well"), (72, "ill")], r"no state 'ill'.*Did you mean 'Ill'.*\(id 999\)"),
    ],
)
def test_impossible_visits(visits, rows, message):
    with pytest.raises(lx.LexisError, match=message):
        fitted(with_rows(visits, *rows))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(70, "Alive"), (72, "Ill")], r"1 visit of 1 person \(id 999\), where the state is unknown"),
        ([(70, "Well"), (np.nan, "Ill")], r"\(id 999\), where 'Age' or the state is missing"),
        ([(70, "Well"), (70, "Well")], r"\(id 999\), where the row is there twice"),
    ],
)
def test_visits_that_say_nothing_are_dropped(visits, fit, rows, message):
    with pytest.warns(lx.LexisWarning, match=message):
        assert_same(fitted(with_rows(visits, *rows)), fit)


def test_a_death_on_the_day_of_a_visit(visits, fit):
    with pytest.warns(lx.LexisWarning, match=r"two states at one time.*id 999.*come first"):
        more = fitted(
            with_rows(visits, (70, "Dead"), (70, "Ill")), weights=[1] * len(visits) + [1e-6] * 2, robust=False
        )
    assert (more.llf - fit.llf) / 1e-6 == pytest.approx(fit.params["Ill -> Dead: Intercept"], abs=1e-3)


def test_a_missing_covariate_drops_the_visit_unless_it_is_the_last(visits):
    last = ~visits["id"].duplicated(keep="last")
    assert_same(fitted(visits.assign(bmi=visits["bmi"].mask(last)), "bmi"), fitted(visits, "bmi"))
    middle = visits.index[visits["id"].duplicated() & ~last][0]
    with pytest.warns(lx.LexisWarning, match="1 visit.*where bmi is missing"):
        assert_same(fitted(visits.assign(bmi=visits["bmi"].drop(middle)), "bmi"), fitted(visits.drop(middle), "bmi"))


def test_a_move_that_the_graph_forbids_even_behind_an_unknown_state():
    table = {"id": 7, "t": [0, 1, 2], "s": ["Ill", "Alive", "Well"]}
    graph = {"Well": {"Ill": "1"}, "Ill": {"Dead": "1"}}
    with pytest.raises(lx.LexisError, match=r"forbids the move Alive -> Well.*\(id 7\)"):
        lx.fit_panel(table, graph, id="id", time_scales="t", state="s", unknown=ALIVE)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ({"Well": {"Ill": "1", "Dead": "1", "Gone": "1"}}, r"'Well -> Gone: Intercept': .* goes to 0 for \d+ persons"),
        ({"Unseen": {"Dead": "1"}}, "'Unseen -> Dead: Intercept': nobody is seen in 'Unseen'"),
    ],
)
def test_a_rate_that_the_visits_cannot_identify(visits, graph, message):
    with pytest.warns(lx.LexisWarning, match=f"cannot identify {message}"):
        fit = lx.fit_panel(visits, formulas("1") | graph, **COLUMNS, unknown=ALIVE, progress=False)
    assert not fit.converged


@pytest.mark.parametrize(
    ("later", "graph", "message"),
    [
        ("ABABABAA", {"A": {"B": "x"}}, r"'A -> B: x': the rate of A -> B goes to 0 for 2 persons \(id 6, 7\)"),
        ("ABABABBB", {"A": {"B": "x"}}, r"'A -> B: x': the rate of A -> B is too fast .* 2 persons \(id 6, 7\)"),
        ("ABABABAA", {"A": {"B": "1"}, "B": {"A": "1"}}, r"B -> A can be traded .* 3 persons \(id 1, 3, 5\)"),
    ],
)
def test_the_persons_who_bear_on_an_unidentified_rate_are_named(later, graph, message):
    table = {"id": [*range(8)] * 2, "t": [0] * 8 + [2] * 8, "x": ([0] * 6 + [1] * 2) * 2, "s": [*"A" * 8, *later]}
    with pytest.warns(lx.LexisWarning, match=message):
        lx.fit_panel(table, graph, id="id", time_scales="t", state="s", progress=False)


@pytest.mark.parametrize("seed", range(3))
def test_a_sample_that_is_far_too_small_gets_one_warning(seed):
    with pytest.warns(lx.LexisWarning, match="cannot identify") as caught:
        fit = fitted(survey(12, seed), "Age + male")
    assert len(caught) == 1
    assert not fit.converged


def test_an_age_that_is_no_time_scale_warns(visits):
    with pytest.warns(lx.LexisWarning, match="'years' advances from visit to visit as 'Age' does.*time_scales"):
        fitted(visits.assign(years=np.floor(visits["Age"])), "years")


def test_a_scale_in_whole_years_warns(visits):
    with pytest.warns(lx.LexisWarning, match="'Year' does not advance as 'Age' does"):
        fitted(visits.assign(Year=np.floor(visits["Age"]) + 1930), "1", time_scales=["Age", "Year"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exact": "Ill"}, "exact is for absorbing"),
        ({"exact": ["Dead", "Alive"]}, "not the code 'Alive'"),
        ({"formula": "s(Age)"}, "spline such as Ns"),
        ({"formula": "state"}, "Markov"),
        ({"unknown": {"Alive": ["Well", "Sick"]}}, "no state 'Sick'"),
        ({"weights": -1}, "negative"),
    ],
)
def test_bad_options(visits, options, message):
    with pytest.raises(lx.LexisError, match=message):
        fitted(visits, **options)


def test_a_rescaled_age_warns_and_one_at_entry_does_not(visits):
    with pytest.warns(lx.LexisWarning, match="'decades' advances from visit to visit.*from 'Age' in the formula"):
        fitted(visits.assign(decades=(visits["Age"] - 70) / 10), "decades")
    assert fitted(visits.assign(decades=visits.groupby("id")["Age"].transform("min") / 10), "decades").converged
